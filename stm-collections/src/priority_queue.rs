//! A priority queue: a binary heap in a list.
//!
//! Each operation first compares its way to the places that change, and only then writes. So an
//! `Ord` or a `Clone` that panics leaves the heap as it was.

use std::cmp::Ordering;

use smallvec::SmallVec;
use stm_core::{Ref, Tx, TxResult};

use crate::list::{Cursor, End, List};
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
pub struct TPriorityQueue<T>(List<T, false>);

/// The indices of a chain of parents and children, whose items each move one step along it.
type Path = SmallVec<[usize; 32]>;

/// The order in which sorted items are a heap.
fn descending<T: Ord>(a: &T, b: &T) -> Ordering {
    b.cmp(a)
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

    pub(crate) fn refs<'t>(&self, tx: &Tx<'t>) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
        self.0.refs(tx)
    }

    /// Lends each item to `f`, in no set order, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&T)) -> TxResult<()> {
        self.refs(tx).try_for_each(|item| item.map(|item| f(&item)))
    }

    /// Calls `f` with the transaction and each item, in no set order, and stops at an error.
    ///
    /// `f` sees the items as they were when this call began, even if it changes the queue.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut f: impl FnMut(&mut Tx<'t>, &T) -> TxResult<()>,
    ) -> TxResult<()> {
        self.0.all_refs(tx)?.iter().try_for_each(|item| f(tx, item))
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
        while index != 0 && *cursor.item((index - 1) / 2)? < item {
            index = (index - 1) / 2;
            path.push(index);
        }
        self.0.push_along(tx, item, path.into_iter().rev())
    }

    /// Adds all the items.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        let mut items = Vec::from_iter(items).into_iter();
        tx.nested(|tx| items.try_for_each(|item| self.push(tx, item)))?
    }

    /// Removes the items for which `keep` returns false.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        tx.nested(|tx| {
            self.0.retain(tx, |_, item| Ok(keep(item)))?;
            self.0.sort_by(tx, descending)
        })?
    }

    /// The path from the root down to where the item at `last` belongs once the root has gone.
    fn path_down(&self, tx: &Tx<'_>, last: usize) -> TxResult<Path> {
        let mut cursor = self.0.cursor(tx)?;
        let item = cursor.item(last)?;
        let (mut path, mut child) = (Path::from_slice(&[0]), 1);
        while child < last {
            let mut greater = cursor.item(child)?;
            if child + 1 < last {
                let sibling = cursor.item(child + 1)?;
                if *sibling > *greater {
                    (child, greater) = (child + 1, sibling);
                }
            }
            if *greater <= *item {
                break;
            }
            path.push(child);
            child = 2 * child + 1;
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
        self.0.peek(tx, End::Front)
    }

    /// Yields a clone of each item, in no set order.
    pub fn iter(&self, tx: &Tx<'_>) -> impl Iterator<Item = TxResult<T>> {
        self.0
            .walk(tx, self.len(tx).map(|len| 0..len), Cursor::clone_item)
    }

    /// Returns a clone of each item, in no set order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        self.iter(tx).collect()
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
        let mut items: Vec<T> = items.into_iter().collect();
        items.sort_unstable_by(descending);
        Self(List::new_as::<Self>(items))
    }
}

sequence_traits!(TPriorityQueue, Ord);
