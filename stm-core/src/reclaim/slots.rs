//! Where each thread publishes the interval of its running attempt.
//!
//! A scan reads only the slots in the roster. One that stays idle is *set aside*, so that idle threads
//! cost nothing, and its thread learns of that from the exchange that begins its next attempt. A slot
//! has its [id](crate::memory::version) only while it is in the roster.

use super::roster::{Cache, Roster};
use crate::memory::version::TICK;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{Arc, AtomicU32, AtomicU64, Backoff, CachePadded, SpinLock, global};

/// What a slot's lower end holds between attempts, in the order in which an idle slot goes through them.
const IDLE: u64 = u64::MAX;
const DROWSY: u64 = IDLE - 1;
const SET_ASIDE: u64 = IDLE - 2;
/// A roster of no more slots than this is not worth thinning.
const FEW: usize = 16;

global! {
    static SLOTS: Roster<Slot> = Roster { changes: AtomicU64::new(0), list: SpinLock::new(Vec::new()) };
}

/// What an [`Interval`] belongs to, from the one that may last longest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Holder {
    /// An open snapshot. Closing it starts a sweep.
    Snapshot,
    /// A thread that is reading a snapshot.
    Reader,
    Attempt,
}

/// The times at which a block must have been alive, for some attempt or snapshot to reach it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub(super) lower: u64,
    pub(super) upper: u64,
    pub(super) holder: Holder,
}

impl Interval {
    /// The interval of a snapshot at `time`. What it sees was born before the tick that opened it.
    pub(super) fn of_snapshot(time: u64) -> Self {
        Self {
            lower: time,
            upper: time - TICK,
            holder: Holder::Snapshot,
        }
    }

    /// True if the two will end in the same way, and agree in the end that never moves.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.holder == other.holder
            && match self.holder {
                Holder::Snapshot => self.upper == other.upper,
                _ => self.lower == other.lower,
            }
    }

    #[inline(always)]
    pub(super) fn holds(&self, birth: u64, death: u64) -> bool {
        birth <= self.upper && self.lower <= death
    }
}

pub(super) struct Slot {
    /// The two ends of the interval. A snapshot's reader clears the lowest bit of the lower one.
    ends: CachePadded<[AtomicU64; 2]>,
    /// It changes only while the roster is locked, so it is `Relaxed`.
    id: AtomicU32,
}

impl Slot {
    pub(super) fn new() -> Arc<Self> {
        let ends = CachePadded::new([SET_ASIDE, 0].map(AtomicU64::new));
        Arc::new(Self {
            ends,
            id: AtomicU32::new(0),
        })
    }

    /// Publishes an interval. Returns `false` if no scan will see it, until the slot has [joined](Self::join).
    #[inline(always)]
    pub(super) fn enter(&self, lower: u64, upper: u64) -> bool {
        // Release: pairs with `interval`, which may take this for the upper end of the attempt before.
        self.ends[1].store(upper, Release);
        // SeqCst: pairs with `interval`, and comes before the attempt's loads of the mode and of any
        // lock. So a scan that misses this follows commits whose locks the attempt will see.
        self.ends[0].swap(lower, SeqCst) != SET_ASIDE
    }

    /// The lower end of the interval that this thread has published.
    #[inline(always)]
    pub(super) fn lower(&self) -> u64 {
        // Relaxed: the thread reads its own store.
        self.ends[0].load(Relaxed)
    }

    pub(super) fn widen(&self, upper: u64) {
        // SeqCst: as in `enter`.
        self.ends[1].store(upper, SeqCst);
    }

    #[inline(always)]
    pub(super) fn leave(&self) {
        // Release: pairs with `interval` and `thin`, so the attempt's reads come before any freeing.
        self.ends[0].store(IDLE, Release);
    }

    fn interval(&self) -> Option<Interval> {
        // SeqCst, both: they pair with `enter`, `widen` and `leave`.
        let lower = Some(self.ends[0].load(SeqCst)).filter(|&lower| lower < SET_ASIDE)?;
        Some(Interval {
            lower,
            upper: self.ends[1].load(SeqCst),
            holder: match lower & 1 {
                0 => Holder::Reader,
                _ => Holder::Attempt,
            },
        })
    }

    /// Puts the slot in the roster, after a failed `enter`. Returns its id, or 0 if all are in use.
    #[cold]
    pub(super) fn join(self: &Arc<Self>) -> u8 {
        let mut slots = SLOTS.change();
        if slots.len() >= usize::from(u8::MAX - 1) {
            (0..2).for_each(|_| thin(&mut slots));
        }
        let mut is_taken = [false; 256];
        for slot in slots.iter() {
            is_taken[slot.id.load(Relaxed) as usize] = true;
        }
        let is_free = |&id: &u8| !is_taken[usize::from(id)];
        let id = (1..u8::MAX).find(is_free).unwrap_or(0);
        self.id.store(id.into(), Relaxed);
        slots.push(Arc::clone(self));
        id
    }

    /// Takes the slot out of the roster, as its thread ends.
    pub(super) fn quit(self: &Arc<Self>) {
        // Relaxed: if it is set aside after this, the change below only finds nothing to do.
        if self.ends[0].load(Relaxed) != SET_ASIDE {
            SLOTS.change().retain(|slot| !Arc::ptr_eq(slot, self));
        }
    }
}

/// Sets aside the slots that have been idle since the last call.
fn thin(slots: &mut Vec<Arc<Slot>>) {
    let next = |lower| (lower >= DROWSY).then(|| lower - 1);
    // Acquire: pairs with `leave`. The id's next owner, and every later scan, follow that attempt.
    slots.retain(|slot| slot.ends[0].try_update(Acquire, Relaxed, next) != Ok(DROWSY));
}

/// Appends the intervals of all running attempts. If it `may_thin` the roster, it does that first.
#[inline]
pub(super) fn read_intervals(cache: &Cache<Slot>, may_thin: bool, intervals: &mut Vec<Interval>) {
    if may_thin && cache.of(&SLOTS).len() > FEW {
        thin(&mut SLOTS.change());
    }
    intervals.extend(cache.of(&SLOTS).iter().filter_map(|slot| slot.interval()));
}

/// Returns once every attempt that is running now has ended. It waits for no snapshot.
pub(crate) fn wait_for_attempts() {
    let is_attempt = |interval: Interval| interval.holder == Holder::Attempt;
    for slot in Cache::new().of(&SLOTS).iter() {
        let mut backoff = Backoff::new();
        while slot.interval().is_some_and(is_attempt) {
            backoff.snooze();
        }
    }
}
