//! Hopscotch hashing within one segment.
//!
//! An entry lives within [`NEIGHBOURHOOD`] buckets of its home, and the home's hops say where. So a
//! look-up reads only buckets that hold an entry with the same home, and most misses read one.

use std::ops::Range;

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Node, sleepers_on};

use super::meta::{Meta, NEIGHBOURHOOD, Tag};
use super::segment::{Bucket, Contents, OverflowLink, Segment};

/// How far an insert looks for a free bucket.
const LOOK_AHEAD: usize = 256;

/// Where an entry is, and what its bucket holds.
#[derive(Clone, Copy)]
pub(super) struct Place<'t> {
    pub(super) bucket: &'t Bucket,
    pub(super) contents: Contents,
    position: Position<'t>,
}

#[derive(Clone, Copy)]
enum Position<'t> {
    /// This many buckets from home.
    Near(usize),
    /// In the overflow list, behind this link.
    Overflow(&'t OverflowLink),
}

/// The home of one tag in one segment, as read before any write.
#[derive(Clone, Copy)]
pub(super) struct Home<'t> {
    pub(super) segment: Segment<'t>,
    pub(super) tag: Tag,
    contents: Contents,
}

/// A free bucket, this far from home.
#[derive(Clone, Copy)]
pub(super) struct Vacancy {
    pub(super) distance: usize,
    meta: Meta,
}

impl<'t> Home<'t> {
    #[inline(always)]
    pub(super) fn read(access: &impl Access<'t>, segment: Segment<'t>, tag: Tag) -> TxResult<Self> {
        Ok(Self {
            segment,
            tag,
            contents: segment.bucket(tag.home()).load(access)?,
        })
    }

    #[inline(always)]
    fn bucket(&self, distance: usize) -> &'t Bucket {
        self.segment.bucket(self.tag.home() + distance)
    }

    /// How many entries in the neighbourhood have this home.
    #[inline(always)]
    pub(super) fn population(&self) -> u32 {
        self.contents.meta.hops().count_ones()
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
        let mut hops = self.contents.meta.hops() & !1;
        loop {
            if is_wanted(contents) {
                let (bucket, position) = (self.bucket(distance), Position::Near(distance));
                return Ok(Some(Place {
                    bucket,
                    contents,
                    position,
                }));
            }
            if hops == 0 {
                break;
            }
            distance = hops.trailing_zeros() as usize;
            hops &= hops - 1;
            contents = self.bucket(distance).load(&access)?;
        }
        if self.contents.meta.has_overflowed() {
            return find_in_overflow(access, self.segment, is_wanted);
        }
        Ok(None)
    }

    /// Returns a free bucket near home, if there is one in sight.
    #[inline(always)]
    pub(super) fn vacancy(&self, access: &impl Access<'t>) -> TxResult<Option<Vacancy>> {
        let mut vacancy = Vacancy {
            distance: 0,
            meta: self.contents.meta,
        };
        while !vacancy.meta.is_free() {
            vacancy.distance += 1;
            if vacancy.distance == LOOK_AHEAD.min(self.segment.len()) {
                return Ok(None);
            }
            // Any free bucket will do, so one that looks taken is passed over without a read.
            let bucket = self.bucket(vacancy.distance);
            if bucket.looks_free() {
                vacancy.meta = bucket.meta(access)?;
            }
        }
        Ok(Some(vacancy))
    }

    /// Puts an entry whose key is absent into the neighbourhood, hopping `vacancy` back towards home
    /// until it is near enough. Returns whether that worked. It allocates nothing.
    pub(super) fn fit(
        mut self,
        access: &mut impl AccessMut<'t>,
        mut vacancy: Option<Vacancy>,
        entry: Contents,
    ) -> TxResult<bool> {
        while let Some(far) = vacancy.filter(|vacancy| vacancy.distance >= NEIGHBOURHOOD) {
            vacancy = self.displace(access, far)?;
            // Displacement starts too far from home to have changed it, except by wrapping around.
            self.contents = self.bucket(0).load(access)?;
        }
        match vacancy {
            Some(near) => self.fill(access, near, entry).map(|()| true),
            None => Ok(false),
        }
    }

    /// Puts an entry whose key is absent into a vacancy within the neighbourhood.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        access: &mut impl AccessMut<'t>,
        vacancy: Vacancy,
        entry: Contents,
    ) -> TxResult<()> {
        let mut meta = vacancy.meta.with_tag(self.tag);
        if vacancy.distance == 0 {
            meta = meta.flip_hop(0);
        } else {
            self.bucket(0)
                .set_meta(access, self.contents.meta.flip_hop(vacancy.distance))?;
        }
        self.bucket(vacancy.distance)
            .store(access, Contents { meta, ..entry })
    }

    /// Moves into `vacancy` an earlier entry that may live there, and returns the bucket it left.
    fn displace(
        &self,
        access: &mut impl AccessMut<'t>,
        vacancy: Vacancy,
    ) -> TxResult<Option<Vacancy>> {
        for reach in (1..NEIGHBOURHOOD).rev() {
            let other_home = vacancy.distance - reach;
            let hop = self
                .bucket(other_home)
                .meta(access)?
                .hops()
                .trailing_zeros() as usize;
            if hop >= reach {
                continue;
            }
            let distance = other_home + hop;
            let moved = self.bucket(distance).load(access)?;
            let meta = vacancy.meta.with_tag(moved.meta.tag());
            self.bucket(vacancy.distance)
                .store(access, Contents { meta, ..moved })?;
            self.bucket(distance).set_meta(access, moved.meta.freed())?;
            // Both are read again, because they may be one bucket.
            let hops = self.bucket(other_home).meta(access)?;
            self.bucket(other_home)
                .set_meta(access, hops.flip_hop(hop).flip_hop(reach))?;
            return Ok(Some(Vacancy {
                distance,
                meta: self.bucket(distance).meta(access)?,
            }));
        }
        Ok(None)
    }

    /// Takes an entry out. Its key and value are the caller's to retire.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remove(&self, access: &mut impl AccessMut<'t>, found: Place<'t>) -> TxResult<()> {
        let freed = found.contents.meta.freed();
        match found.position {
            Position::Near(0) => found.bucket.set_meta(access, freed.flip_hop(0)),
            Position::Near(distance) => {
                self.bucket(0)
                    .set_meta(access, self.contents.meta.flip_hop(distance))?;
                found.bucket.set_meta(access, freed)
            }
            Position::Overflow(link) => link.unlink(access),
        }
    }
}

