//! The documented methods that every map has. Each passes its work to [`keyed`](super::keyed) or
//! [`walk`](super::walk). Inherent methods cannot come from a trait, so macros write them.

/// Writes the methods that compare no keys into a map's `impl` block.
macro_rules! walking_methods {
    () => {
        $crate::support::named!(|this| this.0.handle().label());

        /// Makes reports show the map as an `H`, which wraps it.
        pub(crate) fn shown_as<H>(self) -> Self {
            self.0.handle().label().show_as::<H>();
            self
        }

        /// Returns the number of entries. It conflicts with every insertion and removal.
        pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
            self.0.len(tx)
        }

        /// Removes every entry, and gives the memory back.
        pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
            self.0.clear(&mut self.0.writer(tx))
        }

        /// Removes every entry, and returns clones of them in the order of [`iter`](Self::iter).
        pub fn drain(&self, tx: &mut Tx<'_>) -> TxResult<Vec<(K, V)>>
        where
            K: Clone,
            V: Clone,
        {
            let entries = self.to_vec(tx)?;
            self.clear(tx).map(|()| entries)
        }

        /// Iterates lazily over clones of the entries.
        pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V> {
            let reader = self.0.reader(tx);
            Iter(Walk::new(reader, Ok(self.0.cursor())))
        }

        /// Iterates lazily over clones of the keys.
        pub fn keys<'a>(&'a self, tx: &'a Tx<'_>) -> Keys<'a, K, V> {
            Keys(self.iter(tx).0)
        }

        /// Iterates lazily over clones of the values.
        pub fn values<'a>(&'a self, tx: &'a Tx<'_>) -> Values<'a, K, V> {
            Values(self.iter(tx).0)
        }

        /// Returns clones of all the entries, in the order of [`iter`](Self::iter).
        pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(K, V)>>
        where
            K: Clone,
            V: Clone,
        {
            self.iter(tx).collect()
        }

        /// Lends each entry to `visit`, in the order of [`iter`](Self::iter), with no clones.
        pub fn for_each(&self, tx: &Tx<'_>, visit: impl FnMut(&K, &V)) -> TxResult<()> {
            walk::for_each(&self.0, tx, visit)
        }

        /// As [`for_each`](Self::for_each), but `visit` also gets the transaction, and its first
        /// error ends the walk.
        ///
        /// `visit` may change this map. It still sees exactly the entries that were there when the
        /// call began, with the values that they had then.
        pub fn try_for_each<'t>(
            &self,
            tx: &mut Tx<'t>,
            visit: impl FnMut(&mut Tx<'t>, &K, &V) -> TxResult<()>,
        ) -> TxResult<()> {
            walk::try_for_each(&self.0, tx, visit)
        }
    };
}

