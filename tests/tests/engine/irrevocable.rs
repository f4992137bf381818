//! What follows `become_irrevocable`, or runs in `irrevocably`, happens exactly once.

use std::cell::{Cell, RefCell};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use stm_collections::{TBTreeMap, TCounter, THashMap};
use stm_core::observe::{Event, Lock, Transaction, attach};
use stm_core::{Options, TVar, Tx, atomically, atomically_async, irrevocably, try_atomically};
use stm_tests::{each_multi_lock_policy, each_policy};

use crate::support::*;

#[test]
fn the_irrevocable_part_runs_once_and_in_order_among_32_threads() {
    each_policy(|_| {
        let (tickets, noise, printed) = (TVar::new(0), TVar::new(0), Mutex::new(Vec::new()));
        let print = |tx: &mut Tx<'_>, ticket| {
            printed.lock().unwrap().push(ticket);
            increment(tx, &noise)?;
            tickets.write(tx, ticket + 1)
        };
        on_threads(32, |index| {
            for _ in 0..50 {
                match index % 4 {
                    0 => irrevocably(|tx| print(tx, tickets.read(tx)?)),
                    1 => atomically(|tx| {
                        increment(tx, &noise)?;
                        tickets.modify(tx, |same| same)
                    }),
                    kind => atomically(|tx| {
                        assert!(tx.attempt() <= 33);
                        let ticket = tickets.read(tx)?;
                        if kind == 2 {
                            tickets.write(tx, -1)?;
                        }
                        tx.become_irrevocable()?;
                        print(tx, ticket)
                    }),
                }
            }
        });
        assert_eq!(*printed.lock().unwrap(), Vec::from_iter(0..1_200));
        assert_eq!(noise.load(), 1_600);
    });
}

#[test]
fn a_stale_read_is_found_before_the_irrevocable_part() {
    each_policy(|policy| {
        let (var, printed) = (TVar::new(0), RefCell::new(Vec::new()));
        atomically(|tx| {
            let seen = var.read(tx)?;
            if tx.attempt() == 1 {
                elsewhere(|| commits_at_once(|tx| var.write(tx, 1)));
            }
            tx.become_irrevocable()?;
            tx.become_irrevocable()?;
            printed.borrow_mut().push(seen);
            Ok(())
        });
        assert_eq!(printed.take(), [i64::from(!is_serial(policy))]);
    });
}

#[test]
fn it_stalls_only_its_rivals_where_each_record_has_a_lock() {
    each_policy(|policy| {
        let [early, late, unrelated] = [0; 3].map(TVar::new);
        let look = |tx: &mut Tx<'_>| {
            early.read(tx)?;
            tx.become_irrevocable()?;
            late.read(tx)?;
            Ok([&early, &late, &unrelated].map(is_unlocked))
        };
        let expected = [false, false, has_record_locks(policy)];
        assert_eq!((irrevocably(look), atomically(look)), (expected, expected));
        assert_eq!([&early, &late, &unrelated].map(is_unlocked), [true; 3]);
    });
}

/// An addition locks its record before it looks for a mark, so it has to put the mark back as it gives up.
#[test]
fn a_rival_that_was_turned_away_does_not_let_the_next_one_in() {
    each_multi_lock_policy(|_| {
        let counter = TCounter::new(0);
        let try_add = |()| commits_at_once(|tx| counter.add(tx, 1));
        let seen = irrevocably(|tx| {
            let before = counter.read(tx)?;
            assert_eq!(elsewhere(|| [(); 3].map(try_add)), [false; 3]);
            Ok([before, counter.read(tx)?])
        });
        assert_eq!(seen, [0, 0]);
    });
}

/// A look-up logs only its leaf or its bucket, but it cannot run again if the way there changes.
#[test]
fn it_never_loses_to_writers_of_the_collections_that_it_reads() {
    each_policy(|_| {
        let (tree, map) = (TBTreeMap::new(), THashMap::new());
        let write = |_| {
            let keys = fastrand::u32(..50) * 100..;
            atomically(|tx| match fastrand::u8(..100) {
                0 => tree.clear(tx).and(map.clear(tx)),
                _ => keys.clone().take(40).try_for_each(|key| {
                    tree.set(tx, key, key).and(map.set(tx, key, key)).map(drop)
                }),
            });
        };
        under_load(2, write, || {
            for _ in 0..300 {
                irrevocably(|tx| {
                    for key in (0..5_000).step_by(170) {
                        let [first, second] = [tree.get(tx, &key), map.get(tx, &key)]
                            .map(|read| read.expect("it lost"));
                        assert_eq!(first, second);
                    }
                    Ok(())
                });
            }
        });
    });
}

