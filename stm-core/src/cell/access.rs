//! What a collection can do with its records: read them through a transaction, or read and write them
//! directly while nothing is shared.

#![allow(unsafe_code)]

use derive_where::derive_where;

use crate::engine::{Context, Logging};
use crate::error::TxResult;
use crate::memory::{Birth, Bits, Block, Garbage, Held, Node, Owner, Record, Target, version};

/// Safe code follows the pointers that an access returns, so only this crate may implement one.
pub trait Sealed {}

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

impl<A: Sealed> Sealed for &A {}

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

    /// Encodes a value for a write. A box is freed unless the attempt commits.
    fn encode<T: Send + 'static>(&self, value: T) -> Bits;

    /// As [`encode`](Self::encode), and keeps the type.
    #[inline(always)]
    fn hold<T: Send + 'static>(&self, value: T) -> Held<'t, T> {
        // SAFETY: it is a new `T`, which lasts at least as long as the attempt.
        unsafe { Held::new(self.encode(value)) }
    }

    /// Allocates a node of a header and `item(0)` to `item(len - 1)`. It is dropped and freed, without
    /// its parts, unless the attempt commits.
    fn alloc_array<H: Send + 'static, C: Send + 'static>(
        &self,
        header: H,
        len: usize,
        item: impl FnMut(usize) -> C,
    ) -> Node<'t, H, C>;

    /// Allocates a node that has no items.
    #[inline(always)]
    fn alloc<H: Send + 'static>(&self, header: H) -> Node<'t, H> {
        self.alloc_array(header, 0, drop)
    }

    /// Has a block freed if the attempt commits, once no attempt and no snapshot can reach it.
    ///
    /// # Safety
    ///
    /// The writes so far must have taken away every link to the block, and it must not be retired
    /// again. It must have been this handle's.
    unsafe fn retire(&mut self, garbage: Garbage);

    /// As [`retire`](Self::retire), for an encoded `T`.
    ///
    /// # Safety
    ///
    /// As for `retire`, unless `T` is a primitive.
    #[inline(always)]
    unsafe fn retire_value<T>(&mut self, bits: Bits) {
        if let Some(garbage) = Garbage::value::<T>(bits) {
            // SAFETY: the caller's promise is the same.
            unsafe { self.retire(garbage) };
        }
    }

    /// A small number that tells this thread from the other busy ones.
    fn thread(&self) -> usize;

    /// Puts `new` in the box of `old` if it may, and otherwise gives it back.
    ///
    /// # Safety
    ///
    /// A value that `old` returns must be what a word holds now, and no brief borrow of it may be in use.
    #[inline(always)]
    unsafe fn overwrite<T: 't>(
        &mut self,
        _old: impl FnOnce() -> Option<Held<'t, T>>,
        new: T,
    ) -> Option<T> {
        Some(new)
    }

    /// Replaces the value that a word owns.
    ///
    /// # Safety
    ///
    /// The word must hold `old` now, which must be an encoded `T` that it owns and nothing borrows briefly.
    #[inline(always)]
    unsafe fn set_value<T: Send + 'static, const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        old: Bits,
        value: T,
    ) -> TxResult<()> {
        // SAFETY: the caller's promise is the same.
        if let Some(value) = unsafe { self.overwrite(|| Some(Held::new(old)), value) } {
            self.store_one(record, index, self.encode(value))?;
            // SAFETY: the word owned it until the line above.
            unsafe { self.retire_value::<T>(old) };
        }
        Ok(())
    }
}

/// Reads the records of one [`Shared`](super::Shared) handle, and logs each read.
///
/// It borrows nothing from the `Tx`, so a safe wrapper that keeps one must tie it to a borrow of the
/// `Tx` itself.
#[derive(Clone, Copy)]
#[derive_where(Debug)]
pub struct Reader<'t> {
    #[derive_where(skip)]
    pub(super) cx: &'t Context,
    pub(super) owner: Owner,
}

impl<'t> Reader<'t> {
    #[inline(always)]
    pub(super) fn target<const N: usize>(self, record: &Record<N>) -> Target<N> {
        // SAFETY: the caller of `Shared::reader` uses it only on what the handle owns. That is freed
        // only as garbage, which this attempt's interval holds.
        unsafe { Target::new(record, self.owner) }
    }

    /// Runs `inspect`, which [peeks](Record::peek) at `record`, and logs that as one read. It saves
    /// copying a large record in order to look at a few of its words.
    ///
    /// `inspect` may see words that do not belong together, so it must not follow them as pointers.
    /// If the record changed meanwhile, or the attempt cannot read in this way, the result is
    /// `None` and nothing is logged. Use [`load`](Access::load) then.
    #[inline(always)]
    pub fn try_inspect<const N: usize, R>(
        self,
        record: &Record<N>,
        inspect: impl Fn() -> R,
    ) -> Option<R> {
        self.cx.try_inspect(self.target(record).any(), inspect)
    }

