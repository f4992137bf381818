//! A transaction's right to change one handle's records.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::access::replace_value;
use super::{Access, AccessMut, Field, Reader};
use crate::attempt::{Attempt, Pending};
use crate::error::TxResult;
use crate::lock::version;
use crate::log::{Effect, Place, Write};
use crate::memory::{Array, Bits, Garbage, Heap, Node, Record, drops_silently};
use crate::tx::Tx;

/// Reads and writes the records of one [`Shared`](super::Shared) handle.
#[derive(Debug)]
pub struct Writer<'a, 't>(
    pub(super) Reader<'t>,
    pub(super) PhantomData<&'a mut Tx<'t>>,
);

impl<'t> Writer<'_, 't> {
    /// Reads through the same handle.
    #[inline(always)]
    pub fn reader(&self) -> Reader<'t> {
        self.0
    }

    /// Asks for what this attempt retires to be freed without delay, because it is large.
    pub fn hurry(&mut self) {
        self.attempt().add_pending(Pending::URGENT);
    }

    #[inline(always)]
    pub(super) fn attempt(&self) -> &'t Attempt {
        &self.0.cx.attempt
    }

    #[inline(always)]
    fn heap(&self) -> Option<&'t Heap> {
        Some(&self.0.cx.reclaimer.heap)
    }

    /// # Safety
    ///
    /// `effect` must be true of the record, and of the words from `first` on.
    #[inline(always)]
    pub(super) unsafe fn write<const N: usize, const K: usize>(
        &mut self,
        record: &Record<N>,
        first: usize,
        bits: [Bits; K],
        effect: &'static Effect,
    ) -> TxResult<()> {
        if effect.frees.is_some() {
            self.attempt().add_pending(Pending::BLOCKS);
        }
        // SAFETY: it is used with this record's target, and the caller vouches for the effect.
        let place = unsafe { Place::new(record.words(first), effect) };
        self.0.cx.write(Write {
            target: self.0.target(record),
            place,
            bits,
        })
    }

    /// # Safety
    ///
    /// `block` must have just been allocated.
    #[inline(always)]
    unsafe fn adopt(&self, block: Garbage) {
        self.attempt().add_pending(Pending::BLOCKS);
        // SAFETY: only a write of this attempt can give it another owner.
        unsafe { self.attempt().ledger.adopt(block) };
    }
}

impl<'t> Access<'t> for Writer<'_, 't> {
    #[inline(always)]
    fn load<const N: usize, const K: usize>(
        &self,
        record: &Record<N>,
        first: usize,
    ) -> TxResult<[Bits; K]> {
        self.0.load(record, first)
    }
}

impl<'t> AccessMut<'t> for Writer<'_, 't> {
    #[inline(always)]
    fn store<const N: usize, const K: usize>(
        &mut self,
        record: &Record<N>,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()> {
        record.expect_write();
        let effect = &const {
            Effect {
                record_len: N,
                frees: None,
                adds: false,
            }
        };
        // SAFETY: the length is the record's, and nothing is freed.
        unsafe { self.write(record, first, bits, effect) }
    }

    #[inline(always)]
    fn add(&mut self, record: &Record<1>, amount: u64) -> TxResult<()> {
        let effect = &Effect {
            record_len: 1,
            frees: None,
            adds: true,
        };
        // SAFETY: the length is the record's, and nothing is freed.
        unsafe { self.write(record, 0, [Bits::from_int(amount as usize)], effect) }
    }

    /// The stamp is newer than every open snapshot, so writers keep no old version of the record.
    #[inline(always)]
    fn record<const N: usize>(&self, words: [Bits; N]) -> Record<N> {
        Record::stamped(self.attempt().signature.new_stamp(), words)
    }

    #[inline(always)]
    fn field<T: Send + Sync + 'static>(&self, value: T) -> Field<T> {
        let record = self.record([Bits::encode(self.heap(), version::now(), value)]);
        // SAFETY: the record holds a new `T`.
        unsafe { Field::owning(record) }
    }

    #[inline(always)]
    fn encode<T: Send + 'static>(&self, value: T) -> Bits {
        let bits = Bits::encode(self.heap(), self.attempt().ledger.next_birth(), value);
        if let Some(block) = Garbage::value::<T>(bits) {
            // SAFETY: it is new.
            unsafe { self.adopt(block) };
        }
        bits
    }

    #[inline(always)]
    fn alloc<N: Send + 'static>(&self, node: N) -> Node<'t, N> {
        let node = Node::allocate(self.heap(), node);
        // SAFETY: it is new.
        unsafe { self.adopt(node.garbage()) };
        node
    }

    #[inline]
    fn alloc_array<H: Send + 'static, T: Send + 'static>(
        &self,
        header: H,
        len: usize,
        item: impl FnMut(usize) -> T,
    ) -> Array<'t, H, T> {
        let array = Array::allocate(self.heap(), header, len, item);
        // SAFETY: it is new.
        unsafe { self.adopt(array.garbage()) };
        array
    }

    #[inline(always)]
    unsafe fn retire(&mut self, garbage: Garbage) {
        self.attempt().add_pending(Pending::BLOCKS);
        // SAFETY: the caller's promise is the same.
        unsafe { self.attempt().ledger.unlink(garbage, self.0.owner) };
    }

    #[inline(always)]
    fn thread(&self) -> usize {
        self.0.cx.reclaimer.index()
    }

    #[inline(always)]
    unsafe fn set_value<T: Send + 'static, const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        old: Bits,
        value: T,
    ) -> TxResult<()> {
        // Overwriting in place drops the old value inside the attempt, where no user's code may run.
        if drops_silently::<T>()
            // SAFETY: the word owns a `T`.
            && let Some(edit) = unsafe { self.edit::<T>(old) }
        {
            edit.overwrite(value);
            return Ok(());
        }
        // SAFETY: the caller's promise is the same.
        unsafe { replace_value(self, record, index, old, value) }
    }

    #[inline(always)]
    unsafe fn update_value<T: Clone + Send + 'static, R, const N: usize>(
        &mut self,
        record: &Record<N>,
        index: usize,
        old: Bits,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R> {
        // SAFETY: the word owns a `T`.
        match unsafe { self.edit_or_clone(old, f) } {
            (None, result) => Ok(result),
            (Some(value), result) => {
                // SAFETY: the caller's promise is the same.
                unsafe { replace_value(self, record, index, old, value) }.map(|()| result)
            }
        }
    }
}
