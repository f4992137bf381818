//! Every variable and collection, with the methods of it that call user code.

use stm_collections::{
    Index, Subscriber, TArray, TBTreeMap, TChannel, TDeque, THashMap, THashSet, TMultiset,
    TPriorityQueue, TQueue, TSlot, TTable, TTreeMap, TTreeSet, TTrie, TVec,
};
use stm_core::{TVar, Tx, TxResult};

use super::types::{Hostile, HostileHasher};
use super::{FULL, Items, Operation, Victim};

/// Puts a type through every trial. In the expressions, the names given stand for the collection,
/// the transaction and the [`Items`].
macro_rules! victim {
    (
        $name:ident: $type:ty, |$this:ident, $tx:ident, $items:ident|
        empty: $empty:expr,
        contents: $contents:expr,
        single: [$($single:expr),* $(,)?],
        bulk: [$($bulk:expr),* $(,)?] $(,)?
    ) => {
        #[allow(unused_variables)]
        impl Victim for $type {
            const SINGLE: &[Operation<Self>] =
                &[$((stringify!($single), |$this, $tx, $items| $single.map(drop))),*];
            const BULK: &[Operation<Self>] =
                &[$((stringify!($bulk), |$this, $tx, $items| $bulk.map(drop))),*];

            fn empty($items: Items<'_>) -> Self {
                $empty
            }

            fn contents(&self, $tx: &mut Tx<'_>) -> TxResult<Vec<u64>> {
                let $this = self;
                Ok($contents)
            }
        }

        mod $name {
            use super::*;
            victim!(@tests $type: panics, threads, transactions, destructors);
        }
    };
    (@tests $type:ty: $($trial:ident),*) => {$(
        #[test]
        fn $trial() {
            crate::hostile::$trial::<$type>();
        }
    )*};
}

/// The numbers of the items, of which there have to be `len`.
fn numbers(items: Vec<Hostile>, len: usize) -> Vec<u64> {
    assert_eq!(items.len(), len, "`len` disagrees with the contents");
    items.iter().map(Hostile::number).collect()
}

fn sorted(mut numbers: Vec<u64>) -> Vec<u64> {
    numbers.sort_unstable();
    numbers
}

/// One number for each entry, of which there have to be `len`.
fn entries(entries: Vec<(Hostile, Hostile)>, len: usize) -> Vec<u64> {
    let (keys, values) = entries.into_iter().unzip();
    let pairs = numbers(keys, len).into_iter().zip(numbers(values, len));
    sorted(pairs.map(|(key, value)| 1000 * key + value).collect())
}

/// A value that differs from the one that a key was filled in with.
fn other(items: Items<'_>) -> Hostile {
    Hostile::new(items.number + 500, items.drops)
}

victim! {
    variable: TVar<Hostile>, |var, tx, items|
    empty: TVar::new(items.one()),
    contents: vec![var.read(tx)?.number()],
    single: [
        var.write(tx, items.one()),
        var.read(tx),
        var.replace(tx, other(items)),
        // The old value goes first: Rust leaks a function's result if dropping its argument panics.
        var.modify(tx, |old| {
            drop(old);
            other(items)
        }),
        var.update(tx, |old| *old = other(items)),
        TVar::new(items.one()).write(tx, other(items)),
    ],
    bulk: [items.several().try_for_each(|item| var.write(tx, item))],
}

macro_rules! map {
    ($name:ident: $type:ty, |$map:ident, $tx:ident, $items:ident| $($own:expr),* $(; $bulk:expr)?) => {
        victim! {
            $name: $type, |$map, $tx, $items|
            empty: Self::default(),
            contents: {
                $map.check_invariants($tx)?;
                entries($map.to_vec($tx)?, $map.len($tx)?)
            },
            single: [
                $map.set($tx, $items.one(), $items.one()),
                $map.insert($tx, $items.one(), other($items)),
                $map.get($tx, &$items.one()),
                $map.remove($tx, &$items.one()),
                $map.delete($tx, &$items.one()),
                $map.update($tx, $items.one(), |value| value.replace(other($items))),
                $map.update($tx, $items.one(), Option::take),
                $map.modify($tx, &$items.one(), |value| *value = other($items)),
                $map.remove_entry($tx, &$items.one()),
                $map.get_or_insert_with($tx, $items.one(), || other($items)),
                $map.iter($tx).take(3).collect::<TxResult<Vec<_>>>(),
                Self::from_iter($items.several().zip($items.several())).len($tx),
                $($own),*
            ],
            bulk: [
                $map.retain($tx, |key, _| *key > $items.one()),
                $map.try_retain($tx, |_, key, _| Ok(*key < $items.one())),
                $map.clear($tx),
                $($bulk,)?
                $map.extend($tx, $items.several().zip($items.several())),
            ],
        }
    };
}

