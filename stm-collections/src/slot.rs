//! A place for one value.

use std::fmt;

use derive_where::derive_where;
use stm_core::raw::{Label, debug_snapshot, gate_of, variable_as};
use stm_core::{TVar, Tx, TxResult};

/// The numbers of the gates at which threads wait their turn to take and to put.
const TAKERS: usize = 0;
const PUTTERS: usize = 1;

/// A place that is empty or holds one value: a mailbox, a one-shot reply, or a lock with contents.
///
/// [`take`](Self::take) sleeps while it is empty, and [`put`](Self::put) while it is full. Sleeping
/// threads wake oldest first, about one for each value. It is one variable, so each operation takes
/// constant time and conflicts with every change. For a value that is not `Clone`, see
/// [`Parcel`](crate::Parcel).
///
/// ```
/// use stm_collections::TSlot;
/// use stm_core::atomically;
///
/// let reply = TSlot::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| reply.put(tx, 42)));
///     assert_eq!(atomically(|tx| reply.take(tx)), 42);
/// });
/// ```
#[derive_where(Clone)]
pub struct TSlot<T>(pub(crate) TVar<Option<T>>);

impl<T: Send + Sync + 'static> TSlot<T> {
    /// Makes an empty slot.
    pub fn new() -> Self {
        Self(variable_as::<Self, _>(None))
    }

    crate::support::named!(|this| Label::on(&this.0));

    /// Makes a slot that holds `value`.
    pub fn full(value: T) -> Self {
        Self(variable_as::<Self, _>(Some(value)))
    }

    /// Whether it holds nothing.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.0.read_ref(tx)?.is_none())
    }

    /// Fills the slot. If it is full, it [retries](Tx::retry).
    pub fn put(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        gate_of(&self.0, PUTTERS).wait(tx, |tx| Ok(self.is_empty(tx)?.then_some(())))?;
        self.0.write(tx, Some(value))
    }

    /// Fills the slot, or gives the value back if it is full.
    pub fn try_put(&self, tx: &mut Tx<'_>, value: T) -> TxResult<Result<(), T>> {
        if !self.is_empty(tx)? {
            return Ok(Err(value));
        }
        self.0.write(tx, Some(value)).map(Ok)
    }
}

impl<T: Clone + Send + Sync + 'static> TSlot<T> {
    /// Empties the slot and returns its value. If it is empty, it [retries](Tx::retry).
    pub fn take(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        let value = gate_of(&self.0, TAKERS).wait(tx, |tx| self.peek(tx))?;
        self.0.write(tx, None)?;
        Ok(value)
    }

    /// Empties the slot and returns its value, if it has one.
    pub fn try_take(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        if self.is_empty(tx)? {
            return Ok(None);
        }
        self.0.replace(tx, None)
    }

    /// Returns a clone of the value, if there is one, and leaves it there.
    pub fn peek(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.0.read(tx)
    }
}

impl<T: Send + Sync + 'static> Default for TSlot<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows the committed value, or `..` inside a transaction.
impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TSlot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_snapshot(f, "TSlot", |tx, show| {
            self.0.read_ref(tx).map(|value| show(&value))
        })
    }
}
