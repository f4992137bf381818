//! Turns one thread's events into counts.
//!
//! A transaction that commits at once takes a few nanoseconds, and reading the clock takes longer
//! than that. So it locks nothing, hashes nothing, and is timed only now and then.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::SiteReport;
use super::counts::{Commits, Row, ThreadCounts, Threads};
use crate::attempt::Listener;
use crate::observe::{Event, Reason, Site, Transaction, Variable};
use crate::sync::{self, CachePadded, Mutex};

/// A first attempt is timed if the last one timed at its site took this many readings of the clock.
const LONG_ATTEMPT: u32 = 64;
/// Otherwise this many are left out, and each is taken to last as long as that one.
const UNTIMED_RUN: u32 = 63;
/// The size of the cache of sites.
const RECENT: usize = 64;

pub(super) struct Recorder {
    threads: Weak<Threads>,
    counts: Arc<Mutex<ThreadCounts>>,
    /// In the order of the rows in `counts`.
    sites: Vec<SiteState>,
    places: HashMap<Site, usize>,
    /// Guesses at a site's place, by its hint.
    recent: [usize; RECENT],
    /// The place of the running attempt's site.
    current: usize,
    /// [`LONG_ATTEMPT`] on this machine.
    long_attempt: Duration,
    /// When the running attempt began, if it is being timed.
    began: Option<Instant>,
    /// What the running attempt lost on. It is counted at the rollback, when no lock is held.
    culprit: Option<Variable>,
}

struct SiteState {
    site: Site,
    commits: Arc<CachePadded<Commits>>,
    untimed_left: u32,
    last_timed: Duration,
    lost_at: Option<Instant>,
}

impl Listener for Recorder {
    fn hear(&mut self, transaction: &Transaction<'_>, event: &Event<'_>) {
        match *event {
            Event::Begin {
                after: None,
                escalated: false,
                ..
            } => {
                let site = transaction.site();
                let place = self.recent[slot(site)];
                if let Some(state) = self.sites.get_mut(place)
                    && state.site.is_identical(site)
                    && state.untimed_left != 0
                {
                    state.untimed_left -= 1;
                    self.current = place;
                    return;
                }
            }
            Event::Commit {} if self.began.is_none() && !transaction.is_snapshot() => {
                if let Some(state) = self.sites.get(self.current) {
                    return state.commits.add(transaction.reads(), transaction.writes());
                }
            }
            _ => {}
        }
        self.hear_slowly(transaction, event);
    }
}

#[inline(always)]
fn slot(site: Site) -> usize {
    site.hint() % RECENT
}

/// The median of a few tries, as any one may be interrupted.
fn cost_of_clock() -> Duration {
    let mut costs = [(); 5].map(|()| {
        let before = sync::now();
        sync::now().saturating_duration_since(before)
    });
    costs.sort_unstable();
    costs[costs.len() / 2].max(Duration::from_nanos(20))
}

impl Recorder {
    pub(super) fn new(threads: Weak<Threads>) -> Self {
        let counts = Arc::default();
        if let Some(threads) = threads.upgrade() {
            threads.join(&counts);
        }
        Self {
            threads,
            counts,
            sites: Vec::new(),
            places: HashMap::new(),
            recent: [0; RECENT],
            current: 0,
            long_attempt: LONG_ATTEMPT * cost_of_clock(),
            began: None,
            culprit: None,
        }
    }

    #[cold]
    #[inline(never)]
    fn hear_slowly(&mut self, transaction: &Transaction<'_>, event: &Event<'_>) {
        self.current = self.place_of(transaction.site());
        if transaction.is_snapshot() && matches!(event, Event::Commit {} | Event::Rollback { .. }) {
            self.count(|row| {
                row.snapshots += 1;
                row.old_versions.add_one(transaction.old_versions());
            });
        }
        match *event {
            Event::Begin {
                after, escalated, ..
            } => self.begin(after, escalated),
            Event::Commit {} => {
                self.stop_clock();
                let commits = &self.sites[self.current].commits;
                commits.add(transaction.reads(), transaction.writes());
            }
            Event::Conflict { variable, .. } => self.culprit = variable.cloned(),
            Event::Rollback { reason } => self.roll_back(reason),
            Event::Wait { polls: 0, .. } => self.count(|row| row.waits += 1),
            Event::Sleep { .. } => self.count(|row| row.sleeps += 1),
            Event::Wake { slept, .. } => self.count(|row| row.time_asleep += slept),
            Event::Read { .. } | Event::Write { .. } | Event::Lock { .. } | Event::Wait { .. } => {}
        }
    }

    fn place_of(&mut self, site: Site) -> usize {
        let guess = self.recent[slot(site)];
        if self
            .sites
            .get(guess)
            .is_some_and(|state| state.site.is_identical(site))
        {
            return guess;
        }
        let place = *self.places.entry(site).or_insert_with(|| {
            let commits = Arc::default();
            self.counts.lock().rows.push(Row {
                commits: Arc::clone(&commits),
                rest: SiteReport::new(site),
            });
            self.sites.push(SiteState {
                site,
                commits,
                untimed_left: 0,
                last_timed: Duration::ZERO,
                lost_at: None,
            });
            self.sites.len() - 1
        });
        // Generic code may have several copies of one location.
        self.sites[place].site = site;
        self.recent[slot(site)] = place;
        place
    }

    fn count(&self, change: impl FnOnce(&mut SiteReport)) {
        change(&mut self.counts.lock().rows[self.current].rest);
    }

    fn begin(&mut self, after: Option<Reason>, escalated: bool) {
        let state = &mut self.sites[self.current];
        if after.is_none() && !escalated {
            match state.untimed_left.checked_sub(1) {
                Some(left) => state.untimed_left = left,
                None => self.began = Some(sync::now()),
            }
            return;
        }
        let now = sync::now();
        let lost_at = state.lost_at.take();
        self.count(|row| {
            row.escalations += u64::from(escalated);
            if let Some(reason) = after {
                *row.reruns_by_cause.entry(reason).or_default() += 1;
            }
            if let (Some(Reason::Conflict(_)), Some(lost_at)) = (after, lost_at) {
                row.time_backing_off += now.saturating_duration_since(lost_at);
            }
        });
        self.began = Some(now);
    }

    /// Returns how long the attempt took, or the estimate for one that was not timed.
    fn stop_clock(&mut self) -> Duration {
        let state = &mut self.sites[self.current];
        if let Some(began) = self.began.take() {
            state.last_timed = sync::now().saturating_duration_since(began);
            let is_long = state.last_timed >= self.long_attempt;
            state.untimed_left = if is_long { 0 } else { UNTIMED_RUN };
        }
        state.last_timed
    }

    fn roll_back(&mut self, reason: Reason) {
        let lost = self.stop_clock();
        let state = &mut self.sites[self.current];
        let mut counts = self.counts.lock();
        let row = &mut counts.rows[self.current].rest;
        row.rollbacks += 1;
        row.time_lost += lost;
        if let Reason::Conflict(cause) = reason {
            state.lost_at = Some(sync::now());
            match self.culprit.take() {
                Some(variable) => counts.blamed.add(variable, state.site),
                None => *counts.unattributed.entry(cause).or_default() += 1,
            }
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some(threads) = self.threads.upgrade() {
            threads.leave(&self.counts);
        }
    }
}