map!(hash_map: THashMap<Hostile, Hostile, HostileHasher>, |map, tx, items| map.pop_any(tx), map.scan(tx, Default::default(), 2));
map! {
    tree_map: TTreeMap<Hostile, Hostile>, |map, tx, items|
    map.pop_first(tx),
    map.pop_last(tx),
    map.last_key_value(tx),
    map.range(tx, items.one()..).rev().collect::<TxResult<Vec<_>>>(),
    map.range(tx, ..=items.one()).collect::<TxResult<Vec<_>>>();
    map.split_off(tx, &items.one())
}

map! {
    b_tree_map: TBTreeMap<Hostile, Hostile>, |map, tx, items|
    map.pop_first(tx),
    map.pop_last(tx),
    map.last_key_value(tx),
    map.range(tx, items.one()..).rev().collect::<TxResult<Vec<_>>>(),
    map.range(tx, ..=items.one()).collect::<TxResult<Vec<_>>>();
    map.split_off(tx, &items.one())
}

macro_rules! set {
    ($name:ident: $type:ty, |$set:ident, $tx:ident, $items:ident| $($own:expr),*) => {
        victim! {
            $name: $type, |$set, $tx, $items|
            empty: Self::default(),
            contents: {
                $set.check_invariants($tx)?;
                sorted(numbers($set.to_vec($tx)?, $set.len($tx)?))
            },
            single: [$set.insert($tx, $items.one()), $set.remove($tx, &$items.one()), $($own),*],
            bulk: [$set.retain($tx, |item| *item > $items.one()), $set.clear($tx)],
        }
    };
}

set!(hash_set: THashSet<Hostile, HostileHasher>, |set, tx, items| set.contains(tx, &items.one()));
set!(tree_set: TTreeSet<Hostile>, |set, tx, items| set.pop_first(tx), set.replace(tx, items.one()));

victim! {
    multiset: TMultiset<Hostile, HostileHasher>, |bag, tx, items|
    empty: Self::default(),
    contents: {
        let each = bag.to_vec(tx)?.into_iter().flat_map(|(item, count)| vec![item; count]);
        sorted(numbers(each.collect(), bag.len(tx)?))
    },
    single: [
        bag.add(tx, items.one()),
        bag.remove(tx, &items.one()),
        bag.count(tx, &items.one()),
        Self::from_iter(items.several()).len(tx),
    ],
    bulk: [bag.extend(tx, items.several()), bag.clear(tx)],
}

/// A key of which some others are a prefix.
fn word(items: Items<'_>) -> String {
    format!("{:b}", items.number)
}

victim! {
    trie: TTrie<Hostile>, |trie, tx, items|
    empty: Self::new(),
    contents: {
        trie.check_invariants(tx)?;
        numbers(trie.values(tx).collect::<TxResult<_>>()?, trie.len(tx)?)
    },
    single: [
        trie.set(tx, word(items), items.one()),
        trie.insert(tx, word(items), other(items)),
        trie.remove(tx, &word(items)),
        trie.update(tx, word(items), |value| value.replace(other(items))),
        trie.update(tx, word(items), Option::take),
        trie.get_or_insert_with(tx, word(items), || other(items)),
        Self::from_iter(items.several().map(|item| (word(items), item))).len(tx),
    ],
    bulk: [trie.clear(tx)],
}

/// An index below `FULL`.
fn cell(items: Items<'_>) -> usize {
    (items.number / 2 % FULL) as usize
}

victim! {
    array: TArray<Hostile>, |array, tx, items|
    empty: Self::from_fn(FULL as usize, |_| other(items)),
    contents: numbers(array.to_vec(tx)?, array.len()),
    single: [
        array.set(tx, cell(items), items.one()),
        array.update(tx, cell(items), |old| *old = other(items)),
        array.swap(tx, cell(items), 1),
        // The drop may panic when some cells are made already.
        Self::from_fn(3, |_| {
            drop(items.one());
            items.one()
        })
        .read(tx, 2),
    ],
    bulk: [(0..3).try_for_each(|index| array.set(tx, index, items.one()))],
}

