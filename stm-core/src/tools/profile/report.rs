//! What a profiler found, as data.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::observe::{Cause, Reason, Site, Variable};

/// What a [`Profiler`](super::Profiler) found. `Display` gives it as text, and with the `serde`
/// feature it is `Serialize`.
///
/// The text shows the worst 10 variables and 20 sites. The alternate form, `{:#}`, shows them all.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Report {
    /// How long the profiler ran.
    pub elapsed: Duration,
    /// Every call site, the one with the most reruns first.
    pub sites: Vec<SiteReport>,
    /// The variables and collections that attempts lost on, worst first. At most 1,024 are kept,
    /// and among them is every one that had more than a 512th of the conflicts.
    pub variables: Vec<VariableReport>,
    /// The conflicts that were counted for a variable, and let go to keep that limit. While this is
    /// zero, the counts in [`variables`](Self::variables) are exact.
    pub unlisted: u64,
    /// The conflicts for which the policy cannot name a variable.
    pub unattributed: BTreeMap<Cause, u64>,
}

impl Report {
    /// The commits at all sites.
    pub fn commits(&self) -> u64 {
        self.sites.iter().map(|site| site.commits).sum()
    }

    /// The reruns at all sites.
    pub fn reruns(&self) -> u64 {
        self.sites.iter().map(SiteReport::reruns).sum()
    }

    /// The attempts that lost to another transaction.
    pub fn conflicts(&self) -> u64 {
        let listed: u64 = self.variables.iter().map(|report| report.conflicts).sum();
        listed + self.unlisted + self.unattributed.values().sum::<u64>()
    }
}

/// What the transactions started at one place did. Every count is exact.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct SiteReport {
    /// The place.
    pub site: Site,
    /// The attempts that committed.
    pub commits: u64,
    /// The attempts that did not. Each was followed by a rerun, unless it ended its transaction
    /// with an error, a panic or a limit.
    pub rollbacks: u64,
    /// The runs of a closure after its first, by what ended the run before.
    pub reruns_by_cause: BTreeMap<Reason, u64>,
    /// How often a transaction found a lock or the token taken, and paused.
    pub waits: u64,
    /// How often one went to sleep after a `retry`.
    pub sleeps: u64,
    /// The attempts that ran with the priority token, because their transaction had lost or waited
    /// too often, or had failed to become irrevocable.
    pub escalations: u64,
    /// The time inside attempts that were rolled back.
    ///
    /// Reruns are always timed, and so are first attempts while the site's attempts are long: 64
    /// readings of the clock, or about 2 µs. Of shorter first attempts one in 64 is timed, and
    /// stands for the rest.
    pub time_lost: Duration,
    /// The time between conflicts and their reruns.
    pub time_backing_off: Duration,
    /// The time in sleeps that have ended.
    pub time_asleep: Duration,
    /// The read logs of the commits, as [`Transaction::reads`](crate::observe::Transaction::reads)
    /// counts them.
    pub reads: SetSize,
    /// Their write logs.
    pub writes: SetSize,
    /// The attempts that ran as a [`snapshot`](crate::snapshot): on request, or as the rerun of a
    /// reader that kept losing.
    pub snapshots: u64,
    /// The old versions that writers kept for those snapshots.
    pub old_versions: SetSize,
}

impl SiteReport {
    pub(super) fn new(site: Site) -> Self {
        Self {
            site,
            commits: 0,
            rollbacks: 0,
            reruns_by_cause: BTreeMap::new(),
            waits: 0,
            sleeps: 0,
            escalations: 0,
            time_lost: Duration::ZERO,
            time_backing_off: Duration::ZERO,
            time_asleep: Duration::ZERO,
            reads: SetSize::default(),
            writes: SetSize::default(),
            snapshots: 0,
            old_versions: SetSize::default(),
        }
    }

    /// The reruns, whatever their cause.
    pub fn reruns(&self) -> u64 {
        self.reruns_by_cause.values().sum()
    }
}

/// The sizes of one kind of set at a site: reads, writes or old versions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct SetSize {
    /// Their sum. For the mean, divide by [`SiteReport::commits`] or [`SiteReport::snapshots`].
    pub total: u64,
    /// The largest.
    pub max: u64,
}

impl SetSize {
    /// Takes in sets whose sizes have this sum and this maximum.
    #[inline]
    pub(super) fn add(&mut self, total: u64, max: u64) {
        self.total += total;
        self.max = self.max.max(max);
    }
}

/// A variable or a collection that attempts lost on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct VariableReport {
    /// Which one.
    pub variable: Variable,
    /// How many attempts. One that could have lost on several counts for the first that it found.
    pub conflicts: u64,
    /// Where they were started, worst first.
    pub losers: Vec<Loser>,
}

/// A call site whose attempts lost on one variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Loser {
    /// The site.
    pub site: Site,
    /// How many attempts.
    pub conflicts: u64,
}
