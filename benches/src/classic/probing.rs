//! A fixed hash table with linear probing: insert and read, no removal.
//!
//! A key lives in the first bucket at or after its home that was free when it arrived. Nothing
//! is removed or moved, so a bucket changes its key once, from none to some. That is what lets
//! [`PerBucket`] read without a lock.
//!
//! ```
//! use stm_bench::classic::probing::{Full, SpinPerBucket, Table};
//!
//! let table = SpinPerBucket::with_buckets(1);
//! assert_eq!(table.insert(7, 70), Ok(None));
//! assert_eq!(table.insert(7, 71), Ok(Some(70)));
//! assert_eq!(table.insert(8, 80), Err(Full { buckets: 1 }));
//! assert_eq!(table.read(7), Some(71));
//! ```

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use parking_lot::Mutex;
use stm_collections::THashMap;

use super::prefetch::prefetch;
use crate::harness::{Hasher, hasher, transact};
use crate::locks::{Lock, Spin, Unlocked};

/// A new key found every bucket taken. The table is unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the table is full: all {buckets} buckets hold other keys")]
pub struct Full {
    /// The size of the table.
    pub buckets: usize,
}

/// A table from `u32` to `u64` that threads share.
pub trait Table: Send + Sync {
    /// Makes an empty table with room for `buckets` keys.
    fn with_buckets(buckets: usize) -> Self;

    /// Sets the value of `key`, and returns the value that this overwrote.
    fn insert(&self, key: u32, value: u64) -> Result<Option<u64>, Full>;

    /// Returns the value of `key`.
    fn read(&self, key: u32) -> Option<u64>;

    /// Counts the keys. Exact only while no thread inserts.
    fn count(&self) -> usize;
}

/// The first bucket to try for `key`. A multiplication scales the hash faster than `%` would.
#[inline]
fn home(key: u32, buckets: usize) -> usize {
    let hash = Hasher::default().hash_one(key);
    ((u128::from(hash) * buckets as u128) >> 64) as usize
}

/// Visits every bucket once, starting at `home`.
#[inline]
fn probe(home: usize, buckets: usize) -> impl Iterator<Item = usize> {
    (home..buckets).chain(0..home)
}

/// Variant 1: one mutex around the whole table.
pub type OneMutex = Whole<Mutex<Box<[Slot]>>>;
/// The same table with no lock, for one thread.
pub type Sequential = Whole<Unlocked<Box<[Slot]>>>;

/// A table that is locked as a whole.
#[derive(Debug)]
pub struct Whole<L> {
    /// Outside the lock, so that a key is hashed before the lock is taken.
    buckets: usize,
    slots: L,
}

/// One bucket of a [`Whole`] table.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    key: Option<u32>,
    value: u64,
}

/// The slot that holds `key`, or else the free one where it belongs.
#[inline]
fn find_slot(slots: &[Slot], home: usize, key: u32) -> Option<usize> {
    probe(home, slots.len()).find(|&at| slots[at].key.is_none_or(|held| held == key))
}

impl<L: Lock<Data = Box<[Slot]>>> Table for Whole<L> {
    fn with_buckets(buckets: usize) -> Self {
        let slots = L::around(vec![Slot::default(); buckets].into());
        Self { buckets, slots }
    }

    #[inline]
    fn insert(&self, key: u32, value: u64) -> Result<Option<u64>, Full> {
        let buckets = self.buckets;
        let home = home(key, buckets);
        self.slots.with(|slots| {
            let at = find_slot(slots, home, key).ok_or(Full { buckets })?;
            let old = std::mem::replace(&mut slots[at].value, value);
            Ok(slots[at].key.replace(key).map(|_| old))
        })
    }

    #[inline]
    fn read(&self, key: u32) -> Option<u64> {
        let home = home(key, self.buckets);
        self.slots.with(|slots| {
            let slot = slots[find_slot(slots, home, key)?];
            slot.key.map(|_| slot.value)
        })
    }

    fn count(&self) -> usize {
        self.slots
            .with(|slots| slots.iter().filter_map(|slot| slot.key).count())
    }
}

/// Variant 2: a mutex in each bucket.
pub type MutexPerBucket = PerBucket<Mutex<()>, false>;
/// Variant 3: a spin lock in each bucket. It unlocks with a store, where a mutex looks for sleepers.
pub type SpinPerBucket = PerBucket<Spin<()>, false>;
/// Variant 4: a spin lock in each bucket, and a prefetch of the buckets that come next.
pub type SpinPrefetch = PerBucket<Spin<()>, true>;

