//! Many threads free, wake and hand over as fast as they can. These give the sanitizers their work.

use std::cell::OnceCell;
use std::thread;

use fastrand::Rng;
use stm_collections::{TBTreeMap, THashMap, TTreeMap};
use stm_core::{TVar, WeakTVar, atomically, defer, reclaim};
use stm_tests::Tracked;
use stm_tests::history::seed;

use crate::without_leaks;

const THREADS: u64 = 6;

fn on_threads(work: impl Fn(u64, &mut Rng) + Sync) {
    thread::scope(|scope| {
        for number in 0..THREADS {
            let work = &work;
            scope.spawn(move || {
                let mut rng = Rng::with_seed(seed() ^ number << 32);
                fastrand::seed(rng.u64(..));
                work(number, &mut rng)
            });
        }
    });
}

/// Sometimes hands the core to a thread that may free what this one holds.
fn linger() {
    if fastrand::u8(0..32) == 0 {
        thread::yield_now();
    }
}

#[test]
fn a_borrowed_value_outlives_its_replacement_and_its_variable() {
    without_leaks(|drops| {
        let page = |number| vec![drops.track(number); 4];
        let outer = TVar::new(TVar::new(page(0)));
        on_threads(|_, rng| {
            for number in 0..1500 {
                match rng.u8(0..4) {
                    0 => outer.store(TVar::new(page(number))),
                    1 => outer.load().store(page(number)),
                    2 => reclaim_now_and_then(rng),
                    _ => atomically(|tx| {
                        let held = outer.read_ref(tx)?.read_ref(tx)?;
                        let first = held[0].value;
                        linger();
                        assert!(held.iter().all(|line| line.value == first));
                        Ok(())
                    }),
                }
            }
        });
    });
}

fn reclaim_now_and_then(rng: &mut Rng) {
    if rng.u8(0..32) == 0 {
        reclaim();
    }
}

#[test]
fn a_variable_is_dropped_while_attempts_have_it_in_their_logs() {
    without_leaks(|drops| {
        let latest: TVar<WeakTVar<Tracked>> = TVar::new(TVar::new(drops.track(0)).downgrade());
        let commits = TVar::new(0);
        on_threads(|_, _| {
            for _ in 0..1000 {
                let own = TVar::new(drops.track(0));
                atomically(|tx| {
                    if let Some(other) = latest.replace(tx, own.downgrade())?.upgrade() {
                        other.update(tx, |seen| seen.value += 1)?;
                    }
                    linger();
                    commits.modify(tx, |count| count + 1)
                });
                linger();
                assert!(own.load().value <= 1, "only one successor finds it");
            }
        });
        assert_eq!(commits.load(), THREADS * 1000);
    });
}

#[test]
fn maps_are_cleared_and_dropped_under_their_iterators() {
    without_leaks(|drops| {
        let maps = TVar::new((THashMap::new(), TTreeMap::new(), TBTreeMap::new()));
        on_threads(|_, rng| {
            for _ in 0..500 {
                let (kind, key) = (rng.u8(0..64), rng.u64(0..100));
                atomically(|tx| {
                    let (hashed, ordered, b_tree) = &*maps.read_ref(tx)?;
                    match kind {
                        0 => maps.write(tx, Default::default()),
                        1 => hashed
                            .clear(tx)
                            .and(ordered.clear(tx))
                            .and(b_tree.clear(tx)),
                        2..10 => {
                            for entry in hashed.iter(tx).chain(b_tree.iter(tx)) {
                                let (key, value): (Tracked, Tracked) = entry?;
                                linger();
                                assert_eq!(ordered.get(tx, &key)?, Some(value));
                            }
                            assert_eq!(ordered.iter(tx).count() > 0, !hashed.is_empty(tx)?);
                            Ok(())
                        }
                        _ => {
                            let value = (kind > 20).then(|| drops.track(kind.into()));
                            hashed.update(tx, drops.track(key), |old| *old = value.clone())?;
                            b_tree.update(tx, drops.track(key), |old| *old = value.clone())?;
                            ordered.update(tx, drops.track(key), |old| *old = value)
                        }
                    }
                });
            }
        });
    });
}

#[test]
fn a_turn_goes_round_a_ring_of_sleepers() {
    const LAPS: u64 = 150;
    without_leaks(|drops| {
        let seats = Vec::from_iter((0..THREADS).map(|_| TVar::new(None)));
        seats[0].store(Some(drops.track(0)));
        on_threads(|number, _| {
            let seat = |number| &seats[(number % THREADS) as usize];
            for lap in 0..LAPS {
                let turn = atomically(|tx| {
                    let Some(turn) = seat(number).replace(tx, None)? else {
                        return tx.retry();
                    };
                    seat(number + 1).write(tx, Some(drops.track(turn.value + 1)))?;
                    Ok(turn.value)
                });
                assert_eq!(turn, lap * THREADS + number);
            }
        });
    });
}

#[test]
fn short_lived_threads_run_transactions_as_they_end() {
    struct Parting(TVar<Tracked>);

    impl Drop for Parting {
        fn drop(&mut self) {
            let count = self.0.clone();
            defer(move || atomically(|tx| count.update(tx, |count| count.value += 1)));
        }
    }

    thread_local!(static PARTING: OnceCell<Parting> = const { OnceCell::new() });

    without_leaks(|drops| {
        let count = TVar::new(drops.track(0));
        on_threads(|_, rng| {
            for _ in 0..20 {
                let (count, engine_first) = (count.clone(), rng.bool());
                // Destructors run in an order that depends on which thread-local was used first.
                let life = move || {
                    if engine_first {
                        count.load();
                    }
                    PARTING.with(|cell| drop(cell.set(Parting(count.clone()))));
                    drop(Parting(count));
                };
                thread::spawn(life).join().unwrap();
            }
        });
        assert_eq!(count.load().value, THREADS * 20 * 2);
    });
}
