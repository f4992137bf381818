//! One thread's part in freeing: it publishes its interval, retires garbage, scans, and destroys.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::mem;

use super::bin::{self, Bin, LISTED, ORPHANS, Queue, Queues};
use super::roster::Cache;
use super::slots::{self, Holder, Interval, Slot};
use super::snapshots::{self, Retired, Snapshot};
use crate::memory::{Birth, Bits, Block, Class, Heap, List, Target, Unlinked, version};
use crate::sync::Arc;
use crate::sync::Ordering::{Relaxed, Release};

/// Destructors that drop handles nest this deep. Deeper ones take turns, so a chain needs no stack.
const DEEPEST: u32 = 4;
/// One scan in this many sets idle slots aside.
const SCANS_PER_THINNING: u32 = 128;
/// The death of a block that nobody can reach. No interval begins that early.
const UNREACHABLE: u64 = 0;

pub(crate) struct Reclaimer {
    slot: Arc<Slot>,
    /// A copy of the upper end of the interval in the slot.
    upper: Cell<u64>,
    pub(crate) heap: Heap,
    /// The last batch of [small](crate::memory::Kind::is_small) blocks, and its death. It waits here for
    /// the next, where that needs no lock. By then the attempts that held it have nearly always ended.
    small: RefCell<(Vec<Unlinked>, u64)>,
    pub(super) bin: Arc<Bin>,
    /// The blocks that nothing holds, and that this thread is about to destroy.
    doomed: List<Retired>,
    /// How many destructors of garbage the thread is inside.
    depth: Cell<u32>,
    slots: Cache<Slot>,
    snapshots: Cache<Snapshot>,
    /// What the last scan read, and how many scans there have been.
    intervals: RefCell<Vec<Interval>>,
    scans: Cell<u32>,
    /// Calls [`announce`](super::announce), which needs the engine to give the sweeper a reclaimer.
    pub(super) announce: fn(bool) -> bool,
    /// True if only this thread may destroy its garbage, as in a model whose runs must repeat.
    pub(crate) is_isolated: Cell<bool>,
}

/// Where the blocks that a commit is to destroy begin in `Reclaimer::doomed`.
#[must_use = "the blocks must be destroyed"]
pub(crate) struct Doomed(usize);

impl Reclaimer {
    pub(crate) fn new(announce: fn(bool) -> bool) -> Self {
        Self {
            slot: Slot::new(),
            upper: Cell::new(0),
            heap: Heap::new(),
            small: RefCell::default(),
            bin: Arc::default(),
            doomed: List::default(),
            depth: Cell::new(0),
            slots: Cache::new(),
            snapshots: Cache::new(),
            intervals: RefCell::default(),
            scans: Cell::new(0),
            announce,
            is_isolated: Cell::new(false),
        }
    }

    /// Publishes the interval of an attempt that begins at `time`, or of a snapshot's reader. Returns
    /// `false` if the slot must [join](Self::join) first, and the attempt must begin afresh.
    #[inline(always)]
    pub(crate) fn enter(&self, time: u64, is_snapshot: bool) -> bool {
        let (lower, upper) = match is_snapshot {
            true => (time - 1, Interval::of_snapshot(time).upper),
            false => (time, time),
        };
        self.upper.set(upper);
        self.slot.enter(lower, upper)
    }

    /// True if this thread is inside a destructor of garbage, or has taken garbage out to destroy it.
    pub(crate) fn is_destroying(&self) -> bool {
        self.depth.get() != 0 || !self.doomed.is_empty()
    }

    /// Returns the thread's new id.
    pub(crate) fn join(&self) -> u8 {
        self.slot.join()
    }

    /// The birth of what the running attempt makes: its first time, since no stamp that it gives out is
    /// earlier. The lowest bit tells it from [initial](Birth::initial) content.
    #[inline(always)]
    pub(crate) fn birth(&self) -> u64 {
        self.slot.lower() | 1
    }

