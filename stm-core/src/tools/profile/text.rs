//! A report as text.

use std::fmt::{self, Display, Formatter};

use super::{Report, SetSize, SiteReport};
use crate::observe::Cause;

const SITES_SHOWN: usize = 20;
const VARIABLES_SHOWN: usize = 10;
const LOSERS_SHOWN: usize = 5;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Profile of {:.1?}: commits {}, reruns {}, conflicts {}",
            self.elapsed,
            Grouped(self.commits()),
            Grouped(self.reruns()),
            Grouped(self.conflicts()),
        )?;
        if !self.sites.is_empty() {
            writeln!(f, "\nCall sites, most reruns first")?;
            list(f, "  ", &self.sites, SITES_SHOWN, write_site)?;
        }
        if self.conflicts() != 0 {
            writeln!(f, "\nConflicts by variable, worst first")?;
            self.write_conflicts(f)?;
        }
        Ok(())
    }
}

impl Report {
    fn write_conflicts(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let all = self.conflicts();
        let width = Grouped(all).to_string().len();
        let row = |f: &mut Formatter<'_>, count: u64, what: &dyn Display| {
            let share = 100.0 * count as f64 / all as f64;
            writeln!(f, "  {:>width$} {share:>5.1}%  {what}", Grouped(count))
        };
        let indent = " ".repeat(width + 13);
        list(f, "  ", &self.variables, VARIABLES_SHOWN, |f, report| {
            row(f, report.conflicts, &report.variable)?;
            list(f, &indent, &report.losers, LOSERS_SHOWN, |f, loser| {
                writeln!(
                    f,
                    "{indent}{} lost at {}",
                    Grouped(loser.conflicts),
                    loser.site
                )
            })
        })?;
        if self.unlisted != 0 {
            row(f, self.unlisted, &"too scattered to keep count of")?;
        }
        for (&cause, &count) in &self.unattributed {
            row(
                f,
                count,
                &format_args!("no variable known: {}", why_unknown(cause)),
            )?;
        }
        Ok(())
    }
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

fn write_site(f: &mut Formatter<'_>, report: &SiteReport) -> fmt::Result {
    writeln!(f, "  {}", report.site)?;
    let (commits, reruns) = (Grouped(report.commits), Grouped(report.reruns()));
    write!(f, "    commits {commits}, reruns {reruns}")?;
    let causes = report.reruns_by_cause.iter();
    let causes: Vec<String> = causes
        .map(|(cause, &count)| format!("{cause} {}", Grouped(count)))
        .collect();
    if !causes.is_empty() {
        write!(f, " ({})", causes.join(", "))?;
    }
    writeln!(
        f,
        "\n    rollbacks {}, waits {}, sleeps {}, escalations {}",
        Grouped(report.rollbacks),
        Grouped(report.waits),
        Grouped(report.sleeps),
        Grouped(report.escalations),
    )?;
    if report.rollbacks != 0 {
        writeln!(
            f,
            "    time lost {:.1?}, backing off {:.1?}, asleep {:.1?}",
            report.time_lost, report.time_backing_off, report.time_asleep,
        )?;
    }
    let size = |size: SetSize, count: u64| {
        let mean = size.total as f64 / count as f64;
        format!("{mean:.1} (at most {})", Grouped(size.max))
    };
    if report.snapshots != 0 {
        let (count, kept) = (
            Grouped(report.snapshots),
            size(report.old_versions, report.snapshots),
        );
        writeln!(
            f,
            "    snapshots {count}, old versions kept for each {kept}"
        )?;
    }
    if report.commits != 0 {
        let [reads, writes] = [report.reads, report.writes].map(|set| size(set, report.commits));
        writeln!(f, "    per commit: reads {reads}, writes {writes}")?;
    }
    Ok(())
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
    items
        .iter()
        .take(limit)
        .try_for_each(|item| write(f, item))?;
    match items.len().saturating_sub(limit) {
        0 => Ok(()),
        left => writeln!(f, "{indent}and {left} more"),
    }
}

/// A count with commas between its thousands.
struct Grouped(u64);

impl Display for Grouped {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            0..1000 => f.pad(&self.0.to_string()),
            count => f.pad(&format!("{},{:03}", Self(count / 1000), count % 1000)),
        }
    }
}
