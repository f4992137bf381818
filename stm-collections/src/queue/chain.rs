//! The items of a queue: a linked list of chunks, whose cells are each written once.
//!
//! A push writes the tail and the cell there. A pop writes only the head: it reads the cell, and
//! learns from a full one that there is an item. So neither reads the other's end. Unlike a list's, each
//! cell is a record of its own, so the two do not conflict even if there is only one item.
//!
//! The chain owns the chunks from the head's on, and the values from the head's position on. The
//! cells before that position still hold bits, which nothing reads or frees.

#![allow(unsafe_code)]

use std::iter;
use std::marker::PhantomData;

use stm_core::TxResult;
use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Node, Owns, Parts, Reader, Record, Unshared, Writer,
    is_primitive,
};

use crate::list::vacant;
use crate::support::Invariant;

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
pub(super) struct Chain<T> {
    head: Record<2>,
    gap: [u64; 7],
    tail: Record<2>,
    invariant: Invariant<T>,
}

/// A position, which counts all the items ever pushed before it, and the chunk that has its cell.
pub(super) struct Place<'t, T> {
    pub(super) position: usize,
    chunk: Chunk<'t, T>,
}

/// An item that is in the queue, and its place.
pub(super) struct Item<'t, T>(Place<'t, T>, pub(super) Held<'t, T>);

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
        if !is_primitive::<T>()
            && let Some(value) = Garbage::value::<T>(self.0.peek(0))
        {
            parts(value);
        }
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
    pub(super) fn skip(
        mut self,
        access: &impl Access<'t>,
        mut count: usize,
    ) -> TxResult<Option<Self>> {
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
    pub(super) fn new(items: Vec<T>) -> Self {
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
    pub(super) fn head<'t>(&self, access: &impl Access<'t>) -> TxResult<Place<'t, T>> {
        // SAFETY: it is an end, and a chunk outlasts the attempt that reached it.
        Ok(unsafe { Place::of(access.load(&self.head, 0)?) })
    }

    /// The place for the next push.
    #[inline(always)]
    pub(super) fn tail<'t>(&self, access: &impl Access<'t>) -> TxResult<Place<'t, T>> {
        // SAFETY: it is an end, and a chunk outlasts the attempt that reached it.
        Ok(unsafe { Place::of(access.load(&self.tail, 0)?) })
    }

    /// Returns the item at a place from the head on, or `None` at the tail and beyond it.
    #[inline(always)]
    pub(super) fn item<'t>(
        &self,
        reader: Reader<'t>,
        place: &Place<'t, T>,
    ) -> TxResult<Option<Item<'t, T>>> {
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
    pub(super) fn for_each<'t>(&self, reader: Reader<'t>, mut f: impl FnMut(&T)) -> TxResult<()> {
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
    pub(super) fn push<'t>(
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
    pub(super) fn pop<'t>(&self, writer: &mut Writer<'_, 't>, first: Item<'t, T>) -> TxResult<()> {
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
    pub(super) fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<usize> {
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
