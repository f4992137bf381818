//! What an engine must do, and the loop that runs transactions on one.

use std::fmt::Debug;
use std::{hint, thread};

use crate::shared::Var;

/// The attempt cannot go on because of another transaction. It is rolled back, and runs again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict;

/// A software transactional memory whose variables hold numbers.
///
/// An attempt is a call of `begin`, some reads and writes, and then `commit`. If one of those
/// returns a [`Conflict`], or the program aborts, the caller calls `roll_back`.
pub trait Engine: Sync {
    /// What one attempt keeps to itself, such as its logs.
    type Tx: Debug;

    /// Makes an engine with `vars` variables, which all hold 0.
    fn new(vars: usize) -> Self;

    /// Begins an attempt.
    fn begin(&self) -> Self::Tx;

    /// Returns the value that `var` has for this attempt.
    fn read(&self, tx: &mut Self::Tx, var: Var) -> Result<u64, Conflict>;

    /// Gives `var` a value, which others may see once the attempt has committed.
    fn write(&self, tx: &mut Self::Tx, var: Var, value: u64) -> Result<(), Conflict>;

    /// Ends the attempt and keeps its writes.
    fn commit(&self, tx: &mut Self::Tx) -> Result<(), Conflict>;

    /// Ends the attempt and undoes its writes.
    fn roll_back(&self, tx: &mut Self::Tx);

    /// Rolls the attempt back, and sleeps until something that it read may have changed.
    ///
    /// Until stage 5 it does not sleep, so a waiting transaction runs again and again.
    fn retry(&self, tx: &mut Self::Tx) {
        self.roll_back(tx);
    }

    /// Begins an attempt that only reads. Until stage 6 it is an ordinary one, and can lose.
    fn open_snapshot(&self) -> Self::Tx {
        self.begin()
    }

    /// Returns the value that `var` had when the snapshot was opened.
    fn read_snapshot(&self, tx: &mut Self::Tx, var: Var) -> Result<u64, Conflict> {
        self.read(tx, var)
    }

    /// Ends a snapshot.
    fn close_snapshot(&self, tx: &mut Self::Tx) {
        self.roll_back(tx);
    }
}

/// Why an attempt does not commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// It lost to another transaction, and runs again.
    Conflict,
    /// It cannot go on from this state, and runs again when the state has changed.
    Retry,
    /// The program gives the transaction up.
    Abort,
}

impl From<Conflict> for Stop {
    fn from(_: Conflict) -> Self {
        Self::Conflict
    }
}

/// Runs `body` as a transaction on this thread. Returns `None` if it aborts.
///
/// A panic in `body` does not roll the attempt back.
///
/// ```
/// use stm_lab::stages::old_versions::solution::Stm;
/// use stm_lab::{Engine, Var, atomically};
///
/// let (stm, x) = (Stm::new(1), Var(0));
/// atomically(&stm, |tx| Ok(stm.write(tx, x, 5)?));
/// assert_eq!(atomically(&stm, |tx| Ok(stm.read(tx, x)?)), Some(5));
/// ```
pub fn atomically<E: Engine, T>(
    engine: &E,
    body: impl Fn(&mut E::Tx) -> Result<T, Stop>,
) -> Option<T> {
    let mut losses = 0;
    loop {
        let mut tx = engine.begin();
        match body(&mut tx) {
            Ok(result) if engine.commit(&mut tx).is_ok() => return Some(result),
            Ok(_) | Err(Stop::Conflict) => {
                engine.roll_back(&mut tx);
                losses += 1;
                back_off(losses);
            }
            Err(Stop::Retry) => engine.retry(&mut tx),
            Err(Stop::Abort) => {
                engine.roll_back(&mut tx);
                return None;
            }
        }
    }
}

/// Pauses twice as long after each loss, and in the end gives the core to the rival.
fn back_off(losses: u64) {
    match losses {
        ..8 => (0..1 << losses).for_each(|_| hint::spin_loop()),
        _ => thread::yield_now(),
    }
}
