//! When a table grows and shrinks. No step moves the entries of more than two segments.
//!
//! The first segment doubles until it is full-sized. After that a segment splits in two by the next
//! bit of the tag, and the directory doubles when it has no slot to tell the halves apart. Shrinking
//! takes the same steps backwards.
//!
//! Both are judged by the whole map's length, and not by one segment's. So memory follows the length
//! under any hash, and entries that merely collide are displaced or overflow. The length is only
//! estimated, and only now and then, so this makes no two writers conflict.
//!
//! A transaction that sleeps until its key comes counts as an entry. An insertion wakes all who sleep on
//! its home bucket, so they need as many buckets as their keys will.

use stm_core::TxResult;
use stm_core::raw::AccessMut;

use super::directory::{Directory, Root};
use super::hopscotch::{self, Home, Vacancy};
use super::meta::{FULL_SEGMENT, MAX_DEPTH, Tag};
use super::segment::{Contents, Segment};

/// The buckets that a map gets with its first entry.
const FIRST_SEGMENT: usize = 4;

/// Removals shrink no table below this, so a map of a few entries does not keep being rebuilt.
const SHRUNK_SEGMENT: usize = 8;

/// A home with this many entries is far fuller than chance would make it.
const CROWDED_HOME: u32 = 5;

/// An insertion that would wake this many sleepers thinks about growing.
const MANY_SLEEPERS: usize = 3;

const MOST_BUCKETS: usize = FULL_SEGMENT << MAX_DEPTH;

/// A table grows when it is more than 13/16 full. That leaves it under 80 bytes an entry.
fn is_crowded(len: usize, buckets: usize) -> bool {
    len > buckets * 13 / 16
}

/// A table shrinks when it is less than 1/8 full.
fn is_sparse(len: usize, buckets: usize) -> bool {
    len < buckets / 8
}

/// An entry that does not fit makes a table grow from 3/8 full. Entries can be that uneven under a
/// good hash, where `pop_any` has emptied part of the table.
fn is_half_crowded(len: usize, buckets: usize) -> bool {
    len > buckets * 3 / 8
}

/// Whether an insertion can take `vacancy` with no thought of growing.
#[inline(always)]
pub(super) fn is_routine(home: &Home<'_>, Vacancy { distance, .. }: Vacancy) -> bool {
    let is_near = distance == 0 || distance < (home.segment.len() / 4).min(16);
    let has_room = distance < CROWDED_HOME as usize || home.population() < CROWDED_HOME;
    is_near && has_room && home.sleepers() < MANY_SLEEPERS
}

/// Whether the removal of `tag` should think about shrinking. One in 32 does in a full-sized segment,
/// and more in a smaller one.
#[inline(always)]
pub(super) fn is_sampled(segment: Segment<'_>, tag: Tag) -> bool {
    tag.spare_bits() & (segment.len() - 1) >> 5 == 0
}

/// How many buckets to reserve for `capacity` entries.
#[track_caller]
pub(super) fn buckets_for(capacity: usize) -> usize {
    let most = MOST_BUCKETS / 4 * 3;
    assert!(
        capacity <= most,
        "capacity overflow: a THashMap can reserve at most {most} entries"
    );
    match capacity {
        0 => 0,
        _ => (capacity.div_ceil(3) * 4).next_power_of_two(),
    }
}

/// The fewest buckets that `len` entries do not crowd.
pub(super) fn buckets_to_fit(len: usize) -> usize {
    let buckets = (len.min(MOST_BUCKETS) * 16)
        .div_ceil(13)
        .next_power_of_two();
    buckets.clamp(FIRST_SEGMENT, MOST_BUCKETS)
}

