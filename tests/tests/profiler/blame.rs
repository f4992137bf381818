//! Which variable a conflict is put down to.

use std::thread;

use stm_collections::{
    TArray, TBTreeMap, TBTreeSet, TChannel, TDeque, THashMap, THashSet, TMultiset, TPriorityQueue,
    TQueue, TSemaphore, TSlot, TTable, TTreeMap, TTreeSet, TTrie, TVec,
};
use stm_core::observe::Cause;
use stm_core::profile::Report;
use stm_core::{Policy, Profiler, TVar, Tx, TxResult, atomically};
use stm_tests::{Design, policies, under};

use crate::{lose_on, lose_once};

/// Four threads change `hot` and one of 1,000 cold variables in each transaction. Returns the
/// report and the line of the transaction.
fn contend(hot: impl Fn(&mut Tx<'_>) -> TxResult<()> + Sync) -> (Report, u32) {
    let cold: Vec<TVar<u64>> = (0..1000).map(|_| TVar::new(0)).collect();
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..50 {
            let mine = &cold[random.usize(..cold.len())];
            atomically(|tx| {
                mine.modify(tx, |n| n + 1)?;
                hot(tx)?;
                thread::yield_now();
                Ok(())
            });
        }
    };
    let line = line!() - 8;
    let profiler = Profiler::start();
    while profiler.report().conflicts() < 200 {
        thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    }
    (profiler.finish(), line)
}

fn assert_worst((report, line): (Report, u32), name: &str) {
    let worst = &report.variables[0];
    assert_eq!(worst.variable.name(), Some(name), "{report}");
    let site = worst.losers[0].site;
    assert_eq!((site.file(), site.line()), (file!(), line));
}

#[test]
fn a_hot_variable_among_a_thousand_comes_first_with_its_line() {
    for policy in policies(Design::tells_variables_apart) {
        under(policy, || {
            let hot = TVar::named("hot", 0u64);
            assert_worst(contend(|tx| hot.modify(tx, |n| n + 1)), "hot");
        });
    }
}

#[test]
fn a_hot_map_comes_first_with_its_line() {
    let bump = |count: &mut Option<u64>| *count.get_or_insert(0) += 1;
    for policy in policies(Design::tells_variables_apart) {
        under(policy, || {
            let hash: THashMap<u32, u64> = (0..500).map(|key| (key, 0)).collect();
            let hash = hash.named("hash");
            assert_worst(contend(|tx| hash.update(tx, 7, bump)), "hash");
            let tree: TTreeMap<u32, u64> = (0..500).map(|key| (key, 0)).collect();
            let tree = tree.named("tree");
            assert_worst(contend(|tx| tree.update(tx, 7, bump)), "tree");
        });
    }
}

