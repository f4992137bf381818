//! The commands of the program.

mod args;
mod compare;
mod console;
mod diff;
mod list;
mod plan;
mod redraw;
mod schedule;
mod targets;

use std::env;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::Parser;
use itertools::Itertools;
use stm_core::Policy;

use self::args::{Cli, Command};
use crate::job::Job;
use crate::libitm;
use crate::measure::Entrant;

/// Runs the program on the process's arguments.
pub fn main() -> ExitCode {
    run(Cli::parse()).unwrap_or_else(|error| {
        console::warn(&format!("error: {error:#}"));
        ExitCode::FAILURE
    })
}

fn run(mut cli: Cli) -> Result<ExitCode> {
    check_environment()?;
    libitm::remove_abandoned_folders();
    cli.compare.summary |= env::args_os().len() == 1;
    match cli.command.unwrap_or(Command::Compare(cli.compare)) {
        Command::Compare(args) => compare::run(&args)?,
        Command::Diff { old, new } => diff::run(&old, &new)?,
        Command::List => list::run()?,
        Command::Report { file, out, svg } => redraw::run(&file, out.as_deref(), svg)?,
        Command::Schedule(args) => schedule::run(&args)?,
        Command::Targets(args) => return targets::run(&args.workload, &args.only, &args.method),
    }
    Ok(ExitCode::SUCCESS)
}

/// The library would panic at its first use on a policy that it does not know.
fn check_environment() -> Result<()> {
    let value = env::var_os("STM_POLICY").unwrap_or_default();
    let value = value.to_string_lossy();
    if !value.trim().is_empty() {
        value.parse::<Policy>().context("STM_POLICY")?;
    }
    Ok(())
}

/// Refuses a name that is not among the `valid` ones, and lists those.
fn check_names<'a>(
    flag: &str,
    given: &[String],
    valid: impl Iterator<Item = &'a str>,
) -> Result<()> {
    let valid = distinct(valid);
    if let Some(name) = given.iter().find(|name| !valid.contains(&name.as_str())) {
        bail!(
            "unknown name '{name}' for {flag}; choose from: {}",
            valid.join(", ")
        );
    }
    Ok(())
}

/// Keeps the entrants that are wanted in a case of some title and can run here, and says why any cannot.
fn keep_runnable(jobs: &mut Vec<Job>, is_wanted: impl Fn(&str, &Entrant) -> bool) {
    let mut causes = Vec::new();
    let mut note = |cause| causes.push(format!("note: {cause:#}"));
    for Job { heading, field } in &mut *jobs {
        field.retain(|entrant| is_wanted(&heading.title(), entrant));
        field.retain(|e| e.subject.prepare().map_err(&mut note).is_ok());
    }
    jobs.retain(|job| !job.field.is_empty());
    causes.iter().unique().for_each(|note| console::warn(note));
}

/// The first of each group of equal items.
fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
