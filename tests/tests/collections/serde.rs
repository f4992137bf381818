//! Serializing: the shapes, the one snapshot, and the errors.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::{io, thread};

use serde::de::DeserializeOwned;
use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, from_str, json};
use stm_collections::{
    TArray, TBTreeMap, TBTreeSet, TCounter, TDeque, THashMap, THashSet, TMultiset, TPriorityQueue,
    TQueue, TSlot, TTreeMap, TTreeSet, TTrie, TVec,
};
use stm_core::{Snapshot, TVar};
use stm_tests::{each_policy, multi_lock_policies, under};

use crate::support::{atomically, in_threads, message, once};

fn to_string(value: &impl Serialize) -> serde_json::Result<String> {
    serde_json::to_string(&Snapshot::new(value))
}

fn to_value(value: &impl Serialize) -> serde_json::Result<Value> {
    serde_json::to_value(Snapshot::new(value))
}

#[derive(Deserialize, Serialize)]
struct Everything {
    var: TVar<u8>,
    hash_map: THashMap<String, TVec<u8>>,
    tree_map: TTreeMap<i32, TVar<String>>,
    trie: TTrie<u8>,
    hash_set: THashSet<String>,
    tree_set: TTreeSet<u8>,
    multiset: TMultiset<String>,
    array: TArray<bool>,
    vec: TVec<TTrie<f64>>,
    deque: TDeque<char>,
    queue: TQueue<u8>,
    priority_queue: TPriorityQueue<u8>,
    slots: [TSlot<u8>; 2],
}

/// What commit ab5ec26 can save. It kept only the items of a queue.
#[derive(Deserialize, Serialize)]
struct SecondRelease {
    first: Everything,
    b_tree_map: TBTreeMap<i32, TVar<String>>,
    b_tree_set: TBTreeSet<u8>,
    counter: TCounter,
    bounded_and_closed: TQueue<u8>,
}

/// Checks that one value's files in three formats all load, and are written back the same.
fn check_fixtures<T: Serialize + DeserializeOwned>(json: &str, cbor: &[u8], postcard: &[u8]) {
    let loaded: [T; 3] = [
        from_str(json).unwrap(),
        ciborium::from_reader(cbor).unwrap(),
        postcard::from_bytes(postcard).unwrap(),
    ];
    for value in &loaded {
        assert_eq!(to_value(value).unwrap(), from_str::<Value>(json).unwrap());
        let (value, mut file) = (Snapshot::new(value), Vec::new());
        ciborium::into_writer(&value, &mut file).unwrap();
        assert_eq!(file, cbor);
        assert_eq!(postcard::to_stdvec(&value).unwrap(), postcard);
    }
}

/// Each release wrote its own files, and none of them may ever be changed.
#[test]
fn the_fixtures_of_both_releases_load_from_text_and_from_binary_formats() {
    once(|| {
        check_fixtures::<Everything>(
            include_str!("fixtures/v0_1.json"),
            include_bytes!("fixtures/v0_1.cbor"),
            include_bytes!("fixtures/v0_1.postcard"),
        );
        check_fixtures::<SecondRelease>(
            include_str!("fixtures/ab5ec26.json"),
            include_bytes!("fixtures/ab5ec26.cbor"),
            include_bytes!("fixtures/ab5ec26.postcard"),
        );
    });
}

/// Every release has to keep opening this file.
#[test]
fn what_the_first_release_wrote_opens_and_is_written_back_the_same() {
    const FILE: &str = include_str!("fixtures/v0_1.json");
    each_policy(|_| {
        let all: Everything = atomically(|_| Ok(from_str(FILE).unwrap()));
        assert_eq!(to_value(&all).unwrap(), from_str::<Value>(FILE).unwrap());
        atomically(|tx| {
            assert_eq!(all.trie.get(tx, "τέλος")?, Some(2));
            assert_eq!(all.multiset.count(tx, "twice")?, 2);
            assert_eq!((all.queue.pop(tx)?, all.priority_queue.pop(tx)?), (10, 9));
            Ok(())
        });
    });
}

