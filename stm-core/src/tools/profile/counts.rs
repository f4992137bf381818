//! Where the counts are kept: with each thread while it lives, and in one sum once it has gone.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::tally::{Tally, add_each};
use super::{Report, SetSize, SiteReport};
use crate::observe::{Cause, Site};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU64, CachePadded, Mutex};

/// A number that one thread changes and any may read, so a change needs no locked instruction.
#[derive(Default)]
struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    fn get(&self) -> u64 {
        // Relaxed: whatever told the reader that an attempt has ended also orders this.
        self.0.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, value: u64) {
        // Relaxed: as in `get`.
        self.0.store(value, Relaxed);
    }
}

#[derive(Default)]
struct Sizes {
    total: Counter,
    max: Counter,
}

impl Sizes {
    #[inline(always)]
    fn add(&self, size: usize) {
        self.total.set(self.total.get() + size as u64);
        if size as u64 > self.max.get() {
            self.max.set(size as u64);
        }
    }

    fn get(&self) -> SetSize {
        SetSize {
            total: self.total.get(),
            max: self.max.get(),
        }
    }
}

/// One thread's commits at one site. These are the only counts that every transaction changes.
#[derive(Default)]
pub(super) struct Commits {
    count: Counter,
    reads: Sizes,
    writes: Sizes,
}

impl Commits {
    #[inline(always)]
    pub(super) fn add(&self, reads: usize, writes: usize) {
        self.count.set(self.count.get() + 1);
        self.reads.add(reads);
        self.writes.add(writes);
    }
}

/// One thread's counts at one site.
pub(super) struct Row {
    pub(super) commits: Arc<CachePadded<Commits>>,
    /// Everything else.
    pub(super) rest: SiteReport,
}

/// One thread's counts. Only a report ever contends for their mutex.
#[derive(Default)]
pub(super) struct ThreadCounts {
    pub(super) rows: Vec<Row>,
    pub(super) blamed: Tally,
    pub(super) unattributed: BTreeMap<Cause, u64>,
}

/// The counts of any number of threads.
#[derive(Clone, Default)]
pub(super) struct Sum {
    sites: BTreeMap<Site, SiteReport>,
    blamed: Tally,
    unattributed: BTreeMap<Cause, u64>,
}

impl Sum {
    fn add(&mut self, thread: &ThreadCounts) {
        for Row { commits, rest } in &thread.rows {
            let sum = self.sites.entry(rest.site);
            let sum = sum.or_insert_with(|| SiteReport::new(rest.site));
            sum.commits += commits.count.get();
            sum.reads.add(commits.reads.get());
            sum.writes.add(commits.writes.get());
            sum.rollbacks += rest.rollbacks;
            add_each(&mut sum.reruns_by_cause, &rest.reruns_by_cause);
            sum.snapshots += rest.snapshots;
            sum.old_versions.add(rest.old_versions);
            sum.waits += rest.waits;
            sum.sleeps += rest.sleeps;
            sum.escalations += rest.escalations;
            sum.time_lost += rest.time_lost;
            sum.time_backing_off += rest.time_backing_off;
            sum.time_asleep += rest.time_asleep;
        }
        self.blamed.merge(&thread.blamed);
        add_each(&mut self.unattributed, &thread.unattributed);
    }

    pub(super) fn into_report(self, elapsed: Duration) -> Report {
        let mut sites: Vec<SiteReport> = self.sites.into_values().collect();
        sites.sort_by_key(|site| Reverse((site.reruns(), site.commits)));
        let (variables, unlisted) = self.blamed.into_ranking();
        Report {
            elapsed,
            sites,
            variables,
            unlisted,
            unattributed: self.unattributed,
        }
    }
}

/// All of one profiler's counts.
#[derive(Default)]
pub(super) struct Threads(Mutex<Members>);

#[derive(Default)]
struct Members {
    /// Keyed by address.
    live: HashMap<usize, Arc<Mutex<ThreadCounts>>>,
    gone: Sum,
}

impl Threads {
    pub(super) fn join(&self, thread: &Arc<Mutex<ThreadCounts>>) {
        let key = Arc::as_ptr(thread).addr();
        self.0.lock().live.insert(key, Arc::clone(thread));
    }

    pub(super) fn leave(&self, thread: &Arc<Mutex<ThreadCounts>>) {
        let mut members = self.0.lock();
        members.live.remove(&Arc::as_ptr(thread).addr());
        members.gone.add(&thread.lock());
    }

    pub(super) fn sum(&self) -> Sum {
        let members = self.0.lock();
        let mut sum = members.gone.clone();
        for thread in members.live.values() {
            sum.add(&thread.lock());
        }
        sum
    }
}

/// An idle thread keeps its counts until it is next observed. It must not keep the names in them.
impl Drop for Members {
    fn drop(&mut self) {
        for thread in self.live.values() {
            thread.lock().blamed = Tally::default();
        }
    }
}
