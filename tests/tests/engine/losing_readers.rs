//! A transaction that only reads, and keeps losing, becomes a snapshot by itself.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use serde::{Serialize, Serializer};
use stm_core::{Options, Policy, Stopped, TVar, Tx, TxResult, atomically};
use stm_tests::{CONTAINERS, Drops, each_multi_lock_policy, under};

use crate::support::*;

/// The most attempts in a row that conflicts may cause.
const BOUND: u32 = 33;

/// Reads both variables, with another thread's transfer in between if that can commit at once. No
/// ordinary attempt survives that. Returns whether it committed.
fn read_around_a_transfer(tx: &Tx<'_>, vars: &[TVar<i64>]) -> TxResult<bool> {
    assert!(tx.attempt() <= BOUND);
    let first = vars[0].read(tx)?;
    let committed = elsewhere(|| commits_at_once(|tx| transfer(tx, &vars[0], &vars[1])));
    assert_eq!(first + vars[1].read(tx)?, 0);
    Ok(committed)
}

#[test]
fn it_finishes_without_ever_stopping_the_writer() {
    each_multi_lock_policy(|_| {
        let (vars, journal) = (variables(2, 0), Journal::default());
        let (committed, attempts) = atomically(|tx| {
            tx.on_commit(journal.hook("commit"));
            Ok((read_around_a_transfer(tx, &vars)?, tx.attempt()))
        });
        assert!(committed && attempts > 1);
        assert_eq!(
            (vars[1].load(), journal.take()),
            (attempts.into(), vec!["commit"])
        );
    });
}

#[test]
fn if_it_then_writes_it_runs_again_on_the_newest_state() {
    each_multi_lock_policy(|_| {
        let (vars, copy, snapshots) = (variables(2, 0), TVar::new(0), Cell::new(0));
        atomically(|tx| {
            snapshots.set(snapshots.get() + u32::from(read_around_a_transfer(tx, &vars)?));
            // Neither a savepoint nor ignoring the error lets the write through.
            let _ = tx.optional(|tx| copy.write(tx, vars[1].read(tx)?));
            Ok(())
        });
        assert!(snapshots.get() > 0);
        assert_eq!(copy.load(), vars[1].load());
    });
}

/// An insert may make a node and read it, before its first write ends the snapshot.
#[test]
fn if_it_then_adds_to_a_collection_it_runs_again() {
    each_multi_lock_policy(|_| {
        for new in CONTAINERS {
            let (vars, drops, snapshots) = (variables(2, 0), Drops::default(), Cell::new(0));
            let shared = new(vec![drops.track(0), drops.track(2)]);
            atomically(|tx| {
                snapshots.set(snapshots.get() + u32::from(read_around_a_transfer(tx, &vars)?));
                shared.add(tx, drops.track(1))
            });
            assert!(snapshots.get() > 0);
            assert_eq!(atomically(|tx| shared.numbers(tx)), [0, 1, 2]);
        }
    });
}

#[test]
fn if_it_then_becomes_irrevocable_it_does_so_once_on_the_newest_state() {
    each_multi_lock_policy(|_| {
        let (vars, printed, snapshots) = (variables(2, 0), RefCell::new(Vec::new()), Cell::new(0));
        atomically(|tx| {
            snapshots.set(snapshots.get() + u32::from(read_around_a_transfer(tx, &vars)?));
            tx.become_irrevocable()?;
            Ok(printed.borrow_mut().push(vars[1].read(tx)?))
        });
        assert!(snapshots.get() > 0);
        assert_eq!(printed.take(), [vars[1].load()]);
    });
}

/// A snapshot logs no reads, so a `retry` in one would have nothing to wait for.
#[test]
fn if_it_then_retries_or_restarts_it_runs_again() {
    let endings: [Ending; 2] = [|tx| tx.retry(), |tx| tx.restart()];
    each_multi_lock_policy(|_| {
        for end in endings {
            let (vars, gate, was_snapshot) = (variables(2, 0), TVar::new(false), Cell::new(false));
            atomically(|tx| {
                if gate.read(tx)? {
                    return Ok(());
                }
                was_snapshot.set(read_around_a_transfer(tx, &vars)?);
                let opener = gate.clone();
                tx.on_abort(move || opener.store(true));
                end(tx)
            });
            assert!(was_snapshot.get());
        }
    });
}