    /// Returns a reader whose reads are checked against the attempt's time but not logged, so they
    /// are never validated again. Use it if a logged record proves the answer by itself, or if this
    /// record is logged already.
    #[inline(always)]
    pub fn unlogged(self) -> Unlogged<'t> {
        Unlogged(self)
    }

    /// Returns a reader for the way down to a leaf. Its reads are validated only until it is
    /// dropped, so a later change to an inner node is no conflict.
    ///
    /// Descend through the path, read the leaf through `self`, and then drop the path. The leaf was
    /// the right one when it was read. Whatever later detaches it, or changes which keys belong in
    /// it, must write a record that the look-up has logged.
    #[inline(always)]
    pub fn path(self) -> Path<'t> {
        Path(self, self.cx.attempt.reads.path.len())
    }
}

/// See [`Reader::unlogged`].
#[derive(Clone, Copy, Debug)]
pub struct Unlogged<'t>(Reader<'t>);

/// See [`Reader::path`]. It must be dropped before the attempt ends.
#[derive(Debug)]
pub struct Path<'t>(Reader<'t>, usize);

impl Drop for Path<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.cx.attempt.reads.path.truncate(self.1);
    }
}

/// Implements [`Access`] for a type whose reader is at `self $(.$field)?`.
macro_rules! reads_through {
    ($access:ty, $logging:expr $(, $field:tt)?) => {
        impl<'t> $crate::cell::access::Sealed for $access {}

        impl<'t> Access<'t> for $access {
            #[inline(always)]
            fn load<const N: usize, const K: usize>(&self, record: &Record<N>, first: usize) -> TxResult<[Bits; K]> {
                let reader = self $(.$field)?;
                reader.cx.read(reader.target(record), first, $logging)
            }
        }
    };
}
pub(super) use reads_through;

reads_through!(Reader<'t>, Logging::Reads);
reads_through!(Unlogged<'t>, Logging::Nowhere, 0);
reads_through!(Path<'t>, Logging::Path, 0);

/// Encodes a value of the content that a variable or a collection is made with.
#[inline]
pub(super) fn encode_initial<T>(value: T) -> Bits {
    Held::allocate(None, Birth::initial(version::now()), value).bits()
}

/// Direct access to a structure that is still being built. It never fails, and logs nothing.
#[derive(Debug)]
pub struct Unshared {
    pub(super) birth: u64,
    retired: Vec<Block>,
}

impl Unshared {
    /// Starts one operation. What it retires is destroyed when the result is dropped.
    ///
    /// # Safety
    ///
    /// It must be used only on records that no transaction can reach, and nothing read through it may
    /// be used after it is dropped. No block may be born after its handle, so for a body that has one,
    /// allocate only through [`Shared::unshared`](super::Shared::unshared).
    #[inline]
    pub unsafe fn new() -> Self {
        Self {
            birth: version::now(),
            retired: Vec::new(),
        }
    }
}

impl Sealed for Unshared {}

impl Access<'_> for Unshared {
    #[inline]
    fn load<const N: usize, const K: usize>(
        &self,
        record: &Record<N>,
        first: usize,
    ) -> TxResult<[Bits; K]> {
        Ok(record.peek_from(first))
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
        record.set_from(first, bits);
        Ok(())
    }

    #[inline]
    fn add(&mut self, record: &Record<1>, amount: u64) -> TxResult<()> {
        let sum = record.peek(0).plus(Bits::from_int(amount as usize));
        self.store_one(record, 0, sum)
    }

    #[inline]
    fn record<const N: usize>(&self, words: [Bits; N]) -> Record<N> {
        Record::new(words)
    }

    #[inline]
    fn encode<T: Send + 'static>(&self, value: T) -> Bits {
        Held::allocate(None, Birth::initial(self.birth), value).bits()
    }

    #[inline]
    fn alloc_array<H: Send + 'static, C: Send + 'static>(
        &self,
        header: H,
        len: usize,
        item: impl FnMut(usize) -> C,
    ) -> Node<'t, H, C> {
        Node::allocate(None, Birth::initial(self.birth), header, len, item)
    }

    #[inline]
    unsafe fn retire(&mut self, garbage: Garbage) {
        // SAFETY: the caller hands it over.
        self.retired.push(unsafe { Block::new(garbage) });
    }

    #[inline]
    fn thread(&self) -> usize {
        0
    }
}

impl Drop for Unshared {
    #[inline]
    fn drop(&mut self) {
        while let Some(block) = self.retired.pop() {
            // SAFETY: it was unlinked from a structure that no other thread has seen.
            unsafe { block.destroy(None, |part| self.retired.push(part)) };
        }
    }
}
