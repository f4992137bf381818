//! How a value of any type lives in one word, and is borrowed from it.

#![allow(unsafe_code)]

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::mem::{MaybeUninit, needs_drop};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use derive_where::derive_where;

use super::{Birth, Bits, Class, Garbage, Heap, Kind, Node, Record};

#[inline(always)]
fn is<T: ?Sized, U: 'static>() -> bool {
    typeid::of::<T>() == TypeId::of::<U>()
}

/// True if `$test` holds when `$name` stands for one of the primitives.
macro_rules! any_primitive {
    ($name:ident => $test:expr) => {
        any_primitive!($name => $test; u8 u16 u32 u64 usize i8 i16 i32 i64 isize f32 f64 bool char ())
    };
    ($name:ident => $test:expr; $($ty:tt)*) => {
        false $(|| { type $name = $ty; $test })*
    };
}

/// True if a `T` lives in the word itself. The comparisons fold at compile time.
///
/// These types have no padding, pointer, destructor or interior mutability, so a copy of their
/// bytes is a copy of the value.
#[inline(always)]
pub fn is_primitive<T: ?Sized>() -> bool {
    any_primitive!(P => is::<T, P>())
}

/// True if dropping a `T` runs none of the user's code, so it need not wait for the attempt to end.
#[inline(always)]
pub(crate) fn drops_silently<T>() -> bool {
    !needs_drop::<T>() || is::<T, String>() || any_primitive!(P => is::<T, Vec<P>>())
}

/// How to free a boxed `T`.
pub(crate) const fn value_kind<T>() -> &'static Kind {
    &const { Node::<T>::kind(Class::Value) }
}

impl Garbage {
    /// What frees an encoded `T`, or `None` for a primitive and for zero.
    #[inline(always)]
    pub fn value<T>(bits: Bits) -> Option<Self> {
        let block = NonNull::new(bits.ptr()).filter(|_| !is_primitive::<T>())?;
        Some(Self(block, value_kind::<T>()))
    }

    /// The same, for the `T` in a word of `record`. It loads nothing for a primitive, since the compiler
    /// cannot leave out an atomic load that nothing uses.
    #[inline(always)]
    pub fn value_in<T, const N: usize>(record: &Record<N>, index: usize) -> Option<Self> {
        (!is_primitive::<T>()).then(|| Self::value::<T>(record.peek(index)))?
    }
}

/// An encoded `T` that stays allocated for `'t`: a primitive as it is, or a pointer to a box. It can
/// be copied from one word to another, so it does not say which word owns it.
#[derive_where(Clone, Copy, Debug)]
pub struct Held<'t, T>(Bits, PhantomData<&'t T>);

impl<'t, T> Held<'t, T> {
    /// Moves `value` into a word. A box lasts until somebody frees it.
    #[inline(always)]
    pub(crate) fn allocate(heap: Option<&Heap>, birth: u64, value: T) -> Self {
        if !is_primitive::<T>() {
            let boxed = Node::allocate(heap, birth, value, 0, drop);
            return Self(boxed.bits(), PhantomData);
        }
        let mut int = 0usize;
        // SAFETY: a primitive is no larger and no more aligned than `usize`, and has no padding.
        unsafe { (&raw mut int).cast::<T>().write(value) };
        Self(Bits::from_int(int), PhantomData)
    }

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

    /// What a word holds.
    #[inline(always)]
    pub fn bits(self) -> Bits {
        self.0
    }

    /// The box, or `None` for a primitive.
    #[inline(always)]
    pub(crate) fn boxed(self) -> Option<Node<'t, T>> {
        // SAFETY: the bits of any other type are a box of it, which is not null and lasts for `'t`.
        (!is_primitive::<T>()).then(|| unsafe { Node::from_bits(self.0).unwrap_unchecked() })
    }

    /// Borrows the value for the rest of the attempt. Later writes then leave this box as it is.
    #[inline(always)]
    pub fn lend(self) -> Ref<'t, T> {
        let Some(boxed) = self.boxed() else {
            return Ref::copy_of(&self);
        };
        if boxed.birth().get() >= Birth::UNSEEN {
            // The commit gives it its real birth.
            boxed.birth().set(0);
        }
        Ref::pointing_to(boxed.header_ptr(), None)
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
        match self.boxed() {
            Some(boxed) => boxed.header(),
            // SAFETY: `allocate` put a `T` at the start of the bits.
            None => unsafe { &*ptr::from_ref(&self.0).cast() },
        }
    }
}

