//! The results of a run, in the shape of `results.json`.
//!
//! Later releases must open every file that this one writes. So a field is never renamed or given
//! another meaning, and a new one has a default. Anything else raises [`FORMAT_VERSION`].

mod compare;
pub mod csv;
mod read;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::{env, thread};

use serde::{Deserialize, Serialize};

pub use compare::{Distance, Lead};
pub use read::read;

use crate::harness::{Drawing, Kind, Outcome};
use crate::measure::Entrant;
use crate::spread::Spread;

/// The newest format that this program reads, and the one that it writes.
pub const FORMAT_VERSION: u32 = 1;

/// Everything that one run of `compare` found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Results {
    /// See [`FORMAT_VERSION`].
    pub format_version: u32,
    /// The version of the program.
    pub program_version: String,
    /// The commit that it was built from, if known.
    pub commit: Option<String>,
    /// When the run began, in seconds since 1970.
    pub started_unix_time: u64,
    /// Where it ran.
    pub machine: Machine,
    /// What it was asked to do.
    pub settings: RunSettings,
    /// Whether it ran to its end.
    pub complete: bool,
    /// One entry for each case of each workload.
    pub cases: Vec<CaseResult>,
}

impl Results {
    /// Every measurement, with its case.
    pub fn measurements(&self) -> impl Iterator<Item = (&CaseResult, &Measurement)> {
        let cases = self.cases.iter();
        cases.flat_map(|case| case.measurements.iter().map(move |m| (case, m)))
    }

    /// Whether any measurement is marked as disturbed.
    pub fn was_disturbed(&self) -> bool {
        self.measurements().any(|(_, m)| m.disturbed)
    }
}

/// The hardware and the build.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    /// The processor's name, where the system tells it.
    pub cpu: Option<String>,
    /// How many threads the process could run at once.
    pub cores: usize,
    /// The operating system.
    pub os: String,
    /// The instruction set.
    pub arch: String,
    /// Whether this was a debug build, whose figures mean little.
    pub debug_build: bool,
    /// The allocator that the program was built with, unless it is the system's.
    #[serde(default)]
    pub allocator: Option<String>,
}

impl Machine {
    /// The machine that this process runs on.
    pub fn current() -> Self {
        #[cfg(target_os = "linux")]
        let info = <procfs::CpuInfo as procfs::Current>::current().ok();
        Self {
            cpu: cfg_select! {
                target_os = "linux" => info.and_then(|info| Some(info.model_name(0)?.to_owned())),
                _ => None,
            },
            cores: thread::available_parallelism().map_or(1, usize::from),
            os: env::consts::OS.to_owned(),
            arch: env::consts::ARCH.to_owned(),
            debug_build: cfg!(debug_assertions),
            allocator: cfg!(feature = "mimalloc").then(|| "mimalloc".to_owned()),
        }
    }

    /// One line for a reader.
    pub fn describe(&self) -> String {
        let cpu = self.cpu.as_deref().unwrap_or("Unknown processor");
        let build = match self.debug_build {
            true => "DEBUG build, so the figures mean little: add --release",
            false => "release build",
        };
        let Self {
            cores, os, arch, ..
        } = self;
        let allocator = String::from_iter(self.allocator.iter().map(|name| format!("{name}, ")));
        format!("{cpu}, cores: {cores}, {os} {arch}, {allocator}{build}")
    }
}

/// The flags of a run. `None` stands for each workload's own choice, or for a list, whose values are
/// in [`CaseResult::sweep`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSettings {
    /// The command line, without the program's name.
    pub arguments: Vec<String>,
    /// `quick`, `normal` or `published`.
    pub scale: String,
    /// `--rounds`.
    pub rounds: usize,
    /// `--duration`.
    pub duration_ms: u64,
    /// `--seed`.
    pub seed: u64,
    /// `--keys`.
    pub keys: Option<u32>,
    /// `--mix`.
    pub mix: Option<String>,
    /// `--zipf`.
    pub zipf: Option<f64>,
    /// `--batch`.
    pub batch: Option<usize>,
    /// `--board`.
    pub board: Option<String>,
}

