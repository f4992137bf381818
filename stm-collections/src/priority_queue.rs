//! A priority queue: a heap in a list.
//!
//! A push or a pop first compares its way to the places that change, and only then writes. So an
//! `Ord` or a `Clone` that panics leaves the heap as it was.

use std::borrow::Borrow;
use std::ops::Range;

use stm_core::raw::guard_half_done;
use stm_core::{Ref, Tx, TxResult};

use crate::list::{CHILDREN, GROUP, TList};
use crate::support::sequence_traits;

/// A queue that hands out its greatest item first, like `BinaryHeap`. Wrap the items in
/// [`Reverse`](std::cmp::Reverse) to get the least. Equal items come out in no set order.
///
/// A push or a pop takes logarithmic time, and conflicts with every other. A peek takes constant
/// time, and conflicts only with what changes the greatest item or resizes the storage. For writers that
/// do not conflict, or to remove from the middle, use a [`TTreeMap`](crate::TTreeMap).
///
/// ```
/// use stm_collections::TPriorityQueue;
/// use stm_core::atomically;
///
/// let jobs = TPriorityQueue::new();
/// atomically(|tx| jobs.extend(tx, [(1, "tidy"), (9, "page"), (5, "build")]));
/// assert_eq!(atomically(|tx| jobs.pop(tx)), (9, "page"));
/// assert_eq!(atomically(|tx| jobs.peek(tx)), Some((5, "build")));
/// ```
pub struct TPriorityQueue<T>(TList<T, false>);

/// The indices of the children of the item at `index`, in a heap of `len`.
#[inline(always)]
fn children(index: usize, len: usize) -> Range<usize> {
    CHILDREN * index + 1..len.min(CHILDREN * (index + 1) + 1)
}

/// Arranges the items as a heap, in linear time.
fn heapify<T: Ord, I: Borrow<T>>(items: &mut [I]) {
    for mut index in (0..items.len().div_ceil(CHILDREN)).rev() {
        while let Some(child) =
            children(index, items.len()).max_by_key(|&child| items[child].borrow())
            && items[child].borrow() > items[index].borrow()
        {
            items.swap(index, child);
            index = child;
        }
    }
}

impl<T: Send + Sync + 'static> TPriorityQueue<T> {
    /// The number of items.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    crate::support::named!(|this| this.0.0.label());

    /// Whether there are no items.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }

    /// Borrows the greatest item, or returns `None` if the queue is empty.
    pub fn peek_ref<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Ref<'t, T>>> {
        self.0.get_ref(tx, 0)
    }

    /// Removes all the items in constant time, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Yields a borrow of each item, in no set order. They last for the rest of the attempt.
    pub fn iter_ref<'t>(&self, tx: &Tx<'t>) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
        self.0.iter_ref(tx)
    }

    /// Lends each item to `f`, in no set order, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, f: impl FnMut(&T)) -> TxResult<()> {
        self.0.for_each(tx, f)
    }
}

impl<T: Ord + Send + Sync + 'static> TPriorityQueue<T> {
    /// Makes an empty queue.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an item.
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        self.0.heap_push(tx, item)
    }

    /// Adds all the items.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            let (mut items, len) = (Vec::from_iter(items), self.len(tx)?);
            if len == 0 {
                heapify::<T, T>(&mut items);
                return self.0.extend(tx, items);
            }
            // A push costs about as much as rebuilding does for this many items.
            if items.len() * 16 < len {
                return items.into_iter().try_for_each(|item| self.push(tx, item));
            }
            self.0.extend(tx, items)?;
            self.rebuild(tx, len)
        })
    }

    /// Removes the items for which `keep` returns false.
    pub fn retain(&self, tx: &mut Tx<'_>, keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        let len = self.len(tx)?;
        self.0.retain(tx, keep)?;
        guard_half_done(tx, |tx| self.rebuild(tx, len))
    }

    /// Makes the items a heap again, if their number is no longer `old_len`. So no item moves unless the
    /// back has been written, on which pushes and pops rely.
    fn rebuild(&self, tx: &mut Tx<'_>, old_len: usize) -> TxResult<()> {
        match self.len(tx)? == old_len {
            true => Ok(()),
            false => self.0.rearrange(tx, .., heapify::<T, _>),
        }
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TPriorityQueue<T> {
    /// Removes the greatest item. If the queue is empty, it [retries](Tx::retry), and takes its turn
    /// with the other threads that wait for an item.
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        self.0.heap_pop(tx)
    }

    /// Removes the greatest item, or returns `None` if the queue is empty.
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.0.heap_try_pop(tx)
    }

    /// Returns a clone of the greatest item, or `None` if the queue is empty.
    pub fn peek(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.0.get(tx, 0)
    }

    /// Yields a clone of each item, in no set order.
    pub fn iter(&self, tx: &Tx<'_>) -> impl Iterator<Item = TxResult<T>> {
        self.0.iter(tx)
    }

    /// Returns a clone of each item, in no set order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        self.0.to_vec(tx)
    }

    /// Returns a clone of each item, in ascending order.
    pub fn to_sorted_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        let mut items = self.to_vec(tx)?;
        items.sort_unstable();
        Ok(items)
    }
}

impl<T: Ord + Send + Sync + 'static> FromIterator<T> for TPriorityQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut items = Vec::from_iter(items);
        heapify::<T, T>(&mut items);
        Self(TList::new_as::<Self>(GROUP - 1, items))
    }
}

sequence_traits!(TPriorityQueue<T: Ord>, "TPriorityQueue");