#[test]
fn it_gives_up_at_its_deadline_if_a_lock_is_in_the_way() {
    under(Policy::EagerMulti, || {
        let (vars, locked) = (variables(2, 0), &TVar::new(0));
        let (was_snapshot, mut timeout) = (Cell::new(false), Duration::from_millis(50));
        // On a slow machine the deadline may come before the snapshot does.
        while !was_snapshot.get() {
            let (announce, has_locked) = mpsc::channel();
            let (release, released) = mpsc::channel::<()>();
            let result = thread::scope(|scope| {
                scope.spawn(move || {
                    atomically(|tx| {
                        locked.write(tx, 1)?;
                        Ok(_ = (announce.send(()), released.recv()))
                    });
                });
                has_locked.recv().unwrap();
                let _release = release;
                Options::new().timeout(timeout).run(|tx| {
                    was_snapshot.set(was_snapshot.get() | read_around_a_transfer(tx, &vars)?);
                    locked.read(tx)
                })
            });
            assert_eq!(result, Err(Stopped::TimedOut));
            timeout *= 2;
        }
    });
}

/// A snapshot would wait for that lock too, and meanwhile make every writer keep old versions.
#[test]
fn it_stays_an_ordinary_attempt_while_it_loses_to_a_held_lock() {
    under(Policy::EagerMulti, || {
        let locked = TVar::new(0);
        let limits = Options::new()
            .max_attempts(6)
            .timeout(Duration::from_secs(20));
        let read = || limits.run(|tx| locked.read(tx));
        let (result, _) = in_mid_transaction(|tx| locked.write(tx, 1), read, |_| Ok(()));
        assert_eq!(result, Err(Stopped::TooManyAttempts));
    });
}

/// Has another thread make a transfer whenever it is printed or serialized. Shows if that committed.
struct Meddler(Vec<TVar<i64>>);

impl Meddler {
    fn meddle(&self) -> bool {
        elsewhere(|| commits_at_once(|tx| transfer(tx, &self.0[0], &self.0[1])))
    }
}

impl Serialize for Meddler {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bool(self.meddle())
    }
}

#[test]
fn saving_stops_no_writer() {
    each_multi_lock_policy(|_| {
        let vars = variables(2, 0);
        let state = TVar::new((vars[0].clone(), Meddler(vars.clone()), vars[1].clone()));
        let text = serde_json::to_string(&stm_core::Snapshot::new(&state)).unwrap();
        let (from, committed, to): (i64, bool, i64) = serde_json::from_str(&text).unwrap();
        assert!(committed && from + to == 0, "{text}");
    });
}

/// Such a snapshot may yet write, and then the closure runs again.
#[test]
fn a_reader_that_is_rerun_as_a_snapshot_still_cannot_save() {
    each_multi_lock_policy(|_| {
        let vars = variables(2, 0);
        let (was_snapshot, saved) = atomically(|tx| {
            let was_snapshot = read_around_a_transfer(tx, &vars)?;
            Ok((was_snapshot, serde_json::to_string(&vars)))
        });
        assert!(was_snapshot && saved.is_err());
    });
}

/// The set is printed item by item, and each item has another thread replace the rest.
#[test]
fn printing_stops_no_writer() {
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
    struct Item(u8);
    static SET: std::sync::LazyLock<stm_collections::TTreeSet<Item>> =
        std::sync::LazyLock::new(|| (0..100).map(Item).collect());

    impl fmt::Debug for Item {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            let refill = |tx: &mut Tx<'_>| {
                SET.clear(tx)?;
                (0..100).try_for_each(|n| SET.insert(tx, Item(n)).map(drop))
            };
            let stalled = self.0 == 0 && !elsewhere(|| commits_at_once(refill));
            f.write_str(if stalled { "stalled" } else { "item" })
        }
    }
    each_multi_lock_policy(|_| {
        assert_eq!(format!("{:?}", *SET).matches("item").count(), 100);
    });
}
