//! `cargo run -p stm-lab 3` tests the starter of stage 3, and `... 3 solution` its solution.

use std::env;
use std::io::{self, Write};
use std::process::ExitCode;

use stm_lab::check::{Search, Subject};
use stm_lab::stages::{STAGES, tests};

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args_os().skip(1));
    let arguments = Vec::from_iter(arguments.iter().map(|word| word.to_str().unwrap_or("")));
    let Some((number, file, subject)) = choose(&arguments) else {
        eprintln!("usage: cargo run -p stm-lab STAGE [solution]");
        for (number, stage) in (1..).zip(STAGES) {
            eprintln!("  {number}  docs/course/lab/stages/{}", stage.folder);
        }
        return ExitCode::from(2);
    };
    match test(number, file, subject) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) | Err(_) => ExitCode::FAILURE,
    }
}

/// The number of the stage that the arguments name, the file, and the engine in it.
fn choose(arguments: &[&str]) -> Option<(usize, &'static str, Subject)> {
    let (number, rest) = arguments.split_first()?;
    let number: usize = number.parse().ok()?;
    let stage = STAGES.get(number.checked_sub(1)?)?;
    match rest {
        [] | ["starter"] => Some((number, "starter", stage.starter)),
        ["solution"] => Some((number, "solution", stage.solution)),
        _ => None,
    }
}

/// Runs a stage's tests until one fails. Returns whether all passed.
fn test(number: usize, file: &str, subject: Subject) -> io::Result<bool> {
    let (mut out, folder) = (io::stdout(), STAGES[number - 1].folder);
    let path = format!("docs/course/lab/stages/{folder}/{file}.rs");
    for scenario in tests(number) {
        // The name comes first, so that a loop with no step in it shows where it hangs.
        write!(out, "{}: ", scenario.name)?;
        out.flush()?;
        match Search::new(subject, scenario).run() {
            Ok(states) => writeln!(out, "ok in all {states} states")?,
            Err(failure) => {
                writeln!(out, "FAILS\n\n{failure}\n\n{path} fails")?;
                return Ok(false);
            }
        }
    }
    writeln!(out, "\n{path} passes")?;
    Ok(true)
}
