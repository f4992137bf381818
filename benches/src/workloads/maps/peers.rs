//! Concurrent maps from other crates.
//!
//! Each is set up as its documentation advises, and dashmap has its `inline` feature. scc's ordered map
//! is built for reads, and its documentation advises against as many removals as the default mix has.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;
use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;

use super::{Item, Map, Op, Verb};
use crate::harness::{Hasher, hasher};

impl<T: Item> Map<T> for DashMap<T, T, Hasher> {
    fn empty() -> Self {
        Self::with_hasher(hasher())
    }

    #[inline]
    fn apply(&self, verb: Verb, key: &T) -> bool {
        match verb {
            Verb::Search => key.found(self.get(key).as_deref()),
            Verb::Insert => self.insert(key.clone(), key.clone()).is_some(),
            Verb::Remove => self.remove(key).is_some(),
        }
    }

    fn checked_entries(&self) -> Result<Vec<(T, T)>> {
        let entries = self.iter().map(|e| (e.key().clone(), e.value().clone()));
        Ok(entries.collect())
    }
}

#[inline]
fn on_papaya<T: Item>(
    map: &papaya::HashMap<T, T, Hasher>,
    guard: &impl papaya::Guard,
    verb: Verb,
    key: &T,
) -> bool {
    match verb {
        Verb::Search => key.found(map.get(key, guard)),
        Verb::Insert => map.insert(key.clone(), key.clone(), guard).is_some(),
        Verb::Remove => map.remove(key, guard).is_some(),
    }
}

impl<T: Item> Map<T> for papaya::HashMap<T, T, Hasher> {
    /// papaya's documentation advises blocking resizes for throughput, and conc-map-bench, which it
    /// publishes its own figures with, frees in batches of 2,000.
    fn empty() -> Self {
        let builder = papaya::HashMap::builder().hasher(hasher());
        let builder = builder.collector(seize::Collector::new().batch_size(2000));
        builder.resize_mode(papaya::ResizeMode::Blocking).build()
    }

    #[inline]
    fn apply(&self, verb: Verb, key: &T) -> bool {
        on_papaya(self, &self.guard(), verb, key)
    }

    /// One guard serves the whole batch, as papaya's documentation advises.
    fn apply_all(&self, ops: &[Op<'_, T>]) {
        let guard = self.guard();
        for op in ops {
            op.present.set(on_papaya(self, &guard, op.verb, &op.key));
        }
    }

    fn checked_entries(&self) -> Result<Vec<(T, T)>> {
        let map = self.pin();
        Ok(map.iter().map(|(k, v)| (k.clone(), v.clone())).collect())
    }
}

impl Map<u64> for scc::HashMap<u64, u64, Hasher> {
    fn empty() -> Self {
        Self::with_hasher(hasher())
    }

    #[inline]
    fn apply(&self, verb: Verb, key: &u64) -> bool {
        match verb {
            Verb::Search => key.found(self.read_sync(key, |_, &value| value).as_ref()),
            Verb::Insert => self.upsert_sync(*key, *key).is_some(),
            Verb::Remove => self.remove_sync(key).is_some(),
        }
    }

    fn checked_entries(&self) -> Result<Vec<(u64, u64)>> {
        let mut entries = Vec::new();
        self.iter_sync(|&key, &value| {
            entries.push((key, value));
            true
        });
        Ok(entries)
    }
}

/// Its overwriting insert does not say whether the key was new, so this one leaves an old value
/// in place. That is less work than the other subjects do.
impl Map<u64> for scc::TreeIndex<u64, u64> {
    fn empty() -> Self {
        Self::new()
    }

    #[inline]
    fn apply(&self, verb: Verb, key: &u64) -> bool {
        match verb {
            Verb::Search => key.found(self.peek_with(key, |_, &value| value).as_ref()),
            Verb::Insert => self.insert_sync(*key, *key).is_err(),
            Verb::Remove => self.remove_sync(key),
        }
    }

    fn checked_entries(&self) -> Result<Vec<(u64, u64)>> {
        let guard = scc::Guard::new();
        Ok(self.iter(&guard).map(|(&k, &v)| (k, v)).collect())
    }
}

/// crossbeam's skip list. Like scc's tree, it leaves an old value in place.
pub type SkipList = SkipMap<u64, Counted>;

/// A value that is counted in once and out once. The skip list does not say whether an insert was
/// new, and hands the same entry to threads that race to remove it.
#[derive(Debug, Default)]
pub struct Counted {
    value: u64,
    inserted: AtomicBool,
    removed: AtomicBool,
}

/// True for exactly one caller. Relaxed: the flag guards no data.
#[inline]
fn first_to_set(flag: &AtomicBool) -> bool {
    !flag.load(Relaxed) && !flag.swap(true, Relaxed)
}

impl Map<u64> for SkipList {
    fn empty() -> Self {
        Self::new()
    }

    #[inline]
    fn apply(&self, verb: Verb, &key: &u64) -> bool {
        match verb {
            Verb::Search => key.found(self.get(&key).map(|e| e.value().value).as_ref()),
            Verb::Insert => {
                let value = Counted {
                    value: key,
                    ..Counted::default()
                };
                !first_to_set(&self.get_or_insert(key, value).value().inserted)
            }
            Verb::Remove => self
                .remove(&key)
                .is_some_and(|e| first_to_set(&e.value().removed)),
        }
    }

    fn checked_entries(&self) -> Result<Vec<(u64, u64)>> {
        Ok(self.iter().map(|e| (*e.key(), e.value().value)).collect())
    }
}
