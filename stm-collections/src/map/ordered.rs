//! The methods of the ordered maps.

use std::borrow::Borrow;
use std::mem;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use stm_core::{Tx, TxResult};

use super::handle::{Keeps, Sorted, Sorts, TMap};
use super::iter::{Iter, IterRef};
use super::kind::{Finds, Ordered, sort_unique};
use super::spot::Spot;
use super::structure::{Side, clone_both};
use crate::support::short_name;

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

// `Sorts` implies `Ordered`. Saying so tells the compiler that the hash map's `new` is another one.
impl<K, V, B: Ordered + Sorts<K, V>> TMap<K, V, B> {
    /// Makes an empty map.
    pub fn new() -> Self {
        Self::from_sorted(Vec::new())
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

    /// Iterates over a range, as [`iterate`](Self::iterate) does over the whole map.
    #[track_caller]
    pub(crate) fn walk_range<'a, 'i, 't: 'i, Q: Ord + ?Sized, P: Keeps<'a, 'i>>(
        &'a self,
        tx: &'a Tx<'t>,
        bounds: impl RangeBounds<Q>,
    ) -> Iter<'i, K, V, B, P>
    where
        K: Borrow<Q>,
    {
        let bounds = check_bounds(&bounds, short_name::<B::MapName<K, V>>);
        self.iterate(tx).within(bounds)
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
        Sorted::end(&self.0, tx, Side::Left, &mut Default::default())?.take(clone_both)
    }

    /// Removes the entry with the greatest key, and returns a clone of it.
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        Sorted::end(&self.0, tx, Side::Right, &mut Default::default())?.take(clone_both)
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