/// The measurements of one case.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CaseResult {
    /// The workload's name.
    pub workload: String,
    /// The case's name.
    pub case: String,
    /// What the threads do.
    pub about: String,
    /// The subject that each [`Measurement::ratio`] divides by, if it ran.
    pub baseline: Option<String>,
    /// Remarks on subjects.
    pub notes: Vec<String>,
    /// By thread count, then by subject.
    pub measurements: Vec<Measurement>,
    /// A picture of the work.
    pub drawing: Option<Drawing>,
    /// This case's value of each flag that was given a list, such as `keys`.
    #[serde(default)]
    pub sweep: BTreeMap<String, String>,
}

impl CaseResult {
    /// The workload and the case.
    pub fn title(&self) -> String {
        format!("{}, {}", self.workload, self.case)
    }

    /// The thread counts in ascending order, each with whether it needed more cores than there were.
    pub fn thread_counts(&self) -> BTreeMap<usize, bool> {
        let count = |m: &Measurement| (m.threads.get(), m.oversubscribed);
        self.measurements.iter().map(count).collect()
    }
}

/// One subject at one thread count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    /// The subject's name.
    pub subject: String,
    /// Its family.
    pub kind: Kind,
    /// The threads whose operations are counted.
    pub threads: NonZeroUsize,
    /// Whether the subject has no use for more threads, and so stands for every thread count.
    pub sequential: bool,
    /// Whether more threads ran than there were cores.
    pub oversubscribed: bool,
    /// Whether the subject is one lock around the whole structure. The first release did not say.
    #[serde(default)]
    pub single_lock: Option<bool>,
    /// Whether other programs took processor time from a round, even when it was repeated.
    #[serde(default)]
    pub disturbed: bool,
    /// Throughput over the rounds.
    pub ops_per_sec: Spread,
    /// The throughput of each round, in order.
    pub rounds: Vec<f64>,
    /// Throughput divided by the baseline's, round by round.
    pub ratio: Option<Spread>,
    /// Runs of a transaction beyond its first, on average.
    pub reruns_per_commit: Option<f64>,
    /// The time of one step in the latency pass.
    pub latency_ns: Option<Latency>,
    /// The workload's own figures: each is the median over the rounds.
    pub metrics: BTreeMap<String, f64>,
    /// The same figures in each round.
    #[serde(default)]
    pub metric_rounds: BTreeMap<String, Vec<f64>>,
    /// How long a cache line took between two cores in each round, if that was steady.
    #[serde(default)]
    pub distances_ns: Vec<Option<f64>>,
}

/// Three points of a distribution of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Latency {
    /// Half are within this.
    pub median: u64,
    /// 99 in 100 are within this.
    pub p99: u64,
    /// The longest.
    pub worst: u64,
}

impl Measurement {
    /// Sums up an entrant's rounds on a machine with so many cores. `None` before its first round.
    pub fn of(entrant: &Entrant, cores: usize) -> Option<Self> {
        let (subject, series) = (&entrant.subject, &entrant.series);
        let total = Outcome::sum(&series.rounds, Default::default());
        let (times, worst) = (&series.latency.latency, series.latency.latency.worst);
        let quantiles = times.quantile(0.5).zip(times.quantile(0.99));
        let mut metric_rounds = BTreeMap::<_, Vec<_>>::new();
        for (name, &value) in series.rounds.iter().flat_map(|round| &round.metrics) {
            // JSON has no form for what a division by zero gives.
            let rounds = metric_rounds.entry(name.clone()).or_default();
            rounds.extend(value.is_finite().then_some(value));
        }
        let median = |(name, all): (String, Vec<f64>)| Some((name, Spread::of(all)?.median));
        let metrics = metric_rounds.clone().into_iter().filter_map(median);
        let reruns = total.reruns as f64 / total.commits as f64;
        Some(Self {
            subject: entrant.name.clone(),
            kind: subject.kind,
            threads: NonZeroUsize::new(entrant.threads)?,
            sequential: subject.sequential,
            oversubscribed: entrant.threads + subject.extra_threads > cores,
            single_lock: Some(subject.single_lock),
            disturbed: series.disturbed,
            ops_per_sec: Spread::of(series.rounds.iter().map(Outcome::rate))?,
            rounds: series.rounds.iter().map(Outcome::rate).collect(),
            ratio: None,
            reruns_per_commit: (total.commits > 0).then_some(reruns),
            latency_ns: quantiles.map(|(median, p99)| Latency { median, p99, worst }),
            metrics: metrics.collect(),
            metric_rounds,
            distances_ns: series.distances.clone(),
        })
    }
}
