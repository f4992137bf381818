//! Blocks: the allocations that data words point to, and how one is made, freed and reused.
//!
//! Every block has one layout: its [`Birth`], its length if it has items, a header, and the items. A
//! boxed value is a block whose header is the value.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::any::type_name;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};
use std::slice;

use derive_where::derive_where;

use super::record::prefetch;
use super::{Birth, Bits, List};
use crate::sync::panics;

const WORD: usize = size_of::<usize>();
/// A block of up to this many bytes counts as [small](Kind::is_small).
const SMALL: usize = 512;

/// Takes the blocks that something owns, one by one.
pub type Parts<'a> = dyn FnMut(Garbage) + 'a;

/// A cell, a node's header or a handle's body, whose words may own blocks.
///
/// Dropping one frees none of those blocks. The engine asks for them instead, so that it can free a
/// structure of any depth without recursion, and hold back each part that a reader may still see.
///
/// # Safety
///
/// [`parts`](Self::parts) must give only blocks that `self` owns, each once, and must not read a block
/// after giving it.
pub unsafe trait Owns {
    /// The user's types that are stored in it or in its parts, as a tuple.
    type Values;

    /// Gives `parts` each block that this owns. Nobody writes to it any more.
    fn parts(&self, parts: &mut Parts<'_>);
}

// SAFETY: it gives nothing.
unsafe impl Owns for () {
    type Values = ();
    fn parts(&self, _: &mut Parts<'_>) {}
}

// SAFETY: it gives nothing.
unsafe impl Owns for usize {
    type Values = ();
    fn parts(&self, _: &mut Parts<'_>) {}
}

// SAFETY: each item gives its own.
unsafe impl<C: Owns> Owns for Box<[C]> {
    type Values = C::Values;
    fn parts(&self, parts: &mut Parts<'_>) {
        self.iter().for_each(|cell| cell.parts(parts));
    }
}

/// Points to a block of a header and any number of items, which stays allocated for `'t`.
#[derive_where(Clone, Copy, Debug)]
pub struct Node<'t, H, C = ()>(NonNull<()>, PhantomData<&'t (H, C)>);

impl<'t, H, C> Node<'t, H, C> {
    const HAS_ITEMS: bool = size_of::<C>() != 0;
    const HEADER: usize =
        (WORD + Self::HAS_ITEMS as usize * WORD).next_multiple_of(align_of::<H>());
    const ITEMS: usize = (Self::HEADER + size_of::<H>()).next_multiple_of(align_of::<(usize, C)>());

    /// Describes the block alone.
    pub(super) const fn kind(class: Class) -> Kind {
        assert!(size_of::<C>().is_multiple_of(WORD));
        let has_destructor = needs_drop::<(H, C)>();
        Kind {
            class,
            size: Self::ITEMS,
            item_size: size_of::<C>(),
            align: align_of::<(usize, H, C)>(),
            drop: match has_destructor {
                true => Some(Self::drop),
                false => None,
            },
            parts: None,
            has_destructor,
            is_small: !has_destructor
                && !Self::HAS_ITEMS
                && Self::ITEMS <= SMALL
                && align_of::<H>() <= WORD,
            _type_name: type_name::<Self>,
        }
    }

    /// Allocates a node of `item(0)` to `item(len - 1)`. If `item` panics, the block leaks.
    #[inline(always)]
    pub(crate) fn allocate(
        heap: Option<&Heap>,
        birth: u64,
        header: H,
        len: usize,
        mut item: impl FnMut(usize) -> C,
    ) -> Self {
        let size = Self::ITEMS.saturating_add(len.saturating_mul(size_of::<C>()));
        let layout = Layout::from_size_align(size, align_of::<(usize, H, C)>());
        let block = Heap::allocate(heap, layout.expect("capacity overflow"));
        // SAFETY: the allocation has room for each part, at an offset that is aligned for it.
        unsafe {
            block.cast().write(Birth::new(birth));
            block.byte_add(Self::HEADER).cast().write(header);
            if Self::HAS_ITEMS {
                block.byte_add(WORD).cast().write(len);
                let items = block.byte_add(Self::ITEMS).cast::<C>();
                (0..len).for_each(|index| items.add(index).write(item(index)));
            }
        }
        Self(block, PhantomData)
    }

