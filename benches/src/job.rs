//! The cases of a run, and the loop that spreads each one's rounds over the whole run.

use std::time::Instant;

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
        let (mut case, field) = (self.heading.clone(), || self.field.iter());
        let has_run = |name: &String| field().any(|e| e.name == *name);
        case.baseline = case.baseline.filter(has_run);
        case.drawing = field().find_map(|e| e.series.latency.drawing.clone());
        for note in field().filter_map(|e| e.subject.note).unique() {
            let holders = field().filter(|e| e.subject.note == Some(note));
            let names = holders.map(|e| &e.name).unique().join(", ");
            case.notes.push(format!("{names}: {note}"));
        }
        case.measurements = field().filter_map(|e| Measurement::of(e, cores)).collect();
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
/// If another round would end after the method's `limit`, it stops early, and lowers its `rounds` to match.
pub fn run(
    jobs: &mut [Job],
    method: &mut Method,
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
        if round >= FEWEST_ROUNDS && start.elapsed() + began.elapsed() > method.limit {
            method.rounds = round;
            break;
        }
    }
    Ok(())
}
