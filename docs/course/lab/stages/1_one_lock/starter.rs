//! Stage 1: one lock, which a transaction holds from its beginning to its end.

use stm_lab::{Conflict, Engine, PerVar, Var, Word};

/// What all threads share.
#[derive(Debug)]
pub struct Stm {
    is_held: Word<bool>,
    values: PerVar<Word<u64>>,
}

/// What one attempt keeps to itself.
#[derive(Debug, Default)]
pub struct Tx {}

impl Engine for Stm {
    type Tx = Tx;

    fn new(vars: usize) -> Self {
        Self {
            is_held: Word::new("is_held", false),
            values: PerVar::new(vars, || Word::new("value", 0)),
        }
    }

    fn begin(&self) -> Tx {
        // TODO: take the lock. While another thread has it, wait with `wait_while`.
        Tx::default()
    }

    fn read(&self, _tx: &mut Tx, var: Var) -> Result<u64, Conflict> {
        Ok(self.values[var].load())
    }

    fn write(&self, _tx: &mut Tx, var: Var, value: u64) -> Result<(), Conflict> {
        self.values[var].store(value);
        Ok(())
    }

    fn commit(&self, _tx: &mut Tx) -> Result<(), Conflict> {
        // TODO: release the lock.
        Ok(())
    }

    fn roll_back(&self, _tx: &mut Tx) {
        // Nothing aborts until stage 2.
    }
}