    /// The node that `bits` point to, or `None` if they are zero.
    ///
    /// # Safety
    ///
    /// Other bits must come from [`bits`](Self::bits) of this type, and stay allocated for `'t`.
    #[inline(always)]
    pub unsafe fn from_bits(bits: Bits) -> Option<Self> {
        NonNull::new(bits.ptr()).map(|block| Self(block, PhantomData))
    }

    /// The pointer, for a word to hold. Its three lowest bits are zero.
    #[inline(always)]
    pub fn bits(self) -> Bits {
        Bits::from_ptr(self.0.as_ptr())
    }

    #[inline(always)]
    pub(crate) fn birth(self) -> &'t Birth {
        // SAFETY: a block begins with its birth, and this one is allocated for `'t`.
        unsafe { self.0.cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn header_ptr(self) -> *mut H {
        // SAFETY: the offset is inside the block.
        unsafe { self.0.byte_add(Self::HEADER) }.cast().as_ptr()
    }

    #[inline(always)]
    fn items_ptr(self) -> *mut [C] {
        // SAFETY: `allocate` wrote the length there.
        let len = Self::HAS_ITEMS.then(|| unsafe { self.0.byte_add(WORD).cast().read() });
        // SAFETY: the offset is inside the block.
        let first = unsafe { self.0.byte_add(Self::ITEMS) };
        ptr::slice_from_raw_parts_mut(first.cast().as_ptr(), len.unwrap_or(0))
    }

    /// Borrows the header.
    #[inline(always)]
    pub fn header(self) -> &'t H {
        // SAFETY: the block is allocated for `'t`. It changes only through atomics, unless it is a box that
        // is edited in place, and `Held::new` rules out a borrow across that.
        unsafe { &*self.header_ptr() }
    }

    /// Borrows the items.
    #[inline(always)]
    pub fn items(self) -> &'t [C] {
        // SAFETY: as for the header.
        unsafe { &*self.items_ptr() }
    }

    /// Borrows the first `len` items, without a visit to the cache line that holds the length.
    ///
    /// # Safety
    ///
    /// The node must have that many.
    #[inline(always)]
    pub unsafe fn first_items(self, len: usize) -> &'t [C] {
        // SAFETY: the items are there, and the block is allocated for `'t`.
        unsafe { slice::from_raw_parts(self.0.byte_add(Self::ITEMS).cast().as_ptr(), len) }
    }

    /// What frees the node alone, once the blocks that it pointed to have other owners.
    #[inline(always)]
    pub fn garbage(self) -> Garbage {
        Garbage(self.0, &const { Self::kind(Class::Node) })
    }

    /// What frees the node with all that it owns by then.
    #[inline(always)]
    pub fn garbage_with_parts(self) -> Garbage
    where
        H: Owns,
        C: Owns,
    {
        let kind = &const {
            Kind {
                parts: Some(Self::parts),
                has_destructor: needs_drop::<(H, C, H::Values, C::Values)>(),
                is_small: false,
                ..Self::kind(Class::Node)
            }
        };
        Garbage(self.0, kind)
    }

    /// # Safety
    ///
    /// `block` must be a node of this type.
    unsafe fn parts(block: NonNull<()>, parts: &mut Parts<'_>)
    where
        H: Owns,
        C: Owns,
    {
        let node = Self(block, PhantomData);
        node.header().parts(parts);
        node.items().iter().for_each(|item| item.parts(parts));
    }

    /// # Safety
    ///
    /// `block` must be a node of this type, which nothing will use again.
    unsafe fn drop(block: NonNull<()>) {
        let node = Self(block, PhantomData);
        // SAFETY: this is the last use of the items.
        unsafe { node.items_ptr().drop_in_place() };
        // SAFETY: and of the header.
        unsafe { node.header_ptr().drop_in_place() };
    }
}

/// What a piece of garbage was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Value,
    Node,
    /// A variable or a collection. Its `drop` frees it too, since weak handles may remain.
    Owner,
}

