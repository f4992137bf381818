//! Hopscotch hashing (Herlihy, Shavit and Tzafrir), whole and in locked segments.
//!
//! Every key lies within 32 buckets of its home, and a bitmap in the home bucket says where. An
//! insert finds a free bucket further on, and moves other keys forward until that gap is near.

use std::hash::BuildHasher;
use std::mem;
use std::sync::Mutex;

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;

use super::PlainMap;
use crate::harness::hasher;

const NEIGHBOURHOOD: usize = 32;
const LOOK_AHEAD: usize = 256;
const SEGMENT_BITS: u32 = 8;

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    /// Bit `n` is set if the key `n` buckets further on has its home here.
    hops: u32,
    full: bool,
    key: u64,
    value: u64,
}

/// A hopscotch hash table that doubles when it is seven eighths full or a key does not fit.
#[derive(Debug)]
pub struct Hopscotch {
    /// A power of two of homes, and then the rest of the last home's neighbourhood.
    buckets: Vec<Bucket>,
    mask: usize,
    len: usize,
}

impl Default for Hopscotch {
    fn default() -> Self {
        Self::with_homes(NEIGHBOURHOOD)
    }
}

impl Hopscotch {
    fn with_homes(homes: usize) -> Self {
        Self {
            buckets: vec![Bucket::default(); homes + NEIGHBOURHOOD - 1],
            mask: homes - 1,
            len: 0,
        }
    }

    #[inline]
    fn home(&self, key: u64) -> usize {
        hasher().hash_one(key) as usize & self.mask
    }

    #[inline]
    fn find(&self, home: usize, key: u64) -> Option<usize> {
        let mut hops = self.buckets[home].hops;
        while hops != 0 {
            let index = home + hops.trailing_zeros() as usize;
            if self.buckets[index].key == key {
                return Some(index);
            }
            hops &= hops - 1;
        }
        None
    }

    /// A free bucket in the neighbourhood of `home`, made by moving other keys if need be.
    #[inline]
    fn make_room(&mut self, home: usize) -> Option<usize> {
        let mut ahead = self.buckets[home..].iter().take(LOOK_AHEAD);
        let mut free = home + ahead.position(|bucket| !bucket.full)?;
        while free - home >= NEIGHBOURHOOD {
            free = self.pull_back(free)?;
        }
        Some(free)
    }

    /// Moves an earlier key into the bucket `free`, and returns the bucket that it left.
    #[cold]
    fn pull_back(&mut self, free: usize) -> Option<usize> {
        let first = |home: usize| home + self.buckets[home].hops.trailing_zeros() as usize;
        let home = (free + 1 - NEIGHBOURHOOD..free).find(|&home| first(home) < free)?;
        let from = first(home);
        let Bucket { key, value, .. } = self.buckets[from];
        self.occupy(home, free, key, value);
        self.vacate(home, from);
        Some(from)
    }

    #[inline]
    fn occupy(&mut self, home: usize, index: usize, key: u64, value: u64) {
        let bucket = &mut self.buckets[index];
        (bucket.full, bucket.key, bucket.value) = (true, key, value);
        self.buckets[home].hops |= 1 << (index - home);
    }

    #[inline]
    fn vacate(&mut self, home: usize, index: usize) {
        self.buckets[index].full = false;
        self.buckets[home].hops &= !(1 << (index - home));
    }

    #[cold]
    fn grow(&mut self) {
        let old = mem::replace(self, Self::with_homes(2 * (self.mask + 1)));
        for bucket in old.buckets.iter().filter(|bucket| bucket.full) {
            self.insert(bucket.key, bucket.value);
        }
    }
}

impl PlainMap<u64> for Hopscotch {
    #[inline]
    fn get(&self, &key: &u64) -> Option<&u64> {
        Some(&self.buckets[self.find(self.home(key), key)?].value)
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        loop {
            let home = self.home(key);
            if let Some(index) = self.find(home, key) {
                return Some(mem::replace(&mut self.buckets[index].value, value));
            }
            if self.len < self.mask - self.mask / 8
                && let Some(index) = self.make_room(home)
            {
                self.occupy(home, index, key, value);
                self.len += 1;
                return None;
            }
            self.grow();
        }
    }

    #[inline]
    fn remove(&mut self, &key: &u64) -> Option<u64> {
        let home = self.home(key);
        let index = self.find(home, key)?;
        self.vacate(home, index);
        self.len -= 1;
        Some(self.buckets[index].value)
    }

    fn checked_entries(&self) -> Result<Vec<(u64, u64)>> {
        let mut entries = Vec::with_capacity(self.len);
        let mut bits = 0;
        for (index, &Bucket { key, value, .. }) in self.buckets.iter().enumerate() {
            bits += self.buckets[index].hops.count_ones() as usize;
            if self.buckets[index].full {
                let found = self.find(self.home(key), key);
                ensure!(found == Some(index), "key {key} is lost to its home");
                entries.push((key, value));
            }
        }
        ensure!(bits == entries.len(), "a bitmap points at no key");
        ensure!(self.len == entries.len(), "the length is wrong");
        Ok(entries)
    }
}

/// 256 hopscotch tables, each under a lock of its own. The hash's top bits choose one.
#[derive(Debug)]
pub struct Segmented(Box<[CachePadded<Mutex<Hopscotch>>; 1 << SEGMENT_BITS]>);

impl Default for Segmented {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| CachePadded::default())))
    }
}

impl Segmented {
    /// The segment that a key belongs in.
    #[inline]
    pub fn segment(&self, key: u64) -> &Mutex<Hopscotch> {
        &self.0[(hasher().hash_one(key) >> (u64::BITS - SEGMENT_BITS)) as usize]
    }

    /// Every segment.
    pub fn segments(&self) -> impl Iterator<Item = &Mutex<Hopscotch>> {
        self.0.iter().map(|segment| &**segment)
    }
}
