//! Which segment holds a tag: extendible hashing.
//!
//! A segment of depth `d` is in every slot whose low `d` bits are its own. Each size of directory has
//! its own array of slots, which lasts as long as the map, and whose slots are all zero unless it is
//! the one in use. So a slot that holds a segment proves that the segment is current, and a look-up
//! can go straight to the array that was last in use.
//!
//! The price is that the arrays are not given back. They are a thousandth of the largest table.
//!
//! Only this module writes slots, and each function that does so first reads which directory is in use.

#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Reader, Record, Unshared, sleepers_on};

use super::hopscotch::Segment;
use super::meta::{FULL_SEGMENT, Tag};
use super::reserve::Reserve;

/// A pointer to a segment, or zero.
type Slot = Record<1>;

/// An array of two or more slots, whose segments are all full-sized.
struct Level {
    slots: Box<[Slot]>,
    /// The array of twice the size.
    next: OnceLock<Box<Level>>,
}

/// The part of the directory that is in the map's handle.
pub(super) struct Root {
    /// The array that is probably in use, or null for `only`.
    hint: AtomicPtr<Level>,
    /// The directory of one slot. It is also zero while the map has no buckets.
    only: Slot,
    /// The directory in use has two to this power of slots.
    depth: Record<1>,
    /// The array of two slots.
    levels: OnceLock<Box<Level>>,
    /// The [rank](Tag::rank) at which walks begin. See [`Root::start_at`].
    start: Record<1>,
    pub(super) reserve: Option<Box<Reserve>>,
}

