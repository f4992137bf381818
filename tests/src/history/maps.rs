//! Random accesses to a map of any of the three kinds.

use std::hash::{BuildHasher, Hasher};
use std::mem;
use std::ops::{Bound, Range};

use fastrand::Rng;
use stm_collections::{TBTreeMap, THashMap, TTreeMap};
use stm_core::{Tx, TxResult, atomically};

use super::record::Log;
use super::replay::hash;
use super::store::{Payload, Store};
use super::{Event, Key, Subject, Value};
use crate::Drops;

/// How many keys there are, and how many are inserted at first. The small maps are all conflict and
/// rebalancing; the middle ones double their table; the largest starts just short of a split.
const SHAPES: [(usize, usize); 6] = [(4, 2), (12, 0), (40, 20), (120, 0), (400, 90), (1600, 820)];
/// How many keys in a row share a hash. Clumps crowd a neighbourhood, and so displace entries; a
/// clump of more than 32 has to overflow.
const CLUMPS: [u64; 5] = [1, 1, 6, 20, 50];
/// The most keys that one access inserts, removes or scans in a row.
const LONGEST_RUN: usize = 40;
const EVERY_KEY: Range<Key> = 0..Key::MAX;

/// A weak hasher for integers.
#[derive(Clone, Copy)]
struct Clumped {
    clump: u64,
    state: u64,
}

impl BuildHasher for Clumped {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Clumped {
    fn write(&mut self, bytes: &[u8]) {
        self.state ^= u64::from_ne_bytes(bytes.try_into().expect("a key is a u64")) / self.clump;
    }

    fn finish(&self) -> u64 {
        hash(self.state)
    }
}

enum Either<K, V> {
    Hash(THashMap<K, V, Clumped>),
    Tree(TTreeMap<K, V>),
    BTree(TBTreeMap<K, V>),
}

/// Calls a method that all the maps have.
macro_rules! call {
    ($store:ident.$method:ident($($argument:expr),*)) => {
        match &$store.map {
            Either::Hash(map) => map.$method($($argument),*),
            _ => ordered!($store, |map| map.$method($($argument),*)),
        }
    };
}

/// Evaluates `$body` on the store's map, which must be an ordered one.
macro_rules! ordered {
    ($store:ident, |$map:ident| $body:expr) => {
        match &$store.map {
            Either::Tree($map) => $body,
            Either::BTree($map) => $body,
            Either::Hash(_) => unreachable!("a hash map has no order"),
        }
    };
}

pub(super) struct Map<K, V> {
    map: Either<K, V>,
    keys: usize,
    first_len: usize,
    drops: Drops,
}

impl<K: Payload, V: Payload> Map<K, V> {
    pub(super) fn new(subject: Subject, rng: &mut Rng, drops: &Drops) -> Self {
        let (keys, first_len) = SHAPES[rng.usize(..SHAPES.len())];
        let (clump, state) = (CLUMPS[rng.usize(..CLUMPS.len())], rng.u64(..));
        let map = match subject {
            Subject::TreeMap => Either::Tree(TTreeMap::new()),
            Subject::BTreeMap => Either::BTree(TBTreeMap::new()),
            _ => Either::Hash(THashMap::with_hasher(Clumped { clump, state })),
        };
        Self {
            map,
            keys,
            first_len,
            drops: drops.clone(),
        }
    }

    fn is_ordered(&self) -> bool {
        !matches!(self.map, Either::Hash(_))
    }

    fn key(&self, key: Key) -> K {
        K::pack(key as u64, &self.drops)
    }

    /// Whether to make an access whose cost grows with the map.
    fn affords_a_sweep(&self, rng: &mut Rng) -> bool {
        rng.usize(..self.keys) < 24
    }

    fn insert(&self, tx: &mut Tx<'_>, at: Key, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let fresh = log.fresh();
        let (key, value) = (self.key(at), V::pack(fresh, &self.drops));
        let seen = match rng.u8(0..5) {
            0 => Event::Has(at, call!(self.set(tx, key, value))?),
            1 => saw(at, call!(self.update(tx, key, |old| old.replace(value)))?),
            2 => match call!(self.get_or_insert_with(tx, key, || value))?.unpack() {
                got if got == fresh => Event::Read(at, None),
                got => {
                    log.push(Event::Read(at, Some(got)));
                    return Ok(());
                }
            },
            _ => saw(at, call!(self.insert(tx, key, value))?),
        };
        log.events.extend([seen, Event::Write(at, Some(fresh))]);
        Ok(())
    }

