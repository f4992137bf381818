//! Comparing the measurements of one case with each other.

use std::cmp::Ordering;

use super::{CaseResult, Measurement};
use crate::distance::is_far;
use crate::harness::{Kind, is_other_stm};
use crate::spread::{FEWEST_ROUNDS, Spread};

/// How far apart the cores were in a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distance {
    /// Below [`FAR_NS`](crate::distance::FAR_NS).
    Near,
    /// From that up.
    Far,
}

impl Measurement {
    /// For a transactional subject, its policy and its structure: `lazy-multi/btree` has
    /// `lazy-multi` and `btree`. The name of a case's first structure is empty.
    pub fn policy(&self) -> Option<(&str, &str)> {
        let parts = self.subject.split_once('/').unwrap_or((&self.subject, ""));
        (self.kind == Kind::Stm).then_some(parts)
    }

    fn distance(&self, round: usize) -> Option<Distance> {
        let is_far = is_far((*self.distances_ns.get(round)?)?);
        Some(if is_far {
            Distance::Far
        } else {
            Distance::Near
        })
    }

    /// The distances at which at least two of the rounds ran.
    pub fn distances(&self) -> Vec<Distance> {
        let seen = |at| (0..self.rounds.len()).filter(move |&n| self.distance(n) == Some(at));
        let both = [Distance::Near, Distance::Far].into_iter();
        both.filter(|&at| seen(at).count() >= 2).collect()
    }

    /// This throughput divided by the other's in each round, or in those that both ran `at` one
    /// distance. For sequential code any distance will do.
    pub fn ratios_to(&self, other: &Self, at: Option<Distance>) -> Vec<f64> {
        let fits = |m: &Self, round| at.is_none() || m.sequential || m.distance(round) == at;
        let rounds = self.rounds.iter().zip(&other.rounds).enumerate();
        let rounds = rounds.filter(|&(round, _)| fits(self, round) && fits(other, round));
        rounds.map(|(_, (ours, theirs))| ours / theirs).collect()
    }
}

/// One subject's throughput divided by a rival's, round by round.
#[derive(Clone, Copy, Debug)]
pub struct Lead<'a> {
    /// The rival's name.
    pub rival: &'a str,
    /// The median, and the range that it is likely to lie in.
    pub ratio: Spread,
    /// A win, a tie or a loss. `None` if there were too few rounds to say.
    pub verdict: Option<Ordering>,
    /// Whether other programs took processor time from either.
    pub disturbed: bool,
}

impl<'a> Lead<'a> {
    /// The lead of `ours` over `rival`, in the rounds `at` one distance or in all.
    pub fn of(ours: &Measurement, rival: &'a Measurement, at: Option<Distance>) -> Option<Self> {
        let ratios = ours.ratios_to(rival, at);
        let (enough, ratio) = (
            ratios.len() >= FEWEST_ROUNDS,
            Spread::around_median(ratios)?,
        );
        Some(Self {
            rival: &rival.subject,
            ratio,
            verdict: enough.then_some(ratio.against(&Spread::of([1.0])?)),
            disturbed: ours.disturbed || rival.disturbed,
        })
    }
}

impl CaseResult {
    /// The measurements at a thread count. A sequential one stands for every count.
    pub fn field(&self, threads: usize) -> impl Iterator<Item = &Measurement> + Clone {
        let all = self.measurements.iter();
        all.filter(move |m| m.sequential || m.threads.get() == threads)
    }

    /// The measurement of a subject at a thread count.
    pub fn find(&self, subject: &str, threads: usize) -> Option<&Measurement> {
        self.field(threads).find(|m| m.subject == subject)
    }

    /// The baseline's measurement on as many threads as `ours`, if it ran.
    pub fn baseline_of(&self, ours: &Measurement) -> Option<&Measurement> {
        self.find(self.baseline.as_ref()?, ours.threads.get())
    }

    /// The measurement of plain sequential code, if it ran.
    pub fn sequential(&self) -> Option<&Measurement> {
        self.measurements.iter().find(|m| m.sequential)
    }

    /// The most threads that had a core each. If none did, the fewest threads.
    pub fn headline_threads(&self) -> Option<usize> {
        let parallel = self.measurements.iter().filter(|m| !m.sequential);
        let fitting = parallel.clone().filter(|m| !m.oversubscribed);
        let most = fitting.map(|m| m.threads.get()).max();
        most.or(parallel.map(|m| m.threads.get()).min())
    }

    /// Whether a subject is one lock around the whole structure.
    pub fn is_single_lock(&self, m: &Measurement) -> bool {
        // Files from before the field existed have such a lock as the baseline of all but `bst` and `lee`.
        let is_baseline = self.baseline.as_ref() == Some(&m.subject) && !m.sequential;
        m.single_lock
            .unwrap_or(is_baseline && self.workload != "bst")
    }

    /// Whether a subject does without both transactions and a single lock: it has many locks, or none.
    pub fn is_fine_grained(&self, m: &Measurement) -> bool {
        !(m.kind == Kind::Stm || is_other_stm(&m.subject) || m.sequential || self.is_single_lock(m))
    }

    /// The lead of `ours` over the fastest of its rivals on as many threads.
    pub fn lead(
        &self,
        ours: &Measurement,
        at: Option<Distance>,
        is_rival: impl Fn(&Measurement) -> bool,
    ) -> Option<Lead<'_>> {
        let rivals = self.field(ours.threads.get()).filter(|m| is_rival(m));
        let leads = rivals.filter_map(|rival| Lead::of(ours, rival, at));
        leads.min_by(|a, b| a.ratio.median.total_cmp(&b.ratio.median))
    }

    /// The fewest threads on which a subject clearly beat sequential code, if it ever did. On one
    /// thread a lock only adds work, so its lead there is noise or another structure's, and is left out.
    pub fn first_beats_sequential(&self, subject: &str) -> Option<usize> {
        let plain = self.sequential()?;
        let faster = (self.measurements.iter())
            .filter(|m| m.subject == subject && m.ops_per_sec.median > plain.ops_per_sec.median)
            .filter(|m| m.kind != Kind::Lock || m.threads.get() > 1)
            .filter(|m| {
                Lead::of(m, plain, None).and_then(|lead| lead.verdict) == Some(Ordering::Greater)
            });
        faster.map(|m| m.threads.get()).min()
    }
}
