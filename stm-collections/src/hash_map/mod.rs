//! A transactional hash map, its iterators and its default hasher.

mod directory;
mod hasher;
mod hopscotch;
mod iter;
mod meta;
mod resize;
mod scan;
mod segment;
mod table;

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use stm_core::{Ref, Tx, TxResult};

pub use hasher::{DefaultHasher, RandomState};
pub use iter::{Iter, Keys, Values};
pub use scan::Cursor;
pub(crate) use table::Table;

use crate::handle::Collection;
use crate::map::iter::{Walk, pair};
use crate::map::methods::{keyed_methods, walking_methods};
use crate::map::{Cursor as _, Entry as _, Map, Search, Side, keyed, walk};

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
/// by merging two. Such an insertion or removal conflicts with whatever uses those segments.
///
/// [`len`](Self::len) and [`is_empty`](Self::is_empty) take constant time, and [`clear`](Self::clear)
/// one step for each segment. They conflict with every insertion and removal. Iterators visit entries
/// in no particular order, and conflict with writes to the buckets that they have passed.
pub struct THashMap<K, V, S = RandomState>(pub(crate) Table<K, V, S>);

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> THashMap<K, V> {
    /// Makes an empty map, with no buckets yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty map that holds `capacity` entries without growing. Removals do not shrink it
    /// below that.
    ///
    /// # Panics
    ///
    /// If `capacity` is over 805,306,368.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> THashMap<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    /// Makes an empty map that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// Both [`with_capacity`](THashMap::with_capacity) and [`with_hasher`](Self::with_hasher).
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(Table::new::<Self>(capacity, hasher))
    }

    /// Returns the map's hasher.
    pub fn hasher(&self) -> &S {
        &self.0.handle().hasher
    }

    /// Returns whether there are no entries.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    walking_methods!();

    /// Removes some entry and returns a clone of it, or `None` if the map is empty.
    ///
    /// Emptying a map this way takes linear time. Two calls at once tend to pick the same entry, and
    /// so to conflict.
    pub fn pop_any(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        self.0.pop_any(&mut self.0.writer(tx))
    }

    /// Returns clones of about `count` entries, and the cursor for the next page, or `None` at the
    /// end. Each page can have a transaction of its own.
    ///
    /// An entry that is in the map from the first page to the last comes exactly once, however the
    /// map grows or shrinks in between. One that is added or removed meanwhile may or may not come.
    /// A page can be a little longer than `count`, and in a nearly empty map it can be empty before
    /// the end. A `count` of 0 is taken as 1.
    ///
    /// ```
    /// use stm_collections::THashMap;
    /// use stm_collections::hash_map::Cursor;
    /// use stm_core::atomically;
    ///
    /// let squares: THashMap<u64, u64> = (0..1000).map(|n| (n, n * n)).collect();
    /// let (mut seen, mut next) = (0, Some(Cursor::default()));
    /// while let Some(cursor) = next {
    ///     let page;
    ///     (page, next) = atomically(|tx| squares.scan(tx, cursor, 100));
    ///     seen += page.len();
    /// }
    /// assert_eq!(seen, 1000);
    /// ```
    #[allow(clippy::type_complexity)]
    pub fn scan(
        &self,
        tx: &Tx<'_>,
        cursor: Cursor,
        count: usize,
    ) -> TxResult<(Vec<(K, V)>, Option<Cursor>)>
    where
        K: Clone,
        V: Clone,
    {
        let reader = self.0.reader(tx);
        let (entries, next) = self.0.scan(reader, cursor, count)?;
        let page = entries.iter().map(|entry| pair(entry, reader));
        Ok((page.collect::<TxResult<_>>()?, next))
    }
}

impl<K, V, S> THashMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    keyed_methods!(Hash + Eq);

    /// Panics if the table is malformed. For this project's tests.
    #[doc(hidden)]
    pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
        let reader = self.0.reader(tx);
        let directory = self.0.handle().root.directory(&reader)?;
        for segment in directory.segments(&reader, 0, 0)? {
            hopscotch::check_hops(&reader, segment)?;
        }
        let (mut cursor, mut count) = (self.0.cursor(), 0);
        while let Some(entry) = cursor.advance(reader, Side::Left)? {
            let key = entry.key();
            assert!(self.contains_key::<K>(tx, key)?, "an entry cannot be found");
            count += 1;
        }
        assert_eq!(self.len(tx)?, count, "the length is wrong");
        Ok(())
    }
}

crate::support::clone_handle!(THashMap<K, V, S>);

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
        Self(Table::from_entries::<Self>(S::default(), entries))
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

/// Shows the entries as they were at one instant, or `..` inside a transaction.
impl<K, V, S> fmt::Debug for THashMap<K, V, S>
where
    K: fmt::Debug + Send + Sync + 'static,
    V: fmt::Debug + Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        walk::debug(&self.0, f, "THashMap")
    }
}
