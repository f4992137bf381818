//! The memory of the lists, the queues and the trie follows their live items.

use stm_collections::{TArray, TChannel, TDeque, TPriorityQueue, TQueue, TTrie, TVec};
use stm_core::{Policy, Tx, TxResult, atomically};
use stm_tests::{Design, policies, under};

use crate::allocator::{MB, growth, peak, requests};

type Step<'a, C> = &'a dyn Fn(&mut Tx<'_>, &C, u64) -> TxResult<()>;

/// Calls `step` with each number below `count`, ten to a transaction.
fn in_batches<C>(count: u64, collection: &C, step: Step<'_, C>) {
    for start in (0..count).step_by(10) {
        atomically(|tx| (start..start + 10).try_for_each(|n| step(tx, collection, n)));
    }
}

#[track_caller]
fn assert_shrinks<C>(make: impl Fn(std::ops::Range<u64>) -> C, remove: Step<'_, C>) {
    let (kept, _collection) = growth(|| {
        let collection = make(0..100_000);
        in_batches(99_990, &collection, remove);
        collection
    });
    // The full collection takes at least 900 kB. The engine's own buffers are most of this limit.
    assert!(kept < 60_000, "{kept} bytes stay");
}

#[test]
fn removing_all_but_ten_items_gives_the_memory_back() {
    under(Policy::default(), || {
        assert_shrinks(TQueue::from_iter, &|tx, c, _| c.pop(tx).map(drop));
        assert_shrinks(TVec::from_iter, &|tx, c, _| c.pop(tx).map(drop));
        assert_shrinks(TDeque::from_iter, &|tx, c, _| c.pop_front(tx).map(drop));
        assert_shrinks(TDeque::from_iter, &|tx, c, _| c.pop_back(tx).map(drop));
        assert_shrinks::<TTrie<u64>>(
            |keys| TTrie::from_iter(keys.map(|n| (n.to_string(), n))),
            &|tx, c, n| c.delete(tx, &n.to_string()).map(drop),
        );
    });
}

#[test]
fn a_trie_keeps_nothing_of_a_removed_key() {
    under(Policy::default(), || {
        let (kept, _trie) = growth(|| {
            let long = |first: &str| format!("{first}{}", "x".repeat(MB));
            let trie = TTrie::from_iter([(long("a"), 0), (long("b"), 0)]);
            atomically(|tx| trie.extend(tx, [("c", 0), ("d", 0)]));
            atomically(|tx| Ok((trie.delete(tx, &long("a"))?, trie.delete(tx, &long("b"))?)));
            trie
        });
        assert!(kept < MB / 10, "{kept} bytes stay");
    });
}

#[track_caller]
fn assert_small<C>(items: u64, make: fn() -> C, add: Step<'_, C>) {
    let (bytes, _all) = growth(|| {
        let all = Vec::from_iter((0..2_000).map(|_| make()));
        for collection in &all {
            atomically(|tx| (0..items).try_for_each(|n| add(tx, collection, n)));
        }
        all
    });
    assert!(bytes / 2_000 < 500, "{} bytes each", bytes / 2_000);
}

#[test]
fn short_collections_take_under_500_bytes() {
    under(Policy::default(), || {
        for items in [1, 8] {
            assert_small(items, TVec::new, &|tx, c, n| c.push(tx, n));
            assert_small(items, TDeque::new, &|tx, c, n| c.push_front(tx, n));
            assert_small(items, TPriorityQueue::new, &|tx, c, n| c.push(tx, n));
        }
        assert_small(3, TQueue::new, &|tx, c, n| c.push(tx, n));
        assert_small::<TQueue<u64>>(3, || TQueue::bounded(1_000), &|tx, c, n| c.push(tx, n));
        assert_small(1, TTrie::new, &|tx, c, n| c.set(tx, "key", n).map(drop));
        assert_small(0, || TArray::from([0; 8]), &|_, _, _| Ok(()));
    });
}

#[test]
fn subscribing_allocates_in_proportion_and_dead_subscribers_do_not_pile_up() {
    under(Policy::default(), || {
        let channel = TChannel::<u8>::new();
        let subscribe = |_| atomically(|tx| channel.subscribe(tx));
        let (requested, _subscribers) = requests(|| Vec::from_iter((0..5_000).map(subscribe)));
        assert!(requested.bytes < 5_000 * 1_000, "{requested:?}");

        let channel = TChannel::<u8>::new();
        let (kept, ()) =
            growth(|| (0..5_000).for_each(|_| _ = atomically(|tx| channel.subscribe(tx))));
        assert!(kept < 100_000, "{kept} bytes stay");
    });
}

#[test]
fn updating_one_item_many_times_in_a_transaction_takes_the_memory_of_one() {
    #[track_caller]
    fn check(update: &dyn Fn(&mut Tx<'_>, u64) -> TxResult<()>) {
        let bytes = peak(|| atomically(|tx| (0..5_000).try_for_each(|n| update(tx, n))));
        assert!(bytes < 4 * MB, "a peak of {bytes} bytes");
    }
    for policy in policies(Design::tells_variables_apart) {
        under(policy, || {
            let (array, vec) = (TArray::from([Vec::new()]), TVec::from([Vec::new()]));
            let (deque, trie) = (TDeque::from([Vec::new()]), TTrie::new());
            check(&|tx, n| array.update(tx, 0, |list| list.push(n)));
            check(&|tx, n| vec.update(tx, 0, |list| list.push(n)));
            check(&|tx, n| deque.update(tx, 0, |list| list.push(n)));
            check(&|tx, n| trie.update(tx, "a", |list| list.get_or_insert_with(Vec::new).push(n)));
            check(&|tx, n| trie.modify(tx, "a", |list| list.push(n)).map(drop));
            assert_eq!(atomically(|tx| trie.get(tx, "a")).unwrap().len(), 10_000);
            assert_eq!(atomically(|tx| vec.read(tx, 0)), Vec::from_iter(0..5_000));
        });
    }
}
