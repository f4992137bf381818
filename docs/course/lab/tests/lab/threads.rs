//! Runs the solutions on real threads, where the shared types are atomics and mutexes.

use std::thread;

use stm_lab::check::{X, Y};
use stm_lab::stages::{clock, old_versions, one_lock, retry, undo_log, version_words};
use stm_lab::{Engine, Stop, atomically};

const ROUNDS: u64 = 2000;

/// Adds 1 to both variables, many times.
fn count(stm: &impl Engine) {
    for _ in 0..ROUNDS {
        atomically(stm, |tx| {
            for var in [X, Y] {
                let value = stm.read(tx, var)?;
                stm.write(tx, var, value + 1)?;
            }
            Ok(())
        });
    }
}

#[test]
fn no_update_is_lost() {
    fn check<E: Engine>() {
        let stm = E::new(2);
        thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(|| count(&stm)))));
        let both = atomically(&stm, |tx| Ok([stm.read(tx, X)?, stm.read(tx, Y)?]));
        assert_eq!(both, Some([3 * ROUNDS; 2]));
    }
    check::<one_lock::solution::Stm>();
    check::<undo_log::solution::Stm>();
    check::<version_words::solution::Stm>();
    check::<clock::solution::Stm>();
    check::<old_versions::solution::Stm>();
}

#[test]
fn two_threads_take_turns_by_retrying() {
    let stm = retry::solution::Stm::new(1);
    let play = |parity| {
        for round in 0..ROUNDS {
            let turn = atomically(&stm, |tx| match stm.read(tx, X)? {
                turn if turn % 2 != parity => Err(Stop::Retry),
                turn => Ok(stm.write(tx, X, turn + 1).map(|()| turn)?),
            });
            assert_eq!(turn, Some(2 * round + parity));
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| play(1));
        play(0);
    });
}

#[test]
fn a_snapshot_outlasts_commits_and_an_abort() {
    let stm = old_versions::solution::Stm::new(2);
    count(&stm);
    let mut snapshot = stm.open_snapshot();
    let aborted = atomically(&stm, |tx| {
        stm.write(tx, X, 9)?;
        Err::<(), _>(Stop::Abort)
    });
    assert_eq!(aborted, None);
    count(&stm);
    let read = [X, Y].map(|var| stm.read_snapshot(&mut snapshot, var));
    assert_eq!(read, [Ok(ROUNDS); 2]);
    assert_eq!(
        atomically(&stm, |tx| Ok(stm.read(tx, X)?)),
        Some(2 * ROUNDS)
    );
}
