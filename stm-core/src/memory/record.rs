//! Records, their words and their owners, and the pointers to them that logs hold.

#![allow(unsafe_code)]

use std::mem::offset_of;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::slice;

use super::Birth;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicPtr, AtomicU32, AtomicU64};

/// The content of a data word: an integer or a pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Bits(*mut ());

// SAFETY: bits are only a number. Whoever follows them as a pointer must answer for that.
unsafe impl Send for Bits {}

impl Bits {
    /// Zero, which is also the null pointer.
    pub const ZERO: Self = Self(ptr::null_mut());

    /// Holds an integer.
    #[inline]
    pub const fn from_int(int: usize) -> Self {
        Self(ptr::without_provenance_mut(int))
    }

    /// Holds a pointer.
    #[inline]
    pub fn from_ptr<T>(pointer: *mut T) -> Self {
        Self(pointer.cast())
    }

    /// The integer, or the pointer's address.
    #[inline]
    pub fn int(self) -> usize {
        self.0.addr()
    }

    /// The pointer.
    #[inline]
    pub fn ptr<T>(self) -> *mut T {
        self.0.cast()
    }

    /// The wrapping sum of two integers.
    #[inline]
    pub(crate) fn plus(self, amount: Self) -> Self {
        Self::from_int(self.int().wrapping_add(amount.int()))
    }
}

/// One word of transactional data.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct Word(AtomicPtr<()>);

impl Word {
    /// The content at this instant, which may be a write that will be undone.
    #[inline]
    pub(crate) fn peek(&self) -> Bits {
        // Acquire: pairs with the Release in `set`. A box is complete, and a reader that sees a
        // write sees its writer's lock, or something later, when it checks the lock again.
        Bits(self.0.load(Acquire))
    }

    #[inline]
    pub(crate) fn set(&self, bits: Bits) {
        // Release: pairs with the Acquire in `peek`.
        self.0.store(bits.0, Release);
    }
}

/// Asks the processor to fetch the cache line of `place`. It changes no result, and acts only on
/// x86-64. It is assembly because the intrinsic for `prefetchw` needs a feature that is off by default.
#[inline(always)]
pub(crate) fn prefetch<T>(_place: *const T, _for_write: bool) {
    // SAFETY: a prefetch changes nothing and cannot fault. Without `prefetchw`, it is a no-op.
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    unsafe {
        use std::arch::asm;
        match _for_write {
            true => {
                asm!("prefetchw [{}]", in(reg) _place, options(nostack, preserves_flags, readonly))
            }
            false => {
                asm!("prefetcht0 [{}]", in(reg) _place, options(nostack, preserves_flags, readonly))
            }
        }
    }
}

/// A version word and the `N` data words that it guards: the unit of conflict, and of waking.
#[derive(Debug)]
#[repr(C)]
pub struct Record<const N: usize> {
    pub(crate) version: AtomicU64,
    pub(crate) words: [Word; N],
}

impl<const N: usize> Record<N> {
    /// Makes a record for the content that a variable or collection starts with. Its stamp is 0, so
    /// to every attempt and snapshot it looks as if it had always been there.
    #[inline]
    pub fn new(words: [Bits; N]) -> Self {
        Self::stamped(0, words)
    }

    #[inline]
    pub(crate) fn stamped(version: u64, words: [Bits; N]) -> Self {
        const { assert!(N <= 32, "the write log has a mask of 32 bits for a record") };
        Self {
            version: AtomicU64::new(version),
            words: words.map(|bits| Word(AtomicPtr::new(bits.0))),
        }
    }

    /// The content of a word at this instant, which may be a write that will be undone. It is exact
    /// only for a record that no other thread can reach.
    #[inline]
    pub fn peek(&self, index: usize) -> Bits {
        self.words[index].peek()
    }

    /// Hints that the record is about to be written. If another core has its cache line, reading and
    /// then locking would fetch that line twice.
    #[inline(always)]
    pub fn expect_write(&self) {
        prefetch(self, true);
    }

    /// Hints that words anywhere in a long record are about to be read, so that its cache lines are
    /// fetched side by side.
    #[inline(always)]
    pub fn expect_read_all(&self) {
        for line in 0..(N + 1) / 8 {
            prefetch(&self.words[8 * line + 6], false);
        }
    }

    /// The `K` words from `first` on.
    #[inline(always)]
    pub(crate) fn words<const K: usize>(&self, first: usize) -> &[Word; K] {
        let words = self.words[first..].first_chunk();
        words.expect("the words are inside the record")
    }

    /// As [`peek`](Self::peek), for the `K` words from `first` on.
    #[inline(always)]
    pub(crate) fn peek_from<const K: usize>(&self, first: usize) -> [Bits; K] {
        // It is a plain loop, because `array::map` is not always inlined.
        let (words, mut data) = (self.words::<K>(first), [Bits::ZERO; K]);
        for index in 0..K {
            data[index] = words[index].peek();
        }
        data
    }

    /// Changes the words from `first` on. The caller must have the record to itself.
    #[inline(always)]
    pub(crate) fn set_from<const K: usize>(&self, first: usize, data: [Bits; K]) {
        let words = self.words::<K>(first);
        for index in 0..K {
            words[index].set(data[index]);
        }
    }
}

