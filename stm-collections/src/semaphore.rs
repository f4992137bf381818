//! A counting semaphore.

use std::fmt;

use stm_core::raw::{Label, gate_of, variable_as};
use stm_core::{Guard, TVar, Tx, TxResult, atomically};

use crate::support::debug_with;

/// A count of permits. Acquiring sleeps until there are enough.
///
/// It is one variable, so each operation takes constant time and conflicts with every change.
/// Threads that sleep in [`acquire`](Self::acquire) wake oldest first, about one for each permit. One
/// that needs many permits can be passed for ever by those that need few.
///
/// A [`permit`](Self::permit) comes back when it is dropped. What `acquire` takes comes back only
/// through [`release`](Self::release).
///
/// ```
/// use stm_collections::TSemaphore;
/// use stm_core::atomically;
///
/// let (printers, scanners) = (TSemaphore::new(2), TSemaphore::new(1));
/// atomically(|tx| {
///     printers.acquire(tx)?; // both or neither, so there is no deadlock
///     scanners.acquire(tx)
/// });
/// assert!(!atomically(|tx| scanners.try_acquire(tx)));
/// ```
#[derive(Clone)]
pub struct TSemaphore(TVar<usize>);

/// One of a [`TSemaphore`]'s permits, which goes back when this is dropped.
///
/// It is a [`Guard`], so it gives nothing back if the attempt that took it was rolled back.
#[derive(Debug)]
#[must_use = "dropping a permit gives it back at once"]
pub struct Permit {
    _guard: Guard<()>,
}

impl TSemaphore {
    /// Makes a semaphore with this many permits.
    pub fn new(permits: usize) -> Self {
        Self(variable_as::<Self, _>(permits))
    }

    crate::support::named!(|this| Label::on(&this.0));

    /// How many permits are free.
    pub fn available_permits(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.0.read(tx)
    }

    /// Takes a permit. If there is none, it [retries](Tx::retry).
    pub fn acquire(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let left = gate_of(&self.0, 0).wait(tx, |tx| Ok(self.0.read(tx)?.checked_sub(1)))?;
        self.0.write(tx, left)
    }

    /// As [`acquire`](Self::acquire), but the permit goes back when the result is dropped.
    ///
    /// ```
    /// use stm_collections::TSemaphore;
    /// use stm_core::atomically;
    ///
    /// let printers = TSemaphore::new(1);
    /// let printer = atomically(|tx| printers.permit(tx));
    /// assert!(atomically(|tx| tx.optional(|tx| printers.permit(tx))).is_none());
    /// drop(printer);
    /// assert_eq!(atomically(|tx| printers.available_permits(tx)), 1);
    /// ```
    pub fn permit(&self, tx: &mut Tx<'_>) -> TxResult<Permit> {
        self.acquire(tx)?;
        let this = self.clone();
        let _guard = tx.guard((), move |()| atomically(|tx| this.release(tx)));
        Ok(Permit { _guard })
    }

    /// Takes `count` permits at once. If there are fewer, it [retries](Tx::retry).
    pub fn acquire_many(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<()> {
        if count == 1 {
            return self.acquire(tx);
        }
        // Waiters for different counts have different conditions, so they cannot share a gate.
        let acquired = self.try_acquire_many(tx, count)?;
        tx.check(acquired)
    }

    /// Takes a permit if there is one, and returns whether it did.
    pub fn try_acquire(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.try_acquire_many(tx, 1)
    }

    /// Takes `count` permits if there are that many, and returns whether it did.
    pub fn try_acquire_many(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<bool> {
        match self.0.read(tx)?.checked_sub(count) {
            Some(left) => self.0.write(tx, left).map(|()| true),
            None => Ok(false),
        }
    }

    /// Adds a permit, and panics if the count would overflow.
    #[track_caller]
    pub fn release(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.release_many(tx, 1)
    }

    /// Adds `count` permits, and panics if the count would overflow.
    #[track_caller]
    pub fn release_many(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<()> {
        let free = self.0.read(tx)?;
        let Some(sum) = free.checked_add(count) else {
            panic!("permit overflow: a TSemaphore with {free} permits cannot take {count} more")
        };
        self.0.write(tx, sum)
    }
}

/// Makes a semaphore with no permits.
impl Default for TSemaphore {
    fn default() -> Self {
        Self::new(0)
    }
}

/// Shows the free permits, or `..` inside a transaction.
impl fmt::Debug for TSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_with(f, "TSemaphore", |tx| self.available_permits(tx))
    }
}
