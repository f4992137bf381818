//! A model beside the rest of the engine: every kind of transaction, and other tests.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use stm_collections::{TBTreeMap, TCounter, THashMap, THashSet};
use stm_core::{Options, Profiler, TVar, atomically, irrevocably, snapshot};
use stm_tests::each_policy;

use crate::{explore, increment, spawn_with};

#[test]
fn every_kind_of_read_is_tried_before_and_after_every_kind_of_write() {
    let reads: [fn(&TVar<i32>) -> bool; 5] = [
        |v| v.load_with(|&n| n == 1),
        |v| snapshot(|tx| v.read(tx)) == 1,
        |v| irrevocably(|tx| v.read(tx)) == 1,
        |v| format!("{v:?}") == "TVar(1)",
        |v| serde_json::to_string(&stm_core::Snapshot::new(v)).unwrap() == "1",
    ];
    let writes: [fn(TVar<i32>); 3] = [
        |v| irrevocably(|tx| v.write(tx, 1)),
        |v| atomically(|tx| tx.become_irrevocable().and_then(|()| v.write(tx, 1))),
        |v| {
            atomically(|tx| {
                let v = v.clone();
                tx.on_commit(move || v.store(1));
                Ok(())
            });
        },
    ];
    each_policy(|_| {
        for (read, write) in reads.into_iter().zip(writes.into_iter().cycle()) {
            let found = explore(move || {
                let variable = TVar::new(0);
                let writer = spawn_with(&variable, write);
                (read(&variable), writer.join()).0
            });
            assert_eq!(found, (2, vec![false, true]));
        }
    });
}

#[test]
fn collections_that_log_little_are_seen_too() {
    let (_, outcomes) = explore(|| {
        let shared = (TCounter::new(0), TBTreeMap::new());
        let writer = spawn_with(&shared, |(counter, map)| {
            atomically(|tx| counter.add(tx, 1));
            atomically(|tx| map.insert(tx, 1, 1));
        });
        let count = atomically(|tx| shared.0.read(tx));
        let len = atomically(|tx| shared.1.len(tx));
        (count, len, writer.join())
    });
    assert_eq!(outcomes.len(), 4);
}

#[test]
fn a_write_that_is_undone_conflicts_with_nothing() {
    let (orders, _) = explore(|| {
        let variable = TVar::new(0);
        let writer = spawn_with(&variable, |variable| {
            atomically(|tx| tx.optional(|tx| variable.write(tx, 1).and(tx.check(false))))
        });
        (variable.load(), writer.join())
    });
    assert_eq!(orders, 1);
}

#[test]
fn hash_seeds_do_not_make_a_test_unrepeatable() {
    let (orders, outcomes) = explore(|| {
        let ours = THashMap::<_, _>::from_iter((0..20).map(|key| (key, TVar::new(0))));
        let stds = HashMap::<_, _>::from_iter((0..20).map(|key| (key, TVar::new(0))));
        atomically(|tx| stds.values().try_for_each(|value| value.write(tx, 1)));
        increment(&stds[&7]);
        let keys = THashSet::<_>::from_iter(0..20);
        let key = atomically(|tx| keys.pop_any(tx)).unwrap();
        let value = atomically(|tx| ours.get(tx, &key)).unwrap();
        let other = spawn_with(&value, |value| (0..3).for_each(|_| increment(&value)));
        (0..3).for_each(|_| increment(&value));
        (key, other.join())
    });
    assert_eq!((orders, outcomes.len()), (20, 1));
}

#[test]
fn a_variable_that_only_the_first_run_makes_is_no_change() {
    static CALLS: LazyLock<TVar<i32>> = LazyLock::new(TVar::default);
    let (_, outcomes) = explore(|| {
        CALLS.store(0);
        let count = TVar::new(0);
        increment(&count);
        let other = spawn_with(&count, |count| [&count, &CALLS].map(increment));
        (count.load(), CALLS.load(), other.join())
    });
    assert_eq!(outcomes.len(), 4);
}

/// Two threads whose transactions are long enough for another test's to get in their way.
fn delicate() -> (i32, i32) {
    let shared = (TVar::new(0), TVar::new(0));
    let work = |(count, aborts): (TVar<i32>, TVar<i32>)| {
        for _ in 0..2 {
            let attempt = Options::new().max_attempts(1).run(|tx| {
                let aborts = aborts.clone();
                tx.on_abort(move || aborts.store(0));
                let old = count.read(tx)?;
                (tx.attempt() == 1).then(thread::yield_now);
                count.write(tx, old + 1).map(|()| tx.attempt())
            });
            assert_eq!(attempt, Ok(1));
        }
    };
    let other = spawn_with(&shared, work);
    work(shared.clone());
    other.join();
    (shared.0.load(), shared.1.load())
}

#[test]
fn models_run_beside_each_other_and_beside_other_transactions() {
    /// Its destructor may run on a model's thread.
    struct Litter(TVar<i32>);

    impl Drop for Litter {
        fn drop(&mut self) {
            increment(&self.0);
        }
    }

    each_policy(|_| {
        let (stop, dropped, litter) = (AtomicBool::new(false), TVar::new(0), TVar::new(None));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !stop.load(SeqCst) {
                    litter.store(Some(Litter(dropped.clone())));
                    irrevocably(|_| {
                        thread::yield_now();
                        Ok(())
                    });
                }
            });
            let models = [(); 2].map(|()| scope.spawn(|| explore(delicate)));
            let results = models.map(|model| model.join());
            stop.store(true, SeqCst);
            for result in results {
                assert_eq!(result.unwrap(), (6, vec![(4, 0)]));
            }
        });
    });
}

#[test]
fn a_conflict_with_a_thread_outside_the_model_is_invisible() {
    stm_tests::under(stm_core::Policy::LazyMulti, || {
        let has_lost = AtomicBool::new(false);
        let found = explore(move || {
            let (count, outside) = (TVar::new(0), TVar::new(0));
            let attempt = Options::new().max_attempts(1).run(|tx| {
                let count = count.clone();
                tx.on_abort(move || count.store(0));
                drop(TVar::new("made by each attempt"));
                let old = outside.read(tx)?;
                // Only the first run has the conflict.
                if !has_lost.swap(true, SeqCst) {
                    thread::scope(|scope| drop(scope.spawn(|| outside.store(1))));
                }
                outside.write(tx, old).map(|()| tx.attempt())
            });
            let other = spawn_with(&count, |count| increment(&count));
            increment(&count);
            (attempt.ok(), other.join()).0
        });
        assert_eq!(found, (2, vec![Some(1)]));
    });
}

#[test]
fn a_destructor_that_the_engine_runs_is_no_step() {
    struct Lease(TVar<i32>);

    impl Drop for Lease {
        fn drop(&mut self) {
            increment(&self.0);
        }
    }

    let failure = crate::failure_of(|| {
        TVar::new(Some(Lease(TVar::new(0)))).store(None);
        stm_core::reclaim();
        panic!("show the steps");
    });
    assert_eq!(failure.replay(), "order 0");
}

#[test]
fn a_profiler_sees_a_model_and_does_not_disturb_it() {
    let profiler = Profiler::start();
    let found = explore(|| {
        let count = TVar::new(0);
        let other = spawn_with(&count, |count| count.store(5));
        Options::new()
            .label("in a model")
            .run(|tx| count.modify(tx, |n| n + 1))
            .unwrap();
        other.join();
        count.load()
    });
    assert_eq!(found, (2, vec![5, 6]));
    crate::assert_says(profiler.report(), &["in a model"]);
}
