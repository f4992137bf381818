//! The memory of one hopscotch table: its buckets and its overflow list.
//!
//! Only [`Owning`] knows the types of the keys and values. The rest moves them about as bits.

#![allow(unsafe_code)]

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Garbage, Node, Owns, Parts, Record, is_primitive};

use super::meta::{FULL_SEGMENT, Meta};
use crate::support::Invariant;

/// One consistent reading of a bucket. The key and value mean nothing if it is free.
#[derive(Clone, Copy, Debug)]
pub(super) struct Contents {
    pub(super) meta: Meta,
    pub(super) key: Bits,
    pub(super) value: Bits,
}

impl Contents {
    #[inline(always)]
    fn words(self) -> [Bits; 3] {
        [Bits::from_int(self.meta.0), self.key, self.value]
    }
}

/// One record of a [`Meta`], a key and a value. It is half a cache line.
#[repr(C, align(32))]
pub(super) struct Bucket(pub(super) Record<3>);

impl Bucket {
    const META: usize = 0;
    const KEY: usize = 1;
    pub(super) const VALUE: usize = 2;

    #[inline(always)]
    pub(super) fn load<'t>(&self, access: &impl Access<'t>) -> TxResult<Contents> {
        let [meta, key, value] = access.load(&self.0, Self::META)?;
        let meta = Meta(meta.int());
        Ok(Contents { meta, key, value })
    }

    #[inline(always)]
    pub(super) fn meta<'t>(&self, access: &impl Access<'t>) -> TxResult<Meta> {
        Ok(Meta(access.load_one(&self.0, Self::META)?.int()))
    }

    /// Whether it is free in memory just now. That is only a hint to a transaction.
    #[inline(always)]
    pub(super) fn looks_free(&self) -> bool {
        Meta(self.0.peek(Self::META).int()).is_free()
    }

    #[inline(always)]
    pub(super) fn set_meta<'t>(&self, access: &mut impl AccessMut<'t>, meta: Meta) -> TxResult<()> {
        access.store_one(&self.0, Self::META, Bits::from_int(meta.0))
    }

    #[inline(always)]
    pub(super) fn store<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        contents: Contents,
    ) -> TxResult<()> {
        access.store(&self.0, Self::META, contents.words())
    }
}

/// An entry that found no room in its neighbourhood. A segment owns a list of them.
pub(super) struct Overflow {
    pub(super) bucket: Bucket,
    pub(super) next: OverflowLink,
}

/// A pointer to an [`Overflow`], or zero.
pub(super) struct OverflowLink(Record<1>);

impl OverflowLink {
    pub(super) fn follow<'t>(
        &self,
        access: &impl Access<'t>,
    ) -> TxResult<Option<Node<'t, Overflow>>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: only `push` and `unlink` store here, and a node outlives the attempts that see it.
        Ok(unsafe { Node::from_bits(bits) })
    }

    /// Puts a new node behind this link.
    pub(super) fn push<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        entry: Contents,
    ) -> TxResult<()> {
        let node = access.alloc(Overflow {
            bucket: Bucket(access.record(entry.words())),
            next: Self(access.record(access.load(&self.0, 0)?)),
        });
        access.store_one(&self.0, 0, node.bits())
    }

    /// Takes out the node behind this link, if any. Its key and value are the caller's to retire.
    pub(super) fn unlink<'t>(&self, access: &mut impl AccessMut<'t>) -> TxResult<()> {
        if let Some(node) = self.follow(access)? {
            access.store_one(&self.0, 0, access.load_one(&node.header().next.0, 0)?)?;
            // SAFETY: this link was the only pointer to the node.
            unsafe { access.retire(node.garbage()) };
        }
        Ok(())
    }
}

struct Header {
    /// How many bits of a tag's slot all entries here share.
    depth: u32,
    overflow: OverflowLink,
}

/// One hopscotch table, whose neighbourhoods wrap around its end.
#[derive(Clone, Copy)]
pub(super) struct Segment<'t> {
    block: Node<'t, Header, Bucket>,
    /// One less than the number of buckets.
    mask: usize,
}

