//! The public handle to a counter.

use std::fmt;

use stm_core::raw::Shared;
use stm_core::{Tx, TxResult};

use crate::counter::Counter;
use crate::map::{edit, open};
use crate::support::{debug_with, named};

/// A sum that threads add to without conflicting. It wraps on overflow.
///
/// Two transactions that both change a `TVar<i64>` conflict, because each has read it. An
/// [`add`](Self::add) reads nothing, so use this for a total that many transactions change and few
/// look at. [`read`](Self::read) and [`write`](Self::write) are exact, so they conflict with every add.
///
/// ```
/// use stm_collections::TCounter;
/// use stm_core::atomically;
///
/// let hits = TCounter::new(0);
/// std::thread::scope(|scope| {
///     for _ in 0..2 {
///         scope.spawn(|| (0..500).for_each(|_| atomically(|tx| hits.add(tx, 1))));
///     }
/// });
/// assert_eq!(atomically(|tx| hits.read(tx)), 1000);
/// ```
#[derive(Clone)]
pub struct TCounter(Shared<Counter>);

impl TCounter {
    /// Makes a counter that starts at `value`.
    pub fn new(value: i64) -> Self {
        Self(Shared::new_as::<Self>(Counter::new(value)))
    }

    named!(|this| this.0.label());

    /// Adds `amount`, which may be negative. It conflicts with no other add.
    #[inline]
    pub fn add(&self, tx: &mut Tx<'_>, amount: i64) -> TxResult<()> {
        self.0.add(&mut edit(&self.0, tx).1, amount)
    }

    /// Returns the sum, with this transaction's own additions.
    pub fn read(&self, tx: &Tx<'_>) -> TxResult<i64> {
        self.0.sum(open(&self.0, tx).1)
    }

    /// Makes the sum `value`.
    pub fn write(&self, tx: &mut Tx<'_>, value: i64) -> TxResult<()> {
        self.0.set(&mut edit(&self.0, tx).1, value)
    }
}

/// Makes a counter that starts at zero.
impl Default for TCounter {
    fn default() -> Self {
        Self::new(0)
    }
}

impl From<i64> for TCounter {
    fn from(value: i64) -> Self {
        Self::new(value)
    }
}

/// Shows the committed sum, or `..` inside a transaction.
impl fmt::Debug for TCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_with(f, "TCounter", |tx| self.read(tx))
    }
}
