//! Where the counts are kept: with each thread while it lives, and in one sum once it has gone.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::tally::Tally;
use super::{Report, SiteReport};
use crate::observe::Cause;
use crate::sync::{CachePadded, Mutex, SpinLock};

/// The counts of one thread, or the sum of several.
#[derive(Clone, Default)]
pub(super) struct Counts {
    pub(super) sites: Vec<SiteReport>,
    pub(super) unattributed: BTreeMap<Cause, u64>,
}

/// One thread's counts. Only a report ever contends for their lock.
pub(super) type ThreadCounts = Arc<CachePadded<SpinLock<Counts>>>;

impl Counts {
    /// Adds `other` to a sum, which keeps its sites sorted.
    fn add(&mut self, other: &Self) {
        for row in &other.sites {
            match self.sites.binary_search_by_key(&row.site, |sum| sum.site) {
                Ok(place) => add_site(&mut self.sites[place], row),
                Err(place) => self.sites.insert(place, row.clone()),
            }
        }
        add_each(&mut self.unattributed, &other.unattributed);
    }
}

fn add_site(sum: &mut SiteReport, row: &SiteReport) {
    sum.commits += row.commits;
    sum.rollbacks += row.rollbacks;
    add_each(&mut sum.reruns_by_cause, &row.reruns_by_cause);
    sum.waits += row.waits;
    sum.sleeps += row.sleeps;
    sum.escalations += row.escalations;
    sum.time_lost += row.time_lost;
    sum.time_backing_off += row.time_backing_off;
    sum.time_asleep += row.time_asleep;
    sum.reads.add(row.reads.total, row.reads.max);
    sum.writes.add(row.writes.total, row.writes.max);
    sum.snapshots += row.snapshots;
    let kept = row.old_versions;
    sum.old_versions.add(kept.total, kept.max);
}

fn add_each<K: Copy + Ord>(sum: &mut BTreeMap<K, u64>, more: &BTreeMap<K, u64>) {
    for (&key, count) in more {
        *sum.entry(key).or_default() += count;
    }
}

/// All of one profiler's counts.
#[derive(Default)]
pub(super) struct Profile {
    /// Each thread's counts, and the sum of those that have been taken out of that list.
    threads: Mutex<(Vec<ThreadCounts>, Counts)>,
    /// All threads share this. Naming the variable of a conflict takes a shared lock anyway.
    pub(super) blamed: Mutex<Tally>,
}

impl Profile {
    /// Adds a thread's counts to the list, and takes out those of threads that have gone.
    pub(super) fn join(&self, counts: ThreadCounts) {
        let (live, gone) = &mut *self.threads.lock();
        for thread in live.extract_if(.., |thread| Arc::strong_count(thread) == 1) {
            gone.add(&thread.lock());
        }
        live.push(counts);
    }

    pub(super) fn report(&self, elapsed: Duration) -> Report {
        let (live, mut sum) = self.threads.lock().clone();
        for thread in live {
            sum.add(&thread.lock());
        }
        let mut sites = sum.sites;
        sites.sort_by_key(|site| Reverse((site.reruns(), site.commits)));
        let blamed = self.blamed.lock();
        Report {
            elapsed,
            sites,
            variables: blamed.ranking(),
            unlisted: blamed.forgotten,
            unattributed: sum.unattributed,
        }
    }
}
