//! The open snapshots, and the old versions that writers keep for them.
//!
//! A snapshot reads the state at its time. A writer that overwrites a record whose stamp is no later
//! first copies it. Later writers find a newer stamp, and copy nothing. The snapshot's interval holds
//! every such record, so a record's address is a key that cannot go stale.
//!
//! A snapshot can also be handed a *young* owner, which was made after it, and then sees the content
//! that the owner was made with. A program may make and drop any number of those, so that content is
//! not kept by the snapshot, but filed under its owner, and is freed with it.

use std::cell::Ref;
use std::collections::BTreeMap;
use std::mem;
use std::sync::OnceLock;

use foldhash::HashMap;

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
    static SNAPSHOTS: Roster<Snapshot> = Roster { changes: AtomicU64::new(0), list: SpinLock::new(Vec::new()) };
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
    Version(Box<[Bits]>),
    Block(Retired),
}

impl First {
    fn into_block(self) -> Option<Retired> {
        match self {
            Self::Block(block) => Some(block),
            Self::Version(_) => None,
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
        let time = version::tick();
        let snapshot = Arc::new(Snapshot {
            time,
            lower: AtomicU64::new(time),
            state: AtomicU32::new(OPEN),
            versions: OnceLock::new(),
        });
        Arc::clone(open.push_mut(snapshot))
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        Alerts::count_snapshot(false);
    }
}

/// Old versions, one after another. Each is its record's address, its number of words, and those words.
type Lane = Vec<Bits>;

/// The old versions that readers have taken from the lanes, and where the words of each record begin.
#[derive(Default)]
struct Index {
    versions: Lane,
    starts: HashMap<usize, usize>,
    /// An empty lane, which is exchanged for a full one so that writers seldom allocate.
    spare: Lane,
}

impl Index {
    fn take_from(&mut self, lanes: &[CachePadded<SpinLock<Lane>>]) {
        let mut next = self.versions.len();
        for lane in lanes {
            let mut added = lane.lock();
            if !added.is_empty() {
                mem::swap(&mut *added, &mut self.spare);
            }
            drop(added);
            self.versions.append(&mut self.spare);
        }
        while let [address, len, ..] = self.versions[next..] {
            self.starts.insert(address.int(), next + 2);
            next += 2 + len.int();
        }
    }
}

/// The old versions that writers have kept for one snapshot.
#[derive(Default)]
struct Versions {
    /// Those that no reader has yet moved to the index.
    lanes: [CachePadded<SpinLock<Lane>>; LANES],
    /// Only readers write to this.
    index: CachePadded<Mutex<Index>>,
}

/// A snapshot, from when it is opened until it is [closed](super::close_snapshot).
pub(crate) struct Snapshot {
    pub(crate) time: u64,
    /// The lower end of its interval. It is `Relaxed`: a writer moves it before it leaves its slot, and
    /// a scan reads it after the slots.
    lower: AtomicU64,
    /// It is `Relaxed`, since whoever acts on it goes on to lock what waits for the snapshot.
    state: AtomicU32,
    versions: OnceLock<Box<Versions>>,
}

impl Snapshot {
    pub(super) fn interval(&self) -> Interval {
        Interval {
            lower: self.lower.load(Relaxed),
            ..Interval::of_snapshot(self.time)
        }
    }

    pub(super) fn is_older_than(&self, birth: u64) -> bool {
        birth > Interval::of_snapshot(self.time).upper
    }

    /// Notes that something waits for this snapshot to close. Returns `false` if it has already.
    pub(super) fn is_holding(&self) -> bool {
        self.state.fetch_max(HOLDING, Relaxed) != CLOSED
    }

    /// Copies the words from `first` on that `record` had at the snapshot's time, if a writer has
    /// replaced them.
    pub(crate) fn read_old(&self, record: Target, first: usize, data: &mut [Bits]) -> Option<()> {
        let (owner, address) = (record.owner, record.address());
        let mut copy = |words: &[Bits]| data.copy_from_slice(&words[first..][..data.len()]);
        if self.is_older_than(owner.birth.get()) {
            let filed = FIRST.lock();
            let (_, First::Version(words)) = filed.get(&(owner.address(), address))? else {
                return None;
            };
            copy(words);
            return Some(());
        }
        let versions = self.versions.get()?;
        let mut index = versions.index.lock();
        if !index.starts.contains_key(&address) {
            index.take_from(&versions.lanes);
        }
        copy(&index.versions[*index.starts.get(&address)?..]);
        Some(())
    }

    /// How many old versions it has.
    pub(crate) fn old_versions(&self) -> usize {
        self.versions.get().map_or(0, |versions| {
            let mut index = versions.index.lock();
            index.take_from(&versions.lanes);
            index.starts.len()
        })
    }

