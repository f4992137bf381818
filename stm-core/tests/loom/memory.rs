//! A box is complete before it is read, is dropped once, and only after its last reader.

use std::sync::{Arc, Mutex};

use loom::sync::atomic::AtomicU32;
use loom::sync::atomic::Ordering::Relaxed;
use stm_core::{Policy, TVar, View, atomically, reclaim};

use crate::harness::{Flag, check, race, under_each_policy};

under_each_policy!(box_replaced_while_read, variable_dropped_while_read);
under_each_policy!(multi: younger_box_replaced_while_read);

const DROPPED: u32 = 0xDEAD;

/// Loom fails a read of this that does not happen after its making and before its drop.
pub struct Watched {
    pub number: AtomicU32,
    _alive: Arc<()>,
}

impl Watched {
    pub fn new(number: u32, alive: &Arc<()>) -> Self {
        Self {
            number: AtomicU32::new(number),
            _alive: Arc::clone(alive),
        }
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // The store makes loom try the drop before a read, and `with_mut` checks their order.
        self.number.store(DROPPED, Relaxed);
        self.number.with_mut(|_| ());
    }
}

/// Some executions free the old box during the race, so the model does reach the freeing.
fn box_replaced_while_read(policy: Policy) {
    check(
        policy,
        [(1, false), (1, true), (2, false), (2, true)],
        || {
            let (old, new) = (Arc::new(()), Arc::new(()));
            let shared = Arc::new((TVar::new(Watched::new(1, &old)), old, new, TVar::new((0,))));
            let (was_freed, seen) = race(
                &shared,
                |(var, old, new, spare)| {
                    atomically(|tx| var.write(tx, Watched::new(2, new)));
                    // A commit frees as much old garbage as it makes new.
                    spare.store((1,));
                    Arc::strong_count(old) == 1
                },
                |(var, ..)| atomically(|tx| Ok(var.read_ref(tx)?.number.load(Relaxed))),
            );
            reclaim();
            assert_eq!([&shared.1, &shared.2].map(Arc::strong_count), [1, 2]);
            (seen, was_freed)
        },
    );
}

/// The reader gives up its own handle, and goes on using what it has borrowed.
fn variable_dropped_while_read(policy: Policy) {
    check(policy, [1], || {
        let shared = Arc::new((
            Arc::new(()),
            Mutex::new(None),
            Flag::default(),
            Flag::default(),
        ));
        let (seen, ()) = race(
            &shared,
            |(_, mailbox, has_begun, is_sent)| {
                atomically(|tx| {
                    has_begun.raise();
                    is_sent.wait();
                    let var: TVar<Watched> = mailbox.lock().unwrap().take().unwrap();
                    let seen = var.read_ref(tx)?;
                    drop(var);
                    Ok(seen.number.load(Relaxed))
                })
            },
            |(alive, mailbox, has_begun, is_sent)| {
                has_begun.wait();
                let var = TVar::new(Watched::new(1, alive));
                *mailbox.lock().unwrap() = Some(var.clone());
                is_sent.raise();
            },
        );
        reclaim();
        assert_eq!(Arc::strong_count(&shared.0), 1);
        seen
    });
}

/// The box is born after the reader began, so only the reader's extension holds it.
fn younger_box_replaced_while_read(policy: Policy) {
    check(policy, [2, 3], || {
        let alive = Arc::new(());
        let shared = Arc::new((
            TVar::new(Watched::new(1, &alive)),
            alive,
            Flag::default(),
            Flag::default(),
        ));
        let (seen, ()) = race(
            &shared,
            |(var, _, has_begun, is_young)| {
                atomically(|tx| {
                    has_begun.raise();
                    is_young.wait();
                    Ok(var.read_ref(tx)?.number.load(Relaxed))
                })
            },
            |(var, alive, has_begun, is_young)| {
                has_begun.wait();
                // This advances the clock.
                drop(View::now());
                var.store(Watched::new(2, alive));
                is_young.raise();
                var.store(Watched::new(3, alive));
            },
        );
        seen
    });
}