/// Gives the table this many buckets, a power of two, unless it has as many. It moves every entry, and
/// returns what [`Directory::rebuild`] does, or nothing.
pub(super) fn grow_to<'t>(
    access: &mut impl AccessMut<'t>,
    root: &Root,
    buckets: usize,
) -> TxResult<Vec<Segment<'t>>> {
    let mut directory = root.directory(access)?;
    let segment_len = directory.segment(access, 0)?.map_or(0, Segment::len);
    if buckets <= directory.len() * segment_len {
        return Ok(Vec::new());
    }
    let slots = buckets.div_ceil(FULL_SEGMENT);
    if slots > 1 {
        if (1..FULL_SEGMENT).contains(&segment_len) {
            directory.rebuild(access, (0, 0), 0, FULL_SEGMENT)?;
        }
        if slots > directory.len() {
            directory = directory.resize(access, slots)?;
        }
    }
    directory.rebuild(access, (0, 0), slots.ilog2(), buckets / slots)
}

/// Adds an entry whose key is absent, first making room if need be. `len` counts the new entry.
#[cold]
pub(super) fn grow_and_insert<'t>(
    access: &mut impl AccessMut<'t>,
    root: &Root,
    len: usize,
    entry: Contents,
) -> TxResult<()> {
    let tag = entry.meta.tag();
    let len = len.max(root.directory(access)?.sleepers(tag.slot()));
    loop {
        let mut directory = root.directory(access)?;
        let Some(segment) = directory.segment(access, tag.slot())? else {
            grow_to(access, root, buckets_to_fit(len))?;
            continue;
        };
        let (depth, buckets) = (segment.depth(), segment.table_len());
        if depth == MAX_DEPTH || !is_crowded(len, buckets) {
            let home = Home::read(access, segment, tag)?;
            let fits = home.fit(access, home.vacancy(access)?, entry)?;
            if !fits || home.population() >= CROWDED_HOME {
                root.start_at(access, tag)?;
            }
            if fits {
                return Ok(());
            }
            if depth == MAX_DEPTH || !is_half_crowded(len, buckets) {
                return hopscotch::overflow(access, segment, entry);
            }
        }
        if segment.len() < FULL_SEGMENT {
            directory.rebuild(access, (0, 0), 0, 2 * segment.len())?;
            continue;
        }
        if 1 << depth == directory.len() {
            directory = directory.resize(access, 2 << depth)?;
        }
        directory.rebuild(access, (tag.slot(), depth), depth + 1, FULL_SEGMENT)?;
    }
}

/// Takes one step towards a smaller table, if `len` entries leave it sparse and it has more buckets
/// than were reserved. Returns whether it did. `tag` is any tag, such as that of an entry just removed.
#[cold]
pub(super) fn shrink<'t>(
    access: &mut impl AccessMut<'t>,
    root: &Root,
    len: usize,
    tag: Tag,
) -> TxResult<bool> {
    let directory = root.directory(access)?;
    let buckets = directory.len()
        * directory
            .segment(access, tag.slot())?
            .map_or(0, Segment::len);
    let reserved = root.reserve.as_ref().map_or(0, |reserve| reserve.buckets);
    let (len, fewest) = (
        len.max(directory.sleepers(tag.slot())),
        reserved.max(SHRUNK_SEGMENT),
    );
    if buckets <= fewest || !is_sparse(len, buckets) {
        return Ok(false);
    }
    match directory.len() {
        1 => _ = directory.rebuild(access, (0, 0), 0, (3 * len).next_power_of_two().max(fewest))?,
        _ => merge_or_halve(access, directory, tag)?,
    }
    Ok(true)
}

/// Merges two of the deepest segments, or halves the directory if it has none that deep.
fn merge_or_halve<'t>(
    access: &mut impl AccessMut<'t>,
    directory: Directory<'_>,
    tag: Tag,
) -> TxResult<()> {
    let half = directory.len() / 2;
    let depth = half.ilog2();
    // The search starts at a scattered slot, so that it seldom passes many that are merged already.
    let start = Tag::of(tag.home() as u64).home();
    for slot in (start..start + half).map(|slot| slot % half) {
        let segment = directory.segment(access, slot)?;
        if segment.is_some_and(|segment| segment.depth() > depth) {
            let merged = directory.rebuild(access, (slot, depth), depth, FULL_SEGMENT);
            return merged.map(drop);
        }
    }
    directory.resize(access, half).map(drop)
}
