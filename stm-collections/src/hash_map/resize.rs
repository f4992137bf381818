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

use super::directory::Root;
use super::hopscotch::{Home, Segment, Vacancy};
use super::meta::{FULL_SEGMENT, MAX_DEPTH, Tag};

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
    let least = (len.min(MOST_BUCKETS) * 16).div_ceil(13);
    least.next_power_of_two().clamp(FIRST_SEGMENT, MOST_BUCKETS)
}

/// Gives the table this many buckets, a power of two, unless it has as many. It moves every entry, and
/// returns what [`Root::rebuild`] does, or nothing.
pub(super) fn grow_to<'t>(
    access: &mut impl AccessMut<'t>,
    root: &'t Root,
    buckets: usize,
) -> TxResult<Vec<Segment<'t>>> {
    let present = root.directory(access)?.buckets(access)?;
    if buckets <= present {
        return Ok(Vec::new());
    }
    let depth = buckets.div_ceil(FULL_SEGMENT).ilog2();
    if depth != 0 && (1..FULL_SEGMENT).contains(&present) {
        root.rebuild(access, (0, 0), 0, FULL_SEGMENT)?;
    }
    root.resize(access, depth)?;
    root.rebuild(access, (0, 0), depth, buckets >> depth)
}

/// Makes room for an entry with `tag`, and grows the table if need be. `len` counts the new entry. Returns its
/// home, and a vacancy in the neighbourhood unless it has to overflow.
#[cold]
pub(super) fn make_room<'t>(
    access: &mut impl AccessMut<'t>,
    root: &'t Root,
    len: usize,
    tag: Tag,
) -> TxResult<(Home<'t>, Option<Vacancy>)> {
    let len = len.max(root.directory(access)?.sleepers(tag.slot()));
    loop {
        let directory = root.directory(access)?;
        let Some(segment) = directory.segment(access, tag.slot())? else {
            grow_to(access, root, buckets_to_fit(len))?;
            continue;
        };
        let (depth, buckets) = (segment.depth(), segment.table_len());
        if depth == MAX_DEPTH || !is_crowded(len, buckets) {
            let (home, vacancy) = segment.make_room(access, tag)?;
            if vacancy.is_none() || home.population() >= CROWDED_HOME {
                root.start_at(access, tag)?;
            }
            if vacancy.is_some() || depth == MAX_DEPTH || !is_half_crowded(len, buckets) {
                return Ok((home, vacancy));
            }
        }
        if segment.len() < FULL_SEGMENT {
            root.rebuild(access, (0, 0), 0, 2 * segment.len())?;
        } else {
            root.resize(access, directory.len().ilog2().max(depth + 1))?;
            root.rebuild(access, (tag.slot(), depth), depth + 1, FULL_SEGMENT)?;
        }
    }
}

/// Takes one step towards a smaller table, if `len` entries leave it sparse and it has more buckets
/// than were reserved. Returns whether it did. `tag` is any tag, such as that of an entry just removed.
#[cold]
pub(super) fn shrink<'t>(
    access: &mut impl AccessMut<'t>,
    root: &'t Root,
    len: usize,
    tag: Tag,
) -> TxResult<bool> {
    let directory = root.directory(access)?;
    let buckets = directory.buckets(access)?;
    let len = len.max(directory.sleepers(tag.slot()));
    let reserved = root.reserve.as_ref().map_or(0, |reserve| reserve.buckets);
    let fewest = reserved.max(SHRUNK_SEGMENT);
    if buckets <= fewest || !is_sparse(len, buckets) {
        return Ok(false);
    }
    let half = directory.len() / 2;
    let Some(depth) = half.checked_ilog2() else {
        let buckets = (3 * len).next_power_of_two().max(fewest);
        return root.rebuild(access, (0, 0), 0, buckets).map(|_| true);
    };
    // It merges two of the deepest segments, or halves the directory if it has none that deep. The search
    // starts at a scattered slot, so that it seldom passes many that are merged already.
    let start = Tag::of(tag.home() as u64).home();
    for slot in (start..start + half).map(|slot| slot % half) {
        let segment = directory.segment(access, slot)?;
        if segment.is_some_and(|segment| segment.depth() > depth) {
            let merged = root.rebuild(access, (slot, depth), depth, FULL_SEGMENT);
            return merged.map(|_| true);
        }
    }
    root.resize(access, depth).map(|()| true)
}
