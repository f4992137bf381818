//! A record of one word that owns a value: a variable, or a part of a node.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::{Access, AccessMut, Reader, Shared, Writer};
use crate::engine::Thread;
use crate::error::TxResult;
use crate::lock::version;
use crate::log::Effect;
use crate::memory::{Bits, Garbage, Record, Ref, drops_silently, is_inline, value_kind};
use crate::transaction::atomically;
use crate::tx::Tx;

/// A cell that always owns a `T`. It is invariant in `T`, because shared handles write to it.
#[derive(Debug)]
#[repr(transparent)]
pub struct Field<T>(Record<1>, PhantomData<fn(T) -> T>);

impl<T> Field<T> {
    /// # Safety
    ///
    /// The record must hold an encoded `T` that nothing else owns, and `T` must be `Send + Sync`.
    #[inline(always)]
    pub(super) unsafe fn owning(record: Record<1>) -> Self {
        Self(record, PhantomData)
    }

    /// The record, for a look at its stamp.
    #[inline(always)]
    pub(crate) fn record(&self) -> &Record<1> {
        &self.0
    }

    /// Hints that the field is about to be read and then written.
    #[inline(always)]
    pub fn expect_write(&self) {
        self.0.expect_write();
    }

    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub fn get<'t>(&self, access: &impl Access<'t>) -> TxResult<Ref<'t, T>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: the word holds an encoded `T`, which is freed only after the attempt.
        Ok(unsafe { bits.decode() })
    }

    /// Returns a clone of the value.
    #[inline(always)]
    pub fn read<'t>(&self, access: &impl Access<'t>) -> TxResult<T>
    where
        T: Clone,
    {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: as in `get`, and a `Clone` has no way to write.
        Ok(unsafe { bits.peek::<T>() }.clone())
    }
}

impl<T: Send + Sync + 'static> Field<T> {
    /// Makes a field that every attempt and snapshot sees as having always existed.
    #[inline]
    pub fn new(value: T) -> Self {
        Self(Record::new([Bits::encode(None, 0, value)]), PhantomData)
    }

    /// # Safety
    ///
    /// `bits` must be an encoded `T`, for the field to own if this write commits.
    #[inline(always)]
    unsafe fn store(&self, writer: &mut Writer<'_, '_>, bits: Bits) -> TxResult<()> {
        let effect = match is_inline::<T>() {
            true => &Effect {
                record_len: 1,
                frees: None,
                adds: false,
            },
            false => {
                &const {
                    Effect {
                        record_len: 1,
                        frees: Some(value_kind::<T>()),
                        adds: false,
                    }
                }
            }
        };
        // SAFETY: the word owns an encoded `T`, and stops owning it when this write is applied.
        unsafe { writer.write(&self.0, 0, [bits], effect) }
    }

    #[inline(always)]
    fn replace(&self, writer: &mut Writer<'_, '_>, value: T) -> TxResult<()> {
        let bits = writer.encode(value);
        // SAFETY: the bits are a new `T`.
        unsafe { self.store(writer, bits) }
    }

    /// Sets the value, without reading the old one.
    #[inline(always)]
    pub fn set(&self, writer: &mut Writer<'_, '_>, value: T) -> TxResult<()> {
        self.expect_write();
        let (target, [word]) = (writer.0.target(&self.0), self.0.words(0));
        // Overwriting in place drops the old value inside the attempt, where no user's code may run.
        if !is_inline::<T>() && drops_silently::<T>()
            && let Some(bits) = writer.attempt().writes.last_written(target, word)
            // SAFETY: that is the `T` that the field holds now.
            && let Some(edit) = unsafe { writer.edit::<T>(bits) }
        {
            edit.overwrite(value);
            return Ok(());
        }
        self.replace(writer, value)
    }

    /// Lets `f` change the value. If it panics, nothing has changed.
    #[inline(always)]
    pub fn update<R>(&self, writer: &mut Writer<'_, '_>, f: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        self.expect_write();
        let bits = writer.load_one(&self.0, 0)?;
        // SAFETY: that is the `T` that the field holds now.
        match unsafe { writer.edit_or_clone(bits, f) } {
            (Some(value), result) => self.replace(writer, value).map(|()| result),
            (None, result) => Ok(result),
        }
    }

    /// Sets the value to `f` of the old one. If `f` panics, nothing has changed.
    #[inline(always)]
    pub fn modify(&self, writer: &mut Writer<'_, '_>, f: impl FnOnce(T) -> T) -> TxResult<()>
    where
        T: Clone,
    {
        self.expect_write();
        let bits = writer.load_one(&self.0, 0)?;
        // SAFETY: that is the `T` that the field holds now.
        let mut edit = unsafe { writer.edit::<T>(bits) };
        let value = f(match &mut edit {
            // SAFETY: `put_back` follows.
            Some(edit) => unsafe { edit.take() },
            // SAFETY: as in `read`.
            None => unsafe { bits.peek::<T>() }.clone(),
        });
        let Some(edit) = edit else {
            return self.replace(writer, value);
        };
        edit.put_back(value);
        Ok(())
    }
}

impl<T> Drop for Field<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(value) = Garbage::value::<T>(self.0.peek(0)) {
            // SAFETY: the field owns its value, and is dropped only when no attempt can reach it.
            unsafe { value.release() };
        }
    }
}

/// The handle of a variable.
pub(crate) type FieldHandle<T> = Shared<Field<T>, Field<T>>;

/// A variable's body is one field, so these are safe.
impl<T> FieldHandle<T> {
    #[inline(always)]
    pub(crate) fn with_reader<'t, R>(
        &self,
        tx: &Tx<'t>,
        f: impl FnOnce(&Field<T>, &Reader<'t>) -> R,
    ) -> R {
        // SAFETY: the reader is lent together with the handle's own field.
        f(self, &unsafe { self.reader(tx) })
    }

    #[inline(always)]
    pub(crate) fn with_writer<'t, R>(
        &self,
        tx: &mut Tx<'t>,
        f: impl FnOnce(&Field<T>, &mut Writer<'_, 't>) -> R,
    ) -> R {
        // SAFETY: the writer is lent together with the handle's own field.
        f(self, &mut unsafe { self.writer(tx) })
    }
}

impl<T: Send + Sync + 'static> FieldHandle<T> {
    /// Runs a transaction of one write. The value outlives failed attempts, so it is never cloned.
    #[track_caller]
    pub(crate) fn store_now(&self, value: T) {
        let bits = Bits::encode(
            Some(&Thread::current().reclaimer.heap),
            version::now(),
            value,
        );
        // SAFETY: no attempt adopts the value, and exactly one of them commits it.
        atomically(|tx| self.with_writer(tx, |field, writer| unsafe { field.store(writer, bits) }));
    }
}
