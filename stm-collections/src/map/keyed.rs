//! The methods of any map that look for keys.
//!
//! One on a single key runs all its user code before its first write, so a panic leaves the map as it was.

use std::cmp::Ordering;

use stm_core::raw::guard_half_done;
use stm_core::{Ref, Tx, TxResult};

use super::handle::TMap;
use super::kind::{Core, Finds, Search};
use super::spot::{Intent, Spot};
use super::structure::{Entry, clone_both};

impl<K, V, B: Finds<K, V>, W> TMap<K, V, B, W> {
    /// Returns whether the map has `key`.
    #[inline]
    pub fn contains_key<Q: ?Sized>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<bool>
    where
        B: Finds<K, V, Q>,
    {
        Ok(Search::find(&self.0, tx, key)?.is_some())
    }

    /// Returns a clone of the value for `key`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get<Q: ?Sized>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        V: Clone,
        B: Finds<K, V, Q>,
    {
        Ok(self.value(tx, key)?.as_deref().cloned())
    }

    /// Returns a clone of the stored key that equals `key`, and of its value.
    pub fn get_key_value<Q: ?Sized>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
        B: Finds<K, V, Q>,
    {
        let Some(entry) = Search::find(&self.0, tx, key)? else {
            return Ok(None);
        };
        let value = entry.read()?;
        Ok(Some(clone_both(entry.key(), &*value)))
    }

    /// Panics if the structure is malformed. For this project's tests.
    #[doc(hidden)]
    pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
        Search::<K>::check(&self.0, tx)?;
        let entries: Vec<_> = self.keys(tx).entries().collect::<TxResult<_>>()?;
        let ascend = entries.is_sorted_by(|a, b| {
            <B::Body<K, V>>::compare(a.key(), b.key()).is_none_or(Ordering::is_lt)
        });
        assert!(ascend, "the keys are out of order");

        assert_eq!(self.len(tx)?, entries.len(), "the length is wrong");
        Ok(())
    }
}

impl<K, V, B: Finds<K, V>> TMap<K, V, B> {
    /// Sets the value for `key`, with no clone. Returns whether the key was there.
    #[inline]
    pub fn set(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<bool> {
        self.seek(tx, &key, &mut Default::default())?
            .put(key, value)
    }

    /// Removes `key`, with no clone. Returns whether it was there.
    #[inline]
    pub fn delete<Q: ?Sized>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
    where
        B: Finds<K, V, Q>,
    {
        self.seek(tx, key, &mut Default::default())?.remove()
    }

    /// Lends `f` the stored key that equals `key` and its value, for the rest of the attempt. If `f` returns
    /// a new value, that replaces the old one. Returns whether the key was there.
    ///
    /// ```
    /// use stm_collections::TBTreeMap;
    /// use stm_core::atomically;
    ///
    /// let records = TBTreeMap::from([("mile", 240)]);
    /// for seconds in [235, 238] {
    ///     atomically(|tx| records.revise(tx, "mile", |_, best| (seconds < *best).then_some(seconds)));
    /// }
    /// assert_eq!(atomically(|tx| records.get(tx, "mile")), Some(235));
    /// ```
    #[inline]
    pub fn revise<'t, Q: ?Sized>(
        &self,
        tx: &mut Tx<'t>,
        key: &Q,
        f: impl FnOnce(Ref<'t, K>, Ref<'t, V>) -> Option<V>,
    ) -> TxResult<bool>
    where
        B: Finds<K, V, Q>,
    {
        let scratch = &mut Default::default();
        let spot = self.seek(tx, key, scratch)?;
        let Some((key, old)) = spot.lend() else {
            return Ok(false);
        };
        if let Some(new) = f(key, old) {
            spot.replace(new)?;
        }
        Ok(true)
    }

    /// Sets each of `entries` in turn, so the last duplicate wins.
    pub fn extend(
        &self,
        tx: &mut Tx<'_>,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> TxResult<()> {
        guard_half_done(tx, |tx| Search::extend(&self.0, tx, entries.into_iter()))
    }