/// What the allocation of every variable and collection begins with.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Header {
    /// The bits below its stamp are the owner's [label](super::Label).
    pub(crate) birth: Birth,
    pub(crate) strong: AtomicU32,
    /// The weak handles, and one more until the body is dropped.
    pub(crate) weak: AtomicU32,
}

/// Points to the [`Header`] of a variable or a collection, without counting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Owner(NonNull<Header>);

impl Owner {
    /// # Safety
    ///
    /// The header must stay allocated while the result, or a copy of it, is used. A count ensures
    /// that, and so does an attempt that has met the owner.
    #[inline(always)]
    pub(crate) unsafe fn new(header: NonNull<Header>) -> Self {
        Self(header)
    }

    #[inline(always)]
    pub(crate) fn as_ptr(self) -> NonNull<Header> {
        self.0
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }
}

impl Deref for Owner {
    type Target = Header;

    #[inline(always)]
    fn deref(&self) -> &Header {
        // SAFETY: the caller of `new` keeps the header allocated.
        unsafe { self.0.as_ref() }
    }
}

/// A record of `N` words that the running attempt has touched, and its owner. The logs hold records of
/// all lengths, with an `N` of 0.
///
/// It has no lifetime, so that logs can hold it. What keeps it valid is the attempt's
/// [interval](crate::reclaim), which ends only once the logs are empty.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target<const N: usize = 0> {
    record: NonNull<Record<N>>,
    pub(crate) owner: Owner,
}

impl<const N: usize> Target<N> {
    /// # Safety
    ///
    /// `record` must stay allocated until the running attempt ends, and neither the result nor a
    /// copy of it may be used after that.
    #[inline(always)]
    pub(crate) unsafe fn new(record: &Record<N>, owner: Owner) -> Self {
        let record = NonNull::from(record);
        Self { record, owner }
    }

    /// Points to a record and an owner that are never freed.
    #[cfg(all(test, not(loom)))]
    pub(crate) fn lasting(record: &'static Record<N>, owner: &'static Header) -> Self {
        let (record, owner) = (NonNull::from(record), Owner(NonNull::from(owner)));
        Self { record, owner }
    }

    /// The same record, whatever its length.
    #[inline(always)]
    pub(crate) fn any(self) -> Target {
        let (record, owner) = (self.record.cast(), self.owner);
        Target { record, owner }
    }

    #[inline(always)]
    pub(crate) fn record(&self) -> &Record<N> {
        // SAFETY: the caller of `new` keeps the record allocated for as long as `self` is used.
        unsafe { self.record.as_ref() }
    }

    /// Points to one of the data words.
    #[inline(always)]
    pub(crate) fn word(self, index: usize) -> WordPtr {
        WordPtr(NonNull::from(&self.record().words[index]))
    }

    /// The version word at this instant.
    #[inline(always)]
    pub(crate) fn load(&self) -> u64 {
        // SeqCst: pairs with `exchange`, and acquires what `unlock` released. Of two writers that each
        // read what the other writes, at least one sees the other's lock.
        self.record().version.load(SeqCst)
    }

    /// Replaces the version word if it is still `old`, to lock or mark it. Returns whether it did.
    #[inline(always)]
    pub(crate) fn exchange(&self, old: u64, new: u64) -> bool {
        // SeqCst: pairs with `load`, and acquires what `unlock` released. It also comes before a
        // writer's loads of the clock, the alerts and the sleepers.
        let version = &self.record().version;
        version.compare_exchange(old, new, SeqCst, Relaxed).is_ok()
    }

    /// Releases the record's lock, and leaves `word` in its place.
    #[inline(always)]
    pub(crate) fn unlock(&self, word: u64) {
        // Release: pairs with `load` and `exchange`.
        self.record().version.store(word, Release);
    }

    /// All the data words.
    ///
    /// # Safety
    ///
    /// `len` must be the record's own length.
    #[inline(always)]
    pub(crate) unsafe fn words(&self, len: usize) -> &[Word] {
        // SAFETY: the words of a record of any length begin at this offset.
        let first = unsafe { self.record.byte_add(offset_of!(Record<1>, words)) };
        // SAFETY: the caller vouches for the length, and the record is allocated as in `record`.
        unsafe { slice::from_raw_parts(first.cast().as_ptr(), len) }
    }

    /// Where `words`, which are of this record, begin among its data words.
    #[inline(always)]
    pub(crate) fn index_of(&self, words: &[Word]) -> usize {
        let first = self.address() + offset_of!(Record<1>, words);
        (words.as_ptr().addr() - first) / size_of::<Word>()
    }

    /// The record's address, which identifies it while it is allocated.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        self.record.addr().get()
    }
}

/// A data word of a [`Target`]'s record. It is valid for as long as that is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WordPtr(NonNull<Word>);

impl WordPtr {
    /// The content at this instant.
    #[inline(always)]
    pub(crate) fn peek(self) -> Bits {
        // SAFETY: the caller of `Target::new` keeps the record allocated for as long as `self` is used.
        unsafe { self.0.as_ref() }.peek()
    }

    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }
}