/// Calls `f` with an index below `len`, if there is one.
fn within<R>(len: usize, f: impl FnOnce(usize) -> TxResult<R>) -> TxResult<Option<R>> {
    (len > 0).then(|| f(len / 3)).transpose()
}

/// A collection with `to_vec`, `extend` and `clear`.
macro_rules! sequence {
    ($name:ident: $type:ty, |$this:ident, $tx:ident, $items:ident| $($own:expr),* $(,)?) => {
        victim! {
            $name: $type, |$this, $tx, $items|
            empty: Self::new(),
            contents: numbers($this.to_vec($tx)?, $this.len($tx)?),
            single: [$($own,)* Self::from_iter($items.several()).to_vec($tx)],
            bulk: [$this.extend($tx, $items.several()), $this.clear($tx)],
        }
    };
}

sequence! {
    vec: TVec<Hostile>, |vec, tx, items|
    vec.push(tx, items.one()),
    vec.pop(tx),
    vec.len(tx).and_then(|len| vec.insert(tx, len / 2, other(items))),
    vec.len(tx).and_then(|len| within(len, |index| vec.remove(tx, index))),
    vec.len(tx).and_then(|len| within(len, |index| vec.swap_remove(tx, index))),
    vec.truncate(tx, cell(items)),
}

sequence! {
    deque: TDeque<Hostile>, |deque, tx, items|
    deque.push_back(tx, items.one()),
    deque.push_front(tx, items.one()),
    deque.pop_back(tx),
    deque.pop_front(tx),
    deque.len(tx).and_then(|len| within(len, |at| deque.update(tx, at, |old| *old = other(items)))),
}

sequence! {
    priority_queue: TPriorityQueue<Hostile>, |heap, tx, items|
    heap.push(tx, items.one()),
    heap.try_pop(tx),
    heap.peek(tx),
}

sequence! {
    queue: TQueue<Hostile>, |queue, tx, items|
    queue.push(tx, items.one()),
    queue.try_pop(tx),
    queue.drain(tx),
    Self::bounded(1).try_push(tx, items.one()),
}

victim! {
    slot: TSlot<Hostile>, |slot, tx, items|
    empty: Self::new(),
    contents: slot.peek(tx)?.iter().map(Hostile::number).collect(),
    single: [slot.try_put(tx, items.one()), slot.try_take(tx), slot.peek(tx)],
    bulk: [slot.try_take(tx).map(drop).and_then(|()| slot.put(tx, other(items)))],
}

victim! {
    channel: (TChannel<Hostile>, Subscriber<Hostile>), |ends, tx, items|
    empty: {
        let channel = TChannel::new();
        let subscriber = stm_core::atomically(|tx| channel.subscribe(tx));
        (channel, subscriber)
    },
    contents: {
        let (len, mut items) = (ends.1.len(tx)?, Vec::new());
        while let Ok(item) = ends.1.try_recv(tx)? {
            items.push(item);
        }
        numbers(items, len)
    },
    single: [ends.0.send(tx, items.one()), ends.1.try_recv(tx), ends.0.subscribe(tx)],
    bulk: [items.several().try_for_each(|item| ends.0.send(tx, item).map(drop))],
}

victim! {
    table: (TTable<Hostile, Hostile>, Index<Hostile, Hostile, Hostile>), |parts, tx, items|
    empty: {
        let mut table = TTable::builder();
        let index = table.index_many("many", |row: &Hostile| [row.clone(), row.clone()]);
        table.unique("unique", Hostile::clone);
        table.unique_hashed("hashed", Hostile::clone);
        (table.build(), index)
    },
    contents: {
        let len = parts.0.len(tx)?;
        let listed = entries(parts.1.range(tx, ..).collect::<TxResult<_>>()?, len);
        assert_eq!(listed, entries(parts.0.to_vec(tx)?, len), "the index is stale");
        listed
    },
    single: [
        parts.0.insert(tx, items.one(), items.one()),
        parts.0.insert(tx, other(items), items.one()),
        parts.0.modify(tx, &items.one(), |row| *row = other(items)),
        parts.0.remove(tx, &items.one()),
        parts.1.range(tx, items.one()..).collect::<TxResult<Vec<_>>>(),
        parts.1.get_range(tx, &items.one(), ..other(items)).page(3),
        parts.1.range_of_pairs(tx, ..(items.one(), other(items))).page_back(3),
    ],
    bulk: [parts.0.retain(tx, |key, _| *key > items.one()), parts.0.clear(tx)],
}
