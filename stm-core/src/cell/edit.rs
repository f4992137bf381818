//! Changing a value in place, in a box that the running attempt made and has never lent.
//!
//! Without this, each of a thousand pushes on a vector would leave a clone of it behind until the
//! attempt ends. A closure that panics must still change nothing. If one does so half-way, the
//! attempt is doomed, and runs again with clones.

#![allow(unsafe_code)]

use std::mem;

use super::Writer;
use crate::attempt::{Attempt, Pending};
use crate::event::Reason;
use crate::memory::{Birth, Bits, is_inline};

/// A change in place. Dropping it unfinished dooms the attempt.
pub(super) struct Edit<'t, T> {
    attempt: &'t Attempt,
    birth: &'t Birth,
    born: u64,
    value: *mut T,
}

impl<T> Edit<'_, T> {
    #[inline(always)]
    pub(super) fn value(&mut self) -> &mut T {
        // SAFETY: the box is this attempt's alone, nothing borrows from it, and it is not empty.
        unsafe { &mut *self.value }
    }

    #[inline(always)]
    pub(super) fn finish(self) {
        mem::forget(self);
    }

    /// Drops the value now, inside the attempt, and puts `value` in its place.
    #[inline(always)]
    pub(super) fn overwrite(mut self, value: T) {
        *self.value() = value;
        self.finish();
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

impl<T> Drop for Edit<'_, T> {
    fn drop(&mut self) {
        self.attempt.add_pending(Pending::WANTS_CLONES);
        self.attempt.interrupt(Reason::Restart);
    }
}

impl<'t> Writer<'_, 't> {
    /// Starts a change in place, if that is allowed.
    ///
    /// # Safety
    ///
    /// `bits` must be an encoded `T` that a word holds now, and no brief borrow of it may be in use.
    #[inline(always)]
    pub(super) unsafe fn edit<T>(&mut self, bits: Bits) -> Option<Edit<'t, T>> {
        if is_inline::<T>() {
            return None;
        }
        // SAFETY: the caller vouches for the box, which lasts as long as the attempt.
        let (birth, value) = unsafe { bits.unbox::<T>() };
        let (attempt, born) = (self.attempt(), birth.get());
        self.0.cx.may_edit(born).then(|| Edit {
            attempt,
            birth,
            born,
            value,
        })
    }

    /// Lets `f` change the value in place if it may. Otherwise `f` changes a clone, which is
    /// returned for the caller to store.
    ///
    /// # Safety
    ///
    /// As for [`try_edit`](Self::try_edit).
    #[inline(always)]
    pub(super) unsafe fn edit_or_clone<T: Clone + Send + 'static, R>(
        &mut self,
        bits: Bits,
        f: impl FnOnce(&mut T) -> R,
    ) -> (Option<T>, R) {
        // SAFETY: the caller's promise is the same.
        let (mut edit, mut clone) = (unsafe { self.edit::<T>(bits) }, None);
        let result = f(match &mut edit {
            Some(edit) => edit.value(),
            // SAFETY: the caller vouches for the value, and the borrow ends here.
            None => clone.insert(unsafe { bits.peek::<T>() }.clone()),
        });
        mem::forget(edit);
        (clone, result)
    }

    /// Lets `f` change a value in place, or gives `f` back if that is not allowed.
    ///
    /// # Safety
    ///
    /// `bits` must be an encoded `T` that a word holds now, and no brief borrow of it may be in use.
    #[inline(always)]
    pub unsafe fn try_edit<T, R, F: FnOnce(&mut T) -> R>(
        &mut self,
        bits: Bits,
        f: F,
    ) -> Result<R, F> {
        // SAFETY: the caller's promise is the same.
        let Some(mut edit) = (unsafe { self.edit::<T>(bits) }) else {
            return Err(f);
        };
        let result = f(edit.value());
        edit.finish();
        Ok(result)
    }

    /// As [`try_edit`](Self::try_edit), but `f` takes the value, and may give one back. Returns
    /// whether it did.
    ///
    /// # Safety
    ///
    /// As for `try_edit`. If no value comes back, the box is empty: the caller must unlink and retire
    /// it, and not read it.
    #[inline(always)]
    pub unsafe fn try_take<T, R, F: FnOnce(T) -> (Option<T>, R)>(
        &mut self,
        bits: Bits,
        f: F,
    ) -> Result<(bool, R), F> {
        // SAFETY: the caller's promise is the same.
        let Some(mut edit) = (unsafe { self.edit::<T>(bits) }) else {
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
