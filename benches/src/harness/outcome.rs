//! What one trial yields.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Histogram;

/// The metric that holds the rate of an auditor, who runs beside the counted threads.
pub const AUDITS: &str = "audits_per_sec";

/// The figures of one trial.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// Operations done. The harness counts one a step; a subject whose step does more scales it.
    pub ops: u64,
    /// The time that they took.
    pub elapsed: Duration,
    /// Transactions that reported to [`count_commit`](super::count_commit).
    pub commits: u64,
    /// Their runs beyond the first.
    pub reruns: u64,
    /// The time of each step. Empty unless this trial was the latency pass.
    pub latency: Histogram,
    /// Further figures by name, such as `cost`. Each is reported as its median over the rounds.
    pub metrics: BTreeMap<String, f64>,
    /// A picture for the report, which keeps one a case.
    pub drawing: Option<Drawing>,
}

impl Outcome {
    /// The counts and latencies of threads that ran side by side for `elapsed`.
    pub fn sum(parts: &[Self], elapsed: Duration) -> Self {
        let mut total = Self {
            elapsed,
            ..Self::default()
        };
        for part in parts {
            total.ops += part.ops;
            total.commits += part.commits;
            total.reruns += part.reruns;
            total.latency.merge(&part.latency);
        }
        total
    }

    /// Operations a second.
    pub fn rate(&self) -> f64 {
        self.ops as f64 / self.elapsed.max(Duration::from_nanos(1)).as_secs_f64()
    }

    /// Adds a figure. Its name is in snake case and ends in its unit, if it has one.
    #[must_use]
    pub fn with_metric(mut self, name: &str, value: f64) -> Self {
        self.metrics.insert(name.to_owned(), value);
        self
    }

    /// Adds a picture.
    #[must_use]
    pub fn with_drawing(mut self, drawing: Drawing) -> Self {
        self.drawing = Some(drawing);
        self
    }
}

/// Dots and lines on a grid, such as the pads and wires of a circuit board.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drawing {
    /// What the picture shows.
    pub caption: String,
    /// Columns of the grid.
    pub width: u32,
    /// Rows of the grid.
    pub height: u32,
    /// Marked cells, as `[x, y]`.
    pub dots: Vec<[u32; 2]>,
    /// Paths through cells. Their ends and corners are enough.
    pub lines: Vec<Vec<[u32; 2]>>,
}
