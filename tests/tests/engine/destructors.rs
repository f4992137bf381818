//! Each stored value is dropped once, outside any transaction and any lock.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use stm_core::{TVar, Tx, TxResult, atomically, defer, in_transaction, irrevocably, reclaim};
use stm_tests::{Drops, each_policy};

use crate::support::*;

/// Passes values from `make` to the engine, to be dropped in every way that it has. Returns how many.
fn drop_in_every_way(make: impl Fn() -> OnDrop) -> usize {
    let made = AtomicUsize::new(0);
    let make = || {
        made.fetch_add(1, SeqCst);
        make()
    };
    let var = TVar::new(make());
    let write = |tx: &mut Tx<'_>| var.write(tx, make());
    let restart_once = |tx: &Tx<'_>| {
        if tx.attempt() == 1 {
            tx.restart()
        } else {
            Ok(())
        }
    };

    var.store(make());
    atomically(|tx| write(tx).and(write(tx)));
    irrevocably(write);
    atomically(|tx| write(tx).and(restart_once(tx)));
    atomically(|tx| restart_once(tx).and(write(tx)));
    atomically(|tx| tx.optional(|tx| write(tx).and(tx.retry::<()>())));
    atomically(|_| Ok(drop(TVar::new(make()))));
    assert_panics("boom", || {
        atomically(|tx| write(tx).map(|()| panic!("boom")))
    });
    // A hook that never runs.
    atomically(|tx| {
        let captured = make();
        tx.on_abort(move || drop(captured));
        write(tx)
    });
    drop(var);
    reclaim();
    made.into_inner()
}

#[test]
fn destructors_run_once_outside_any_transaction_and_any_lock() {
    each_policy(|_| {
        let clean_drops = TVar::new(0);
        let made = drop_in_every_way(|| {
            let clean_drops = clean_drops.clone();
            OnDrop::new(move || {
                assert!(!in_transaction() && is_unlocked(&clean_drops));
                reclaim();
                irrevocably(|tx| increment(tx, &clean_drops));
            })
        });
        assert_eq!(clean_drops.load(), made as i64);
    });
}

#[test]
fn a_destructor_that_panics_stops_no_other() {
    each_policy(|_| {
        let dropped = Arc::new(AtomicUsize::new(0));
        let made = drop_in_every_way(|| {
            let dropped = Arc::clone(&dropped);
            OnDrop::new(move || {
                dropped.fetch_add(1, SeqCst);
                panic!("destructor");
            })
        });
        assert_eq!(dropped.load(SeqCst), made);
        assert!(is_unlocked(&TVar::new(0)));
    });
}

#[test]
fn the_result_of_a_failed_attempt_is_dropped_after_it() {
    each_policy(|_| {
        let counter = TVar::new(0);
        let result = atomically(|tx| {
            let counter = counter.clone();
            increment(tx, &counter)?;
            if tx.attempt() == 1 {
                let _: TxResult<()> = tx.restart();
            }
            Ok(OnDrop::new(move || {
                atomically(|tx| counter.modify(tx, |n| n + 10))
            }))
        });
        assert_eq!(counter.load(), 11);
        drop(result);
    });
}

#[test]
fn a_guard_that_defers_its_transaction_works_during_a_panic() {
    each_policy(|_| {
        let released = TVar::new(0);
        assert_panics("boom", || {
            atomically::<()>(|tx| {
                let var = released.clone();
                let _guard = OnDrop::new(|| defer(move || atomically(|tx| increment(tx, &var))));
                released.write(tx, 100)?;
                panic!("boom")
            });
        });
        assert_eq!(released.load(), 1);
    });
}

#[test]
fn every_value_is_dropped_once_under_contention() {
    each_policy(|_| {
        let drops = Drops::default();
        let vars = [(); 3].map(|()| TVar::new(drops.track(0)));
        on_threads(8, |seed| {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            for value in 0..1_500 {
                let (var, other) = (&vars[random.usize(..3)], &vars[random.usize(..3)]);
                let swap = |tx: &mut Tx<'_>| {
                    let old = other.replace(tx, var.read(tx)?)?;
                    var.write(tx, old)
                };
                match random.u8(..5) {
                    0 => var.store(drops.track(value)),
                    1 => atomically(|tx| var.update(tx, |tracked| tracked.value += 1)),
                    2 => atomically(swap),
                    3 => _ = atomically(|tx| tx.optional(|tx| swap(tx).and(tx.retry::<()>()))),
                    _ => _ = commits_at_once(|tx| swap(tx).and(tx.restart::<()>())),
                }
            }
        });
        reclaim();
        assert_eq!(drops.live(), 3);
        drop(vars);
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}
