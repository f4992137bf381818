//! The items of a queue: a linked list of chunks, whose cells are each written once.
//!
//! A push writes the tail and the cell there. A pop writes only the head: it reads the cell, and
//! learns from a vacant one that the queue is empty. So neither reads the other's end.
//!
//! The chain owns the chunks from the head's on, and the values from the head's position on. The
//! cells before that position still hold bits, which nothing reads or frees.

#![allow(unsafe_code)]

use std::iter;
use std::marker::PhantomData;

use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Node, Owns, Parts, Reader, Record, Unshared, Writer,
};
use stm_core::{Ref, TxResult};

/// Chunks double between these sizes, so a queue that is hardly used stays small.
const FIRST_CHUNK: usize = 4;
const LARGEST_CHUNK: usize = 32;

/// The second word of a cell that has been written.
const FULL: Bits = Bits::from_int(1);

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

#[inline(always)]
fn content([bits, is_full]: [Bits; 2]) -> Option<Bits> {
    (is_full != Bits::ZERO).then_some(bits)
}

/// Makes a chunk of `len` cells, and fills as many as it can from `items`.
fn new_chunk<'t, T: Send + 'static>(
    access: &impl AccessMut<'t>,
    len: usize,
    mut items: impl Iterator<Item = T>,
) -> Chunk<'t, T> {
    let next = Next(access.record([Bits::ZERO]), PhantomData);
    let words = |item: Option<T>| item.map_or([Bits::ZERO; 2], |item| [access.encode(item), FULL]);
    access.alloc_array(next, len, |_| {
        Cell(access.record(words(items.next())), PhantomData)
    })
}

impl<T> Next<T> {
    #[inline(always)]
    fn load<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<Chunk<'t, T>>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: the word is zero or a chunk, which outlasts the attempt that reached it.
        Ok(unsafe { Node::from_bits(bits) })
    }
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
        // SAFETY: the word is zero or a chunk, which is allocated until it has been given to `parts`.
        let next = unsafe { Chunk::<T>::from_bits(self.0.peek(0)) };
        next.map(Node::garbage_with_parts).map(parts);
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
            let Some(next) = self.chunk.header().load(access)? else {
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

impl<T: Send + Sync + 'static> Chain<T> {
    pub(super) fn new(items: impl IntoIterator<Item = T>) -> Self {
        // The iterator may panic, and a chain frees nothing until it is in a handle.
        let items = Vec::from_iter(items);
        // SAFETY: no transaction can reach the chain yet.
        let mut access = unsafe { Unshared::new() };
        let start = [
            Bits::ZERO,
            new_chunk::<T>(&access, FIRST_CHUNK, iter::empty()).bits(),
        ];
        let chain = Self {
            head: Record::new(start),
            gap: [0; 7],
            tail: Record::new(start),
            invariant: PhantomData,
        };
        let tail = chain.tail(&access);
        let pushed = tail.and_then(|tail| chain.push(&mut access, tail, items.into_iter()));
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
            access.store(&cell.0, 0, [access.encode(item), FULL])?;
        }
        let mut chunk_end = tail.position + cells.len();
        while chunk_end <= end {
            // A chunk starts at a multiple of its length.
            let len = LARGEST_CHUNK.min(1 << chunk_end.trailing_zeros());
            let next = new_chunk(access, len, &mut items);
            access.store_one(&tail.chunk.header().0, 0, next.bits())?;
            (tail.chunk, chunk_end) = (next, chunk_end + len);
        }
        tail.position = end;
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
        for block in Garbage::value::<T>(bits).into_iter().chain(spent) {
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
        for cell in head.cells() {
            blocks.extend(content(writer.load(&cell.0, 0)?).and_then(Garbage::value::<T>));
        }
        if let Some(later) = head.chunk.header().load(writer)? {
            blocks.push(later.garbage_with_parts());
        }
        tail.chunk = new_chunk(writer, FIRST_CHUNK, iter::empty());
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
