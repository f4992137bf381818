//! Bad input, user code that panics, interrupted iterators, and `Debug`.

use std::cell::Cell;
use std::cmp::Ordering;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::ops::Bound::{Excluded, Included};
use std::panic::{self, AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Once;

use stm_collections::{
    Parcel, TArray, TBTreeMap, TBTreeSet, TChannel, TDeque, THashMap, THashSet, TMultiset,
    TPriorityQueue, TQueue, TSemaphore, TSlot, TTreeMap, TTreeSet, TTrie, TVec,
};
use stm_core::{TVar, Tx, TxResult, in_transaction, reclaim};
use stm_tests::each_policy;

use crate::support::{FixedHash, atomically, message, once, sorted};

thread_local! {
    /// The line of this thread's last panic, if it was in this file.
    static PANIC_LINE: Cell<Option<u32>> = const { Cell::new(None) };
    /// How many more calls on a [`Touchy`] succeed.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
}

/// `call` panics with `expected`, at the line that calls this, and its transaction rolls back.
fn refused<R>(line: u32, expected: &str, call: impl Fn(&mut Tx<'_>) -> TxResult<R>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let here = info.location().filter(|place| place.file() == file!());
            PANIC_LINE.set(here.map(|place| place.line()));
            report(info);
        }));
    });
    let written = TVar::new(false);
    let run = || atomically(|tx| written.write(tx, true).and_then(|()| call(tx).map(drop)));
    let panic = catch_unwind(AssertUnwindSafe(run)).expect_err(expected);
    assert!(message(&*panic).contains(expected), "{}", message(&*panic));
    assert_eq!(PANIC_LINE.take(), Some(line), "{expected}");
    assert!(!written.load());
}

#[test]
#[rustfmt::skip] // Each call has to stay on the line of its `line!()`.
fn bad_input_panics_at_the_callers_line_and_rolls_back() {
    each_policy(|_| {
        let (array, vec, deque) = (TArray::from([1, 2]), TVec::from([1, 2]), TDeque::from([1, 2]));
        let out = "the len is 2 but the index is 2";
        refused(line!(), out, |tx| array.read(tx, 2));
        refused(line!(), out, |tx| array.set(tx, 2, 0));
        refused(line!(), out, |tx| array.update(tx, 2, |_| ()));
        refused(line!(), out, |tx| array.swap(tx, 0, 2));
        refused(line!(), out, |tx| vec.read(tx, 2));
        refused(line!(), out, |tx| vec.set(tx, 2, 0));
        refused(line!(), out, |tx| vec.update(tx, 2, |_| ()));
        refused(line!(), out, |tx| vec.remove(tx, 2));
        refused(line!(), out, |tx| vec.swap_remove(tx, 2));
        refused(line!(), out, |tx| deque.swap(tx, 2, 0));
        refused(line!(), "should be <= len", |tx| vec.insert(tx, 3, 0));
        refused(line!(), "should be <= len", |tx| deque.insert(tx, 3, 0));
        refused(line!(), out, |tx| deque.read(tx, 2));
        refused(line!(), "the len is 2 but the range is 0..3", |tx| vec.drain(tx, ..=2));
        refused(line!(), "range out of bounds", |tx| deque.split_off(tx, 3));
        refused(line!(), "range out of bounds", |tx| Ok(array.range(tx, ..=usize::MAX).count()));
        refused(line!(), "greater than", |tx| Ok(deque.range(tx, (Included(2), Excluded(1))).count()));
        refused(line!(), "cannot rotate by 3", |tx| deque.rotate_left(tx, 3));
        refused(line!(), "capacity overflow", |tx| vec.resize(tx, usize::MAX, 0));

        let (map, set) = (TTreeMap::from([(1, 1)]), TTreeSet::from([1]));
        refused(line!(), "greater than", |tx| Ok(map.range(tx, (Included(2), Included(1))).count()));
        refused(line!(), "equal and excluded", |tx| Ok(set.range(tx, (Excluded(1), Excluded(1))).count()));
        let (map, set) = (TBTreeMap::from([(1, 1)]), TBTreeSet::from([1]));
        refused(line!(), "range end in TBTreeMap", |tx| Ok(map.range(tx, (Included(2), Included(1))).count()));
        refused(line!(), "equal and excluded", |tx| Ok(set.range(tx, (Excluded(1), Excluded(1))).count()));

        refused(line!(), "capacity overflow", |_| Ok(TArray::from_fn(usize::MAX, |_| 0)));
        refused(line!(), "capacity overflow", |_| Ok(THashMap::<u8, u8>::with_capacity(usize::MAX)));
        refused(line!(), "capacity overflow", |_| Ok(THashSet::<u8>::with_capacity(usize::MAX)));
        refused(line!(), "at least 1", |_| Ok(TQueue::<u8>::bounded(0)));
        refused(line!(), "never fit", |tx| TQueue::bounded(2).extend(tx, 0..3));
        refused(line!(), "permit overflow", |tx| TSemaphore::new(usize::MAX).release(tx));

        let parcel = Parcel::new(5);
        refused(line!(), "inside a transaction", |_| Ok(parcel.open()));
        assert_eq!(parcel.open(), Some(5));
    });
}

