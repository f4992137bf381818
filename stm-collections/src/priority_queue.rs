//! A priority queue: a heap in a list.
//!
//! A push or a pop first compares its way to the places that change, and only then writes. So an
//! `Ord` or a `Clone` that panics leaves the heap as it was.

use std::ops::Range;

use smallvec::SmallVec;
use stm_core::raw::guard_half_done;
use stm_core::{Ref, Tx, TxResult};

use crate::list::TList;
use crate::support::sequence_traits;

/// A queue that hands out its greatest item first, like `BinaryHeap`. Wrap the items in
/// [`Reverse`](std::cmp::Reverse) to get the least. Equal items come out in no set order.
///
/// A push or a pop takes logarithmic time, and conflicts with every other. A peek takes constant
/// time, and conflicts only with what changes the greatest item. For writers that do not conflict,
/// or to remove from the middle, use a [`TTreeMap`](crate::TTreeMap).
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

/// The indices of a chain of parents and children, whose items each move one step along it.
type Path = SmallVec<[usize; 16]>;

/// How many children an item has. Writing a cell costs as much as reading several, so the heap is shallower
/// than a binary one.
const CHILDREN: usize = 8;

/// The indices of the children of the item at `index`, in a heap of `len`.
#[inline(always)]
fn children(index: usize, len: usize) -> Range<usize> {
    CHILDREN * index + 1..len.min(CHILDREN * (index + 1) + 1)
}

/// Arranges the items as a heap, in linear time.
fn heap_of<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    for mut index in (0..items.len().div_ceil(CHILDREN)).rev() {
        while let Some(child) = children(index, items.len()).max_by_key(|&child| &items[child])
            && items[child] > items[index]
        {
            items.swap(index, child);
            index = child;
        }
    }
    items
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

    /// Calls `f` with the transaction and each item, in no set order, and stops at an error.
    ///
    /// `f` sees the items as they were when this call began, even if it changes the queue.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        f: impl FnMut(&mut Tx<'t>, &T) -> TxResult<()>,
    ) -> TxResult<()> {
        self.0.try_for_each(tx, f)
    }
}

impl<T: Ord + Send + Sync + 'static> TPriorityQueue<T> {
    /// Makes an empty queue.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an item.
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let (mut cursor, mut index) = (self.0.cursor(tx)?, self.len(tx)?);
        let mut path = Path::from_slice(&[index]);
        while index != 0 && *cursor.item((index - 1) / CHILDREN)? < item {
            index = (index - 1) / CHILDREN;
            path.push(index);
        }
        self.0.push_along(tx, item, path.into_iter().rev())
    }

    /// Adds all the items.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        if self.is_empty(tx)? {
            return self.0.extend(tx, heap_of(items));
        }
        guard_half_done(tx, |tx| {
            items.into_iter().try_for_each(|item| self.push(tx, item))
        })
    }

    /// Removes the items for which `keep` returns false.
    pub fn retain(&self, tx: &mut Tx<'_>, keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        self.0.retain(tx, keep)?;
        // Items in descending order are a heap.
        guard_half_done(tx, |tx| self.0.sort_by(tx, |a, b| b.cmp(a)))
    }

    /// The path from the root down to where the item at `last` belongs once the root has gone.
    fn path_down(&self, tx: &Tx<'_>, last: usize) -> TxResult<Path> {
        let mut cursor = self.0.cursor(tx)?;
        let item = cursor.item(last)?;
        let (mut path, mut index) = (Path::from_slice(&[0]), 0);
        while let mut children = children(index, last)
            && let Some(first) = children.next()
        {
            let mut greatest = cursor.item(first)?;
            index = first;
            for child in children {
                let sibling = cursor.item(child)?;
                if *sibling > *greatest {
                    (index, greatest) = (child, sibling);
                }
            }
            if *greatest <= *item {
                break;
            }
            path.push(index);
        }
        Ok(path)
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TPriorityQueue<T> {
    /// Removes the greatest item. If the queue is empty, it [retries](Tx::retry), and takes its turn
    /// with the other threads that wait for an item.
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        let greatest = self.0.0.gate(0).wait(tx, |tx| self.peek(tx))?;
        self.remove_root(tx, greatest)
    }

    /// Removes the greatest item, or returns `None` if the queue is empty.
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        let greatest = self.peek(tx)?;
        greatest.map(|item| self.remove_root(tx, item)).transpose()
    }

    /// Removes the greatest item, and returns `greatest`, which is a clone of it.
    fn remove_root(&self, tx: &mut Tx<'_>, greatest: T) -> TxResult<T> {
        let last = self.len(tx)? - 1;
        let mut path = self.path_down(tx, last)?;
        if last != 0 {
            path.push(last);
        }
        self.0.pop_along(tx, path.into_iter().rev())?;
        Ok(greatest)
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
        Self(TList::new_as::<Self>(heap_of(items)))
    }
}

sequence_traits!(TPriorityQueue, Ord);
