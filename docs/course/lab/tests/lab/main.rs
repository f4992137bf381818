//! Tests the lab's tests: they pass the solutions, and fail the starters and the wrong answers.

mod game;
mod levels;
mod mistakes;
mod misuse;
mod threads;

use std::process::Command;

use stm_lab::check::{Failure, Search, Subject};
use stm_lab::stages::{STAGES, tests};

use crate::mistakes::MISTAKES;

/// The first failure of `subject` in the tests of a stage.
fn failure(stage: usize, subject: Subject) -> Option<Failure> {
    tests(stage).find_map(|scenario| Search::new(subject, scenario).run().err())
}

/// The exit status and the output of the program.
fn lab(arguments: &[&str]) -> (Option<i32>, String) {
    let mut program = Command::new(env!("CARGO_BIN_EXE_stm-lab"));
    let output = program.args(arguments).output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat());
    (output.status.code(), printed.unwrap())
}

#[test]
fn each_solution_passes_and_each_starter_fails() {
    for (number, stage) in (1..).zip(STAGES) {
        let (status, printed) = lab(&[&number.to_string(), "solution"]);
        assert_eq!(status, Some(0), "{printed}");
        assert!(
            failure(number, stage.starter).is_some(),
            "{}/starter.rs passes. If you have solved it, `git restore` brings the starter back.",
            stage.folder
        );
    }
}

#[test]
fn each_wrong_answer_fails_for_its_reason() {
    let mut surprises = Vec::new();
    for mistake in MISTAKES {
        match failure(mistake.stage, mistake.subject) {
            None if mistake.is_harmless() => {}
            Some(failure) if failure.fault.contains(mistake.fault) => {}
            None => surprises.push(format!("{}: passes", mistake.name)),
            Some(failure) => surprises.push(format!("{}:\n{failure}", mistake.name)),
        }
    }
    assert!(surprises.is_empty(), "\n{}", surprises.join("\n\n"));
    for stage in 1..=STAGES.len() {
        let own = (MISTAKES.iter()).filter(|one| one.stage == stage && !one.is_harmless());
        assert!(own.count() >= 3, "stage {stage}");
    }
}

#[test]
fn the_guide_shows_the_real_output() {
    let guide = include_str!("../../README.md").replace("\r\n", "\n");
    let (_, shown) = guide.split_once("$ cargo run -q -p stm-lab 1\n").unwrap();
    let (shown, _) = shown.split_once("```").unwrap();
    assert_eq!(lab(&["1"]), (Some(1), shown.to_owned()));
}

#[test]
fn wrong_arguments_get_the_list_of_stages() {
    for wrong in [&[][..], &["0"], &["7"], &["one"], &["1", "answer"]] {
        let (status, printed) = lab(wrong);
        assert_eq!(status, Some(2), "{wrong:?}");
        assert!(printed.contains("6_old_versions"), "{printed}");
    }
}
