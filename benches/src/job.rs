//! The cases of a run, and the loop that spreads each one's rounds over the whole run.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use itertools::Itertools;

use crate::harness::{Case, Workload};
use crate::measure::{Entrant, Method};
use crate::results::{CaseResult, Measurement};
use crate::spread::{FEWEST_ROUNDS, Spread};

/// One case, and those who run in it.
#[derive(Debug)]
pub struct Job {
    /// What the results say about the case, without any measurement.
    pub heading: CaseResult,
    /// The entrants, by thread count and then by kind.
    pub field: Vec<Entrant>,
}

impl Job {
    /// A job in which every subject runs at each of the thread counts.
    pub fn new(workload: &Workload, case: Case, threads: &[usize]) -> Self {
        let mut field = Entrant::all(&case.subjects, threads);
        let heading = CaseResult {
            workload: workload.name.to_owned(),
            case: case.name,
            about: workload.about.to_owned(),
            baseline: Some(field[0].name.clone()),
            ..CaseResult::default()
        };
        field.sort_by_key(|entrant| (entrant.threads, entrant.subject.kind));
        Self { heading, field }
    }

    /// What the rounds so far have found, on a machine with so many cores.
    pub fn result(&self, cores: usize) -> CaseResult {
        let (mut case, field) = (self.heading.clone(), self.field.iter());
        case.baseline
            .take_if(|name| field.clone().all(|entrant| entrant.name != *name));
        case.drawing = field
            .clone()
            .find_map(|entrant| entrant.series.latency.drawing.clone());
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (note, name) in field
            .clone()
            .filter_map(|e| Some((e.subject.note?, &e.name)))
            .unique()
        {
            holders.entry(note).or_default().push(name);
        }
        let note = |(note, names): (_, Vec<_>)| format!("{}: {note}", names.iter().join(", "));
        case.notes = holders.into_iter().map(note).collect();
        case.measurements = field
            .filter_map(|entrant| Measurement::of(entrant, cores))
            .collect();
        let ratio = |m: &Measurement| Spread::of(m.ratios_to(case.baseline_of(m)?, None));
        let ratios = Vec::from_iter(case.measurements.iter().map(ratio));
        for (measurement, ratio) in case.measurements.iter_mut().zip(ratios) {
            measurement.ratio = ratio;
        }
        case
    }
}

/// Takes one round of every job, then the next, and calls `progress` after each job's turn.
///
/// If another round would end after `limit`, it stops early, and lowers the method's rounds to match.
pub fn run(
    jobs: &mut [Job],
    method: &mut Method,
    limit: Duration,
    mut progress: impl FnMut(&[Job]) -> Result<()>,
) -> Result<()> {
    // The bar has no thread of its own, so it is drawn only between trials.
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4} {wide_msg}")?;
    let bar = ProgressBar::new((jobs.len() * method.rounds) as u64).with_style(style);
    let (bar, start) = (bar.with_finish(ProgressFinish::AndClear), Instant::now());
    for round in 1..=method.rounds {
        let began = Instant::now();
        for index in 0..jobs.len() {
            let title = jobs[index].heading.title();
            bar.set_message(format!("round {round}: {title}"));
            method.round(&mut jobs[index].field).context(title)?;
            progress(jobs)?;
            bar.inc(1);
        }
        if round >= FEWEST_ROUNDS && start.elapsed() + began.elapsed() > limit {
            method.rounds = round;
            break;
        }
    }
    Ok(())
}
