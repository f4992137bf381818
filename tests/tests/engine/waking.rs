//! When sleepers wake, in what order, and whom a wait holds up.

use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use stm_core::observe::{Event, Lock, Transaction, attach};
use stm_core::{
    Options, Policy, Stopped, TVar, Tx, TxResult, atomically, atomically_async, sleepers,
};
use stm_tests::{each_policy, under};

use crate::support::*;

const SOON: Duration = Duration::from_millis(5);
const NEVER: Duration = Duration::from_secs(86_400 * 365);

/// Retries until `time` has come.
fn wait_until(tx: &Tx<'_>, time: Instant) -> TxResult<()> {
    if Instant::now() < time {
        tx.retry_until(time)
    } else {
        Ok(())
    }
}

#[test]
fn retry_until_needs_no_read_and_never_wakes_early() {
    each_policy(|_| {
        let (time, runs) = (Instant::now() + SOON, Cell::new(0));
        atomically(|tx| {
            runs.set(runs.get() + 1);
            wait_until(tx, time)
        });
        assert!(runs.get() <= 2, "{} runs", runs.get());
        let (time, runs) = (Instant::now() + SOON, Cell::new(0));
        block_on(atomically_async(|tx| {
            runs.set(runs.get() + 1);
            wait_until(tx, time)
        }));
        assert!(runs.get() <= 2, "{} runs", runs.get());
    });
}

#[test]
fn the_earliest_time_of_an_attempt_counts_in_whichever_branch_it_is() {
    each_policy(|_| {
        for order in [[SOON, NEVER], [NEVER, SOON]] {
            let [first, second] = order.map(|delay| Instant::now() + delay);
            atomically(|tx| tx.or_else(|tx| wait_until(tx, first), |tx| wait_until(tx, second)));
            assert!(Instant::now() >= first.min(second));
        }
    });
}

#[test]
fn a_change_or_a_timeout_ends_retry_until_before_its_time() {
    each_policy(|_| {
        let (open, time) = (TVar::new(false), Instant::now() + NEVER);
        let wait = |tx: &mut Tx<'_>| {
            if open.read(tx)? {
                Ok(())
            } else {
                tx.retry_until(time)
            }
        };
        assert_eq!(
            Options::new().timeout(SOON).run(wait),
            Err(Stopped::TimedOut)
        );
        thread::scope(|scope| {
            scope.spawn(|| atomically(wait));
            while sleepers().is_empty() {
                thread::yield_now();
            }
            open.store(true);
        });
    });
}

#[test]
fn the_time_of_one_transaction_does_not_wake_the_next() {
    each_policy(|_| {
        let (closed, runs) = (TVar::new(false), Cell::new(0));
        atomically(|tx| tx.optional(|tx| tx.retry_until::<()>(Instant::now())));
        let waited = Options::new().timeout(SOON).run(|tx| {
            runs.set(runs.get() + 1);
            tx.check(closed.read(tx)?)
        });
        assert_eq!((waited, runs.get()), (Err(Stopped::TimedOut), 1));
    });
}

#[test]
fn a_future_obeys_its_options_without_a_runtime() {
    fn assert_send<F: Send>(future: F) -> F {
        future
    }
    each_policy(|_| {
        let (open, start) = (TVar::new(false), Instant::now());
        let wait = |tx: &mut Tx<'_>| tx.check(open.read(tx)?);
        let timed = assert_send(Options::new().timeout(SOON).run_async(wait));
        assert_eq!(block_on(timed), Err(Stopped::TimedOut));
        assert!(start.elapsed() >= SOON && sleepers().is_empty());

        let limited = Options::new()
            .max_attempts(3)
            .run_async(|tx| tx.restart::<()>());
        assert_eq!(block_on(limited), Err(Stopped::TooManyAttempts));
        let refused = Options::new().try_run_async(|_| Err::<(), _>(Failure::Refused));
        assert_eq!(block_on(refused), Ok(Err(Failure::Refused)));

        for timeout in [NEVER, Duration::MAX] {
            open.store(false);
            let mut future = pin!(
                Options::new()
                    .timeout(timeout)
                    .label("gate")
                    .run_async(wait)
            );
            assert!(Alarm::new().poll(&mut future).is_pending());
            assert_eq!(sleepers()[0].site().label(), Some("gate"));
            open.store(true);
            assert_eq!(block_on(future), Ok(()));
        }
    });
}

