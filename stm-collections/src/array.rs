//! An array of fixed length.

use std::ops::RangeBounds;

use derive_where::derive_where;
use stm_core::raw::{Field, Owned, Shared};
use stm_core::{Ref, Tx, TxResult};

use crate::iter::ByIndex;
use crate::support::{named, out_of_bounds, range_within, sequence_traits};

/// An array of fixed length, in which each cell is a variable of its own.
///
/// Use it instead of a `Vec` of [`TVar`](stm_core::TVar)s. The cells are contiguous, and it avoids
/// a trap: `vec![TVar::new(0); n]` makes `n` handles to *one* variable.
///
/// A cell takes 16 bytes, and holds a primitive of up to 64 bits in place. Any other item, even a
/// newtype around an integer, also takes a box on the heap.
///
/// Every operation on a cell takes constant time. Two transactions conflict only if one writes a
/// cell that the other reads or writes.
///
/// ```
/// use stm_collections::TArray;
/// use stm_core::atomically;
///
/// let accounts = TArray::from_fn(3, |_| 100);
/// atomically(|tx| {
///     accounts.update(tx, 0, |balance| *balance -= 30)?;
///     accounts.update(tx, 2, |balance| *balance += 30)
/// });
/// assert_eq!(atomically(|tx| accounts.to_vec(tx)), [70, 100, 130]);
/// ```
#[derive_where(Clone)]
pub struct TArray<T>(Shared<Cells<T>>);

type Cells<T> = Box<[Field<T>]>;

impl<T> TArray<T> {
    /// The number of cells. It never changes, so it needs no transaction.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no cells.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    #[track_caller]
    fn field(&self, index: usize) -> Owned<'_, T, Cells<T>> {
        match self.0.field(index) {
            Some(field) => field,
            None => out_of_bounds(index, self.len()),
        }
    }
}

impl<T: Send + Sync + 'static> TArray<T> {
    /// Makes an array of `len` cells, where cell `i` holds `f(i)`.
    ///
    /// # Panics
    ///
    /// If that many cells would take more than `isize::MAX` bytes.
    #[track_caller]
    pub fn from_fn(len: usize, f: impl FnMut(usize) -> T) -> Self {
        assert!(
            std::alloc::Layout::array::<Field<T>>(len).is_ok(),
            "capacity overflow: a TArray cannot have {len} cells"
        );
        (0..len).map(f).collect()
    }

    named!(|this| this.0.label());

    /// Borrows a cell's value, or returns `None` if `index` is out of bounds.
    #[inline]
    pub fn get_ref<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Option<Ref<'t, T>>> {
        self.0.field(index).map(|field| field.get(tx)).transpose()
    }

    /// Sets a cell's value, without reading the old one.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[doc(alias = "write")]
    #[inline]
    #[track_caller]
    pub fn set(&self, tx: &mut Tx<'_>, index: usize, value: T) -> TxResult<()> {
        self.field(index).set(tx, value)
    }

    /// Lends each value to `f`, first to last, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, f: impl FnMut(&T)) -> TxResult<()> {
        self.0.for_each(tx, f)
    }

    /// Yields a borrow of each value, first to last. They last for the rest of the attempt.
    pub fn iter_ref<'t>(
        &self,
        tx: &Tx<'t>,
    ) -> impl DoubleEndedIterator<Item = TxResult<Ref<'t, T>>> {
        ByIndex::new(Ok(0..self.len()), |index| self.field(index).get(tx))
    }
}

impl<T: Clone + Send + Sync + 'static> TArray<T> {
    /// Returns a clone of a cell's value, or `None` if `index` is out of bounds.
    #[inline]
    pub fn get(&self, tx: &Tx<'_>, index: usize) -> TxResult<Option<T>> {
        self.0.field(index).map(|field| field.read(tx)).transpose()
    }

    /// Returns a clone of a cell's value, as `array[index]` would.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn read(&self, tx: &Tx<'_>, index: usize) -> TxResult<T> {
        self.field(index).read(tx)
    }

    /// Lets `f` change a clone of a cell's value, and writes that back.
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
        self.field(index).update(tx, f)
    }

    /// Exchanges the values of two cells.
    ///
    /// # Panics
    ///
    /// If either index is out of bounds.
    #[track_caller]
    pub fn swap(&self, tx: &mut Tx<'_>, a: usize, b: usize) -> TxResult<()> {
        let in_a = self.read(tx, a)?;
        let in_b = self.read(tx, b)?;
        self.set(tx, a, in_b)?;
        self.set(tx, b, in_a)
    }

    /// Yields a clone of each value, first to last. It reads a cell only when it gets there.
    pub fn iter(&self, tx: &Tx<'_>) -> impl DoubleEndedIterator<Item = TxResult<T>> {
        self.range(tx, ..)
    }

    /// Yields a clone of each value whose index is in `range`.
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
        let indices = range_within(&range, self.len());
        ByIndex::new(Ok(indices), |index| self.read(tx, index))
    }

    /// Returns a clone of each value, first to last.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        let mut values = Vec::with_capacity(self.len());
        self.for_each(tx, |value| values.push(value.clone()))?;
        Ok(values)
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for TArray<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        // The iterator may panic, and a field frees nothing until it is in a handle.
        let values = Vec::from_iter(values).into_iter();
        Self(Shared::new_as::<Self>(values.map(Field::new).collect()))
    }
}

sequence_traits!(TArray<T>, "TArray");
