//! What a collection can do with its records: through a transaction, or directly while nothing is
//! shared.

#![allow(unsafe_code)]

use super::{Field, Path, Reader, Unlogged, Writer};
use crate::engine;
use crate::error::TxResult;
use crate::memory::{Array, Bits, Garbage, Node, Record, Word};

/// Only this crate implements [`Access`] and [`AccessMut`]: their results are followed as pointers.
pub trait Sealed {}

impl Sealed for Reader<'_> {}
impl Sealed for Unlogged<'_> {}
impl Sealed for Path<'_> {}
impl Sealed for Writer<'_, '_> {}
impl Sealed for Unshared {}
impl<A: Sealed> Sealed for &A {}

/// Reads records. What their words point to stays allocated for `'t`.
pub trait Access<'t>: Sealed {
    /// Reads the `K` words from `first` on.
    fn load<const N: usize, const K: usize>(
        &self,
        record: &Record<N>,
        first: usize,
    ) -> TxResult<[Bits; K]>;

    /// Reads one word.
    #[inline(always)]
    fn load_one<const N: usize>(&self, record: &Record<N>, index: usize) -> TxResult<Bits> {
        self.load(record, index).map(|[bits]| bits)
    }
}

impl<'t, A: Access<'t>> Access<'t> for &A {
    #[inline(always)]
    fn load<const N: usize, const K: usize>(
        &self,
        record: &Record<N>,
        first: usize,
    ) -> TxResult<[Bits; K]> {
        A::load(self, record, first)
    }
}

/// Writes records, and tracks who owns what their words point to.
pub trait AccessMut<'t>: Access<'t> {
    /// Writes the `K` words from `first` on. What they pointed to is not freed.
    fn store<const N: usize, const K: usize>(
        &mut self,
        record: &Record<N>,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()>;

    /// Writes one word.
    #[inline(always)]
    fn store_one<const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        bits: Bits,
    ) -> TxResult<()> {
        self.store(record, index, [bits])
    }

    /// Adds to the word of a [`Sum`](super::Sum), which is changed in no other way.
    fn add(&mut self, record: &Record<1>, amount: u64) -> TxResult<()>;

    /// Makes a record for a node that is allocated through this access.
    fn record<const N: usize>(&self, words: [Bits; N]) -> Record<N>;

    /// Makes a field for a node that is allocated through this access.
    fn field<T: Send + Sync + 'static>(&self, value: T) -> Field<T>;

    /// Encodes a value for a write. A box is freed unless the attempt commits.
    fn encode<T: Send + 'static>(&self, value: T) -> Bits;

    /// Allocates a node. It is dropped and freed unless the attempt commits.
    fn alloc<N: Send + 'static>(&self, node: N) -> Node<'t, N>;

    /// Allocates a header and `item(0)` to `item(len - 1)`, as [`alloc`](Self::alloc) does a node.
    fn alloc_array<H: Send + 'static, T: Send + 'static>(
        &self,
        header: H,
        len: usize,
        item: impl FnMut(usize) -> T,
    ) -> Array<'t, H, T>;

    /// Has a block freed if the attempt commits, once no attempt and no snapshot can reach it.
    ///
    /// # Safety
    ///
    /// The writes so far must have taken away every link to the block, and it must not be retired
    /// again. It must have been this handle's.
    unsafe fn retire(&mut self, garbage: Garbage);

    /// A small number that tells this thread from the other live ones.
    fn thread(&self) -> usize;