impl<'t> Segment<'t> {
    /// Makes an empty segment. The number of buckets must be a power of two.
    pub(super) fn new(access: &impl AccessMut<'t>, buckets: usize, depth: u32) -> Self {
        assert!(buckets.is_power_of_two());
        let overflow = OverflowLink(access.record([Bits::ZERO]));
        let bucket = |_| Bucket(access.record([Bits::ZERO; 3]));
        Self {
            block: access.alloc_array(Header { depth, overflow }, buckets, bucket),
            mask: buckets - 1,
        }
    }

    /// `is_full_sized` saves a visit to the header, whose cache line a look-up does not need.
    ///
    /// # Safety
    ///
    /// The bits must be zero, or come from a segment that stays allocated for `'t`. It must have
    /// [`FULL_SEGMENT`] buckets if `is_full_sized` says so.
    #[inline(always)]
    pub(super) unsafe fn from_bits(bits: Bits, is_full_sized: bool) -> Option<Self> {
        // SAFETY: the caller's promise is the same.
        let block = unsafe { Node::from_bits(bits) }?;
        let len = if is_full_sized {
            FULL_SEGMENT
        } else {
            block.items().len()
        };
        let mask = len - 1;
        Some(Self { block, mask })
    }

    pub(super) fn bits(self) -> Bits {
        self.block.bits()
    }

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.mask + 1
    }

    pub(super) fn depth(self) -> u32 {
        self.block.header().depth
    }

    /// How many buckets the table would have if every segment were as deep as this one.
    pub(super) fn table_len(self) -> usize {
        self.len() << self.depth()
    }

    pub(super) fn overflow(self) -> &'t OverflowLink {
        &self.block.header().overflow
    }

    /// The bucket at `index`, wrapping around.
    #[inline(always)]
    pub(super) fn bucket(self, index: usize) -> &'t Bucket {
        // SAFETY: the mask is one less than the block's length.
        unsafe {
            self.block
                .first_items(self.len())
                .get_unchecked(index & self.mask)
        }
    }

    /// What frees the segment alone. Its overflow list must be empty.
    pub(super) fn garbage(self) -> Garbage {
        self.block.garbage()
    }

    /// What frees the segment with everything in it, if its keys are `K`s and its values `V`s.
    pub(super) fn garbage_with_parts<K, V>(self) -> Garbage {
        // SAFETY: `Owning` is each part under another name.
        let block =
            unsafe { Node::<Owning<Header, K, V>, Owning<Bucket, K, V>>::from_bits(self.bits()) };
        block.expect("a segment is not null").garbage_with_parts()
    }
}

/// The header or a bucket of a segment that is being freed with its keys and values.
#[repr(transparent)]
struct Owning<T, K, V>(T, Invariant<(K, V)>);

impl Bucket {
    fn entry_parts<K, V>(&self, parts: &mut Parts<'_>) {
        if !(is_primitive::<K>() && is_primitive::<V>() || self.looks_free()) {
            Garbage::value_in::<K, _>(&self.0, Self::KEY).map(&mut *parts);
            Garbage::value_in::<V, _>(&self.0, Self::VALUE).map(parts);
        }
    }
}

// SAFETY: a bucket that is not free owns a `K` and a `V`.
unsafe impl<K, V> Owns for Owning<Bucket, K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        self.0.entry_parts::<K, V>(parts);
    }
}

// SAFETY: the header owns the overflow list, and gives each node after its last use.
unsafe impl<K, V> Owns for Owning<Header, K, V> {
    type Values = ();

    fn parts(&self, parts: &mut Parts<'_>) {
        let mut next = self.0.overflow.0.peek(0);
        // SAFETY: a link of the list is zero or such a node.
        while let Some(node) = unsafe { Node::<Overflow>::from_bits(next) } {
            node.header().bucket.entry_parts::<K, V>(parts);
            next = node.header().next.0.peek(0);
            parts(node.garbage());
        }
    }
}
