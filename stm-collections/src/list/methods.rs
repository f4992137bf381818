//! The methods of both lists that are made of their other methods, and their traits.

use std::cmp::Ordering;
use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeBounds;

use stm_core::raw::debug_snapshot;
use stm_core::{Ref, Tx, TxResult};

use super::{Cursor, TList};
use crate::support::{named, range_within};

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    const NAME: &str = if DOUBLE_ENDED { "TDeque" } else { "TVec" };

    /// Makes an empty one. It allocates cells only as items come.
    #[inline]
    pub fn new() -> Self {
        Self::from(Vec::new())
    }

    named!(|this| this.0.label());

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

    /// Lends each item to `f`, first to last, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&T)) -> TxResult<()> {
        let mut cursor = self.cursor(tx)?;
        (0..self.len(tx)?).try_for_each(|index| cursor.item(index).map(|item| f(&item)))
    }

    /// Calls `f` with the transaction and each item, first to last, and stops at an
    /// error.
    ///
    /// `f` sees the items as they were when this call began, even if it changes the
    /// list.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut f: impl FnMut(&mut Tx<'t>, &T) -> TxResult<()>,
    ) -> TxResult<()> {
        self.all_refs(tx)?.iter().try_for_each(|item| f(tx, item))
    }

    /// Removes the items for which `keep` returns false. The others stay in order.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        self.try_retain(tx, |_, item| Ok(keep(item)))
    }

    /// Whether any item equals `wanted`. It reads no further than the first that does.
    pub fn contains(&self, tx: &Tx<'_>, wanted: &T) -> TxResult<bool>
    where
        T: PartialEq,
    {
        let mut items = self.iter_ref(tx);
        let found = items.find(|item| item.as_ref().map_or(true, |item| **item == *wanted));
        Ok(found.transpose()?.is_some())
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

    /// Sorts the items. Equal ones keep their order.
    pub fn sort(&self, tx: &mut Tx<'_>) -> TxResult<()>
    where
        T: Ord,
    {
        self.sort_by(tx, T::cmp)
    }

    /// Reverses the order of the items.
    pub fn reverse(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.rearrange(tx, &Vec::from_iter((0..self.len(tx)?).rev()))
    }

    /// Yields a borrow of each item, first to last. They last for the rest of the attempt.
    pub fn iter_ref<'t>(
        &self,
        tx: &Tx<'t>,
    ) -> impl DoubleEndedIterator<Item = TxResult<Ref<'t, T>>> {
        self.walk(tx, self.len(tx).map(|len| 0..len), Cursor::item)
    }
}

impl<T: Clone + Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Returns a clone of the item at `index`, as `list[index]` would.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn read(&self, tx: &Tx<'_>, index: usize) -> TxResult<T> {
        self.in_bounds(tx, index, self.get(tx, index)?)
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
        let items = self.clone_range(tx, indices.clone())?;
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

    /// Yields a clone of each item, first to last. It reads an item only when it gets
    /// there, and not at all if it skips it.
    pub fn iter(&self, tx: &Tx<'_>) -> impl DoubleEndedIterator<Item = TxResult<T>> {
        self.walk(tx, self.len(tx).map(|len| 0..len), Cursor::clone_item)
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
        // A closure would be blamed for the panic instead of the caller, so this is a `match`.
        let indices = match self.len(tx) {
            Ok(len) => Ok(range_within(&range, len)),
            Err(interrupt) => Err(interrupt),
        };
        self.walk(tx, indices, Cursor::clone_item)
    }

    /// Returns a clone of each item, first to last.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        self.clone_range(tx, 0..self.len(tx)?)
    }
}

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> FromIterator<T>
    for TList<T, DOUBLE_ENDED>
{
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::from(Vec::from_iter(items))
    }
}

/// Their names are those of the aliases, for reports to show.
struct TVec<T>(PhantomData<T>);
struct TDeque<T>(PhantomData<T>);

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> From<Vec<T>> for TList<T, DOUBLE_ENDED> {
    #[inline]
    fn from(items: Vec<T>) -> Self {
        match DOUBLE_ENDED {
            true => Self::new_as::<TDeque<T>>(items),
            false => Self::new_as::<TVec<T>>(items),
        }
    }
}

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool, const N: usize> From<[T; N]>
    for TList<T, DOUBLE_ENDED>
{
    fn from(items: [T; N]) -> Self {
        Self::from_iter(items)
    }
}

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> Default for TList<T, DOUBLE_ENDED> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows the committed items, or `..` inside a transaction.
impl<T: fmt::Debug + Send + Sync + 'static, const DOUBLE_ENDED: bool> fmt::Debug
    for TList<T, DOUBLE_ENDED>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_snapshot(f, Self::NAME, |tx, show| {
            self.all_refs(tx).map(|items| show(&items))
        })
    }
}