    fn remove(&self, tx: &mut Tx<'_>, at: Key, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let key = self.key(at);
        let seen = match rng.u8(0..4) {
            0 => Event::Has(at, call!(self.delete(tx, &key))?),
            1 => saw(at, call!(self.update(tx, key, Option::take))?),
            _ => saw(at, call!(self.remove(tx, &key))?),
        };
        let was_there = matches!(seen, Event::Has(_, true) | Event::Read(_, Some(_)));
        log.push(seen);
        log.events
            .extend(was_there.then_some(Event::Write(at, None)));
        Ok(())
    }

    fn retain(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let (mut seen, unlucky) = (Vec::new(), rng.usize(0..5));
        let keep = |key: &K, value: &V| {
            seen.push((key.unpack() as Key, value.unpack()));
            key.unpack() as Key % 5 != unlucky
        };
        let result = call!(self.retain(tx, keep));
        let removed = seen.iter().filter(|(key, _)| key % 5 == unlucky);
        let writes = Vec::from_iter(removed.map(|&(key, _)| Event::Write(key, None)));
        saw_unordered(seen, result.is_ok(), log);
        result.map(|()| log.events.extend(writes))
    }

    /// Takes entries from both ends of a range, and may stop before they meet.
    fn scan(&self, tx: &Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let low = rng.usize(..self.keys);
        let high = low + rng.usize(1..LONGEST_RUN.min(self.keys));
        let (start, lower) = match rng.u8(0..5) {
            0 => (EVERY_KEY.start, Bound::Unbounded),
            1 | 2 => (low, Bound::Included(self.key(low))),
            _ => (low + 1, Bound::Excluded(self.key(low))),
        };
        let (end, upper) = match rng.u8(0..5) {
            0 => (EVERY_KEY.end, Bound::Unbounded),
            1 | 2 => (high + 1, Bound::Included(self.key(high))),
            _ => (high, Bound::Excluded(self.key(high))),
        };
        let mut range: Box<dyn DoubleEndedIterator<Item = _>> =
            ordered!(self, |map| Box::new(map.range(tx, (lower, upper))));
        let mut unseen = start..end;
        let backwards_share = rng.u8(0..=2);
        for _ in 0..rng.usize(1..LONGEST_RUN) {
            let backwards = rng.u8(0..2) < backwards_share;
            let item = if backwards {
                range.next_back()
            } else {
                range.next()
            };
            if saw_end(&mut unseen, backwards, item.transpose()?, log).is_none() {
                break;
            }
        }
        Ok(())
    }

    fn iterate(&self, tx: &Tx<'_>, log: &mut Log) -> TxResult<()> {
        match &self.map {
            Either::Hash(map) => {
                let mut seen = Vec::new();
                let result = map
                    .iter(tx)
                    .try_for_each(|e| e.map(|e| seen.push(entry(e))));
                saw_unordered(seen, result.is_ok(), log);
                result
            }
            _ => {
                let seen = call!(self.to_vec(tx))?.into_iter().map(entry);
                log.push(Event::Scan(EVERY_KEY, seen.collect()));
                Ok(())
            }
        }
    }
}

fn entry((key, value): (impl Payload, impl Payload)) -> (Key, Value) {
    (key.unpack() as Key, value.unpack())
}

fn saw(key: Key, value: Option<impl Payload>) -> Event {
    Event::Read(key, value.map(|value| value.unpack()))
}

/// Records a walk over a whole map. One that was cut short says nothing about the other keys.
fn saw_unordered(mut seen: Vec<(Key, Value)>, complete: bool, log: &mut Log) {
    seen.sort_unstable();
    if complete {
        log.push(Event::Scan(EVERY_KEY, seen));
    } else {
        let read = |(key, value)| Event::Read(key, Some(value));
        log.events.extend(seen.into_iter().map(read));
    }
}

/// Records that `found` is the first or last entry in `keys`, and takes it and the gap before it
/// off them. Returns its key.
pub(super) fn saw_end(
    keys: &mut Range<Key>,
    last: bool,
    found: Option<(impl Payload, impl Payload)>,
    log: &mut Log,
) -> Option<Key> {
    let (found, mut covered) = (found.map(entry), keys.clone());
    match found {
        Some((key, _)) if last => (covered.start, keys.end) = (key.max(keys.start), key),
        Some((key, _)) => (covered.end, keys.start) = (keys.end.min(key + 1), key + 1),
        None => {}
    }
    log.push(Event::Scan(covered, Vec::from_iter(found)));
    found.map(|(key, _)| key)
}

impl<K: Payload, V: Payload> Store for Map<K, V> {
    fn fill(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let keys = rng.choose_multiple(0..self.keys, self.first_len);
        keys.into_iter()
            .try_for_each(|key| self.insert(tx, key, rng, log))
    }

