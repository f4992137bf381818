//! What open snapshots still need of the past, under the two multi-lock policies.
//!
//! A snapshot reads the state as it was at its time, S, and does not pin the epoch. Two things are
//! set aside for it, and only while it is open:
//!
//! - **Old versions.** A writer that overwrites a record whose stamp is at most S first copies it.
//!   Later writers find a newer stamp, and copy nothing.
//! - **Old [`blocks`]**, which were born before S and unlinked after it. Younger ones are freed as usual.
//!
//! A snapshot can also get a handle to a variable that was made after S. It then sees the content
//! that the variable was made with, so writers must keep that too. A program may make and drop any
//! number of such variables while a snapshot is open. So an owner (a variable or a collection) that
//! no snapshot has read is *unseen*: its history is indexed by owner, and freed when it is dropped.

mod blocks;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use foldhash::{HashMap, HashMapExt};

pub(crate) use blocks::{keep_block, keep_owner};

use crate::lock::{token, version};
use crate::memory::{Bits, Garbage, Owner, Target, hint};
use crate::mode::{self, Mode};
use crate::sync::Ordering::SeqCst;
use crate::sync::{AtomicU64, CachePadded, SpinLock, global};
use blocks::OldBlock;

global! {
    /// The open snapshots, oldest first. Nobody runs user code or waits while it is locked.
    static OPEN: CachePadded<SpinLock<Vec<Kept>>> = CachePadded::new(SpinLock::new(Vec::new()));
}
global! {
    /// The time of the newest open snapshot, or 0. No snapshot needs a version or a block that is
    /// newer than this, so a writer can skip those without locking `OPEN`.
    static NEWEST: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
}

/// The address of an owner, and of a record or a block of it. Owners keep apart two records that
/// were at one address at different times.
type Key = (usize, usize);

/// The words of a record. Most records have one.
#[derive(Clone)]
pub(crate) enum Words {
    One(Bits),
    Many(Box<[Bits]>),
}

impl Words {
    #[inline]
    pub(crate) fn new(mut words: impl ExactSizeIterator<Item = Bits>) -> Self {
        match words.len() {
            1 => words.next().map_or(Self::Many(Box::default()), Self::One),
            _ => Self::Many(words.collect()),
        }
    }

    #[inline]
    pub(crate) fn as_mut_slice(&mut self) -> &mut [Bits] {
        match self {
            Self::One(word) => std::slice::from_mut(word),
            Self::Many(words) => words,
        }
    }
}

/// What writers have set aside for one snapshot.
#[derive(Default)]
struct Kept {
    time: u64,
    /// Old versions that the snapshot has not yet fetched.
    versions: Vec<(Key, Words)>,
    blocks: Vec<OldBlock>,
    /// The same two, of the owners that no snapshot had read.
    unseen_versions: BTreeMap<Key, Words>,
    unseen_blocks: BTreeMap<Key, OldBlock>,
    /// The live ones of those owners that have unlinked blocks. The parts of a block are offered
    /// later than the block, and by then their owner may be gone.
    unseen_owners: BTreeSet<usize>,
    /// How many old versions there have been in all.
    count: usize,
}

#[inline]
fn newest() -> u64 {
    // SeqCst: pairs with the stores in `Snapshot::try_open`, and comes after a writer has read the clock.
    NEWEST.load(SeqCst)
}

/// True if an open snapshot may need the version of a record that has the word `old`.
#[inline]
pub(crate) fn may_need(old: u64) -> bool {
    old <= newest()
}

/// True if no snapshot has read `owner`, so that its history goes in the `unseen` maps. It then
/// marks the owner as having history, for its drop to remove.
#[inline]
fn files_under_owner(owner: Owner) -> bool {
    !owner.is_seen() && {
        owner.mark_history();
        true
    }
}

/// Keeps the `words` of each locked record, whose version word was `old` and is about to be `new`,
/// for every snapshot in between.
#[inline]
pub(crate) fn keep_versions(records: impl Iterator<Item = (Target, u64, Words)>, new: u64) {
    let mut open = OPEN.lock();
    for (record, old, words) in records {
        let key = (record.owner.address(), record.address());
        for kept in open
            .iter_mut()
            .filter(|kept| old <= kept.time && kept.time < new)
        {
            kept.count += 1;
            if files_under_owner(record.owner) {
                kept.unseen_versions.insert(key, words.clone());
            } else {
                // The snapshot's core had this buffer last.
                hint::for_write(kept.versions.as_ptr_range().end.wrapping_add(4));
                kept.versions.push((key, words.clone()));
            }
        }
    }
}

/// An open snapshot. It must be [closed](Self::close).
pub(crate) struct Snapshot {
    time: u64,
    /// The old versions fetched so far. Only this thread uses it, so it needs no lock.
    index: HashMap<Key, Words>,
    /// An empty buffer, to exchange for the one that writers fill.
    spare: Vec<(Key, Words)>,
}

impl Snapshot {
    /// Announces the snapshot, and then advances the clock. A writer reads the clock and then the
    /// announcement, so one whose stamp is newer than the snapshot knows of it.
    ///
    /// It fails during `set_policy`, which marks the mode and then looks for an announcement.
    pub(crate) fn try_open() -> Option<Self> {
        let mut open = OPEN.lock();
        token::announce_snapshots(true);
        if Mode::load().has(mode::NO_SNAPSHOTS) {
            token::announce_snapshots(!open.is_empty());
            return None;
        }
        // SeqCst, both: they pair with `newest`. Until the time is known, writers must come to the lock.
        NEWEST.store(u64::MAX, SeqCst);
        let time = version::tick();
        NEWEST.store(time, SeqCst);
        open.push(Kept {
            time,
            ..Kept::default()
        });
        Some(Self {
            time,
            index: HashMap::new(),
            spare: Vec::new(),
        })
    }

    pub(crate) fn time(&self) -> u64 {
        self.time
    }

    fn place_in(&self, open: &[Kept]) -> usize {
        open.partition_point(|kept| kept.time < self.time)
    }

    /// The words that `record` had at the snapshot's time, if a writer has replaced them.
    pub(crate) fn old_version(&mut self, record: Target) -> Option<&[Bits]> {
        let key = (record.owner.address(), record.address());
        // A block that this snapshot cannot reach may be freed and its address reused, so an entry may
        // be out of date. Fetch before every look-up, and let the later entry win.
        let mut open = OPEN.lock();
        let place = self.place_in(&open);
        mem::swap(&mut open[place].versions, &mut self.spare);
        let unseen = open[place].unseen_versions.remove(&key);
        drop(open);
        if let Some(words) = unseen {
            self.index.entry(key).or_insert(words);
        }
        self.index.extend(self.spare.drain(..));
        self.index.get_mut(&key).map(|words| &*words.as_mut_slice())
    }

    /// Returns how many old versions were kept for it, and the blocks that no snapshot needs now.
    pub(crate) fn close(self) -> (usize, Vec<Garbage>) {
        let mut open = OPEN.lock();
        let place = self.place_in(&open);
        let kept = open.remove(place);
        // SeqCst: pairs with `newest`.
        NEWEST.store(open.last().map_or(0, |kept| kept.time), SeqCst);
        if open.is_empty() {
            token::announce_snapshots(false);
        }
        drop(open);
        (kept.count, blocks::pass_on(kept))
    }
}