#[test]
fn a_future_is_pending_and_not_blocked_beside_it() {
    each_policy(|_| {
        let (var, alarm) = (TVar::new(0), Alarm::new());
        let mut future = Box::pin(atomically_async(|tx| increment(tx, &var)));
        irrevocably(|tx| {
            increment(tx, &var)?;
            Ok(assert!(elsewhere(|| alarm.poll(&mut future)).is_pending()))
        });
        block_on(future);
        assert_eq!(var.load(), 2);
    });
}

#[test]
fn a_past_deadline_does_not_stop_an_irrevocable_transaction() {
    each_policy(|_| {
        let (var, printed, mut committed) = (TVar::new(0), Cell::new(0), 0);
        let compete = |_| atomically(|tx| increment(tx, &var));
        under_load(2, compete, || {
            // A call that would have to wait times out before it prints, and does not count.
            while printed.get() < 100 {
                let result = Options::new().timeout(Duration::ZERO).run(|tx| {
                    tx.become_irrevocable()?;
                    printed.set(printed.get() + 1);
                    increment(tx, &var)
                });
                committed += i32::from(result.is_ok());
            }
        });
        assert_eq!((printed.get(), committed), (100, 100));
    });
}

/// Each thread starts only once an observer has seen the one before it queue for the token.
#[test]
fn the_priority_token_goes_to_its_waiters_in_the_order_that_they_came() {
    each_policy(|_| {
        let (served, (announce, queued)) = (&Mutex::new(Vec::new()), mpsc::channel());
        let _attached = attach(move |_: &Transaction<'_>, event: &Event<'_>| {
            if matches!(event, Event::Wait { lock, .. } if *lock == Lock::Token) {
                let _ = announce.send(thread::current().id());
            }
        });
        thread::scope(|scope| {
            irrevocably(|_| {
                for place in 0..8 {
                    let wait = move || irrevocably(|_| Ok(served.lock().unwrap().push(place)));
                    let waiter = scope.spawn(wait).thread().id();
                    while queued.recv().unwrap() != waiter {}
                }
                Ok(())
            });
        });
        assert_eq!(*served.lock().unwrap(), Vec::from_iter(0..8));
    });
}

#[test]
fn retry_restart_or_a_panic_at_the_top_rolls_back_and_panics() {
    let endings: [(&str, Ending); 3] = [
        ("irrevocable", |tx| tx.retry()),
        ("irrevocable", |tx| tx.restart()),
        ("boom", |_| panic!("boom")),
    ];
    each_policy(|_| {
        let (var, journal) = (TVar::new(0), Journal::default());
        for (expected, end) in endings {
            let body = |tx: &mut Tx<'_>| {
                tx.on_abort(journal.hook("abort"));
                increment(tx, &var)?;
                end(tx)
            };
            assert_panics(expected, || irrevocably(body));
            assert_panics(expected, || {
                atomically(|tx| tx.become_irrevocable().and_then(|()| body(tx)))
            });
            assert!(is_unlocked(&var));
            assert_eq!((var.load(), journal.take()), (0, vec!["abort"; 2]));
        }
    });
}

#[test]
fn a_retry_that_or_else_catches_is_fine_and_stays_irrevocable() {
    each_policy(|_| {
        let vars = variables(2, 0);
        let body = |tx: &mut Tx<'_>| {
            tx.or_else(
                |tx| {
                    tx.become_irrevocable()?;
                    increment(tx, &vars[0])?;
                    tx.retry()
                },
                |tx| {
                    vars[1].read(tx)?;
                    assert!(!is_unlocked(&vars[1]));
                    increment(tx, &vars[1])
                },
            )
        };
        irrevocably(body);
        atomically(body);
        assert_eq!((vars[0].load(), vars[1].load()), (0, 2));
    });
}

#[test]
fn an_error_rolls_an_irrevocable_transaction_back() {
    each_policy(|_| {
        let (var, printed) = (TVar::new(0), Cell::new(0));
        let result: Result<(), _> = try_atomically(|tx| {
            increment(tx, &var)?;
            tx.become_irrevocable()?;
            printed.set(printed.get() + 1);
            increment(tx, &var)?;
            Err(Failure::Refused)
        });
        assert!(is_unlocked(&var));
        assert_eq!(
            (result, printed.get(), var.load()),
            (Err(Failure::Refused), 1, 0)
        );
    });
}

/// The token passes straight from one thread to the next, and is never free.
#[test]
fn a_future_does_not_starve_behind_threads_that_take_turns_with_the_token() {
    each_policy(|_| {
        let var = TVar::new(0);
        let hold = |_| {
            irrevocably(|tx| {
                var.read(tx)
                    .map(|_| thread::sleep(Duration::from_millis(1)))
            })
        };
        under_load(3, hold, || {
            block_on(atomically_async(|tx| increment(tx, &var)));
            block_on(atomically_async(|tx| {
                tx.become_irrevocable().and(increment(tx, &var))
            }));
        });
        assert_eq!(var.load(), 2);
    });
}
