//! A snapshot sees one committed state, and whatever it can reach stays allocated.

use std::cell::Cell;
use std::sync::Arc;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use stm_core::{Policy, TVar, View, atomically, irrevocably, reclaim, snapshot, try_atomically};

use crate::harness::{Flag, check, check_within, race, under_each_policy, zeros};
use crate::isolation::{read_equal, write_and_fail, write_both};
use crate::memory::Watched;

under_each_policy!(
    beside_a_commit,
    beside_a_rollback,
    beside_an_irrevocable_writer,
    beside_a_replaced_box,
    after_a_commit_that_has_returned,
    beside_two_commits,
    beside_an_undone_savepoint,
    beside_a_dropped_variable,
    beside_another_snapshot,
    beside_a_switch_of_policy,
);
under_each_policy!(multi: keeps_a_dead_variable_that_is_written);

fn read_both([x, y]: &[TVar<u32>; 2]) -> u32 {
    snapshot(|tx| read_equal(tx, x, y))
}

fn beside_a_commit(policy: Policy) {
    check(policy, [0, 1], || {
        race(&zeros(), |[x, y]| write_both(x, y, 1), read_both).1
    });
}

/// With a deferred clock, both commits can leave the same version word. The model is large, so it
/// gets one preemption.
fn beside_two_commits(policy: Policy) {
    check_within(1, policy, [0, 1, 2], || {
        let write = |[x, y]: &[_; 2]| (1..=2).for_each(|value| write_both(x, y, value));
        race(&zeros(), write, read_both).1
    });
}

/// An eager rollback leaves a fresh stamp on the old data.
fn beside_a_rollback(policy: Policy) {
    check(policy, [0], || {
        let fail = |[x, _]: &[_; 2]| assert!(try_atomically(|tx| write_and_fail(tx, x)).is_err());
        race(&zeros(), fail, read_both).1
    });
}

/// The commit stamps a record that it has locked, though no write to it is left.
fn beside_an_undone_savepoint(policy: Policy) {
    check(policy, [0], || {
        let undo =
            |[x, _]: &[_; 2]| atomically(|tx| tx.nested(|tx| write_and_fail(tx, x)).map(drop));
        race(&zeros(), undo, read_both).1
    });
}

fn beside_an_irrevocable_writer(policy: Policy) {
    check_within(1, policy, [0, 1], || {
        let write = |[x, y]: &[TVar<u32>; 2]| irrevocably(|tx| x.write(tx, 1).and(y.write(tx, 1)));
        race(&zeros(), write, read_both).1
    });
}

/// The commit's stamp is ahead of the clock, and the snapshot must hold it all the same.
fn after_a_commit_that_has_returned(policy: Policy) {
    check(policy, [(false, 0), (false, 1), (true, 1)], || {
        let shared = Arc::new((TVar::new(0), AtomicBool::new(false)));
        // A stamp of zero would count as old even to a writer that misjudged the snapshot's time.
        shared.0.store(0);
        let write = |(var, returned): &(TVar<u32>, AtomicBool)| {
            var.store(1);
            // Release: pairs with the Acquire below.
            returned.store(true, Release);
        };
        race(&shared, write, |(var, returned)| {
            (returned.load(Acquire), snapshot(|tx| var.read(tx)))
        })
        .1
    });
}

/// The writer frees the old box at once, unless the snapshot's interval holds it.
fn beside_a_replaced_box(policy: Policy) {
    check(policy, [1, 2], || {
        let (old, new) = (Arc::new(()), Arc::new(()));
        let shared = Arc::new((TVar::new(Watched::new(1, &old)), Arc::clone(&new)));
        let ((), seen) = race(
            &shared,
            |(var, new)| {
                var.store(Watched::new(2, new));
                reclaim();
            },
            |(var, _)| snapshot(|tx| Ok(var.read_ref(tx)?.number.load(Relaxed))),
        );
        reclaim();
        assert_eq!([&old, &new].map(Arc::strong_count), [1, 3]);
        seen
    });
}

/// The snapshot gives up its own handle, and goes on using what it has borrowed.
fn beside_a_dropped_variable(policy: Policy) {
    check(policy, [1], || {
        let alive = Arc::new(());
        let var = TVar::new(Watched::new(1, &alive));
        let other = var.clone();
        let discard = |_: &()| {
            drop(other);
            reclaim();
        };
        let read = move |_: &()| {
            snapshot(|tx| {
                let seen = var.read_ref(tx)?;
                drop(var);
                Ok(seen.number.load(Relaxed))
            })
        };
        let ((), seen) = race(&Arc::new(()), discard, read);
        reclaim();
        assert_eq!(Arc::strong_count(&alive), 1);
        seen
    });
}

/// A variable dies before the view opens, and a writer that still reaches it then keeps an old version under
/// its address. A scan that races that commit must find the variable held by the writer or by the view.
fn keeps_a_dead_variable_that_is_written(policy: Policy) {
    check(policy, [2], || {
        let (var, alive) = (TVar::new(Arc::new(())), Arc::new(()));
        let parts = Cell::new(Some((var.clone(), Arc::clone(&alive))));
        let write = move |[has_written, has_opened]: &[Flag; 2]| {
            atomically(|tx| {
                let (var, value) = parts.take().expect("nothing conflicts with it");
                var.write(tx, value)?;
                drop(var);
                has_written.raise();
                has_opened.wait();
                Ok(())
            });
        };
        let open = |[has_written, has_opened]: &[Flag; 2]| {
            has_written.wait();
            drop(var);
            let view = View::now();
            has_opened.raise();
            reclaim();
            view
        };
        let ((), view) = race(&Arc::default(), write, open);
        let owners = Arc::strong_count(&alive);
        drop(view);
        reclaim();
        assert_eq!(Arc::strong_count(&alive), 1);
        owners
    });
}

/// One snapshot may close while the other opens, and the writer must still hear of that one.
fn beside_another_snapshot(policy: Policy) {
    check_within(1, policy, [[0, 1], [1, 1]], || {
        let write = |vars: &[_; 2]| {
            snapshot(|_| Ok(()));
            write_both(&vars[0], &vars[1], 1);
            read_both(vars)
        };
        race(&zeros(), read_both, write).into()
    });
}

/// `lazy-global` stamps only for a snapshot, and must do so for one that opened under another policy.
fn beside_a_switch_of_policy(policy: Policy) {
    check_within(1, policy, [0, 1], || {
        let write = |[x, y]: &[_; 2]| {
            stm_core::set_policy(Policy::LazyGlobal);
            write_both(x, y, 1);
        };
        race(&zeros(), write, read_both).1
    });
}