impl<'t> Root {
    /// Makes the root of a table with no buckets, which removals will not shrink below `reserved` of them.
    pub(super) fn new(reserved: usize) -> Self {
        Self {
            hint: AtomicPtr::default(),
            only: Record::new([Bits::ZERO]),
            depth: Record::new([Bits::ZERO]),
            levels: OnceLock::new(),
            start: Record::new([Bits::ZERO]),
            reserve: (reserved != 0).then(|| Box::new(Reserve::new(reserved))),
        }
    }

    /// The tag at whose home walks begin.
    pub(super) fn start(&'t self, access: &impl Access<'t>) -> TxResult<Tag> {
        Ok(Tag::at_rank(access.load_one(&self.start, 0)?.int() as u32))
    }

    /// Makes walks begin at the home of `tag`, which is crowded.
    ///
    /// A program that keeps removing the first entries of a walk, and adding others, leaves those that
    /// come last. If that were always the same part of the table, they would all pile up there.
    pub(super) fn start_at(&'t self, access: &mut impl AccessMut<'t>, tag: Tag) -> TxResult<()> {
        access.store_one(&self.start, 0, Bits::from_int(tag.rank() as usize))
    }

    /// Returns the directory in use.
    pub(super) fn directory(&'t self, access: &impl Access<'t>) -> TxResult<Directory<'t>> {
        Ok(self.directory_of(access.load_one(&self.depth, 0)?.int() as u32))
    }

    /// Returns the directory of this depth, which is made now if the map has never been that large.
    fn directory_of(&self, depth: u32) -> Directory<'_> {
        let mut level: Option<&Level> = None;
        for depth in 1..=depth {
            let make = || {
                let slots = (0..1 << depth).map(|_| Record::new([Bits::ZERO])).collect();
                let next = OnceLock::new();
                Box::new(Level { slots, next })
            };
            level = Some(level.map_or(&self.levels, |it| &it.next).get_or_init(make));
        }
        Directory { root: self, level }
    }

    /// Returns the segment for `tag`, unless the map has no buckets. It usually reads only the slot.
    #[inline(always)]
    pub(super) fn segment(
        &'t self,
        access: impl Access<'t>,
        tag: Tag,
    ) -> TxResult<Option<Segment<'t>>> {
        // Acquire: pairs with the Release in `Directory::hint`, so the array is complete.
        // SAFETY: the hint is null or one of this root's levels, which never move and are never freed
        // before it is.
        let level = unsafe { self.hint.load(Acquire).as_ref() };
        match (Directory { root: self, level }).segment(&access, tag.slot())? {
            Some(segment) => Ok(Some(segment)),
            None => self.by_depth(access, tag),
        }
    }

    /// The slot was zero: the map has no buckets, or the hint is wrong.
    #[cold]
    fn by_depth(&'t self, access: impl Access<'t>, tag: Tag) -> TxResult<Option<Segment<'t>>> {
        let directory = self.directory(&access)?;
        // A snapshot, or an attempt that has resized the directory, may see one that others do not.
        if directory.slots()[0].peek(0) != Bits::ZERO {
            directory.hint();
        }
        directory.segment(&access, tag.slot())
    }

    /// Moves to the directory of `depth`, unless that is in use. No segment may be too deep or too small for it.
    pub(super) fn resize(&'t self, access: &mut impl AccessMut<'t>, depth: u32) -> TxResult<()> {
        let (old, new) = (self.directory(access)?, self.directory_of(depth));
        if old.len() == new.len() {
            return Ok(());
        }
        for (index, slot) in new.slots().iter().enumerate() {
            if let Some(segment) = old.segment(access, index)? {
                assert!(segment.len() == FULL_SEGMENT && segment.depth() <= depth);
                access.store_one(slot, 0, segment.bits())?;
            }
        }
        new.hint();
        old.leave_for(access, new)
    }

    /// Leaves the map with no buckets. The segments are the caller's to retire.
    pub(super) fn detach(&'t self, access: &mut impl AccessMut<'t>) -> TxResult<()> {
        if let Some(reserve) = &self.reserve {
            reserve.forget(access)?;
        }
        let directory = self.directory(access)?;
        directory.leave_for(access, self.directory_of(0))
    }

    /// Replaces the segments of a [`family`](Directory::family) of slots with new ones of `new_depth` and
    /// `buckets` buckets, and moves the entries over. This is how segments are made, resized, split
    /// and merged. It runs no user code.
    ///
    /// Returns the new segments in the order of their slots, unless `access` has had to write to one.
    pub(super) fn rebuild(
        &'t self,
        access: &mut impl AccessMut<'t>,
        (slot, depth): (usize, u32),
        new_depth: u32,
        buckets: usize,
    ) -> TxResult<Vec<Segment<'t>>> {
        let directory = self.directory(access)?;
        assert!(depth <= new_depth && 1 << new_depth <= directory.len());
        assert!(directory.level.is_none() || buckets == FULL_SEGMENT);
        let old = directory.segments(access, slot, depth)?;
        assert!(old.iter().all(|segment| segment.depth() >= depth));
        let count = 1 << (new_depth - depth);
        let new = Vec::from_iter((0..count).map(|_| Segment::new(access, buckets, new_depth)));
        let pick = |slot: usize| new[slot >> depth & (count - 1)];

        // SAFETY: it is used only on the new segments, which no transaction can reach yet.
        let unshared = &mut unsafe { Unshared::new() };
        let mut misfits = Vec::new();
        for segment in &old {
            let mut sweep = segment.sweep(0);
            while let Some((meta, words)) = sweep.next(access)? {
                let tag = meta.tag();
                match pick(tag.slot()).make_room(unshared, tag)? {
                    // SAFETY: the room has just been made, and the old segment is freed without its entries.
                    (home, Some(vacancy)) => unsafe { home.fill(unshared, vacancy, words) }?,
                    (_, None) => misfits.push((tag, words)),
                }
            }
        }
        // These allocate, so they go through the transaction, and after every direct write.
        for &(tag, words) in &misfits {
            let home = pick(tag.slot()).home(access, tag)?;
            // SAFETY: the home has just been read, and the old segment is freed without its entries.
            unsafe { home.put(access, None, words) }?;
        }

        for slot in directory.family(slot, depth) {
            access.store_one(directory.slot(slot), 0, pick(slot).bits())?;
        }
        for segment in old {
            // SAFETY: all its slots were in the family.
            unsafe { segment.retire_alone(access) }?;
        }
        Ok(if misfits.is_empty() { new } else { Vec::new() })
    }
}

/// The slots of a map, as one attempt has found them.
#[derive(Clone, Copy)]
pub(super) struct Directory<'t> {
    root: &'t Root,
    level: Option<&'t Level>,
}

