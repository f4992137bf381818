//! A transaction's right to change one handle's records, and the values that they own.
//!
//! A value is changed *in place* if it is in a box that the running attempt made and has never lent.
//! Without that, each of a thousand pushes on a vector would leave a clone behind until the attempt ends.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem;

use super::access::{Access, AccessMut, Reader, reads_through};
use crate::attempt::{Attempt, Flags};
use crate::engine::Logging;
use crate::error::TxResult;
use crate::log::Effect;
use crate::memory::{Birth, Bits, Block, Garbage, Held, Node, Record, drops_silently};
use crate::tx::Tx;

/// Reads and writes the records of one [`Shared`](super::Shared) handle.
#[derive(Debug)]
pub struct Writer<'a, 't>(
    pub(super) Reader<'t>,
    pub(super) PhantomData<&'a mut Tx<'t>>,
);

reads_through!(Writer<'_, 't>, Logging::Reads, 0);

impl<'t> Writer<'_, 't> {
    /// Reads through the same handle.
    #[inline(always)]
    pub fn reader(&self) -> Reader<'t> {
        self.0
    }

    #[inline(always)]
    pub(super) fn attempt(&self) -> &'t Attempt {
        &self.0.cx.attempt
    }

    #[inline(always)]
    pub(super) fn write<const N: usize, const K: usize>(
        &mut self,
        record: &Record<N>,
        first: usize,
        bits: [Bits; K],
        effect: &'static Effect,
    ) -> TxResult<()> {
        let (cx, record) = (self.0.cx, self.0.target(record));
        cx.write(record, effect, first, bits, cx.is_first_write(record.any()))
    }

    /// # Safety
    ///
    /// `block` must have just been allocated.
    #[inline(always)]
    unsafe fn adopt(&self, block: Garbage) {
        self.attempt().raise(Flags::BLOCKS);
        // SAFETY: only a write of this attempt can give it another owner.
        let block = unsafe { Block::new(block) };
        self.attempt().blocks.made.push(block);
    }

    /// Starts a change in place, if that is allowed.
    ///
    /// # Safety
    ///
    /// `value` must be what a word holds now, and no brief borrow of it may be in use.
    #[inline(always)]
    pub(super) unsafe fn edit<T>(&mut self, value: Held<'t, T>) -> Option<Edit<'t, T>> {
        let boxed = value.boxed()?;
        let (birth, value) = (boxed.birth(), boxed.header_ptr());
        self.0.cx.may_edit(birth.get()).then(|| Edit {
            unfinished: HalfDone(self.attempt()),
            birth,
            born: birth.get(),
            value,
        })
    }

    /// Lets `f` change the value in place if it may. Otherwise `f` changes a clone, which is returned for
    /// the caller to store.
    ///
    /// # Safety
    ///
    /// `old` must be what a word holds now, and no brief borrow of it may be in use.
    #[inline(always)]
    pub unsafe fn edit_or_clone<T: Clone, R>(
        &mut self,
        old: Held<'t, T>,
        f: impl FnOnce(&mut T) -> R,
    ) -> (Option<T>, R) {
        // SAFETY: the caller's promise is the same.
        let (mut edit, mut clone) = (unsafe { self.edit(old) }, None);
        let result = f(match &mut edit {
            Some(edit) => edit.value(),
            None => clone.insert(T::clone(&old)),
        });
        mem::forget(edit);
        (clone, result)
    }

    /// Lets `f` change the value that a word owns.
    ///
    /// # Safety
    ///
    /// As for [`set_value`](AccessMut::set_value), and no brief borrow of the value may be in use.
    #[inline(always)]
    pub unsafe fn update_value<T: Clone + Send + 'static, R, const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        old: Bits,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R> {
        // SAFETY: the caller's promise is the same.
        let (clone, result) = unsafe { self.edit_or_clone(Held::new(old), f) };
        if let Some(clone) = clone {
            // SAFETY: the word is as it was.
            unsafe { self.set_value(record, index, old, clone) }?;
        }
        Ok(result)
    }

    /// Lets `f` take a value out of its box and perhaps give one back, or returns `f` if the value may
    /// not be changed in place. Returns whether a value came back.
    ///
    /// # Safety
    ///
    /// `bits` must be an encoded `T` that a word holds now, and no brief borrow of it may be in use. If no
    /// value comes back, the box is empty: the caller must unlink and retire it, and not read it.
    #[inline(always)]
    pub unsafe fn try_take<T: 't, R, F: FnOnce(T) -> (Option<T>, R)>(
        &mut self,
        bits: Bits,
        f: F,
    ) -> Result<(bool, R), F> {
        // SAFETY: the caller's promise is the same.
        let Some(mut edit) = (unsafe { self.edit(Held::<T>::new(bits)) }) else {
            return Err(f);
        };
        // SAFETY: one of the two allowed steps follows.
        let (value, result) = f(unsafe { edit.take() });
        let is_kept = value.is_some();
        match value {
            Some(value) => edit.put_back(value),
            None => edit.finish(),
        }
        Ok((is_kept, result))
    }
}

