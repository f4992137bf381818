//! `nth`, `last` and `count` clone nothing that they pass.

use std::cell::Cell;

use stm_collections::{
    TArray, TBTreeMap, TBTreeSet, THashMap, THashSet, TMultiset, TQueue, TTreeMap, TTreeSet, TTrie,
    TVec,
};
use stm_core::TxResult;

use crate::support::{atomically, once};

thread_local! {
    static CLONES: Cell<usize> = const { Cell::new(0) };
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Counted(usize);

impl Clone for Counted {
    fn clone(&self) -> Self {
        CLONES.set(CLONES.get() + 1);
        Self(self.0)
    }
}

const LEN: usize = 200;

/// Checks that skipping gives what stepping does, and clones only what it yields.
fn check_skips<T: PartialEq + std::fmt::Debug, I: Iterator<Item = TxResult<T>>>(
    items: impl Fn() -> I,
) {
    let all = Vec::from_iter(items().map(Result::unwrap));
    for skip in [0, 1, 11, 12, 13, all.len() - 2, all.len(), usize::MAX] {
        CLONES.set(0);
        let taken = Vec::from_iter(items().skip(skip).take(2).map(Result::unwrap));
        assert!(taken.iter().eq(all.iter().skip(skip).take(2)), "{skip}");
        assert_eq!(CLONES.get(), taken.len());
    }
}

/// Checks `count` and `last` too, which `rev` does not pass on.
fn check<T: PartialEq + std::fmt::Debug, I: Iterator<Item = TxResult<T>>>(items: impl Fn() -> I) {
    check_skips(&items);
    let all = Vec::from_iter(items().map(Result::unwrap));
    CLONES.set(0);
    assert_eq!(items().count(), all.len());
    assert_eq!(items().last().map(Result::unwrap).as_ref(), all.last());
    assert_eq!(CLONES.get(), 1);
}

#[test]
fn skipping_clones_nothing_that_it_skips() {
    once(|| {
        let (values, entries) = (
            || (0..LEN).map(Counted),
            || (0..LEN).map(|n| (n, Counted(n))),
        );
        let (hash, set): (THashMap<_, _>, THashSet<_>) = (entries().collect(), values().collect());
        let bag: TMultiset<_> = values().collect();
        let trie = TTrie::from_iter(entries().map(|(key, value)| (key.to_string(), value)));
        let (list, array) = (TVec::from_iter(values()), TArray::from_iter(values()));
        let queue = TQueue::from_iter(values());
        macro_rules! check_ordered {
            ($($map:ident, $set:ident);+) => {$(
                let (map, set) = ($map::from_iter(entries()), $set::from_iter(values()));
                atomically(|tx| {
                    check(|| map.iter(tx));
                    check_skips(|| map.values(tx).rev());
                    check(|| map.range(tx, 30..90));
                    check_skips(|| map.range(tx, 30..90).rev());
                    check(|| set.range(tx, Counted(5)..));
                    Ok(())
                });
            )+};
        }
        check_ordered!(TBTreeMap, TBTreeSet; TTreeMap, TTreeSet);
        atomically(|tx| {
            check(|| hash.iter(tx));
            check(|| set.iter(tx));
            check(|| bag.iter(tx));
            check(|| trie.iter(tx));
            check(|| list.iter(tx));
            check(|| array.iter(tx));
            check(|| queue.iter(tx));
            Ok(())
        });
    });
}
