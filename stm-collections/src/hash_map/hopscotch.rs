//! One hopscotch table: its buckets and its overflow list.
//!
//! An entry lives within [`NEIGHBOURHOOD`] buckets of its home, and the home's hops say where. So a
//! look-up reads only buckets that hold an entry with the same home, and most misses read one.
//!
//! Only this module writes buckets. Each one that is not free owns a key and a value of its table's types. The
//! functions that add or drop such a pair are `unsafe`, and the safe ones only move pairs about as bits.

#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr;

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Garbage, Node, Owns, Parts, Record};
use stm_core::raw::{is_primitive, sleepers_on};

use super::meta::{FULL_SEGMENT, Meta, NEIGHBOURHOOD, Tag};
use crate::support::{Invariant, Storable};

/// How far an insert looks for a free bucket.
const LOOK_AHEAD: usize = 256;

/// An encoded key and an encoded value.
pub(super) type Words = [Bits; 2];

/// One consistent reading of a bucket. The words mean nothing if it is free.
pub(super) type Contents = (Meta, Words);

/// One record of a [`Meta`], a key and a value. It is half a cache line.
#[repr(C, align(32))]
struct Bucket(Record<3>);

impl Bucket {
    const META: usize = 0;
    const KEY: usize = 1;
    const VALUE: usize = 2;

    #[inline(always)]
    fn load<'t>(&self, access: &impl Access<'t>) -> TxResult<Contents> {
        let [meta, key, value] = access.load(&self.0, Self::META)?;
        Ok((Meta(meta.int()), [key, value]))
    }

    #[inline(always)]
    fn meta<'t>(&self, access: &impl Access<'t>) -> TxResult<Meta> {
        Ok(Meta(access.load_one(&self.0, Self::META)?.int()))
    }

    /// Whether it is free in memory just now. That is only a hint to a transaction.
    #[inline(always)]
    fn looks_free(&self) -> bool {
        Meta(self.0.peek(Self::META).int()).is_free()
    }

    #[inline(always)]
    fn set_meta<'t>(&self, access: &mut impl AccessMut<'t>, meta: Meta) -> TxResult<()> {
        access.store_one(&self.0, Self::META, Bits::from_int(meta.0))
    }

    #[inline(always)]
    fn store<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        (meta, [key, value]): Contents,
    ) -> TxResult<()> {
        access.store(&self.0, Self::META, [Bits::from_int(meta.0), key, value])
    }

    /// Gives up the key and the value, if there are any.
    fn parts<K, V>(&self, parts: &mut Parts<'_>) {
        if !(is_primitive::<K>() && is_primitive::<V>() || self.looks_free()) {
            Garbage::value_in::<K, _>(&self.0, Self::KEY).map(&mut *parts);
            Garbage::value_in::<V, _>(&self.0, Self::VALUE).map(parts);
        }
    }
}

/// An entry that found no room in its neighbourhood. A segment owns a list of them.
struct Overflow {
    bucket: Bucket,
    next: OverflowLink,
}

/// A pointer to an [`Overflow`], or zero.
struct OverflowLink(Record<1>);