    /// The latest birth that the interval covers.
    #[inline(always)]
    pub(crate) fn upper(&self) -> u64 {
        self.upper.get()
    }

    /// Has the interval cover births up to `time`. That keeps nothing which has been freed already, so
    /// the caller must read its pointers afterwards.
    #[inline]
    pub(crate) fn widen(&self, time: u64) {
        if time > self.upper() {
            self.upper.set(time);
            self.slot.widen(time);
        }
    }

    #[inline(always)]
    pub(crate) fn leave(&self) {
        self.slot.leave();
    }

    /// See [`snapshots::keep_version`].
    #[inline]
    pub(crate) fn keep_version<I: ExactSizeIterator<Item = Bits>>(
        &self,
        record: Target,
        change: (u64, u64),
        words: impl Fn() -> I,
    ) {
        let open = snapshots::open(&self.snapshots);
        snapshots::keep_version(&open, self.slot.lower(), record, change, words);
    }

    /// Reads every interval. Unless it `ticks`, attempts that begin later seem to hold what has just died.
    fn scan(&self, ticks: bool) {
        if ticks {
            version::tick();
        }
        let scans = self.scans.replace(self.scans.get().wrapping_add(1));
        let mut intervals = self.intervals.borrow_mut();
        intervals.clear();
        let may_thin = scans % SCANS_PER_THINNING == SCANS_PER_THINNING - 1;
        slots::read_intervals(&self.slots, may_thin, &mut intervals);
        // The snapshots come last, because an attempt may extend their intervals before it ends its own.
        let open = snapshots::open(&self.snapshots);
        intervals.extend(open.iter().map(|open| open.interval()));
        intervals.sort_unstable_by_key(|interval| (interval.lower | 1, interval.holder));
    }

    /// True if the last scan, which must have followed the block's death, found something to hold it.
    #[inline(always)]
    fn is_held(&self, retired: Retired) -> bool {
        bin::holder_of(&self.intervals.borrow(), retired).is_some()
    }

    /// Scans, and sorts the queue by what that finds.
    #[inline(never)]
    fn sort(&self, queue: &mut Queue) {
        self.scan(true);
        let is_holding = |interval: &Interval| {
            let open = snapshots::open(&self.snapshots);
            open.iter()
                .any(|open| open.interval().is_same(interval) && open.is_holding())
        };
        queue.sort(&self.intervals.borrow(), is_holding);
    }

    /// Takes the blocks that a commit has unlinked, each with its owner's address, and runs none of the
    /// user's code. For each, it dooms up to two of the same type that nothing holds any more.
    #[inline(always)]
    pub(crate) fn retire(&self, mut unlinked: impl Iterator<Item = Unlinked>) -> Doomed {
        let doomed = Doomed(self.doomed.len());
        let Some(mut next) = unlinked.next() else {
            return doomed;
        };
        let (death, mut queues) = (version::now(), self.bin.queues.lock());
        loop {
            next.0.expect_reuse();
            let queue = queues.push(Retired::new(next, death));
            if queue.is_due() {
                self.sort(queue);
            }
            if self.depth.get() < DEEPEST && self.doom_one(queue) && queue.is_behind() {
                self.doom_one(queue);
            }
            match unlinked.next() {
                Some(block) => next = block,
                None => break,
            }
        }
        self.show(&self.bin, &mut queues);
        doomed
    }

    /// Takes a free block out of a locked queue of this thread's bin. Returns whether there was one.
    #[inline(always)]
    fn doom_one(&self, queue: &mut Queue) -> bool {
        let Some(retired) = queue.free.pop() else {
            return false;
        };
        self.doomed.push(retired);
        if self.depth.get() == 0 {
            // Relaxed: `reclaim` locks the queues before it looks.
            let runs = &self.bin.runs;
            runs.store(runs.load(Relaxed) | 1, Relaxed);
        }
        true
    }

