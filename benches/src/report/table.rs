//! The cells of the tables, which the terminal and the report share.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use comfy_table::{CellAlignment, presets};
use itertools::{Itertools, chain};

use crate::harness::Kind;
use crate::results::{CaseResult, Lead, Measurement};
use crate::spread::Spread;

/// What the marks and columns of the tables mean.
pub const LEGEND: &str = "ops/s is the median of the rounds, and spread is half their range. A ratio is \
    the median of the ratios round by round, with its range. reruns are per commit. Latencies come from \
    a separate pass and include a clock read. * marks more threads than cores.";

/// What a run says if any of its figures is marked as disturbed.
pub const DISTURBED: &str = "This run was DISTURBED: other programs took processor time from the figures \
    marked !, even when their rounds were repeated. Do not trust those; run again on an idle machine.";

/// A heading row and the rows under it.
#[derive(Debug)]
pub struct Table {
    /// The heading first.
    pub rows: Vec<Vec<String>>,
    /// How many columns at the left hold words rather than figures.
    pub words: usize,
}

impl Table {
    /// A table with no rows yet, under a heading whose cells are separated by `|`.
    pub fn new(words: usize, heading: &str) -> Self {
        let rows = vec![heading.split('|').map(str::to_owned).collect()];
        Self { rows, words }
    }

    /// Adds a row.
    pub fn add(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(Vec::from_iter(cells));
    }

    /// Every measurement of a case, each divided by the fastest lock of any grain on as many threads.
    pub fn of(case: &CaseResult) -> Self {
        let heading = "threads|subject|ops/s|spread|÷ best lock|reruns|median|p99|worst";
        let mut table = Self::new(2, heading);
        let metrics = BTreeSet::from_iter(case.measurements.iter().flat_map(|m| m.metrics.keys()));
        table.rows[0].extend(metrics.iter().copied().cloned());
        for m in &case.measurements {
            let (count, rates) = (m.threads.get(), m.ops_per_sec);
            let locks = case.field(count).filter(|m| m.kind == Kind::Lock);
            let best = locks.filter(|m| !m.sequential).max_by(Measurement::by_rate);
            let percent = 50.0 * (rates.max - rates.min) / rates.median.max(1.0);
            let cells = [
                threads(count, m.oversubscribed),
                m.subject.clone(),
                marked(rate(rates.median), m.disturbed),
                or_dash(m.rounds.get(1), |_| format!("±{percent:.0}%")),
                match best {
                    Some(best) if best == m => "the best lock".to_owned(),
                    _ => or_dash(best.and_then(|best| Lead::of(m, best, None)), judged),
                },
                or_dash(m.reruns_per_commit, |reruns| format!("{reruns:.3}")),
            ];
            let times = m.latency_ns.map(|ns| [ns.median, ns.p99, ns.worst]);
            let times = (0..3).map(|at| or_dash(times, |times| time(times[at])));
            let own = metrics.iter().map(|&name| m.metrics.get(name));
            table.add(chain!(cells, times, own.map(|own| or_dash(own, metric))));
        }
        table
    }

