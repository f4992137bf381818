//! The two ordered sets.

use std::borrow::Borrow;
use std::ops::RangeBounds;

use stm_core::{Tx, TxResult};

use super::front::{TSet, keys};
use crate::btree_map::BTree;
use crate::map::pick::{KeyRefs, Keys};
use crate::map::{Finds, Iter, Ordered, Sorts, TMap};
use crate::tree_map::RedBlack;

/// A set in ascending order, as a B-tree. Its costs and conflicts are those of a [`TBTreeMap`](crate::TBTreeMap). It has
/// every method of [`TTreeSet`], and is the faster and smaller of the two.
///
/// ```
/// use stm_collections::TBTreeSet;
/// use stm_core::atomically;
///
/// let free_seats = TBTreeSet::from([3, 8, 21]);
/// let next = atomically(|tx| free_seats.range(tx, 5..).next().transpose());
/// assert_eq!(next, Some(8));
/// assert_eq!(atomically(|tx| free_seats.pop_first(tx)), Some(3));
/// ```
pub type TBTreeSet<T> = TSet<T, BTree>;

/// A set in ascending order, as a red-black tree. Its costs and conflicts are those of a [`TTreeMap`](crate::TTreeMap):
/// an operation on one value takes logarithmic time, and distant values seldom conflict.
///
/// ```
/// use stm_collections::TTreeSet;
/// use stm_core::atomically;
///
/// let free_seats = TTreeSet::from([3, 8, 21]);
/// let next = atomically(|tx| free_seats.range(tx, 5..).next().transpose());
/// assert_eq!(next, Some(8));
/// assert_eq!(atomically(|tx| free_seats.pop_first(tx)), Some(3));
/// ```
pub type TTreeSet<T> = TSet<T, RedBlack>;

impl<T, B: Ordered + Sorts<T, ()>> TSet<T, B> {
    /// Makes an empty set.
    pub fn new() -> Self {
        Self::of(TMap::default())
    }

    /// Iterates lazily, from either end, over clones of the values within `bounds`.
    ///
    /// # Panics
    ///
    /// If the start is after the end, or equal with both excluded.
    #[track_caller]
    pub fn range<'a, Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &'a self,
        tx: &'a Tx<'_>,
        bounds: R,
    ) -> Iter<'a, T, (), B, Keys>
    where
        T: Borrow<Q>,
    {
        self.0.walk_range(tx, bounds)
    }

    /// As [`range`](Self::range), but it yields borrows, which last for the rest of the attempt.
    #[track_caller]
    pub fn range_ref<'a, 't, Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &'a self,
        tx: &'a Tx<'t>,
        bounds: R,
    ) -> Iter<'t, T, (), B, KeyRefs<'a>>
    where
        T: Borrow<Q>,
    {
        self.0.walk_range(tx, bounds)
    }
}

impl<T: Clone, B: Sorts<T, ()>> TSet<T, B> {
    /// Returns a clone of the least value.
    pub fn first(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.iter(tx).next().transpose()
    }

    /// Returns a clone of the greatest value.
    pub fn last(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.iter(tx).next_back().transpose()
    }

    /// Removes the least value, and returns a clone of it.
    pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.pop_first(tx)?.map(|(value, ())| value))
    }

    /// Removes the greatest value, and returns a clone of it.
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.pop_last(tx)?.map(|(value, ())| value))
    }

    /// Removes the values within `bounds`, and returns clones of them, as [`TMap::drain_range`] does.
    #[track_caller]
    pub fn drain_range<Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &self,
        tx: &mut Tx<'_>,
        bounds: R,
    ) -> TxResult<Vec<T>>
    where
        T: Borrow<Q>,
        B: Finds<T, ()>,
    {
        self.0.drain_range(tx, bounds).map(keys)
    }

    /// Removes the values from `value` on, and returns a new set of their clones. It takes time in
    /// proportion to their number.
    pub fn split_off<Q: Ord + ?Sized>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<Self>
    where
        T: Borrow<Q>,
        B: Finds<T, ()>,
    {
        self.0.split_off(tx, value).map(Self::of)
    }
}
