//! The methods that build whole nodes, remove ranges or lend every item.

use std::collections::BTreeMap;

use stm_collections::{
    TArray, TBTreeMap, TBTreeSet, TDeque, THashMap, THashSet, TPriorityQueue, TQueue, TTreeMap,
    TTreeSet, TTrie, TVec,
};
use stm_core::{Ref, Tx, TxResult, reclaim};
use stm_tests::{Drops, each_policy};

use crate::support::{atomically, once, sorted};

/// How many items are there at first, and how many are added: around the sizes of rings, pages and segments.
const SIZES: [(u64, u64); 10] = [
    (0, 0),
    (0, 16),
    (0, 17),
    (0, 64),
    (0, 2_500),
    (3, 29),
    (16, 100),
    (32, 33),
    (100, 2_500),
    (900, 4_000),
];

/// Runs `change` in a branch that is undone, in an attempt that is undone, and for good.
fn at_the_third_try(change: impl Fn(&mut Tx<'_>) -> TxResult<()>) {
    atomically(|tx| {
        tx.optional(|tx| change(tx).and_then(|()| tx.retry::<()>()))?;
        change(tx)?;
        if tx.attempt() == 1 {
            tx.restart()
        } else {
            Ok(())
        }
    });
}

#[test]
fn extending_a_sequence_keeps_every_item_in_order_and_drops_each_once() {
    each_policy(|_| {
        let drops = Drops::default();
        let items = |numbers: std::ops::Range<u64>| numbers.map(|n| drops.track(n));
        macro_rules! check {
            ($($name:ident, $all:ident);+) => {$(
                for (len, more) in SIZES {
                    let all = $name::from_iter(items(0..len));
                    at_the_third_try(|tx| all.extend(tx, items(len..len + more)));
                    atomically(|tx| all.extend(tx, items(len + more..len + more + 1)));
                    let found = atomically(|tx| all.$all(tx));
                    assert!(found.iter().map(|item| item.value).eq(0..=len + more), "{len} and {more}");
                }
            )+};
        }
        check!(TVec, to_vec; TDeque, to_vec; TQueue, drain; TPriorityQueue, to_sorted_vec);
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_heap_that_is_filled_at_once_pops_in_order() {
    once(|| {
        for len in (0..30).chain([1_000]) {
            let (heap, items) = (TPriorityQueue::new(), || (0..len).map(|n| n * 7_919 % 101));
            atomically(|tx| heap.extend(tx, items()));
            let popped = Vec::from_iter(std::iter::from_fn(|| atomically(|tx| heap.try_pop(tx))));
            assert!(popped.into_iter().rev().eq(sorted(items())));
        }
    });
}

#[test]
fn extending_a_map_lets_the_last_value_win_and_drops_each_once() {
    each_policy(|_| {
        let drops = Drops::default();
        // Some keys come twice, and some are there already.
        let numbers = |count: u64, from: u64| {
            (0..count).map(move |n| (n * 7_919 % (count * 3 / 4 + 1), from + n))
        };
        let track = |(key, value)| (drops.track(key), drops.track(value));
        macro_rules! check {
            ($($name:ident),+) => {$(
                for (len, more) in SIZES {
                    let map: $name<_, _> = numbers(len, 0).map(track).collect();
                    at_the_third_try(|tx| map.extend(tx, numbers(more, len).map(track)));
                    let found = atomically(|tx| map.check_invariants(tx).and(map.to_vec(tx)));
                    let found = sorted(found.iter().map(|(key, value)| (key.value, value.value)));
                    let expected = BTreeMap::from_iter(numbers(len, 0).chain(numbers(more, len)));
                    assert!(found.into_iter().eq(expected), "{len} and {more}");
                }
            )+};
        }
        check!(THashMap, TBTreeMap, TTreeMap);
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn drain_range_takes_exactly_the_range() {
    macro_rules! check {
        ($($map:ident, $set:ident);+) => {$(
            for range in [0..0, 0..1, 7..200, 290..400, 0..300] {
                let (map, set) = ($map::from_iter((0..300).map(|n| (n, -n))), $set::from_iter(0..300));
                let (taken, left): (Vec<_>, Vec<_>) = (0..300).partition(|n| range.contains(n));
                let entries = |keys: &[i32]| Vec::from_iter(keys.iter().map(|&n| (n, -n)));
                assert_eq!(atomically(|tx| map.drain_range(tx, range.clone())), entries(&taken));
                assert_eq!(atomically(|tx| map.check_invariants(tx).and(map.to_vec(tx))), entries(&left));
                assert_eq!(atomically(|tx| set.drain_range(tx, range.clone())), taken);
                assert_eq!(atomically(|tx| set.to_vec(tx)), left);
            }
        )+};
    }
    once(|| {
        check!(TBTreeMap, TBTreeSet; TTreeMap, TTreeSet);
    });
}

/// It is not `Clone`.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Word(String);

fn words() -> impl DoubleEndedIterator<Item = Word> {
    ('a'..='z').map(|letter| Word(letter.into()))
}

fn text<'t>(words: impl IntoIterator<Item = Ref<'t, Word>>) -> String {
    words.into_iter().map(|word| word.0.clone()).collect()
}

/// Each collection is made, borrowed from, cleared and dropped inside the attempt.
#[test]
fn borrowing_iterators_need_no_clone_and_their_borrows_outlast_the_collection() {
    const ALPHABET: &str = "abcdefghijklmnopqrstuvwxyz";
    fn all<T>(items: impl Iterator<Item = TxResult<T>>) -> TxResult<Vec<T>> {
        items.collect()
    }
    macro_rules! lent {
        ($tx:ident, $name:ty, $items:expr, |$it:ident| $borrow:expr) => {{
            let $it = <$name>::default();
            $it.extend($tx, $items)?;
            let borrows = all($borrow)?;
            $it.clear($tx)?;
            borrows
        }};
    }
    each_policy(|_| {
        atomically(|tx| {
            let (pairs, late) = (|| words().zip(words()), || Word("x".into())..);
            for entries in [
                lent!(tx, THashMap<_, _>, pairs(), |it| it.iter_ref(tx)),
                lent!(tx, TBTreeMap<_, _>, pairs(), |it| it.iter_ref(tx).rev()),
                lent!(tx, TTreeMap<_, _>, pairs(), |it| it.iter_ref(tx).rev()),
            ] {
                assert!(entries.iter().all(|(key, value)| **key == **value));
                let keys = text(entries.into_iter().map(|(key, _)| key));
                assert_eq!(String::from_iter(sorted(keys.chars())), ALPHABET);
            }
            for entries in [
                lent!(tx, TBTreeMap<_, _>, pairs(), |it| it.range_ref(tx, late()).rev()),
                lent!(tx, TTreeMap<_, _>, pairs(), |it| it.range_ref(tx, late()).rev()),
            ] {
                assert_eq!(text(entries.into_iter().map(|(_, value)| value)), "zyx");
            }
            for items in [
                lent!(tx, TVec<_>, words().rev(), |it| it.iter_ref(tx).rev()),
                lent!(tx, TDeque<_>, words(), |it| it.iter_ref(tx)),
                lent!(tx, TQueue<_>, words(), |it| it.iter_ref(tx)),
                lent!(tx, TBTreeSet<_>, words(), |it| it.iter_ref(tx)),
                lent!(tx, TTreeSet<_>, words(), |it| it
                    .range_ref::<Word, _>(tx, ..)),
                all(TArray::from_iter(words().rev()).iter_ref(tx).rev())?,
            ] {
                assert_eq!(text(items), ALPHABET);
            }
            assert_eq!(
                lent!(tx, THashSet<_>, words(), |it| it.iter_ref(tx)).len(),
                26
            );
            let numbers = lent!(tx, TTreeMap<_, _>, [(1, 2)], |it| it.iter_ref(tx));
            assert_eq!((*numbers[0].0, *numbers[0].1), (1, 2));
            let trie = lent!(tx, TTrie<_>, [("key", Word("a".into()))], |it| it
                .iter_ref(tx));
            assert_eq!((trie[0].0.as_str(), trie[0].1.0.as_str()), ("key", "a"));
            Ok(())
        });
    });
}