    /// Removes the entries for which `keep` returns `false`. It reads the whole map.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&K, &V) -> bool) -> TxResult<()> {
        let unwanted = self.lend_if(tx, |key, value| !keep(key, value))?;
        self.delete_all(tx, unwanted.iter().map(|(key, _)| &**key))
    }

    /// As [`retain`](Self::retain), but `keep` also gets the transaction, and its first error
    /// ends the walk.
    ///
    /// `keep` may change this map, and sees what the callback of
    /// [`try_for_each`](Self::try_for_each) does. The keys that it rejects are removed after its
    /// last call, whatever their values are by then.
    pub fn try_retain<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut keep: impl FnMut(&mut Tx<'t>, &K, &V) -> TxResult<bool>,
    ) -> TxResult<()> {
        let mut unwanted = Vec::new();
        for (key, value) in self.lend_if(tx, |_, _| true)? {
            if !keep(tx, &key, &value)? {
                unwanted.push(key);
            }
        }
        self.delete_all(tx, unwanted.iter().map(|key| &**key))
    }

    /// Finds where `key` is or would go, in order to write there.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn seek<'a, 't, Q: ?Sized>(
        &'a self,
        tx: &'a mut Tx<'t>,
        key: &Q,
        scratch: &'a mut <B::Body<K, V> as Core>::Scratch<'t>,
    ) -> TxResult<<B::Body<K, V> as Core>::Spot<'a, 't>>
    where
        B: Finds<K, V, Q>,
    {
        Search::spot(&self.0, tx, key, Intent::Write, scratch)
    }

    pub(super) fn delete_all<'k>(
        &self,
        tx: &mut Tx<'_>,
        mut keys: impl Iterator<Item = &'k K>,
    ) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            keys.try_for_each(|key| self.delete(tx, key).map(drop))
        })
    }
}

impl<K, V: Clone, B: Finds<K, V>> TMap<K, V, B> {
    /// Sets the value for `key`, and returns a clone of the old one. An old key stays.
    #[inline]
    pub fn insert(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<Option<V>> {
        self.seek(tx, &key, &mut Default::default())?
            .swap(key, value)
    }

    /// Removes `key`, and returns a clone of its value.
    #[inline]
    pub fn remove<Q: ?Sized>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        B: Finds<K, V, Q>,
    {
        let scratch = &mut Default::default();
        self.seek(tx, key, scratch)?.take(|_, value| value.clone())
    }

    /// Lets `f` change the value for `key`, and returns what `f` does. If the key is absent, `f`
    /// does not run and the result is `None`.
    ///
    /// `f` works on a clone, as in [`TVar::update`](stm_core::TVar::update), which says when a
    /// second change in one transaction can do without.
    #[inline]
    pub fn modify<Q: ?Sized, R>(
        &self,
        tx: &mut Tx<'_>,
        key: &Q,
        f: impl FnOnce(&mut V) -> R,
    ) -> TxResult<Option<R>>
    where
        B: Finds<K, V, Q>,
    {
        self.seek(tx, key, &mut Default::default())?.modify(f)
    }

    /// Lets `f` change, add or remove the value for `key`. It gets a clone, or `None`.
    #[inline]
    pub fn update<R>(
        &self,
        tx: &mut Tx<'_>,
        key: K,
        f: impl FnOnce(&mut Option<V>) -> R,
    ) -> TxResult<R> {
        self.seek(tx, &key, &mut Default::default())?.update(key, f)
    }

    /// Returns a clone of the value for `key`, first inserting `make()` if there is none.
    #[inline]
    pub fn get_or_insert_with(
        &self,
        tx: &mut Tx<'_>,
        key: K,
        make: impl FnOnce() -> V,
    ) -> TxResult<V> {
        let scratch = &mut Default::default();
        Search::spot(&self.0, tx, &key, Intent::Read, scratch)?.or_insert_with(key, make)
    }
}

impl<K: Clone, V: Clone, B: Finds<K, V>> TMap<K, V, B> {
    /// Removes `key`, and returns a clone of the stored key and of its value.
    pub fn remove_entry<Q: ?Sized>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<(K, V)>>
    where
        B: Finds<K, V, Q>,
    {
        let scratch = &mut Default::default();
        self.seek(tx, key, scratch)?.take(clone_both)
    }

    /// Moves every entry of `other` into this map, by cloning it. The value from `other` wins.
    /// If both are handles to one map, it keeps its entries.
    pub fn append(&self, tx: &mut Tx<'_>, other: &Self) -> TxResult<()> {
        let entries = other.drain(tx)?;
        self.extend(tx, entries)
    }

    /// Removes the entries for which `is_wanted` returns `true`, and returns clones of them. It
    /// reads the whole map at once, where std's method is lazy.
    pub fn extract_if(
        &self,
        tx: &mut Tx<'_>,
        mut is_wanted: impl FnMut(&K, &V) -> bool,
    ) -> TxResult<Vec<(K, V)>> {
        let mut taken = Vec::new();
        self.for_each(tx, |key, value| {
            if is_wanted(key, value) {
                taken.push(clone_both(key, value));
            }
        })?;
        self.delete_all(tx, taken.iter().map(|(key, _)| key))?;
        Ok(taken)
    }
}
