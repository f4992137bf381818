//! Comparing the measurements of one case with each other.

use std::cmp::Ordering;

use stm_core::Policy;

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

    /// Whether the subject ran under this policy.
    pub fn is_under(&self, policy: Policy) -> bool {
        self.policy().map(|(name, _)| name) == Some(&policy.to_string())
    }

    /// Orders measurements by their median throughput.
    pub fn by_rate(a: &&Self, b: &&Self) -> Ordering {
        a.ops_per_sec.median.total_cmp(&b.ops_per_sec.median)
    }

    fn distance(&self, round: usize) -> Option<Distance> {
        let nanos = (*self.distances_ns.get(round)?)?;
        Some([Distance::Near, Distance::Far][usize::from(is_far(nanos))])
    }

    /// The distances at which at least two of the rounds ran.
    pub fn distances(&self) -> Vec<Distance> {
        let seen = |at| (0..self.rounds.len()).filter(move |&n| self.distance(n) == Some(at));
        let both = [Distance::Near, Distance::Far].into_iter();
        both.filter(|&at| seen(at).count() >= 2).collect()
    }

    /// This throughput divided by the other's in each round, or in those that ran `at` one distance.
    /// A round is left out if the cores had moved by the other's turn, unless that is sequential code.
    pub fn ratios_to(&self, other: &Self, at: Option<Distance>) -> Vec<f64> {
        let theirs = |round| other.distance(round).filter(|_| !other.sequential);
        let fits = |round| self.distance(round) == at && theirs(round).or(at) == at;
        let rounds = self.rounds.iter().zip(&other.rounds).enumerate();
        let rounds = rounds.filter(|&(round, _)| at.is_none() || fits(round));
        rounds.map(|(_, (ours, theirs))| ours / theirs).collect()
    }
}

/// One subject's throughput divided by a rival's, round by round.
#[derive(Clone, Copy, Debug)]
pub struct Lead<'a> {
    /// The rival.
    pub rival: &'a Measurement,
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
        let enough = ratios.len() >= FEWEST_ROUNDS;
        let ratio = Spread::around_median(ratios)?;
        Some(Self {
            rival,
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
        let is_baseline = self.baseline.as_ref() == Some(&m.subject);
        let by_default = is_baseline && !m.sequential && self.workload != "bst";
        m.single_lock.unwrap_or(by_default)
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
        let verdict = |m| Lead::of(m, plain, None)?.verdict;
        let faster = (self.measurements.iter())
            .filter(|m| m.subject == subject && Measurement::by_rate(m, &plain).is_gt())
            .filter(|m| m.kind != Kind::Lock || m.threads.get() > 1)
            .filter(|m| verdict(m) == Some(Ordering::Greater));
        faster.map(|m| m.threads.get()).min()
    }
}