impl<'t> AccessMut<'t> for Writer<'_, 't> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn store<const N: usize, const K: usize>(
        &mut self,
        record: &Record<N>,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()> {
        record.expect_write();
        self.write(record, first, bits, &const { Effect::store(N) })
    }

    #[inline(always)]
    fn add(&mut self, record: &Record<1>, amount: u64) -> TxResult<()> {
        self.write(record, 0, [Bits::from_int(amount as usize)], &Effect::ADD)
    }

    #[inline(always)]
    fn record<const N: usize>(&self, words: [Bits; N]) -> Record<N> {
        Record::stamped(self.attempt().stamp_for_new_record(), words)
    }

    #[inline(always)]
    fn encode<T: Send + 'static>(&self, value: T) -> Bits {
        let (heap, blocks) = (&self.attempt().reclaimer.heap, &self.attempt().blocks);
        let value = Held::allocate(Some(heap), blocks.next_birth(), value);
        if let Some(block) = value.garbage() {
            // SAFETY: it is new.
            unsafe { self.adopt(block) };
        }
        value.bits()
    }

    #[inline(always)]
    fn alloc_array<H: Send + 'static, C: Send + 'static>(
        &self,
        header: H,
        len: usize,
        item: impl FnMut(usize) -> C,
    ) -> Node<'t, H, C> {
        let reclaimer = &self.attempt().reclaimer;
        self.attempt().expect_records(len);
        let node = Node::allocate(Some(&reclaimer.heap), reclaimer.birth(), header, len, item);
        // SAFETY: it is new.
        unsafe { self.adopt(node.garbage()) };
        node
    }

    #[inline(always)]
    unsafe fn retire(&mut self, garbage: Garbage) {
        self.attempt().raise(Flags::BLOCKS);
        // SAFETY: the caller hands it over.
        let block = unsafe { Block::new(garbage) };
        self.attempt().blocks.unlink(block, self.0.owner.address());
    }

    #[inline(always)]
    fn thread(&self) -> usize {
        self.attempt().id().into()
    }

    /// That drops the old value inside the attempt, so its type must run none of the user's code.
    #[inline(always)]
    unsafe fn overwrite<T: 't>(
        &mut self,
        old: impl FnOnce() -> Option<Held<'t, T>>,
        new: T,
    ) -> Option<T> {
        let old = if drops_silently::<T>() { old() } else { None };
        // SAFETY: the caller's promise is the same.
        let Some(mut edit) = old.and_then(|old| unsafe { self.edit(old) }) else {
            return Some(new);
        };
        *edit.value() = new;
        edit.finish();
        None
    }
}

/// Dropping this, as a panic does, marks the attempt as half done.
struct HalfDone<'t>(&'t Attempt);

impl Drop for HalfDone<'_> {
    fn drop(&mut self) {
        self.0.leave_half_done();
    }
}

/// Runs an operation that calls the user's code between two of its writes.
///
/// If that panics and the closure catches it, every later access fails, until a savepoint that is older
/// than the panic is undone. Otherwise the transaction rolls back and panics.
#[inline(always)]
pub fn guard_half_done<'t, R>(tx: &mut Tx<'t>, operation: impl FnOnce(&mut Tx<'t>) -> R) -> R {
    let unfinished = HalfDone(&tx.cx.attempt);
    let result = operation(tx);
    mem::forget(unfinished);
    result
}

/// A change in place. Dropping it unfinished leaves the attempt half done.
pub(super) struct Edit<'t, T> {
    unfinished: HalfDone<'t>,
    birth: &'t Birth,
    born: u64,
    value: *mut T,
}

impl<T> Edit<'_, T> {
    #[inline(always)]
    fn value(&mut self) -> &mut T {
        // SAFETY: the box is this attempt's alone, nothing borrows from it, and it is not empty.
        unsafe { &mut *self.value }
    }

    #[inline(always)]
    pub(super) fn finish(self) {
        mem::forget(self.unfinished);
    }

    /// Moves the value out.
    ///
    /// # Safety
    ///
    /// Only [`put_back`](Self::put_back) or `finish` may follow.
    #[inline(always)]
    pub(super) unsafe fn take(&mut self) -> T {
        self.birth.set(Birth::EMPTY);
        // SAFETY: the box is marked as empty, so its value is not dropped again.
        unsafe { self.value.read() }
    }

    /// Fills the box again, after [`take`](Self::take).
    #[inline(always)]
    pub(super) fn put_back(self, value: T) {
        // SAFETY: the box is this attempt's alone.
        unsafe { self.value.write(value) };
        self.birth.set(self.born);
        self.finish();
    }
}
