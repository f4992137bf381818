//! The command line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use stm_core::Policy;

use crate::folder;
use crate::harness::{Mix, Settings};
use crate::measure::Method;

const MAX_THREADS: usize = 1024;

/// Compares transactional memory policies with locks and with other libraries.
///
/// With no arguments, runs `compare --summary`. With flags but no command, runs `compare`.
#[derive(Debug, Parser)]
#[command(name = "stm-bench", version, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub compare: CompareArgs,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Measure the subjects of some workloads side by side
    Compare(CompareArgs),
    /// Say which figures differ between two runs by more than their noise
    Diff {
        /// The results.json of the earlier run, or its folder
        #[arg(value_parser = results_file())]
        old: PathBuf,
        /// The same of the later run
        #[arg(value_parser = results_file())]
        new: PathBuf,
    },
    /// Name the workloads, their cases and their subjects
    List,
    /// Draw the report again from a results.json
    Report {
        /// A results.json that `compare --out` wrote, or its folder
        #[arg(value_parser = results_file())]
        file: PathBuf,
        /// Write to this folder [default: the folder of FILE]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Also write each plot as an SVG file
        #[arg(long)]
        svg: bool,
    },
    /// Run a textbook schedule on the real engine, step by step
    Schedule(super::schedule::ScheduleArgs),
    /// For maintainers: measure the project's speed targets, and fail if one is missed
    Targets(TargetsArgs),
}

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
pub struct CompareArgs {
    /// Workloads to run, or `all` [default: hash,tree,bank, without the peers]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub workload: Vec<String>,

    /// Policies to run [default: all six]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = Policy::from_str)]
    pub policy: Vec<Policy>,

    /// Subjects to run: names from `list`, or `stm`, `locks`, `peers`, `libitm`, `all`
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub subject: Vec<String>,

    /// Percentages of search/insert/remove, or a list of them [default: 40/30/30]
    #[arg(
        long,
        value_name = "S/I/R",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub mix: Vec<Mix>,

    /// Number of keys or accounts, or a list such as 16,1024 [default: each workload's own]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    #[arg(value_parser = within("a whole number", 1..=Settings::MAX_KEYS))]
    pub keys: Vec<u32>,

    /// Skew the keys by a Zipf distribution with this exponent, such as 0.99, or a list of them [default: uniform]
    #[arg(long, value_name = "EXPONENT", value_delimiter = ',')]
    #[arg(value_parser = within("a number", 0.0..=10.0))]
    pub zipf: Vec<f64>,

    /// Operations in each transaction, or a list such as 1,10,100 [default: 1]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    #[arg(value_parser = within("a whole number", 1..=10_000_usize))]
    pub batch: Vec<usize>,

    /// A circuit board for `lee` to route [default: a generated one]
    #[arg(long, value_name = "FILE")]
    pub board: Option<PathBuf>,

    #[command(flatten)]
    pub method: MethodArgs,

    /// Use the larger sizes and thread counts of the classic studies
    #[arg(long, conflicts_with = "quick")]
    pub published: bool,

    /// Print only the summary. Without --workload, take an overview of seven workloads
    #[arg(long, conflicts_with = "full")]
    pub summary: bool,

    /// As --summary, but print every table before the summary
    #[arg(long)]
    pub full: bool,

    /// Run each transactional subject once more under the profiler, and print what it finds
    #[arg(long)]
    pub profile: bool,

    /// Write results.csv, results.json and report.html to this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,

    /// Replace the results that the --out folder holds
    #[arg(long, requires = "out")]
    pub overwrite: bool,
}

impl CompareArgs {
    /// Whether the run ends with the summary and its advice.
    pub fn wants_answer(&self) -> bool {
        self.summary || self.full
    }
}

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
pub struct MethodArgs {
    /// Thread counts, such as 1,2,8 [default: each workload's own]
    #[arg(long, value_name = "COUNTS", value_delimiter = ',')]
    #[arg(value_parser = within("a thread count", 1..=MAX_THREADS))]
    pub threads: Vec<usize>,

    /// How often to measure each subject
    #[arg(long, value_name = "N")]
    #[arg(value_parser = within("a whole number", 1..=1000_usize))]
    pub rounds: Option<usize>,

    /// Length of one timed measurement, in milliseconds
    #[arg(long, value_name = "MS")]
    #[arg(value_parser = within("a whole number of milliseconds", 1..=600_000_u64))]
    pub duration: Option<u64>,

    /// Where the random keys and operations start
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = within("a whole number", 0..=u64::MAX))]
    pub seed: u64,

    /// Take a short and rough look
    #[arg(long)]
    pub quick: bool,
}

impl MethodArgs {
    /// The method asked for, given a command's own rounds and milliseconds.
    pub fn or(&self, (rounds, milliseconds): (usize, u64)) -> Method {
        let milliseconds = self.duration.unwrap_or(milliseconds);
        Method::new(self.rounds.unwrap_or(rounds), milliseconds, self.seed)
    }
}

#[derive(Debug, Args)]
pub struct TargetsArgs {
    /// Only the targets of these workloads [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub workload: Vec<String>,

    /// Only the targets whose row holds all of these words, such as btree,scc
    #[arg(long, value_name = "WORDS", value_delimiter = ',', value_parser = name)]
    pub only: Vec<String>,

    #[command(flatten)]
    pub method: MethodArgs,
}

/// A folder stands for the results in it.
fn results_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|at| {
        if at.is_dir() {
            at.join(folder::JSON)
        } else {
            at
        }
    })
}

/// Names are the same in any case and with spaces around them.
fn name(text: &str) -> Result<String, String> {
    Ok(text.trim().to_lowercase())
}

/// A parser whose one error says what would have been right.
pub fn within<T>(
    what: &'static str,
    range: RangeInclusive<T>,
) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Clone,
{
    move |text| {
        let value = text.trim().parse().ok().filter(|n| range.contains(n));
        value.ok_or_else(|| format!("expected {what} from {} to {}", range.start(), range.end()))
    }
}
