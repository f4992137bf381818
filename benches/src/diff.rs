//! Compares two runs, and tells changes from noise.
//!
//! A machine's speed drifts between runs, and takes every subject with it. So a change counts only
//! if it shows both in a subject's own throughput and in its ratio to the baseline of its run.

use std::cmp::Ordering;

use crate::results::{CaseResult, Measurement, Results};
use crate::spread::{FEWEST_ROUNDS, Spread};

/// What the rounds say about a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The new rounds are clear above the old ones.
    Faster,
    /// The new rounds are clear below the old ones.
    Slower,
    /// The old and the new rounds overlap.
    Noise,
    /// The throughput changed, but the ratio to the baseline did not follow, or the cores moved.
    Drift,
    /// Other programs took processor time from either run.
    Disturbed,
    /// Either run has too few rounds to show its noise.
    TooFewRounds,
}

/// A measurement, and the case that it belongs to.
pub type Entry<'a> = (&'a CaseResult, &'a Measurement);

/// The old and the new form of each measurement that the runs share, in the order of the new run.
pub fn shared<'a>(old: &'a Results, new: &'a Results) -> Vec<[Entry<'a>; 2]> {
    let pair = |(case, new): Entry<'a>| {
        let before = old.cases.iter().find(|old| old.title() == case.title())?;
        let old = before.find(&new.subject, new.threads.get())?;
        Some([(before, old), (case, new)])
    };
    new.measurements().filter_map(pair).collect()
}

/// Whether the new form of a measurement differs from the old.
pub fn judge(runs: [Entry<'_>; 2]) -> Verdict {
    let [(before, old), (after, new)] = runs;
    if old.disturbed || new.disturbed {
        return Verdict::Disturbed;
    } else if old.rounds.len().min(new.rounds.len()) < FEWEST_ROUNDS {
        return Verdict::TooFewRounds;
    }
    let direction = |[old, new]: [Option<Spread>; 2]| Some(new?.against(&old?));
    let own = direction(runs.map(|(_, m)| Spread::around_median(m.rounds.clone())));
    let ratio = |(case, m): Entry| Spread::around_median(m.ratios_to(case.baseline_of(m)?, None));
    let relative = direction(runs.map(ratio)).filter(|_| before.baseline == after.baseline);
    let cores_moved = matches!((&old.distances()[..], &new.distances()[..]), ([a], [b]) if a != b);
    match own {
        None | Some(Ordering::Equal) => Verdict::Noise,
        _ if relative.or(own) != own || cores_moved && new.threads.get() > 1 => Verdict::Drift,
        Some(Ordering::Greater) => Verdict::Faster,
        Some(Ordering::Less) => Verdict::Slower,
    }
}
