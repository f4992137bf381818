//! A transactional hash map, its iterators and its default hasher.

mod directory;
mod hasher;
mod hopscotch;
mod meta;
mod reserve;
mod resize;
mod scan;
mod table;

use std::hash::{BuildHasher, Hash};

pub use hasher::{DefaultHasher, RandomState};
pub use scan::Cursor;
pub use table::Hashed;
use table::Table;

use crate::map::{self, TMap, pick};

/// A hash map that transactions share, by hopscotch hashing. A clone is a handle to the same map.
///
/// ```
/// use stm_collections::THashMap;
/// use stm_core::atomically;
///
/// let stock = THashMap::new();
/// atomically(|tx| {
///     stock.insert(tx, "pears".to_string(), 3)?;
///     stock.update(tx, "plums".to_string(), |count| *count.get_or_insert(0) += 5)
/// });
/// assert_eq!(atomically(|tx| stock.get(tx, "plums")), Some(5));
/// ```
///
/// # Costs and conflicts
///
/// An operation on one key takes constant expected time, and conflicts only with writes to the same
/// or a nearby bucket. The map grows by splitting one segment of 1,024 buckets at a time, and shrinks
/// by merging two. Such an insertion or removal conflicts with whatever uses those segments. An
/// [`extend`](TMap::extend) that at least doubles the map grows it in one step.
///
/// [`len`](TMap::len) and [`is_empty`](TMap::is_empty) take constant time, and [`clear`](TMap::clear)
/// one step for each segment. They conflict with every insertion and removal. Iterators visit entries
/// in no particular order, and conflict with writes to the buckets that they have passed, and with
/// the rare insertion that finds its part of the table crowded.
pub type THashMap<K, V, S = RandomState> = TMap<K, V, Hashed<S>>;

/// An iterator over clones of a map's entries.
pub type Iter<'a, K, V> = map::Iter<'a, K, V, Hashed>;
/// An iterator over clones of a map's keys.
pub type Keys<'a, K, V> = map::Iter<'a, K, V, Hashed, pick::Keys>;
/// An iterator over clones of a map's values.
pub type Values<'a, K, V> = map::Iter<'a, K, V, Hashed, pick::Values>;

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> THashMap<K, V> {
    /// Makes an empty map, with no buckets yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty map that holds `capacity` entries without growing. Removals do not shrink it
    /// below that. As in std, a walk may then take time in proportion to the capacity, if the map has
    /// been much fuller.
    ///
    /// # Panics
    ///
    /// If `capacity` is over 805,306,368.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S: Send + Sync + 'static>
    THashMap<K, V, S>
{
    /// Makes an empty map that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// Both [`with_capacity`](THashMap::with_capacity) and [`with_hasher`](Self::with_hasher).
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Table::reserving(hasher, resize::buckets_for(capacity))
    }

    /// Returns the map's hasher.
    pub fn hasher(&self) -> &S {
        &self.0.hasher
    }

    /// Makes a map of `entries`, with no transaction.
    pub(crate) fn from_entries(hasher: S, entries: impl IntoIterator<Item = (K, V)>) -> Self
    where
        K: Hash + Eq,
        S: BuildHasher,
    {
        Table::map_of(hasher, entries.into_iter())
    }
}

impl<K, V, S> Default for THashMap<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Default + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

/// The last value for a key wins. This needs no transaction, and works inside one.
impl<K, V, S> FromIterator<(K, V)> for THashMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        Self::from_entries(S::default(), entries)
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for THashMap<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}