/// A value borrowed from a variable or a collection, without a clone.
///
/// It keeps its value through later writes, undone branches and the drop of its variable. It cannot
/// leave the transaction's closure.
///
/// ```
/// use stm_core::{TVar, atomically};
///
/// let names = TVar::new(vec!["ash", "elm"]);
/// let count = atomically(|tx| {
///     let before = names.read_ref(tx)?;
///     names.write(tx, Vec::new())?;
///     Ok(before.len())
/// });
/// assert_eq!(count, 2);
/// ```
pub struct Ref<'t, T: ?Sized> {
    /// A copy of the value if `T` is a primitive, and otherwise a pointer to it.
    place: MaybeUninit<*const T>,
    /// A primitive that [`Ref::map`] moved to the heap, because `place` may point into it.
    anchor: Option<Anchor>,
    borrow: PhantomData<&'t T>,
}

/// Borrows something that never changes, such as a key in a node's header.
#[inline(always)]
pub fn lend<T: ?Sized>(value: &T) -> Ref<'_, T> {
    match is_primitive::<T>() {
        true => Ref::copy_of(value),
        false => Ref::pointing_to(value, None),
    }
}

/// Owns a boxed word. Unlike a `Box`, it can move while pointers into the word are in use.
struct Anchor(NonNull<usize>);

impl Drop for Anchor {
    fn drop(&mut self) {
        // SAFETY: `Ref::map` leaked this box.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

// SAFETY: a `Ref` gives out `&T` and nothing else, so it is as safe to send as `&T` is.
unsafe impl<T: Sync + ?Sized> Send for Ref<'_, T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync + ?Sized> Sync for Ref<'_, T> {}

impl<'t, T: ?Sized> Ref<'t, T> {
    /// Borrows a value that is not a primitive.
    #[inline(always)]
    fn pointing_to(value: *const T, anchor: Option<Anchor>) -> Self {
        Self {
            place: MaybeUninit::new(value),
            anchor,
            borrow: PhantomData,
        }
    }

    /// Holds a copy of a primitive.
    #[inline(always)]
    fn copy_of(value: &T) -> Self {
        assert!(is_primitive::<T>());
        let mut place = MaybeUninit::<*const T>::zeroed();
        let (from, to) = (ptr::from_ref(value).cast::<u8>(), place.as_mut_ptr().cast());
        // SAFETY: a primitive is plain bytes, and fits in a pointer's place.
        unsafe { from.copy_to_nonoverlapping(to, size_of_val(value)) };
        Self {
            place,
            anchor: None,
            borrow: PhantomData,
        }
    }

    /// Narrows a borrow to a part of the value, such as a field.
    ///
    /// ```
    /// use stm_core::{Ref, TVar, Tx, TxResult, atomically};
    ///
    /// fn name<'t>(tx: &Tx<'t>, user: &TVar<(u32, String)>) -> TxResult<Ref<'t, str>> {
    ///     Ok(Ref::map(user.read_ref(tx)?, |(_, name)| name.as_str()))
    /// }
    ///
    /// let user = TVar::new((7, String::from("ash")));
    /// assert_eq!(atomically(|tx| Ok(name(tx, &user)?.len())), 3);
    /// ```
    #[inline]
    pub fn map<U: ?Sized>(mut this: Self, f: impl FnOnce(&T) -> &U) -> Ref<'t, U> {
        if is_primitive::<U>() {
            return Ref::copy_of(f(&this));
        }
        if !is_primitive::<T>() {
            return Ref::pointing_to(f(&this), this.anchor.take());
        }
        // SAFETY: `copy_of` filled the whole word.
        let word = unsafe { this.place.as_ptr().cast::<usize>().read() };
        let anchor = Anchor(NonNull::from(Box::leak(Box::new(word))));
        // SAFETY: the anchor starts with a `T`.
        let part = ptr::from_ref(f(unsafe { Self::primitive_at(anchor.0.as_ptr().cast()) }));
        Ref::pointing_to(part, Some(anchor))
    }

    /// # Safety
    ///
    /// `T` must be a primitive, and one must stay at `place` for `'a`.
    #[inline(always)]
    unsafe fn primitive_at<'a>(place: *const ()) -> &'a T {
        // SAFETY: a primitive is sized, so a reference to it is a thin pointer.
        unsafe { std::mem::transmute_copy(&place) }
    }
}

impl<T: ?Sized> Deref for Ref<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        if is_primitive::<T>() {
            // SAFETY: `copy_of` put a `T` at the start of the place.
            return unsafe { Self::primitive_at(self.place.as_ptr().cast()) };
        }
        // SAFETY: it points into the anchor, or into a lent value, which lasts unchanged for `'t`.
        unsafe { &*self.place.assume_init() }
    }
}

impl<T: fmt::Debug + ?Sized> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display + ?Sized> fmt::Display for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
