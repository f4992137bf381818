//! One round: every entrant of a case takes a trial, with the machine's state read beside it.

use std::time::Duration;

use anyhow::{Context, Result};
use stm_core::Policy;

use crate::cpu::CpuTime;
use crate::distance::{self, is_far};
use crate::harness::{Kind, Outcome, Subject, Trial};

/// How often a disturbed trial is run in all, before its result is kept and marked.
const TRIES: usize = 3;

/// A subject on some number of threads and, if it is transactional, under one policy.
#[derive(Clone, Debug)]
pub struct Entrant {
    /// The name in the results.
    pub name: String,
    /// The policy to set before each trial.
    pub policy: Option<Policy>,
    /// What to run.
    pub subject: Subject,
    /// The threads whose operations are counted.
    pub threads: usize,
    /// What has been measured so far.
    pub series: Series,
}

/// The trials of one entrant.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// The latency pass.
    pub latency: Outcome,
    /// One outcome for each round.
    pub rounds: Vec<Outcome>,
    /// The [distance] between cores in each round, unless it changed between near and far meanwhile.
    pub distances: Vec<Option<f64>>,
    /// Whether other programs took processor time from one of the rounds, even when it was repeated.
    pub disturbed: bool,
}

impl Entrant {
    /// Every subject under each policy that applies to it, at each thread count. A sequential one
    /// comes once, on one thread.
    pub fn all(subjects: &[Subject], counts: &[usize]) -> Vec<Self> {
        let mut entrants = Vec::new();
        for subject in subjects {
            let policies = match subject.kind {
                Kind::Stm => Policy::ALL.iter().copied().map(Some).collect(),
                _ => vec![None],
            };
            for policy in policies {
                let prefix = policy.map_or(String::new(), |policy| policy.to_string());
                let name = format!("{prefix}/{}", subject.name);
                let counts = if subject.sequential { &[1] } else { counts };
                entrants.extend(counts.iter().map(|&threads| Self {
                    name: name.trim_matches('/').to_owned(),
                    policy,
                    subject: subject.clone(),
                    threads,
                    series: Series::default(),
                }));
            }
        }
        entrants
    }
}

/// How long and how often to measure.
#[derive(Clone, Copy, Debug)]
pub struct Method {
    /// Trials of each entrant that count towards its throughput.
    pub rounds: usize,
    /// The length of a timed trial.
    pub duration: Duration,
    /// The time after which no further round should end.
    pub limit: Duration,
    /// The seed of every trial.
    pub seed: u64,
    /// Whether a pass that times each operation comes before the rounds.
    pub latency: bool,
    /// Reads the clocks that show a disturbance: [`CpuTime::now`], except in tests.
    pub cpu_time: fn() -> Option<CpuTime>,
    /// Reads the distance between cores: [`distance::measure`], except in tests.
    pub distance: fn() -> Option<f64>,
    tries: usize,
}

impl Method {
    /// So many rounds of so many milliseconds, after a latency pass.
    pub fn new(rounds: usize, milliseconds: u64, seed: u64) -> Self {
        Self {
            rounds,
            duration: Duration::from_millis(milliseconds),
            limit: Duration::MAX,
            seed,
            latency: true,
            cpu_time: CpuTime::now,
            distance: distance::measure,
            tries: TRIES,
        }
    }

    /// Runs one trial, and leaves no garbage for the next subject to pay for.
    pub fn trial(&self, entrant: &Entrant, latency: bool) -> Result<Outcome> {
        if let Some(policy) = entrant.policy {
            stm_core::set_policy(policy);
        }
        let (name, threads) = (&entrant.name, entrant.threads);
        let outcome = entrant.subject.run(&Trial {
            threads,
            duration: self.duration / if latency { 2 } else { 1 },
            seed: self.seed,
            latency,
            inline: false,
        });
        stm_core::reclaim();
        outcome.with_context(|| format!("{name} failed with --threads {threads}"))
    }

    /// Runs each entrant once, so that a change in the machine's speed hits them all alike. Before
    /// their first round comes a shorter latency pass, which also warms the process up.
    pub fn round(&mut self, field: &mut [Entrant]) -> Result<()> {
        let done = field.first().map_or(0, |first| first.series.rounds.len());
        for entrant in field.iter_mut().filter(|_| self.latency && done == 0) {
            entrant.series.latency = self.trial(entrant, true)?;
        }
        // Back and forth, so that nobody always runs after the same subject.
        let mut order = Vec::from_iter(field);
        if done % 2 == 1 {
            order.reverse();
        }
        order.into_iter().try_for_each(|next| self.take_turn(next))
    }

    /// Repeats a trial until its threads get their processor time, and keeps the last outcome.
    fn take_turn(&mut self, entrant: &mut Entrant) -> Result<()> {
        let threads = entrant.threads + entrant.subject.extra_threads;
        loop {
            let (before, start) = ((self.distance)(), (self.cpu_time)());
            let mut outcome = self.trial(entrant, false)?;
            let times = start.zip((self.cpu_time)());
            let disturbed = times.is_some_and(|(start, end)| end.was_disturbed(&start, threads));
            if disturbed && self.tries > 1 {
                self.tries -= 1;
                continue;
            }
            // While a disturbance lasts, repeating every trial would only make the run longer.
            self.tries = if disturbed { 1 } else { TRIES };
            let both = before.zip((self.distance)());
            let steady = both.filter(|&(before, after)| is_far(before) == is_far(after));
            // The latency pass has a drawing too, and one is enough.
            outcome.drawing = None;
            let series = &mut entrant.series;
            series.distances.push(steady.map(|(a, b)| a.midpoint(b)));
            series.rounds.push(outcome);
            series.disturbed |= disturbed;
            return Ok(());
        }
    }
}
