//! A first-in, first-out queue.

mod chain;

use std::sync::mpsc::SendError;

use derive_where::derive_where;
use stm_core::{Ref, Tx, TxResult};

use self::chain::Chain;
use crate::support::{named, sequence_traits};

/// A first-in, first-out queue, unbounded or bounded, for any number of producers and consumers.
///
/// [`pop`](Self::pop) sleeps while it is empty, and [`push`](Self::push) while it is full. Sleeping
/// threads wake oldest first, about one for each item. Both take constant time, and memory follows
/// the number of items. For a queue that can end, see [`close`](Self::close). For items that are not
/// `Clone`, see [`Parcel`](crate::Parcel).
///
/// Producers conflict with each other, and so do consumers. A producer and a consumer do not, while
/// the queue is neither empty nor full. [`len`](Self::len) conflicts with both.
///
/// ```
/// use stm_collections::TQueue;
/// use stm_core::atomically;
///
/// let queue = TQueue::bounded(2);
/// std::thread::scope(|scope| {
///     scope.spawn(|| (0..10).for_each(|n| atomically(|tx| queue.push(tx, n))));
///     for n in 0..10 {
///         assert_eq!(atomically(|tx| queue.pop(tx)), n);
///     }
/// });
/// ```
#[derive_where(Clone)]
pub struct TQueue<T>(Chain<T>);

#[cold]
#[track_caller]
fn refuse(method: &str) -> ! {
    panic!("`{method}` was called on a closed TQueue: use `send` and `recv`, which report the end")
}

impl<T> TQueue<T> {
    /// The most items that it holds, or `None` if it is unbounded.
    pub fn capacity(&self) -> Option<usize> {
        self.0.capacity()
    }
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Makes an empty queue without a bound.
    pub fn new() -> Self {
        Self::default()
    }

    named!(|this| this.0.label());

    /// Makes an empty queue that holds exactly `capacity` items. Their memory is taken as they come.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(
            capacity != 0,
            "a TQueue of capacity 0 could never take an item: the capacity must be at least 1"
        );
        Self::with(Some(capacity), false, Vec::new())
    }

    /// Makes a queue in any state. The items should fit in `capacity`.
    pub(crate) fn with(capacity: Option<usize>, closed: bool, items: Vec<T>) -> Self {
        Self(Chain::new::<Self>(capacity, closed, items))
    }

    /// Adds an item at the back. If the queue is full, it [retries](Tx::retry).
    ///
    /// # Panics
    ///
    /// If the queue is [closed](Self::close), or closes while this waits. Use [`send`](Self::send) there.
    #[inline]
    #[track_caller]
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        if self.is_closed(tx)? {
            refuse("push");
        }
        self.0.push(tx, item)
    }

    /// As [`push`](Self::push), but a closed queue gives the item back, even while this waits for room.
    pub fn send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), SendError<T>>> {
        if self.is_closed(tx)? {
            return Ok(Err(SendError(item)));
        }
        self.0.push(tx, item).map(Ok)
    }

    /// Adds an item at the back, or gives it back if the queue is full or closed.
    ///
    /// ```
    /// use stm_collections::TQueue;
    /// use stm_core::atomically;
    ///
    /// let queue = TQueue::bounded(1);
    /// assert_eq!(atomically(|tx| queue.try_push(tx, 'a')), Ok(()));
    /// assert_eq!(atomically(|tx| queue.try_push(tx, 'b')), Err('b'));
    /// ```
    pub fn try_push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), T>> {
        if self.is_closed(tx)? {
            return Ok(Err(item));
        }
        self.0.try_push(tx, item)
    }

    /// Adds all the items at the back. It [retries](Tx::retry) until there is room for them all.
    ///
    /// # Panics
    ///
    /// If there are more items than the capacity, since it would wait for ever. Also if the queue is
    /// [closed](Self::close), or closes while this waits.
    #[track_caller]
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        let items = Vec::from_iter(items);
        let (count, capacity) = (items.len(), self.capacity().unwrap_or(usize::MAX));
        assert!(
            count <= capacity,
            "{count} items can never fit in a TQueue of capacity {capacity}"
        );
        if self.is_closed(tx)? {
            refuse("extend");
        }
        self.0.extend(tx, items)
    }

    /// Makes [`send`](Self::send) refuse all later items, and [`recv`](Self::recv) return `None` once
    /// the queue is empty. It wakes whoever sleeps on the queue.
    ///
    /// [`push`](Self::push) and [`pop`](Self::pop) have no way to report the end, so they panic in
    /// those cases.
    ///
    /// ```
    /// use stm_collections::TQueue;
    /// use stm_core::atomically;
    ///
    /// let jobs = TQueue::from([1, 2]);
    /// atomically(|tx| jobs.close(tx));
    /// assert!(atomically(|tx| jobs.send(tx, 3)).is_err());
    /// let received = std::iter::from_fn(|| atomically(|tx| jobs.recv(tx)));
    /// assert_eq!(Vec::from_iter(received), [1, 2]);
    /// ```
    pub fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.close(tx)
    }

    /// Whether it has been closed.
    #[inline]
    pub fn is_closed(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.is_closed(tx)
    }

    /// The number of items. It conflicts with every push and pop.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Whether there are no items. If there are some, it reads only the front.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.0.first(tx)?.is_none())
    }

    /// Borrows the item at the front, or returns `None` if the queue is empty.
    pub fn peek_ref<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Ref<'t, T>>> {
        self.0.first(tx)
    }

    /// Removes all the items in constant time, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Lends each item to `f`, front first, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, f: impl FnMut(&T)) -> TxResult<()> {
        self.0.for_each(tx, f)
    }

    /// Yields a borrow of each item, front first. They last for the rest of the attempt.
    pub fn iter_ref<'t>(&self, tx: &Tx<'t>) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
        self.0.walk(tx, |item| item)
    }
}

