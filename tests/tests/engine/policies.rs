//! The six policies differ in who waits, and can be switched at any time.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use stm_core::{Policy, TVar, Tx, TxResult, atomically, atomically_async, irrevocably, set_policy};
use stm_tests::{Locks, each_policy, policies, under};

use crate::support::*;

/// One access to one of three variables.
#[derive(Clone, Copy)]
enum Step {
    Read(usize),
    Add(usize, i64),
}

impl Step {
    fn take(self, tx: &mut Tx<'_>, vars: &[TVar<i64>]) -> TxResult<()> {
        match self {
            Self::Read(index) => vars[index].read(tx).map(drop),
            Self::Add(index, amount) => vars[index].modify(tx, |n| n + amount),
        }
    }
}

#[derive(Debug, PartialEq)]
enum Second {
    /// It cannot commit until the first has ended.
    Waits,
    /// It commits, and the first does not notice.
    Passes,
    /// It commits, and the first has to run again.
    Spoils,
}

/// Runs `second` after a transaction has taken its `first` step. That one then writes a third variable.
fn meet(first: Step, second: Step) -> Second {
    let vars = variables(3, 0);
    let (committed, attempts) = in_mid_transaction(
        |tx| first.take(tx, &vars),
        || commits_at_once(|tx| second.take(tx, &vars)),
        |tx| increment(tx, &vars[2]),
    );
    match (committed, attempts) {
        (false, 1) => Second::Waits,
        (true, 1) => Second::Passes,
        (true, 2) => Second::Spoils,
        other => panic!("unexpected {other:?}"),
    }
}

#[test]
fn each_policy_lets_a_second_thread_do_something_different() {
    use Second::{Passes, Spoils, Waits};
    use Step::{Add, Read};

    each_policy(|policy| {
        let seen = [
            meet(Read(0), Read(0)),
            meet(Read(0), Add(1, 1)),
            meet(Read(0), Add(0, 0)), // writes the value that is there
            meet(Read(0), Add(0, 1)),
            meet(Add(0, 1), Read(0)),
            meet(Add(0, 1), Add(1, 1)),
        ];
        let expected = match policy {
            Policy::EagerGlobal => [Passes, Spoils, Spoils, Spoils, Waits, Waits],
            Policy::LazyGlobal => [Passes, Passes, Passes, Spoils, Passes, Passes],
            Policy::EagerMulti => [Passes, Passes, Spoils, Spoils, Waits, Passes],
            Policy::LazyMulti => [Passes, Passes, Spoils, Spoils, Passes, Passes],
            Policy::Serial => [Waits, Waits, Waits, Waits, Waits, Waits],
            Policy::SerialIrrevocable => [Passes, Waits, Waits, Waits, Waits, Waits],
            _ => panic!("describe the new policy here"),
        };
        assert_eq!(seen, expected);
    });
}

#[test]
fn serial_policies_never_rerun_a_transaction_that_has_written() {
    for policy in policies(|design| design.locks == Locks::Serial) {
        under(policy, || {
            let (counter, after_write) = (TVar::new(0), AtomicI64::new(0));
            on_threads(4, |_| {
                for _ in 0..2_000 {
                    atomically(|tx| {
                        assert!(tx.attempt() <= if policy == Policy::Serial { 1 } else { 2 });
                        increment(tx, &counter)?;
                        Ok(after_write.fetch_add(1, SeqCst))
                    });
                }
            });
            assert_eq!((counter.load(), after_write.into_inner()), (8_000, 8_000));
        });
    }
}

#[test]
fn switching_under_load_loses_nothing() {
    under(Policy::default(), || {
        let (accounts, log, commits) = (variables(4, 0), TVar::new(vec![0]), AtomicI64::new(0));
        let load = |index: usize| {
            let body = |tx: &mut Tx<'_>| {
                assert!(tx.attempt() <= 33);
                assert_eq!(sum(tx, &accounts)?, 0);
                transfer(tx, &accounts[index], &accounts[(index + 1) % 4])?;
                log.update(tx, |count| count[0] += 1)
            };
            if commits.fetch_add(1, SeqCst) % 64 == 0 {
                irrevocably(body);
            } else {
                atomically(body);
            }
        };
        under_load(4, load, || {
            // From every policy to every other, with some work under each.
            for &from in Policy::ALL {
                for policy in Policy::ALL.iter().flat_map(|&to| [from, to]) {
                    set_policy(policy);
                    assert_eq!(stm_core::policy(), policy);
                    let enough = commits.load(SeqCst) + 100;
                    while commits.load(SeqCst) < enough {
                        thread::yield_now();
                    }
                }
            }
        });
        assert_eq!(log.load(), [commits.into_inner()]);
    });
}

#[test]
fn switching_in_a_tight_loop_starves_nobody() {
    under(Policy::default(), || {
        let (counter, switches) = (TVar::new(0), AtomicI64::new(0));
        let switch = |_| {
            let turn = switches.fetch_add(1, SeqCst) as usize;
            set_policy(Policy::ALL[turn % Policy::ALL.len()]);
        };
        let commits = AtomicI64::new(0);
        under_load(2, switch, || {
            on_threads(3, |_| {
                while commits.load(SeqCst) < 1_000 || switches.load(SeqCst) < 200 {
                    atomically(|tx| increment(tx, &counter));
                    commits.fetch_add(1, SeqCst);
                }
            });
        });
        assert_eq!(counter.load(), commits.into_inner());
    });
}

#[test]
fn set_policy_waits_for_a_running_attempt() {
    each_policy(|policy| {
        let other = *Policy::ALL.iter().find(|&&other| other != policy).unwrap();
        let journal = Journal::default();
        thread::scope(|scope| {
            in_mid_transaction(
                |_| Ok(()),
                || {
                    scope.spawn(|| {
                        set_policy(other);
                        journal.note("switched");
                    });
                    // Time for a switch that does not wait to show itself.
                    thread::sleep(Duration::from_millis(10));
                },
                |_| {
                    assert_eq!(stm_core::policy(), policy);
                    journal.note("attempt");
                    Ok(())
                },
            );
        });
        assert_eq!(journal.take(), ["attempt", "switched"]);
    });
}

#[test]
fn a_sleeper_sleeps_through_a_switch_and_wakes_under_the_new_policy() {
    each_policy(|from| {
        for &to in Policy::ALL {
            set_policy(from);
            let (gate, alarm) = (TVar::new(false), Alarm::new());
            let mut waiting = Box::pin(atomically_async(|tx| tx.check(gate.read(tx)?)));
            assert!(alarm.poll(&mut waiting).is_pending());
            set_policy(to);
            assert_eq!(alarm.rings(), 0);
            gate.store(true);
            assert!(alarm.rings() == 1 && alarm.poll(&mut waiting).is_ready());
        }
    });
}
