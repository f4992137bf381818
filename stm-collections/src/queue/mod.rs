//! A first-in, first-out queue.

mod chain;

use std::sync::mpsc::SendError;

use chain::{Chain, Item, Place};
use stm_core::raw::{Field, Shared, Sum, Writer};
use stm_core::{Ref, Tx, TxResult};

use crate::handle::{Collection, owns_fields};
use crate::iter::BySteps;
use crate::support::{cloned_if_any, named, sequence_traits};

/// The numbers of the gates at which threads wait their turn for an item and for room.
const CONSUMERS: usize = 0;
const PRODUCERS: usize = 1;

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
pub struct TQueue<T>(Shared<Queue<T>>);

/// The consumers' words come first, then the producers', then those that both only read.
#[repr(C)]
pub(crate) struct Queue<T> {
    /// How many items have left a bounded queue. It equals the head's position, but a pop does not
    /// lock it before its commit, so a producer can read it while a pop is under way.
    popped: Sum,
    items: Chain<T>,
    /// In a bounded queue, every position below this is known to have room. Only producers use it.
    limit: Field<usize>,
    /// Keeps the fields below off the producers' cache line.
    gap: [u64; 7],
    capacity: Option<usize>,
    closed: Field<bool>,
}

owns_fields!(Queue<T>: T, items);

// SAFETY: this module reads and writes only the queue's own fields and chain.
#[allow(unsafe_code)]
unsafe impl<T: Send + Sync + 'static> Collection for TQueue<T> {
    type Body = Queue<T>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Queue<T>> {
        &self.0
    }
}

