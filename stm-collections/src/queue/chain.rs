//! The storage of a queue: a linked list of chunks, whose cells are each written once.
//!
//! A push writes the tail and the cell there. A pop writes only the head: it reads the cell, and
//! learns from a full one that there is an item. So neither reads the other's end. Unlike a list's, each
//! cell is a record of its own, so the two do not conflict even if there is only one item.
//!
//! The chain owns the chunks from the head's on, and the values from the head's position on. The
//! cells before that position still hold bits, which nothing reads or frees.
//!
//! Whatever this file offers is a whole operation, and is safe with any arguments. Other files see no place.

#![allow(unsafe_code)]

use std::iter;
use std::marker::PhantomData;

use derive_where::derive_where;
use stm_core::raw::{
    Access, AccessMut, Bits, Field, Garbage, Held, Label, Node, Owns, Parts, Reader, Record,
    Shared, Sum, Unshared, Writer, is_primitive,
};
use stm_core::{Ref, Tx, TxResult};

use crate::iter::BySteps;
use crate::support::{Invariant, Storable, vacant};

/// Chunks double between these sizes, so a queue that is hardly used stays small.
const FIRST_CHUNK: usize = 4;
const USUAL_CHUNK: usize = 32;
/// Items that come all at once get longer chunks, up to this.
const LARGEST_CHUNK: usize = 256;

/// The numbers of the gates at which threads wait their turn for an item and for room.
const CONSUMERS: usize = 0;
const PRODUCERS: usize = 1;

/// It is [`vacant`] until its item comes.
struct Cell<T>(Record<1>, Invariant<T>);
type Chunk<'t, T> = Node<'t, Header<T>, Cell<T>>;

// SAFETY: it is asked only from the head on, where a cell is vacant or owns its value.
unsafe impl<T> Owns for Cell<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        Garbage::value_in::<T, _>(&self.0, 0).map(parts);
    }
}

struct Header<T> {
    /// The position of the chunk's first cell.
    start: usize,
    /// Zero, or the next chunk. The push that fills the last cell sets it.
    next: Record<1>,
    invariant: Invariant<T>,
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

/// A position, which counts all the items ever pushed before it, and the chunk that has its cell. The place of
/// an end is good for a write only until the next one.
struct Place<'t, T> {
    position: usize,
    chunk: Chunk<'t, T>,
}

impl<'t, T> Place<'t, T> {
    /// Makes a chunk of `len` cells from `position` on, and fills as many as it can from `items`. Returns the
    /// place of its first cell.
    fn new(
        access: &impl AccessMut<'t>,
        position: usize,
        len: usize,
        mut items: impl Iterator<Item = T>,
    ) -> Self
    where
        T: Storable,
    {
        let header = Header {
            start: position,
            next: access.record([Bits::ZERO]),
            invariant: PhantomData,
        };
        let chunk = access.alloc_array(header, len, |_| {
            let word = items.next().map(|item| access.encode(item));
            Cell(access.record([word.unwrap_or(vacant::<T>())]), PhantomData)
        });
        Self { position, chunk }
    }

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

/// The consumers' words come first, then the producers', then those that both only read. The gaps keep them
/// off each other's cache lines. An end holds the words of a [`Place`].
#[repr(C)]
struct Body<T> {
    /// How many items have left a bounded queue. It equals the head's position, but a pop does not
    /// lock it before its commit, so a producer can read it while a pop is under way.
    popped: Sum,
    head: Record<2>,
    first_gap: [u64; 7],
    tail: Record<2>,
    /// In a bounded queue, every position below this is known to have room. Only producers use it.
    limit: Field<usize>,
    second_gap: [u64; 7],
    capacity: Option<usize>,
    closed: Field<bool>,
    invariant: Invariant<T>,
}

// SAFETY: the chain owns the head's chunk, the values from the head on, and every later chunk.
unsafe impl<T> Owns for Body<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: it is an end, and its chunk is given to `parts` last.
        let head = unsafe { Place::<T>::of([self.head.peek(0), self.head.peek(1)]) };
        head.cells().iter().for_each(|cell| cell.parts(parts));
        head.chunk.header().parts(parts);
        parts(head.chunk.garbage());
    }
}

/// The tail, and the new limit if the old one had been reached.
struct Room<'t, T>(Place<'t, T>, Option<usize>);

