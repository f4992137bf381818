//! The rows of large transactions: what an operation costs among many, and a whole import.

use std::cell::RefCell;
use std::time::Duration;

use stm_collections::{TBTreeMap, TDeque, THashMap, TPriorityQueue, TQueue, TTreeMap, TTrie, TVec};
use stm_core::{Tx, TxResult, atomically};

use crate::bench::{Bench, Side, afresh, median};
use crate::items::{Digest, Items};
use crate::store::{self, Locked, Store, Transactional};

const TOGETHER: &str = "Large transactions: operations in one transaction ÷ in one each";
const IMPORT: &str = "An import into a store with four indexes: our time ÷ one lock's";

type Operation<'a, C> = &'a dyn Fn(&C, &mut Tx, usize) -> TxResult<()>;

/// Times `size` insertions, and as many removals, in one transaction and in one each.
fn both_ways<C: Default + Digest>(
    bench: &mut Bench,
    (name, size): (&str, usize),
    insert: Operation<C>,
    remove: Operation<C>,
) {
    let one_each = |collection: &C, operation: Operation<C>| {
        (0..size).for_each(|at| atomically(|tx| operation(collection, tx, at)));
    };
    let full = || {
        let collection = C::default();
        one_each(&collection, insert);
        collection
    };
    let empty: &dyn Fn() -> C = &C::default;
    for (job, make, operation) in [("insert", empty, insert), ("remove", &full, remove)] {
        let together =
            |all: &C| atomically(|tx| (0..size).try_for_each(|at| operation(all, tx, at)));
        let apart = |all: &C| one_each(all, operation);
        let sides = [afresh(make, &together), afresh(make, &apart)];
        bench.compare(TOGETHER, &format!("large/{name}/{size}"), job, sides);
    }
}

/// Runs the rows of `size` operations.
pub fn rows(bench: &mut Bench, size: usize) {
    let (numbers, words) = (Items::<u64>::new(size), Items::<String>::new(size));
    macro_rules! map {
        ($type:ty, $name:literal, $keys:expr) => {
            both_ways::<$type>(
                bench,
                ($name, size),
                &|map, tx, at| map.insert(tx, $keys.fill[at].clone(), 1).map(drop),
                &|map, tx, at| map.remove(tx, &$keys.present[at]).map(drop),
            )
        };
    }
    macro_rules! sequence {
        ($type:ident, $push:ident, $pop:ident) => {
            both_ways::<$type<u64>>(
                bench,
                (stringify!($type), size),
                &|all, tx, at| all.$push(tx, numbers.fill[at]),
                &|all, tx, _| all.$pop(tx).map(drop),
            )
        };
    }
    map!(THashMap<u64, u64>, "THashMap", numbers);
    map!(TBTreeMap<u64, u64>, "TBTreeMap", numbers);
    map!(TTreeMap<u64, u64>, "TTreeMap", numbers);
    map!(TTrie<u64>, "TTrie", words);
    sequence!(TVec, push, pop);
    sequence!(TDeque, push_back, pop_front);
    sequence!(TQueue, push, pop);
    sequence!(TPriorityQueue, push, pop);
}

/// A side that imports `size` rows, and keeps the bystander's longest stall in each run.
fn import<S: Store>(size: usize, contested: bool, stalls: &RefCell<Vec<f64>>) -> Side<'_> {
    Box::new(move |runs| {
        let mut elapsed = Duration::ZERO;
        for _ in 0..runs {
            let run = store::import::<S>(size, contested, 1).expect("the store is right");
            elapsed += run.elapsed;
            stalls
                .borrow_mut()
                .push(run.longest_stall.as_secs_f64() * 1e3);
            stm_core::reclaim();
        }
        (elapsed, 0)
    })
}

/// Runs the imports of `size` rows.
pub fn imports(bench: &mut Bench, size: usize) {
    for (job, contested) in [("alone", false), ("beside a writer", true)] {
        let [ours, theirs] = [(); 2].map(|()| RefCell::default());
        let sides = [
            import::<Transactional>(size, contested, &ours),
            import::<Locked>(size, contested, &theirs),
        ];
        bench.compare(IMPORT, &format!("large/import/{size}"), job, sides);
        let stalls = ours.take();
        if contested && !stalls.is_empty() {
            let stall = median(stalls.into_iter());
            bench.note(format!(
                "longest stall of a writer to other data: {stall:.3} ms"
            ));
        }
    }
}
