//! A snapshot runs once, sees one state, and stops no writer.

use std::cell::{Cell, RefCell};
use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::Instant;

use stm_collections::{TArray, TChannel, TSemaphore, TSlot};
use stm_core::{
    TVar, Tx, TxResult, atomically, defer, in_transaction, irrevocably, reclaim, set_policy,
    snapshot, try_atomically, try_snapshot,
};
use stm_tests::{CONTAINERS, Drops, OpenSnapshot, each_multi_lock_policy, each_policy};

use crate::support::*;

fn values(tx: &Tx<'_>, vars: &[TVar<i64>]) -> TxResult<Vec<i64>> {
    vars.iter().map(|var| var.read(tx)).collect()
}

/// Frees all garbage that can be freed, and fills the room with other values.
fn overwrite_freed_memory(drops: &Drops) {
    reclaim();
    drop(Vec::from_iter((0..64).map(|_| TVar::new(drops.track(666)))));
    reclaim();
}

#[test]
fn the_closure_runs_once_and_sees_one_state_beside_busy_writers() {
    each_policy(|_| {
        let (vars, mut totals) = (variables(200, 0), Vec::new());
        let write = |index: usize| atomically(|tx| transfer(tx, &vars[index], &vars[199 - index]));
        under_load(2, write, || {
            for _ in 0..50 {
                snapshot(|tx| {
                    let front = sum(tx, &vars[..100])?;
                    thread::yield_now();
                    Ok(totals.push(front + sum(tx, &vars[100..])?))
                });
            }
        });
        assert_eq!(totals, [0; 50]);
    });
}

#[test]
fn it_holds_every_commit_that_returned_before_it_began() {
    each_policy(|_| {
        let vars = variables(2, 0);
        for round in 1..50 {
            vars[0].store(round);
            elsewhere(|| vars[1].store(round));
            assert_eq!(snapshot(|tx| values(tx, &vars)), [round; 2]);
        }
    });
}

#[test]
fn a_million_transfers_neither_wait_nor_rerun_and_the_snapshot_reads_the_old_values() {
    each_policy(|_| {
        let accounts = Vec::from_iter((0..1_000).map(TVar::new));
        let mut random = fastrand::Rng::with_seed(1);
        thread::scope(|scope| {
            let (open, attempts) = (OpenSnapshot::new(scope), Cell::new(0));
            for _ in 0..1_000_000 {
                let [from, to] = [(); 2].map(|()| &accounts[random.usize(..1_000)]);
                atomically(|tx| {
                    attempts.set(attempts.get() + 1);
                    transfer(tx, from, to)
                });
            }
            assert!(commits_at_once(|tx| increment(tx, &accounts[0])));
            assert_eq!(attempts.get(), 1_000_000);
            let seen = open.read(|tx| values(tx, &accounts));
            assert_eq!(seen, Vec::from_iter(0..1_000));
        });
        assert_eq!(snapshot(|tx| sum(tx, &accounts)), 499_501);
    });
}

