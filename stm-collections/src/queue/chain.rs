//! The items of a queue: a linked list of chunks, whose cells are each written once.
//!
//! A push writes the tail and the cell there. A pop writes only the head: it reads the cell, and
//! learns from a full one that there is an item. So neither reads the other's end. Unlike a list's, each
//! cell is a record of its own, so the two do not conflict even if there is only one item.
//!
//! The chain owns the chunks from the head's on, and the values from the head's position on. The
//! cells before that position still hold bits, which nothing reads or frees.
//!
//! A place is good only until the next write. So the queue's operations that hold one are in this file too.

#![allow(unsafe_code)]

use std::iter;
use std::marker::PhantomData;

use stm_core::raw::{
    Access, AccessMut, Bits, Field, Garbage, Held, Node, Owns, Parts, Reader, Record, Shared, Sum,
    Unshared, Writer, is_primitive,
};
use stm_core::{Ref, Tx, TxResult};

use crate::handle::{Collection, owns_fields};
use crate::iter::BySteps;
use crate::support::{Invariant, vacant};

/// Chunks double between these sizes, so a queue that is hardly used stays small.
const FIRST_CHUNK: usize = 4;
const USUAL_CHUNK: usize = 32;
/// Items that come all at once get longer chunks, up to this.
const LARGEST_CHUNK: usize = 256;

/// It is [`vacant`] until its item comes.
struct Cell<T>(Record<1>, Invariant<T>);
type Chunk<'t, T> = Node<'t, Header<T>, Cell<T>>;

struct Header<T> {
    /// The position of the chunk's first cell.
    start: usize,
    /// Zero, or the next chunk. The push that fills the last cell sets it.
    next: Record<1>,
    invariant: Invariant<T>,
}

/// An end holds the words of a [`Place`]. The gap keeps the two ends off one cache line.
#[repr(C)]
struct Chain<T> {
    head: Record<2>,
    gap: [u64; 7],
    tail: Record<2>,
    invariant: Invariant<T>,
}

/// A position, which counts all the items ever pushed before it, and the chunk that has its cell.
struct Place<'t, T> {
    position: usize,
    chunk: Chunk<'t, T>,
}

/// An item that is in the queue, and its place.
struct Item<'t, T>(Place<'t, T>, Held<'t, T>);

/// Makes a chunk of `len` cells from position `start` on, and fills as many as it can from `items`.
fn new_chunk<'t, T: Send + 'static>(
    access: &impl AccessMut<'t>,
    start: usize,
    len: usize,
    mut items: impl Iterator<Item = T>,
) -> Chunk<'t, T> {
    let header = Header {
        start,
        next: access.record([Bits::ZERO]),
        invariant: PhantomData,
    };
    access.alloc_array(header, len, |_| {
        let word = items
            .next()
            .map_or(vacant::<T>(), |item| access.encode(item));
        Cell(access.record([word]), PhantomData)
    })
}

// SAFETY: it is asked only from the head on, where a cell is vacant or owns its value.
unsafe impl<T> Owns for Cell<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        Garbage::value_in::<T, _>(&self.0, 0).map(parts);
    }
}

// SAFETY: the head has never been in a later chunk, so that owns all its values.
unsafe impl<T> Owns for Header<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: the word is zero or a chunk, which is allocated until it has been given to `parts`.
        if let Some(next) = unsafe { Chunk::<T>::from_bits(self.next.peek(0)) } {
            parts(next.garbage_with_parts());
        }
    }
}

impl<'t, T> Place<'t, T> {
    /// # Safety
    ///
    /// The words must be those of an end of a `Chain<T>`, whose chunk stays allocated for `'t`.
    #[inline(always)]
    unsafe fn of([position, chunk]: [Bits; 2]) -> Self {
        // SAFETY: the caller's promise is the same.
        let chunk = unsafe { Node::from_bits(chunk) }.expect("an end has a chunk");
        let position = position.int();
        Self { position, chunk }
    }

    #[inline(always)]
    fn words(&self) -> [Bits; 2] {
        [Bits::from_int(self.position), self.chunk.bits()]
    }

