//! What the two ordered maps have in common.

use std::ops::Bound::{self, Excluded, Included};
use std::ops::RangeBounds;

/// Returns the two ends of a range.
///
/// # Panics
///
/// Where std's `BTreeMap::range` does. `name` is the map's, for the message.
#[track_caller]
pub(crate) fn checked_bounds<'a, Q: Ord + ?Sized>(
    range: &'a impl RangeBounds<Q>,
    name: &str,
) -> [Bound<&'a Q>; 2] {
    match [range.start_bound(), range.end_bound()] {
        [Excluded(start), Excluded(end)] if start == end => {
            panic!("range start and end are equal and excluded in {name}")
        }
        [
            Included(start) | Excluded(start),
            Included(end) | Excluded(end),
        ] if start > end => panic!("range start is greater than range end in {name}"),
        bounds => bounds,
    }
}

/// Sorts entries by key, and keeps the last of each run of equal keys.
///
/// It does not go by way of a `BTreeMap`, which leaks what it has built if `Eq` or `Drop` panics.
pub(crate) fn sort_unique<K: Ord, V>(entries: impl IntoIterator<Item = (K, V)>) -> Vec<(K, V)> {
    let mut entries = Vec::from_iter(entries);
    entries.sort_by(|a, b| a.0.cmp(&b.0));
    entries.dedup_by(|later, kept| {
        let is_duplicate = later.0 == kept.0;
        if is_duplicate {
            std::mem::swap(later, kept);
        }
        is_duplicate
    });
    entries
}

/// Gives an ordered map its methods, traits and iterators. The map wraps a `Tree`, which has
/// `from_sorted`, `is_empty`, `locate_end`, `between` and `check`, and is walked by `Cursor`.
macro_rules! ordered_map {
    ($name:ident) => {
        use std::borrow::Borrow;
        use std::fmt;
        use std::ops::{Bound, RangeBounds};

        use stm_core::{Ref, Tx, TxResult};

        use $crate::handle::Collection;
        use $crate::map::iter::Walk;
        use $crate::map::{Map, Search, Side, Spot, keyed, methods, ordered, walk};

        $crate::map::iter::iterators!(double_ended_iterator);
        $crate::map::iter::double_ended_iterator! {
            /// An iterator over clones of the entries in a range of keys.
            Range: (K, V) = pair where K, V
        }

        impl<K: Send + Sync + 'static, V: Send + Sync + 'static> $name<K, V> {
            /// Makes an empty map.
            pub fn new() -> Self {
                Self(Tree::from_sorted::<Self>(Vec::new()))
            }

            /// Returns whether there are no entries. It reads only the top of the tree.
            pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
                self.0.is_empty(self.0.reader(tx))
            }

            methods::walking_methods!();
        }

        impl<K: Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> $name<K, V> {
            /// Returns a clone of the entry with the least key.
            pub fn first_key_value(&self, tx: &Tx<'_>) -> TxResult<Option<(K, V)>> {
                self.iter(tx).next().transpose()
            }

            /// Returns a clone of the entry with the greatest key.
            pub fn last_key_value(&self, tx: &Tx<'_>) -> TxResult<Option<(K, V)>> {
                self.iter(tx).next_back().transpose()
            }

            /// Removes the entry with the least key, and returns a clone of it.
            pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
                self.pop(tx, Side::Left)
            }

            /// Removes the entry with the greatest key, and returns a clone of it.
            pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
                self.pop(tx, Side::Right)
            }

            fn pop(&self, tx: &mut Tx<'_>, side: Side) -> TxResult<Option<(K, V)>> {
                let (writer, mut steps) = (&mut self.0.writer(tx), Default::default());
                let spot = self.0.locate_end(writer.reader(), side, &mut steps)?;
                spot.take(writer)
            }
        }

        impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> $name<K, V> {
            methods::keyed_methods!(Ord);

            /// Iterates lazily, from either end, over clones of the entries whose keys are within
            /// `bounds`.
            ///
            /// # Panics
            ///
            /// As std's `BTreeMap::range` does: if the start is after the end, or equal with both
            /// excluded.
            #[track_caller]
            pub fn range<'a, Q, R>(&'a self, tx: &'a Tx<'_>, bounds: R) -> Range<'a, K, V>
            where
                K: Borrow<Q>,
                Q: Ord + ?Sized,
                R: RangeBounds<Q>,
            {
                let bounds = ordered::checked_bounds(&bounds, stringify!($name));
                let reader = self.0.reader(tx);
                Range(Walk::new(reader, self.0.between(reader, bounds)))
            }

            /// Removes the entries from `key` on, and returns a new map of their clones.
            pub fn split_off<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Self>
            where
                K: Borrow<Q> + Clone,
                Q: Ord + ?Sized,
                V: Clone,
            {
                let tail = self.range(tx, (Bound::Included(key), Bound::Unbounded));
                let tail = tail.collect::<TxResult<Vec<_>>>()?;
                (0..tail.len()).try_for_each(|_| self.delete_last(tx))?;
                Ok(Self(Tree::from_sorted::<Self>(tail)))
            }

            fn delete_last(&self, tx: &mut Tx<'_>) -> TxResult<()> {
                let (writer, mut steps) = (&mut self.0.writer(tx), Default::default());
                let spot = self.0.locate_end(writer.reader(), Side::Right, &mut steps)?;
                spot.remove(writer)
            }

            /// Panics if the tree is malformed. For this project's tests.
            #[doc(hidden)]
            pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
                let count = self.0.check(self.0.reader(tx))?;
                assert_eq!(self.len(tx)?, count, "the length is wrong");
                Ok(())
            }
        }

        $crate::support::clone_handle!($name<K, V>);

        impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for $name<K, V> {
            fn default() -> Self {
                Self::new()
            }
        }

        /// The last value for a key wins. This needs no transaction, and works inside one.
        impl<K, V> FromIterator<(K, V)> for $name<K, V>
        where
            K: Ord + Send + Sync + 'static,
            V: Send + Sync + 'static,
        {
            fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
                Self(Tree::from_sorted::<Self>(ordered::sort_unique(entries)))
            }
        }

        impl<K, V, const N: usize> From<[(K, V); N]> for $name<K, V>
        where
            K: Ord + Send + Sync + 'static,
            V: Send + Sync + 'static,
        {
            fn from(entries: [(K, V); N]) -> Self {
                Self::from_iter(entries)
            }
        }

        /// Shows the entries as they were at one instant, or `..` inside a transaction.
        impl<K, V> fmt::Debug for $name<K, V>
        where
            K: fmt::Debug + Send + Sync + 'static,
            V: fmt::Debug + Send + Sync + 'static,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                walk::debug(&self.0, f, stringify!($name))
            }
        }
    };
}

pub(crate) use ordered_map;