/// A waker that notes its number.
struct Numbered(usize, Arc<Mutex<Vec<usize>>>);

impl Wake for Numbered {
    fn wake(self: Arc<Self>) {
        self.1.lock().unwrap().push(self.0);
    }
}

#[test]
fn sleepers_wake_oldest_first_and_keep_their_places_through_reruns() {
    each_policy(|_| {
        let (vars, woken) = (variables(2, 0), Arc::new(Mutex::new(Vec::new())));
        let wait = |index: usize| {
            let var = &vars[index % 2];
            Box::pin(atomically_async(move |tx| tx.check(var.read(tx)? < 0)))
        };
        let mut futures: Vec<_> = (0..8).map(wait).collect();
        let mut poll = |index: usize| {
            let waker = Waker::from(Arc::new(Numbered(index, Arc::clone(&woken))));
            assert!(
                futures[index]
                    .as_mut()
                    .poll(&mut Context::from_waker(&waker))
                    .is_pending()
            );
        };
        let order = [5, 2, 7, 0, 3, 6, 1, 4];
        order.into_iter().for_each(&mut poll);
        for _ in 0..2 {
            atomically(|tx| vars.iter().try_for_each(|var| increment(tx, var)));
            assert_eq!(std::mem::take(&mut *woken.lock().unwrap()), order);
            (0..8).for_each(&mut poll);
        }
    });
}

#[test]
fn a_task_that_never_sleeps_still_lets_others_run_on_tokio() {
    each_policy(|_| {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        let (backlog, other_ran) = (TVar::new(10_000), Arc::new(AtomicBool::new(false)));
        runtime.block_on(async {
            let ran = Arc::clone(&other_ran);
            tokio::spawn(async move { ran.store(true, SeqCst) });
            while !other_ran.load(SeqCst) && backlog.load() > 0 {
                atomically_async(|tx| backlog.modify(tx, |left| left - 1)).await;
            }
        });
        assert!(backlog.load() > 9_000, "{} are left", backlog.load());
    });
}

/// One transaction holds `x`, a second has lost on it as often as it may, and a third writes `y`.
#[test]
fn a_transaction_that_waits_for_a_long_lock_stalls_no_other_writer() {
    under(Policy::EagerMulti, || {
        for second_writes in [false, true] {
            let [x, y, z] = [0; 3].map(TVar::<i64>::new);
            let is_waiting = Arc::new(AtomicBool::new(false));
            let waits = Arc::clone(&is_waiting);
            let _observer = attach(move |_: &Transaction<'_>, event: &Event<'_>| {
                // An attempt that may still lose gives up long before this.
                if let Event::Wait {
                    lock: Lock::Record(_),
                    polls: 12,
                    ..
                } = event
                {
                    waits.store(true, SeqCst);
                }
            });
            let second = |tx: &mut Tx<'_>| {
                if second_writes {
                    increment(tx, &z)?;
                }
                x.read(tx)
            };
            thread::scope(|scope| {
                let meanwhile = || {
                    scope.spawn(|| atomically(second));
                    while !is_waiting.load(SeqCst) {
                        thread::yield_now();
                    }
                    commits_at_once(|tx| y.write(tx, 1))
                };
                let outcome = in_mid_transaction(|tx| x.write(tx, 1), meanwhile, |_| Ok(()));
                assert!(outcome.0);
            });
        }
    });
}

/// At these sizes, a cost that grew with the square would pass for a hang.
#[test]
fn a_choice_among_very_many_gates_takes_linear_time() {
    under(Policy::default(), || {
        let slots = Vec::from_iter((0..200_000).map(|_| stm_collections::TSlot::new()));
        slots
            .iter()
            .step_by(2)
            .for_each(|slot| atomically(|tx| slot.put(tx, 1)));
        let take_all = |tx: &mut Tx<'_>| {
            slots
                .iter()
                .map(|slot| Ok(tx.optional(|tx| slot.take(tx))?.unwrap_or(0)))
                .sum::<TxResult<u32>>()
        };
        assert_eq!(atomically(take_all), 100_000);
        thread::scope(|scope| {
            let sleeper = scope
                .spawn(|| atomically(|tx| take_all(tx).and_then(|taken| tx.check(taken == 2))));
            for slot in &slots[..2] {
                crate::support::wait_until(|| !sleepers().is_empty());
                atomically(|tx| slot.put(tx, 1));
            }
            sleeper.join().unwrap();
        });
    });
}
