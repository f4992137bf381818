//! An iterator neither reads nor clones what it skips.

use std::cell::Cell;

use stm_collections::{TArray, TBTreeMap, TDeque, TPriorityQueue, TQueue, TTrie, TVec};
use stm_core::{Policy, Profiler, Tx, TxResult};
use stm_tests::under;

use crate::support::atomically;

const LEN: usize = 6_400;

thread_local! {
    static CLONES: Cell<usize> = const { Cell::new(0) };
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Counted(usize);

impl Clone for Counted {
    fn clone(&self) -> Self {
        CLONES.set(CLONES.get() + 1);
        Self(self.0)
    }
}

/// Takes ten items after skipping 6,000.
fn page(items: impl Iterator<Item = TxResult<Counted>>) -> TxResult<Vec<usize>> {
    items.skip(6_000).take(10).map(|item| Ok(item?.0)).collect()
}

#[track_caller]
fn check(first: usize, most_reads: u64, read: impl Fn(&Tx<'_>) -> TxResult<Vec<usize>>) {
    CLONES.set(0);
    let profiler = Profiler::start();
    let numbers = atomically(|tx| read(tx));
    let report = profiler.finish();
    assert_eq!((numbers.len(), numbers[0]), (10, first));
    assert!(CLONES.get() <= 11, "{} clones", CLONES.get());
    assert!(report.sites[0].reads.max <= most_reads, "{report}");
}

#[test]
fn skip_jumps() {
    under(Policy::LazyMulti, || {
        let items = || (0..LEN).map(Counted);
        let (array, vec) = (TArray::from_iter(items()), TVec::from_iter(items()));
        let (deque, queue) = (TDeque::from_iter(items()), TQueue::from_iter(items()));
        let heap = TPriorityQueue::from_iter(items());
        let trie = TTrie::from_iter(items().map(|item| (format!("{:04}", item.0), item)));
        check(6_000, 20, |tx| page(array.iter(tx)));
        check(6_000, 20, |tx| page(vec.iter(tx)));
        check(6_000, 20, |tx| page(deque.iter(tx)));
        check(6_100, 20, |tx| page(deque.range(tx, 100..)));
        check(399, 20, |tx| page(deque.iter(tx).rev()));
        let in_heap = atomically(|tx| heap.to_vec(tx))[6_000].0;
        check(in_heap, 20, |tx| page(heap.iter(tx)));
        // The queue follows a link for each 32 items, and the trie every link on the way.
        check(6_000, 250, |tx| page(queue.iter(tx)));
        check(6_000, 13_000, |tx| page(trie.values(tx)));
        // The B-tree reads two words of each leaf that it skips, and none of its entries.
        let tree = TBTreeMap::from_iter(items().enumerate());
        check(6_000, 1_500, |tx| page(tree.values(tx)));
        atomically(|tx| {
            assert!(queue.iter(tx).nth(LEN).is_none() && queue.iter(tx).nth(usize::MAX).is_none());
            assert!(vec.iter(tx).nth(LEN).is_none() && trie.iter(tx).nth(LEN).is_none());
            Ok(())
        });
    });
}