/// Where the next item goes, and the new limit if the old one had been reached.
struct Room<'t, T>(Place<'t, T>, Option<usize>);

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

    /// Makes a queue in any state. The items must fit in `capacity`.
    pub(crate) fn with(capacity: Option<usize>, closed: bool, items: Vec<T>) -> Self {
        Self(Shared::new_as::<Self>(Queue {
            popped: Sum::new(0),
            items: Chain::new(items),
            limit: Field::new(capacity.unwrap_or(0)),
            gap: [0; 7],
            capacity,
            closed: Field::new(closed),
        }))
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
        match self.room(tx, 1)? {
            Some(room) if !self.is_closed(tx)? => self.fill(tx, room, [item]).map(Ok),
            _ => Ok(Err(item)),
        }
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
        if count != 0
            && let Some(room) = self.room(tx, count)?
        {
            return self.fill(tx, room, items);
        }
        // All who wait at a gate must wait for the same thing, which is room for one item.
        items
            .into_iter()
            .try_for_each(|item| self.push_open(tx, item))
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

    /// Whether it has been closed.
    #[inline]
    pub fn is_closed(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.closed.read(&self.reader(tx))
    }

    /// Borrows the item at the front, or returns `None` if the queue is empty.
    pub fn peek_ref<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Ref<'t, T>>> {
        Ok(self.first(tx)?.map(|first| first.1.lend()))
    }

    /// Removes all the items in constant time, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let count = self.0.items.clear(&mut writer)?;
        self.count_pops(&mut writer, count)
    }

    /// The number of items. It conflicts with every push and pop.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        let (items, reader) = (&self.0.items, self.reader(tx));
        Ok(items.tail(&reader)?.position - items.head(&reader)?.position)
    }

    /// Whether there are no items. If there are some, it reads only the front.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.first(tx)?.is_none())
    }

    /// Lends each item to `f`, front first, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, f: impl FnMut(&T)) -> TxResult<()> {
        self.0.items.for_each(self.reader(tx), f)
    }

    /// Yields a borrow of each item, front first. They last for the rest of the attempt.
    pub fn iter_ref<'t>(&self, tx: &Tx<'t>) -> impl Iterator<Item = TxResult<Ref<'t, T>>> {
        self.walk(tx, |item| item)
    }

    /// Yields `convert` of each item. It skips items a chunk at a time.
    fn walk<'t, R>(
        &self,
        tx: &Tx<'t>,
        convert: impl Fn(Ref<'t, T>) -> R,
    ) -> impl Iterator<Item = TxResult<R>> {
        let mut last = None;
        let step = move |skipped: usize| {
            let reader = self.reader(tx);
            let (from, steps) = match last.take() {
                Some(last) => (last, skipped.saturating_add(1)),
                None => (self.0.items.head(&reader)?, skipped),
            };
            last = Place::skip(from, &reader, steps)?;
            let item = last
                .as_ref()
                .map_or(Ok(None), |place| self.0.items.item(reader, place))?;
            Ok(item.map(|item| item.1.lend()))
        };
        BySteps::new(step, convert)
    }

    #[inline(always)]
    fn first<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Item<'t, T>>> {
        let reader = self.reader(tx);
        self.0.items.item(reader, &self.0.items.head(&reader)?)
    }

    #[inline(always)]
    fn remove<'t>(&self, tx: &mut Tx<'t>, first: Item<'t, T>) -> TxResult<T>
    where
        T: Clone,
    {
        let result = T::clone(&first.1);
        let mut writer = self.writer(tx);
        self.0.items.pop(&mut writer, first)?;
        self.count_pops(&mut writer, 1)?;
        Ok(result)
    }

    #[inline(always)]
    fn count_pops(&self, writer: &mut Writer<'_, '_>, count: usize) -> TxResult<()> {
        match self.0.capacity {
            Some(_) if count != 0 => self.0.popped.add(writer, count as u64),
            _ => Ok(()),
        }
    }

    /// As [`push`](Self::push), on a queue that is known to be open.
    #[inline]
    fn push_open(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let room = self.0.gate(PRODUCERS).wait(tx, |tx| self.room(tx, 1))?;
        self.fill(tx, room, [item])
    }

    /// Finds room for `count` items. If there is none, the next pop changes what this has read.
    #[inline(always)]
    fn room<'t>(&self, tx: &Tx<'t>, count: usize) -> TxResult<Option<Room<'t, T>>> {
        let reader = self.reader(tx);
        let tail = self.0.items.tail(&reader)?;
        let Some(capacity) = self.0.capacity else {
            return Ok(Some(Room(tail, None)));
        };
        // The limit changes only together with the tail, which is logged.
        let end = tail.position + count;
        if end <= self.0.limit.read(&reader.unlogged())? {
            return Ok(Some(Room(tail, None)));
        }
        // Later pops only make more room, so the count is logged only if the queue is full.
        let mut limit = capacity.saturating_add(self.0.popped.get(reader.unlogged())? as usize);
        if end > limit {
            limit = capacity.saturating_add(self.0.popped.get(reader)? as usize);
        }
        Ok((end <= limit).then_some(Room(tail, Some(limit))))
    }

    #[inline(always)]
    fn fill<'t>(
        &self,
        tx: &mut Tx<'t>,
        room: Room<'t, T>,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) -> TxResult<()> {
        let (Room(tail, new_limit), mut writer) = (room, self.writer(tx));
        if let Some(limit) = new_limit {
            self.0.limit.set(&mut writer, limit)?;
        }
        self.0.items.push(&mut writer, tail, items.into_iter())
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
        let first = self.first(tx)?;
        first.map(|first| self.remove(tx, first)).transpose()
    }

    /// As [`pop`](Self::pop), but it returns `None` once the queue is [closed](Self::close) and empty.
    #[inline]
    pub fn recv(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        // All consumers wait for the same thing, an item or the end, so both are behind the gate.
        let gate = self.0.gate(CONSUMERS);
        let first = gate.wait(tx, |tx| match self.first(tx)? {
            None => Ok(self.is_closed(tx)?.then_some(None)),
            first => Ok(Some(first)),
        })?;
        first.map(|first| self.remove(tx, first)).transpose()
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

#[cold]
#[track_caller]
fn refuse(method: &str) -> ! {
    panic!("`{method}` was called on a closed TQueue: use `send` and `recv`, which report the end")
}

/// Makes a queue without a bound.
impl<T: Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::with(None, false, Vec::from_iter(items))
    }
}

sequence_traits!(TQueue<T>, "TQueue");