impl OverflowLink {
    fn follow<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<Node<'t, Overflow>>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: it is zero or such a node, which outlives the attempts that see it.
        Ok(unsafe { Node::from_bits(bits) })
    }

    /// Searches the list. It takes `access` by value, so that the inlined search can keep that in registers.
    #[cold]
    fn find<'t>(
        mut self: &'t Self,
        access: impl Access<'t>,
        mut is_wanted: impl FnMut(Contents) -> bool,
    ) -> TxResult<Option<(&'t Bucket, Contents)>> {
        while let Some(Overflow { bucket, next }) = self.follow(&access)?.map(Node::header) {
            let contents = bucket.load(&access)?;
            if is_wanted(contents) {
                return Ok(Some((bucket, contents)));
            }
            self = next;
        }
        Ok(None)
    }

    /// Takes the node that has `bucket` out of the list, and has it freed without its key and value.
    #[cold]
    fn unlink<'t>(
        mut self: &'t Self,
        access: &mut impl AccessMut<'t>,
        bucket: &Bucket,
    ) -> TxResult<()> {
        loop {
            let node = self.follow(access)?.expect("the bucket is in the list");
            let next = &node.header().next;
            if ptr::eq(&node.header().bucket, bucket) {
                access.store_one(&self.0, 0, access.load_one(&next.0, 0)?)?;
                // SAFETY: this link was the only pointer to the node.
                unsafe { access.retire(node.garbage()) };
                return Ok(());
            }
            self = next;
        }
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
        let mask = match is_full_sized {
            true => FULL_SEGMENT - 1,
            false => block.items().len() - 1,
        };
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

    fn overflow(self) -> &'t OverflowLink {
        &self.block.header().overflow
    }

    /// The bucket at `index`, wrapping around.
    #[inline(always)]
    fn bucket(self, index: usize) -> &'t Bucket {
        // SAFETY: the mask is one less than the block's length.
        let buckets = unsafe { self.block.first_items(self.len()) };
        // SAFETY: the masked index is below that length.
        unsafe { buckets.get_unchecked(index & self.mask) }
    }

    /// Hints that the home of `tag` is about to be read and then written.
    #[inline(always)]
    pub(super) fn expect_write(self, tag: Tag) {
        self.bucket(tag.home()).0.expect_write();
    }

    /// Reads the home of `tag`.
    #[inline(always)]
    pub(super) fn home(self, access: &impl Access<'t>, tag: Tag) -> TxResult<Home<'t>> {
        let (segment, contents) = (self, self.bucket(tag.home()).load(access)?);
        Ok(Home {
            segment,
            tag,
            contents,
        })
    }

    /// Finds a free bucket for `tag`, and hops it back towards home until it is in the neighbourhood, if that
    /// can be done. It allocates nothing.
    #[inline(always)]
    pub(super) fn make_room(
        self,
        access: &mut impl AccessMut<'t>,
        tag: Tag,
    ) -> TxResult<(Home<'t>, Option<Vacancy>)> {
        let mut home = self.home(access, tag)?;
        let mut vacancy = home.vacancy(access)?;
        while let Some(far) = vacancy.filter(|vacancy| vacancy.distance >= NEIGHBOURHOOD) {
            vacancy = home.displace(access, far)?;
            // Displacement starts too far from home to have changed it, except by wrapping around.
            home = self.home(access, tag)?;
        }
        Ok((home, vacancy))
    }

    /// Has the segment and its overflow list freed, but no key or value.
    ///
    /// # Safety
    ///
    /// No slot may point to it any more, and it must not be used again.
    pub(super) unsafe fn retire_alone(self, access: &mut impl AccessMut<'t>) -> TxResult<()> {
        while let Some(first) = self.overflow().follow(access)? {
            self.overflow().unlink(access, &first.header().bucket)?;
        }
        // SAFETY: the caller's promise is the same.
        unsafe { access.retire(self.block.garbage()) };
        Ok(())
    }

    /// What frees the segment with everything in it, if its keys are `K`s and its values `V`s.
    pub(super) fn garbage_with_parts<K, V>(self) -> Garbage {
        // SAFETY: `Owning` is each part under another name.
        let block =
            unsafe { Node::<Owning<Header, K, V>, Owning<Bucket, K, V>>::from_bits(self.bits()) };
        block.expect("a segment is not null").garbage_with_parts()
    }

    /// Starts a visit to each entry, which begins at the bucket `first` and wraps around.
    pub(super) fn sweep(self, first: usize) -> Sweep<'t> {
        Sweep {
            segment: self,
            buckets: first..first + self.len(),
            next_link: self.overflow(),
        }
    }

    /// Panics unless each entry of the buckets is in its home's hops, and each hop is such an entry.
    pub(super) fn check_hops(self, access: &impl Access<'t>) -> TxResult<()> {
        let (mut entries, mut hops) = (0, 0);
        for index in 0..self.len() {
            let meta = self.bucket(index).meta(access)?;
            hops += meta.hops().count_ones();
            if !meta.is_free() {
                entries += 1;
                let home = meta.tag().home();
                let distance = index.wrapping_sub(home) % self.len();
                assert!(distance < NEIGHBOURHOOD, "an entry is too far from home");
                let is_listed = self.bucket(home).meta(access)?.hops() >> distance & 1 == 1;
                assert!(is_listed, "an entry is missing from its home's hops");
            }
        }
        assert_eq!(hops, entries, "a hop leads to no entry of its own");
        Ok(())
    }
}

/// The header or a bucket of a segment that is being freed with its keys and values.
#[repr(transparent)]
struct Owning<T, K, V>(T, Invariant<(K, V)>);

// SAFETY: a bucket that is not free owns a `K` and a `V`.
unsafe impl<K, V> Owns for Owning<Bucket, K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        self.0.parts::<K, V>(parts);
    }
}

// SAFETY: the header owns the overflow list, and gives each node after its last use.
unsafe impl<K, V> Owns for Owning<Header, K, V> {
    type Values = ();