/// A handle to the items of a queue, its bound, and whether it is closed. That flag stops no push or pop here.
#[derive_where(Clone)]
pub(super) struct Chain<T>(Shared<Body<T>>);

impl<T> Chain<T> {
    pub(super) fn capacity(&self) -> Option<usize> {
        self.0.capacity
    }
}

impl<T: Storable> Body<T> {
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
    fn item<'t>(&self, reader: Reader<'t>, place: &Place<'t, T>) -> TxResult<Option<Held<'t, T>>> {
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
        Ok(Some(unsafe { Held::new(word) }))
    }

    /// Adds the items at `tail`, which must be the tail now. The iterator must be that of an array or a vector.
    #[inline(always)]
    fn append<'t>(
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
            let next = Place::new(access, start, len, &mut items).chunk;
            access.store_one(&tail.chunk.header().next, 0, next.bits())?;
            (tail.chunk, start) = (next, start + len);
        }
        tail.position = end;
        access.store(&self.tail, 0, tail.words())
    }

    #[inline(always)]
    fn count_pops(&self, writer: &mut Writer<'_, '_>, count: usize) -> TxResult<()> {
        match self.capacity {
            Some(_) => self.popped.add(writer, count as u64),
            None => Ok(()),
        }
    }
}

impl<T: Storable> Chain<T> {
    /// Makes one that reports show as being of the public type `H`. It is full if the items reach its `capacity`.
    pub(super) fn new<H>(capacity: Option<usize>, closed: bool, items: Vec<T>) -> Self {
        // SAFETY: no transaction can reach the body before it has a handle.
        let access = &mut unsafe { Unshared::new() };
        let start = Place::new(access, 0, FIRST_CHUNK, iter::empty());
        let body = Body {
            popped: Sum::new(0),
            head: Record::new(start.words()),
            first_gap: [0; 7],
            tail: Record::new(start.words()),
            limit: Field::new(capacity.unwrap_or(0)),
            second_gap: [0; 7],
            capacity,
            closed: Field::new(closed),
            invariant: PhantomData,
        };
        let appended = body.append(access, start, items.into_iter());
        appended.expect("only a transaction can be interrupted");
        Self(Shared::new_as::<H>(body))
    }

