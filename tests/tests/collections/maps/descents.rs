//! A look-up does not log the way to its leaf or segment. It must still notice every change to its
//! key, however the map has been reshaped in between.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::thread;

use stm_collections::TBTreeMap;
use stm_core::{Options, Policy, TVar, Tx, TxResult, sleepers};
use stm_tests::{Locks, each_policy, multi_lock_policies, policies, under};

use super::{B_TREES, HASH_MAPS, Numbers};
use crate::support::{atomically, in_threads};

type Map = dyn Numbers + 'static;

/// The map starts with the multiples of 100 below this.
const END: u64 = 200_000;
/// Two keys of one leaf, of which the map starts with the first.
const PRESENT: u64 = 100_000;
const ABSENT: u64 = 100_050;

/// None of these adds `ABSENT`. Each replaces the leaf or the segment where it belongs.
const RESHAPES: [fn(&Map); 4] = [
    |map| map.add_all((PRESENT - 2_000..PRESENT + 2_000).filter(|&n| n != ABSENT)),
    |map| map.take_all((100..END).step_by(100).filter(|&n| n != PRESENT)),
    |map| atomically(|tx| map.wipe(tx)),
    |_| (),
];

fn filled(make: super::Make) -> Box<Map> {
    let map = make();
    map.add_all((0..END).step_by(100));
    map
}

/// Runs `meanwhile` on another thread between `read` and a write, and returns what the attempt that
/// committed had read, and how many attempts there were.
fn read_then_write<T>(
    read: impl Fn(&mut Tx<'_>) -> TxResult<T>,
    meanwhile: impl Fn() + Sync,
) -> (T, u32) {
    let (written, attempts) = (TVar::new(0), Cell::new(0));
    let seen = atomically(|tx| {
        attempts.set(attempts.get() + 1);
        let seen = read(tx)?;
        if attempts.get() == 1 {
            in_threads(1, |_| meanwhile());
        }
        written.write(tx, 1).map(|()| seen)
    });
    (seen, attempts.get())
}

#[test]
fn a_look_up_notices_its_key_come_or_go_after_any_reshaping() {
    for policy in policies(|design| design.locks != Locks::Serial) {
        under(policy, || {
            for make in [HASH_MAPS[0], B_TREES[0], B_TREES[1]] {
                for reshape in RESHAPES {
                    for (key, was_there) in [(ABSENT, false), (PRESENT, true)] {
                        let map = filled(make);
                        let meanwhile = || {
                            reshape(&*map);
                            match was_there {
                                true => map.take_all([key]),
                                false => map.add_all([key]),
                            }
                        };
                        let (has, _) = read_then_write(|tx| map.has(tx, key), meanwhile);
                        assert_eq!(has, !was_there, "key {key}");
                    }
                }
            }
        });
    }
}

/// Clearing writes no bucket, so only the directory can tell.
#[test]
fn a_look_up_notices_that_the_map_was_cleared() {
    for policy in policies(|design| design.locks != Locks::Serial) {
        under(policy, || {
            for map in [HASH_MAPS[0], B_TREES[0], B_TREES[1]].map(filled) {
                let clear = || atomically(|tx| map.wipe(tx));
                assert!(!read_then_write(|tx| map.has(tx, PRESENT), clear).0);
            }
        });
    }
}

/// The leaf that was read is empty of writes but for the one that takes it out of the tree.
#[test]
fn a_look_up_notices_that_its_leaf_was_merged_into_the_one_before() {
    for policy in policies(|design| design.locks != Locks::Serial) {
        under(policy, || {
            // Leaves of 12 keys, of which the second is left with 4.
            let map: Box<Map> = Box::new(TBTreeMap::from_iter((0..36u64).map(|n| (2 * n, 4 * n))));
            map.take_all((24..40).step_by(2));
            let meanwhile = || {
                map.take_all((0..22).step_by(2));
                map.add_all([43]);
            };
            assert!(read_then_write(|tx| map.has(tx, 43), meanwhile).0);
        });
    }
}

#[test]
fn a_sleeper_wakes_for_its_key_after_any_reshaping() {
    each_policy(|_| {
        for make in [HASH_MAPS[0], B_TREES[0]] {
            for reshape in RESHAPES {
                let map = filled(make);
                thread::scope(|scope| {
                    scope.spawn(|| atomically(|tx| tx.check(map.has(tx, ABSENT)?)));
                    while sleepers().is_empty() {
                        thread::yield_now();
                    }
                    reshape(&*map);
                    map.add_all([ABSENT]);
                });
            }
        }
    });
}

#[test]
fn a_look_up_does_not_conflict_with_splits_and_merges_elsewhere() {
    for policy in multi_lock_policies() {
        under(policy, || {
            for make in B_TREES {
                let map = filled(make);
                // This copies every branch above the key, the root included.
                let meanwhile = || {
                    map.add_all(PRESENT + 5_000..PRESENT + 8_000);
                    map.take_all(PRESENT + 5_000..END);
                };
                let read = |tx: &mut Tx<'_>| Ok((map.has(tx, PRESENT)?, map.has(tx, ABSENT)?));
                assert_eq!(read_then_write(read, meanwhile), ((true, false), 1));
            }
        });
    }
}

/// A split logs its whole way down. Otherwise it could write to a branch that has been copied.
#[test]
fn a_split_is_not_lost_in_a_branch_that_was_copied_meanwhile() {
    under(Policy::LazyMulti, || {
        let map = TBTreeMap::from_iter((0..4_000u64).map(|n| (100 * n, 200 * n)));
        let map: Box<Map> = Box::new(map);
        // The other thread splits a branch far away, and so copies the root.
        let meanwhile = || map.add_all(300_001..302_000);
        read_then_write(|tx| (1..10).try_for_each(|n| map.add(tx, n)), meanwhile);
        assert_eq!(
            atomically(|tx| map.audit(tx))[..11],
            [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 100]
        );
    });
}

thread_local! {
    /// What the next comparison on this thread runs first.
    static INTERLUDE: RefCell<Option<Box<dyn FnOnce()>>> = const { RefCell::new(None) };
}

/// A key whose comparison can let another thread in, in the middle of a descent.
#[derive(Clone, PartialEq, Eq)]
struct Slow(u64);

impl PartialOrd for Slow {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Slow {
    fn cmp(&self, other: &Self) -> Ordering {
        if let Some(interlude) = INTERLUDE.take() {
            interlude();
        }
        self.0.cmp(&other.0)
    }
}

/// The search holds the old root while its leaf is split, so it comes to a leaf that its key has left.
#[test]
fn a_split_in_the_middle_of_a_descent_hides_no_key() {
    for policy in policies(|design| design.locks != Locks::Serial) {
        under(policy, || {
            for is_write in [false, true] {
                let map = TBTreeMap::from_iter((0..24).map(|n| (Slow(10 * n), n)));
                let other = map.clone();
                let split = move |_| {
                    let insert = |tx: &mut Tx<'_>| other.extend(tx, (1..9).map(|n| (Slow(n), n)));
                    Options::new().max_attempts(1).run(insert).unwrap();
                };
                INTERLUDE.set(Some(Box::new(move || _ = in_threads(1, split))));
                let seen = atomically(|tx| match is_write {
                    true => map.remove(tx, &Slow(110)),
                    false => map.get(tx, &Slow(110)),
                });
                assert!(INTERLUDE.take().is_none());
                assert_eq!(seen, Some(11));
            }
        });
    }
}
