//! The course's exercises. `cargo run --example exercise 3` tests the starter of exercise 3, and
//! `cargo run --example exercise 3 solution` tests its solution.
//!
//! Each folder has the code to change in `starter.rs`, the test in `mod.rs`, and `solution.rs`.

mod blocking;
mod boosting;
mod classify;
mod compose;
mod diagnose;
mod epochs;
mod granularity;
mod intervals;
mod irrevocable;
mod last_seat;
mod logs;
mod maps;
mod measuring;
mod opacity;
mod pinning;
mod predict;
mod same_value;
mod triangle;
mod versions;
mod zombie;

use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;
use std::{env, panic, thread};

use stm_bench::schedule::Schedule;
use stm_core::{Policy, set_policy};

/// Each has the number of its lesson, and a letter if it is not the first there.
const EXERCISES: &[(&str, Exercise)] = &[
    ("0", classify::EXERCISE),
    ("0b", triangle::EXERCISE),
    ("1", compose::EXERCISE),
    ("1b", last_seat::EXERCISE),
    ("2", logs::EXERCISE),
    ("2b", predict::EXERCISE),
    ("3", granularity::EXERCISE),
    ("3b", same_value::EXERCISE),
    ("4", opacity::EXERCISE),
    ("4b", zombie::EXERCISE),
    ("5", blocking::EXERCISE),
    ("6", irrevocable::EXERCISE),
    ("7", maps::EXERCISE),
    ("7b", diagnose::EXERCISE),
    ("8", measuring::EXERCISE),
    ("9", versions::EXERCISE),
    ("10", epochs::EXERCISE),
    ("10b", pinning::EXERCISE),
    ("10c", intervals::EXERCISE),
    ("11", boosting::EXERCISE),
];

/// No test waits for anything, but a wrong answer may.
const WATCHDOG: Duration = Duration::from_secs(30);

/// One test, applied to two pieces of code.
struct Exercise {
    folder: &'static str,
    starter: fn(),
    solution: fn(),
    /// What the test says of the untouched starter.
    flaw: &'static str,
}

/// Runs `rival` to its end on another thread. Called inside an attempt, it forces an interleaving.
///
/// Real code must not wait for another thread there. The tests may, because under `lazy-multi` an
/// attempt holds no lock until it commits.
fn meanwhile<T: Send>(rival: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(rival).join()).unwrap_or_else(|e| panic::resume_unwind(e))
}

/// Reads a schedule. A mistake in it fails the test, with the message that `stm-bench` would give.
fn parse(schedule: &str) -> Schedule {
    schedule
        .parse()
        .unwrap_or_else(|mistake| panic!("{mistake}"))
}

/// Runs a test, and returns its complaint if it has one.
fn attempt(test: fn()) -> Result<(), String> {
    set_policy(Policy::LazyMulti);
    let (sender, outcome) = mpsc::channel();
    thread::spawn(move || sender.send(panic::catch_unwind(test)));
    let outcome = outcome.recv_timeout(WATCHDOG);
    let outcome = outcome.map_err(|_| format!("it has not ended after {WATCHDOG:?}"))?;
    outcome.map_err(|panic| match panic.downcast_ref::<&str>() {
        Some(message) => (*message).to_owned(),
        None => panic.downcast_ref().cloned().unwrap_or_default(),
    })
}

/// The file that the arguments name, and its test.
fn choose(arguments: &[&str]) -> Option<(&'static Exercise, &'static str, fn())> {
    let (name, rest) = arguments.split_first()?;
    let (_, exercise) = (EXERCISES.iter())
        .find(|(number, exercise)| number.eq_ignore_ascii_case(name) || exercise.folder == *name)?;
    match rest {
        [] | ["starter"] => Some((exercise, "starter", exercise.starter)),
        ["solution"] => Some((exercise, "solution", exercise.solution)),
        _ => None,
    }
}

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args_os().skip(1));
    let arguments = Vec::from_iter(arguments.iter().map(|word| word.to_str().unwrap_or("")));
    let Some((exercise, file, test)) = choose(&arguments) else {
        eprintln!("usage: cargo run --example exercise NUMBER [solution]");
        for (number, exercise) in EXERCISES {
            eprintln!("  {number:<4}{}: {}", exercise.folder, exercise.flaw);
        }
        return ExitCode::from(2);
    };
    // The complaint is printed below, so the hook says only where it comes from.
    panic::set_hook(Box::new(|panic| {
        panic.location().inspect(|at| println!("at {at}"));
    }));
    let path = format!("docs/course/exercises/{}/{file}.rs", exercise.folder);
    match attempt(test) {
        Ok(()) => println!("{path} passes"),
        Err(complaint) => {
            println!("{path} FAILS: {complaint}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

#[test]
fn each_test_fails_on_its_starter_and_passes_on_its_solution() {
    for (_, exercise) in EXERCISES {
        let (folder, flaw) = (exercise.folder, exercise.flaw);
        assert_eq!(attempt(exercise.solution), Ok(()), "{folder}/solution.rs");
        let outcome = attempt(exercise.starter);
        assert!(
            outcome.as_ref().is_err_and(|why| why.contains(flaw)),
            "{folder}/starter.rs must fail with {flaw:?}, but gave {outcome:?}. If you have \
             solved it, `git restore` brings the starter back."
        );
    }
}

#[test]
fn the_arguments_choose_a_lesson_and_a_file() {
    let chosen = |arguments| choose(arguments).map(|(exercise, file, _)| (exercise.folder, file));
    assert_eq!(chosen(&["1"]), Some(("compose", "starter")));
    assert_eq!(chosen(&["8", "solution"]), Some(("measuring", "solution")));
    assert_eq!(chosen(&["2B"]), chosen(&["predict", "starter"]));
    for wrong in [&[][..], &["5b"], &["12"], &["one"], &["1", "answer"]] {
        assert_eq!(chosen(wrong), None, "{wrong:?}");
    }
}