    fn observe(&self, tx: &Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let at = rng.usize(..self.keys);
        let key = self.key(at);
        match (rng.u8(0..32), self.is_ordered()) {
            (0, _) if self.affords_a_sweep(rng) => self.audit(tx, log)?,
            (1, _) if self.affords_a_sweep(rng) => self.iterate(tx, log)?,
            (2..6, _) => log.push(Event::Len(call!(self.len(tx))?)),
            (6, _) if call!(self.is_empty(tx))? => log.push(Event::Len(0)),
            (7..13, true) => self.scan(tx, rng, log)?,
            (13, true) => {
                saw_end(
                    &mut { EVERY_KEY },
                    false,
                    ordered!(self, |map| map.first_key_value(tx))?,
                    log,
                );
                saw_end(
                    &mut { EVERY_KEY },
                    true,
                    ordered!(self, |map| map.last_key_value(tx))?,
                    log,
                );
            }
            (14..18, _) => log.push(Event::Has(at, call!(self.contains_key(tx, &key))?)),
            (18..22, _) => {
                let value = call!(self.get_ref(tx, &key))?;
                log.push(Event::Read(at, value.map(|value| value.unpack())));
            }
            _ => log.push(saw(at, call!(self.get(tx, &key))?)),
        }
        Ok(())
    }

    fn change(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let at = rng.usize(..self.keys);
        let mut run = at..self.keys.min(at + rng.usize(..LONGEST_RUN));
        match (rng.u8(0..64), self.is_ordered()) {
            (0, _) if self.affords_a_sweep(rng) => {
                call!(self.clear(tx)).map(|()| log.push(Event::Clear))
            }
            (1, _) if self.affords_a_sweep(rng) => self.retain(tx, rng, log),
            (2..5, _) => run.try_for_each(|key| self.insert(tx, key, rng, log)),
            (5, _) => run.try_for_each(|key| self.remove(tx, key, rng, log)),
            (6..12, true) => {
                let last = rng.bool();
                let popped = if last {
                    ordered!(self, |map| map.pop_last(tx))
                } else {
                    ordered!(self, |map| map.pop_first(tx))
                }?;
                let key = saw_end(&mut { EVERY_KEY }, last, popped, log);
                log.events.extend(key.map(|key| Event::Write(key, None)));
                Ok(())
            }
            (6..9, _) if let Either::Hash(map) = &self.map => {
                match map.pop_any(tx)?.map(entry) {
                    Some((key, value)) => {
                        log.push(Event::Read(key, Some(value)));
                        log.push(Event::Write(key, None));
                    }
                    None => log.push(Event::Len(0)),
                }
                Ok(())
            }
            (12..16, _) => {
                let fresh = log.fresh();
                let replace = |value: &mut V| mem::replace(value, V::pack(fresh, &self.drops));
                let old = call!(self.modify(tx, &self.key(at), replace))?;
                let write = old.is_some().then_some(Event::Write(at, Some(fresh)));
                log.events.extend([saw(at, old)].into_iter().chain(write));
                Ok(())
            }
            (..32, _) => self.remove(tx, at, rng, log),
            _ => self.insert(tx, at, rng, log),
        }
    }

    fn shortcut(&self, rng: &mut Rng, log: &mut Log) {
        let at = rng.usize(..self.keys);
        log.push(saw(at, atomically(|tx| call!(self.get(tx, &self.key(at))))));
    }

    fn audit(&self, tx: &Tx<'_>, log: &mut Log) -> TxResult<()> {
        call!(self.check_invariants(tx))?;
        log.push(Event::Len(call!(self.len(tx))?));
        self.iterate(tx, log)
    }
}
