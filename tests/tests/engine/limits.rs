//! `Options`: timeouts, deadlines and attempts.

use std::cell::Cell;
use std::thread;
use std::time::{Duration, Instant};

use stm_core::{Options, Stopped, TVar, Tx, TxResult, atomically, set_policy};
use stm_tests::{Design, Locks, each_policy, policies};

use crate::support::*;

const BRIEF: Duration = Duration::from_millis(15);
const HOUR: Duration = Duration::from_secs(3_600);

/// `f` must time out, and not early.
#[track_caller]
fn assert_times_out(f: impl Fn(&mut Tx<'_>) -> TxResult<()>) {
    let start = Instant::now();
    assert_eq!(Options::new().timeout(BRIEF).run(f), Err(Stopped::TimedOut));
    assert!(start.elapsed() >= BRIEF);
}

#[test]
fn a_timeout_ends_a_sleep_or_endless_restarts() {
    each_policy(|_| {
        let var = TVar::new(0);
        assert_times_out(|tx| increment(tx, &var).and(tx.retry()));
        assert_times_out(|tx| increment(tx, &var).and(tx.restart()));
        assert_eq!(var.load(), 0);
    });
}

#[test]
fn wake_ups_do_not_extend_a_timeout() {
    each_policy(|_| {
        let var = TVar::new(0);
        let stir = |_| atomically(|tx| increment(tx, &var));
        under_load(1, stir, || {
            assert_times_out(|tx| tx.check(var.read(tx)? < 0))
        });
    });
}

#[test]
fn a_timeout_ends_the_wait_for_an_irrevocable_transaction() {
    each_policy(|_| {
        let var = TVar::new(0);
        let wait = || {
            assert_times_out(|tx| increment(tx, &var));
            assert_times_out(|tx| tx.become_irrevocable());
        };
        let hold = |tx: &mut Tx<'_>| tx.become_irrevocable().and(var.read(tx).map(drop));
        in_mid_transaction(hold, wait, |tx| increment(tx, &var));
        // Those that gave up have left the queue for the token.
        assert!(is_unlocked(&var) && var.load() == 1);
    });
}

/// It is long enough for the waiter to starve and take the token, which it must then give back.
#[test]
fn a_timeout_ends_the_wait_for_a_writers_lock() {
    each_policy(|policy| {
        if !Design::of(policy).locks_early {
            return; // They hold no lock while a closure runs.
        }
        let var = TVar::new(0);
        let wait = || {
            assert_times_out(|tx| var.read(tx).map(drop));
            on_threads(3, |_| assert_times_out(|tx| var.write(tx, 9)));
        };
        let ((), attempts) = in_mid_transaction(|tx| increment(tx, &var), wait, |_| Ok(()));
        assert!(is_unlocked(&var));
        assert_eq!((attempts, var.load()), (1, 1));
    });
}

#[test]
fn a_timeout_ends_the_wait_for_a_readers_lock() {
    for policy in policies(|design| design.locks == Locks::Serial) {
        stm_tests::under(policy, || {
            let var = TVar::new(0);
            let wait = || on_threads(3, |_| assert_times_out(|tx| increment(tx, &var)));
            in_mid_transaction(|tx| var.read(tx).map(drop), wait, |tx| increment(tx, &var));
            assert!(is_unlocked(&var) && var.load() == 1);
        });
    }
}

#[test]
fn a_timeout_ends_the_wait_for_a_switch_of_policy() {
    each_policy(|policy| {
        thread::scope(|scope| {
            let wait = || {
                scope.spawn(|| set_policy(policy));
                while commits_at_once(|_| Ok(())) {
                    thread::yield_now();
                }
                assert_times_out(|_| Ok(()));
            };
            in_mid_transaction(|_| Ok(()), wait, |_| Ok(()));
        });
        set_policy(policy);
    });
}

#[test]
fn a_past_deadline_allows_one_attempt_and_an_overrun_commits() {
    each_policy(|_| {
        let (var, past, runs) = (
            TVar::new(0),
            Options::new().deadline(Instant::now()),
            Cell::new(0),
        );
        assert_eq!(past.run(|tx| var.replace(tx, 1)), Ok(0));
        let restarting = past.run(|tx| {
            runs.set(runs.get() + 1);
            tx.restart::<()>()
        });
        assert_eq!((restarting, runs.get()), (Err(Stopped::TimedOut), 1));
        let overrun = Options::new().timeout(Duration::from_millis(1)).run(|tx| {
            thread::sleep(Duration::from_millis(2));
            var.replace(tx, 2)
        });
        assert_eq!((overrun, var.load()), (Ok(1), 2));
    });
}

#[test]
fn a_timeout_counts_from_each_run() {
    each_policy(|_| {
        let options = Options::new().timeout(Duration::from_millis(3));
        for _ in 0..2 {
            let start = Instant::now();
            assert_eq!(options.run(|tx| tx.retry::<()>()), Err(Stopped::TimedOut));
            assert!(start.elapsed() >= Duration::from_millis(3));
        }
    });
}

#[test]
fn the_earlier_of_a_timeout_and_a_deadline_counts() {
    each_policy(|_| {
        let now = Instant::now();
        for (timeout, deadline) in [(Duration::ZERO, now + HOUR), (Duration::MAX, now)] {
            let options = Options::new().timeout(timeout).deadline(deadline);
            assert_eq!(options.run(|tx| tx.retry::<()>()), Err(Stopped::TimedOut));
        }
    });
}

#[test]
fn max_attempts_counts_restarts_and_zero_means_one() {
    each_policy(|_| {
        for (limit, expected) in [(0, 1), (1, 1), (2, 2), (50, 50)] {
            let runs = Cell::new(0);
            let result = Options::new().max_attempts(limit).run(|tx| {
                runs.set(runs.get() + 1);
                tx.restart::<()>()
            });
            assert_eq!(
                (result, runs.get()),
                (Err(Stopped::TooManyAttempts), expected)
            );
        }
    });
}

#[test]
fn max_attempts_counts_conflicts() {
    each_policy(|policy| {
        let (var, runs) = (TVar::new(0), Cell::new(0));
        let result = Options::new().max_attempts(3).run(|tx| {
            runs.set(runs.get() + 1);
            let seen = var.read(tx)?;
            elsewhere(|| commits_at_once(|tx| increment(tx, &var)));
            var.write(tx, seen + 100)
        });
        let expected = if is_serial(policy) {
            (Ok(()), 1, 100)
        } else {
            (Err(Stopped::TooManyAttempts), 3, 3)
        };
        assert_eq!((result, runs.get(), var.load()), expected);
    });
}

#[test]
fn a_retry_resets_the_count_of_attempts() {
    each_policy(|_| {
        let (sleeps, options) = (TVar::new(0), Options::new().max_attempts(2));
        let result = options.timeout(Duration::MAX).run(|tx| {
            if tx.attempt() == 1 {
                return tx.restart();
            }
            let counter = sleeps.clone();
            tx.on_abort(move || atomically(|tx| increment(tx, &counter)));
            tx.check(sleeps.read(tx)? == 5)
        });
        assert_eq!(result, Ok(()));
    });
}

#[test]
fn try_run_tells_an_error_from_a_stop() {
    each_policy(|_| {
        let (var, options) = (TVar::new(0), Options::new().max_attempts(1));
        let refused = options.try_run(|tx| {
            var.write(tx, 1)?;
            Err::<(), _>(Failure::Refused)
        });
        assert_eq!(refused, Ok(Err(Failure::Refused)));
        let stopped = options.try_run(|tx| tx.restart::<()>().map_err(Failure::from));
        assert_eq!((stopped, var.load()), (Err(Stopped::TooManyAttempts), 0));
    });
}
