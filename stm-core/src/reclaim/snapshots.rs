//! The open snapshots, and the old versions that writers keep for them.
//!
//! A snapshot reads the state at its time. A writer that overwrites a record whose stamp is no later
//! first copies it. Later writers find a newer stamp, and copy nothing. The snapshot's interval holds
//! every such record, so a record's address is a key that cannot go stale.
//!
//! A snapshot can also be handed a *young* owner, which was made after it, and then sees the content
//! that the owner was made with. A program may make and drop any number of those, so that content is
//! not kept by the snapshot, but filed under its owner, and is freed with it.

use std::collections::BTreeMap;
use std::mem;
use std::sync::OnceLock;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::roster::{Cache, Roster};
use super::slots::Interval;
use crate::memory::version::{self, MARK};
use crate::memory::{Birth, Bits, Block, Target, Unlinked, prefetch};
use crate::mode::Alerts;
use crate::sync::Ordering::Relaxed;
use crate::sync::{Arc, AtomicBool, AtomicU32, AtomicU64, CachePadded, Mutex, SpinLock, global};

/// Writers spread over this many buffers, so that they seldom share one.
const LANES: usize = if cfg!(loom) { 1 } else { 8 };

/// The states of a snapshot. It is `HOLDING` once garbage or first content waits for it to close.
const OPEN: u32 = 0;
const HOLDING: u32 = 1;
const CLOSED: u32 = 2;

global! {
    /// Oldest first.
    static SNAPSHOTS: Roster<Snapshot> = Roster { changes: AtomicU64::new(0), list: Mutex::new(Vec::new()) };
}
global! {
    /// By the addresses of an owner, and of a record or block of it. Each has the owner's birth.
    static FIRST: Mutex<BTreeMap<(usize, usize), (u64, First)>> = Mutex::new(BTreeMap::new());
}
global! {
    /// False if `FIRST` is empty. It is `Relaxed`: a commit that files something comes before the
    /// retiring of that owner's blocks, and before the owner is freed.
    static HAS_FIRST: AtomicBool = AtomicBool::new(false);
}

/// The words of a record.
pub(crate) type Words = SmallVec<[Bits; 3]>;

/// A block that has been unlinked, the time of that, and the address of its owner.
#[derive(Clone, Copy, Debug)]
pub(super) struct Retired {
    pub(super) block: Block,
    pub(super) death: u64,
    pub(super) owner: usize,
}

impl Retired {
    #[inline(always)]
    pub(super) fn new((block, owner): Unlinked, death: u64) -> Self {
        Self {
            block,
            death,
            owner,
        }
    }
}

/// A piece of a young owner's first content.
enum First {
    Version(Words),
    Block(Retired),
}

impl First {
    fn into_block(self) -> Option<Retired> {
        if let Self::Block(block) = self {
            Some(block)
        } else {
            None
        }
    }
}

/// Tells writers to keep old versions, until it is dropped.
pub(crate) struct Announcement(());

impl Announcement {
    pub(crate) fn new() -> Self {
        Alerts::count_snapshot(true);
        Self(())
    }

    /// Opens the snapshot. No writer that missed the announcement may hold the global lock any more.
    /// A writer reads the clock and then the roster, so one whose stamp is newer finds the snapshot.
    pub(crate) fn open(self) -> Arc<Snapshot> {
        mem::forget(self);
        let mut open = SNAPSHOTS.change();
        let (time, state) = (version::tick(), AtomicU32::new(OPEN));
        let (lanes, index) = Default::default();
        Arc::clone(open.push_mut(Arc::new(Snapshot {
            time,
            state,
            lanes,
            index,
        })))
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        Alerts::count_snapshot(false);
    }
}

type Versions = Vec<(usize, Words)>;
type Lane = CachePadded<SpinLock<Versions>>;

/// A snapshot, from when it is opened until it is [closed](super::close_snapshot).
pub(crate) struct Snapshot {
    pub(crate) time: u64,
    /// It is `Relaxed`, since whoever acts on it goes on to lock what waits for the snapshot.
    state: AtomicU32,
    /// The old versions that writers have added, and that no reader has yet moved to the index.
    lanes: OnceLock<Box<[Lane; LANES]>>,
    /// Readers write to this, and so it is off the line that writers read.
    index: CachePadded<Mutex<(HashMap<usize, Words>, Versions)>>,
}

impl Snapshot {
    fn is_older_than(&self, birth: u64) -> bool {
        birth > Interval::of_snapshot(self.time).upper
    }

    /// Notes that something waits for this snapshot to close. Returns `false` if it has already.
    fn is_holding(&self) -> bool {
        self.state.fetch_max(HOLDING, Relaxed) != CLOSED
    }

    fn lanes(&self) -> &[Lane] {
        self.lanes.get().map_or(&[], |lanes| &lanes[..])
    }

    /// The words that `record` had at the snapshot's time, if a writer has replaced them.
    pub(crate) fn old_version(&self, record: Target) -> Option<Words> {
        if self.is_older_than(record.owner.birth.get()) {
            return match FIRST
                .lock()
                .get(&(record.owner.address(), record.address()))?
            {
                (_, First::Version(words)) => Some(words.clone()),
                (_, First::Block(_)) => None,
            };
        }
        let (index, spare) = &mut *self.index.lock();
        if !index.contains_key(&record.address()) {
            for lane in self.lanes() {
                // The writer gets a buffer back, and so seldom allocates.
                let mut added = lane.lock();
                (!added.is_empty()).then(|| mem::swap(&mut *added, spare));
                drop(added);
                index.extend(spare.drain(..));
            }
        }
        index.get(&record.address()).cloned()
    }

