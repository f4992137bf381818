//! The statistics that are taken over rounds.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

/// With fewer rounds than this, the noise is unknown and nothing is judged.
pub const FEWEST_ROUNDS: usize = 3;

/// One range is clear of another only if the gap between them is at least this factor.
const MARGIN: f64 = 1.05;

/// The middle and the ends of some figures.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Spread {
    /// The median.
    pub median: f64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl Spread {
    /// The spread of the finite figures, if there are any.
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::trimmed(figures, |_| 0.0)
    }

    /// The spread of the figures whose rank is within √n of the middle: about a 95% confidence
    /// interval for the median. Up to seven figures, that is all of them.
    pub fn around_median(figures: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::trimmed(figures, |count| count / 2.0 - count.sqrt())
    }

    fn trimmed(figures: impl IntoIterator<Item = f64>, outliers: fn(f64) -> f64) -> Option<Self> {
        let mut sorted: Vec<f64> = figures.into_iter().filter(|x| x.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let (last, outliers) = (sorted.len().checked_sub(1)?, outliers(sorted.len() as f64));
        let (min, max) = (sorted[outliers as usize], sorted[last - outliers as usize]);
        let median = sorted[last / 2].midpoint(sorted[sorted.len() / 2]);
        Some(Self { median, min, max })
    }

    /// Whether this range lies clear above the other, clear below it, or neither.
    pub fn against(&self, other: &Self) -> Ordering {
        (self.min > other.max * MARGIN).cmp(&(other.min > self.max * MARGIN))
    }
}

#[derive(Deserialize)]
struct Unchecked {
    median: f64,
    min: f64,
    max: f64,
}

impl TryFrom<Unchecked> for Spread {
    type Error = String;

    fn try_from(Unchecked { median, min, max }: Unchecked) -> Result<Self, String> {
        if [0.0, min, median, max, 1e18].is_sorted() {
            return Ok(Self { median, min, max });
        }
        Err(format!(
            "expected 0 <= min <= median <= max <= 1e18, found {min:?}, {median:?} and {max:?}"
        ))
    }
}
