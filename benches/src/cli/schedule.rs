//! `stm-bench schedule`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use stm_core::Policy;

use super::console::{say, warn};
use super::distinct;
use crate::schedule::{self, Control, NAMED, Schedule};

#[derive(Debug, Args)]
pub struct ScheduleArgs {
    /// Steps, such as "r1(x) r2(x) w1(x) w2(x) c1 c2", or a name [default: list the names]
    #[arg(value_name = "SCHEDULE")]
    steps: Vec<String>,

    /// Policies to run, `all` for the six, or `none` for no concurrency control [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = controls)]
    policy: Vec<Controls>,

    /// Show the clock, each variable's stamp and each attempt's time after every step
    #[arg(long)]
    clock: bool,

    /// Draw the runs as a timeline: into FILE, or else in place of the text
    #[arg(long, value_name = "FILE", value_parser = svg_file)]
    svg: Option<Option<PathBuf>>,

    /// With --svg, draw the precedence graph instead of the runs
    #[arg(long, requires = "svg")]
    graph: bool,
}

/// What one name after `--policy` stands for.
#[derive(Clone, Debug)]
struct Controls(Vec<Control>);

fn all_policies() -> Vec<Control> {
    Policy::ALL.iter().copied().map(Control::from).collect()
}

fn controls(name: &str) -> Result<Controls, String> {
    Ok(Controls(match name.trim().to_lowercase().as_str() {
        "none" => vec![Control::None],
        "all" => all_policies(),
        _ => match name.parse::<Policy>() {
            Ok(policy) => vec![policy.into()],
            Err(error) => return Err(format!("{error}; here, `none` and `all` are names too")),
        },
    }))
}

/// Insists on the extension, or `--svg lost-update` would take the schedule for a file.
fn svg_file(name: &str) -> Result<PathBuf, &'static str> {
    let is_svg = name.to_lowercase().ends_with(".svg");
    (is_svg.then(|| name.into()))
        .ok_or("the file's name must end in .svg, and a schedule goes before --svg")
}

pub fn run(args: &ScheduleArgs) -> Result<()> {
    if args.steps.is_empty() {
        ensure!(args.svg.is_none(), "--svg needs a schedule to draw");
        let lines = NAMED.map(|(name, steps)| format!("  {name:<13}{steps}"));
        say("Give a schedule's steps in quotes, or one of these names:")?;
        return say(&lines.join("\n")).map(drop);
    }
    let schedule: Schedule = args.steps.join(" ").parse()?;
    let controls = match args.policy.as_slice() {
        [] => all_policies(),
        chosen => distinct(chosen.iter().flat_map(|name| name.0.iter().copied())),
    };
    let traces = controls.into_iter().map(|c| schedule::run(&schedule, c));
    let traces = traces.collect::<Result<Vec<_>>>()?;
    let notes = schedule::notes(&schedule);

    if let Some(file) = &args.svg {
        let picture = match args.graph {
            true => schedule::graph_picture(&schedule),
            false => schedule::timeline(&schedule, &traces),
        };
        let Some(file) = file else {
            notes.iter().for_each(|note| warn(note));
            return say(&picture).map(drop);
        };
        let written = fs::write(file, picture + "\n");
        written.with_context(|| format!("cannot write {}", file.display()))?;
    }
    let mut parts = vec![schedule::introduction(&schedule)];
    parts.extend(notes);
    parts.push(schedule::analysis(&schedule));
    let story = |trace| schedule::story(&schedule, trace, args.clock);
    parts.extend(traces.iter().map(story));
    if traces.len() > 1 {
        parts.push(schedule::side_by_side(&schedule, &traces));
    }
    say(&parts.join("\n\n")).map(drop)
}