#[test]
fn a_b_tree_has_the_shape_of_a_red_black_tree() {
    each_policy(|_| {
        let entries = || (0..500).map(|n| (n, TVar::new(n.to_string())));
        let text = to_string(&(TTreeMap::from_iter(entries()), TTreeSet::from([2, 1]))).unwrap();
        let loaded: (TBTreeMap<u32, TVar<String>>, TBTreeSet<u8>) = from_str(&text).unwrap();
        atomically(|tx| loaded.0.check_invariants(tx));
        assert_eq!(to_string(&loaded).unwrap(), text);
        let untidy: TBTreeMap<u8, u8> = from_str(r#"{"2": 0, "1": 0, "2": 7}"#).unwrap();
        assert_eq!(to_string(&untidy).unwrap(), r#"{"1":0,"2":7}"#);
    });
}

#[test]
fn a_value_looks_the_same_inside_a_variable() {
    type Numbers = (i8, i16, i32, i64, u16, u32, f64, ());
    #[derive(Serialize)]
    struct Unit;
    #[derive(Serialize)]
    struct Newtype(i128);
    #[derive(Serialize)]
    struct Pair(u128, f32);
    #[derive(Serialize)]
    enum Shape {
        Plain,
        Wraps(Newtype),
        Two(Pair, Unit),
        Named {
            #[serde(skip_serializing_if = "Option::is_none")]
            skipped: Option<u8>,
            address: Option<Ipv4Addr>,
        },
        Flat {
            #[serde(flatten)]
            rest: BTreeMap<char, Numbers>,
        },
    }
    once(|| {
        let (skipped, address) = (None, Some(Ipv4Addr::LOCALHOST));
        let rest = [('k', (-1, -2, -3, -4, 5, 6, 0.1, ()))].into();
        let shapes = [
            Shape::Plain,
            Shape::Wraps(Newtype(i128::MIN)),
            Shape::Two(Pair(u128::MAX, 0.1), Unit),
            Shape::Named { skipped, address },
            Shape::Flat { rest },
        ];
        let value = (shapes, c"bytes", 1..2, None::<bool>);
        let expected = to_string(&value).unwrap();
        assert_eq!(to_string(&TVar::new(value)).unwrap(), expected);
    });
}

#[test]
fn nested_collections_come_from_one_snapshot() {
    each_policy(|_| {
        let cells = Vec::from_iter((0..40).map(|_| TVar::new(0i64)));
        let rows = cells.chunks(8).map(|row| TVec::from(row.to_vec()));
        let (table, done) = (
            TTreeMap::from_iter(rows.enumerate()),
            AtomicBool::new(false),
        );
        let sums = in_threads(2, |id| {
            let mut random = fastrand::Rng::with_seed(id);
            while id == 0 && !done.load(SeqCst) {
                let (from, to) = (&cells[random.usize(..40)], &cells[random.usize(..40)]);
                atomically(|tx| {
                    from.modify(tx, |n| n - 1)
                        .and_then(|()| to.modify(tx, |n| n + 1))
                });
            }
            let sum = |_| {
                let rows: BTreeMap<u8, Vec<i64>> = from_str(&to_string(&table).ok()?).ok()?;
                let flat: Vec<i64> = from_str(&to_string(&Snapshot::new(&cells)).ok()?).ok()?;
                Some([rows.values().flatten().sum::<i64>(), flat.iter().sum()])
            };
            let sums = Vec::from_iter((0..200).map(sum));
            done.store(true, SeqCst);
            sums
        });
        assert_eq!(sums.concat(), [Some([0, 0]); 400]);
    });
}

/// The first time that it is serialized, another thread changes both variables.
struct Meddler([TVar<u8>; 2], AtomicBool);

impl Serialize for Meddler {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !self.1.swap(true, SeqCst) {
            let change = || atomically(|tx| self.0.iter().try_for_each(|var| var.write(tx, 1)));
            thread::scope(|scope| scope.spawn(change).join().unwrap());
        }
        serializer.serialize_unit()
    }
}

#[test]
fn a_commit_in_the_middle_never_reaches_the_serializer() {
    for policy in multi_lock_policies() {
        under(policy, || {
            let [a, b] = [0, 0].map(TVar::new);
            let meddler = Meddler([a.clone(), b.clone()], AtomicBool::new(false));
            let whole = TVar::new((a, meddler, TTreeMap::from([(0, b)])));
            assert_eq!(to_string(&whole).unwrap(), r#"[0,null,{"0":0}]"#);
        });
    }
}

/// A destination that runs a transaction for each write.
struct Counting(TVar<usize>);

impl io::Write for Counting {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        atomically(|tx| self.0.modify(tx, |count| count + bytes.len()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_destination_that_starts_a_transaction_panics_and_spoils_no_later_save() {
    each_policy(|_| {
        let (written, list) = (TVar::new(0), TVec::from([1, 2]));
        let save = || serde_json::to_writer(Counting(written.clone()), &Snapshot::new(&list));
        let panic = catch_unwind(AssertUnwindSafe(save)).unwrap_err();
        assert!(message(&*panic).contains("inside a transaction or a snapshot"));
        assert_eq!((written.load(), &*to_string(&list).unwrap()), (0, "[1,2]"));
    });
}

#[test]
fn what_cannot_be_serialized_is_an_error_that_names_the_cause() {
    #[derive(Serialize)]
    struct Link(TVar<Option<Link>>);

    each_policy(|_| {
        let vec = TVec::from([1]);
        let inside = atomically(|_| Ok(to_string(&vec))).unwrap_err();
        assert!(inside.to_string().contains("inside a transaction"));

        let ring = TVar::new(None);
        ring.store(Some(Link(ring.clone())));
        assert!(to_string(&ring).unwrap_err().to_string().contains("cycle"));
        ring.store(None);

        assert_eq!(to_value(&vec).unwrap(), json!([1]));
    });
}

#[test]
fn an_items_own_error_reaches_the_caller() {
    struct Refusing;

    impl Serialize for Refusing {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(serde::ser::Error::custom("not today"))
        }
    }
    once(|| {
        let map = TTreeMap::from([(1, Some(Refusing)), (2, None)]);
        assert_eq!(to_string(&map).unwrap_err().to_string(), "not today");
        assert!(from_str::<TTrie<u8>>(r#"{"a": 1, "b": -1}"#).is_err());
    });
}

/// Claims to have a vast number of items.
struct Boastful<I>(I);

impl<I: Iterator> Iterator for Boastful<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (1 << 60, Some(1 << 60))
    }
}

#[test]
fn a_size_hint_is_not_trusted() {
    once(|| {
        let seq = || SeqDeserializer::<_, Error>::new(Boastful(0..2u8));
        let map = MapDeserializer::<_, Error>::new(Boastful([(1u8, 2u8), (1, 3)].into_iter()));
        let read = (
            TArray::<u8>::deserialize(seq()).unwrap(),
            TTreeSet::<u8>::deserialize(seq()).unwrap(),
            THashMap::<u8, u8>::deserialize(map).unwrap(),
        );
        assert_eq!(to_value(&read).unwrap(), json!([[0, 1], [0, 1], {"1": 3}]));
    });
}
