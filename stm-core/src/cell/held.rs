//! A key or a value that a collection holds in one word.

#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use super::AccessMut;
use crate::memory::{Bits, Garbage, Ref, is_inline};

/// True if a word holds a `T` itself, and not a pointer to it.
#[inline(always)]
pub fn is_primitive<T: ?Sized>() -> bool {
    is_inline::<T>()
}

/// An encoded `T` that stays allocated for `'t`. It can be copied from one word to another, so it does
/// not say which word owns it.
pub struct Held<'t, T>(Bits, PhantomData<&'t T>);

impl<'t, T> Held<'t, T> {
    /// Gives `bits` their type.
    ///
    /// # Safety
    ///
    /// They must be an encoded `T` that stays allocated for `'t`. A write may change a value in
    /// place, so unless it is [lent](Self::lend), it must not be used after a write to its own word.
    #[inline(always)]
    pub unsafe fn new(bits: Bits) -> Self {
        Self(bits, PhantomData)
    }

    /// Encodes a value, which is freed unless the attempt commits.
    #[inline(always)]
    pub fn encode(access: &impl AccessMut<'t>, value: T) -> Self
    where
        T: Send + 'static,
    {
        Self(access.encode(value), PhantomData)
    }

    /// What a word holds.
    #[inline(always)]
    pub fn bits(self) -> Bits {
        self.0
    }

    /// Borrows the value for the rest of the attempt. Later writes then leave this box as it is.
    #[inline(always)]
    pub fn lend(self) -> Ref<'t, T> {
        // SAFETY: the caller of `new` vouches for the bits.
        unsafe { self.0.decode() }
    }

    /// What frees the value, or `None` for a primitive.
    #[inline(always)]
    pub fn garbage(self) -> Option<Garbage> {
        Garbage::value::<T>(self.0)
    }
}

impl<T> Deref for Held<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the caller of `new` vouches for the bits, and for what happens at a write.
        unsafe { self.0.peek() }
    }
}

impl<T> Copy for Held<'_, T> {}

impl<T> Clone for Held<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: fmt::Debug> fmt::Debug for Held<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
