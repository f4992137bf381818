//! Waiting for a lock that has no queue: spin, then yield, then nap.

use std::time::{Duration, Instant};

use crate::sync::Ordering::Relaxed;
use crate::sync::{self, AtomicU32, global};

/// A wait spins, each time twice as long, until this step. Then it yields, and then it naps.
const FIRST_YIELD: u32 = if cfg!(loom) { 1 } else { 7 };
const FIRST_NAP: u32 = FIRST_YIELD + 2;
/// A wait for a policy's one lock that gets this far is starving.
const STARVING: u32 = FIRST_NAP + 3;

const SHORTEST_NAP: Duration = Duration::from_micros(32);
const NAP_DOUBLINGS: u32 = 5;

/// Each poll of a policy's one lock takes the cache line from its owner, so polls are spaced out.
const SHORTEST_GLOBAL_SPIN: u32 = 16;
const NAP_PER_WAITER: Duration = Duration::from_micros(100);
const MOST_NAPPERS: u32 = 64;

global! {
    /// How many threads are napping in [`Backoff::snooze_for_global_lock`].
    static NAPPERS: AtomicU32 = AtomicU32::new(0);
}

/// The state of one wait. With more threads than cores the lock's owner may have no core, so a
/// waiter soon gives up its own.
#[derive(Debug)]
pub(crate) struct Backoff {
    step: u32,
}

impl Backoff {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { step: 0 }
    }

    /// Pauses after a transaction's `failures`th failed attempt in a row.
    pub(crate) fn after_failures(failures: u32) {
        let step = failures.saturating_mul(2).min(FIRST_NAP + 1);
        Self { step }.snooze();
    }

    /// Pauses once, for longer than the last time.
    pub(crate) fn snooze(&mut self) {
        match self.step {
            0..FIRST_YIELD => sync::spin(1 << self.step),
            FIRST_YIELD..FIRST_NAP => sync::yield_now(),
            _ => sync::nap(SHORTEST_NAP * (1 << (self.step - FIRST_NAP).min(NAP_DOUBLINGS))),
        }
        self.step = self.step.saturating_add(1);
    }

    /// [`snooze`](Self::snooze) for a lock that every thread wants. Each waking may preempt the
    /// owner, so the more threads nap, the longer each does.
    pub(crate) fn snooze_for_global_lock(&mut self) {
        match self.step {
            0..FIRST_YIELD => sync::spin(SHORTEST_GLOBAL_SPIN.max(1 << self.step)),
            FIRST_YIELD..FIRST_NAP => sync::yield_now(),
            _ => {
                // Relaxed, both: the count only sets the length of a nap.
                let nappers = NAPPERS.fetch_add(1, Relaxed) + 1;
                sync::nap(NAP_PER_WAITER * nappers.min(MOST_NAPPERS));
                NAPPERS.fetch_sub(1, Relaxed);
            }
        }
        self.step = self.step.saturating_add(1);
    }

    /// How often it has paused.
    pub(crate) fn polls(&self) -> u32 {
        self.step
    }

    /// True once the spinning is over. A lock's owner that had a core would have let go by now.
    pub(crate) fn has_spun_out(&self) -> bool {
        self.step >= FIRST_YIELD
    }

    /// True once the wait is so long that the waiter should queue for the priority token.
    pub(crate) fn is_starving(&self) -> bool {
        self.step >= STARVING
    }

    /// True once the wait is more than a brief one, which even a past deadline allows.
    pub(crate) fn has_napped(&self) -> bool {
        self.step > FIRST_NAP
    }
}

/// How long ago `time` was.
pub(crate) fn since(time: Instant) -> Duration {
    sync::now().saturating_duration_since(time)
}

/// How long it is until `time`.
pub(crate) fn until(time: Instant) -> Duration {
    time.saturating_duration_since(sync::now())
}

/// True if there is a deadline, and the time has reached it.
pub(crate) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| sync::now() >= deadline)
}