    /// Takes a `batch` of small blocks, and leaves it empty. It frees the batch before, or moves to the
    /// bin what is still held of that.
    #[inline(never)]
    pub(crate) fn retire_small(&self, batch: &mut Vec<Unlinked>) {
        let (older, death) = self.small.replace((mem::take(batch), version::now()));
        if older.is_empty() {
            return;
        }
        self.scan(true);
        let is_old = |interval: &Interval| interval.lower <= death;
        let may_be_needed = self.intervals.borrow().iter().any(is_old) || snapshots::has_first();
        for &(block, owner) in &older {
            if !may_be_needed || !self.keep(Retired::new((block, owner), death)) {
                // SAFETY: it is small and has been unlinked, and no attempt or snapshot holds it.
                unsafe { block.free_small(&self.heap) };
            }
        }
        *batch = older;
        batch.clear();
    }

    /// Keeps a block if the last scan found it held, or a snapshot may want it. Returns whether it did.
    #[inline(never)]
    fn keep(&self, retired: Retired) -> bool {
        if self.is_held(retired) {
            self.hold(retired);
            return true;
        }
        snapshots::keep_first((retired.block, retired.owner), retired.death)
    }

    /// Sees to it that a sweep will find what has been added to the locked `queues` of `bin`.
    #[inline(always)]
    pub(super) fn show(&self, bin: &Arc<Bin>, queues: &mut Queues) {
        if !queues.is_announced {
            self.list_and_announce(bin, queues);
        }
    }

    fn list_and_announce(&self, bin: &Arc<Bin>, queues: &mut Queues) {
        if self.is_isolated.get() && Arc::ptr_eq(bin, &self.bin) {
            return;
        }
        if !mem::replace(&mut queues.is_listed, true) {
            LISTED.lock().push(Arc::clone(bin));
        }
        let waiting = queues.by_kind.iter().filter(|it| it.waits_for().is_some());
        let has_destructor = waiting.map(|queue| queue.kind.has_destructor).max();
        queues.is_announced = has_destructor.is_some_and(self.announce);
    }

    /// Puts a block that may be held in the bin.
    fn hold(&self, retired: Retired) {
        let mut queues = self.bin.queues.lock();
        queues.push(retired);
        self.show(&self.bin, &mut queues);
    }

    /// Leaves garbage to the sweeps.
    pub(super) fn orphan(&self, queues: Vec<Queue>, blocks: Vec<Retired>) {
        let mut orphans = ORPHANS.queues.lock();
        orphans.adopt(queues);
        for retired in blocks {
            orphans.push(retired);
        }
        self.show(&ORPHANS, &mut orphans);
    }

    /// Leaves a block that [`discard`](Self::discard) would take to the sweeps, as the thread ends.
    pub(crate) fn abandon(&self, block: Block) {
        self.hold(Retired::new((block, 0), version::now()));
    }

    /// Destroys a block that no other thread has seen, or an owner whose last handle has gone, as soon
    /// as nothing holds it. The thread must be outside any attempt.
    pub(crate) fn discard(&self, block: Block) {
        let mut retired = Retired::new((block, 0), UNREACHABLE);
        let birth = block.birth().get();
        let may_be_held = match block.kind().class {
            Class::Owner => birth < Birth::UNSEEN,
            // A snapshot may have an old version of a record in it, which is known by its address.
            _ => snapshots::open(&self.snapshots)
                .last()
                .is_some_and(|open| !open.is_older_than(birth)),
        };
        if may_be_held {
            retired.death = version::now();
            // Whoever has used the owner published an interval, and then gave up a handle.
            self.scan(false);
            if self.is_held(retired) {
                return self.destroy(self.retire([(block, 0)].into_iter()));
            }
        }
        let doomed = Doomed(self.doomed.len());
        self.doomed.push(retired);
        if self.depth.get() < DEEPEST {
            self.destroy(doomed);
        }
    }

