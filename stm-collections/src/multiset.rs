//! A set that counts.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use derive_where::derive_where;
use stm_core::raw::{Field, guard_half_done};
use stm_core::{Ref, Tx, TxResult};

use crate::counter::Counter;
use crate::hash_map::{RandomState, THashMap};
use crate::map::pick::{Pick, Source};
use crate::map::{Clones, Entry, Intent, Search, Spot, edit};
use crate::support::debug_set;

/// A set that may hold a value many times: a bag. It stores each value once, with a count.
///
/// An operation on one value takes constant expected time. It conflicts with a change to the same
/// value's count, and with the first addition or last removal of a value in a nearby bucket.
/// [`len`](Self::len) conflicts with every change.
///
/// ```
/// use stm_collections::TMultiset;
/// use stm_core::atomically;
///
/// let coins = TMultiset::from([5, 5, 20]);
/// atomically(|tx| {
///     coins.remove(tx, &20)?;
///     coins.extend(tx, [10, 5, 5])
/// });
/// assert_eq!(atomically(|tx| coins.count(tx, &5)), 4);
/// assert!(!atomically(|tx| coins.contains(tx, &20)));
/// ```
#[derive_where(Clone)]
pub struct TMultiset<T, S = RandomState>(THashMap<T, Count, Extras<S>>);

/// It is never zero. It has a record of its own, so changing it disturbs no search that passes by.
type Count = Field<usize>;

/// What a multiset keeps in its table's handle. To the table, it is the hasher.
struct Extras<S> {
    hasher: S,
    /// The sum of the counts.
    len: Counter,
}

impl<S: BuildHasher> BuildHasher for Extras<S> {
    type Hasher = S::Hasher;

    #[inline]
    fn build_hasher(&self) -> S::Hasher {
        self.hasher.build_hasher()
    }
}

