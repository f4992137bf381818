//! Stage 3: a version word for each variable, in place of the one lock.

use stm_lab::Version::{Locked, Stamp};
use stm_lab::{Conflict, Engine, PerVar, Var, Version, Word};

/// What all threads share.
#[derive(Debug)]
pub struct Stm {
    records: PerVar<Record>,
}

/// One variable.
#[derive(Debug)]
struct Record {
    version: Word<Version>,
    value: Word<u64>,
}

/// What one attempt keeps to itself.
#[derive(Debug, Default)]
pub struct Tx {
    /// Each variable that it has read, with the stamp that it had.
    reads: Vec<(Var, u64)>,
    /// One entry for each variable that it has locked.
    undo: Vec<Undo>,
}

/// What a variable held when the attempt locked it.
#[derive(Debug)]
struct Undo {
    var: Var,
    stamp: u64,
    value: u64,
}

impl Tx {
    /// The entry for `var`, if this attempt has locked it.
    fn locked(&self, var: Var) -> Option<&Undo> {
        self.undo.iter().find(|undo| undo.var == var)
    }
}

impl Engine for Stm {
    type Tx = Tx;

    fn new(vars: usize) -> Self {
        Self {
            records: PerVar::new(vars, || Record {
                version: Word::new("version", Stamp(0)),
                value: Word::new("value", 0),
            }),
        }
    }

    fn begin(&self) -> Tx {
        Tx::default()
    }

    fn read(&self, tx: &mut Tx, var: Var) -> Result<u64, Conflict> {
        let record = &self.records[var];
        // TODO: lose if another attempt has locked the variable, and log the read.
        Ok(record.value.load())
    }

    fn write(&self, tx: &mut Tx, var: Var, value: u64) -> Result<(), Conflict> {
        let record = &self.records[var];
        // TODO: at the first write of the variable, lock it or lose, and fill in an `Undo`.
        record.value.store(value);
        Ok(())
    }

    fn commit(&self, tx: &mut Tx) -> Result<(), Conflict> {
        // TODO: validate, and unlock. After an `Err`, the caller calls `roll_back`.
        Ok(())
    }

    fn roll_back(&self, tx: &mut Tx) {
        // TODO: undo the writes, and unlock.
    }
}

impl Stm {
    /// Fails if another attempt has changed or locked anything that this one has read.
    fn validate(&self, tx: &Tx) -> Result<(), Conflict> {
        // TODO: remember that this attempt may itself have locked a variable after reading it.
        Ok(())
    }

    /// Releases the attempt's locks, and gives each variable a stamp that it has never had.
    fn unlock(&self, tx: &Tx) {
        // TODO
    }
}