    /// How many old versions it has.
    pub(crate) fn old_versions(&self) -> usize {
        let index = self.index.lock();
        index.0.len()
            + self
                .lanes()
                .iter()
                .map(|lane| lane.lock().len())
                .sum::<usize>()
    }

    /// Ends the snapshot. If anything waited for that, it returns the first content that no other needs.
    pub(super) fn close(&self) -> Option<Vec<Retired>> {
        SNAPSHOTS.change().retain(|other| other.time != self.time);
        drop(Announcement(()));
        // Writers' copies of the roster may keep the rest of it for a long time.
        for lane in self.lanes() {
            drop((
                mem::take(&mut *self.index.lock()),
                mem::take(&mut *lane.lock()),
            ));
        }
        (self.state.swap(CLOSED, Relaxed) == HOLDING).then(|| {
            let mut first = FIRST.lock();
            let oldest = SNAPSHOTS
                .list
                .lock()
                .iter()
                .find(|other| other.is_holding())
                .cloned();
            let unneeded: BTreeMap<_, _> = match oldest {
                None => mem::take(&mut first),
                Some(oldest) if oldest.time < self.time => BTreeMap::new(),
                Some(oldest) => first
                    .extract_if(.., |_, (birth, _)| !oldest.is_older_than(*birth))
                    .collect(),
            };
            HAS_FIRST.store(!first.is_empty(), Relaxed);
            drop(first);
            unneeded
                .into_values()
                .filter_map(|(_, piece)| piece.into_block())
                .collect()
        })
    }
}

/// Keeps the `words` of a locked record, whose version word was `old` and is about to be `new`, for
/// each snapshot in between.
#[inline]
pub(super) fn keep_version(
    cache: &Cache<Snapshot>,
    lane: usize,
    (record, old, new): (Target, u64, u64),
    words: impl Fn() -> Words,
) {
    let (open, birth) = (cache.of(&SNAPSHOTS), record.owner.birth.get());
    let (older, later) = open.split_at(open.partition_point(|open| open.is_older_than(birth)));
    if !older.is_empty() && old & !MARK == 0 {
        let mut first = FIRST.lock();
        if older.iter().any(|open| open.is_holding()) {
            let key = (record.owner.address(), record.address());
            first.insert(key, (birth, First::Version(words())));
            HAS_FIRST.store(true, Relaxed);
        }
    }
    for open in later.iter().filter(|open| (old..new).contains(&open.time)) {
        let mut lane = open.lanes.get_or_init(Box::default)[lane % LANES].lock();
        lane.push((record.address(), words()));
        // The reader has had this buffer, and the next locked instruction would wait for each line of it.
        prefetch(lane.as_ptr().wrapping_add(lane.len() + 6), true);
    }
}

#[inline(always)]
pub(super) fn has_first() -> bool {
    HAS_FIRST.load(Relaxed)
}

/// Files a block of initial content under its owner, if that is young. Returns whether it did. To
/// unlink the block, a commit has overwritten a first version, so a young owner is on file already.
pub(super) fn keep_first(retired: Retired) -> bool {
    has_first() && Birth::is_initial(retired.block.birth().get()) && {
        let (mut first, owner) = (FIRST.lock(), retired.owner);
        let birth = first
            .range((owner, 0)..(owner + 1, 0))
            .next()
            .map(|(_, (birth, _))| *birth);
        // An owner that was born later has only taken over the address.
        let birth = birth.filter(|&birth| birth <= retired.death);
        let key = (owner, retired.block.address());
        birth
            .map(|birth| first.insert(key, (birth, First::Block(retired))))
            .is_some()
    }
}

/// Forgets the first content of an owner that is being freed, and gives `part` each block of it.
#[inline]
pub(super) fn forget_first(owner: usize, part: impl FnMut(Retired)) {
    if has_first() {
        let mut first = FIRST.lock();
        let mut pieces = first
            .extract_if((owner, 0)..(owner + 1, 0), |_, _| true)
            .peekable();
        // The next owner at this address must be younger than any of this one's garbage.
        pieces.peek().inspect(|_| _ = version::tick());
        pieces
            .filter_map(|(_, (_, piece))| piece.into_block())
            .for_each(part);
    }
}

/// Appends the intervals of all open snapshots.
#[inline]
pub(super) fn read_intervals(cache: &Cache<Snapshot>, intervals: &mut Vec<Interval>) {
    intervals.extend(
        cache
            .of(&SNAPSHOTS)
            .iter()
            .map(|open| Interval::of_snapshot(open.time)),
    );
}

/// True if some open snapshot is younger than `birth`.
pub(super) fn has_opened_since(cache: &Cache<Snapshot>, birth: u64) -> bool {
    cache
        .of(&SNAPSHOTS)
        .last()
        .is_some_and(|open| !open.is_older_than(birth))
}

/// Notes that garbage waits for the snapshot at `time`. Returns `false` if that has closed.
pub(super) fn is_holding(cache: &Cache<Snapshot>, time: u64) -> bool {
    cache
        .of(&SNAPSHOTS)
        .iter()
        .any(|open| open.time == time && open.is_holding())
}