/// A number whose `Clone`, `Ord`, `Eq` and `Hash` panic when the fuse has burnt down.
#[derive(Debug)]
struct Touchy(u32);

impl Touchy {
    fn get(&self) -> u32 {
        match FUSE.take() {
            Some(0) => resume_unwind(Box::new(())),
            left => FUSE.set(left.map(|left| left - 1)),
        }
        self.0
    }
}

impl Clone for Touchy {
    fn clone(&self) -> Self {
        Self(self.get())
    }
}

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Touchy {}

impl PartialOrd for Touchy {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Touchy {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.0)
    }
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.get().hash(state);
    }
}

/// These run user code between their writes, so a panic in one is caught around a savepoint.
const BULK: [&str; 5] = ["extend", "retain", "split_off", "extract_if", "resize"];

/// Makes each call of user code in `operation` panic in turn, and catches that inside the closure.
fn is_all_or_nothing<C: Debug + PartialEq>(
    name: &str,
    content: &dyn Fn(&Tx<'_>) -> TxResult<C>,
    operation: &dyn Fn(&mut Tx<'_>) -> TxResult<()>,
) {
    let before = atomically(|tx| content(tx));
    let is_bulk = BULK.iter().any(|method| name.ends_with(method));
    for calls in 0.. {
        let finished = atomically(|tx| {
            FUSE.set(Some(calls));
            let run = || {
                if is_bulk {
                    tx.nested(operation)?
                } else {
                    operation(tx)
                }
            };
            let finished = catch_unwind(AssertUnwindSafe(run)).is_ok();
            FUSE.set(None);
            Ok(finished)
        });
        assert_eq!(atomically(|tx| content(tx)) != before, finished, "{name}");
        if finished {
            return assert_ne!(calls, 0, "{name} ran no user code");
        }
    }
}

macro_rules! all_or_nothing {
    ($tx:ident, $collection:ident: $($method:ident($($argument:expr),*)),+) => {$(
        is_all_or_nothing(
            concat!(stringify!($collection), ".", stringify!($method)),
            &|tx| $collection.to_vec(tx),
            &|$tx| $collection.$method($tx $(, $argument)*).map(drop),
        );
    )+};
}

#[test]
fn a_caught_panic_of_user_code_leaves_nothing_half_done() {
    each_policy(|_| {
        let run = |from: u32| (from..from + 9).map(|n| Touchy(n).clone());
        let pairs = |from| run(from).zip(run(0));
        let hash: THashMap<_, _, FixedHash> = pairs(0).collect();
        let (tree, bag) = (
            TTreeMap::from_iter(pairs(0)),
            run(0).collect::<TMultiset<_>>(),
        );
        all_or_nothing!(tx, hash: insert(Touchy(1), Touchy(7)), remove(&Touchy(2)),
            extend(pairs(20)), retain(|key, _| key.get() % 2 == 0));
        all_or_nothing!(tx, tree: insert(Touchy(50), Touchy(7)), remove(&Touchy(2)), pop_first(),
            extend(pairs(20)), retain(|key, _| key.get() % 2 == 0));
        let b_tree = TBTreeMap::from_iter(pairs(0));
        all_or_nothing!(tx, b_tree: insert(Touchy(50), Touchy(7)), remove(&Touchy(2)), pop_first(),
            extend(pairs(20)), retain(|key, _| key.get() % 2 == 0), split_off(&Touchy(24)),
            modify(&Touchy(4), |value| value.0 += 1), extract_if(|key, _| key.get() < 7), drain());
        all_or_nothing!(tx, bag: add(Touchy(1)), remove(&Touchy(2)), extend(run(5)));

        let words = |from| pairs(from).map(|(key, value)| (key.0.to_string(), value));
        let (trie, heap) = (
            TTrie::from_iter(words(0)),
            TPriorityQueue::from_iter(run(0)),
        );
        all_or_nothing!(tx, trie: insert("1", Touchy(7)), remove("2"), extend(words(20)));
        all_or_nothing!(tx, heap: push(Touchy(50)), pop(), extend(run(20)));

        let (array, vec) = (TArray::from_iter(run(0)), TVec::from_iter(run(0)));
        let (deque, queue) = (TDeque::from_iter(run(0)), TQueue::from_iter(run(0)));
        all_or_nothing!(tx, array: swap(0, 5));
        all_or_nothing!(tx, vec: remove(1), swap_remove(1), pop(), extend(run(20)));
        all_or_nothing!(tx, vec: drain(2..4), resize(20, Touchy(1)), sort(), dedup(),
            retain(|item| item.get() % 2 == 0));
        all_or_nothing!(tx, deque: pop_front(), pop_back(), remove(2), split_off(3));
        all_or_nothing!(tx, heap: retain(|item| item.get() % 2 == 0));
        all_or_nothing!(tx, trie: retain(|_, value| value.get() % 2 == 0));
        all_or_nothing!(tx, queue: pop(), extend(run(20)), drain());
    });
}

#[test]
fn a_bulk_method_that_a_caught_panic_has_left_half_done_never_commits() {
    fn check(
        extend: &dyn Fn(&mut Tx<'_>) -> TxResult<()>,
        len: &dyn Fn(&Tx<'_>) -> TxResult<usize>,
    ) {
        let before = atomically(|tx| len(tx));
        let catch_inside =
            || atomically(|tx| Ok(catch_unwind(AssertUnwindSafe(|| extend(tx))).is_ok()));
        assert!(catch_unwind(AssertUnwindSafe(catch_inside)).is_err());
        assert_eq!(atomically(|tx| len(tx)), before);
    }
    each_policy(|_| {
        let items = || (0..100_u32).inspect(|&n| assert_ne!(n, 70));
        macro_rules! check {
            ($($name:ident),+) => {$(
                let all = $name::from([7]);
                check(&|tx| all.extend(tx, items()), &|tx| all.len(tx));
            )+};
        }
        check!(TVec, TPriorityQueue, THashSet, TMultiset);
        let (tree, trie) = (TBTreeMap::from([(7, 7)]), TTrie::new());
        check(&|tx| tree.extend(tx, items().zip(0..)), &|tx| tree.len(tx));
        check(
            &|tx| trie.extend(tx, items().map(|n| (n.to_string(), n))),
            &|tx| trie.len(tx),
        );
    });
}

/// It is not `Clone`. It counts its drop, and checks that a stored one goes outside any transaction.
#[derive(Debug)]
struct Careful {
    drops: TVar<u32>,
    is_stored: bool,
}

impl Drop for Careful {
    fn drop(&mut self) {
        if !(self.is_stored && in_transaction()) {
            let drops = self.drops.clone();
            stm_core::defer(move || atomically(|tx| drops.modify(tx, |drops| drops + 1)));
        }
    }
}

#[test]
fn each_argument_is_dropped_once_and_a_stored_one_after_the_attempt() {
    each_policy(|_| {
        let drops = TVar::new(0);
        let make = |is_stored| Careful {
            drops: drops.clone(),
            is_stored,
        };
        let (item, unused) = (|| make(true), || make(false));
        let (queue, slot, channel) = (TQueue::bounded(1), TSlot::new(), TChannel::new());
        let (vec, deque, trie) = (TVec::new(), TDeque::new(), TTrie::new());
        let use_all = |tx: &mut Tx<'_>| {
            let results = [
                channel.send(tx, unused()).map(drop),
                vec.insert(tx, 0, item()),
                deque.push_front(tx, item()),
                trie.set(tx, "key", item()).map(drop),
                queue.push(tx, item()),
                slot.put(tx, item()),
                // This one retries, and the rest find the attempt interrupted.
                queue.push(tx, unused()),
                slot.put(tx, unused()),
                vec.extend(tx, [unused(), unused()]),
                trie.extend(tx, [("a", unused()), ("b", unused())]),
            ];
            results.into_iter().collect::<TxResult<()>>()
        };
        assert_eq!(atomically(|tx| tx.optional(use_all)), None);
        reclaim();
        assert_eq!(drops.load(), 12);
    });
}

#[test]
fn an_iterator_ends_after_its_first_error() {
    fn check<T>(tx: &Tx<'_>, started: usize, mut items: impl Iterator<Item = TxResult<T>>) {
        assert!(items.by_ref().take(started).all(|item| item.is_ok()));
        assert!(tx.retry::<()>().is_err());
        assert!(items.find(Result::is_err).is_some() && items.next().is_none());
    }
    macro_rules! check_each {
        ($($collection:expr),+) => {$(
            let collection = $collection;
            for started in [0, 1] {
                atomically(|tx| tx.optional(|tx| Ok(check(tx, started, collection.iter(tx)))));
            }
        )+};
    }
    each_policy(|_| {
        let (run, pairs) = (|| 0..99, || (0..99).map(|n| (n.to_string(), n)));
        check_each!(TArray::from_iter(run()), TVec::from_iter(run()));
        check_each!(TDeque::from_iter(run()), TQueue::from_iter(run()));
        check_each!(TTreeMap::from_iter(pairs()), TTrie::from_iter(pairs()));
        check_each!(
            pairs().collect::<THashMap<_, _>>(),
            TTreeSet::from_iter(run())
        );
        check_each!(run().collect::<TMultiset<_>>());
        check_each!(TBTreeMap::from_iter(pairs()), TBTreeSet::from_iter(run()));
    });
}

#[test]
fn debug_shows_the_content_outside_a_transaction_and_dots_inside() {
    once(|| {
        let cases: [(&dyn Debug, &str); _] = [
            (&THashMap::from([(1, 'a')]), "THashMap({1: 'a'})"),
            (&TTreeMap::from([(2, 0), (1, 0)]), "TTreeMap({1: 0, 2: 0})"),
            (&TTrie::from_iter([("é", 1)]), "TTrie({\"é\": 1})"),
            (&THashSet::from([1]), "THashSet({1})"),
            (&TTreeSet::from([2, 1]), "TTreeSet({1, 2})"),
            (
                &TBTreeMap::from([(2, 0), (1, 0)]),
                "TBTreeMap({1: 0, 2: 0})",
            ),
            (&TBTreeSet::from([2, 1]), "TBTreeSet({1, 2})"),
            (&TMultiset::from([1, 1]), "TMultiset({1, 1})"),
            (&TArray::from([1, 2]), "TArray([1, 2])"),
            (&TVec::from([TVec::from([1])]), "TVec([TVec(..)])"),
            (&TDeque::from([1, 2]), "TDeque([1, 2])"),
            (&TQueue::from([1, 2]), "TQueue([1, 2])"),
            (&TPriorityQueue::from([1, 2]), "TPriorityQueue([2, 1])"),
            (&TSlot::full(1), "TSlot(Some(1))"),
            (&TSemaphore::new(3), "TSemaphore(3)"),
            (&TChannel::<u8>::new(), "TChannel(open)"),
        ];
        for (collection, expected) in cases {
            assert_eq!(format!("{collection:?}"), expected);
            let name = expected.split('(').next().unwrap();
            let inside = atomically(|_| Ok(format!("{collection:?}")));
            assert_eq!(inside, format!("{name}(..)"));
        }
    });
}

#[test]
fn a_clone_is_a_handle_and_look_ups_borrow() {
    once(|| {
        let (hash, tree) = (THashSet::new(), TTreeSet::new());
        let bag = TMultiset::new();
        let words = || ["ash", "elm", "oak"].map(String::from);
        atomically(|tx| {
            hash.clone().extend(tx, words())?;
            tree.clone().extend(tx, words())?;
            bag.clone().extend(tx, words())?;
            assert!(hash.remove(tx, "elm")? && tree.remove(tx, "elm")? && bag.remove(tx, "elm")?);
            let later = tree.range::<str, _>(tx, (Excluded("ash"), Included("z")));
            assert_eq!(later.collect::<TxResult<Vec<_>>>()?, ["oak"]);
            assert_eq!(sorted(hash.to_vec(tx)?), ["ash", "oak"]);
            assert_eq!(bag.count(tx, "ash")?, 1);
            Ok(())
        });
    });
}
