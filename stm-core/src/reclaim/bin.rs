//! Where garbage waits: in the bin of the thread that retired it, in a queue for each type.

use std::ptr;
use std::time::{Duration, Instant};

use super::slots::{Holder, Interval};
use super::snapshots::Retired;
use crate::memory::Kind;
use crate::sync::{self, Arc, AtomicU64, CachePadded, Mutex, SpinLock, global};

/// A queue is scanned when this many blocks have come since its last scan.
const BATCH: usize = if cfg!(loom) { 1 } else { 128 };
/// A block may own any amount of memory, so a count bounds no bytes. But a thread can fill only about a
/// megabyte in this time, so a queue is also scanned when this long has passed. Every thread keeps what it
/// retires in one such period, even while it has no core. A batch of the quickest writes takes less.
const PERIOD: Duration = Duration::from_micros(20);
/// While blocks come quickly, the thread looks at the time ever less often, down to once for this many.
const BLOCKS_PER_LOOK: usize = 8;

global! {
    /// The bins that may have garbage, for sweeps to find.
    pub(super) static LISTED: Mutex<Vec<Arc<Bin>>> = Mutex::new(Vec::new());
}
global! {
    /// What ended threads and closed snapshots have left.
    pub(super) lazy static ORPHANS: Arc<Bin> = Arc::default();
}

#[derive(Default)]
pub(super) struct Bin {
    /// Only sweeps contend for this lock, so it is nearly always free and in the cache.
    pub(super) queues: CachePadded<SpinLock<Queues>>,
    /// It is odd while the bin's thread destroys what it has taken out, and counts those times.
    pub(super) runs: AtomicU64,
}

#[derive(Default)]
pub(super) struct Queues {
    pub(super) by_kind: Vec<Queue>,
    /// True while the bin is in [`LISTED`].
    pub(super) is_listed: bool,
    /// True if the library's thread has been told of the garbage since it last came by.
    pub(super) is_announced: bool,
}

impl Queues {
    #[inline(always)]
    pub(super) fn of(&mut self, kind: &'static Kind) -> &mut Queue {
        let is_it = |queue: &Queue| ptr::eq(queue.kind, kind);
        match self.by_kind.iter().position(is_it) {
            Some(place) => &mut self.by_kind[place],
            None => self.add(kind),
        }
    }

    #[cold]
    fn add(&mut self, kind: &'static Kind) -> &mut Queue {
        self.by_kind.push_mut(Queue {
            kind,
            unsorted: Vec::new(),
            held: Vec::new(),
            free: Vec::new(),
            last_batch: 0,
            next_look: 0,
            scanned: None,
        })
    }

    /// Adds a block, which the next scan will sort.
    #[inline(always)]
    pub(super) fn push(&mut self, retired: Retired) -> &mut Queue {
        let queue = self.of(retired.block.kind());
        queue.unsorted.push(retired);
        queue
    }

    /// Takes over the garbage in `others`.
    pub(super) fn adopt(&mut self, others: Vec<Queue>) {
        for other in others {
            let held = other.held.into_iter().flat_map(|(_, blocks)| blocks);
            let blocks = held.chain(other.unsorted).chain(other.free);
            self.of(other.kind).unsorted.extend(blocks);
        }
    }
}

/// The garbage of one type.
pub(super) struct Queue {
    pub(super) kind: &'static Kind,
    /// What has come since the last scan.
    unsorted: Vec<Retired>,
    /// Grouped by an interval that holds it, so that a scan passes over a group in one step.
    held: Vec<(Interval, Vec<Retired>)>,
    pub(super) free: Vec<Retired>,
    /// How many blocks had come for the last scan.
    last_batch: usize,
    /// The length of `unsorted` at which to look at the time, and the time of the last scan.
    next_look: usize,
    scanned: Option<Instant>,
}

impl Queue {
    /// True if it is time for a scan, which must then follow.
    #[inline(always)]
    pub(super) fn is_due(&mut self) -> bool {
        self.unsorted.len() >= self.next_look && self.look_at_time()
    }

    #[inline(never)]
    fn look_at_time(&mut self) -> bool {
        let (count, now) = (self.unsorted.len(), sync::now());
        self.next_look = count + count.min(BLOCKS_PER_LOOK);
        let is_due = count >= BATCH || self.scanned.is_none_or(|then| now >= then + PERIOD);
        if is_due {
            self.scanned = Some(now);
        }
        is_due
    }

    /// True if the queue has more than a batch, so that destroying one block for each retired is too few.
    /// Otherwise one for one is best: the allocator then has that block at hand for the next write.
    #[inline(always)]
    pub(super) fn is_behind(&self) -> bool {
        self.free.len() + self.unsorted.len() > self.last_batch
    }

    /// Sorts the garbage by `intervals`, which must have been read after all of it was retired.
    /// `is_holding` tells a snapshot that garbage waits for it, and says whether it is still open.
    pub(super) fn sort(&mut self, intervals: &[Interval], is_holding: impl Fn(&Interval) -> bool) {
        (self.last_batch, self.next_look) = (self.unsorted.len(), 0);
        let lasts = |old: &Interval, new: &Interval| new.is_same(old) && new.upper >= old.upper;
        let has_ended = |(old, _): &mut (Interval, _)| !intervals.iter().any(|new| lasts(old, new));
        for (_, blocks) in self.held.extract_if(.., has_ended) {
            self.unsorted.extend(blocks);
        }
        if self.free.is_empty() {
            self.free.shrink_to(8 * BATCH);
        }
        for retired in self.unsorted.drain(..) {
            let Some(&(mut interval)) = holder_of(intervals, retired) else {
                self.free.push(retired);
                continue;
            };
            let place_of = |new| self.held.iter().position(|(old, _)| old.is_same(&new));
            let is_new_snapshot =
                interval.holder == Holder::Snapshot && place_of(interval).is_none();
            if is_new_snapshot && !is_holding(&interval) {
                // It has closed since the scan, so no sweep is still to come from that.
                interval.holder = Holder::Attempt;
            }
            let (holder, blocks) = match place_of(interval) {
                Some(place) => &mut self.held[place],
                None => self.held.push_mut((interval, Vec::new())),
            };
            holder.upper = holder.upper.max(interval.upper);
            blocks.push(retired);
        }
        self.unsorted.shrink_to(8 * BATCH);
    }

    /// What the garbage waits for that should end soonest, or `None` if there is no garbage.
    pub(super) fn waits_for(&self) -> Option<Holder> {
        match self.unsorted.is_empty() && self.free.is_empty() {
            true => self.held.iter().map(|(interval, _)| interval.holder).max(),
            false => Some(Holder::Attempt),
        }
    }
}

/// The first of `intervals` that holds the block.
#[inline(always)]
pub(super) fn holder_of(intervals: &[Interval], retired: Retired) -> Option<&Interval> {
    let (birth, death) = (retired.block.birth().get(), retired.death);
    intervals.iter().find(|it| it.holds(birth, death))
}
