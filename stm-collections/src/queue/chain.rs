//! The items of a queue: a linked list of chunks, whose cells are each written once.
//!
//! A push writes the tail and the cell there. A pop writes only the head: it reads the cell, and
//! learns from a vacant one that the queue is empty. So neither reads the other's end.
//!
//! The chain owns the chunks from the head's on, and the values from the head's position on. The
//! cells before that position still hold bits, which nothing reads or frees.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Node, Owns, Parts, Reader, Record, Unshared, Writer,
};
use stm_core::{Ref, TxResult};

/// Chunks double between these sizes, so a queue that is hardly used stays small.
const FIRST_CHUNK: usize = 4;
const LARGEST_CHUNK: usize = 32;

/// The bits of a value, and a word that is not zero once they have been written.
struct Cell<T>(Record<2>, PhantomData<fn(T) -> T>);
/// Its length is a power of two, and a position's cell is at its remainder.
type Chunk<'t, T> = Node<'t, Next<T>, Cell<T>>;

/// A chunk's link to the next. The push that fills the last cell sets it.
struct Next<T>(Record<1>, PhantomData<fn(T) -> T>);

/// An end holds the words of a [`Place`]. The gap keeps the two ends off one cache line.
#[repr(C)]
pub(super) struct Chain<T> {
    head: Record<2>,
    gap: [u64; 7],
    tail: Record<2>,
    invariant: PhantomData<fn(T) -> T>,
}

/// A position, which counts all the items ever pushed before it, and the chunk that has its cell.
pub(super) struct Place<'t, T> {
    pub(super) position: usize,
    chunk: Chunk<'t, T>,
}

/// An item that is in the queue, and its place.
pub(super) struct Item<'t, T>(Place<'t, T>, Bits);

/// Returns the chunk that an end or a [`Next`] of a `Chain<T>` points to.
#[inline(always)]
fn chunk_at<'t, T>(bits: Bits) -> Option<Chunk<'t, T>> {
    // SAFETY: this file passes only such words, and a chunk outlasts the attempt that reached it.
    unsafe { Node::from_bits(bits) }
}

#[inline(always)]
fn content([bits, is_full]: [Bits; 2]) -> Option<Bits> {
    (is_full != Bits::ZERO).then_some(bits)
}

fn new_chunk<'t, T: 'static>(access: &impl AccessMut<'t>, len: usize) -> Chunk<'t, T> {
    let next = Next(access.record([Bits::ZERO]), PhantomData);
    access.alloc_array(next, len, |_| {
        Cell(access.record([Bits::ZERO; 2]), PhantomData)
    })
}

// SAFETY: it is asked only from the head on, where a cell is zero or owns its value.
unsafe impl<T> Owns for Cell<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        Garbage::value::<T>(self.0.peek(0)).map(parts);
    }
}

// SAFETY: the head has never been in a later chunk, so that owns all its values.
unsafe impl<T> Owns for Next<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        chunk_at::<T>(self.0.peek(0))
            .map(Node::garbage_with_parts)
            .map(parts);
    }
}

impl<'t, T> Place<'t, T> {
    #[inline(always)]
    fn of([position, chunk]: [Bits; 2]) -> Self {
        let chunk = chunk_at(chunk).expect("an end has a chunk");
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
        let cells = self.chunk.items();
        &cells[self.position & (cells.len() - 1)..]
    }

    /// Moves on by `count` positions without reading any cell. `None` means that this passed the tail.
    #[inline(always)]
    pub(super) fn skip(
        mut self,
        access: &impl Access<'t>,
        mut count: usize,
    ) -> TxResult<Option<Self>> {
        while let Some(beyond) = count.checked_sub(self.cells().len()) {
            let Some(next) = chunk_at(access.load_one(&self.chunk.header().0, 0)?) else {
                return Ok(None);
            };
            self.position += count - beyond;
            (self.chunk, count) = (next, beyond);
        }
        self.position += count;
        Ok(Some(self))
    }

    /// Returns the item here, or `None` at the tail and beyond it.
    #[inline(always)]
    pub(super) fn item(&self, reader: Reader<'t>) -> TxResult<Option<Item<'t, T>>> {
        // A full cell never changes, so only a vacant one needs a log entry.
        let cell = &self.cells()[0].0;
        let bits = match content(reader.unlogged().load(cell, 0)?) {
            Some(bits) => Some(bits),
            None => content(reader.load(cell, 0)?),
        };
        Ok(bits.map(|bits| Item(Self { ..*self }, bits)))
    }
}

impl<'t, T> Item<'t, T> {
    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub(super) fn value(&self) -> Ref<'t, T> {
        // SAFETY: a cell from the head on holds an encoded `T`, which outlasts the attempt.
        unsafe { Held::<T>::new(self.1) }.lend()
    }
}

