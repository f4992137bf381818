//! `retry` sleeps until something that it read changes, and never misses the change.

use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use stm_core::{
    Options, Policy, Stopped, TVar, Tx, TxResult, atomically, atomically_async, irrevocably,
    try_atomically,
};
use stm_tests::each_policy;

use crate::support::*;

/// The two ways to sleep. A lost wake-up hangs either of them, until the harness's watchdog fires.
#[derive(Clone, Copy)]
enum Sleeper {
    Thread,
    Future,
}

impl Sleeper {
    fn run<T>(self, f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
        match self {
            Self::Thread => atomically(f),
            Self::Future => block_on(atomically_async(f)),
        }
    }

    /// Runs `f`, and has another thread call `wake` once the first attempt has been rolled back.
    fn run_until<T>(self, f: impl Fn(&mut Tx<'_>) -> TxResult<T>, wake: impl FnOnce() + Send) -> T {
        thread::scope(|scope| {
            let (announce, asleep) = mpsc::channel();
            scope.spawn(move || asleep.recv().map(|()| wake()));
            self.run(move |tx| {
                let announce = announce.clone();
                tx.on_abort(move || _ = announce.send(()));
                f(tx)
            })
        })
    }
}

fn each_sleeper(mut test: impl FnMut(Policy, Sleeper) + Send) {
    each_policy(|policy| {
        test(policy, Sleeper::Thread);
        test(policy, Sleeper::Future);
    });
}

fn take(tx: &mut Tx<'_>, stock: &TVar<i64>) -> TxResult<()> {
    tx.check(stock.read(tx)? > 0)?;
    stock.modify(tx, |left| left - 1)
}

#[test]
fn a_commit_after_the_read_wakes_the_sleeper() {
    each_sleeper(|policy, sleeper| {
        let gate = &TVar::new(false);
        thread::scope(|scope| {
            sleeper.run(|tx| {
                let open = gate.read(tx)?;
                if !open && !elsewhere(|| commits_at_once(|tx| gate.write(tx, true))) {
                    // The lock keeps the writer out of this gap, so it comes as early as it can.
                    assert!(is_serial(policy));
                    scope.spawn(|| gate.store(true));
                }
                tx.check(open)
            });
        });
    });
}

/// Has another thread store to `var`, `delay` after a sleeper has read all of `vars`. Returns whether
/// the store fell between the end of the sleeper's closure and its rollback, while it registers.
fn store_during_registration(
    policy: Policy,
    sleeper: Sleeper,
    vars: &[TVar<i64>],
    var: &TVar<i64>,
    delay: Duration,
) -> bool {
    let rolled_back = &Arc::new(AtomicBool::new(false));
    thread::scope(|scope| {
        let (announce, retrying) = mpsc::channel();
        let writer = scope.spawn(move || {
            let retried: Instant = retrying.recv().unwrap();
            while retried.elapsed() < delay {}
            let began_in_time = !rolled_back.load(SeqCst);
            var.store(1);
            // A serial policy keeps the writer out until the rollback.
            began_in_time && (is_serial(policy) || !rolled_back.load(SeqCst))
        });
        sleeper.run(|tx| {
            let (total, rolled_back) = (sum(tx, vars)?, Arc::clone(rolled_back));
            tx.on_abort(move || rolled_back.store(true, SeqCst));
            let _ = announce.send(Instant::now());
            tx.check(total == 1)
        });
        writer.join().unwrap()
    })
}

/// So many reads take a while to register, and the writer's delays are spread over that time. The
/// rounds go on until the writer has come in time often enough.
#[test]
fn a_commit_during_registration_wakes_the_sleeper() {
    let vars = &variables(4_000, 0);
    let mut random = fastrand::Rng::with_seed(1);
    each_sleeper(|policy, sleeper| {
        let (mut rounds, mut hits) = (0, 0);
        while rounds < 8 || hits < 4 {
            let var = &vars[random.usize(..vars.len())];
            let delay = Duration::from_micros(rounds % 8 * 80);
            hits += u32::from(store_during_registration(policy, sleeper, vars, var, delay));
            rounds += 1;
            var.store(0);
        }
    });
}

#[test]
fn a_commit_from_the_sleepers_own_abort_hook_wakes_it() {
    each_sleeper(|_, sleeper| {
        let (gate, runs) = (TVar::new(false), Cell::new(0));
        sleeper.run(|tx| {
            runs.set(runs.get() + 1);
            let opener = gate.clone();
            tx.on_abort(move || opener.store(true));
            tx.check(gate.read(tx)?)
        });
        assert_eq!(runs.get(), 2);
    });
}

#[test]
fn a_commit_from_the_destructor_of_a_rejected_value_wakes_the_sleeper() {
    each_sleeper(|_, sleeper| {
        let (gate, slot, runs) = (TVar::new(false), TVar::new(None), Cell::new(0));
        sleeper.run(|tx| {
            runs.set(runs.get() + 1);
            if gate.read(tx)? {
                return Ok(());
            }
            let opener = gate.clone();
            slot.write(tx, Some(OnDrop::new(move || opener.store(true))))?;
            tx.retry()
        });
        assert_eq!(runs.get(), 2);
    });
}

#[test]
fn a_write_to_what_either_branch_read_wakes_the_sleeper() {
    each_sleeper(|_, sleeper| {
        for stocked in 0..3 {
            let shelves = variables(3, 0);
            let from = |tx: &mut Tx<'_>, shelf: usize| take(tx, &shelves[shelf]).map(|()| shelf);
            let taken = sleeper.run_until(
                |tx| {
                    let first_two = |tx: &mut Tx<'_>| tx.or_else(|t| from(t, 0), |t| from(t, 1));
                    tx.or_else(first_two, |tx| from(tx, 2))
                },
                || shelves[stocked].store(1),
            );
            assert_eq!(taken, stocked);
        }
    });
}

#[test]
fn a_write_to_what_an_undone_savepoint_read_wakes_the_sleeper() {
    each_sleeper(|_, sleeper| {
        let stock = TVar::new(0);
        let order = |tx: &mut Tx<'_>| {
            stock.modify(tx, |left| left - 1)?;
            let left = stock.read(tx)?;
            (left >= 0).then_some(left).ok_or(Failure::Refused)
        };
        let left = sleeper.run_until(
            |tx| tx.nested(order)?.or_else(|_| tx.retry()),
            || stock.store(5),
        );
        assert_eq!(left, 4);
    });
}

