//! Which operations conflict under the multi-lock policies, told by attempt counts.

use std::cell::Cell;

use stm_collections::{
    TArray, TBTreeMap, TChannel, TDeque, THashMap, TMultiset, TQueue, TTreeMap, TTrie, TVec,
};
use stm_core::{Options, Tx, TxResult};
use stm_tests::{multi_lock_policies, under};

use crate::support::{FixedHash, atomically, in_threads};

pub fn each_multi_lock_policy(test: impl Fn() + Sync) {
    multi_lock_policies().for_each(|policy| under(policy, &test));
}

/// Runs all of `inner` on another thread between the end of `outer` and its commit. Returns whether
/// either needed a second attempt. Both have committed by then.
pub fn conflict<A, B>(
    outer: impl Fn(&mut Tx<'_>) -> TxResult<A>,
    inner: impl Fn(&mut Tx<'_>) -> TxResult<B> + Sync,
) -> bool {
    overlap(&|tx| outer(tx).map(drop), &|tx| inner(tx).map(drop))
}

fn overlap(
    outer: &dyn Fn(&mut Tx<'_>) -> TxResult<()>,
    inner: &(dyn Fn(&mut Tx<'_>) -> TxResult<()> + Sync),
) -> bool {
    let (attempts, inner_committed) = (Cell::new(0), Cell::new(false));
    atomically(|tx| {
        attempts.set(attempts.get() + 1);
        outer(tx)?;
        if attempts.get() == 1 {
            let once = |_| Options::new().max_attempts(1).run(inner).is_ok();
            inner_committed.set(in_threads(1, once)[0]);
        }
        Ok(())
    });
    if !inner_committed.get() {
        atomically(inner);
    }
    attempts.get() > 1 || !inner_committed.get()
}

/// Inserting, replacing and removing the first two keys do not conflict. On one key, each does.
macro_rules! check_distant_keys {
    ($map:expr, $a:expr, $b:expr) => {
        let (map, a, b) = (&$map, $a, $b);
        assert!(!conflict(
            |tx| map.insert(tx, a, 1),
            |tx| map.insert(tx, b, 1)
        ));
        assert!(!conflict(
            |tx| map.insert(tx, a, 2),
            |tx| map.insert(tx, b, 2)
        ));
        assert!(!conflict(|tx| map.remove(tx, &a), |tx| map.remove(tx, &b)));
        assert!(conflict(
            |tx| map.insert(tx, a, 1),
            |tx| map.insert(tx, a, 2)
        ));
        assert!(conflict(|tx| map.remove(tx, &a), |tx| map.remove(tx, &a)));
    };
}

#[test]
fn writes_to_distant_keys_do_not_conflict() {
    each_multi_lock_policy(|| {
        let evens = || (0..5_000).map(|half| (2 * half, 0));
        let hash = THashMap::with_capacity_and_hasher(20_000, FixedHash::default());
        atomically(|tx| hash.extend(tx, evens()));
        let tree = TTreeMap::from_iter(evens());
        let b_tree = TBTreeMap::from_iter(evens());
        let trie = TTrie::from_iter(evens().map(|(key, value)| (key.to_string(), value)));
        for low in (1_001..2_000).step_by(98) {
            let high = low + 7_000;
            check_distant_keys!(hash, low, high);
            check_distant_keys!(tree, low, high);
            check_distant_keys!(b_tree, low, high);
            check_distant_keys!(trie, &*low.to_string(), &*high.to_string());
        }
    });
}

#[test]
fn counts_of_different_values_do_not_conflict() {
    each_multi_lock_policy(|| {
        let bag = TMultiset::from([1, 2, 2]);
        assert!(!conflict(|tx| bag.add(tx, 1), |tx| bag.remove(tx, &2)));
        assert!(conflict(|tx| bag.add(tx, 1), |tx| bag.remove(tx, &1)));
    });
}

#[test]
fn writes_to_different_cells_of_an_array_or_groups_of_a_vector_do_not_conflict() {
    each_multi_lock_policy(|| {
        let (array, vec) = (TArray::from_fn(40, |_| 0), TVec::from([0; 40]));
        let in_array = |tx: &mut Tx<'_>, index| array.update(tx, index, |n| *n += 1);
        let in_vec = |tx: &mut Tx<'_>, index| vec.update(tx, index, |n| *n += 1);
        for index in 0..39 {
            assert!(!conflict(
                |tx| in_array(tx, index),
                |tx| in_array(tx, index + 1)
            ));
            let met = conflict(|tx| in_vec(tx, index), |tx| in_vec(tx, index + 1));
            assert_eq!(met, index % 8 != 7, "at {index}");
        }
        assert!(!conflict(|tx| in_vec(tx, 39), |tx| vec.push(tx, 0)));
        assert!(!conflict(|tx| vec.push(tx, 0), |tx| in_vec(tx, 39)));
        assert!(conflict(|tx| in_array(tx, 3), |tx| in_array(tx, 3)));
    });
}

/// Each run is long enough to cross many chunks.
#[test]
fn the_ends_of_a_queue_that_is_neither_empty_nor_full_do_not_conflict() {
    each_multi_lock_policy(|| {
        let bounded = [(2, 1), (9, 8), (256, 128), (300, 44), (300, 299), (600, 1)];
        let bounded = bounded.map(|(capacity, len)| (TQueue::bounded(capacity), len));
        for (queue, len) in [(TQueue::new(), 1), (TQueue::new(), 999)]
            .into_iter()
            .chain(bounded)
        {
            atomically(|tx| queue.extend(tx, 0..len));
            let (push, pop) = (|tx: &mut Tx| queue.push(tx, 0), |tx: &mut Tx| queue.pop(tx));
            for round in 0..640 {
                let met = match round < 320 {
                    true => conflict(push, pop),
                    false => conflict(pop, push),
                };
                assert!(!met, "round {round}: {len} of {:?}", queue.capacity());
            }
            atomically(|tx| queue.try_push(tx, 0)).ok();
            assert!(conflict(pop, pop));
        }
    });
}

#[test]
fn the_ends_of_a_long_deque_do_not_conflict() {
    each_multi_lock_policy(|| {
        let deque = TDeque::from([0; 300]);
        for _ in 0..200 {
            assert!(!conflict(
                |tx| deque.push_back(tx, 1),
                |tx| deque.pop_front(tx)
            ));
        }
        for _ in 0..400 {
            assert!(!conflict(
                |tx| deque.pop_back(tx),
                |tx| deque.push_front(tx, 1)
            ));
        }
        assert!(conflict(
            |tx| deque.pop_back(tx),
            |tx| deque.push_back(tx, 1)
        ));
    });
}

#[test]
fn subscribers_conflict_neither_with_each_other_nor_with_a_sender() {
    each_multi_lock_policy(|| {
        let channel = TChannel::new();
        let [a, b] = [(); 2].map(|()| atomically(|tx| channel.subscribe(tx)));
        (0..3).for_each(|n| atomically(|tx| channel.send(tx, n)).unwrap());
        assert!(!conflict(|tx| a.recv(tx), |tx| b.recv(tx)));
        assert!(!conflict(|tx| a.recv(tx), |tx| channel.send(tx, 3)));
        assert!(conflict(|tx| a.recv(tx), |tx| a.recv(tx)));
    });
}
