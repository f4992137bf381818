//! A vector that changes through `&self`.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::mem::{self, ManuallyDrop};
use std::ptr::NonNull;

/// The storage of every log: the parts of a `Vec`, each in a cell.
///
/// Reads go through `&Tx`, so logs need interior mutability, and they are too hot for a `RefCell`.
/// Entries move in and out by value.
#[derive(Debug)]
pub(crate) struct List<T> {
    start: Cell<NonNull<T>>,
    /// The entries before this are initialised.
    top: Cell<NonNull<T>>,
    end: Cell<NonNull<T>>,
}

impl<T> List<T> {
    #[inline(always)]
    fn count_to(&self, place: NonNull<T>) -> usize {
        // SAFETY: `top` and `end` are in the buffer that begins at `start`, or at its end.
        unsafe { place.offset_from_unsigned(self.start.get()) }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.count_to(self.top.get())
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.top.get() == self.start.get()
    }

    #[inline(always)]
    pub(crate) fn capacity(&self) -> usize {
        self.count_to(self.end.get())
    }

    /// The entries, for the loops of a commit. They take a third fewer instructions than with `iter`.
    ///
    /// # Safety
    ///
    /// No entry may be added or removed during the borrow.
    #[inline(always)]
    pub(crate) unsafe fn as_slice(&self) -> &[T] {
        // SAFETY: the entries before `top` are initialised, and the caller keeps them where they are.
        unsafe { std::slice::from_raw_parts(self.start.get().as_ptr(), self.len()) }
    }

    /// True if `count` more entries fit with no allocation.
    #[inline(always)]
    pub(crate) fn has_room(&self, count: usize) -> bool {
        self.top.get().addr().get() + (count - 1) * size_of::<T>() < self.end.get().addr().get()
    }

    /// Pushes all the entries, unless that needs an allocation, so that a fast path contains no call.
    #[inline(always)]
    pub(crate) fn try_push<const N: usize>(&self, entries: [T; N]) -> bool {
        // SAFETY: it has room, and the borrow is not used.
        let push = || unsafe { self.push_unchecked(entries) };
        self.has_room(N).then(push).is_some()
    }

    /// Pushes the entries, and borrows them.
    ///
    /// # Safety
    ///
    /// There must be room, and no entry may be added or removed during the borrow.
    #[inline(always)]
    pub(crate) unsafe fn push_unchecked<const N: usize>(&self, entries: [T; N]) -> &[T; N] {
        let top = self.top.get();
        // SAFETY: the `N` places from `top` on are in the buffer, and free.
        unsafe {
            top.cast().write(entries);
            self.top.set(top.add(N));
            top.cast().as_ref()
        }
    }

    #[inline(always)]
    pub(crate) fn push(&self, entry: T) {
        let mut top = self.top.get();
        if top == self.end.get() {
            top = self.grow(32);
        }
        // SAFETY: `top` is a free place in the buffer.
        unsafe { top.write(entry) };
        // SAFETY: so the place after it is in the buffer, or at its end.
        self.top.set(unsafe { top.add(1) });
    }

    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<T> {
        (!self.is_empty()).then(|| {
            // SAFETY: there is an entry before `top`.
            self.top.set(unsafe { self.top.get().sub(1) });
            // SAFETY: it is initialised, and the list has just given it up.
            unsafe { self.top.get().read() }
        })
    }

    /// Pops the last entry, if there are more than `len`.
    #[inline(always)]
    pub(crate) fn pop_beyond(&self, len: usize) -> Option<T> {
        if self.len() > len { self.pop() } else { None }
    }

    /// Forgets all but the first `len` entries. No entry has a destructor.
    #[inline(always)]
    pub(crate) fn truncate(&self, len: usize) {
        // SAFETY: the place is no further than `top`.
        let top = unsafe { self.start.get().add(len.min(self.len())) };
        self.top.set(top);
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.top.set(self.start.get());
    }

    /// Takes over `entries` and their buffer, and returns its own.
    pub(crate) fn replace(&self, entries: Vec<T>) -> Vec<T> {
        // SAFETY: these are the parts of the last `Vec` given, which are overwritten below.
        let old =
            unsafe { Vec::from_raw_parts(self.start.get().as_ptr(), self.len(), self.capacity()) };
        let mut entries = ManuallyDrop::new(entries);
        let start = NonNull::new(entries.as_mut_ptr()).expect("a Vec's pointer is not null");
        // SAFETY: its length and its capacity are within its buffer.
        let (top, end) = unsafe { (start.add(entries.len()), start.add(entries.capacity())) };
        self.start.set(start);
        self.top.set(top);
        self.end.set(end);
        old
    }

    /// Lets `change` work on the entries as a `Vec`.
    pub(crate) fn edit(&self, change: impl FnOnce(&mut Vec<T>)) {
        let mut entries = self.replace(Vec::new());
        change(&mut entries);
        self.replace(entries);
    }

    /// Makes room for `count` more entries, and returns the new `top`.
    #[cold]
    #[inline(never)]
    pub(crate) fn grow(&self, count: usize) -> NonNull<T> {
        self.edit(|entries| entries.reserve(count));
        self.top.get()
    }

    /// Gives back the memory that is not in use, if it has room for more than `keep`. Returns whether it had.
    pub(crate) fn shrink(&self, keep: usize) -> bool {
        let shrink = || self.edit(Vec::shrink_to_fit);
        (self.capacity() > keep).then(shrink).is_some()
    }
}

impl<T: Copy> List<T> {
    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<T> {
        // SAFETY: the entry is before `top`.
        (index < self.len()).then(|| unsafe { self.start.get().add(index).read() })
    }

    /// Copies of the entries, oldest first.
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = T> {
        (0..).map_while(|index| self.get(index))
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        const { assert!(size_of::<T>() != 0 && !mem::needs_drop::<T>()) };
        let empty = || Cell::new(NonNull::dangling());
        Self {
            start: empty(),
            top: empty(),
            end: empty(),
        }
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        self.replace(Vec::new());
    }
}
