//! A report as text.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Report, SetSize, SiteReport};
use crate::observe::Cause;

const SITES_SHOWN: usize = 20;
const VARIABLES_SHOWN: usize = 10;
const LOSERS_SHOWN: usize = 5;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [commits, reruns, lost] =
            [self.commits(), self.reruns(), self.conflicts()].map(grouped);
        write!(f, "Profile of {:.1?}: ", self.elapsed)?;
        writeln!(f, "commits {commits}, reruns {reruns}, conflicts {lost}")?;
        if !self.sites.is_empty() {
            writeln!(f, "\nCall sites, most reruns first")?;
            list(f, "  ", &self.sites, SITES_SHOWN, write_site)?;
        }
        if self.conflicts() != 0 {
            writeln!(f, "\nConflicts by variable, worst first")?;
            write_conflicts(f, self)?;
        }
        Ok(())
    }
}

fn write_conflicts(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let all = report.conflicts();
    let width = grouped(all).len();
    let figures = |count: u64| {
        let share = 100.0 * count as f64 / all as f64;
        format!("  {:>width$} {share:>5.1}%", grouped(count))
    };
    let indent = " ".repeat(width + 13);
    list(f, "  ", &report.variables, VARIABLES_SHOWN, |f, row| {
        writeln!(f, "{}  {}", figures(row.conflicts), row.variable)?;
        list(f, &indent, &row.losers, LOSERS_SHOWN, |f, loser| {
            let count = grouped(loser.conflicts);
            writeln!(f, "{indent}{count} lost at {}", loser.site)
        })
    })?;
    if report.unlisted != 0 {
        let figures = figures(report.unlisted);
        writeln!(f, "{figures}  too scattered to keep count of")?;
    }
    for (&cause, &count) in &report.unattributed {
        let why = why_unknown(cause);
        writeln!(f, "{}  no variable known: {why}", figures(count))?;
    }
    Ok(())
}

fn why_unknown(cause: Cause) -> &'static str {
    match cause {
        Cause::GlobalLock => "the global lock moved or was held",
        Cause::LostUpgrade => "another reader took the global lock for writing first",
        Cause::TurnedAway => "another transaction had the priority token",
        Cause::Outpaced => "commits came faster than the reads could be checked",
        Cause::LeftSnapshot => "a rerun as a snapshot went on to write or to wait",
        Cause::Changed | Cause::Locked => "the policy could not tell",
    }
}

fn write_site(f: &mut Formatter<'_>, row: &SiteReport) -> fmt::Result {
    writeln!(f, "  {}", row.site)?;
    let [commits, reruns, rollbacks] = [row.commits, row.reruns(), row.rollbacks].map(grouped);
    write!(f, "    commits {commits}, reruns {reruns}")?;
    if row.reruns() != 0 {
        let show = |(cause, count): (_, &u64)| format!("{cause} {}", grouped(*count));
        write!(f, " ({})", row.reruns_by_cause.iter().map(show).join(", "))?;
    }
    let [waits, sleeps, escalations] = [row.waits, row.sleeps, row.escalations].map(grouped);
    write!(f, "\n    rollbacks {rollbacks}, waits {waits}, ")?;
    writeln!(f, "sleeps {sleeps}, escalations {escalations}")?;
    if row.rollbacks != 0 {
        write!(f, "    time lost {:.1?}, ", row.time_lost)?;
        write!(f, "backing off {:.1?}, ", row.time_backing_off)?;
        writeln!(f, "asleep {:.1?}", row.time_asleep)?;
    }
    if row.snapshots != 0 {
        let kept = sizes(row.old_versions, row.snapshots);
        write!(f, "    snapshots {}, ", grouped(row.snapshots))?;
        writeln!(f, "old versions kept for each {kept}")?;
    }
    if row.commits != 0 {
        let [reads, writes] = [row.reads, row.writes].map(|set| sizes(set, row.commits));
        writeln!(f, "    per commit: reads {reads}, writes {writes}")?;
    }
    Ok(())
}

/// The mean and the largest size of `count` sets.
fn sizes(sets: SetSize, count: u64) -> String {
    let mean = sets.total as f64 / count as f64;
    format!("{mean:.1} (at most {})", grouped(sets.max))
}

/// Writes the first `limit` items and says how many are left, or in the alternate form writes all.
fn list<T>(
    f: &mut Formatter<'_>,
    indent: &str,
    items: &[T],
    limit: usize,
    write: impl Fn(&mut Formatter<'_>, &T) -> fmt::Result,
) -> fmt::Result {
    let limit = if f.alternate() { usize::MAX } else { limit };
    for item in items.iter().take(limit) {
        write(f, item)?;
    }
    match items.len().saturating_sub(limit) {
        0 => Ok(()),
        left => writeln!(f, "{indent}and {left} more"),
    }
}

/// A count with commas between its thousands.
fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}
