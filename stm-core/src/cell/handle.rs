//! The counted handle behind every variable and collection.
//!
//! Logs point into a handle's allocation without counting, so `Arc` will not do: when the last
//! handle goes, the allocation has to outlive the attempts that are using it.

#![allow(unsafe_code)]

use std::any::type_name;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ops::Deref;
use std::process;
use std::ptr::NonNull;

use derive_where::derive_where;

use super::access::{Reader, Unshared};
use super::gate::Gate;
use super::writer::Writer;
use crate::engine::{self, seam};
use crate::memory::{
    Birth, Block, Class, Garbage, Header, Kind, Label, Owner, Owns, Parts, version,
};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, fence};
use crate::tx::Tx;

/// With more handles than this the process aborts, as it does for `Arc`.
const MOST_HANDLES: u32 = u32::MAX / 2;

/// In a variable, the version word and the value share 16 aligned bytes, and so a cache line.
#[repr(C)]
struct Allocation<T> {
    header: Header,
    body: ManuallyDrop<T>,
}

/// A shared handle to a `T`, which owns records.
#[derive_where(Debug, PartialEq, Eq, Hash)]
pub struct Shared<T: Owns>(Owner, PhantomData<fn(T) -> T>);

/// A handle that does not keep the body alive.
#[derive_where(Debug, PartialEq, Eq, Hash)]
pub struct WeakShared<T: Owns>(Owner, PhantomData<fn(T) -> T>);

// SAFETY: `new_as` is the only source of handles, and it takes only a `Send + Sync` body.
unsafe impl<T: Owns> Send for Shared<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Owns> Sync for Shared<T> {}
// SAFETY: as for `Shared`.
unsafe impl<T: Owns> Send for WeakShared<T> {}
// SAFETY: as for `Shared`.
unsafe impl<T: Owns> Sync for WeakShared<T> {}

#[inline]
fn count_up(count: &AtomicU32) {
    // Relaxed: the caller's own handle keeps the allocation alive, and nothing is published.
    if count.fetch_add(1, Relaxed) > MOST_HANDLES {
        process::abort();
    }
}

/// Returns whether that was the last handle.
#[inline]
fn count_down(count: &AtomicU32) -> bool {
    // Release and Acquire: they pair with each other, so every use comes before the freeing.
    let was_last = count.fetch_sub(1, Release) == 1;
    if was_last {
        fence(Acquire);
    }
    was_last
}

impl<T: Owns + Send + Sync + 'static> Shared<T> {
    /// The first handle to `body`, which reports show as being of the public type `H`.
    #[inline]
    pub fn new_as<H>(body: T) -> Self {
        let number = Label::number_of::<H>();
        let birth = Birth::UNSEEN | Birth::initial(version::now()) | number.unwrap_or(0);
        let allocation = Box::leak(Box::new(Allocation {
            header: Header {
                birth: Birth::new(birth),
                strong: AtomicU32::new(1),
                weak: AtomicU32::new(1),
            },
            body: ManuallyDrop::new(body),
        }));
        // SAFETY: the header comes first, and the new handle has a count.
        let owner = unsafe { Owner::new(NonNull::from(allocation).cast()) };
        let this = Self(owner, PhantomData);
        if number.is_none() {
            this.label().show_as::<H>();
        }
        seam::note_variable(this.label());
        this
    }
}

