//! Stage 2: an undo log, so that a transaction can abort.

use stm_lab::{Conflict, Engine, PerVar, Var, Word};

/// What all threads share.
#[derive(Debug)]
pub struct Stm {
    is_held: Word<bool>,
    values: PerVar<Word<u64>>,
}

/// What one attempt keeps to itself.
#[derive(Debug, Default)]
pub struct Tx {
    /// For each write, the variable and the value that it had before.
    undo: Vec<(Var, u64)>,
}

impl Engine for Stm {
    type Tx = Tx;

    fn new(vars: usize) -> Self {
        Self {
            is_held: Word::new("is_held", false),
            values: PerVar::new(vars, || Word::new("value", 0)),
        }
    }

    fn begin(&self) -> Tx {
        // One step both looks and takes. After a wait, another waiter may have been quicker.
        while self.is_held.swap(true) {
            self.is_held.wait_while(true);
        }
        Tx::default()
    }

    fn read(&self, _tx: &mut Tx, var: Var) -> Result<u64, Conflict> {
        Ok(self.values[var].load())
    }

    fn write(&self, tx: &mut Tx, var: Var, value: u64) -> Result<(), Conflict> {
        tx.undo.push((var, self.values[var].load()));
        self.values[var].store(value);
        Ok(())
    }

    fn commit(&self, _tx: &mut Tx) -> Result<(), Conflict> {
        self.is_held.store(false);
        Ok(())
    }

    fn roll_back(&self, tx: &mut Tx) {
        // Newest first, so that a variable that was written twice ends with its oldest value.
        for &(var, old) in tx.undo.iter().rev() {
            self.values[var].store(old);
        }
        self.is_held.store(false);
    }
}