/// Adds an entry that does not fit to the segment's overflow list. More than a neighbourhood of equal
/// hashes never can fit.
pub(super) fn overflow<'t>(
    access: &mut impl AccessMut<'t>,
    segment: Segment<'t>,
    entry: Contents,
) -> TxResult<()> {
    let tag = entry.meta.tag();
    let home = segment.bucket(tag.home());
    home.set_meta(access, home.meta(access)?.with_overflow())?;
    let meta = Meta::default().with_tag(tag);
    segment.overflow().push(access, Contents { meta, ..entry })
}

/// It takes `access` by value, so that the inlined search can keep that in registers.
#[cold]
fn find_in_overflow<'t>(
    access: impl Access<'t>,
    segment: Segment<'t>,
    mut is_wanted: impl FnMut(Contents) -> bool,
) -> TxResult<Option<Place<'t>>> {
    let mut link = segment.overflow();
    while let Some(node) = link.follow(&access)?.map(Node::header) {
        let contents = node.bucket.load(&access)?;
        if is_wanted(contents) {
            let position = Position::Overflow(link);
            return Ok(Some(Place {
                bucket: &node.bucket,
                contents,
                position,
            }));
        }
        link = &node.next;
    }
    Ok(None)
}

/// Visits each entry of a segment: first the buckets, then the overflow list.
pub(super) struct Sweep<'t> {
    segment: Segment<'t>,
    /// The buckets to come, before they wrap around.
    buckets: Range<usize>,
    next_link: &'t OverflowLink,
}

impl<'t> Sweep<'t> {
    /// Begins at the bucket `first`, and wraps around.
    pub(super) fn new(segment: Segment<'t>, first: usize) -> Self {
        Self {
            segment,
            buckets: first..first + segment.len(),
            next_link: segment.overflow(),
        }
    }

    #[inline]
    pub(super) fn next(&mut self, access: &impl Access<'t>) -> TxResult<Option<Contents>> {
        for index in &mut self.buckets {
            let contents = self.segment.bucket(index).load(access)?;
            if !contents.meta.is_free() {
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
        mut visit: impl FnMut(Contents),
    ) -> TxResult<()> {
        const BATCH: usize = 64;
        let (meta, key, value) = (Meta::default(), Bits::ZERO, Bits::ZERO);
        let mut batch = [Contents { meta, key, value }; BATCH];
        for first in self.buckets.clone().step_by(BATCH) {
            let mut count = 0;
            for index in first..self.buckets.end.min(first + BATCH) {
                let contents = self.segment.bucket(index).load(access)?;
                batch[count % BATCH] = contents;
                count += usize::from(!contents.meta.is_free());
            }
            batch[..count].iter().copied().for_each(&mut visit);
        }
        self.buckets = 0..0;
        while let Some(contents) = self.next(access)? {
            visit(contents);
        }
        Ok(())
    }
}

/// Panics unless each entry of the buckets is in its home's hops, and each hop is such an entry.
pub(super) fn check_hops<'t>(access: &impl Access<'t>, segment: Segment<'t>) -> TxResult<()> {
    let (mut entries, mut hops) = (0, 0);
    for index in 0..segment.len() {
        let meta = segment.bucket(index).meta(access)?;
        hops += meta.hops().count_ones();
        if !meta.is_free() {
            entries += 1;
            let distance = index.wrapping_sub(meta.tag().home()) % segment.len();
            assert!(
                distance < NEIGHBOURHOOD,
                "an entry is outside its neighbourhood"
            );
            let home = segment.bucket(meta.tag().home()).meta(access)?;
            assert!(
                home.hops() >> distance & 1 == 1,
                "an entry is missing from its home's hops"
            );
        }
    }
    assert_eq!(hops, entries, "a hop leads to no entry of its own");
    Ok(())
}