    /// This place's cell, and those after it in its chunk.
    #[inline(always)]
    fn cells(&self) -> &'t [Cell<T>] {
        &self.chunk.items()[self.position - self.chunk.header().start..]
    }

    #[inline(always)]
    fn next_chunk(&self, access: &impl Access<'t>) -> TxResult<Option<Chunk<'t, T>>> {
        let bits = access.load_one(&self.chunk.header().next, 0)?;
        // SAFETY: the word is zero or a chunk, which outlasts the attempt that reached it.
        Ok(unsafe { Node::from_bits(bits) })
    }

    /// Moves on by `count` positions without reading any cell. `None` means that this passed the tail.
    #[inline(always)]
    fn skip(mut self, access: &impl Access<'t>, mut count: usize) -> TxResult<Option<Self>> {
        while let Some(beyond) = count.checked_sub(self.cells().len()) {
            let Some(next) = self.next_chunk(access)? else {
                return Ok(None);
            };
            (self.position, self.chunk, count) = (next.header().start, next, beyond);
        }
        self.position += count;
        Ok(Some(self))
    }
}

impl<T: Send + Sync + 'static> Chain<T> {
    fn new(items: Vec<T>) -> Self {
        // SAFETY: no transaction can reach the chain yet.
        let mut access = unsafe { Unshared::new() };
        let chunk = new_chunk::<T>(&access, 0, FIRST_CHUNK, iter::empty());
        let start = Place { position: 0, chunk };
        let chain = Self {
            head: Record::new(start.words()),
            gap: [0; 7],
            tail: Record::new(start.words()),
            invariant: PhantomData,
        };
        let pushed = chain.push(&mut access, start, items.into_iter());
        pushed.expect("direct access is never interrupted");
        chain
    }

    /// The place of the first item.
    #[inline(always)]
    fn head<'t>(&self, access: &impl Access<'t>) -> TxResult<Place<'t, T>> {
        // SAFETY: it is an end, and a chunk outlasts the attempt that reached it.
        Ok(unsafe { Place::of(access.load(&self.head, 0)?) })
    }

    /// The place for the next push.
    #[inline(always)]
    fn tail<'t>(&self, access: &impl Access<'t>) -> TxResult<Place<'t, T>> {
        // SAFETY: it is an end, and a chunk outlasts the attempt that reached it.
        Ok(unsafe { Place::of(access.load(&self.tail, 0)?) })
    }

    /// Returns the item at a place from the head on, or `None` at the tail and beyond it.
    #[inline(always)]
    fn item<'t>(&self, reader: Reader<'t>, place: &Place<'t, T>) -> TxResult<Option<Item<'t, T>>> {
        // A full cell never changes, so only a vacant one needs a log entry.
        let cell = &place.cells()[0].0;
        let mut word = reader.unlogged().load_one(cell, 0)?;
        if word == vacant::<T>() {
            word = reader.load_one(cell, 0)?;
            // A primitive may look like a vacant cell, and then only the tail can tell.
            if word == vacant::<T>()
                && !(is_primitive::<T>() && place.position < self.tail(&reader)?.position)
            {
                return Ok(None);
            }
        }
        // SAFETY: a cell between the head and the tail holds an encoded `T`, which outlasts the attempt.
        Ok(Some(Item(Place { ..*place }, unsafe { Held::new(word) })))
    }

    /// Lends each item to `f`, front first.
    #[inline]
    fn for_each<'t>(&self, reader: Reader<'t>, mut f: impl FnMut(&T)) -> TxResult<()> {
        // The ends are logged, and nothing between them changes.
        let (mut next, end) = (Some(self.head(&reader)?), self.tail(&reader)?.position);
        while let Some(place) = next.filter(|place| place.position < end) {
            let cells = place.cells();
            for cell in &cells[..cells.len().min(end - place.position)] {
                let word = reader.unlogged().load_one(&cell.0, 0)?;
                // SAFETY: as in `item`, and a queue changes no value in place.
                f(&*unsafe { Held::<T>::new(word) });
            }
            next = place.skip(&reader.unlogged(), cells.len())?;
        }
        Ok(())
    }

    /// Adds the items at `tail`, which must be the tail now. The iterator must run no user code.
    #[inline(always)]
    fn push<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        mut tail: Place<'t, T>,
        mut items: impl ExactSizeIterator<Item = T>,
    ) -> TxResult<()> {
        let (cells, end) = (tail.cells(), tail.position + items.len());
        for (cell, item) in cells.iter().zip(&mut items) {
            access.store_one(&cell.0, 0, access.encode(item))?;
        }
        let mut start = tail.position + cells.len();
        while start <= end {
            let usual = USUAL_CHUNK.min(2 * tail.chunk.items().len());
            let len = (end - start + 1).clamp(usual, LARGEST_CHUNK);
            let next = new_chunk(access, start, len, &mut items);
            access.store_one(&tail.chunk.header().next, 0, next.bits())?;
            (tail.chunk, start) = (next, start + len);
        }
        tail.position = end;
        access.store(&self.tail, 0, tail.words())
    }

    /// Removes `first`, which must be the first item now.
    #[inline(always)]
    fn pop<'t>(&self, writer: &mut Writer<'_, 't>, first: Item<'t, T>) -> TxResult<()> {
        let Item(head, value) = first;
        let spent = Some(head.chunk.garbage()).filter(|_| head.cells().len() == 1);
        let next = head.skip(&writer.reader().unlogged(), 1)?;
        let next = next.expect("a chunk whose last cell is full has a successor");
        writer.store(&self.head, 0, next.words())?;
        for block in value.garbage().into_iter().chain(spent) {
            // SAFETY: the head has moved past it, and never moves back.
            unsafe { writer.retire(block) };
        }
        Ok(())
    }

    /// Removes all the items in constant time, and returns how many there were.
    fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<usize> {
        let (head, mut tail) = (self.head(writer)?, self.tail(writer)?);
        if head.position == tail.position {
            return Ok(0);
        }
        let mut blocks = vec![head.chunk.garbage()];
        blocks.extend(head.next_chunk(writer)?.map(Node::garbage_with_parts));
        if !is_primitive::<T>() {
            for cell in head.cells() {
                blocks.extend(Garbage::value::<T>(writer.load_one(&cell.0, 0)?));
            }
        }
        tail.chunk = new_chunk(writer, tail.position, FIRST_CHUNK, iter::empty());
        writer.store(&self.head, 0, tail.words())?;
        writer.store(&self.tail, 0, tail.words())?;
        for block in blocks {
            // SAFETY: the head has moved past it, and never moves back.
            unsafe { writer.retire(block) };
        }
        Ok(tail.position - head.position)
    }
}

