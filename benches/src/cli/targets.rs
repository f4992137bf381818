//! `stm-bench targets`.

use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use stm_core::Policy;

use super::args::MethodArgs;
use super::console::{say, say_wrapped};
use super::{check_names, keep_runnable};
use crate::harness::Settings;
use crate::job::{self, Job};
use crate::report::table::{DISTURBED, Table, marked, or_dash, span};
use crate::results::{CaseResult, Machine};
use crate::spread::Spread;
use crate::targets::{self, Rival, Row};
use crate::workloads;

/// The title of a case, our subject in it, and one row.
type Target = (String, String, Row);

pub fn run(workloads: &[String], only: &[String], args: &MethodArgs) -> Result<ExitCode> {
    let (mut targets, mut jobs) = of_workloads(workloads, args.seed)?;
    let counts = Vec::from_iter(targets.iter().map(|target| target.2.0).sorted().dedup());
    for count in &args.threads {
        let refusal = format!("no target of these workloads has --threads {count}");
        ensure!(counts.contains(count), "{refusal}; choose from: {counts:?}");
    }
    targets.retain(|target| args.threads.is_empty() || args.threads.contains(&target.2.0));
    for word in only {
        targets.retain(|target| label(target).join(" ").contains(word));
    }
    let words = only.join(",");
    ensure!(!targets.is_empty(), "no row has all of --only {words}");
    keep_runnable(&mut jobs, |title, entrant| {
        targets.iter().any(|(case, ours, (threads, rival, ..))| {
            let is_rival = matches!(rival, Rival::Best(name) if entrant.name.starts_with(name));
            let fits = entrant.threads == *threads || entrant.subject.sequential;
            case == title && fits && (is_rival || entrant.name == *ours)
        })
    });

    let machine = Machine::current();
    say(&format!("{}\n", machine.describe()))?;
    let mut method = args.or(if args.quick { (3, 40) } else { (5, 150) });
    method.latency = false;
    job::run(&mut jobs, &mut method, |_| Ok(()))?;
    let cases = Vec::from_iter(jobs.iter().map(|job| job.result(machine.cores)));
    let heading = "case|threads|subject|against|target|measured|range|verdict";
    let mut table = Table::new(4, heading);
    for target @ &(.., (_, _, sign, limit)) in &targets {
        let (found, disturbed) = reading(target, &cases).unzip();
        let verdict = found.map_or("NOT MEASURED", |found| match sign {
            ">=" if found.median >= limit => "ok",
            "<=" if found.median <= limit => "ok",
            _ => "MISS",
        });
        let median = or_dash(found, |found| format!("{:.2}", found.median));
        let median = marked(median, disturbed == Some(true));
        let range = or_dash(found, |found| span([found.min, found.max], 2, "-"));
        let figures = [format!("{sign} {limit:.2}"), median, range, verdict.into()];
        table.add(itertools::chain(label(target), figures));
    }
    let met = table.rows.iter().filter(|row| row[7] == "ok").count();
    let text = table.text() + "\n\n>= limits a ratio of throughputs, and <= a ratio of times.";
    say(&text)?;
    if text.contains('!') {
        say_wrapped(DISTURBED)?;
    }
    say(&format!("{met} of {} targets met.", targets.len()))?;
    Ok(ExitCode::from(u8::from(met < targets.len())))
}

/// The targets of the named workloads, and a job for each of their cases.
fn of_workloads(names: &[String], seed: u64) -> Result<(Vec<Target>, Vec<Job>)> {
    let known = targets::ALL.iter().map(|section| section.0);
    check_names("--workload", names, known.clone().chain(["all"]))?;
    let is_named = |w: &&str| names.is_empty() || names.iter().any(|n| n == w || n == "all");
    let (mut targets, mut jobs, mut settings) = (Vec::new(), Vec::new(), Settings::default());
    settings.seed = seed;
    for name in known.filter(is_named).unique() {
        let workload = workloads::named(name).context("a target names no workload")?;
        for case in (workload.cases)(&settings)? {
            let job = jobs.push_mut(Job::new(workload, case, &[1, 2]));
            let (title, sections) = (job.heading.title(), targets::ALL.iter());
            for (.., variant, rows) in sections.filter(|s| s.0 == name && title.contains(s.1)) {
                let ours = format!("{}{variant}", Policy::default());
                targets.extend(rows.iter().map(|&row| (title.clone(), ours.clone(), row)));
            }
        }
    }
    Ok((targets, jobs))
}

/// The cells that say what a target is about.
fn label((case, subject, (threads, rival, ..)): &Target) -> [String; 4] {
    let (Rival::Best(rival) | Rival::Metric(rival)) = *rival;
    [case, &threads.to_string(), subject, rival].map(str::to_owned)
}

/// The figure that a target limits, and whether it was disturbed. `None` if a subject could not run.
fn reading((title, subject, row): &Target, cases: &[CaseResult]) -> Option<(Spread, bool)> {
    let case = cases.iter().find(|case| case.title() == *title)?;
    let ours = case.find(subject, row.0)?;
    let lead = match row.1 {
        Rival::Best(name) => case.lead(ours, None, |m| m.subject.starts_with(name))?,
        Rival::Metric(name) => {
            return Spread::of(ours.metric_rounds.get(name)?.clone()).zip(Some(ours.disturbed));
        }
    };
    let figures = [lead.ratio.min, lead.ratio.median, lead.ratio.max];
    Spread::of(figures.map(|x| if row.2 == "<=" { x.recip() } else { x })).zip(Some(lead.disturbed))
}