    fn parts(&self, parts: &mut Parts<'_>) {
        let mut next = self.0.overflow.0.peek(0);
        // SAFETY: a link of the list is zero or such a node.
        while let Some(node) = unsafe { Node::<Overflow>::from_bits(next) } {
            node.header().bucket.parts::<K, V>(parts);
            next = node.header().next.0.peek(0);
            parts(node.garbage());
        }
    }
}

/// The home of one tag in one segment, as it was when it was read.
#[derive(Clone, Copy)]
pub(super) struct Home<'t> {
    pub(super) segment: Segment<'t>,
    tag: Tag,
    contents: Contents,
}

/// An entry's bucket, how far from home that is, and what it holds. In the overflow list it counts as
/// [`NEIGHBOURHOOD`] away.
#[derive(Clone, Copy)]
pub(super) struct Place<'t>(&'t Bucket, usize, pub(super) Contents);

/// A free bucket, this far from home.
#[derive(Clone, Copy)]
pub(super) struct Vacancy {
    pub(super) distance: usize,
    meta: Meta,
}

impl<'t> Home<'t> {
    #[inline(always)]
    fn bucket(&self, distance: usize) -> &'t Bucket {
        self.segment.bucket(self.tag.home() + distance)
    }

    /// How many entries in the neighbourhood have this home.
    #[inline(always)]
    pub(super) fn population(&self) -> u32 {
        self.contents.0.hops().count_ones()
    }

    /// About how many transactions an insertion here would wake.
    #[inline(always)]
    pub(super) fn sleepers(&self) -> usize {
        sleepers_on(&self.bucket(0).0)
    }

    /// Offers `is_wanted` each entry that has this home, until it takes one. It may also be offered
    /// entries of other homes and a free bucket, so it must check the tag.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find(
        &self,
        access: impl Access<'t>,
        mut is_wanted: impl FnMut(Contents) -> bool,
    ) -> TxResult<Option<Place<'t>>> {
        let (mut distance, mut contents) = (0, self.contents);
        let mut hops = self.contents.0.hops() & !1;
        while !is_wanted(contents) {
            if hops == 0 {
                if !self.contents.0.has_overflowed() {
                    return Ok(None);
                }
                // Taking it apart keeps a place in registers, though the cold call returns in memory.
                let found = self.segment.overflow().find(access, is_wanted)?;
                return Ok(found.map(|(bucket, contents)| Place(bucket, NEIGHBOURHOOD, contents)));
            }
            distance = hops.trailing_zeros() as usize;
            hops &= hops - 1;
            contents = self.bucket(distance).load(&access)?;
        }
        Ok(Some(Place(self.bucket(distance), distance, contents)))
    }

    /// Returns a free bucket near home, if there is one in sight.
    #[inline(always)]
    pub(super) fn vacancy(&self, access: &impl Access<'t>) -> TxResult<Option<Vacancy>> {
        let (mut distance, mut meta) = (0, self.contents.0);
        while !meta.is_free() {
            distance += 1;
            if distance == LOOK_AHEAD.min(self.segment.len()) {
                return Ok(None);
            }
            // Any free bucket will do, so one that looks taken is passed over without a read.
            if self.bucket(distance).looks_free() {
                meta = self.bucket(distance).meta(access)?;
            }
        }
        Ok(Some(Vacancy { distance, meta }))
    }

    /// Moves into `vacancy` an earlier entry that may live there, and returns the bucket it left.
    #[cold]
    fn displace(
        self,
        access: &mut impl AccessMut<'t>,
        vacancy: Vacancy,
    ) -> TxResult<Option<Vacancy>> {
        for reach in (1..NEIGHBOURHOOD).rev() {
            let other_home = self.bucket(vacancy.distance - reach);
            let hop = other_home.meta(access)?.hops().trailing_zeros() as usize;
            if hop < reach {
                let distance = vacancy.distance - reach + hop;
                let (from, to) = (self.bucket(distance), self.bucket(vacancy.distance));
                let (moved, words) = from.load(access)?;
                to.store(access, (vacancy.meta.with_tag(moved.tag()), words))?;
                from.set_meta(access, moved.freed())?;
                // Both are read again, because they may be one bucket.
                let hops = other_home.meta(access)?;
                other_home.set_meta(access, hops.flip_hop(hop).flip_hop(reach))?;
                let meta = from.meta(access)?;
                return Ok(Some(Vacancy { distance, meta }));
            }
        }
        Ok(None)
    }

    /// Puts an entry into a vacancy.
    ///
    /// # Safety
    ///
    /// The vacancy must be this home's and within its neighbourhood, and the segment must not have been written
    /// since either was read. The words must be a key and a value of the table's types, which nothing else owns.
    #[inline(always)]
    pub(super) unsafe fn fill(
        &self,
        access: &mut impl AccessMut<'t>,
        Vacancy { distance, meta }: Vacancy,
        words: Words,
    ) -> TxResult<()> {
        let (home, hops) = (self.bucket(0), self.contents.0.flip_hop(distance));
        if distance == 0 {
            return home.store(access, (hops.with_tag(self.tag), words));
        }
        home.set_meta(access, hops)?;
        let vacant = self.bucket(distance);
        vacant.store(access, (meta.with_tag(self.tag), words))
    }

    /// Puts an entry into the vacancy, or else into the overflow list. More than a neighbourhood of equal hashes
    /// never can fit.
    ///
    /// # Safety
    ///
    /// As for [`fill`](Self::fill).
    #[cold]
    pub(super) unsafe fn put(
        self,
        access: &mut impl AccessMut<'t>,
        vacancy: Option<Vacancy>,
        [key, value]: Words,
    ) -> TxResult<()> {
        if let Some(vacancy) = vacancy {
            // SAFETY: the caller's promise is the same.
            return unsafe { self.fill(access, vacancy, [key, value]) };
        }
        let (home, first) = (self.bucket(0), &self.segment.overflow().0);
        home.set_meta(access, self.contents.0.with_overflow())?;
        let meta = Bits::from_int(Meta::default().with_tag(self.tag).0);
        let node = access.alloc(Overflow {
            bucket: Bucket(access.record([meta, key, value])),
            next: OverflowLink(access.record(access.load(first, 0)?)),
        });
        access.store_one(first, 0, node.bits())
    }

    /// Takes an entry out. Its key and value are the caller's to retire.
    ///
    /// # Safety
    ///
    /// This home must have found it, and the table must not have been written since.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn remove(
        &self,
        access: &mut impl AccessMut<'t>,
        Place(bucket, distance, (meta, _)): Place<'t>,
    ) -> TxResult<()> {
        match distance {
            0 => bucket.set_meta(access, meta.freed().flip_hop(0)),
            NEIGHBOURHOOD => self.segment.overflow().unlink(access, bucket),
            _ => {
                let hops = self.contents.0.flip_hop(distance);
                self.bucket(0).set_meta(access, hops)?;
                bucket.set_meta(access, meta.freed())
            }
        }
    }
}

