//! `rerun` and `STM_RERUN`.

use std::cell::Cell;
use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use stm_core::testing::{Model, rerun};
use stm_core::{Options, Stopped, TVar, Tx, TxResult, atomically, irrevocably, snapshot};
use stm_tests::each_policy;

use crate::{assert_says, panic_of, spawn_with};

/// How often `f` runs as a transaction.
fn runs(f: impl Fn(&mut Tx) -> TxResult<()>) -> u32 {
    let runs = Cell::new(0);
    atomically(|tx| {
        runs.set(runs.get() + 1);
        f(tx)
    });
    runs.get()
}

fn runs_of_nothing() -> u32 {
    runs(|_| Ok(()))
}

fn post() -> Option<&'static str> {
    let (mailbox, letter) = (TVar::new(None), Cell::new(Some("hello")));
    atomically(|tx| mailbox.write(tx, letter.take()));
    mailbox.load()
}

#[test]
fn it_exposes_a_closure_that_takes_what_it_captured() {
    each_policy(|_| assert_eq!(rerun(post), None));
}

#[test]
fn it_holds_for_this_thread_and_until_the_call_ends() {
    each_policy(|_| {
        assert_eq!(runs_of_nothing(), 1);
        rerun(|| {
            assert_eq!(
                [rerun(runs_of_nothing), runs_of_nothing(), runs_of_nothing()],
                [2; 3]
            );
            assert_eq!(thread::spawn(runs_of_nothing).join().unwrap(), 1);
        });
        panic_of(|| rerun(|| panic!("{}", runs_of_nothing())));
        assert_eq!(runs_of_nothing(), 1);
    });
}

#[test]
fn the_first_attempt_is_undone_and_its_hooks_are_those_of_an_abort() {
    each_policy(|_| {
        let log = TVar::new(String::new());
        let note = |text| {
            let log = log.clone();
            move || atomically(|tx| log.update(tx, |log| log.push_str(text)))
        };
        let runs = rerun(|| {
            runs(|tx| {
                tx.on_abort(note("abort "));
                tx.on_commit(note("commit"));
                log.update(tx, |log| log.push_str("write "))
            })
        });
        // Under a global policy, another test's commit may have caused one more.
        assert!(runs >= 2);
        assert_eq!(
            log.load(),
            "abort ".repeat(runs as usize - 1) + "write commit"
        );
        rerun(|| log.store("moved once".into()));
        assert_eq!(log.load(), "moved once");
    });
}

#[test]
fn what_is_promised_to_run_once_does() {
    each_policy(|_| {
        rerun(|| {
            let (variable, count) = (TVar::new(1), Cell::new(0));
            let add = |n| count.set(count.get() + n);
            irrevocably(|tx| variable.read(tx).map(add));
            snapshot(|tx| variable.read(tx).map(add));
            variable.load_with(|&one| add(one));
            atomically(|tx| tx.become_irrevocable().map(|()| add(1)));
            assert_eq!(count.get(), 4);
            assert_eq!(format!("{variable:?}"), "TVar(1)");
        });
    });
}

#[test]
fn the_extra_attempt_uses_up_no_limit() {
    each_policy(|_| {
        rerun(|| {
            let strict = Options::new().max_attempts(0).timeout(Duration::ZERO);
            assert_eq!(
                Options::new().max_attempts(0).run(|tx| Ok(tx.attempt())),
                Ok(2)
            );
            if stm_core::policy() == stm_core::Policy::LazyMulti {
                // Under this policy an attempt that writes nothing waits for no other test.
                assert_eq!(strict.run(|tx| Ok(tx.attempt())), Ok(2));
            }
            let last = Cell::new(0);
            let result = Options::new().max_attempts(3).run(|tx| {
                last.set(tx.attempt());
                if last.get() == 1 {
                    Ok(())
                } else {
                    tx.restart()
                }
            });
            assert_eq!((result, last.get()), (Err(Stopped::TooManyAttempts), 4));
        });
    });
}

#[test]
fn it_is_the_attempt_that_would_commit_that_is_rolled_back() {
    let restart_first = |tx: &mut Tx| {
        if tx.attempt() == 1 {
            tx.restart()
        } else {
            Ok(())
        }
    };
    each_policy(|_| assert_eq!(rerun(|| runs(restart_first)), 3));
}

#[test]
fn around_a_model_it_holds_for_all_of_its_threads() {
    let posts = || assert!(spawn_with(&(), |()| post()).join().is_some(), "lost");
    assert_says(rerun(|| Model::new().check(posts)).unwrap_err(), &["lost"]);
}

#[test]
fn the_variable_turns_it_on_for_all_threads() {
    if env::var_os("STM_TESTS_CHILD").is_some() {
        let other = thread::spawn(runs_of_nothing).join().unwrap();
        return println!("{:?}", [other, runs_of_nothing(), runs_of_nothing()]);
    }
    for (value, succeeds, expected) in [
        ("1", true, "[2, 2, 2]"),
        (" 1\r", true, "[2, 2, 2]"),
        ("0", true, "[1, 1, 1]"),
        ("", true, "[1, 1, 1]"),
        ("twice", false, "STM_RERUN: unknown value \"twice\""),
    ] {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["rerun::the_variable", "--nocapture"]);
        let output = command
            .envs([("STM_TESTS_CHILD", "1"), ("STM_RERUN", value)])
            .output();
        let output = output.unwrap();
        assert_eq!(output.status.success(), succeeds, "{value:?}");
        assert_says(
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()),
            &[expected],
        );
    }
}
