//! A hash set.

use stm_core::{Tx, TxResult};

use super::front::{TSet, keys};
use crate::hash_map::{Cursor, Hashed, RandomState, THashMap};

/// A set in no particular order. Its costs and conflicts are those of a [`THashMap`]: an operation
/// on one value takes constant expected time, and conflicts only with writes to nearby buckets.
///
/// ```
/// use stm_collections::THashSet;
/// use stm_core::atomically;
///
/// let seen = THashSet::new();
/// assert!(atomically(|tx| seen.insert(tx, "fern".to_string())));
/// assert!(!atomically(|tx| seen.insert(tx, "fern".to_string())));
/// assert!(atomically(|tx| seen.contains(tx, "fern")));
/// ```
pub type THashSet<T, S = RandomState> = TSet<T, Hashed<S>>;

impl<T: Send + Sync + 'static> THashSet<T> {
    /// Makes an empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty set that holds `capacity` values without growing. It panics where
    /// [`THashMap::with_capacity`] does.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<T: Send + Sync + 'static, S: Send + Sync + 'static> THashSet<T, S> {
    /// Makes an empty set that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::of(THashMap::with_hasher(hasher))
    }

    /// Both [`with_capacity`](THashSet::with_capacity) and [`with_hasher`](Self::with_hasher).
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self::of(THashMap::with_capacity_and_hasher(capacity, hasher))
    }

    /// Returns the set's hasher.
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }
}

impl<T: Clone + Send + Sync + 'static, S: Send + Sync + 'static> THashSet<T, S> {
    /// Removes some value and returns a clone of it, as [`THashMap::pop_any`] does.
    pub fn pop_any(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.pop_any(tx)?.map(|(value, ())| value))
    }

    /// Returns clones of about `count` values, and the cursor for the next page, as
    /// [`THashMap::scan`] does.
    pub fn scan(
        &self,
        tx: &Tx<'_>,
        cursor: Cursor,
        count: usize,
    ) -> TxResult<(Vec<T>, Option<Cursor>)> {
        let (page, next) = self.0.scan(tx, cursor, count)?;
        Ok((keys(page), next))
    }
}
