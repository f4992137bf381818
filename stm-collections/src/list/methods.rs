//! The public methods that [`TVec`](crate::TVec) and [`TDeque`](crate::TDeque) have in common.

/// Implements the shared methods and traits for a wrapper of a [`List`](super::List).
macro_rules! list_methods {
    ($name:ident) => {
        const _: () = {
            use std::cmp::Ordering;
            use std::ops::RangeBounds;

            use stm_core::{Ref, Tx, TxResult};
            use $crate::list::{Cursor, List};
            use $crate::support::{named, range_within};

            impl<T: Send + Sync + 'static> $name<T> {
                /// Makes an empty one. It allocates cells only as items come.
                #[inline]
                pub fn new() -> Self {
                    Self(List::new_as::<Self>(Vec::new()))
                }

                named!(|this| this.0.0.label());

                /// The number of items.
                #[inline]
                pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
                    self.0.len(tx)
                }

                /// Whether there are no items. It reads only the first.
                pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
                    self.0.is_empty(tx)
                }

                /// Borrows the item at `index`, or returns `None` if that is out of bounds.
                #[inline]
                pub fn get_ref<'t>(
                    &self,
                    tx: &Tx<'t>,
                    index: usize,
                ) -> TxResult<Option<Ref<'t, T>>> {
                    self.0.get_ref(tx, index)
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

                /// Exchanges two items.
                ///
                /// # Panics
                ///
                /// If either index is out of bounds.
                #[track_caller]
                pub fn swap(&self, tx: &mut Tx<'_>, a: usize, b: usize) -> TxResult<()> {
                    self.0.swap(tx, a, b)
                }

                /// Adds all the items after the last.
                pub fn extend(
                    &self,
                    tx: &mut Tx<'_>,
                    items: impl IntoIterator<Item = T>,
                ) -> TxResult<()> {
                    self.0.extend(tx, items)
                }

                /// Puts an item at `index`, so that the indices of the later ones rise by one.
                ///
                /// # Panics
                ///
                /// If `index` is greater than the length.
                #[track_caller]
                pub fn insert(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
                    self.0.insert(tx, index, item)
                }

                /// Removes the last items until at most `len` are left.
                pub fn truncate(&self, tx: &mut Tx<'_>, len: usize) -> TxResult<()> {
                    self.0.remove_range(tx, len..self.len(tx)?)
                }

                /// Removes the last items, or adds results of `f` after them, until there are
                /// `len`.
                ///
                /// # Panics
                ///
                /// If that many cells would take more than `isize::MAX` bytes.
                #[track_caller]
                pub fn resize_with(
                    &self,
                    tx: &mut Tx<'_>,
                    len: usize,
                    f: impl FnMut() -> T,
                ) -> TxResult<()> {
                    assert!(
                        std::alloc::Layout::array::<([usize; 3], T)>(len).is_ok(),
                        "capacity overflow: a {} cannot have {len} items",
                        stringify!($name)
                    );
                    match len.checked_sub(self.len(tx)?) {
                        Some(missing) => self.extend(tx, std::iter::repeat_with(f).take(missing)),
                        None => self.truncate(tx, len),
                    }
                }

                /// Removes all the items in constant time, and gives their memory back.
                pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
                    self.0.clear(tx)
                }

                /// Lends each item to `f`, first to last, without a clone.
                pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&T)) -> TxResult<()> {
                    self.refs(tx).try_for_each(|item| item.map(|item| f(&item)))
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
                    self.0.all_refs(tx)?.iter().try_for_each(|item| f(tx, item))
                }

                /// Removes the items for which `keep` returns false. The others stay in order.
                pub fn retain(
                    &self,
                    tx: &mut Tx<'_>,
                    mut keep: impl FnMut(&T) -> bool,
                ) -> TxResult<()> {
                    self.0.retain(tx, |_, item| Ok(keep(item)))
                }

                /// As [`retain`](Self::retain), but `keep` gets the transaction and may fail.
                ///
                /// `keep` sees the items as they were when this call began, and nothing is removed
                /// before its last call. It may change the list. Each verdict then applies to
                /// whatever is in that item's place, and items added beyond the old ends stay.
                pub fn try_retain<'t>(
                    &self,
                    tx: &mut Tx<'t>,
                    keep: impl FnMut(&mut Tx<'t>, &T) -> TxResult<bool>,
                ) -> TxResult<()> {
                    self.0.retain(tx, keep)
                }

                /// Whether any item equals `wanted`. It reads no further than the first that does.
                pub fn contains(&self, tx: &Tx<'_>, wanted: &T) -> TxResult<bool>
                where
                    T: PartialEq,
                {
                    let mut items = self.refs(tx);
                    let found =
                        items.find(|item| item.as_ref().map_or(true, |item| **item == *wanted));
                    Ok(found.transpose()?.is_some())
                }

                /// Finds the first item for which `is_before` is false, by binary search, and
                /// returns its index. The items for which it is true must all come first.
                pub fn partition_point(
                    &self,
                    tx: &Tx<'_>,
                    is_before: impl FnMut(&T) -> bool,
                ) -> TxResult<usize> {
                    self.0.partition_point(tx, is_before)
                }

                /// Searches sorted items. `Ok` is the index of the first match, and `Err` is where
                /// to insert.
                pub fn binary_search(
                    &self,
                    tx: &Tx<'_>,
                    wanted: &T,
                ) -> TxResult<Result<usize, usize>>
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
                    self.0.sort_by(tx, T::cmp)
                }

                /// Sorts the items by `compare`. Equal ones keep their order.
                pub fn sort_by(
                    &self,
                    tx: &mut Tx<'_>,
                    compare: impl FnMut(&T, &T) -> Ordering,
                ) -> TxResult<()> {
                    self.0.sort_by(tx, compare)
                }

                /// Reverses the order of the items.
                pub fn reverse(&self, tx: &mut Tx<'_>) -> TxResult<()> {
                    self.0
                        .rearrange(tx, &Vec::from_iter((0..self.len(tx)?).rev()))
                }

                pub(crate) fn refs<'t>(
                    &self,
                    tx: &Tx<'t>,
                ) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
                    self.0.refs(tx)
                }
            }

            impl<T: Clone + Send + Sync + 'static> $name<T> {
                /// Returns a clone of the item at `index`, or `None` if that is out of bounds.
                #[inline]
                pub fn get(&self, tx: &Tx<'_>, index: usize) -> TxResult<Option<T>> {
                    self.0.get(tx, index)
                }

                /// Returns a clone of the item at `index`, as `list[index]` would.
                ///
                /// # Panics
                ///
                /// If `index` is out of bounds.
                #[inline]
                #[track_caller]
                pub fn read(&self, tx: &Tx<'_>, index: usize) -> TxResult<T> {
                    self.0.in_bounds(tx, index, self.get(tx, index)?)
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
                pub fn drain(
                    &self,
                    tx: &mut Tx<'_>,
                    range: impl RangeBounds<usize>,
                ) -> TxResult<Vec<T>> {
                    let indices = range_within(&range, self.len(tx)?);
                    let items = self.0.clone_range(tx, indices.clone())?;
                    self.0.remove_range(tx, indices)?;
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
                    self.0
                        .walk(tx, self.len(tx).map(|len| 0..len), Cursor::clone_item)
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
                    self.0.walk(tx, indices, Cursor::clone_item)
                }

                /// Returns a clone of each item, first to last.
                pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
                    self.0.clone_range(tx, 0..self.len(tx)?)
                }
            }

            impl<T: Send + Sync + 'static> FromIterator<T> for $name<T> {
                fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
                    Self(List::new_as::<Self>(items.into_iter().collect()))
                }
            }
        };

        $crate::support::sequence_traits!($name);
    };
}

pub(crate) use list_methods;
