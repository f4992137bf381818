//! Where one thread allocates and frees blocks.
//!
//! One thread allocates a value and another replaces it. With glibc, that free takes the lock of the
//! first thread's arena. So each thread keeps a few freed blocks of each size, for its next writes.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

const WORD: usize = size_of::<usize>();
/// Blocks of fewer words than this are reused. The sanitizers must see every free, so they get none.
const SIZES: usize = if cfg!(any(stm_no_reuse, loom)) { 0 } else { 64 };
/// A free list holds about this many bytes, which is what one scan releases of small blocks.
const BYTES_PER_LIST: usize = 16 << 10;

/// The first word of a free block points to the next.
type Next = Option<NonNull<()>>;

#[derive(Debug, Default)]
struct FreeList {
    first: Cell<Next>,
    bytes: Cell<usize>,
}

/// The free blocks, by their size in words.
#[derive(Debug)]
pub(crate) struct Heap([FreeList; SIZES]);

impl Heap {
    pub(crate) fn new() -> Self {
        Self(std::array::from_fn(|_| FreeList::default()))
    }

    #[inline(always)]
    fn list_for(heap: Option<&Self>, layout: Layout) -> Option<&FreeList> {
        let list = heap?.0.get(layout.size() / WORD);
        list.filter(|_| layout.align() == WORD)
    }

    /// Allocates a block: from `heap`'s free list if it can, and otherwise from the global allocator.
    #[inline(always)]
    pub(super) fn allocate(heap: Option<&Self>, layout: Layout) -> NonNull<()> {
        assert!(layout.size() != 0 && layout.size().is_multiple_of(WORD));
        if let Some(list) = Self::list_for(heap, layout)
            && let Some(block) = list.first.get()
        {
            // SAFETY: `free` wrote a pointer there.
            list.first.set(unsafe { block.cast::<Next>().read() });
            list.bytes.set(list.bytes.get() - layout.size());
            return block;
        }
        // SAFETY: the layout is not empty.
        let block = NonNull::new(unsafe { alloc::alloc(layout) }.cast());
        block.unwrap_or_else(|| alloc::handle_alloc_error(layout))
    }

    /// # Safety
    ///
    /// `block` must come from [`allocate`](Self::allocate) with this layout, and not be used again.
    #[inline(always)]
    pub(super) unsafe fn free(heap: Option<&Self>, block: NonNull<()>, layout: Layout) {
        match Self::list_for(heap, layout) {
            Some(list) if list.bytes.get() < BYTES_PER_LIST => {
                // SAFETY: the block is ours, and is at least one aligned word.
                unsafe { block.cast::<Next>().write(list.first.replace(Some(block))) };
                list.bytes.set(list.bytes.get() + layout.size());
            }
            // SAFETY: every block came from the global allocator, with this layout.
            _ => unsafe { alloc::dealloc(block.as_ptr().cast(), layout) },
        }
    }

    /// Gives every free block back to the global allocator.
    pub(crate) fn shrink(&self) {
        for (words, list) in self.0.iter().enumerate() {
            while list.first.get().is_some() {
                let layout = Layout::array::<usize>(words).expect("the size is small");
                // SAFETY: the block has just been allocated with this layout.
                unsafe { Self::free(None, Self::allocate(Some(self), layout), layout) };
            }
        }
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        self.shrink();
    }
}