impl<'t> Directory<'t> {
    #[inline(always)]
    fn slots(self) -> &'t [Slot] {
        match self.level {
            Some(level) => &level.slots,
            None => std::slice::from_ref(&self.root.only),
        }
    }

    /// Has look-ups try this directory first.
    fn hint(self) {
        let level = self.level.map_or(ptr::null(), ptr::from_ref);
        // Release: pairs with the Acquire in `Root::segment`.
        self.root.hint.store(level.cast_mut(), Release);
    }

    /// The number of slots, which is a power of two.
    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.slots().len()
    }

    /// The slot at `index`, wrapping around.
    #[inline(always)]
    fn slot(self, index: usize) -> &'t Slot {
        // SAFETY: a directory has at least one slot, so the masked index is below its length.
        unsafe { self.slots().get_unchecked(index & (self.len() - 1)) }
    }

    /// The segment in `slot`, wrapping around.
    #[inline(always)]
    pub(super) fn segment(
        self,
        access: &impl Access<'t>,
        slot: usize,
    ) -> TxResult<Option<Segment<'t>>> {
        let bits = access.load_one(self.slot(slot), 0)?;
        // SAFETY: a slot holds zero or a segment, which outlives the attempts that see it. `resize` and
        // `rebuild` put only full-sized ones in an array.
        Ok(unsafe { Segment::from_bits(bits, self.level.is_some()) })
    }

    /// How many buckets the table would have if each slot had a segment of its own.
    pub(super) fn buckets(self, access: &impl Access<'t>) -> TxResult<usize> {
        Ok(match self.level {
            Some(level) => level.slots.len() * FULL_SEGMENT,
            None => self.segment(access, 0)?.map_or(0, Segment::len),
        })
    }

    /// About how many transactions sleep after a look-up in the map, to judge by those that used `slot`.
    pub(super) fn sleepers(self, slot: usize) -> usize {
        sleepers_on(self.slot(slot)) * self.len()
    }

    /// The segment in `slot`, if this is the lowest of its slots. So a walk meets each one once.
    fn starting_at(self, access: &impl Access<'t>, slot: usize) -> TxResult<Option<Segment<'t>>> {
        let segment = self.segment(access, slot)?;
        Ok(segment.filter(|segment| slot >> segment.depth() == 0))
    }

    /// The slots whose low `depth` bits are those of `slot`.
    fn family(self, slot: usize, depth: u32) -> impl Iterator<Item = usize> {
        (slot % (1 << depth)..self.len()).step_by(1 << depth)
    }

    fn leave_for(self, access: &mut impl AccessMut<'t>, new: Self) -> TxResult<()> {
        for slot in self.slots() {
            access.store_one(slot, 0, Bits::ZERO)?;
        }
        let depth = Bits::from_int(new.len().ilog2() as usize);
        access.store_one(&self.root.depth, 0, depth)
    }

    /// Each segment in a [`family`](Self::family) of slots, once. None may be shallower than `depth`.
    pub(super) fn segments(
        self,
        access: &impl Access<'t>,
        slot: usize,
        depth: u32,
    ) -> TxResult<Vec<Segment<'t>>> {
        let starting_at = |slot| self.starting_at(access, slot).transpose();
        self.family(slot, depth).filter_map(starting_at).collect()
    }
}

/// Visits each segment once, but for those that the [`Reserve`] knows to be empty.
pub(super) struct Segments<'t> {
    directory: Directory<'t>,
    /// The slots to come, before they wrap around.
    slots: Range<usize>,
}

impl<'t> Segments<'t> {
    /// Begins with the segment that has `slot`.
    pub(super) fn new(root: &'t Root, reader: Reader<'t>, slot: usize) -> TxResult<Self> {
        let directory = root.directory(&reader)?;
        let segment = directory.segment(&reader, slot)?;
        let first = segment.map_or(0, |segment| slot % (1 << segment.depth()));
        let slots = first..first + directory.len();
        Ok(Self { directory, slots })
    }

    /// Returns the next segment, and its lowest slot.
    pub(super) fn next(&mut self, reader: Reader<'t>) -> TxResult<Option<(usize, Segment<'t>)>> {
        while let Some(slot) = self.slots.next().map(|slot| slot % self.directory.len()) {
            if let Some(reserve) = &self.directory.root.reserve
                && let unused @ 1.. = reserve.unused_from(&reader, slot)?
            {
                self.slots.start += unused - 1;
            } else if let Some(segment) = self.directory.starting_at(&reader, slot)? {
                return Ok(Some((slot, segment)));
            }
        }
        Ok(None)
    }
}
