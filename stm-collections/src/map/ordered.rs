//! The methods of the ordered maps.

use std::borrow::Borrow;
use std::mem;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use stm_core::raw::Writer;
use stm_core::{Tx, TxResult};

use super::front::TMap;
use super::iter::{Iter, IterRef};
use super::kind::{Core, Finds, Ordered, Search, Sorted, Sorts, set_each};
use super::structure::{Side, clone_both};
use crate::handle::Collection;
use crate::support::short_name;

/// Fewer entries than this are set one by one, even in an empty map.
const WORTH_SORTING: usize = 16;

/// Returns the two ends of a range.
///
/// # Panics
///
/// Where std's `BTreeMap::range` does. `name` gives the map's, for the message.
#[track_caller]
pub(crate) fn check_bounds<Q: Ord + ?Sized>(
    range: &impl RangeBounds<Q>,
    name: fn() -> &'static str,
) -> [Bound<&Q>; 2] {
    match [range.start_bound(), range.end_bound()] {
        [Excluded(start), Excluded(end)] if start == end => {
            panic!("range start and end are equal and excluded in {}", name())
        }
        [
            Included(start) | Excluded(start),
            Included(end) | Excluded(end),
        ] if start > end => panic!("range start is greater than range end in {}", name()),
        bounds => bounds,
    }
}

/// Sorts entries by key, and lets `merge` fold each later one of equal keys into the first.
///
/// It does not go by way of a `BTreeMap`, which leaks what it has built if `Eq` or `Drop` panics.
pub(crate) fn sort_unique<K: Borrow<Q>, V, Q: Ord + ?Sized>(
    entries: impl IntoIterator<Item = (K, V)>,
    merge: impl Fn(&mut (K, V), &mut (K, V)),
) -> Vec<(K, V)> {
    let mut entries = Vec::from_iter(entries);
    entries.sort_by(|a, b| Q::cmp(a.0.borrow(), b.0.borrow()));
    entries.dedup_by(|later, kept| {
        let is_repeat = Q::eq(later.0.borrow(), kept.0.borrow());
        if is_repeat {
            merge(later, kept);
        }
        is_repeat
    });
    entries
}

/// Does what [`set_each`] does. In an empty tree it sorts the entries, and builds whole nodes.
pub(crate) fn extend_sorted<C: Sorted + Search<Q>, Q: Ord + ?Sized>(
    core: &C,
    writer: &mut Writer<'_, '_>,
    entries: impl Iterator<Item = (C::Key, C::Value)>,
) -> TxResult<()> {
    // The estimate comes first, since it causes no conflict.
    let are_few = matches!(entries.size_hint(), (_, Some(..WORTH_SORTING)));
    if are_few || core.counter().estimate(writer) != 0 || !core.is_empty(writer.reader())? {
        return set_each::<C, Q>(core, writer, entries);
    }
    let entries =
        sort_unique::<_, _, Q>(entries, |later, kept| mem::swap(&mut later.1, &mut kept.1));
    core.remove_nodes(writer)?;
    core.counter().add(writer, entries.len() as i64)?;
    core.plant(writer, entries)
}

// `Sorts` implies `Ordered`. Saying so tells the compiler that the hash map's `new` is another one.
impl<K, V, B: Ordered + Sorts<K, V>> TMap<K, V, B> {
    /// Makes an empty map.
    pub fn new() -> Self {
        Self::from_sorted(Vec::new())
    }

    fn from_sorted(entries: Vec<(K, V)>) -> Self {
        Self::build(Default::default(), |core, access| {
            core.counter().add(access, entries.len() as i64)?;
            core.plant(access, entries)
        })
    }
}

