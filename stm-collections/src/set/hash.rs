//! A hash set.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use stm_core::{Tx, TxResult};

use super::methods::{keyed_methods, keys, walking_methods};
use crate::hash_map::{Cursor, RandomState, THashMap};
use crate::map::walk;
use crate::support::{clone_handle, debug_set};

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
pub struct THashSet<T, S = RandomState>(THashMap<T, (), S>);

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
        Self(THashMap::with_hasher(hasher).shown_as::<Self>())
    }

    /// Both [`with_capacity`](THashSet::with_capacity) and [`with_hasher`](Self::with_hasher).
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(THashMap::with_capacity_and_hasher(capacity, hasher).shown_as::<Self>())
    }

    /// Returns the set's hasher.
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }

    walking_methods!(Iterator);

    /// Removes some value and returns a clone of it, as [`THashMap::pop_any`] does.
    pub fn pop_any(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.0.pop_any(tx)?.map(|(value, ())| value))
    }

    /// Returns clones of about `count` values, and the cursor for the next page, as
    /// [`THashMap::scan`] does.
    pub fn scan(
        &self,
        tx: &Tx<'_>,
        cursor: Cursor,
        count: usize,
    ) -> TxResult<(Vec<T>, Option<Cursor>)>
    where
        T: Clone,
    {
        let (page, next) = self.0.scan(tx, cursor, count)?;
        Ok((keys(page), next))
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, S: BuildHasher + Send + Sync + 'static> THashSet<T, S> {
    keyed_methods!(|_| (), Hash + Eq);
}

clone_handle!(THashSet<T, S>);

impl<T: Send + Sync + 'static, S: Default + Send + Sync + 'static> Default for THashSet<T, S> {
    fn default() -> Self {
        Self(THashMap::default().shown_as::<Self>())
    }
}

impl<T, S> FromIterator<T> for THashSet<T, S>
where
    T: Hash + Eq + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(THashMap::from_iter(values.into_iter().map(|value| (value, ()))).shown_as::<Self>())
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, const N: usize> From<[T; N]> for THashSet<T> {
    fn from(values: [T; N]) -> Self {
        Self::from_iter(values)
    }
}

/// Shows the committed values, or `..` inside a transaction.
impl<T: fmt::Debug + Send + Sync + 'static, S: Send + Sync + 'static> fmt::Debug
    for THashSet<T, S>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_values(f, "THashSet")
    }
}
