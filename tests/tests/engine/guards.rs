//! A guard releases once, and only if what it guards was really taken.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc;

use fastrand::Rng;
use stm_collections::{Permit, TSemaphore};
use stm_core::{
    Guard, TVar, Tx, TxResult, abort, atomically, atomically_async, in_transaction, try_atomically,
};
use stm_tests::{Drops, each_policy};

use crate::support::*;

/// A guard that notes `name` when it releases.
fn noting(tx: &mut Tx<'_>, journal: &Journal, name: &'static str) -> Guard<&'static str> {
    let journal = journal.clone();
    tx.guard(name, move |name| {
        journal.note(if in_transaction() { "inside" } else { name });
    })
}

#[test]
fn the_release_gets_the_value_as_it_was_left() {
    fn is_shareable<T: Send + Sync + 'static>(_: &T) {}
    each_policy(|_| {
        let journal = Journal::default();
        let mut guard = atomically(|tx| Ok(noting(tx, &journal, "old")));
        is_shareable(&guard);
        assert_eq!(format!("{guard:?}"), r#"Guard("old")"#);
        *guard = "new";
        assert_eq!(journal.take(), [""; 0]);
        elsewhere(|| drop(guard));
        assert_eq!(journal.take(), ["new"]);
    });
}

#[test]
fn a_guard_dropped_in_its_own_attempt_releases_at_the_commit() {
    each_policy(|_| {
        let journal = Journal::default();
        atomically(|tx| {
            drop(noting(tx, &journal, "here"));
            let (sent, undone) = (noting(tx, &journal, "sent"), noting(tx, &journal, "branch"));
            elsewhere(|| drop(sent));
            tx.optional(|tx| tx.retry::<()>().inspect_err(|_| drop(undone)))?;
            assert_eq!(journal.take(), [""; 0]);
            if tx.attempt() < 3 {
                tx.restart()
            } else {
                Ok(())
            }
        });
        assert_eq!(journal.take(), ["here", "sent", "branch"]);
    });
}

#[test]
fn a_guard_that_escapes_from_what_was_undone_never_releases() {
    each_policy(|_| {
        let (journal, drops) = (Journal::default(), Drops::default());
        let escaped = RefCell::new(Vec::new());
        let take = |tx: &mut Tx<'_>| {
            let (hook, captured) = (journal.hook("released"), drops.track(0));
            let guard = tx.guard(drops.track(1), move |_| (drop(captured), hook()).1);
            escaped.borrow_mut().push(guard);
        };
        atomically(|tx| tx.optional(|tx| (take(tx), tx.retry::<()>()).1));
        atomically(|tx| tx.nested(|tx| Err::<(), _>(take(tx)))).unwrap_err();
        try_atomically(|tx| Err::<(), _>(take(tx))).unwrap_err();
        assert!(!commits_at_once(|tx| (take(tx), tx.restart::<()>()).1));
        assert_panics("planned", || {
            atomically::<()>(|tx| panic!("planned{:?}", take(tx)));
        });
        assert_eq!(escaped.borrow().len(), 5);
        escaped.take().clear();
        assert_eq!((journal.take(), drops.live()), (vec![], 0));
    });
}

#[test]
fn a_guard_dropped_in_another_transaction_releases_when_that_attempt_ends() {
    each_policy(|_| {
        let journal = Journal::default();
        let guard = Cell::new(Some(atomically(|tx| Ok(noting(tx, &journal, "released")))));
        let failed = try_atomically(|_| {
            drop(guard.take());
            Err::<(), _>(journal.note("dropped"))
        });
        assert!(failed.is_err());
        assert_eq!(journal.take(), ["dropped", "released"]);
    });
}

#[test]
fn a_guard_in_a_result_that_a_hooks_panic_loses_still_releases() {
    each_policy(|_| {
        let journal = Journal::default();
        assert_panics("hook", || {
            atomically(|tx| {
                tx.on_commit(|| panic!("hook"));
                Ok(noting(tx, &journal, "released"))
            })
        });
        assert_eq!(journal.take(), ["released"]);
    });
}

#[test]
fn a_drop_that_races_with_the_commit_releases_once() {
    each_policy(|_| {
        let (released, (sender, guards)) = (TVar::new(0), mpsc::sync_channel(0));
        std::thread::scope(|scope| {
            scope.spawn(|| guards.into_iter().for_each(drop));
            for _ in 0..300 {
                atomically(|tx| {
                    // This hook runs just before the guard's own.
                    let (slot, sender) = (std::rc::Rc::new(Cell::new(None)), sender.clone());
                    let for_hook = slot.clone();
                    tx.on_commit(move || sender.send(for_hook.take()).unwrap());
                    let release = |count| atomically(|tx| increment(tx, &count));
                    Ok(slot.set(Some(tx.guard(released.clone(), release))))
                });
            }
            drop(sender);
        });
        assert_eq!(released.load(), 300);
    });
}

/// Takes permits in one of many ways, and returns those that it keeps.
fn take_permits(way: u8, semaphore: &TSemaphore, held: &TVar<i64>) -> Vec<Permit> {
    let one = |tx: &mut Tx<'_>| -> TxResult<_> {
        let permit = semaphore.permit(tx)?;
        increment(tx, held).map(|()| vec![permit])
    };
    let five = |tx: &mut Tx<'_>| (0..5).map(|_| semaphore.permit(tx)).collect();
    match way {
        0 => atomically(one),
        1 => atomically(|tx| tx.or_else(five, one)),
        2 => atomically(|tx| {
            let refused = tx.nested(|tx| abort::<(), _>(one(tx)?))?;
            drop(refused);
            one(tx)
        }),
        3 => {
            let panics = |tx: &mut Tx<'_>| one(tx).map(|_held| resume_unwind(Box::new(())));
            catch_unwind(AssertUnwindSafe(|| atomically(panics))).unwrap_or_default()
        }
        4 => {
            let holder = || {
                let _held = atomically(one);
                resume_unwind(Box::new(()))
            };
            catch_unwind(AssertUnwindSafe(holder)).unwrap_or_default()
        }
        5 => match Alarm::new().poll(&mut Box::pin(atomically_async(one))) {
            std::task::Poll::Ready(permits) => permits,
            std::task::Poll::Pending => Vec::new(),
        },
        #[cfg(feature = "testing")]
        6 => stm_core::testing::rerun(|| atomically(one)),
        _ => atomically(one),
    }
}

#[test]
fn permits_are_conserved_however_they_are_taken_and_lost() {
    each_policy(|_| {
        let (semaphore, busy) = (TSemaphore::new(4), TVar::new(0));
        let free = || atomically(|tx| semaphore.available_permits(tx));
        on_threads(6, |thread| {
            let mut random = Rng::with_seed(thread as u64);
            for _ in 0..300 {
                let permits = take_permits(random.u8(..7), &semaphore, &busy);
                std::thread::yield_now();
                assert!(free() + permits.len() <= 4);
            }
        });
        assert_eq!(free(), 4);
    });
}