    #[inline(always)]
    fn reader<'t>(&self, tx: &Tx<'t>) -> Reader<'t> {
        // SAFETY: it is used only on the handle's own body and chunks.
        unsafe { self.0.reader(tx) }
    }

    #[inline(always)]
    fn writer<'a, 't>(&self, tx: &'a mut Tx<'t>) -> Writer<'a, 't> {
        // SAFETY: as for the reader.
        unsafe { self.0.writer(tx) }
    }

    /// What reports show for it.
    pub(super) fn label(&self) -> Label<'_> {
        self.0.label()
    }

    #[inline(always)]
    pub(super) fn is_closed(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.closed.read(&self.reader(tx))
    }

    pub(super) fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.closed.set(&mut self.writer(tx), true)
    }

    /// The number of items. It reads both ends.
    pub(super) fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        let reader = self.reader(tx);
        Ok(self.0.tail(&reader)?.position - self.0.head(&reader)?.position)
    }

    /// Borrows the first item. If there is one, it reads only the front.
    #[inline(always)]
    pub(super) fn first<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Ref<'t, T>>> {
        let reader = self.reader(tx);
        Ok(self.0.item(reader, &self.0.head(&reader)?)?.map(Held::lend))
    }

    /// Lends each item to `f`, front first.
    #[inline]
    pub(super) fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&T)) -> TxResult<()> {
        // The ends are logged, and nothing between them changes.
        let reader = self.reader(tx);
        let (mut next, end) = (Some(self.0.head(&reader)?), self.0.tail(&reader)?.position);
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

    /// Yields `convert` of each item. It skips items a chunk at a time.
    #[inline]
    pub(super) fn walk<'t, R>(
        &self,
        tx: &Tx<'t>,
        convert: impl Fn(Ref<'t, T>) -> R,
    ) -> impl Iterator<Item = TxResult<R>> {
        let mut last = None;
        let step = move |skipped: usize| {
            let reader = self.reader(tx);
            last = match last.take() {
                Some(last) => Place::skip(last, &reader, skipped.saturating_add(1))?,
                None => self.0.head(&reader)?.skip(&reader, skipped)?,
            };
            let Some(place) = &last else { return Ok(None) };
            Ok(self.0.item(reader, place)?.map(Held::lend))
        };
        BySteps::new(step, convert)
    }

    /// Removes the first item. If there is none, and `waits` says so, it waits its turn for one. That must
    /// depend only on what `waits` reads, in the same way for all who wait.
    #[inline(always)]
    pub(super) fn pop(
        &self,
        tx: &mut Tx<'_>,
        waits: impl FnOnce(&Tx<'_>) -> TxResult<bool>,
    ) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let reader = self.reader(tx);
        let first = self.0.gate(CONSUMERS).wait(tx, |tx| {
            let head = self.0.head(&reader)?;
            match self.0.item(reader, &head)? {
                Some(value) => Ok(Some(Some((head, value)))),
                None => Ok((!waits(tx)?).then_some(None)),
            }
        })?;
        let Some((head, value)) = first else {
            return Ok(None);
        };
        let (item, writer) = (T::clone(&value), &mut self.writer(tx));
        let spent = Some(head.chunk.garbage()).filter(|_| head.cells().len() == 1);
        let next = head.skip(&reader.unlogged(), 1)?;
        let next = next.expect("a chunk whose last cell is full has a successor");
        writer.store(&self.0.head, 0, next.words())?;
        for block in value.garbage().into_iter().chain(spent) {
            // SAFETY: the head has moved past it, and never moves back.
            unsafe { writer.retire(block) };
        }
        self.0.count_pops(writer, 1).map(|()| Some(item))
    }

    /// Removes all the items in constant time.
    pub(super) fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        let (head, end) = (self.0.head(writer)?, self.0.tail(writer)?.position);
        if head.position == end {
            return Ok(());
        }
        let mut blocks = vec![head.chunk.garbage()];
        blocks.extend(head.next_chunk(writer)?.map(Node::garbage_with_parts));
        if !is_primitive::<T>() {
            for cell in head.cells() {
                blocks.extend(Garbage::value::<T>(writer.load_one(&cell.0, 0)?));
            }
        }
        let start = Place::<T>::new(writer, end, FIRST_CHUNK, iter::empty()).words();
        writer.store(&self.0.head, 0, start)?;
        writer.store(&self.0.tail, 0, start)?;
        for block in blocks {
            // SAFETY: the head has moved past it, and never moves back.
            unsafe { writer.retire(block) };
        }
        self.0.count_pops(writer, end - head.position)
    }

    /// Adds an item. If there is no room, it waits its turn for some.
    #[inline]
    pub(super) fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let room = self.0.gate(PRODUCERS).wait(tx, |tx| self.room(tx, 1))?;
        self.fill(tx, room, [item].into_iter())
    }

    /// Adds an item, or gives it back if there is no room.
    #[inline]
    pub(super) fn try_push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), T>> {
        match self.room(tx, 1)? {
            Some(room) => self.fill(tx, room, [item].into_iter()).map(Ok),
            None => Ok(Err(item)),
        }
    }

    /// Adds all the items, and waits until there is room for them.
    pub(super) fn extend(&self, tx: &mut Tx<'_>, items: Vec<T>) -> TxResult<()> {
        if !items.is_empty()
            && let Some(room) = self.room(tx, items.len())?
        {
            return self.fill(tx, room, items.into_iter());
        }
        // All who wait at a gate must wait for the same thing, which is room for one item.
        items.into_iter().try_for_each(|item| self.push(tx, item))
    }

    /// Finds room for `count` items. If there is none, the next pop changes what this has read.
    #[inline(always)]
    fn room<'t>(&self, tx: &Tx<'t>, count: usize) -> TxResult<Option<Room<'t, T>>> {
        let reader = self.reader(tx);
        let tail = self.0.tail(&reader)?;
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

    /// As [`Body::append`], in `room` that has just been found.
    #[inline(always)]
    fn fill<'t>(
        &self,
        tx: &mut Tx<'t>,
        Room(tail, new_limit): Room<'t, T>,
        items: impl ExactSizeIterator<Item = T>,
    ) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        if let Some(limit) = new_limit {
            self.0.limit.set(writer, limit)?;
        }
        self.0.append(writer, tail, items)
    }
}
