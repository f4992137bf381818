//! Maps that grow to several levels or segments and shrink again, with changes undone on the way.

use std::cell::Cell;
use std::collections::BTreeSet;

use fastrand::Rng;
use stm_collections::{TBTreeMap, THashMap};
use stm_core::{TVar, Tx, TxResult};
use stm_tests::{Design, each_policy, multi_lock_policies, under};

use super::{B_TREES, HASH_MAPS, Make};
use crate::support::{atomically, in_threads, once, sorted};

/// Fills a map with most numbers below `keys` and empties it, `batch` at a time in random order. Each
/// batch is first done in a savepoint that is undone. The structure is checked every `period` batches.
fn swell_and_ebb(make: Make, keys: u64, batch: usize, period: usize, rng: &mut Rng) {
    let (map, mut model) = (make(), BTreeSet::new());
    for adds in [true, false] {
        let mut numbers = Vec::from_iter(0..keys);
        // Runs of neighbours, so that one batch splits or merges nodes more than once.
        rng.shuffle(&mut numbers);
        numbers
            .chunks_mut(keys as usize / 3)
            .for_each(<[u64]>::sort);
        for (step, numbers) in numbers.chunks(batch).enumerate() {
            let change = |tx: &mut Tx<'_>| -> TxResult<()> {
                numbers.iter().try_for_each(|&n| match adds {
                    true => map.add(tx, n),
                    false => map.take(tx, n).map(|was_there| assert!(was_there)),
                })
            };
            atomically(|tx| tx.or_else(|tx| change(tx).and_then(|()| tx.retry()), change));
            for number in numbers {
                assert!(if adds {
                    model.insert(*number)
                } else {
                    model.remove(number)
                });
            }
            if step % period == 0 || model.is_empty() {
                assert!(atomically(|tx| map.audit(tx)).iter().eq(&model));
            }
        }
    }
}

#[test]
fn a_b_tree_of_three_levels_is_sound_after_every_step() {
    let mut rng = Rng::with_seed(1);
    once(|| {
        B_TREES
            .iter()
            .for_each(|&make| swell_and_ebb(make, 700, 1, 1, &mut rng.clone()))
    });
    each_policy(|_| {
        B_TREES
            .iter()
            .for_each(|&make| swell_and_ebb(make, 900, 30, 1, &mut rng))
    });
}

#[test]
fn large_maps_stay_sound_as_they_swell_and_ebb() {
    for policy in multi_lock_policies() {
        let boxed = usize::from(Design::of(policy).buffers);
        under(policy, || {
            for make in [B_TREES[boxed], HASH_MAPS[boxed]] {
                swell_and_ebb(make, 16_000, 25, 150, &mut Rng::with_seed(2));
            }
        });
    }
}

#[test]
fn a_hash_map_splits_and_merges_under_every_policy() {
    let mut rng = Rng::with_seed(3);
    each_policy(|_| swell_and_ebb(HASH_MAPS[1], 4_000, 100, 4, &mut rng));
}

#[test]
fn threads_that_swell_and_ebb_one_map_lose_nothing() {
    const THREADS: u64 = 3;
    each_policy(|_| {
        for make in [B_TREES[0], B_TREES[1], HASH_MAPS[1]] {
            let map = make();
            in_threads(THREADS, |id| {
                let mine = || (id..4_500).step_by(THREADS as usize);
                for _ in 0..2 {
                    mine().for_each(|n| atomically(|tx| map.add(tx, n)));
                    assert!(mine().skip(1).all(|n| atomically(|tx| map.take(tx, n))));
                }
            });
            assert_eq!(atomically(|tx| map.audit(tx)), [0, 1, 2]);
        }
    });
}

#[test]
fn a_b_tree_is_built_soundly_at_every_size() {
    once(|| {
        for len in (0..620).chain([6_911, 6_912, 6_913]) {
            let map = TBTreeMap::from_iter((0..len).map(|n: u64| (n, 2 * n)));
            let numbers = atomically(|tx| super::Numbers::audit(&map, tx));
            assert!(numbers.into_iter().eq(0..len));
        }
    });
}

/// The threads' insertions seem to overlap, so the length gets its stripes while a reader holds the old sum.
#[test]
fn a_length_conflicts_with_an_insertion_whenever_the_stripes_appear() {
    for policy in multi_lock_policies() {
        under(policy, || {
            let (map, copy) = (THashMap::new(), TVar::new(0));
            for round in 0..300 {
                // A rolled-back insertion never commits, so the other thread's next one seems to overlap with it.
                in_threads(1, |_| {
                    atomically(|tx| map.set(tx, usize::MAX, ()).and(map.delete(tx, &usize::MAX)))
                });
                atomically(|tx| {
                    tx.optional(|tx| map.set(tx, usize::MAX, ()).and(tx.retry::<()>()))
                });
                let is_first = Cell::new(true);
                atomically(|tx| {
                    let len = map.len(tx)?;
                    if is_first.take() {
                        in_threads(1, |_| atomically(|tx| map.set(tx, 2 * round, ())));
                    }
                    copy.write(tx, len)
                });
                assert_eq!(copy.load(), 2 * round + 1);
                atomically(|tx| map.set(tx, 2 * round + 1, ()));
            }
            let keys = sorted(atomically(|tx| map.to_vec(tx)));
            assert!(keys.into_iter().map(|(key, ())| key).eq(0..600));
        });
    }
}
