//! Waiting for a condition that is the same for all who wait for it.

use crate::error::TxResult;
use crate::tx::Tx;

/// One end of a collection, such as "not empty". A change wakes one of its threads at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gate(usize);

impl Gate {
    /// The gate is known by an address inside the handle's header, where no record is.
    #[inline(always)]
    pub(super) fn new(owner: usize, end: usize) -> Self {
        assert!(end < 4, "a handle has four gates");
        Self(owner + 1 + end)
    }

    /// Returns what `condition` finds. If that is `None`, it retries at this gate.
    ///
    /// Whether it is `None` must depend only on what `condition` reads, in the same way for every
    /// caller. Whatever ends the wait of only some callers must be read outside it.
    #[inline(always)]
    pub fn wait<'t, T>(
        self,
        tx: &Tx<'t>,
        condition: impl FnOnce(&Tx<'t>) -> TxResult<Option<T>>,
    ) -> TxResult<T> {
        let first = tx.cx.attempt.reads.records.len();
        condition(tx)?.ok_or_else(|| tx.cx.retry_at_gate(self.0, first))
    }
}
