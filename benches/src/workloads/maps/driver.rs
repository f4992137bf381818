//! The loop and the self-check that every map goes through. Each key's value is a copy of it.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::Debug;
use std::hash::Hash;
use std::hint::black_box;
use std::mem;

use anyhow::{Context, Result, ensure};
use crossbeam_utils::CachePadded;

use crate::harness::{Load, Outcome, Rng, Tally, Trial};

/// A type of keys and values, which stand for the numbers `0..count`.
pub trait Item: Clone + Debug + Hash + Ord + Send + Sync + 'static {
    /// The items that are too costly to make while the clock runs.
    fn pool(count: u32) -> Vec<Self>;
    /// The item for a number.
    fn pick(pool: &[Self], number: u32) -> Cow<'_, Self>;
    /// The number for an item.
    fn number(&self) -> Option<u32>;
    /// Something cheap to read from an item.
    fn digest(&self) -> u64;

    /// Whether a search for this key found a value. Panics if that is another key's.
    #[inline]
    fn found(&self, value: Option<&Self>) -> bool {
        let right = value.is_none_or(|value| value.digest() == self.digest());
        assert!(right, "a key had the wrong value");
        value.is_some()
    }
}

impl Item for u64 {
    fn pool(_: u32) -> Vec<Self> {
        Vec::new()
    }

    #[inline]
    fn pick(_: &[Self], number: u32) -> Cow<'_, Self> {
        Cow::Owned(number.into())
    }

    fn number(&self) -> Option<u32> {
        u32::try_from(*self).ok()
    }

    #[inline]
    fn digest(&self) -> u64 {
        *self
    }
}

impl Item for String {
    fn pool(count: u32) -> Vec<Self> {
        (0..count).map(|n| format!("key-{n:012}")).collect()
    }

    #[inline]
    fn pick(pool: &[Self], number: u32) -> Cow<'_, Self> {
        Cow::Borrowed(&pool[number as usize])
    }

    fn number(&self) -> Option<u32> {
        self.strip_prefix("key-")?.parse().ok()
    }

    #[inline]
    fn digest(&self) -> u64 {
        let tail = self.as_bytes().last_chunk();
        tail.copied().map_or(0, u64::from_ne_bytes)
    }
}

/// What an operation does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// Reads a key's value.
    Search,
    /// Adds a key or replaces its value.
    Insert,
    /// Takes a key out.
    Remove,
}

/// One operation of a batch.
#[derive(Debug)]
pub struct Op<'a, T: Item> {
    /// What to do.
    pub verb: Verb,
    /// The key to do it to.
    pub key: Cow<'a, T>,
    /// The answer: whether the key was there.
    pub present: Cell<bool>,
    number: u32,
}

/// A map that threads share.
pub trait Map<T: Item>: Sync + Sized {
    /// A map with no entries and no room set aside.
    fn empty() -> Self;

    /// Does one operation, and says whether the key was there.
    fn apply(&self, verb: Verb, key: &T) -> bool;

    /// Does several operations: as one, if the map can.
    fn apply_all(&self, ops: &[Op<'_, T>]) {
        for op in ops {
            op.present.set(self.apply(op.verb, &op.key));
        }
    }

    /// Every entry, or the invariant that is broken.
    fn checked_entries(&self) -> Result<Vec<(T, T)>>;
}

impl<T: Item> Op<'_, T> {
    /// Counts the answer: the keys gained, and the keys found.
    #[inline]
    fn count(&self, (tally, hits): &mut (Tally, u64)) {
        let added = i64::from((self.verb == Verb::Insert) & !self.present.get());
        let removed = i64::from((self.verb == Verb::Remove) & self.present.get());
        tally.add(self.number, added - removed);
        *hits += u64::from(self.present.get());
    }
}

/// The body of a subject that runs `load` on the map `M`.
pub fn run<T: Item, M: Map<T>>(load: Load) -> impl Fn(&Trial) -> Result<Outcome> + 'static {
    move |trial| {
        let (keys, pool, fill) = (load.keys(), T::pool(load.count), load.fill(trial.seed));
        // Padded, so that a lock's word shares no cache line with what the threads only read.
        let map = CachePadded::new(M::empty());
        for &number in &fill {
            map.apply(Verb::Insert, &T::pick(&pool, number));
        }
        let draw = |rng: &mut Rng| {
            let verb = match rng.below(100) {
                roll if roll < load.mix.search => Verb::Search,
                roll if roll < load.mix.search + load.mix.insert => Verb::Insert,
                _ => Verb::Remove,
            };
            let number = keys.draw(rng);
            let (key, present) = (T::pick(&pool, number), Cell::new(false));
            Op {
                verb,
                key,
                present,
                number,
            }
        };
        let init = |thread| (trial.rng(thread), (Tally::default(), 0), Vec::new());
        let mut run = if load.batch == 1 {
            trial.timed(init, |(rng, counts, _)| {
                let op = draw(rng);
                op.present.set(map.apply(op.verb, &op.key));
                op.count(counts);
            })?
        } else {
            trial.timed(init, |(rng, counts, ops)| {
                ops.resize_with(load.batch, || draw(rng));
                map.apply_all(ops);
                ops.drain(..).for_each(|op| op.count(counts));
            })?
        };
        let change = black_box(&run.states).iter().map(|state| state.1.0).sum();
        check(&load, &fill, change, &map.checked_entries()?)?;
        run.outcome.ops *= load.batch as u64;
        Ok(run.outcome)
    }
}

/// Checks that a map which began as `fill`, and whose operations reported `change`, holds `entries`.
pub fn check<T: Item>(load: &Load, fill: &[u32], change: Tally, entries: &[(T, T)]) -> Result<()> {
    let expected: Tally = [Tally::of(fill.iter().copied()), change].into_iter().sum();
    let (mut actual, mut seen) = (Tally::default(), vec![false; load.count as usize]);
    for (key, value) in entries {
        let number = key.number().filter(|&number| number < load.count);
        let number = number.with_context(|| format!("key {key:?} was never inserted"))?;
        ensure!(key == value, "key {key:?} has the value {value:?}");
        let twice = mem::replace(&mut seen[number as usize], true);
        ensure!(!twice, "key {key:?} is there twice");
        actual.add(number, 1);
    }
    ensure!(
        actual.size == expected.size,
        "the map holds {} keys, but start + inserts - removes is {}",
        actual.size,
        expected.size
    );
    ensure!(
        actual == expected,
        "the map holds other keys than were inserted"
    );
    Ok(())
}