impl<T: Clone + Send + Sync + 'static> TQueue<T> {
    /// Removes the item at the front. If the queue is empty, it [retries](Tx::retry).
    ///
    /// # Panics
    ///
    /// If the queue is empty and [closed](Self::close), or closes while this waits. Use
    /// [`recv`](Self::recv) there.
    #[inline]
    #[track_caller]
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        match self.recv(tx)? {
            Some(item) => Ok(item),
            None => refuse("pop"),
        }
    }

    /// Removes the item at the front, or returns `None` if the queue is empty.
    #[inline]
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.0.pop(tx, |_| Ok(false))
    }

    /// As [`pop`](Self::pop), but it returns `None` once the queue is [closed](Self::close) and empty.
    #[inline]
    pub fn recv(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        self.0.pop(tx, |tx| Ok(!self.is_closed(tx)?))
    }

    /// Returns a clone of the item at the front, or `None` if the queue is empty.
    pub fn peek(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.peek_ref(tx)?.as_deref().cloned())
    }

    /// Removes all the items and returns them, front first. It does not wait for any.
    pub fn drain(&self, tx: &mut Tx<'_>) -> TxResult<Vec<T>> {
        let items = self.to_vec(tx)?;
        self.clear(tx)?;
        Ok(items)
    }

    /// Yields a clone of each item, front first. It reads an item only when it gets there, and not
    /// at all if it skips it.
    pub fn iter(&self, tx: &Tx<'_>) -> impl Iterator<Item = TxResult<T>> {
        self.0.walk(tx, |item| T::clone(&item))
    }

    /// Returns a clone of each item, front first.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        let mut items = Vec::with_capacity(self.len(tx)?);
        self.for_each(tx, |item| items.push(item.clone()))?;
        Ok(items)
    }
}

/// Makes a queue without a bound.
impl<T: Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::with(None, false, Vec::from_iter(items))
    }
}

sequence_traits!(TQueue<T>, "TQueue");