    /// Destroys the doomed blocks, with those of their parts that nothing holds. It runs destructors.
    #[inline(always)]
    pub(crate) fn destroy(&self, doomed: Doomed) {
        if self.doomed.len() > doomed.0 {
            self.destroy_from(doomed.0);
        }
    }

    #[inline(never)]
    fn destroy_from(&self, first: usize) {
        self.depth.set(self.depth.get() + 1);
        while let Some(retired) = self.doomed.pop_beyond(first) {
            let (block, mut death, owner) = (retired.block, retired.death, retired.owner);
            if block.kind().class == Class::Owner {
                // Whoever could see a part of it would hold the owner too.
                death = UNREACHABLE;
                let doom = |block| self.doomed.push(Retired::new((block, 0), UNREACHABLE));
                snapshots::forget_first(block.address(), doom);
            } else if death != UNREACHABLE && snapshots::keep_first((block, owner), death) {
                continue;
            }
            let part = move |part| self.doom_part(Retired::new((part, owner), death));
            // SAFETY: a block is doomed only once it is unlinked, and no attempt or snapshot holds it.
            unsafe { block.destroy(Some(&self.heap), part) };
        }
        self.depth.set(self.depth.get() - 1);
        if self.depth.get() == 0 {
            // Release: pairs with the Acquire in `reclaim`, which returns after these destructors.
            let runs = &self.bin.runs;
            runs.store(runs.load(Relaxed).next_multiple_of(2), Release);
        }
    }

    /// A part may be older than the whole, as the leaves under a new root are, and so still be held.
    #[inline]
    fn doom_part(&self, part: Retired) {
        if part.death != UNREACHABLE && self.is_held(part) {
            self.hold(part);
        } else {
            self.doomed.push(part);
        }
    }

    /// Destroys what nothing holds in `bin`: everything, or only what has no destructor. Returns
    /// whether there was any, and what the rest waits for.
    pub(super) fn sweep(&self, bin: &Arc<Bin>, runs_destructors: bool) -> (bool, Option<Holder>) {
        let (first, mut queues) = (self.doomed.len(), bin.queues.lock());
        for queue in &mut queues.by_kind {
            if (runs_destructors || !queue.kind.has_destructor) && queue.waits_for().is_some() {
                self.sort(queue);
                for retired in mem::take(&mut queue.free) {
                    self.doomed.push(retired);
                }
            }
        }
        let waits_for = queues.by_kind.iter().filter_map(Queue::waits_for).max();
        queues.is_announced &= !runs_destructors;
        drop(queues);
        let has_freed = self.doomed.len() > first;
        self.destroy(Doomed(first));
        (has_freed, waits_for)
    }

    /// Frees what this thread has left that has no destructor, for which the library starts no thread.
    pub(crate) fn tidy(&self) {
        self.sweep(&self.bin, false);
    }

    /// Gives back the free lists and the buffers.
    pub(crate) fn shrink(&self) {
        self.heap.shrink();
        self.doomed.shrink(0);
        self.slots.forget();
        self.snapshots.forget();
    }
}

/// The thread's thread-locals are being destroyed, and a destructor might need them, so it runs none.
impl Drop for Reclaimer {
    fn drop(&mut self) {
        self.slot.quit();
        self.retire_small(&mut Vec::new());
        self.sweep(&ORPHANS, false);
        self.tidy();
        let mut queues = self.bin.queues.lock();
        self.orphan(mem::take(&mut queues.by_kind), Vec::new());
        if mem::take(&mut queues.is_listed) {
            LISTED.lock().retain(|bin| !Arc::ptr_eq(bin, &self.bin));
        }
    }
}

/// Has the C library call `handler` when the process exits normally.
pub(super) fn at_exit(handler: extern "C" fn()) {
    // SAFETY: a function lasts as long as the process.
    unsafe { libc::atexit(handler) };
}