/// A table whose writers lock the one bucket that they change, and whose readers lock nothing.
#[derive(Debug)]
pub struct PerBucket<L, const PREFETCH: bool> {
    buckets: Box<[Bucket<L>]>,
}

/// Sixteen bytes with either lock, so four share a cache line.
#[derive(Debug, Default)]
struct Bucket<L> {
    lock: L,
    /// Set once, after `key` and the first `value`.
    published: AtomicBool,
    key: AtomicU32,
    value: AtomicU64,
}

const BUCKETS_PER_LINE: usize = 4;

impl<L> Bucket<L> {
    #[inline]
    fn key(&self) -> Option<u32> {
        // Acquire: pairs with the Release in `publish`, so the key and a value are in place.
        self.published.load(Acquire).then(|| self.key.load(Relaxed))
    }

    /// Fills a free bucket. The caller holds its lock.
    #[inline]
    fn publish(&self, key: u32, value: u64) {
        self.key.store(key, Relaxed);
        self.value.store(value, Relaxed);
        // Release: pairs with the Acquire in `key`, and carries the two stores above.
        self.published.store(true, Release);
    }

    /// Replaces the value of a published bucket. The caller holds its lock.
    #[inline]
    fn overwrite(&self, value: u64) -> u64 {
        // Relaxed: the lock orders this after the last writer's store.
        let old = self.value.load(Relaxed);
        // Release: pairs with the Acquire in `read`, as an unlock would with a lock.
        self.value.store(value, Release);
        old
    }
}

impl<L, const PREFETCH: bool> PerBucket<L, PREFETCH> {
    /// The buckets to try for `key`, in order.
    #[inline]
    fn candidates(&self, key: u32) -> impl Iterator<Item = &Bucket<L>> {
        let home = home(key, self.buckets.len());
        // A probe that runs into the next cache line then waits for both lines at once.
        if PREFETCH && let Some(ahead) = self.buckets.get(home + BUCKETS_PER_LINE) {
            prefetch(ahead);
        }
        probe(home, self.buckets.len()).map(|at| &self.buckets[at])
    }
}

impl<L: Lock<Data = ()> + Default, const PREFETCH: bool> Table for PerBucket<L, PREFETCH> {
    fn with_buckets(buckets: usize) -> Self {
        let buckets = (0..buckets).map(|_| Bucket::default()).collect();
        Self { buckets }
    }

    #[inline]
    fn insert(&self, key: u32, value: u64) -> Result<Option<u64>, Full> {
        for bucket in self.candidates(key) {
            // Another key's bucket is that key's for good, so passing it needs no lock.
            if bucket.key().is_some_and(|held| held != key) {
                continue;
            }
            // Look again under the lock: another thread may have filled the bucket since.
            let done = bucket.lock.with(|()| match bucket.key() {
                None => {
                    bucket.publish(key, value);
                    Some(None)
                }
                Some(held) if held == key => Some(Some(bucket.overwrite(value))),
                Some(_) => None,
            });
            if let Some(old) = done {
                return Ok(old);
            }
        }
        let buckets = self.buckets.len();
        Err(Full { buckets })
    }

    #[inline]
    fn read(&self, key: u32) -> Option<u64> {
        for bucket in self.candidates(key) {
            // A free bucket ends the search: an insert of `key` would have stopped here.
            if bucket.key()? == key {
                // Acquire: pairs with the Release in `overwrite`.
                return Some(bucket.value.load(Acquire));
            }
        }
        None
    }

    fn count(&self) -> usize {
        self.buckets.iter().filter_map(Bucket::key).count()
    }
}

/// The transactional twin. It grows, so it is never full.
#[derive(Debug)]
pub struct Transactional(THashMap<u32, u64, Hasher>);

impl Table for Transactional {
    fn with_buckets(buckets: usize) -> Self {
        Self(THashMap::with_capacity_and_hasher(buckets, hasher()))
    }

    #[inline]
    fn insert(&self, key: u32, value: u64) -> Result<Option<u64>, Full> {
        Ok(transact(|tx| self.0.insert(tx, key, value)))
    }

    #[inline]
    fn read(&self, key: u32) -> Option<u64> {
        transact(|tx| self.0.get(tx, &key))
    }

    fn count(&self) -> usize {
        transact(|tx| self.0.len(tx))
    }
}