impl<K, V, B: Sorts<K, V>, W> TMap<K, V, B, W> {
    /// Iterates lazily, from either end, over clones of the entries whose keys are within
    /// `bounds`.
    ///
    /// # Panics
    ///
    /// As std's `BTreeMap::range` does: if the start is after the end, or equal with both
    /// excluded.
    #[track_caller]
    pub fn range<'a, Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &'a self,
        tx: &'a Tx<'_>,
        bounds: R,
    ) -> Iter<'a, K, V, B>
    where
        K: Borrow<Q>,
    {
        self.walk_range(tx, bounds)
    }

    /// As [`range`](Self::range), but it yields borrows, which last for the rest of the attempt.
    #[track_caller]
    pub fn range_ref<'a, 't, Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &'a self,
        tx: &'a Tx<'t>,
        bounds: R,
    ) -> IterRef<'a, 't, K, V, B>
    where
        K: Borrow<Q>,
    {
        self.walk_range(tx, bounds)
    }

    /// Iterates over a range. Either `'a` or `P` must keep the borrow of the transaction.
    #[track_caller]
    pub(crate) fn walk_range<'a, 't: 'a, Q: Ord + ?Sized, P>(
        &self,
        tx: &Tx<'t>,
        bounds: impl RangeBounds<Q>,
    ) -> Iter<'a, K, V, B, P>
    where
        K: Borrow<Q>,
    {
        let bounds = check_bounds(&bounds, short_name::<B::MapName<K, V>>);
        let (core, reader) = self.open(tx);
        Iter::new(reader, core.between(reader, bounds))
    }
}

impl<K: Clone, V: Clone, B: Sorts<K, V>, W> TMap<K, V, B, W> {
    /// Returns a clone of the entry with the least key.
    pub fn first_key_value(&self, tx: &Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.iter(tx).next().transpose()
    }

    /// Returns a clone of the entry with the greatest key.
    pub fn last_key_value(&self, tx: &Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.iter(tx).next_back().transpose()
    }
}

impl<K: Clone, V: Clone, B: Sorts<K, V>> TMap<K, V, B> {
    /// Removes the entry with the least key, and returns a clone of it.
    pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.0.pop(&mut self.writer(tx), Side::Left, clone_both)
    }

    /// Removes the entry with the greatest key, and returns a clone of it.
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.0.pop(&mut self.writer(tx), Side::Right, clone_both)
    }

    /// Removes the entries whose keys are within `bounds`, and returns clones of them in ascending order.
    /// It takes logarithmic time for each, and panics where [`range`](Self::range) does.
    ///
    /// ```
    /// use stm_collections::TBTreeMap;
    /// use stm_core::atomically;
    ///
    /// let timers = TBTreeMap::from([(3, "tea"), (8, "eggs"), (40, "bread")]);
    /// assert_eq!(atomically(|tx| timers.drain_range(tx, ..=10)), [(3, "tea"), (8, "eggs")]);
    /// assert_eq!(atomically(|tx| timers.len(tx)), 1);
    /// ```
    #[track_caller]
    pub fn drain_range<Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &self,
        tx: &mut Tx<'_>,
        bounds: R,
    ) -> TxResult<Vec<(K, V)>>
    where
        K: Borrow<Q>,
        B: Finds<K, V>,
    {
        let entries: Vec<_> = self.range(tx, bounds).collect::<TxResult<_>>()?;
        self.delete_all(tx, entries.iter().map(|(key, _)| key))?;
        Ok(entries)
    }

    /// Removes the entries from `key` on, and returns a new map of their clones.
    ///
    /// Unlike std's, it takes time in proportion to their number. To take a few entries from the start of
    /// a large map, use [`drain_range`](Self::drain_range).
    pub fn split_off<Q: Ord + ?Sized>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Self>
    where
        K: Borrow<Q>,
        B: Finds<K, V>,
    {
        let tail = self.drain_range::<Q, _>(tx, (Included(key), Unbounded));
        tail.map(Self::from_sorted)
    }
}

impl<K, V, B: Ordered + Sorts<K, V>> Default for TMap<K, V, B> {
    fn default() -> Self {
        Self::new()
    }
}

/// The last value for a key wins. This needs no transaction, and works inside one.
impl<K: Ord, V, B: Ordered + Sorts<K, V>> FromIterator<(K, V)> for TMap<K, V, B> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        Self::from_sorted(sort_unique::<K, V, K>(entries, mem::swap))
    }
}

impl<K: Ord, V, B: Ordered + Sorts<K, V>, const N: usize> From<[(K, V); N]> for TMap<K, V, B> {
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}