impl<T: Owns> Shared<T> {
    /// Reads this handle's records through `tx`.
    ///
    /// # Safety
    ///
    /// The result must be used only on records in this handle's body, or in blocks that it owns. A
    /// block must never move from one handle to another, and a [`Path`](super::Path) must not be leaked.
    #[inline(always)]
    pub unsafe fn reader<'t>(&self, tx: &Tx<'t>) -> Reader<'t> {
        tx.cx.meet(self.0);
        Reader {
            cx: tx.cx,
            owner: self.0,
        }
    }

    /// Reads and writes this handle's records through `tx`.
    ///
    /// # Safety
    ///
    /// As for [`reader`](Self::reader). The records and cells of each block that it allocates must be made
    /// through it, and those may go nowhere else.
    #[inline(always)]
    pub unsafe fn writer<'a, 't>(&self, tx: &'a mut Tx<'t>) -> Writer<'a, 't> {
        // SAFETY: the caller's promise is the same.
        Writer(unsafe { self.reader(tx) }, PhantomData)
    }

    /// Direct access to the body, for a constructor that has yet to return this handle.
    ///
    /// # Safety
    ///
    /// As for [`Unshared::new`].
    #[inline]
    pub unsafe fn unshared(&self) -> Unshared {
        // SAFETY: the caller's promise is the same.
        let mut access = unsafe { Unshared::new() };
        access.birth = self.0.birth.get();
        access
    }

    /// One of its four gates.
    #[inline(always)]
    pub fn gate(&self, end: usize) -> Gate {
        Gate::new(self.address(), end)
    }

    /// Its identity, name and type in reports.
    pub fn label(&self) -> Label<'_> {
        Label(&self.0)
    }

    /// The same for all handles to one body, and for no other while one of them lives.
    #[inline]
    pub fn address(&self) -> usize {
        self.0.address()
    }

    /// Makes a handle that does not keep the body alive.
    pub fn downgrade(&self) -> WeakShared<T> {
        count_up(&self.0.weak);
        WeakShared(self.0, PhantomData)
    }

    const KIND: &Kind = &Kind {
        class: Class::Owner,
        size: size_of::<Allocation<T>>(),
        item_size: 0,
        align: align_of::<Allocation<T>>(),
        drop: Some(Self::drop_body),
        parts: Some(Self::parts),
        has_destructor: needs_drop::<T::Values>(),
        is_small: false,
        _type_name: type_name::<Self>,
    };

    /// # Safety
    ///
    /// `allocation` must be of this type, and its body must not have been dropped.
    unsafe fn parts(allocation: NonNull<()>, parts: &mut Parts<'_>) {
        // SAFETY: the caller vouches for the body.
        let body = unsafe { &(*allocation.cast::<Allocation<T>>().as_ptr()).body };
        body.parts(parts);
    }

    /// # Safety
    ///
    /// As for `parts`, and no strong handle, attempt or snapshot may reach it.
    unsafe fn drop_body(allocation: NonNull<()>) {
        // SAFETY: this takes over the weak count that the body held.
        let weak = WeakShared::<T>(unsafe { Owner::new(allocation.cast()) }, PhantomData);
        Label(&weak.0).forget();
        // SAFETY: nothing else reaches the body, since weak handles touch only the counts.
        unsafe { ManuallyDrop::drop(&mut (*allocation.cast::<Allocation<T>>().as_ptr()).body) };
    }
}

impl<T: Owns> Deref for Shared<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: this handle is counted, so the body has not even been retired.
        unsafe { &self.0.as_ptr().cast::<Allocation<T>>().as_ref().body }
    }
}

impl<T: Owns> Clone for Shared<T> {
    #[inline]
    fn clone(&self) -> Self {
        count_up(&self.0.strong);
        Self(self.0, PhantomData)
    }
}

impl<T: Owns> Drop for Shared<T> {
    #[inline]
    fn drop(&mut self) {
        if count_down(&self.0.strong) {
            // SAFETY: no strong handle is left, so only the engine will free it.
            engine::drop_owner(unsafe { Block::new(Garbage(self.0.as_ptr().cast(), Self::KIND)) });
        }
    }
}

impl<T: Owns> WeakShared<T> {
    /// Returns a handle, if some other one is left.
    pub fn upgrade(&self) -> Option<Shared<T>> {
        let next = |count: u32| match count {
            0 => None,
            1..=MOST_HANDLES => Some(count + 1),
            _ => process::abort(),
        };
        // Relaxed: the body was complete before a weak handle existed, and zero is final.
        self.0.strong.try_update(Relaxed, Relaxed, next).ok()?;
        Some(Shared(self.0, PhantomData))
    }
}

impl<T: Owns> Clone for WeakShared<T> {
    fn clone(&self) -> Self {
        count_up(&self.0.weak);
        Self(self.0, PhantomData)
    }
}

impl<T: Owns> Drop for WeakShared<T> {
    fn drop(&mut self) {
        // Acquire: pairs with the Release in `count_down`. Nobody else can add to a count of one.
        if self.0.weak.load(Acquire) == 1 || count_down(&self.0.weak) {
            // SAFETY: the body is gone and this was the last handle. `new_as` leaked this box.
            drop(unsafe { Box::from_raw(self.0.as_ptr().cast::<Allocation<T>>().as_ptr()) });
        }
    }
}
