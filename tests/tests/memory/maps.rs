//! A map's memory follows its entries, and a transaction's follows the keys that it touches.

use std::any::type_name;
use std::sync::Barrier;
use std::thread;

use stm_collections::{
    TBTreeMap, TBTreeSet, TCounter, THashMap, THashSet, TMultiset, TTreeMap, TTreeSet,
};
use stm_core::{Policy, Tx, TxResult, atomically};
use stm_tests::{Design, policies, under};

use crate::allocator::{MB, growth, peak};

const MANY: u64 = 100_000;

/// Calls `step` with each number, a few to a transaction.
fn in_batches<R>(
    numbers: impl Iterator<Item = u64>,
    step: impl Fn(&mut Tx<'_>, u64) -> TxResult<R>,
) {
    for batch in Vec::from_iter(numbers).chunks(10) {
        atomically(|tx| batch.iter().try_for_each(|&n| step(tx, n).map(drop)));
    }
}

/// Checks that a map of `len` entries keeps under a hundredth of its memory once `thin` has left ten.
fn gives_memory_back<M: Default>(
    len: u64,
    set: fn(&M, &mut Tx<'_>, u64) -> TxResult<bool>,
    thin: impl Fn(&M) -> usize,
) {
    let mut full = 0;
    let (kept, _map) = growth(|| {
        let map = M::default();
        full = growth(|| in_batches(0..len, |tx, n| set(&map, tx, n))).0;
        assert_eq!(thin(&map), 10);
        map
    });
    assert!(
        kept < full / 100,
        "{}: {kept} bytes of {full}",
        type_name::<M>()
    );
}

#[test]
fn a_map_that_loses_all_but_ten_entries_gives_its_memory_back() {
    macro_rules! check {
        ($($name:ident of $len:expr, |$map:ident| $thin:expr;)+) => {$(
            gives_memory_back::<$name<u64, u64>>($len, |map, tx, n| map.set(tx, n, n), |$map| {
                $thin;
                atomically(|tx| $map.len(tx))
            });
        )+};
    }
    const SOME: u64 = MANY / 5;
    let unwanted = |len| (0..len).filter(move |n| n % (len / 10) != 0);
    let is_wanted = |n: &u64, _: &u64| n.is_multiple_of(SOME / 10);
    under(Policy::default(), || {
        check! {
            THashMap of MANY, |map| in_batches(unwanted(MANY), |tx, n| map.delete(tx, &n));
            THashMap of MANY, |map| in_batches(10..MANY, |tx, _| map.pop_any(tx));
            THashMap of MANY, |map| atomically(|tx| map.retain(tx, |&n, _| n < 10));
            TBTreeMap of SOME, |map| in_batches(unwanted(SOME), |tx, n| map.delete(tx, &n));
            TBTreeMap of SOME, |map| atomically(|tx| map.retain(tx, is_wanted));
            TTreeMap of SOME, |map| in_batches(unwanted(SOME), |tx, n| map.delete(tx, &n));
        }
    });
}

#[test]
fn a_hash_map_keeps_the_capacity_that_was_asked_for() {
    under(Policy::default(), || {
        let (reserved, _) = growth(|| THashMap::<u64, u64>::with_capacity(10_000));
        let (kept, _map) = growth(|| {
            let map = THashMap::with_capacity(10_000);
            in_batches(0..MANY, |tx, n| map.set(tx, n, n));
            in_batches(0..MANY, |tx, n| map.delete(tx, &n));
            map
        });
        assert!(
            (reserved * 9 / 10..reserved * 11 / 10).contains(&kept),
            "{kept} of {reserved}"
        );
    });
}

#[test]
fn a_map_or_set_of_one_entry_takes_under_500_bytes() {
    const MAPS: usize = 10_000;
    macro_rules! check {
        ($($name:ident.$add:ident($($argument:expr),+)),+) => {$(
            let one = |_| {
                let collection = $name::new();
                atomically(|tx| collection.$add(tx, $($argument),+));
                collection
            };
            let (bytes, _all) = growth(|| Vec::from_iter((0..MAPS).map(one)));
            assert!(bytes / MAPS < 500, "{}: {} bytes", stringify!($name), bytes / MAPS);
        )+};
    }
    under(Policy::default(), || {
        check!(
            THashMap.set(1u64, 1u64),
            TBTreeMap.set(1u64, 1u64),
            TTreeMap.set(1u64, 1u64)
        );
        check!(
            THashSet.insert(1u64),
            TBTreeSet.insert(1u64),
            TTreeSet.insert(1u64)
        );
        check!(TMultiset.add(1u64));
    });
}

/// A table is emptiest just after it has doubled, and that happens somewhere in this range.
#[test]
fn a_hash_map_takes_at_most_80_bytes_an_entry_all_through_a_doubling() {
    under(Policy::default(), || {
        let (mut bytes, map) = growth(THashMap::new);
        for len in (0..2 * MANY).step_by(1_000) {
            let insert = || in_batches(len..len + 1_000, |tx, n| map.set(tx, n, n));
            bytes += growth(insert).0;
            let each = bytes as u64 / (len + 1_000);
            assert!(
                each <= 80 || len < MANY / 2,
                "{each} bytes an entry at {len}"
            );
        }
    });
}

#[test]
fn changing_one_key_many_times_in_a_transaction_takes_little_memory() {
    macro_rules! check {
        ($($name:ident),+) => {$(
            let map = $name::from([(0, Vec::new())]);
            let repeat = |times: u64, step: &dyn Fn(&mut Tx<'_>, u64) -> TxResult<()>| {
                let bytes = peak(|| atomically(|tx| (0..times).try_for_each(|n| step(tx, n))));
                assert!(bytes < 4 * MB, "{}: {bytes} bytes", stringify!($name));
            };
            repeat(5_000, &|tx, n| map.modify(tx, &0, |list| list.push(n)).map(drop));
            repeat(5_000, &|tx, n| map.update(tx, 1, |list| list.get_or_insert_default().push(n)));
            assert_eq!(atomically(|tx| map.get(tx, &1)), atomically(|tx| map.get(tx, &0)));
            let rows = $name::new();
            repeat(5_000, &|tx, n| rows.insert(tx, 0, [n; 200]).map(drop));
            let counts = $name::from([(0, 0)]);
            repeat(150_000, &|tx, n| counts.insert(tx, 0, n).map(drop));
        )+};
    }
    for policy in policies(Design::tells_variables_apart) {
        under(policy, || {
            check!(THashMap, TBTreeMap, TTreeMap);
        });
    }
}

#[test]
fn memory_follows_the_entries_in_any_order_of_removal() {
    const LEN: u64 = 30_000;
    let ascending = || (0..LEN).filter(|n| n % 15 != 0);
    let mut shuffled = Vec::from_iter(ascending());
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    let orders = [ascending().collect(), ascending().rev().collect(), shuffled];
    macro_rules! check {
        ($($name:ident),+) => {$(
            let kept = orders.each_ref().map(|order| {
                let (kept, _map) = growth(|| {
                    let map = $name::new();
                    in_batches(0..LEN, |tx, n| map.set(tx, n, n));
                    in_batches(order.iter().copied(), |tx, n| map.delete(tx, &n));
                    map
                });
                kept
            });
            let (least, most) = (kept.iter().min().unwrap(), kept.iter().max().unwrap());
            assert!(*most <= 2 * least, "{}: {kept:?} bytes", stringify!($name));
        )+};
    }
    under(Policy::default(), || {
        check!(TBTreeMap, TTreeMap, THashMap);
    });
}

#[test]
fn a_hash_map_that_is_given_one_key_many_times_stays_small() {
    under(Policy::default(), || {
        let entries = || (0..MANY).map(|n| (0, n));
        let (kept, map) = growth(|| THashMap::<u64, u64>::from_iter(entries()));
        assert!(kept < 20_000, "{kept} bytes");
        assert_eq!(atomically(|tx| map.to_vec(tx)), [(0, MANY - 1)]);
    });
}

/// How many bytes each of 100 things grows by, as two threads `change` it 500 times in turn. If they
/// `overlap`, the second thread's transaction runs before the first's has committed.
fn growth_by_turns<C: Sync>(
    all: [C; 100],
    overlap: bool,
    change: fn(&C, &mut Tx<'_>, u64) -> TxResult<()>,
) -> usize {
    let barrier = Barrier::new(2);
    let change_all = |tx: &mut Tx<'_>, turn| all.iter().try_for_each(|it| change(it, tx, turn));
    let let_the_other_go = || _ = (barrier.wait(), barrier.wait());
    let take_turns = |rounds: u64| {
        thread::scope(|scope| {
            let other = scope.spawn(|| {
                for _ in 0..rounds {
                    barrier.wait();
                    atomically(|tx| change_all(tx, 1));
                    barrier.wait();
                }
            });
            for _ in 0..rounds {
                atomically(|tx| {
                    change_all(tx, 0)
                        .map(|()| (overlap && tx.attempt() == 1).then(let_the_other_go))
                });
                (!overlap).then(let_the_other_go);
            }
            // Unlike the end of a scope, this waits until the thread has freed its logs.
            other.join().unwrap();
        });
    };
    take_turns(2);
    growth(|| take_turns(250)).0 / all.len()
}

#[test]
fn a_counter_or_a_map_grows_only_if_threads_change_it_at_the_same_time() {
    under(Policy::LazyMulti, || {
        let counters = || [0; 100].map(TCounter::new);
        let add = |counter: &TCounter, tx: &mut Tx<'_>, _| counter.add(tx, 1);
        let in_turn = growth_by_turns(counters(), false, add);
        assert!(in_turn < 100, "{in_turn} bytes");
        let together = growth_by_turns(counters(), true, add);
        assert!(together > 500, "{together} bytes");

        let maps = [(); 100].map(|()| THashMap::new());
        let in_turn = growth_by_turns(maps, false, |map, tx, turn| {
            map.update(tx, 0, |value| *value = (turn == 0).then_some(0))
        });
        assert!(in_turn < 100, "{in_turn} bytes");
    });
}