/// Each way leaves a new stamp on the variable, under `eager-multi` at least.
#[test]
fn every_way_of_writing_or_undoing_a_write_keeps_the_old_value() {
    type Write<'a> = &'a dyn Fn(&mut Tx<'_>) -> TxResult<()>;
    fn refused(tx: &mut Tx<'_>, write: Write<'_>) -> Result<(), Failure> {
        write(tx)?;
        Err(Failure::Refused)
    }
    let ways: [fn(Write<'_>); 9] = [
        |write| atomically(write),
        |write| atomically(|tx| write(tx).and(write(tx))),
        |write| irrevocably(write),
        |write| atomically(|tx| write(tx).and(tx.become_irrevocable())),
        |write| assert!(try_atomically(|tx| refused(tx, write)).is_err()),
        |write| {
            assert_panics("boom", || {
                atomically(|tx| write(tx).map(|()| panic!("boom")))
            })
        },
        |write| assert!(!commits_at_once(|tx| write(tx).and(tx.retry::<()>()))),
        |write| atomically(|tx| tx.nested(|tx| refused(tx, write)).map(drop)),
        |write| atomically(|tx| tx.nested(|tx| refused(tx, write)).and(write(tx))),
    ];
    each_policy(|_| {
        for (index, way) in ways.iter().flat_map(|way| [way; 2]).enumerate() {
            let drops = Drops::default();
            let (number, boxed) = (TVar::new(1), TVar::new(drops.track(1)));
            let both = |tx: &Tx<'_>| Ok((number.read(tx)?, boxed.read(tx)?.value));
            let write = |tx: &mut Tx<'_>| {
                match index % 2 {
                    0 => boxed.update(tx, |tracked| tracked.value += 1)?,
                    _ => boxed.write(tx, drops.track(2))?,
                }
                increment(tx, &number)
            };
            thread::scope(|scope| {
                let open = OpenSnapshot::new(scope);
                way(&write);
                assert_eq!(open.read(both), (1, 1), "way {index}");
                atomically(write);
                overwrite_freed_memory(&drops);
                assert_eq!(open.read(both), (1, 1), "way {index}, and a commit");
            });
        }
    });
}

#[test]
fn a_writer_that_began_before_it_and_commits_after_it_is_not_seen() {
    each_multi_lock_policy(|_| {
        let vars = variables(2, 0);
        thread::scope(|scope| {
            let (open, attempts) = in_mid_transaction(
                |tx| increment(tx, &vars[0]),
                || OpenSnapshot::new(scope),
                |tx| increment(tx, &vars[1]),
            );
            assert_eq!(
                (open.read(|tx| values(tx, &vars)), attempts),
                (vec![0; 2], 1)
            );
        });
    });
}

#[test]
fn it_opens_and_reads_beside_an_irrevocable_transaction() {
    each_multi_lock_policy(|_| {
        let vars = variables(2, 0);
        thread::scope(|scope| {
            let open = irrevocably(|tx| {
                increment(tx, &vars[0])?;
                let open = OpenSnapshot::new(scope);
                assert_eq!(open.read(|tx| vars[1].read(tx)), 0);
                increment(tx, &vars[1]).map(|()| open)
            });
            assert_eq!(open.read(|tx| values(tx, &vars)), [0; 2]);
        });
    });
}

/// Version words have room for only so many thread ids, and the other threads share one.
#[test]
fn a_thread_without_an_id_does_not_take_anothers_commit_for_its_own() {
    each_policy(|_| {
        let (var, ids_taken, done) = (TVar::new(0), Barrier::new(256), Barrier::new(256));
        let seen = TVar::new(0);
        on_threads(256, |index| {
            (index > 0).then(|| var.load());
            ids_taken.wait();
            if index == 0 {
                var.store(1);
                seen.store(snapshot(|tx| {
                    elsewhere(|| var.store(2));
                    var.read(tx)
                }));
            }
            done.wait();
        });
        assert_eq!(seen.load(), 1);
    });
}

#[test]
fn a_writer_is_not_seen_after_an_older_snapshot_has_ended() {
    let writers: [fn(&TVar<i64>); 2] = [|x| x.store(1), |x| irrevocably(|tx| x.write(tx, 1))];
    each_policy(|_| {
        for write in writers {
            let var = TVar::new(0);
            thread::scope(|scope| {
                let (first, second) = (OpenSnapshot::new(scope), OpenSnapshot::new(scope));
                write(&var);
                drop(first);
                assert_eq!(second.read(|tx| var.read(tx)), 0);
            });
            assert_eq!(var.load(), 1);
        }
    });
}

#[test]
fn overlapping_snapshots_each_keep_their_own_state_whichever_ends_first() {
    each_policy(|_| {
        let (drops, mut random) = (Drops::default(), fastrand::Rng::with_seed(1));
        let vars = [(); 4].map(|()| TVar::new(drops.track(0)));
        let all = |tx: &Tx<'_>| vars.iter().map(|var| Ok(var.read(tx)?.value)).collect();
        let mut state = vec![0; 4];
        thread::scope(|scope| {
            let mut open = Vec::new();
            for step in 1..300 {
                let index = random.usize(..4);
                match random.u8(..4) {
                    0 if open.len() < 5 => open.push((OpenSnapshot::new(scope), state.clone())),
                    1 if index < open.len() => drop(open.remove(index)),
                    _ => {
                        vars[index].store(drops.track(step));
                        state[index] = step;
                    }
                }
                overwrite_freed_memory(&drops);
                if let Some((snapshot, then)) = open.get(random.usize(..8)) {
                    assert_eq!(&snapshot.read::<Vec<_>>(all), then, "step {step}");
                }
            }
        });
        reclaim();
        assert_eq!(drops.live(), 4);
    });
}

#[test]
fn every_collection_keeps_its_old_items_through_growing_shrinking_and_clearing() {
    each_policy(|_| {
        for new in CONTAINERS {
            let drops = Drops::default();
            let shared = new(Vec::from_iter((0..20).map(|n| drops.track(n))));
            let numbers = |tx: &Tx<'_>| shared.numbers(tx);
            let changes: [&dyn Fn(); 6] = [
                &|| shared.fill(20..60, &drops),
                &|| shared.fill(60..2_000, &drops),
                &|| shared.drain(0..1_990, &drops),
                &|| shared.fill(2_000..2_200, &drops),
                &|| atomically(|tx| shared.clear(tx)),
                &|| shared.fill(0..200, &drops),
            ];
            thread::scope(|scope| {
                let mut open = Vec::new();
                for change in changes {
                    open.push((OpenSnapshot::new(scope), atomically(|tx| numbers(tx))));
                    change();
                    overwrite_freed_memory(&drops);
                }
                while !open.is_empty() {
                    let (snapshot, then) = open.remove(open.len() / 2);
                    assert_eq!(snapshot.read(numbers), then, "{}", shared.name());
                    drop(snapshot);
                    overwrite_freed_memory(&drops);
                }
            });
            let name = shared.name();
            drop(shared);
            reclaim();
            assert_eq!(drops.live(), 0, "{name}");
        }
    });
}

#[test]
fn the_collections_of_fixed_size_keep_their_old_state() {
    each_policy(|_| {
        let (array, slot) = (TArray::from_fn(100, |n| n), TSlot::full("old"));
        let (semaphore, channel) = (TSemaphore::new(3), TChannel::new());
        let subscriber = atomically(|tx| channel.subscribe(tx));
        thread::scope(|scope| {
            let open = OpenSnapshot::new(scope);
            atomically(|tx| {
                array.set(tx, 7, 0)?;
                slot.take(tx)?;
                semaphore.acquire(tx)?;
                channel.send(tx, 1)?.unwrap();
                channel.close(tx).map(drop)
            });
            open.read(|tx| {
                assert_eq!((array.get(tx, 7)?, slot.peek(tx)?), (Some(7), Some("old")));
                assert_eq!(semaphore.available_permits(tx)?, 3);
                Ok(assert!(subscriber.is_empty(tx)? && !channel.is_closed(tx)?))
            });
        });
    });
}

/// The allocator gives a new variable the address of one that has gone, whose old versions remain.
#[test]
fn a_variable_younger_than_the_snapshot_reads_as_it_was_made() {
    each_policy(|_| {
        let drops = Drops::default();
        thread::scope(|scope| {
            let open = OpenSnapshot::new(scope);
            for first in 0..200 {
                let (boxed, number) = (TVar::new(drops.track(first)), TVar::new(first));
                for later in 0..first % 4 {
                    boxed.store(drops.track(1_000 + later));
                    number.store(1_000 + later);
                }
                overwrite_freed_memory(&drops);
                let seen = open.read(move |tx| Ok([boxed.read(tx)?.value, number.read(tx)?]));
                assert_eq!(seen, [first; 2]);
            }
        });
    });
}

#[test]
fn a_collection_younger_than_the_snapshot_reads_as_it_was_made() {
    each_policy(|_| {
        let drops = Drops::default();
        thread::scope(|scope| {
            let open = OpenSnapshot::new(scope);
            for (new, len) in CONTAINERS.iter().flat_map(|new| [(new, 0), (new, 100)]) {
                let young = new(Vec::from_iter((0..len).map(|n| drops.track(n))));
                young.fill(len..500, &drops);
                young.drain(0..300, &drops);
                atomically(|tx| young.clear(tx));
                overwrite_freed_memory(&drops);
                let name = young.name();
                let seen = open.read(move |tx| young.numbers(tx));
                assert_eq!(seen, Vec::from_iter(0..len), "{name}");
            }
        });
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_ref_outlives_its_value_being_replaced_and_its_variable_being_dropped() {
    each_policy(|_| {
        for (is_young, is_replaced) in [(false, false), (false, true), (true, false), (true, true)]
        {
            let (watched, others) = (Drops::default(), Drops::default());
            let make = || TVar::new(watched.track(1));
            let old = (!is_young).then(make);
            snapshot(|tx| {
                let var = old.unwrap_or_else(|| elsewhere(make));
                let seen = var.read_ref(tx)?;
                elsewhere(|| {
                    is_replaced.then(|| var.store(others.track(2)));
                    drop(var);
                    overwrite_freed_memory(&others);
                });
                let case = format!("young: {is_young}, replaced: {is_replaced}");
                Ok(assert_eq!((watched.live(), seen.value), (1, 1), "{case}"))
            });
            reclaim();
            assert_eq!(watched.live(), 0);
        }
    });
}

#[test]
fn a_variable_that_only_an_old_value_leads_to_is_still_there() {
    each_policy(|_| {
        let drops = Drops::default();
        let outer = TVar::new(Some(TVar::new(drops.track(1))));
        thread::scope(|scope| {
            let open = OpenSnapshot::new(scope);
            outer.load().unwrap().store(drops.track(2));
            outer.store(None);
            overwrite_freed_memory(&drops);
            assert_eq!(open.read(|tx| outer.read(tx)?.unwrap().read(tx)).value, 1);
        });
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn asking_to_run_again_panics_and_says_to_use_atomically() {
    let endings: [Ending; 4] = [
        |tx| tx.retry(),
        |tx| tx.restart(),
        |tx| tx.check(false),
        |tx| tx.retry_until(Instant::now()),
    ];
    each_policy(|_| {
        let var = TVar::new(0);
        for end in endings {
            assert_panics("atomically", || snapshot(|tx| var.read(tx).and(end(tx))));
            assert!(is_unlocked(&var));
        }
        snapshot(|tx| tx.check(true));
    });
}

#[test]
fn an_error_or_a_panic_closes_it_and_then_runs_what_was_deferred() {
    each_policy(|policy| {
        let var = TVar::new(0);
        let defer_increment = || {
            let var = var.clone();
            assert!(in_transaction());
            defer(move || atomically(|tx| increment(tx, &var)));
        };
        let seen = snapshot(|tx| {
            defer_increment();
            var.read(tx)
        });
        let refused = try_snapshot(|_| {
            defer_increment();
            Err::<(), _>(Failure::Refused)
        });
        assert_panics("boom", || {
            snapshot::<()>(|_| {
                defer_increment();
                panic!("boom")
            })
        });
        assert_eq!((seen, refused, var.load()), (0, Err(Failure::Refused), 3));
        // This waits for every snapshot that is still open.
        elsewhere(|| set_policy(policy));
    });
}

#[test]
fn snapshots_and_transactions_do_not_nest() {
    each_policy(|policy| {
        let var = TVar::new(0);
        let read = || _ = snapshot(|tx| var.read(tx));
        assert_panics("snapshot", || atomically(|_| Ok(read())));
        let calls: [(&str, &dyn Fn()); 6] = [
            ("snapshot", &read),
            ("atomically", &|| atomically(|tx| increment(tx, &var))),
            ("load", &|| _ = var.load()),
            ("store", &|| var.store(1)),
            ("set_policy", &|| set_policy(policy)),
            ("reclaim", &reclaim),
        ];
        for (name, call) in calls {
            assert_panics(name, || snapshot(|_| Ok(call())));
        }
        assert!(is_unlocked(&var) && var.load() == 0);
    });
}

#[test]
fn a_sleeper_is_woken_and_commits_while_a_snapshot_is_open() {
    each_policy(|_| {
        let (gate, (announce, asleep)) = (&TVar::new(0), mpsc::channel());
        thread::scope(|scope| {
            let open = OpenSnapshot::new(scope);
            let sleeper = scope.spawn(move || {
                atomically(|tx| {
                    let announce = announce.clone();
                    tx.on_abort(move || _ = announce.send(()));
                    tx.check(gate.read(tx)? == 1).and(increment(tx, gate))
                });
            });
            asleep.recv().unwrap();
            gate.store(1);
            sleeper.join().unwrap();
            assert_eq!((open.read(|tx| gate.read(tx)), gate.load()), (0, 2));
        });
    });
}

#[test]
fn a_thread_local_destructor_may_take_a_snapshot() {
    thread_local!(static AT_EXIT: RefCell<Option<OnDrop>> = const { RefCell::new(None) });
    each_policy(|_| {
        let var = TVar::new(1);
        let (copy, probe) = (var.clone(), var.clone());
        let double = OnDrop::new(move || copy.store(2 * snapshot(|tx| copy.read(tx))));
        let life = move || {
            AT_EXIT.set(Some(double));
            probe.load()
        };
        thread::spawn(life).join().unwrap();
        assert_eq!(var.load(), 2);
    });
}
