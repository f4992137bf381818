//! A first-in, first-out queue.

mod chain;

use std::sync::mpsc::SendError;

pub use chain::TQueue;
use chain::refuse;
use stm_core::{Ref, Tx, TxResult};

use crate::handle::Collection;
use crate::support::{cloned_if_any, named, sequence_traits};

impl<T> TQueue<T> {
    /// The most items that it holds, or `None` if it is unbounded.
    pub fn capacity(&self) -> Option<usize> {
        self.0.capacity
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
        self.push_open(tx, item)
    }

    /// As [`push`](Self::push), but a closed queue gives the item back, even while this waits for room.
    pub fn send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), SendError<T>>> {
        if self.is_closed(tx)? {
            return Ok(Err(SendError(item)));
        }
        self.push_open(tx, item).map(Ok)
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
        self.0.closed.set(&mut self.writer(tx), true)
    }

    /// Yields a borrow of each item, front first. They last for the rest of the attempt.
    pub fn iter_ref<'t>(&self, tx: &Tx<'t>) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
        self.walk(tx, |item| item)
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

    /// Returns a clone of the item at the front, or `None` if the queue is empty.
    pub fn peek(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        cloned_if_any(self.peek_ref(tx))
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
        self.walk(tx, |item| T::clone(&item))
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
