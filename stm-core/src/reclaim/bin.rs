//! Where garbage waits: in the bin of the thread that retired it, in a queue for each type.

use std::mem;
use std::ptr;
use std::time::{Duration, Instant};

use super::slots::{Holder, Interval};
use super::snapshots::Retired;
use crate::memory::Kind;
use crate::sync::{self, Arc, AtomicU64, CachePadded, Mutex, SpinLock, global};

/// A queue is scanned when this many blocks have come since its last scan.
const BATCH: usize = if cfg!(loom) { 1 } else { 128 };
/// A block may own any amount of memory, so a count bounds no bytes. But a thread can fill only a few
/// megabytes in this time, so a queue is also scanned when this long has passed.
const PERIOD: Duration = Duration::from_micros(100);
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
    #[inline]
    pub(super) fn of(&mut self, kind: &'static Kind) -> &mut Queue {
        match self
            .by_kind
            .iter()
            .position(|queue| ptr::eq(queue.kind, kind))
        {
            Some(place) => &mut self.by_kind[place],
            None => self.by_kind.push_mut(Queue::new(kind)),
        }
    }

    /// Takes over the garbage in `others`.
    pub(super) fn adopt(&mut self, others: Vec<Queue>) {
        for other in others {
            let queue = self.of(other.kind);
            let held = other.held.into_iter().flat_map(|(_, blocks)| blocks);
            queue
                .unsorted
                .extend(held.chain(other.unsorted).chain(other.free));
        }
    }
}

/// The garbage of one type.
pub(super) struct Queue {
    pub(super) kind: &'static Kind,
    /// What has come since the last scan.
    pub(super) unsorted: Vec<Retired>,
    /// Grouped by an interval that holds it, so that a scan passes over a group in one step.
    held: Vec<(Interval, Vec<Retired>)>,
    pub(super) free: Vec<Retired>,
    /// How many blocks the commit in progress may destroy.
    pub(super) credit: usize,
    /// The length of `unsorted` at which to look at the time, and the time of the last scan.
    next_look: usize,
    scanned: Option<Instant>,
}

impl Queue {
    #[cold]
    fn new(kind: &'static Kind) -> Self {
        let (unsorted, held, free, credit, next_look, scanned) = Default::default();
        Self {
            kind,
            unsorted,
            held,
            free,
            credit,
            next_look,
            scanned,
        }
    }

    /// True if it is time for a scan, which must then follow.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        let count = self.unsorted.len();
        count >= self.next_look && {
            let now = sync::now();
            let is_due = count >= BATCH || self.scanned.is_none_or(|then| now >= then + PERIOD);
            self.next_look = count + count.min(BLOCKS_PER_LOOK);
            self.scanned = if is_due { Some(now) } else { self.scanned };
            is_due
        }
    }

    /// Sorts the garbage by `intervals`, which must have been read after all of it was retired.
    /// `is_holding` tells a snapshot that garbage waits for it, and says whether it is still open.
    pub(super) fn sort(&mut self, intervals: &[Interval], is_holding: impl Fn(u64) -> bool) {
        let lasts = |old: &Interval| {
            intervals
                .iter()
                .any(|new| new.is_same(old) && new.upper >= old.upper)
        };
        let ended = self.held.extract_if(.., |(interval, _)| !lasts(interval));
        let again = Vec::from_iter(ended.flat_map(|(_, blocks)| blocks));
        for retired in again.into_iter().chain(self.unsorted.drain(..)) {
            let Some(&(mut interval)) = holder_of(intervals, retired) else {
                self.free.push(retired);
                continue;
            };
            let place = |held: &[(Interval, _)], interval| {
                held.iter().position(|group| group.0.is_same(&interval))
            };
            if interval.holder == Holder::Snapshot
                && place(&self.held, interval).is_none()
                && !is_holding(interval.lower)
            {
                // It has closed since the scan, so no sweep is still to come from that.
                interval.holder = Holder::Attempt;
            }
            let group = match place(&self.held, interval) {
                Some(place) => &mut self.held[place],
                None => self.held.push_mut((interval, Vec::new())),
            };
            group.0.upper = interval.upper.max(group.0.upper);
            group.1.push(retired);
        }
        self.next_look = 0;
        if self.unsorted.capacity() > 8 * BATCH {
            self.unsorted = Vec::new();
        }
    }

    /// Takes out up to `count` blocks that are free.
    #[inline]
    pub(super) fn take(&mut self, count: usize, take: impl FnMut(Retired)) {
        self.free
            .drain(self.free.len().saturating_sub(count)..)
            .for_each(take);
        if self.free.capacity() > 8 * BATCH && self.free.is_empty() {
            drop(mem::take(&mut self.free));
        }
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
    let birth = retired.block.birth().get();
    intervals
        .iter()
        .find(|interval| interval.holds(birth, retired.death))
}