// SAFETY: the chain owns the head's chunk, the values from the head on, and every later chunk.
unsafe impl<T> Owns for Chain<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: it is an end, and its chunk is given to `parts` last.
        let head = unsafe { Place::<T>::of([self.head.peek(0), self.head.peek(1)]) };
        head.cells().iter().for_each(|cell| cell.parts(parts));
        head.chunk.header().parts(parts);
        parts(head.chunk.garbage());
    }
}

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
pub struct TQueue<T>(pub(super) Shared<Queue<T>>);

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
    pub(super) capacity: Option<usize>,
    pub(super) closed: Field<bool>,
}

owns_fields!(Queue<T>: T, items);

// SAFETY: this folder reads and writes only the queue's own fields and chain.
unsafe impl<T: Send + Sync + 'static> Collection for TQueue<T> {
    type Body = Queue<T>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Queue<T>> {
        &self.0
    }
}

/// Where the next item goes, and the new limit if the old one had been reached.
struct Room<'t, T>(Place<'t, T>, Option<usize>);

impl<T: Send + Sync + 'static> TQueue<T> {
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

    /// Yields `convert` of each item. It skips items a chunk at a time.
    pub(super) fn walk<'t, R>(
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
    pub(super) fn push_open(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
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
}

#[cold]
#[track_caller]
pub(super) fn refuse(method: &str) -> ! {
    panic!("`{method}` was called on a closed TQueue: use `send` and `recv`, which report the end")
}