/// Writes the methods that take keys into a map's `impl` block. A look-up key must be `$bounds`.
macro_rules! keyed_methods {
    ($($bounds:tt)+) => {
        /// Returns a clone of the value for `key`.
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub fn get<Q>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<Option<V>>
        where
            K: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
            V: Clone,
        {
            Ok(keyed::value(&self.0, tx, key)?.as_deref().cloned())
        }

        /// Borrows the value for `key` for the rest of the attempt.
        #[inline]
        pub fn get_ref<'t, Q>(&self, tx: &Tx<'t>, key: &Q) -> TxResult<Option<Ref<'t, V>>>
        where
            K: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
        {
            Ok(keyed::value(&self.0, tx, key)?.map(|value| value.lend()))
        }

        /// Returns a clone of the stored key that equals `key`, and of its value.
        pub fn get_key_value<Q>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<Option<(K, V)>>
        where
            K: Borrow<Q> + Clone,
            Q: $($bounds)+ + ?Sized,
            V: Clone,
        {
            keyed::get_key_value(&self.0, tx, key)
        }

        /// Returns whether the map has `key`.
        #[inline]
        pub fn contains_key<Q>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<bool>
        where
            K: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
        {
            Ok(self.0.find(self.0.reader(tx), key)?.is_some())
        }

        /// Sets the value for `key`, and returns a clone of the old one. An old key stays.
        #[inline]
        pub fn insert(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<Option<V>>
        where
            V: Clone,
        {
            keyed::insert(&self.0, tx, key, value)
        }

        /// Sets the value for `key`, with no clone. Returns whether the key was there.
        #[inline]
        pub fn set(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<bool> {
            keyed::set(&self.0, tx, key, value)
        }

        /// Removes `key`, and returns a clone of its value.
        #[inline]
        pub fn remove<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
        where
            K: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
            V: Clone,
        {
            keyed::remove(&self.0, tx, key)
        }

        /// Removes `key`, and returns a clone of the stored key and of its value.
        pub fn remove_entry<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<(K, V)>>
        where
            K: Borrow<Q> + Clone,
            Q: $($bounds)+ + ?Sized,
            V: Clone,
        {
            keyed::remove_entry(&self.0, tx, key)
        }

        /// Removes `key`, with no clone. Returns whether it was there.
        #[inline]
        pub fn delete<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
        where
            K: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
        {
            keyed::delete(&self.0, tx, key)
        }

        /// Lets `f` change the value for `key`, and returns what `f` does. If the key is absent, `f`
        /// does not run and the result is `None`.
        ///
        /// `f` works on a clone, as in [`TVar::update`](stm_core::TVar::update), which says when a
        /// second change in one transaction can do without.
        #[inline]
        pub fn modify<Q, R>(
            &self,
            tx: &mut Tx<'_>,
            key: &Q,
            f: impl FnOnce(&mut V) -> R,
        ) -> TxResult<Option<R>>
        where
            K: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
            V: Clone,
        {
            keyed::modify(&self.0, tx, key, f)
        }

        /// Lets `f` change, add or remove the value for `key`. It gets a clone, or `None`.
        #[inline]
        pub fn update<R>(
            &self,
            tx: &mut Tx<'_>,
            key: K,
            f: impl FnOnce(&mut Option<V>) -> R,
        ) -> TxResult<R>
        where
            V: Clone,
        {
            keyed::update(&self.0, tx, key, f)
        }

        /// Returns a clone of the value for `key`, first inserting `make()` if there is none.
        #[inline]
        pub fn get_or_insert_with(
            &self,
            tx: &mut Tx<'_>,
            key: K,
            make: impl FnOnce() -> V,
        ) -> TxResult<V>
        where
            V: Clone,
        {
            keyed::get_or_insert_with(&self.0, tx, key, make)
        }

        /// Sets each of `entries` in turn, so the last duplicate wins.
        pub fn extend(
            &self,
            tx: &mut Tx<'_>,
            entries: impl IntoIterator<Item = (K, V)>,
        ) -> TxResult<()> {
            keyed::extend(&self.0, tx, entries)
        }

        /// Moves every entry of `other` into this map, by cloning it. The value from `other` wins.
        /// If both are handles to one map, it keeps its entries.
        pub fn append(&self, tx: &mut Tx<'_>, other: &Self) -> TxResult<()>
        where
            K: Clone,
            V: Clone,
        {
            tx.nested(|tx| other.drain(tx).and_then(|entries| self.extend(tx, entries)))?
        }

        /// Removes the entries for which `keep` returns `false`. It reads the whole map.
        pub fn retain(&self, tx: &mut Tx<'_>, keep: impl FnMut(&K, &V) -> bool) -> TxResult<()> {
            walk::retain(&self.0, tx, keep)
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
            keep: impl FnMut(&mut Tx<'t>, &K, &V) -> TxResult<bool>,
        ) -> TxResult<()> {
            walk::try_retain(&self.0, tx, keep)
        }

        /// Removes the entries for which `is_wanted` returns `true`, and returns clones of them. It
        /// reads the whole map at once, where std's method is lazy.
        pub fn extract_if(
            &self,
            tx: &mut Tx<'_>,
            is_wanted: impl FnMut(&K, &V) -> bool,
        ) -> TxResult<Vec<(K, V)>>
        where
            K: Clone,
            V: Clone,
        {
            walk::extract_if(&self.0, tx, is_wanted)
        }
    };
}

pub(crate) use {keyed_methods, walking_methods};