impl<T: Send + Sync + 'static> TMultiset<T> {
    /// Makes an empty multiset.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<T: Send + Sync + 'static, S: Send + Sync + 'static> TMultiset<T, S> {
    /// Makes an empty multiset that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        let len = Counter::new(0);
        Self::of(THashMap::with_hasher(Extras { hasher, len }))
    }

    fn of(map: THashMap<T, Count, Extras<S>>) -> Self {
        map.label().show_as::<Self>();
        Self(map)
    }

    crate::support::named!(|this| this.0.label());

    fn total(&self) -> &Counter {
        &self.0.hasher().len
    }

    /// Returns the number of values, with each repeat counted.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.total().sum(self.0.reader(tx))? as usize)
    }

    /// Returns the number of different values.
    pub fn distinct_len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Returns whether there are no values.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }

    /// Removes every value, and gives the memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)?;
        self.total().set(&mut edit(&self.0.0, tx).1, 0)
    }

    /// Yields a clone of each different value with its count, in no particular order.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<(T, usize)>>
    where
        T: Clone,
    {
        self.0.iterate::<Counts>(tx)
    }

    /// Returns a clone of each different value with its count, in no particular order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(T, usize)>>
    where
        T: Clone,
    {
        self.iter(tx).collect()
    }

    /// Lends each different value to `visit` with the transaction and its count, in no particular
    /// order. The first error ends the walk.
    ///
    /// `visit` may change this multiset. It still sees exactly the values that were there when the
    /// call began, with the counts that they had then.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut visit: impl FnMut(&mut Tx<'t>, &T, usize) -> TxResult<()>,
    ) -> TxResult<()> {
        let mut counted = self.counted(tx)?.into_iter();
        counted.try_for_each(|(value, count)| visit(tx, &value, count))
    }

    /// Reads every entry with its count.
    fn counted<'t>(&self, tx: &Tx<'t>) -> TxResult<Vec<(Ref<'t, T>, usize)>> {
        let reader = self.0.reader(tx);
        let entries = self.0.lend_if(tx, |_, _| true)?.into_iter();
        entries
            .map(|(value, count)| Ok((value, count.read(&reader)?)))
            .collect()
    }

    /// Lends each value to `visit`, as many times as it is there.
    pub(crate) fn for_each(&self, tx: &Tx<'_>, mut visit: impl FnMut(&T)) -> TxResult<()> {
        self.0.iter_ref(tx).try_for_each(|entry| {
            let (value, count) = entry?;
            (0..count.read(&self.0.reader(tx))?).for_each(|_| visit(&value));
            Ok(())
        })
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, S: BuildHasher + Send + Sync + 'static> TMultiset<T, S> {
    /// Returns how many times `value` is there.
    pub fn count<Q: Hash + Eq + ?Sized>(&self, tx: &Tx<'_>, value: &Q) -> TxResult<usize>
    where
        T: Borrow<Q>,
    {
        let count = self.0.get_ref(tx, value)?;
        count.map_or(Ok(0), |count| count.read(&self.0.reader(tx)))
    }

    /// Returns whether `value` is there at all. It does not read the count.
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, tx: &Tx<'_>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
    {
        self.0.contains_key(tx, value)
    }

    /// Adds `value` once more.
    pub fn add(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        let scratch = &mut ();
        let mut spot = Search::spot(&self.0.0, tx, &value, Intent::Read, scratch)?;
        self.total().add(spot.writer(), 1)?;
        match spot.lend() {
            Some((_, count)) => count.update(spot.writer(), |count| *count += 1),
            None => {
                let count = Field::new_in(spot.writer(), 1);
                spot.insert(value, count)
            }
        }
    }

    /// Removes `value` once, and returns whether it was there.
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
    {
        Ok(self.remove_up_to(tx, value, 1)? != 0)
    }

    /// Removes every repeat of `value`, and returns how many there were.
    pub fn remove_all<Q: Hash + Eq + ?Sized>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<usize>
    where
        T: Borrow<Q>,
    {
        self.remove_up_to(tx, value, usize::MAX)
    }

    fn remove_up_to<Q: Hash + Eq + ?Sized>(
        &self,
        tx: &mut Tx<'_>,
        value: &Q,
        most: usize,
    ) -> TxResult<usize>
    where
        T: Borrow<Q>,
    {
        let scratch = &mut ();
        let mut spot = self.0.seek(tx, value, scratch)?;
        let Some((_, field)) = spot.lend() else {
            return Ok(0);
        };
        let count = field.read(spot.writer())?;
        let removed = count.min(most);
        self.total().add(spot.writer(), -(removed as i64))?;
        match count - removed {
            0 => spot.remove().map(drop)?,
            left => field.set(spot.writer(), left)?,
        }
        Ok(removed)
    }

    /// Adds each of the values.
    pub fn extend(&self, tx: &mut Tx<'_>, values: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            values.into_iter().try_for_each(|value| self.add(tx, value))
        })
    }

    /// Removes every repeat of each value for which `keep` returns `false`, given its count.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T, usize) -> bool) -> TxResult<()> {
        self.try_retain(tx, |_, value, count| Ok(keep(value, count)))
    }

    /// As [`retain`](Self::retain), but `keep` also gets the transaction, and sees what the callback of
    /// [`try_for_each`](Self::try_for_each) does. Its first error ends the walk.
    pub fn try_retain<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut keep: impl FnMut(&mut Tx<'t>, &T, usize) -> TxResult<bool>,
    ) -> TxResult<()> {
        let mut unwanted = Vec::new();
        for (value, count) in self.counted(tx)? {
            if !keep(tx, &value, count)? {
                unwanted.push(value);
            }
        }

        let mut values = unwanted.iter();
        guard_half_done(tx, |tx| {
            values.try_for_each(|value| self.remove_all::<T>(tx, value).map(drop))
        })
    }
}

/// Picks a clone of a value, and its count.
struct Counts;

impl Clones for Counts {}

impl<'t, T: Clone> Pick<'t, T, Count> for Counts {
    type Item = (T, usize);

    fn pick(
        entry: impl Entry<'t, Key = T, Value = Count>,
        Source(reader): Source<'t>,
    ) -> TxResult<(T, usize)> {
        let count = entry.read()?.read(&reader)?;
        Ok((entry.key().clone(), count))
    }
}

impl<T: Send + Sync + 'static, S: Default + Send + Sync + 'static> Default for TMultiset<T, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<T, S> FromIterator<T> for TMultiset<T, S>
where
    T: Hash + Eq + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut counts = HashMap::with_hasher(S::default());
        for value in values {
            *counts.entry(value).or_insert(0) += 1;
        }
        let extras = Extras {
            hasher: S::default(),
            len: Counter::new(counts.values().sum::<usize>() as i64),
        };
        let counts = counts.into_iter().map(|(value, n)| (value, Field::new(n)));
        Self::of(THashMap::from_entries(extras, counts))
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, const N: usize> From<[T; N]> for TMultiset<T> {
    fn from(values: [T; N]) -> Self {
        Self::from_iter(values)
    }
}

/// Shows the committed values with their repeats, or `..` inside a transaction.
impl<T, S> fmt::Debug for TMultiset<T, S>
where
    T: fmt::Debug + Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_set(f, "TMultiset", |tx, set| {
            self.for_each(tx, |value| _ = set.entry(value))
        })
    }
}