#[test]
fn every_kind_of_commit_wakes_the_sleeper() {
    let writers: [fn(&TVar<i64>); 5] = [
        |var| var.store(1),
        |var| irrevocably(|tx| var.write(tx, 1)),
        |var| atomically(|tx| var.write(tx, 1).and_then(|()| tx.become_irrevocable())),
        |var| atomically(|tx| tx.or_else(|tx| tx.retry(), |tx| var.write(tx, 1))),
        |var| {
            assert_panics("hook", || {
                atomically(|tx| var.write(tx, 1).map(|()| tx.on_commit(|| panic!("hook"))));
            });
        },
    ];
    each_sleeper(|_, sleeper| {
        for write in writers {
            let stock = TVar::new(0);
            sleeper.run_until(|tx| take(tx, &stock), || write(&stock));
            assert_eq!(stock.load(), 0);
        }
    });
}

#[test]
fn one_commit_wakes_every_sleeper() {
    each_sleeper(|_, sleeper| {
        let (arrived, passed) = (TVar::new(0), TVar::new(0));
        on_threads(12, |_| {
            atomically(|tx| increment(tx, &arrived));
            sleeper.run(|tx| {
                tx.check(arrived.read(tx)? == 12)
                    .and_then(|()| increment(tx, &passed))
            });
        });
        assert_eq!(passed.load(), 12);
    });
}

#[test]
fn threads_that_take_turns_never_miss_one() {
    each_sleeper(|_, sleeper| {
        let turn = TVar::new(0);
        on_threads(3, |me| {
            for _ in 0..200 {
                sleeper.run(|tx| {
                    tx.check(turn.read(tx)? % 3 == me as i64)?;
                    increment(tx, &turn)
                });
            }
        });
        assert_eq!(turn.load(), 600);
    });
}

/// Each writes what the other has read. If a rollback woke sleepers, they would take turns for ever.
#[test]
fn sleepers_that_wrote_stay_asleep() {
    each_policy(|_| {
        let scratch = &TVar::new(0);
        let body = |tx: &mut Tx<'_>| increment(tx, scratch).and_then(|()| tx.retry::<()>());
        let alarm = Alarm::new();
        let mut future = Box::pin(atomically_async(body));
        assert!(alarm.poll(&mut future).is_pending());
        thread::scope(|scope| {
            for _ in 0..2 {
                let (announce, asleep) = mpsc::channel();
                scope.spawn(move || {
                    let runs = Cell::new(0);
                    let result = Options::new().timeout(Duration::from_millis(30)).run(|tx| {
                        runs.set(runs.get() + 1);
                        let announce = announce.clone();
                        tx.on_abort(move || _ = announce.send(()));
                        body(tx)
                    });
                    assert_eq!((result, runs.get()), (Err(Stopped::TimedOut), 1));
                });
                asleep.recv().unwrap();
            }
        });
        assert_eq!((alarm.rings(), scratch.load()), (0, 0));
    });
}

#[test]
fn only_a_committed_write_to_what_it_read_wakes_a_sleeper() {
    each_policy(|_| {
        let (stock, others, alarm) = (TVar::new(0), variables(2_000, 0), Alarm::new());
        let mut future = Box::pin(atomically_async(|tx| take(tx, &stock)));
        assert!(alarm.poll(&mut future).is_pending());

        others.iter().for_each(|other| other.store(stock.load()));
        let _ = try_atomically(|tx| {
            stock
                .write(tx, 1)
                .map_err(Failure::from)
                .and(Err::<(), _>(Failure::Refused))
        });
        atomically(|tx| tx.optional(|tx| stock.write(tx, 1).and(tx.retry::<()>())));
        assert_eq!(alarm.rings(), 0);

        stock.store(1);
        assert!(alarm.rings() == 1 && alarm.poll(&mut future).is_ready());
    });
}

#[test]
fn the_count_of_attempts_starts_again_after_a_sleep() {
    each_sleeper(|_, sleeper| {
        let (gate, attempts) = (TVar::new(false), RefCell::new(Vec::new()));
        sleeper.run(|tx| {
            attempts.borrow_mut().push(tx.attempt());
            if tx.attempt() == 1 {
                return tx.restart();
            }
            let opener = gate.clone();
            tx.on_abort(move || opener.store(true));
            tx.check(gate.read(tx)?)
        });
        assert_eq!(attempts.take(), [1, 2, 1, 2]);
    });
}

#[test]
fn a_sleeping_thread_holds_no_lock_and_no_pin() {
    each_policy(|policy| {
        let (gate, written) = (TVar::new(false), TVar::new(0));
        Sleeper::Thread.run_until(
            |tx| increment(tx, &written).and_then(|()| tx.check(gate.read(tx)?)),
            || {
                // This waits for every attempt.
                stm_core::set_policy(policy);
                atomically(|tx| increment(tx, &written).and_then(|()| gate.write(tx, true)));
            },
        );
        assert_eq!(written.load(), 2);
    });
}
