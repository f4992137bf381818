//! The handle of both lists, their methods that move no item, and their traits.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::ops::RangeBounds;

use derive_where::derive_where;
use stm_core::raw::guard_half_done;
use stm_core::{Ref, Tx, TxResult};

use super::storage::{Item, Storage};
use crate::support::{named, out_of_bounds, range_within, sequence_traits};

/// A list that transactions share. A clone is a handle to the same list.
///
/// Use it as [`TVec`](crate::TVec) or [`TDeque`](crate::TDeque), whose pages have examples, costs and conflicts.
#[derive_where(Clone)]
pub struct TList<T, const DOUBLE_ENDED: bool>(pub(crate) Storage<T, DOUBLE_ENDED>);

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    const NAME: &str = if DOUBLE_ENDED { "TDeque" } else { "TVec" };

    /// Makes an empty one. It allocates cells only as items come.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    named!(|this| this.0.label());

    /// The number of items.
    #[inline]
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.0.span(tx)?.len())
    }

    /// Whether there are no items. If there are some, it reads only the first.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.0.visit(tx, 0, |_| ())?.is_none())
    }

    /// Borrows the item at `index`, or returns `None` if that is out of bounds.
    #[inline]
    pub fn get_ref<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Option<Ref<'t, T>>> {
        self.0.visit(tx, index, Item::lend)
    }

    /// Replaces the item at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn set(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
        self.0.set(tx, index, item)
    }

    /// Adds all the items after the last.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| self.0.extend(tx, items.into_iter()))
    }

    /// Removes the last items until at most `len` are left.
    pub fn truncate(&self, tx: &mut Tx<'_>, len: usize) -> TxResult<()> {
        self.remove_range(tx, len..self.len(tx)?)
    }

    /// Removes the last items, or adds results of `f` after them, until there are
    /// `len`.
    ///
    /// # Panics
    ///
    /// If that many cells would take more than `isize::MAX` bytes.
    #[track_caller]
    pub fn resize_with(&self, tx: &mut Tx<'_>, len: usize, f: impl FnMut() -> T) -> TxResult<()> {
        assert!(
            std::alloc::Layout::array::<([usize; 3], T)>(len).is_ok(),
            "capacity overflow: a {} cannot have {len} items",
            Self::NAME
        );
        match len.checked_sub(self.len(tx)?) {
            Some(missing) => self.extend(tx, std::iter::repeat_with(f).take(missing)),
            None => self.truncate(tx, len),
        }
    }

    /// Whether any item equals `wanted`. It reads no further than the group of the first that does.
    pub fn contains(&self, tx: &Tx<'_>, wanted: &T) -> TxResult<bool>
    where
        T: PartialEq,
    {
        let mut items = self.iter_ref(tx);
        let found = items.find(|item| item.as_ref().map_or(true, |item| **item == *wanted));
        Ok(found.transpose()?.is_some())
    }

    /// Finds the first item for which `is_before` is false, by binary search, and
    /// returns its index. The items for which it is true must all come first.
    pub fn partition_point(
        &self,
        tx: &Tx<'_>,
        mut is_before: impl FnMut(&T) -> bool,
    ) -> TxResult<usize> {
        let (mut low, mut high) = (0, self.len(tx)?);
        while low < high {
            let middle = low.midpoint(high);
            if self.0.visit(tx, middle, |item| is_before(item))? == Some(true) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// Searches sorted items. `Ok` is the index of the first match, and `Err` is where
    /// to insert.
    pub fn binary_search(&self, tx: &Tx<'_>, wanted: &T) -> TxResult<Result<usize, usize>>
    where
        T: Ord,
    {
        self.binary_search_by(tx, |item| item.cmp(wanted))
    }

    /// As [`binary_search`](Self::binary_search), where `compare` orders an item
    /// against the target.
    pub fn binary_search_by(
        &self,
        tx: &Tx<'_>,
        mut compare: impl FnMut(&T) -> Ordering,
    ) -> TxResult<Result<usize, usize>> {
        let index = self.partition_point(tx, |item| compare(item).is_lt())?;
        let matches = self
            .get_ref(tx, index)?
            .is_some_and(|item| compare(&item).is_eq());
        Ok(if matches { Ok(index) } else { Err(index) })
    }

    /// Lends each item to `f`, first to last, without a clone.
    #[inline]
    pub fn for_each(&self, tx: &Tx<'_>, f: impl FnMut(&T)) -> TxResult<()> {
        self.0.map(tx, .., f).map(drop)
    }

    /// Yields a borrow of each item, first to last. They last for the rest of the attempt.
    pub fn iter_ref<'t>(
        &self,
        tx: &Tx<'t>,
    ) -> impl DoubleEndedIterator<Item = TxResult<Ref<'t, T>>> {
        self.0.walk(tx, .., Item::lend)
    }
}

impl<T: Clone + Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Returns a clone of the item at `index`, or `None` if that is out of bounds.
    #[inline]
    pub fn get(&self, tx: &Tx<'_>, index: usize) -> TxResult<Option<T>> {
        self.0.visit(tx, index, |item| T::clone(item))
    }

    /// Returns a clone of the item at `index`, as `list[index]` would.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn read(&self, tx: &Tx<'_>, index: usize) -> TxResult<T> {
        match self.get(tx, index)? {
            Some(item) => Ok(item),
            None => out_of_bounds(index, self.len(tx)?),
        }
    }

    /// Lets `f` change a clone of the item at `index`, and writes that back.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn update<R>(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R> {
        self.0.update(tx, index, f)
    }

    /// Removes the last items, or adds clones of `item` after them, until there are
    /// `len`.
    ///
    /// # Panics
    ///
    /// If that many cells would take more than `isize::MAX` bytes.
    #[track_caller]
    pub fn resize(&self, tx: &mut Tx<'_>, len: usize, item: T) -> TxResult<()> {
        self.resize_with(tx, len, || T::clone(&item))
    }

    /// Removes the items whose indices are in `range`, and returns them.
    ///
    /// # Panics
    ///
    /// If the range is reversed or out of bounds.
    #[track_caller]
    pub fn drain(&self, tx: &mut Tx<'_>, range: impl RangeBounds<usize>) -> TxResult<Vec<T>> {
        let indices = range_within(&range, self.len(tx)?);
        let items = self.0.map(tx, indices.clone(), T::clone)?;
        self.remove_range(tx, indices)?;
        Ok(items)
    }

    /// Moves the items from index `at` on into a new list.
    ///
    /// # Panics
    ///
    /// If `at` is greater than the length.
    #[track_caller]
    pub fn split_off(&self, tx: &mut Tx<'_>, at: usize) -> TxResult<Self> {
        self.drain(tx, at..).map(Self::from)
    }

    /// Moves all the items of `other` after the last. If `other` is this list, it stays
    /// as it was.
    pub fn append(&self, tx: &mut Tx<'_>, other: &Self) -> TxResult<()> {
        let items = other.drain(tx, ..)?;
        self.extend(tx, items)
    }

    /// Yields a clone of each item, first to last. It reads a group of items only when it gets
    /// there, and not at all if it skips them.
    pub fn iter(&self, tx: &Tx<'_>) -> impl DoubleEndedIterator<Item = TxResult<T>> {
        self.range(tx, ..)
    }

    /// Yields a clone of each item whose index is in `range`.
    ///
    /// # Panics
    ///
    /// If the range is reversed or out of bounds.
    #[track_caller]
    pub fn range(
        &self,
        tx: &Tx<'_>,
        range: impl RangeBounds<usize>,
    ) -> impl DoubleEndedIterator<Item = TxResult<T>> {
        self.0.walk(tx, range, |item| T::clone(item))
    }

    /// Returns a clone of each item, first to last.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        self.0.map(tx, .., T::clone)
    }
}

/// Their names are those of the aliases, for reports to show.
struct TVec<T>(PhantomData<T>);
struct TDeque<T>(PhantomData<T>);

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> FromIterator<T>
    for TList<T, DOUBLE_ENDED>
{
    #[inline]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        match DOUBLE_ENDED {
            true => Self(Storage::new::<TDeque<T>>(Vec::from_iter(items))),
            false => Self(Storage::new::<TVec<T>>(Vec::from_iter(items))),
        }
    }
}

sequence_traits!(TList<T; DOUBLE_ENDED>, Self::NAME);
