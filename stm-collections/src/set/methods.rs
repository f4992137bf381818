//! The documented methods that every set has. Each passes its work to the set's map.

/// Drops the `()`s of a set's map.
pub(super) fn keys<T>(entries: Vec<(T, ())>) -> Vec<T> {
    entries.into_iter().map(|(value, ())| value).collect()
}

/// Writes the methods that need no comparison into a set's `impl` block.
macro_rules! walking_methods {
    ($iterator:ident) => {
        $crate::support::named!(|this| this.0.label());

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

        /// Removes every value, and returns clones of them in the order of [`iter`](Self::iter).
        pub fn drain(&self, tx: &mut Tx<'_>) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            self.0.drain(tx).map($crate::set::methods::keys)
        }

        /// Yields a clone of each value. It reads a value only when it gets there.
        pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> impl $iterator<Item = TxResult<T>>
        where
            T: Clone,
        {
            self.0.keys(tx)
        }

        /// Returns a clone of each value, in the order of [`iter`](Self::iter).
        pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            self.iter(tx).collect()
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

        fn fmt_values(&self, f: &mut fmt::Formatter<'_>, name: &str) -> fmt::Result
        where
            T: fmt::Debug,
        {
            debug_set(f, name, |tx, set| {
                self.for_each(tx, |value| _ = set.entry(value))
            })
        }
    };
}

/// Writes the methods on values into a set's `impl` block. A look-up must be `$bounds`, and
/// `$arrange` puts values that come from two sets into the order of one.
macro_rules! keyed_methods {
    ($arrange:expr, $($bounds:tt)+) => {
        /// Returns whether the set has `value`.
        #[inline]
        pub fn contains<Q>(&self, tx: &Tx<'_>, value: &Q) -> TxResult<bool>
        where
            T: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
        {
            self.0.contains_key(tx, value)
        }

        /// Returns a clone of the stored value that equals `value`.
        pub fn get<Q>(&self, tx: &Tx<'_>, value: &Q) -> TxResult<Option<T>>
        where
            T: Borrow<Q> + Clone,
            Q: $($bounds)+ + ?Sized,
        {
            Ok(self.0.get_key_value(tx, value)?.map(|(value, ())| value))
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
        pub fn remove<Q>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<bool>
        where
            T: Borrow<Q>,
            Q: $($bounds)+ + ?Sized,
        {
            self.0.delete(tx, value)
        }

        /// Removes the stored value that equals `value`, and returns a clone of it.
        pub fn take<Q>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<Option<T>>
        where
            T: Borrow<Q> + Clone,
            Q: $($bounds)+ + ?Sized,
        {
            Ok(self.0.remove_entry(tx, value)?.map(|(value, ())| value))
        }

        /// Adds `value` in place of the stored one that equals it, and returns a clone of that.
        pub fn replace(&self, tx: &mut Tx<'_>, value: T) -> TxResult<Option<T>>
        where
            T: Clone,
        {
            // Both steps run user code, so a savepoint makes them all or nothing.
            tx.nested(|tx| {
                let old = self.take::<T>(tx, &value)?;
                self.insert(tx, value).map(|_| old)
            })?
        }

        /// Moves every value of `other` into this set, by cloning it. If both are handles to one set,
        /// it keeps its values.
        pub fn append(&self, tx: &mut Tx<'_>, other: &Self) -> TxResult<()>
        where
            T: Clone,
        {
            self.0.append(tx, &other.0)
        }

        /// Adds all the values.
        pub fn extend(&self, tx: &mut Tx<'_>, values: impl IntoIterator<Item = T>) -> TxResult<()> {
            self.0.extend(tx, values.into_iter().map(|value| (value, ())))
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

        /// Removes the values for which `is_wanted` returns `true`, and returns clones of them. It
        /// reads the whole set at once, where std's method is lazy.
        pub fn extract_if(
            &self,
            tx: &mut Tx<'_>,
            mut is_wanted: impl FnMut(&T) -> bool,
        ) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            let taken = self.0.extract_if(tx, |value, ()| is_wanted(value));
            taken.map($crate::set::methods::keys)
        }

        /// Returns whether `other` has every value of this set. It stops at the first that it lacks.
        pub fn is_subset(&self, tx: &Tx<'_>, other: &Self) -> TxResult<bool> {
            walk::all_keys(&self.0.0, tx, |value| other.contains::<T>(tx, value))
        }

        /// Returns whether this set has every value of `other`.
        pub fn is_superset(&self, tx: &Tx<'_>, other: &Self) -> TxResult<bool> {
            other.is_subset(tx, self)
        }

        /// Returns whether the sets share no value. It walks this one, so call it on the smaller.
        pub fn is_disjoint(&self, tx: &Tx<'_>, other: &Self) -> TxResult<bool> {
            walk::all_keys(&self.0.0, tx, |value| Ok(!other.contains::<T>(tx, value)?))
        }

        /// Returns clones of the values in both sets. It walks this one, so call it on the smaller.
        pub fn intersection(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            walk::keys_where(&self.0.0, tx, |value| other.contains::<T>(tx, value))
        }

        /// Returns clones of the values that are in this set and not in `other`.
        pub fn difference(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            walk::keys_where(&self.0.0, tx, |value| Ok(!other.contains::<T>(tx, value)?))
        }

        /// Returns clones of the values that are in either set. An ordered set's ascend.
        pub fn union(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            let mut values = self.to_vec(tx)?;
            values.extend(other.difference(tx, self)?);
            $arrange(&mut values);
            Ok(values)
        }

        /// Returns clones of the values that are in exactly one set. An ordered set's ascend.
        pub fn symmetric_difference(&self, tx: &Tx<'_>, other: &Self) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            let mut values = self.difference(tx, other)?;
            values.extend(other.difference(tx, self)?);
            $arrange(&mut values);
            Ok(values)
        }

        /// Panics if the structure is malformed. For this project's tests.
        #[doc(hidden)]
        pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
            self.0.check_invariants(tx)
        }
    };
}

pub(super) use {keyed_methods, walking_methods};
