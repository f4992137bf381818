//! The rows of the maps and sets.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use stm_collections::{
    TBTreeMap, TBTreeSet, THashMap, THashSet, TMultiset, TTreeMap, TTreeSet, TTrie,
};
use stm_core::{Tx, atomically, snapshot};

use crate::bench::Bench;
use crate::items::{Account, Digest, Hasher, Item, Items, sum};

/// Defines the rows of a map, since the maps share their method names but no trait.
macro_rules! map_rows {
    ($name:ident, $label:literal, $ours:ty, $plain:ty, $key:ty) => {
        fn $name<V: Item>(bench: &mut Bench, size: usize) {
            let group = format!("{}<{}>/{size}", $label, V::NAME);
            let (keys, values) = (Items::<$key>::new(size), Items::<V>::new(size));
            let entries = || keys.copies().zip(values.copies());
            let (ours, plain) = (|| entries().collect(), || entries().collect());
            let mut full = bench.pair::<$ours, $plain>(&group, size, &ours, &plain);
            full.repeat(
                "get",
                |map, at| {
                    atomically(|tx| Ok(map.get_ref(tx, &keys.present[at])?.as_deref().digest()))
                },
                |map, at| map.get(&keys.present[at]).digest(),
            );
            full.repeat(
                "modify",
                |map, at| atomically(|tx| map.modify(tx, &keys.present[at], V::change)).digest(),
                |map, at| map.get_mut(&keys.present[at]).map(V::change).digest(),
            );
            full.repeat_locking(
                "insert, then remove",
                |map, at| {
                    let (key, value) = (&keys.absent[at], &values.absent[at]);
                    atomically(|tx| map.insert(tx, key.clone(), value.clone()));
                    atomically(|tx| map.remove(tx, key)).digest()
                },
                |map, at| {
                    let (key, value) = (&keys.absent[at], &values.absent[at]);
                    map.lock().unwrap().insert(key.clone(), value.clone());
                    map.lock().unwrap().remove(key).digest()
                },
            );
            let total = |map: &$ours, tx: &Tx| {
                let mut total = 0;
                map.for_each(tx, |_, value| total += value.digest())?;
                Ok(total)
            };
            full.repeat(
                "sum",
                |map, _| atomically(|tx| total(map, tx)),
                |map, _| sum(map.values()),
            );
            full.repeat(
                "sum in a snapshot",
                |map, _| snapshot(|tx| total(map, tx)),
                |map, _| sum(map.values()),
            );
            full.build_and_drop();
            bench
                .pair(&group, size, &<$ours>::default, &<$plain>::default)
                .once(
                    "extend",
                    |map| atomically(|tx| map.extend(tx, entries())),
                    |map| map.extend(entries()),
                );
        }
    };
}

map_rows!(hash_map, "THashMap", THashMap<V::Key, V>, HashMap<V::Key, V, Hasher>, V::Key);
map_rows!(btree_map, "TBTreeMap", TBTreeMap<V::Key, V>, BTreeMap<V::Key, V>, V::Key);
map_rows!(tree_map, "TTreeMap", TTreeMap<V::Key, V>, BTreeMap<V::Key, V>, V::Key);
map_rows!(trie, "TTrie", TTrie<V>, BTreeMap<String, V>, String);

/// Defines the rows of a set. The bulk work is its map's, which has rows of its own.
macro_rules! set_rows {
    ($name:ident, $label:literal, $ours:ty, $plain:ty) => {
        fn $name<T: Item>(bench: &mut Bench, size: usize) {
            let (group, items) = (
                format!("{}<{}>/{size}", $label, T::NAME),
                Items::<T>::new(size),
            );
            let (ours, plain) = (|| items.copies().collect(), || items.copies().collect());
            let mut full = bench.pair::<$ours, $plain>(&group, size, &ours, &plain);
            full.repeat(
                "contains",
                |set, at| atomically(|tx| set.contains(tx, &items.present[at])).into(),
                |set, at| set.contains(&items.present[at]).into(),
            );
            full.repeat_locking(
                "insert, then remove",
                |set, at| {
                    atomically(|tx| set.insert(tx, items.absent[at].clone()));
                    atomically(|tx| set.remove(tx, &items.absent[at])).into()
                },
                |set, at| {
                    set.lock().unwrap().insert(items.absent[at].clone());
                    set.lock().unwrap().remove(&items.absent[at]).into()
                },
            );
        }
    };
}

set_rows!(hash_set, "THashSet", THashSet<T>, HashSet<T, Hasher>);
set_rows!(btree_set, "TBTreeSet", TBTreeSet<T>, BTreeSet<T>);
set_rows!(tree_set, "TTreeSet", TTreeSet<T>, BTreeSet<T>);

fn range(bench: &mut Bench, size: usize) {
    let (group, keys) = (format!("TBTreeMap<u64>/{size}"), Items::<u64>::new(size));
    let entries = || keys.copies().zip(keys.copies());
    let (ours, plain) = (
        || TBTreeMap::from_iter(entries()),
        || BTreeMap::from_iter(entries()),
    );
    bench.pair(&group, size, &ours, &plain).repeat(
        "range of 20",
        |map, at| {
            atomically(|tx| {
                let entries = map.range(tx, keys.present[at]..).take(20);
                entries.map(|entry| Ok(entry?.1)).sum()
            })
        },
        |map, at| {
            map.range(keys.present[at]..)
                .take(20)
                .map(|(_, value)| value)
                .sum()
        },
    );
}

fn multiset(bench: &mut Bench, size: usize) {
    let (group, words) = (
        format!("TMultiset<String>/{size}"),
        Items::<String>::new(size),
    );
    let ours = || TMultiset::<String>::from_iter(words.copies());
    let plain = || HashMap::<_, usize, Hasher>::from_iter(words.copies().map(|word| (word, 1)));
    let mut full = bench.pair(&group, size, &ours, &plain);
    full.repeat(
        "count",
        |set, at| atomically(|tx| set.count(tx, &words.present[at])).digest(),
        |set, at| set.get(&words.present[at]).digest(),
    );
    full.repeat(
        "add",
        |set, at| {
            atomically(|tx| set.add(tx, words.present[at].clone()));
            0
        },
        |set, at| {
            *set.entry(words.present[at].clone()).or_default() += 1;
            0
        },
    );
}

/// Runs the rows for collections of `size` items.
pub fn rows(bench: &mut Bench, size: usize) {
    let all = [
        hash_map::<u64>,
        hash_map::<String>,
        hash_map::<Account>,
        btree_map::<u64>,
        range,
        btree_map::<String>,
        btree_map::<Account>,
        tree_map::<u64>,
        trie::<u64>,
        hash_set::<u64>,
        btree_set::<String>,
        tree_set::<u64>,
        multiset,
    ];
    all.iter().for_each(|rows| rows(bench, size));
}
