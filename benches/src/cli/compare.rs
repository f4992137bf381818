//! `stm-bench compare`.

use std::env;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::Result;
use stm_core::Profiler;

use super::args::CompareArgs;
use super::console::{say, say_wrapped};
use super::plan::Plan;
use crate::folder::Folder;
use crate::job::{self, Job};
use crate::measure::Method;
use crate::report::Summary;
use crate::report::table::{self, DISTURBED, LEGEND, Table};
use crate::results::{FORMAT_VERSION, Machine, Results, RunSettings};

pub fn run(args: &CompareArgs) -> Result<()> {
    let mut plan = Plan::new(args)?;
    let mut results = empty_results(&plan);
    let claim = |path| Folder::claim(path, args.overwrite);
    let folder = args.out.as_deref().map(claim).transpose()?;
    let save = |results: &mut Results, jobs: &[Job]| {
        results.cases = Vec::from_iter(jobs.iter().map(|job| job.result(results.machine.cores)));
        results.cases.retain(|case| !case.measurements.is_empty());
        folder.iter().try_for_each(|folder| folder.save(results))
    };
    save(&mut results, &[])?;
    if !say(&results.machine.describe())? && folder.is_none() {
        return Ok(());
    }
    let mut saved = Instant::now();
    job::run(&mut plan.jobs, &mut plan.method, |jobs| {
        if saved.elapsed() > Duration::from_secs(1) {
            save(&mut results, jobs)?;
            saved = Instant::now();
        }
        Ok(())
    })?;
    let Method {
        rounds, duration, ..
    } = plan.method;
    (results.complete, results.settings.rounds) = (true, rounds);
    save(&mut results, &plan.jobs)?;

    say(&format!(
        "Rounds: {rounds}; a timed one lasts {duration:?}."
    ))?;
    if !args.summary {
        for case in &results.cases {
            say(&format!("\n{}\n{}", case.title(), Table::of(case).text()))?;
            for remark in table::remarks(case) {
                say_wrapped(&remark)?;
            }
        }
        say_wrapped(&format!("\n{LEGEND}"))?;
    }
    for job in plan.jobs.iter().filter(|_| args.profile) {
        profile(job, &plan.method)?;
    }
    if let Some(Summary { advice, tables }) = Summary::of(&results.cases, !args.wants_answer()) {
        for (caption, table) in tables {
            say_wrapped(&format!("\n{caption}"))?;
            say(&table.text())?;
        }
        if args.wants_answer() {
            say_wrapped(&format!("\n{}", advice.join("\n")))?;
        }
    }
    if results.was_disturbed() {
        say_wrapped(&format!("\n{DISTURBED}"))?;
    }
    if let Some(folder) = &folder {
        say(&format!("\nReport: {}", folder.report().display()))?;
    } else if args.summary {
        say("For every table, add --full. For a report with plots, add --full --out DIR.")?;
    }
    Ok(())
}

/// Prints a profile of each transactional entrant. These are trials of their own, so the profiler
/// slows none that is measured.
fn profile(job: &Job, method: &Method) -> Result<()> {
    for entrant in job.field.iter().filter(|entrant| entrant.policy.is_some()) {
        let profiler = Profiler::start();
        method.trial(entrant, false)?;
        let (title, report) = (job.heading.title(), profiler.finish().to_string());
        let (name, threads, report) = (&entrant.name, entrant.threads, report.trim_end());
        say(&format!(
            "\n== {title}: {name}, threads: {threads}\n{report}"
        ))?;
    }
    Ok(())
}

fn empty_results(plan: &Plan) -> Results {
    let (commit, settings) = (env!("STM_BENCH_COMMIT"), &plan.settings);
    let arguments = env::args_os().skip(1);
    Results {
        format_version: FORMAT_VERSION,
        program_version: env!("CARGO_PKG_VERSION").to_owned(),
        commit: Some(commit.to_owned()).filter(|commit| !commit.is_empty()),
        started_unix_time: UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs()),
        machine: Machine::current(),
        settings: RunSettings {
            arguments: arguments.map(|word| word.display().to_string()).collect(),
            scale: format!("{:?}", settings.scale).to_lowercase(),
            rounds: plan.method.rounds,
            duration_ms: plan.method.duration.as_millis() as u64,
            seed: settings.seed,
            keys: settings.keys,
            mix: settings.mix.map(|mix| mix.to_string()),
            zipf: settings.zipf,
            batch: settings.batch,
            board: settings.board.as_ref().map(|at| at.display().to_string()),
        },
        complete: false,
        cases: Vec::new(),
    }
}
