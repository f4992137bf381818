//! The methods that every set has. Each passes its work to the set's map.

use std::cmp::Ordering;
use std::fmt;

use derive_where::derive_where;
use stm_core::{Tx, TxResult};

use crate::map::pick::{KeyRefs, Keys};
use crate::map::{Core, Entry, Finds, Iter, Search, Stores, Structure, TMap};
use crate::support::{debug_set, named, short_name};

/// A set that transactions share, kept in the structure `B`. A clone is a handle to the same set.
///
/// Use it as [`THashSet`](crate::THashSet), [`TBTreeSet`](crate::TBTreeSet) or
/// [`TTreeSet`](crate::TTreeSet), whose pages have examples, costs and conflicts.
#[derive_where(Clone)]
pub struct TSet<T, B: Structure>(pub(super) TMap<T, (), B>);

/// Drops the `()`s of a set's map.
pub(super) fn keys<T>(entries: Vec<(T, ())>) -> Vec<T> {
    entries.into_iter().map(|(value, ())| value).collect()
}

impl<T, B: Stores<T, ()>> TSet<T, B> {
    /// Wraps a new map.
    pub(super) fn of(map: TMap<T, (), B>) -> Self {
        map.label().show_as::<B::SetName<T>>();
        Self(map)
    }

    named!(|this| this.0.label());

    /// Returns the number of values. It conflicts with every insertion and removal.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Returns whether there are no values.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }

    /// Removes every value, and gives the memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Yields a clone of each value. It reads a value only when it gets there.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, T, (), B::Family, Keys> {
        self.0.iterate(tx)
    }

    /// Iterates lazily over borrows of the values, which last for the rest of the attempt.
    pub fn iter_ref<'a, 't>(&'a self, tx: &'a Tx<'t>) -> Iter<'t, T, (), B::Family, KeyRefs<'a>> {
        self.0.iterate(tx)
    }

    /// Lends each value to `visit`, in the order of [`iter`](Self::iter), with no clones.
    pub fn for_each(&self, tx: &Tx<'_>, mut visit: impl FnMut(&T)) -> TxResult<()> {
        self.0.for_each(tx, |value, ()| visit(value))
    }

    /// As [`for_each`](Self::for_each), but `visit` also gets the transaction, and its first
    /// error ends the walk. It may change this set, and still sees exactly the values that were
    /// there when the call began.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut visit: impl FnMut(&mut Tx<'t>, &T) -> TxResult<()>,
    ) -> TxResult<()> {
        self.0.try_for_each(tx, |tx, value, ()| visit(tx, value))
    }
}

impl<T: Clone, B: Stores<T, ()>> TSet<T, B> {
    /// Returns a clone of each value, in the order of [`iter`](Self::iter).
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>> {
        self.0.to_vec(tx).map(keys)
    }

    /// Removes every value, and returns clones of them in the order of [`iter`](Self::iter).
    pub fn drain(&self, tx: &mut Tx<'_>) -> TxResult<Vec<T>> {
        self.0.drain(tx).map(keys)
    }
}

impl<T, B: Finds<T, ()>> TSet<T, B> {
    /// Returns whether the set has `value`.
    #[inline]
    pub fn contains<Q: ?Sized>(&self, tx: &Tx<'_>, value: &Q) -> TxResult<bool>
    where
        B: Finds<T, (), Q>,
    {
        self.0.contains_key(tx, value)
    }

    /// Adds `value`, and returns whether it is new. If it is not, nothing is written.
    #[inline]
    pub fn insert(&self, tx: &mut Tx<'_>, value: T) -> TxResult<bool> {
        let mut is_new = false;
        self.0.get_or_insert_with(tx, value, || is_new = true)?;
        Ok(is_new)
    }

    /// Removes `value`, and returns whether it was there.
    #[inline]
    pub fn remove<Q: ?Sized>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<bool>
    where
        B: Finds<T, (), Q>,
    {
        self.0.delete(tx, value)
    }

    /// Adds all the values.
    pub fn extend(&self, tx: &mut Tx<'_>, values: impl IntoIterator<Item = T>) -> TxResult<()> {
        self.0
            .extend(tx, values.into_iter().map(|value| (value, ())))
    }

    /// Removes the values for which `keep` returns `false`. It reads the whole set.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        self.0.retain(tx, |value, ()| keep(value))
    }

    /// As [`retain`](Self::retain), but `keep` also gets the transaction, and its first error
    /// ends the walk. It may change this set, and sees the values that were there when the call
    /// began. Those that it rejects are removed after its last call.
    pub fn try_retain<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut keep: impl FnMut(&mut Tx<'t>, &T) -> TxResult<bool>,
    ) -> TxResult<()> {
        self.0.try_retain(tx, |tx, value, ()| keep(tx, value))
    }

    /// Returns whether `other` has every value of this set. It stops at the first that it lacks.
    pub fn is_subset(&self, tx: &Tx<'_>, other: &Self) -> TxResult<bool> {
        self.all(tx, |value| other.contains(tx, value))
    }

    /// Returns whether this set has every value of `other`.
    pub fn is_superset(&self, tx: &Tx<'_>, other: &Self) -> TxResult<bool> {
        other.is_subset(tx, self)
    }

    /// Returns whether the sets share no value. It walks the smaller one.
    pub fn is_disjoint(&self, tx: &Tx<'_>, other: &Self) -> TxResult<bool> {
        if self.seems_larger(other) {
            return other.all(tx, |value| Ok(!self.contains(tx, value)?));
        }
        self.all(tx, |value| Ok(!other.contains(tx, value)?))
    }

