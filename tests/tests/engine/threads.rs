//! Threads that are ending, and more threads than there are ids.

use std::cell::RefCell;
use std::sync::Barrier;
use std::thread;

use stm_collections::TBTreeMap;
use stm_core::{TVar, View, atomically, defer, in_transaction, irrevocably, reclaim};
use stm_tests::{Drops, each_policy};

use crate::support::*;

thread_local! {
    static AT_EXIT: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
}

/// The engine's own thread-local is destroyed before the user's or after it, or is first used then.
#[test]
fn thread_local_destructors_may_run_transactions() {
    each_policy(|_| {
        for (used_before, used_after) in [(true, false), (false, true), (false, false)] {
            let (counter, drops) = (TVar::new(0), Drops::default());
            let (var, values, probe) = (counter.clone(), drops.clone(), counter.clone());
            let farewell = OnDrop::new(move || {
                let (boxed, again) = (TVar::new(values.track(0)), var.clone());
                boxed.store(values.track(1));
                irrevocably(|tx| {
                    defer(move || atomically(|tx| increment(tx, &again)));
                    boxed.write(tx, values.track(2))?;
                    var.modify(tx, |n| n + i64::from(in_transaction()))
                });
                commits_at_once(|tx| var.read(tx).and(tx.retry::<()>()));
                reclaim();
            });
            let thread = thread::spawn(move || {
                used_before.then(|| probe.load());
                AT_EXIT.set(Some(farewell));
                used_after.then(|| probe.load());
            });
            thread.join().unwrap();
            reclaim();
            assert_eq!((counter.load(), drops.live()), (2, 0));
        }
    });
}

/// Version words have room for 254 thread ids. The threads without one must not trust each other's.
#[test]
fn more_live_threads_than_ids_lose_no_update() {
    each_policy(|_| {
        let (counter, everyone) = (TVar::new(0), Barrier::new(280));
        on_threads(280, |_| {
            atomically(|tx| increment(tx, &counter));
            everyone.wait();
            atomically(|tx| increment(tx, &counter));
        });
        assert_eq!(counter.load(), 560);
    });
}

#[test]
fn two_threads_without_an_id_notice_each_others_commits() {
    each_policy(|policy| {
        let (counter, ids_taken, done) = (TVar::new(0), Barrier::new(256), Barrier::new(256));
        on_threads(256, |index| {
            if index > 0 {
                counter.load();
            }
            ids_taken.wait();
            if index == 0 {
                counter.store(0);
                atomically(|tx| {
                    let seen = counter.read(tx)?;
                    if tx.attempt() == 1 {
                        elsewhere(|| commits_at_once(|tx| increment(tx, &counter)));
                    }
                    counter.write(tx, seen + 1)
                });
            }
            done.wait();
        });
        assert_eq!(counter.load(), if is_serial(policy) { 1 } else { 2 });
    });
}

#[test]
fn the_300th_thread_does_not_conflict_with_its_own_new_nodes() {
    each_policy(|_| {
        let (tree, view) = (TBTreeMap::new(), View::now());
        // A thread that is reading keeps its id.
        let (ids_taken, done) = (Barrier::new(261), Barrier::new(261));
        on_threads(261, |index| {
            if index > 0 {
                return view.read(|_| Ok(_ = (ids_taken.wait(), done.wait())));
            }
            ids_taken.wait();
            let attempts = atomically(|tx| {
                (0..2_000)
                    .try_for_each(|key| tree.set(tx, key, key).map(drop))
                    .map(|()| tx.attempt())
            });
            done.wait();
            assert_eq!(attempts, 1);
        });
    });
}
