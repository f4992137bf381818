//! A double-ended queue.

use stm_core::{Tx, TxResult};

use crate::list::{End, TList, clone_if};

/// A double-ended queue, like `VecDeque`. It never sleeps: for that, see [`TQueue`](crate::TQueue).
///
/// A push or a pop takes amortized constant time, and an access by index constant time.
/// [`insert`](TList::insert), `remove` and [`drain`](TList::drain) move the items on
/// the shorter side. Up to 32 items share one small block, and memory follows the length.
///
/// Operations at one end conflict with each other. The two ends conflict only if the deque is short,
/// or at times when its length doubles or falls to a quarter, which resizes the storage. Indices count
/// from the front, so an access by index conflicts with the front, and with writes to the same *group*
/// of eight adjacent items. [`len`](TList::len) reads both ends.
///
/// ```
/// use stm_collections::TDeque;
/// use stm_core::atomically;
///
/// let tasks = TDeque::from(["lint", "test"]);
/// atomically(|tx| tasks.push_front(tx, "build"));
/// assert_eq!(atomically(|tx| tasks.pop_back(tx)), Some("test"));
/// assert_eq!(atomically(|tx| tasks.to_vec(tx)), ["build", "lint"]);
/// ```
pub type TDeque<T> = TList<T, true>;

impl<T: Send + Sync + 'static> TDeque<T> {
    /// Adds an item at the front.
    #[inline]
    pub fn push_front(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        self.0.push(tx, End::Front, item)
    }

    /// Adds an item at the back.
    #[inline]
    pub fn push_back(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        self.0.push(tx, End::Back, item)
    }

    /// Moves the first `count` items to the back. It moves the others instead if they are fewer.
    ///
    /// # Panics
    ///
    /// If `count` is greater than the length.
    #[track_caller]
    pub fn rotate_left(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<()> {
        self.rotate(tx, End::Front, count)
    }

    /// Moves the last `count` items to the front. It moves the others instead if they are fewer.
    ///
    /// # Panics
    ///
    /// If `count` is greater than the length.
    #[track_caller]
    pub fn rotate_right(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<()> {
        self.rotate(tx, End::Back, count)
    }

    /// Moves `count` items from one end to the other, or the others the opposite way if they are fewer.
    #[track_caller]
    fn rotate(&self, tx: &mut Tx<'_>, from: End, count: usize) -> TxResult<()> {
        let len = self.len(tx)?;
        assert!(count <= len, "cannot rotate by {count}: the len is {len}");
        match count <= len / 2 {
            true => self.0.rotate(tx, from, count),
            false => self.0.rotate(tx, from.opposite(), len - count),
        }
    }
}

impl<T: Clone + Send + Sync + 'static> TDeque<T> {
    /// Returns a clone of the first item, if there is one.
    pub fn front(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.get(tx, 0)
    }

    /// Returns a clone of the last item, if there is one.
    pub fn back(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.0.last(tx)
    }

    /// Removes the first item, if there is one.
    #[inline]
    pub fn pop_front(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.pop_front_if(tx, |_| true)
    }

    /// Removes the last item, if there is one.
    #[inline]
    pub fn pop_back(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.pop_back_if(tx, |_| true)
    }

    /// Removes the first item, if there is one and `wanted` returns true for it.
    #[inline]
    pub fn pop_front_if(
        &self,
        tx: &mut Tx<'_>,
        wanted: impl FnOnce(&T) -> bool,
    ) -> TxResult<Option<T>> {
        self.0.pop(tx, End::Front, clone_if(wanted))
    }

    /// Removes the last item, if there is one and `wanted` returns true for it.
    #[inline]
    pub fn pop_back_if(
        &self,
        tx: &mut Tx<'_>,
        wanted: impl FnOnce(&T) -> bool,
    ) -> TxResult<Option<T>> {
        self.0.pop(tx, End::Back, clone_if(wanted))
    }

    /// Removes the item at `index`, or returns `None` if that is out of bounds.
    pub fn remove(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Option<T>> {
        let Some(item) = self.get(tx, index)? else {
            return Ok(None);
        };
        self.remove_range(tx, index..index + 1)?;
        Ok(Some(item))
    }

    /// Removes the item at `index` and puts the last one there, or returns `None` if `index` is out
    /// of bounds.
    pub fn swap_remove_back(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Option<T>> {
        self.0.swap_remove(tx, index)
    }
}