    /// Panics if the structure is malformed. For this project's tests.
    #[doc(hidden)]
    pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
        self.0.check_invariants(tx)
    }

    /// Compares the lengths without reading them, which would conflict with every insertion.
    fn seems_larger(&self, other: &Self) -> bool {
        self.0.0.counter().peek() > other.0.0.counter().peek()
    }

    /// Returns whether `test` holds for every value. It stops at the first for which it does not.
    fn all(&self, tx: &Tx<'_>, mut test: impl FnMut(&T) -> TxResult<bool>) -> TxResult<bool> {
        for entry in self.iter(tx).entries() {
            if !test(entry?.key())? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl<T: Clone, B: Finds<T, ()>> TSet<T, B> {
    /// Returns a clone of the stored value that equals `value`.
    pub fn get<Q: ?Sized>(&self, tx: &Tx<'_>, value: &Q) -> TxResult<Option<T>>
    where
        B: Finds<T, (), Q>,
    {
        Ok(self.0.get_key_value(tx, value)?.map(|(value, ())| value))
    }

    /// Removes the stored value that equals `value`, and returns a clone of it.
    pub fn take<Q: ?Sized>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<Option<T>>
    where
        B: Finds<T, (), Q>,
    {
        Ok(self.0.remove_entry(tx, value)?.map(|(value, ())| value))
    }

    /// Adds `value` in place of the stored one that equals it, and returns a clone of that.
    pub fn replace(&self, tx: &mut Tx<'_>, value: T) -> TxResult<Option<T>> {
        // Both steps run user code, so a savepoint makes them all or nothing.
        tx.nested(|tx| {
            let old = self.take::<T>(tx, &value)?;
            self.insert(tx, value).map(|_| old)
        })?
    }

    /// Moves every value of `other` into this set, by cloning it. If both are handles to one set,
    /// it keeps its values.
    pub fn append(&self, tx: &mut Tx<'_>, other: &Self) -> TxResult<()> {
        self.0.append(tx, &other.0)
    }

    /// Removes the values for which `is_wanted` returns `true`, and returns clones of them. It
    /// reads the whole set at once, where std's method is lazy.
    pub fn extract_if(
        &self,
        tx: &mut Tx<'_>,
        mut is_wanted: impl FnMut(&T) -> bool,
    ) -> TxResult<Vec<T>> {
        let taken = self.0.extract_if(tx, |value, ()| is_wanted(value));
        taken.map(keys)
    }

    /// Returns clones of this set's values that are also in `other`. It walks the smaller set.
    pub fn intersection(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>> {
        if self.seems_larger(other) {
            return other.filter_map(tx, |value| self.get(tx, value));
        }
        self.those_in(tx, other, true)
    }

    /// Returns clones of the values that are in this set and not in `other`.
    pub fn difference(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>> {
        self.those_in(tx, other, false)
    }

    /// Returns clones of the values that are in either set. An ordered set's ascend.
    pub fn union(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>> {
        Ok(Self::merge(self.to_vec(tx)?, other.difference(tx, self)?))
    }

    /// Returns clones of the values that are in exactly one set. An ordered set's ascend.
    pub fn symmetric_difference(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>> {
        let only_here = self.difference(tx, other)?;
        Ok(Self::merge(only_here, other.difference(tx, self)?))
    }

    /// Returns clones of the values for which `other.contains` gives `is_there`.
    fn those_in(&self, tx: &Tx<'_>, other: &Self, is_there: bool) -> TxResult<Vec<T>> {
        self.filter_map(tx, |value| {
            Ok((other.contains(tx, value)? == is_there).then(|| value.clone()))
        })
    }

    fn filter_map(&self, tx: &Tx<'_>, f: impl Fn(&T) -> TxResult<Option<T>>) -> TxResult<Vec<T>> {
        let entries = self.iter(tx).entries();
        entries
            .filter_map(|entry| entry.and_then(|entry| f(entry.key())).transpose())
            .collect()
    }

    /// Puts values that come from two sets into the order of one.
    fn merge(mut values: Vec<T>, others: Vec<T>) -> Vec<T> {
        values.extend(others);
        values.sort_by(|a, b| <B::Body<T, ()>>::compare(a, b).unwrap_or(Ordering::Equal));
        values
    }
}

impl<T, B: Stores<T, ()>> Default for TSet<T, B>
where
    TMap<T, (), B>: Default,
{
    fn default() -> Self {
        Self::of(TMap::default())
    }
}

impl<T, B: Stores<T, ()>> FromIterator<T> for TSet<T, B>
where
    TMap<T, (), B>: FromIterator<(T, ())>,
{
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self::of(values.into_iter().map(|value| (value, ())).collect())
    }
}

impl<T, B: Stores<T, ()>, const N: usize> From<[T; N]> for TSet<T, B>
where
    TMap<T, (), B>: From<[(T, ()); N]>,
{
    fn from(values: [T; N]) -> Self {
        Self::of(values.map(|value| (value, ())).into())
    }
}

/// Shows the committed values, or `..` inside a transaction.
impl<T: fmt::Debug, B: Stores<T, ()>> fmt::Debug for TSet<T, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_set(f, short_name::<B::SetName<T>>(), |tx, set| {
            self.for_each(tx, |value| _ = set.entry(value))
        })
    }
}