/// How to free the garbage of one type.
#[derive(Debug)]
pub(crate) struct Kind {
    pub(crate) class: Class,
    /// The bytes without the items, and those of each item.
    pub(crate) size: usize,
    pub(crate) item_size: usize,
    pub(crate) align: usize,
    pub(crate) drop: Option<unsafe fn(NonNull<()>)>,
    pub(crate) parts: Option<unsafe fn(NonNull<()>, &mut Parts<'_>)>,
    /// True if freeing it with its parts drops a value of the user's that has a destructor.
    pub(crate) has_destructor: bool,
    /// True if it is a few hundred bytes at most, and freeing it does nothing else.
    pub(crate) is_small: bool,
    /// Keeps the compiler from merging the kinds of two types that are freed by the same code.
    pub(crate) _type_name: fn() -> &'static str,
}

/// A pointer, and the way to free what it points to. Making, copying or dropping one frees nothing.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Garbage(pub(crate) NonNull<()>, pub(crate) &'static Kind);

/// Garbage that the engine has taken charge of, and that is therefore still allocated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block(Garbage);

/// A block that has no link to it any more, and the address of its owner.
pub(crate) type Unlinked = (Block, usize);

// SAFETY: only what is `Send` is ever put in a block or behind a handle.
unsafe impl Send for Block {}

impl Block {
    /// # Safety
    ///
    /// `garbage` must be allocated and of its kind. The result is for the engine to free, so the caller must see to it
    /// that the block is freed only once, and only when no link to it is left.
    #[inline(always)]
    pub(crate) unsafe fn new(garbage: Garbage) -> Self {
        Self(garbage)
    }

    #[inline(always)]
    pub(crate) fn kind(self) -> &'static Kind {
        self.0.1
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.0.addr().get()
    }

    #[inline(always)]
    pub(crate) fn birth(&self) -> &Birth {
        // SAFETY: blocks and owners begin with their birth, and this one is allocated.
        unsafe { self.0.0.cast().as_ref() }
    }

    /// Hints that this thread will write to the block, when it frees and reuses it. Another core has
    /// most likely read or made it, and a store would then stall the next locked instruction.
    #[inline(always)]
    pub(crate) fn expect_reuse(self) {
        prefetch(self.0.0.as_ptr(), true);
    }

    /// # Safety
    ///
    /// As for [`destroy`](Self::destroy), and the block must be [small](Kind::is_small).
    #[inline(always)]
    pub(crate) unsafe fn free_small(self, heap: &Heap) {
        // SAFETY: `Node::allocate` made a small block with this alignment.
        unsafe { Heap::free(Some(heap), self.0.0, self.kind().size, WORD) };
    }

    /// Gives `part` each block that this one owns, and then drops and frees this one. A destructor's
    /// panic is reported by the panic hook, and goes no further.
    ///
    /// # Safety
    ///
    /// Nothing else may own the block, or use it from now on.
    #[inline(always)]
    pub(crate) unsafe fn destroy(self, heap: Option<&Heap>, mut part: impl FnMut(Self)) {
        let Garbage(block, kind) = self.0;
        let mut size = kind.size;
        // SAFETY: the kind is the block's, which is the caller's to use up. A block with items has their
        // number after its birth.
        unsafe {
            if kind.item_size != 0 {
                size += kind.item_size * block.byte_add(WORD).cast::<usize>().read();
            }
            if let Some(parts) = kind.parts {
                parts(block, &mut move |garbage| part(Self(garbage)));
            }
            if let Some(drop) = kind.drop.filter(|_| self.birth().get() != Birth::EMPTY) {
                panics::swallow(|| drop(block));
            }
        }
        if kind.class != Class::Owner {
            // SAFETY: `Node::allocate` made the block with this layout.
            unsafe { Heap::free(heap, block, size, kind.align) };
        }
    }
}

impl List<Block> {
    /// Gives `time` as their birth to the blocks from the `first` on that are still private, or were lent.
    #[inline(always)]
    pub(crate) fn set_births(&self, first: usize, time: u64) {
        // SAFETY: the loop does not change the list.
        for block in &unsafe { self.as_slice() }[first..] {
            if !(1..=Birth::EMPTY).contains(&block.birth().get()) {
                block.birth().set(time);
            }
        }
    }
}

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

/// One thread's free blocks, by their size in words.
///
/// One thread allocates a value and another replaces it. With glibc, that free takes the lock of the
/// first thread's arena. So each thread keeps a few freed blocks of each size, for its next writes.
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
    fn allocate(heap: Option<&Self>, layout: Layout) -> NonNull<()> {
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
    unsafe fn free(heap: Option<&Self>, block: NonNull<()>, size: usize, align: usize) {
        // SAFETY: it was a valid layout then.
        let layout = unsafe { Layout::from_size_align_unchecked(size, align) };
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
                let block = Self::allocate(Some(self), layout);
                // SAFETY: the block has just been allocated with this layout.
                unsafe { Self::free(None, block, layout.size(), WORD) };
            }
        }
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        self.shrink();
    }
}
