//! A histogram of durations, whose size does not grow with their number.

/// Counts of durations, in nanoseconds. A quantile is right to 1%.
#[derive(Clone, Debug)]
pub struct Histogram {
    counts: hdrhistogram::Histogram<u64>,
    /// The longest duration, exactly.
    pub worst: u64,
}

impl Default for Histogram {
    fn default() -> Self {
        let counts = hdrhistogram::Histogram::new(2).expect("two digits are allowed");
        Self { counts, worst: 0 }
    }
}

impl Histogram {
    /// Counts `count` durations of `nanos` each.
    pub fn add(&mut self, nanos: u64, count: u64) {
        self.counts.record_n(nanos, count).expect("it grows to fit");
        self.worst = self.worst.max(nanos);
    }

    /// Adds the counts of another histogram.
    pub fn merge(&mut self, other: &Self) {
        self.counts.add(&other.counts).expect("it grows to fit");
        self.worst = self.worst.max(other.worst);
    }

    /// The duration that the share `q` of all durations stay within. `None` if there are none.
    pub fn quantile(&self, q: f64) -> Option<u64> {
        let nanos = self.counts.value_at_quantile(q);
        (!self.counts.is_empty()).then(|| self.counts.lowest_equivalent(nanos))
    }
}
