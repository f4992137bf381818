//! A growable array: a list whose front never moves.

use stm_core::{Tx, TxResult};

use crate::list::{End, TList, clone_if};
use crate::support::out_of_bounds;

/// A growable array, like `Vec`.
///
/// An access by index takes constant time, and a push or a pop amortized constant time.
/// [`insert`](TList::insert) and `remove` move every later item. Up to 128 items share
/// one block, so a short vector is cheap as the value of a map. Memory follows the length.
///
/// Whatever changes or reads the length conflicts with whatever else changes it. An access to an
/// existing item does not read the length. It conflicts with a write to the same *group*, which is the
/// items at `0..8`, at `8..16` and so on, and with the rare push or pop that resizes the storage. If
/// threads write to neighbouring items, use a [`TArray`](crate::TArray), or store [`TVar`](stm_core::TVar)s.
///
/// ```
/// use stm_collections::TVec;
/// use stm_core::atomically;
///
/// let scores = TVec::new();
/// let player = atomically(|tx| {
///     scores.push(tx, 0)?;
///     Ok(scores.len(tx)? - 1)
/// });
/// atomically(|tx| scores.update(tx, player, |score| *score += 5));
/// assert_eq!(atomically(|tx| scores.get(tx, player)), Some(5));
/// ```
pub type TVec<T> = TList<T, false>;

impl<T: Send + Sync + 'static> TVec<T> {
    /// Adds an item at the end.
    #[inline]
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        self.0.push(tx, End::Back, item)
    }

    /// Removes each item that equals the last one kept before it.
    pub fn dedup(&self, tx: &mut Tx<'_>) -> TxResult<()>
    where
        T: PartialEq,
    {
        self.0.retain(tx, |last, item| last != Some(item)).map(drop)
    }
}

impl<T: Clone + Send + Sync + 'static> TVec<T> {
    /// Returns a clone of the first item, if there is one.
    pub fn first(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.get(tx, 0)
    }

    /// Returns a clone of the last item, if there is one.
    pub fn last(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.0.last(tx)
    }

    /// Removes the last item, if there is one.
    #[inline]
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.pop_if(tx, |_| true)
    }

    /// Removes the last item, if there is one and `wanted` returns true for it.
    #[inline]
    pub fn pop_if(&self, tx: &mut Tx<'_>, wanted: impl FnOnce(&T) -> bool) -> TxResult<Option<T>> {
        self.0.pop(tx, End::Back, clone_if(wanted))
    }

    /// Removes the item at `index`, and moves the later ones down.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[track_caller]
    pub fn remove(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<T> {
        let item = self.read(tx, index)?;
        self.remove_range(tx, index..index + 1)?;
        Ok(item)
    }

    /// Removes the item at `index`, and puts the last one there.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[track_caller]
    pub fn swap_remove(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<T> {
        match self.0.swap_remove(tx, index)? {
            Some(item) => Ok(item),
            None => out_of_bounds(index, self.len(tx)?),
        }
    }
}
