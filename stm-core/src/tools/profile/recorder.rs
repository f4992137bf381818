//! Turns one thread's events into counts.
//!
//! A transaction that commits at once takes a few nanoseconds, and reading the clock takes longer
//! than that. So it is timed only now and then.

use std::sync::Weak;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::SiteReport;
use super::counts::{Profile, ThreadCounts};
use crate::attempt::Listener;
use crate::observe::{Event, Reason, Transaction, Variable};
use crate::sync::{self, since};

/// A first attempt is timed if the last one timed at its site took this many readings of the clock.
const LONG_ATTEMPT: u32 = 64;
/// Otherwise this many are left out, and each is taken to last as long as that one.
const UNTIMED_RUN: u32 = 63;

#[derive(Default)]
pub(super) struct Recorder {
    profile: Weak<Profile>,
    counts: ThreadCounts,
    /// One for each site, in the order of the rows in `counts`.
    timings: Vec<Timing>,
    /// The place of each site in those lists, by its [key](crate::observe::Site::key).
    places: HashMap<(usize, usize, usize), usize>,
    /// The key and the place of the last site that was looked up.
    key: (usize, usize, usize),
    place: usize,
    /// [`LONG_ATTEMPT`] on this machine.
    long_attempt: Duration,
    /// When the running attempt began, if it is being timed.
    began: Option<Instant>,
    /// What the running attempt lost on. It is counted at the rollback, when no lock is held.
    culprit: Option<Variable>,
}

#[derive(Default)]
struct Timing {
    untimed_left: u32,
    last_timed: Duration,
    lost_at: Option<Instant>,
}

/// The median of a few tries, as any one may be interrupted.
fn cost_of_clock() -> Duration {
    let mut costs = [(); 5].map(|()| since(sync::now()));
    costs.sort_unstable();
    costs[costs.len() / 2].max(Duration::from_nanos(20))
}

impl Recorder {
    /// Makes the listener with which the calling thread adds to `profile`.
    pub(super) fn listener(profile: Weak<Profile>) -> Listener {
        let mut this = Self {
            profile,
            long_attempt: LONG_ATTEMPT * cost_of_clock(),
            ..Self::default()
        };
        if let Some(profile) = this.profile.upgrade() {
            profile.join(this.counts.clone());
        }
        Box::new(move |transaction, event| this.hear(transaction, event))
    }

    /// Takes the two events of a transaction that commits at once, and passes the others on.
    #[inline(always)]
    fn hear(&mut self, transaction: &Transaction<'_>, event: &Event<'_>) {
        match *event {
            // It follows the `Begin` of the same attempt, so its site has been looked up.
            Event::Commit {} => self.commit(transaction),
            _ if transaction.site().key() == self.key && self.skip_timing(event) => {}
            _ => self.hear_slowly(transaction, event),
        }
    }

    /// If `event` begins an attempt that need not be timed, counts that and returns `true`.
    #[inline(always)]
    fn skip_timing(&mut self, event: &Event<'_>) -> bool {
        if let Event::Begin {
            after: None,
            escalated: false,
            ..
        } = event
            && let Some(timing) = self.timings.get_mut(self.place)
            && timing.untimed_left != 0
        {
            timing.untimed_left -= 1;
            return true;
        }
        false
    }

    #[inline(always)]
    fn count(&self, change: impl FnOnce(&mut SiteReport)) {
        change(&mut self.counts.lock().sites[self.place]);
    }

    #[inline(never)]
    fn commit(&mut self, transaction: &Transaction<'_>) {
        if self.began.is_some() || transaction.is_snapshot() {
            self.end(transaction);
        }
        let (reads, writes) = (transaction.reads() as u64, transaction.writes() as u64);
        self.count(|row| {
            row.commits += 1;
            row.reads.add(reads, reads);
            row.writes.add(writes, writes);
        });
    }

    #[inline(never)]
    fn hear_slowly(&mut self, transaction: &Transaction<'_>, event: &Event<'_>) {
        let site = transaction.site();
        self.key = site.key();
        self.place = *self.places.entry(self.key).or_insert_with(|| {
            self.counts.lock().sites.push(SiteReport::new(site));
            self.timings.push(Timing::default());
            self.timings.len() - 1
        });
        match *event {
            _ if self.skip_timing(event) => {}
            Event::Begin {
                after, escalated, ..
            } => self.begin(after, escalated),
            Event::Conflict { variable, .. } => self.culprit = variable.cloned(),
            Event::Rollback { reason } => self.roll_back(transaction, reason),
            Event::Wait { polls: 0, .. } => self.count(|row| row.waits += 1),
            Event::Sleep { .. } => self.count(|row| row.sleeps += 1),
            Event::Wake { slept, .. } => self.count(|row| row.time_asleep += slept),
            _ => {}
        }
    }

    /// Begins an attempt that is timed.
    fn begin(&mut self, after: Option<Reason>, escalated: bool) {
        if let Some(reason) = after {
            let lost_at = self.timings[self.place].lost_at.take();
            self.count(|row| *row.reruns_by_cause.entry(reason).or_default() += 1);
            if let (Reason::Conflict(_), Some(lost_at)) = (reason, lost_at) {
                self.count(|row| row.time_backing_off += since(lost_at));
            }
        }
        if escalated {
            self.count(|row| row.escalations += 1);
        }
        self.began = Some(sync::now());
    }

    /// Ends an attempt. Returns how long it took, or the estimate for one that was not timed.
    #[cold]
    #[inline(never)]
    fn end(&mut self, transaction: &Transaction<'_>) -> Duration {
        if transaction.is_snapshot() {
            let kept = transaction.old_versions() as u64;
            self.count(|row| {
                row.snapshots += 1;
                row.old_versions.add(kept, kept);
            });
        }
        let timing = &mut self.timings[self.place];
        if let Some(began) = self.began.take() {
            timing.last_timed = since(began);
            let is_long = timing.last_timed >= self.long_attempt;
            timing.untimed_left = if is_long { 0 } else { UNTIMED_RUN };
        }
        timing.last_timed
    }

    fn roll_back(&mut self, transaction: &Transaction<'_>, reason: Reason) {
        let lost = self.end(transaction);
        self.count(|row| {
            row.rollbacks += 1;
            row.time_lost += lost;
        });
        if let Reason::Conflict(cause) = reason {
            self.timings[self.place].lost_at = Some(sync::now());
            match (self.culprit.take(), self.profile.upgrade()) {
                (Some(variable), Some(profile)) => {
                    profile.blamed.lock().add(variable, transaction.site())
                }
                _ => *self.counts.lock().unattributed.entry(cause).or_default() += 1,
            }
        }
    }
}