    /// Replaces the value that a word owns.
    ///
    /// # Safety
    ///
    /// The word must hold `old` now, which must be an encoded `T` that it owns.
    #[inline(always)]
    unsafe fn set_value<T: Send + 'static, const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        old: Bits,
        value: T,
    ) -> TxResult<()> {
        // SAFETY: the caller's promise is the same.
        unsafe { replace_value(self, record, index, old, value) }
    }

    /// Lets `f` change the value that a word owns. If `f` panics, nothing has changed.
    ///
    /// # Safety
    ///
    /// As for [`set_value`](Self::set_value).
    #[inline(always)]
    unsafe fn update_value<T: Clone + Send + 'static, R, const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        old: Bits,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R> {
        // SAFETY: the word owns a `T`, and the borrow ends before the write.
        let mut value = unsafe { old.peek::<T>() }.clone();
        let result = f(&mut value);
        // SAFETY: the caller's promise is the same.
        unsafe { replace_value(self, record, index, old, value) }.map(|()| result)
    }
}

/// Stores a new value in place of `old`, and retires that.
///
/// # Safety
///
/// As for [`AccessMut::set_value`].
#[inline(always)]
pub(super) unsafe fn replace_value<'t, T: Send + 'static, const N: usize>(
    access: &mut (impl AccessMut<'t> + ?Sized),
    record: &Record<N>,
    index: usize,
    old: Bits,
    value: T,
) -> TxResult<()> {
    let new = access.encode(value);
    access.store_one(record, index, new)?;
    if let Some(old) = Garbage::value::<T>(old) {
        // SAFETY: the word owned it until the line above.
        unsafe { access.retire(old) };
    }
    Ok(())
}

/// Direct access to a structure that is still being built. It never fails, and logs nothing.
#[derive(Debug)]
pub struct Unshared(Vec<Garbage>);

impl Unshared {
    /// Starts one operation. What it retires is destroyed when the result is dropped.
    ///
    /// # Safety
    ///
    /// It must be used only on records that no transaction can reach, and nothing read through it
    /// may be used after it is dropped.
    #[inline]
    pub unsafe fn new() -> Self {
        Self(Vec::new())
    }
}

impl Access<'_> for Unshared {
    #[inline]
    fn load<const N: usize, const K: usize>(
        &self,
        record: &Record<N>,
        first: usize,
    ) -> TxResult<[Bits; K]> {
        Ok(record.words(first).each_ref().map(Word::peek))
    }
}

impl<'t> AccessMut<'t> for Unshared {
    #[inline]
    fn store<const N: usize, const K: usize>(
        &mut self,
        record: &Record<N>,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()> {
        let words = record.words::<K>(first).iter();
        words.zip(bits).for_each(|(word, bits)| word.set(bits));
        Ok(())
    }

    #[inline]
    fn add(&mut self, record: &Record<1>, amount: u64) -> TxResult<()> {
        self.store_one(
            record,
            0,
            record.peek(0).plus(Bits::from_int(amount as usize)),
        )
    }

    #[inline]
    fn record<const N: usize>(&self, words: [Bits; N]) -> Record<N> {
        Record::new(words)
    }

    #[inline]
    fn field<T: Send + Sync + 'static>(&self, value: T) -> Field<T> {
        Field::new(value)
    }

    #[inline]
    fn encode<T: Send + 'static>(&self, value: T) -> Bits {
        Bits::encode(None, 0, value)
    }

    #[inline]
    fn alloc<N: Send + 'static>(&self, node: N) -> Node<'t, N> {
        Node::allocate(None, node)
    }

    #[inline]
    fn alloc_array<H: Send + 'static, T: Send + 'static>(
        &self,
        header: H,
        len: usize,
        item: impl FnMut(usize) -> T,
    ) -> Array<'t, H, T> {
        Array::allocate(None, header, len, item)
    }

    #[inline]
    unsafe fn retire(&mut self, garbage: Garbage) {
        self.0.push(garbage);
    }

    #[inline]
    fn thread(&self) -> usize {
        0
    }
}

impl Drop for Unshared {
    #[inline]
    fn drop(&mut self) {
        while let Some(garbage) = self.0.pop() {
            // SAFETY: it was unlinked from a structure that no other thread has seen.
            unsafe { engine::discard(garbage) };
        }
    }
}