/// Hands over what the chain has just stopped owning, to be freed if the transaction commits.
#[inline(always)]
fn retire(writer: &mut Writer<'_, '_>, blocks: impl IntoIterator<Item = Garbage>) {
    // SAFETY: both callers pass blocks that they move the head past, and it never moves back.
    blocks
        .into_iter()
        .for_each(|block| unsafe { writer.retire(block) });
}

impl<T: Send + Sync + 'static> Chain<T> {
    pub(super) fn new(items: impl IntoIterator<Item = T>) -> Self {
        // The iterator may panic, and a chain frees nothing until it is in a handle.
        let items = Vec::from_iter(items);
        // SAFETY: no transaction can reach the chain yet.
        let mut access = unsafe { Unshared::new() };
        let start = [Bits::ZERO, new_chunk::<T>(&access, FIRST_CHUNK).bits()];
        let chain = Self {
            head: Record::new(start),
            gap: [0; 7],
            tail: Record::new(start),
            invariant: PhantomData,
        };
        for item in items {
            let tail = chain.tail(&access);
            let pushed = tail.and_then(|tail| chain.push(&mut access, tail, item));
            pushed.expect("direct access is never interrupted");
        }
        chain
    }

    /// The place of the first item.
    #[inline(always)]
    pub(super) fn head<'t>(&self, access: &impl Access<'t>) -> TxResult<Place<'t, T>> {
        access.load(&self.head, 0).map(Place::of)
    }

    /// The place for the next push.
    #[inline(always)]
    pub(super) fn tail<'t>(&self, access: &impl Access<'t>) -> TxResult<Place<'t, T>> {
        access.load(&self.tail, 0).map(Place::of)
    }

    /// Adds an item at `tail`, which must be the tail now.
    #[inline(always)]
    pub(super) fn push<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        mut tail: Place<'t, T>,
        item: T,
    ) -> TxResult<()> {
        let (cells, bits) = (tail.cells(), access.encode(item));
        access.store(&cells[0].0, 0, [bits, Bits::from_int(1)])?;
        tail.position += 1;
        if cells.len() == 1 {
            // A chunk starts at a multiple of its length.
            let next = new_chunk(
                access,
                LARGEST_CHUNK.min(1 << tail.position.trailing_zeros()),
            );
            access.store_one(&tail.chunk.header().0, 0, next.bits())?;
            tail.chunk = next;
        }
        access.store(&self.tail, 0, tail.words())
    }

    /// Removes `first`, which must be the first item now.
    #[inline(always)]
    pub(super) fn pop<'t>(&self, writer: &mut Writer<'_, 't>, first: Item<'t, T>) -> TxResult<()> {
        let Item(head, bits) = first;
        let spent = (head.cells().len() == 1).then(|| head.chunk.garbage());
        let next = head.skip(&writer.reader().unlogged(), 1)?;
        let next = next.expect("a chunk whose last cell is full has a successor");
        writer.store(&self.head, 0, next.words())?;
        retire(writer, Garbage::value::<T>(bits));
        retire(writer, spent);
        Ok(())
    }

    /// Removes all the items in constant time, and returns how many there were.
    pub(super) fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<usize> {
        let (head, mut tail) = (self.head(writer)?, self.tail(writer)?);
        if head.position == tail.position {
            return Ok(0);
        }
        let mut blocks = vec![head.chunk.garbage()];
        for cell in head.cells() {
            blocks.extend(content(writer.load(&cell.0, 0)?).and_then(Garbage::value::<T>));
        }
        if let Some(later) = chunk_at::<T>(writer.load_one(&head.chunk.header().0, 0)?) {
            blocks.push(later.garbage_with_parts());
        }
        tail.chunk = new_chunk(writer, FIRST_CHUNK);
        writer.store(&self.head, 0, tail.words())?;
        writer.store(&self.tail, 0, tail.words())?;
        retire(writer, blocks);
        Ok(tail.position - head.position)
    }
}

// SAFETY: the chain owns the head's chunk, the values from the head on, and every later chunk.
unsafe impl<T> Owns for Chain<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        let head = Place::<T>::of([self.head.peek(0), self.head.peek(1)]);
        head.cells().iter().for_each(|cell| cell.parts(parts));
        head.chunk.header().parts(parts);
        parts(head.chunk.garbage());
    }
}