/// Checks that a loss on `read` goes to one collection of this type, and not to a bystander that is
/// read before and after it.
#[track_caller]
fn assert_blamed<A, B>(
    type_name: &str,
    read: impl Fn(&mut Tx<'_>) -> TxResult<A>,
    disturb: impl Fn(&mut Tx<'_>) -> TxResult<B> + Sync,
) {
    let (bystander, profiler) = (TVar::named("bystander", 0), Profiler::start());
    let between = |tx: &mut Tx<'_>| {
        bystander.read(tx)?;
        read(tx)?;
        bystander.read(tx)
    };
    lose_once(between, disturb);
    let report = profiler.finish();
    let blamed = Vec::from_iter(report.variables.iter().map(|v| v.variable.to_string()));
    assert_eq!(blamed.len(), 1, "{type_name}: {report}");
    let expected = format!("it: {type_name}");
    assert!(blamed[0].starts_with(&expected), "{expected}: {report}");
}

#[test]
fn every_collection_is_blamed_by_its_name_and_type() {
    for policy in policies(Design::tells_variables_apart) {
        under(policy, || {
            let c = THashMap::from([(1, 1)]).named("it");
            assert_blamed("THashMap<", |tx| c.get(tx, &1), |tx| c.set(tx, 1, 2));
            assert_blamed("THashMap<", |tx| c.len(tx), |tx| c.set(tx, 2, 2));
            let c = TTreeMap::from([(1, 1)]).named("it");
            assert_blamed("TTreeMap<", |tx| c.get(tx, &1), |tx| c.set(tx, 1, 2));
            let c = TBTreeMap::from([(1, 1)]).named("it");
            assert_blamed("TBTreeMap<", |tx| c.get(tx, &1), |tx| c.set(tx, 1, 2));
            let c = TBTreeSet::from([1]).named("it");
            assert_blamed("TBTreeSet<", |tx| c.len(tx), |tx| c.insert(tx, 2));
            let c = THashSet::from([1]).named("it");
            assert_blamed("THashSet<", |tx| c.len(tx), |tx| c.insert(tx, 2));
            let c = TTreeSet::from([1]).named("it");
            assert_blamed("TTreeSet<", |tx| c.len(tx), |tx| c.insert(tx, 2));
            let c = TMultiset::from([1]).named("it");
            assert_blamed("TMultiset<", |tx| c.count(tx, &1), |tx| c.add(tx, 1));
            assert_blamed("TMultiset<", |tx| c.len(tx), |tx| c.add(tx, 1));
            let c = TTrie::from_iter([("a", 1), ("b", 1)]).named("it");
            assert_blamed("TTrie<", |tx| c.get(tx, "a"), |tx| c.set(tx, "a", 2));
            assert_blamed("TTrie<", |tx| c.len(tx), |tx| c.set(tx, "c", 2));
            let c = TArray::from([1, 1]).named("it");
            assert_blamed("TArray<", |tx| c.read(tx, 1), |tx| c.set(tx, 1, 2));
            let c = TVec::from([1]).named("it");
            assert_blamed("TVec<", |tx| c.get(tx, 0), |tx| c.set(tx, 0, 2));
            let c = TDeque::from([1]).named("it");
            assert_blamed("TDeque<", |tx| c.len(tx), |tx| c.push_back(tx, 2));
            let c = TPriorityQueue::from([1]).named("it");
            assert_blamed("TPriorityQueue<", |tx| c.peek(tx), |tx| c.push(tx, 2));
            let c = TQueue::bounded(4).named("it");
            assert_blamed("TQueue<", |tx| c.peek(tx), |tx| c.push(tx, 2));
            let c = TSlot::full(1).named("it");
            assert_blamed("TSlot<", |tx| c.is_empty(tx), |tx| c.take(tx));
            let c = TSemaphore::new(1).named("it");
            assert_blamed(
                "TSemaphore",
                |tx| c.available_permits(tx),
                |tx| c.acquire(tx),
            );
            let c = TTable::<u8, u8>::builder().build().named("it");
            assert_blamed("TTable<", |tx| c.get(tx, &1), |tx| c.insert(tx, 1, 2));
            let mut c = TTable::<u8, u8>::builder();
            let (unique, shared) = (c.unique("it", |&n| n), c.index("it", |&n| n));
            let c = c.build();
            assert_blamed(
                "UniqueIndex<",
                |tx| unique.key(tx, &2),
                |tx| c.insert(tx, 1, 2),
            );
            assert_blamed("Index<", |tx| shared.keys(tx, &3), |tx| c.insert(tx, 2, 3));
            let c = TChannel::new().named("it");
            let inbox = atomically(|tx| c.subscribe(tx));
            assert_blamed("TChannel<", |tx| inbox.is_empty(tx), |tx| c.send(tx, 1));
        });
    }
}

/// Reads another variable between the steps of an iterator.
fn interleave<T>(tx: &Tx<'_>, mut items: impl Iterator<Item = TxResult<T>>) -> TxResult<()> {
    let other = TVar::new(0);
    items.try_for_each(|item| item.and_then(|_| other.read(tx)).map(drop))
}

#[test]
fn reads_between_the_steps_of_an_iterator_take_no_blame() {
    under(Policy::LazyMulti, || {
        let c = TTreeMap::from([(1, 1), (2, 1)]).named("it");
        assert_blamed(
            "TTreeMap<",
            |tx| interleave(tx, c.iter(tx)),
            |tx| c.set(tx, 2, 2),
        );
        let c = TTrie::from_iter([("a", 1), ("b", 1)]).named("it");
        assert_blamed(
            "TTrie<",
            |tx| interleave(tx, c.iter(tx)),
            |tx| c.set(tx, "b", 2),
        );
        let c = TQueue::from([1]).named("it");
        assert_blamed(
            "TQueue<",
            |tx| interleave(tx, c.iter(tx)),
            |tx| c.push(tx, 2),
        );
        let c = TArray::from([1, 1]).named("it");
        assert_blamed(
            "TArray<",
            |tx| interleave(tx, c.iter(tx)),
            |tx| c.set(tx, 1, 2),
        );
    });
}

#[test]
fn an_unnamed_variable_keeps_its_identity_and_passes_it_to_no_other() {
    under(Policy::LazyMulti, || {
        let (profiler, kept) = (Profiler::start(), TVar::new(0));
        for _ in 0..20 {
            lose_on(&kept);
            lose_on(&TVar::new(0));
            stm_core::reclaim();
        }
        let first = profiler.finish();
        let counts = Vec::from_iter(first.variables.iter().map(|report| report.conflicts));
        assert_eq!((counts[0], &counts[1..]), (20, &[1; 20][..]));
        let variable = &first.variables[0].variable;
        assert_eq!(
            (variable.name(), &*variable.type_name()),
            (None, "TVar<u64>")
        );

        let profiler = Profiler::start();
        lose_on(&kept);
        assert_eq!(&profiler.finish().variables[0].variable, variable);
    });
}

#[test]
fn a_moved_global_lock_is_put_down_to_no_variable() {
    under(Policy::EagerGlobal, || {
        let profiler = Profiler::start();
        lose_on(&TVar::named("suspect", 0));
        let report = profiler.finish();
        assert!(report.variables.is_empty());
        assert_eq!(report.unattributed, [(Cause::GlobalLock, 1)].into());
        assert!(
            report
                .to_string()
                .contains("no variable known: the global lock moved")
        );
    });
}
