//! A priority queue: a heap in a list.
//!
//! A push or a pop first compares its way to the places that change, and only then writes. So an
//! `Ord` or a `Clone` that panics leaves the heap as it was.

use std::ops::{Deref, Range};

use derive_where::derive_where;
use stm_core::raw::guard_half_done;
use stm_core::{Ref, Tx, TxResult};

use crate::list::{GROUP, Heap, Item, Path};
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
#[derive_where(Clone)]
pub struct TPriorityQueue<T>(Heap<T>);

/// How many children an item has. The root is alone in its group, so that siblings fill one.
const CHILDREN: usize = GROUP;

/// The indices of the children of the item at `index`, in a heap of `len`.
#[inline(always)]
fn children(index: usize, len: usize) -> Range<usize> {
    CHILDREN * index + 1..len.min(CHILDREN * (index + 1) + 1)
}

/// Finds the way up for a new `item`, past each parent that is less.
#[inline(always)]
fn rise<T: Ord>(path: &mut Path<'_, '_, T>, item: &T) -> TxResult<()> {
    let mut index = path.end();
    while index != 0 && path.add_if_less((index - 1) / CHILDREN, item)? {
        index = (index - 1) / CHILDREN;
    }
    Ok(())
}

/// Finds the way down from the root for `item`, past each greatest child that is greater.
#[inline(always)]
fn sink<T: Ord>(path: &mut Path<'_, '_, T>, item: &T) -> TxResult<()> {
    let mut index = 0;
    while let Some(child) = path.add_if_greater(CHILDREN * index + 1, item)? {
        index = child;
    }
    Ok(())
}

/// Arranges the items as a heap of their values, in linear time.
fn heapify<I, T: Ord>(items: &mut [I], value: impl Fn(&I) -> &T) {
    for mut index in (0..items.len().div_ceil(CHILDREN)).rev() {
        while let Some(child) = children(index, items.len()).max_by_key(|&at| value(&items[at]))
            && value(&items[child]) > value(&items[index])
        {
            items.swap(index, child);
            index = child;
        }
    }
}

impl<T: Send + Sync + 'static> TPriorityQueue<T> {
    /// The number of items.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.0.span(tx)?.len())
    }

    crate::support::named!(|this| this.0.label());

    /// Whether there are no items.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.0.visit(tx, 0, |_| ())?.is_none())
    }

    /// Borrows the greatest item, or returns `None` if the queue is empty.
    pub fn peek_ref<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Ref<'t, T>>> {
        self.0.visit(tx, 0, Item::lend)
    }

    /// Removes all the items in constant time, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Yields a borrow of each item, in no set order. They last for the rest of the attempt.
    pub fn iter_ref<'t>(&self, tx: &Tx<'t>) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
        self.0.walk(tx, .., Item::lend)
    }

    /// Lends each item to `f`, in no set order, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, f: impl FnMut(&T)) -> TxResult<()> {
        self.0.map(tx, .., f).map(drop)
    }
}

impl<T: Ord + Send + Sync + 'static> TPriorityQueue<T> {
    /// Makes an empty queue.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an item.
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        self.0.push_along(tx, item, rise)
    }

    /// Adds all the items.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            let (mut items, len) = (Vec::from_iter(items), self.len(tx)?);
            if len == 0 {
                heapify(&mut items, |item| item);
                return self.0.extend(tx, items.into_iter());
            }
            // A push costs about as much as rebuilding does for this many items.
            if items.len() * 16 < len {
                return items.into_iter().try_for_each(|item| self.push(tx, item));
            }
            self.0.extend(tx, items.into_iter())?;
            self.rebuild(tx)
        })
    }

    /// Removes the items for which `keep` returns false.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        match self.0.retain(tx, |_, item| keep(item))? {
            0 => Ok(()),
            _ => guard_half_done(tx, |tx| self.rebuild(tx)),
        }
    }

    /// Makes the items a heap again.
    fn rebuild(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        (self.0).rearrange(tx, .., |items| heapify(items, Item::deref))
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TPriorityQueue<T> {
    /// Removes the greatest item. If the queue is empty, it [retries](Tx::retry), and takes its turn
    /// with the other threads that wait for an item.
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        let greatest = self.0.pop_along(tx, true, sink)?;
        Ok(greatest.expect("it has waited for an item"))
    }

    /// Removes the greatest item, or returns `None` if the queue is empty.
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.0.pop_along(tx, false, sink)
    }

    /// Returns a clone of the greatest item, or `None` if the queue is empty.
    pub fn peek(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        self.0.visit(tx, 0, |item| T::clone(item))
    }

    /// Yields a clone of each item, in no set order.
    pub fn iter(&self, tx: &Tx<'_>) -> impl Iterator<Item = TxResult<T>> {
        self.0.walk(tx, .., |item| T::clone(item))
    }

    /// Returns a clone of each item, in no set order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        self.0.map(tx, .., T::clone)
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
        heapify(&mut items, |item| item);
        Self(Heap::new::<Self>(items))
    }
}

sequence_traits!(TPriorityQueue<T: Ord>, "TPriorityQueue");
