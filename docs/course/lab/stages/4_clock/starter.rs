//! Stage 4: a clock, so that even an attempt that will lose sees only a state that existed.

use stm_lab::Version::{Locked, Stamp};
use stm_lab::{Conflict, Engine, PerVar, Var, Version, Word};

/// What all threads share.
#[derive(Debug)]
pub struct Stm {
    /// The latest stamp that has been given out.
    clock: Word<u64>,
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
    /// The clock when the attempt began.
    time: u64,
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
            clock: Word::new("clock", 0),
            records: PerVar::new(vars, || Record {
                version: Word::new("version", Stamp(0)),
                value: Word::new("value", 0),
            }),
        }
    }

    fn begin(&self) -> Tx {
        // TODO: set the attempt's time.
        Tx::default()
    }

    fn read(&self, tx: &mut Tx, var: Var) -> Result<u64, Conflict> {
        let record = &self.records[var];
        if tx.locked(var).is_some() {
            return Ok(record.value.load());
        }
        // The stamp comes first. If a writer comes before the value is loaded, validation fails.
        let Stamp(stamp) = record.version.load() else {
            return Err(Conflict);
        };
        let value = record.value.load();
        // TODO: lose unless this is the value that the variable had at the attempt's time.
        tx.reads.push((var, stamp));
        Ok(value)
    }

    fn write(&self, tx: &mut Tx, var: Var, value: u64) -> Result<(), Conflict> {
        let record = &self.records[var];
        if tx.locked(var).is_none() {
            // Losing, where a mutex would wait, is what rules out a deadlock.
            let Stamp(stamp) = record.version.swap(Locked) else {
                return Err(Conflict);
            };
            let value = record.value.load();
            tx.undo.push(Undo { var, stamp, value });
        }
        record.value.store(value);
        Ok(())
    }

    fn commit(&self, tx: &mut Tx) -> Result<(), Conflict> {
        // TODO: take a new stamp from the clock, for `unlock` to use.
        self.validate(tx)?;
        self.unlock(tx);
        Ok(())
    }

    fn roll_back(&self, tx: &mut Tx) {
        for undo in &tx.undo {
            self.records[undo.var].value.store(undo.value);
        }
        // The stamps are new here too, since a reader may have loaded a value that is now undone.
        // TODO: take these from the clock as well.
        self.unlock(tx);
    }
}

impl Stm {
    /// Fails if another attempt has changed or locked anything that this one has read.
    fn validate(&self, tx: &Tx) -> Result<(), Conflict> {
        for &(var, stamp) in &tx.reads {
            let version = match tx.locked(var) {
                Some(undo) => Stamp(undo.stamp),
                None => self.records[var].version.load(),
            };
            if version != Stamp(stamp) {
                return Err(Conflict);
            }
        }
        Ok(())
    }

    /// Releases the attempt's locks, and gives each variable a stamp that it has never had.
    fn unlock(&self, tx: &Tx) {
        // TODO: take the stamp as a parameter, and give it to every variable.
        for undo in &tx.undo {
            self.records[undo.var].version.store(Stamp(undo.stamp + 1));
        }
    }
}