    /// Ends the snapshot. If anything waited for that, it returns the first content that no other needs.
    #[inline]
    pub(super) fn close(&self) -> Option<Vec<Retired>> {
        let mut open = SNAPSHOTS.change();
        let place = open.partition_point(|other| other.time < self.time);
        open.remove(place);
        drop((open, Announcement(())));
        // Writers' copies of the roster may keep the rest of it for a long time.
        if let Some(versions) = self.versions.get() {
            let index = mem::take(&mut *versions.index.lock());
            let lanes = versions.lanes.each_ref();
            drop((index, lanes.map(|lane| mem::take(&mut *lane.lock()))));
        }
        (self.state.swap(CLOSED, Relaxed) == HOLDING).then(|| self.release_first())
    }

    fn release_first(&self) -> Vec<Retired> {
        let mut first = FIRST.lock();
        let is_holding = |other: &&Arc<Self>| other.is_holding();
        let oldest = SNAPSHOTS.list.lock().iter().find(is_holding).cloned();
        let unneeded: BTreeMap<_, _> = match oldest {
            None => mem::take(&mut first),
            Some(oldest) if oldest.time < self.time => BTreeMap::new(),
            Some(oldest) => first
                .extract_if(.., |_, (birth, _)| !oldest.is_older_than(*birth))
                .collect(),
        };
        HAS_FIRST.store(!first.is_empty(), Relaxed);
        drop(first);
        let pieces = unneeded.into_values();
        pieces.filter_map(|(_, piece)| piece.into_block()).collect()
    }
}

/// The open snapshots, oldest first.
#[inline]
pub(super) fn open(cache: &Cache<Snapshot>) -> Ref<'_, Vec<Arc<Snapshot>>> {
    cache.of(&SNAPSHOTS)
}

/// Keeps the `words` of a locked record, whose version word was `old` and is about to be `new`, for
/// each snapshot in between. The writer's interval begins at `lower`.
#[inline]
pub(super) fn keep_version<I: ExactSizeIterator<Item = Bits>>(
    open: &[Arc<Snapshot>],
    lower: u64,
    record: Target,
    (old, new): (u64, u64),
    words: impl Fn() -> I,
) {
    let birth = record.owner.birth.get();
    let (older, later) = open.split_at(open.partition_point(|open| open.is_older_than(birth)));
    if !older.is_empty() && old & !MARK == 0 {
        let mut first = FIRST.lock();
        if older.iter().any(|open| open.is_holding()) {
            let key = (record.owner.address(), record.address());
            first.insert(key, (birth, First::Version(words().collect())));
            HAS_FIRST.store(true, Relaxed);
        }
    }
    for open in later.iter().filter(|open| (old..new).contains(&open.time)) {
        // A writer that began before the snapshot can reach records that died before it. Their
        // addresses must not be reused either.
        let extend = |old| (lower < old).then_some(lower);
        let _ = open.lower.try_update(Relaxed, Relaxed, extend);
        // The low bits of a stamp are its writer's id.
        let mut lane = open.versions.get_or_init(Box::default).lanes[new as usize % LANES].lock();
        lane.extend([record.address(), words().len()].map(Bits::from_int));
        lane.extend(words());
        // The reader has had this buffer, and the next locked instruction would wait for each line of it.
        prefetch(lane.as_ptr().wrapping_add(lane.len() + 32), true);
    }
}

#[inline(always)]
pub(super) fn has_first() -> bool {
    HAS_FIRST.load(Relaxed)
}

/// Files a block of initial content under its owner, if that is young. Returns whether it did. To
/// unlink the block, a commit has overwritten a first version, so a young owner is on file already.
#[inline(always)]
pub(super) fn keep_first((block, owner): Unlinked, death: u64) -> bool {
    #[cold]
    fn file(retired: Retired) -> bool {
        let (mut first, owner) = (FIRST.lock(), retired.owner);
        match first.range((owner, 0)..(owner + 1, 0)).next() {
            // An owner that was born later has only taken over the address.
            Some((_, &(birth, _))) if birth <= retired.death => {
                let key = (owner, retired.block.address());
                first.insert(key, (birth, First::Block(retired)));
                true
            }
            _ => false,
        }
    }
    has_first()
        && Birth::is_initial(block.birth().get())
        && file(Retired::new((block, owner), death))
}

/// Forgets the first content of an owner that is being freed, and gives `part` each block of it.
#[inline]
pub(super) fn forget_first(owner: usize, mut part: impl FnMut(Block)) {
    if !has_first() {
        return;
    }
    let mut first = FIRST.lock();
    let pieces = first.extract_if((owner, 0)..(owner + 1, 0), |_, _| true);
    for (index, (_, (_, piece))) in pieces.enumerate() {
        if index == 0 {
            // The next owner at this address must be younger than any of this one's garbage.
            version::tick();
        }
        if let First::Block(retired) = piece {
            part(retired.block);
        }
    }
}