impl<'t> Place<'t> {
    /// Replaces the value.
    ///
    /// # Safety
    ///
    /// The table's values must be `V`s, the bucket must be occupied and unwritten since it was read, and the old
    /// value must not be used again unless it is lent.
    #[inline(always)]
    pub(super) unsafe fn replace<V: Storable>(
        self,
        access: &mut impl AccessMut<'t>,
        value: V,
    ) -> TxResult<()> {
        let Self(bucket, _, (_, [_, old])) = self;
        // SAFETY: the caller's promise is the same.
        unsafe { access.set_value(&bucket.0, Bucket::VALUE, old, value) }
    }
}

/// Visits each entry of a segment: first the buckets, then the overflow list.
pub(super) struct Sweep<'t> {
    segment: Segment<'t>,
    /// The buckets to come, before they wrap around.
    buckets: Range<usize>,
    next_link: &'t OverflowLink,
}

impl<'t> Sweep<'t> {
    #[inline]
    pub(super) fn next(&mut self, access: &impl Access<'t>) -> TxResult<Option<Contents>> {
        for index in &mut self.buckets {
            let contents = self.segment.bucket(index).load(access)?;
            if !contents.0.is_free() {
                return Ok(Some(contents));
            }
        }
        let Some(node) = self.next_link.follow(access)?.map(Node::header) else {
            return Ok(None);
        };
        self.next_link = &node.next;
        node.bucket.load(access).map(Some)
    }

    /// Gives `visit` all that [`next`](Self::next) would. The processor cannot guess which buckets are free,
    /// so it gathers a batch of entries with no branch on that.
    #[inline]
    pub(super) fn for_each(
        mut self,
        access: &impl Access<'t>,
        mut visit: impl FnMut(Words) -> TxResult<()>,
    ) -> TxResult<()> {
        const BATCH: usize = 64;
        let mut batch = [[Bits::ZERO; 2]; BATCH];
        for first in self.buckets.clone().step_by(BATCH) {
            let mut count = 0;
            for index in first..self.buckets.end.min(first + BATCH) {
                let (meta, words) = self.segment.bucket(index).load(access)?;
                batch[count % BATCH] = words;
                count += usize::from(!meta.is_free());
            }
            batch[..count].iter().copied().try_for_each(&mut visit)?;
        }
        self.buckets = 0..0;
        while let Some((_, words)) = self.next(access)? {
            visit(words)?;
        }
        Ok(())
    }
}