    /// The rows as aligned lines.
    pub fn text(&self) -> String {
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING).add_rows(&self.rows);
        for column in table.column_iter_mut() {
            if column.set_padding((0, 2)).index >= self.words {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        table.trim_fmt()
    }
}

/// The fastest subject at each thread count, and its lead over the next.
pub fn winners(case: &CaseResult) -> Table {
    let mut table = Table::new(3, "threads|winner|next|lead");
    for (count, oversubscribed) in case.thread_counts() {
        let field = Vec::from_iter(case.field(count).sorted_by(Measurement::by_rate).rev());
        let lead = field.get(1).and_then(|next| Lead::of(field[0], next, None));
        table.add([
            threads(count, oversubscribed),
            field[0].subject.clone(),
            or_dash(field.get(1), |next| next.subject.clone()),
            or_dash(lead, judged),
        ]);
    }
    table
}

/// The sentences that go under a case's table.
pub fn remarks(case: &CaseResult) -> Vec<String> {
    let notes = case.notes.iter().map(|note| format!("{note}."));
    let all = case.measurements.iter().map(|m| (case, m));
    let found = [against_sequential(case), too_fast(all)];
    found.into_iter().flatten().chain(notes).collect()
}

/// A sentence that says on how many threads each subject first beats sequential code, if that ran.
pub fn against_sequential(case: &CaseResult) -> Option<String> {
    case.sequential()?;
    let mut by_count = BTreeMap::<_, Vec<&str>>::new();
    let parallel = case.measurements.iter().filter(|m| !m.sequential);
    for name in parallel.map(|m| &m.subject).unique() {
        let count = case.first_beats_sequential(name).unwrap_or(usize::MAX);
        by_count.entry(count).or_default().push(name);
    }
    let mut groups = by_count.iter().map(|(&count, names)| match count {
        usize::MAX if by_count.len() == 1 => "none clearly is, in these rounds".to_owned(),
        usize::MAX => "the others never, at these thread counts".to_owned(),
        1 => format!("{} on 1 thread", names.join(", ")),
        _ => format!("{} on {count} threads", names.join(", ")),
    });
    (!by_count.is_empty())
        .then(|| format!("First faster than sequential code: {}.", groups.join("; ")))
}

/// One sentence about all the `shown` measurements whose speed-up over their own on one thread, or over
/// sequential code, passes the number of cores that they had.
pub fn too_fast<'a>(
    shown: impl Iterator<Item = (&'a CaseResult, &'a Measurement)>,
) -> Option<String> {
    let passing = Vec::from_iter(shown.filter(|(case, m)| {
        let limit = m.threads.get().min(case.headline_threads().unwrap_or(1)) as f64;
        let is_alone = |one: &&Measurement| one.sequential || one.subject == m.subject;
        let mut alone = case.field(1).filter(is_alone).map(|one| one.ops_per_sec);
        limit > 1.0 && alone.any(|one| m.ops_per_sec.median > limit * one.median)
    }));
    let titles = passing.iter().map(|(case, _)| case.title());
    let names = passing.iter().map(|(_, m)| &m.subject);
    (!passing.is_empty()).then(|| format!(
        "The speed-up of {} passes the number of cores in: {}. Each core brings a cache of its own, \
         sequential code may have another structure, and a wide range points to noise.",
        names.unique().join(", "),
        titles.unique().join("; ")
    ))
}

/// A figure, marked if other programs took processor time from it.
pub fn marked(figure: String, disturbed: bool) -> String {
    figure + if disturbed { "!" } else { "" }
}

/// A value as text, or a dash if there is none.
pub fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| "-".to_owned(), show)
}

/// A ratio with its range, such as `1.25x (1.21-1.33)`.
pub fn ranged(lead: Lead<'_>) -> String {
    let Spread { median, min, max } = lead.ratio;
    let digits = if median < 0.1 { 3 } else { 2 };
    let median = marked(format!("{median:.digits$}x"), lead.disturbed);
    format!("{median} ({min:.digits$}-{max:.digits$})")
}

/// The same with its verdict, which is padded so that the ratios of a column line up.
pub fn judged(lead: Lead<'_>) -> String {
    match lead.verdict {
        Some(Ordering::Greater) => ranged(lead) + "  win",
        Some(Ordering::Equal) => ranged(lead) + "  tie",
        Some(Ordering::Less) => ranged(lead) + " loss",
        None => ranged(lead) + "    ?",
    }
}

/// The ends of a range to so many decimals, or one figure if they are the same.
pub fn span(ends: [f64; 2], digits: usize, between: &str) -> String {
    let ends = ends.iter().map(|end| format!("{end:.digits$}"));
    ends.dedup().join(between)
}

/// A thread count, marked if it passes the cores.
pub fn threads(count: usize, oversubscribed: bool) -> String {
    format!("{count}{}", if oversubscribed { "*" } else { "" })
}

/// Three significant digits, in the first of `units` (each 1,000 of the last) that keeps it small.
fn scaled(mut value: f64, units: [&str; 4]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit < 3 {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    let decimals = decimals * usize::from(unit > 0 || value.fract() != 0.0);
    format!("{value:.decimals$}{}", units[unit])
}

/// A rate such as `12.3M`.
pub fn rate(per_second: f64) -> String {
    scaled(per_second, ["", "k", "M", "G"])
}

fn time(nanos: u64) -> String {
    scaled(nanos as f64, ["ns", "µs", "ms", "s"])
}

fn metric(&value: &f64) -> String {
    let decimals = 3 * usize::from(value.fract() != 0.0 && value < 100.0);
    format!("{value:.decimals$}")
}
