//! The two ordered sets.

use std::borrow::Borrow;
use std::fmt;
use std::ops::RangeBounds;

use stm_core::{Tx, TxResult};

use super::methods::{keyed_methods, walking_methods};
use crate::btree_map::{self, TBTreeMap};
use crate::map::walk;
use crate::support::{clone_handle, debug_set};
use crate::tree_map::{self, TTreeMap};

/// A set in ascending order, as a B-tree. Its costs and conflicts are those of a [`TBTreeMap`]. It has
/// every method of [`TTreeSet`], and is the faster and smaller of the two.
///
/// ```
/// use stm_collections::TBTreeSet;
/// use stm_core::atomically;
///
/// let free_seats = TBTreeSet::from([3, 8, 21]);
/// let next = atomically(|tx| free_seats.range(tx, 5..).next().transpose());
/// assert_eq!(next, Some(8));
/// assert_eq!(atomically(|tx| free_seats.pop_first(tx)), Some(3));
/// ```
pub struct TBTreeSet<T>(TBTreeMap<T, ()>);

/// A set in ascending order, as a red-black tree. Its costs and conflicts are those of a [`TTreeMap`]:
/// an operation on one value takes logarithmic time, and distant values seldom conflict.
///
/// ```
/// use stm_collections::TTreeSet;
/// use stm_core::atomically;
///
/// let free_seats = TTreeSet::from([3, 8, 21]);
/// let next = atomically(|tx| free_seats.range(tx, 5..).next().transpose());
/// assert_eq!(next, Some(8));
/// assert_eq!(atomically(|tx| free_seats.pop_first(tx)), Some(3));
/// ```
pub struct TTreeSet<T>(TTreeMap<T, ()>);

/// Gives an ordered set its methods and traits.
macro_rules! ordered_set {
    ($set:ident, $module:ident::$map:ident) => {
        impl<T: Send + Sync + 'static> $set<T> {
            /// Makes an empty set.
            pub fn new() -> Self {
                Self($map::new().shown_as::<Self>())
            }

            walking_methods!(DoubleEndedIterator);
        }

        impl<T: Ord + Send + Sync + 'static> $set<T> {
            keyed_methods!(<[T]>::sort, Ord);

            /// Removes the values from `value` on, and returns a new set of their clones.
            pub fn split_off<Q>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<Self>
            where
                T: Borrow<Q> + Clone,
                Q: Ord + ?Sized,
            {
                Ok(Self(self.0.split_off(tx, value)?.shown_as::<Self>()))
            }
        }

        impl<T: Clone + Send + Sync + 'static> $set<T> {
            /// Returns a clone of the least value.
            pub fn first(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
                self.iter(tx).next().transpose()
            }

            /// Returns a clone of the greatest value.
            pub fn last(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
                self.iter(tx).next_back().transpose()
            }

            /// Removes the least value, and returns a clone of it.
            pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
                Ok(self.0.pop_first(tx)?.map(|(value, ())| value))
            }

            /// Removes the greatest value, and returns a clone of it.
            pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
                Ok(self.0.pop_last(tx)?.map(|(value, ())| value))
            }

            /// Iterates lazily, from either end, over clones of the values within `bounds`.
            ///
            /// # Panics
            ///
            /// If the start is after the end, or equal with both excluded.
            #[track_caller]
            pub fn range<'a, Q, R>(
                &'a self,
                tx: &'a Tx<'_>,
                bounds: R,
            ) -> impl DoubleEndedIterator<Item = TxResult<T>>
            where
                T: Ord + Borrow<Q>,
                Q: Ord + ?Sized,
                R: RangeBounds<Q>,
            {
                $module::Keys(self.0.range(tx, bounds).0)
            }
        }

        clone_handle!($set<T>);

        impl<T: Send + Sync + 'static> Default for $set<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: Ord + Send + Sync + 'static> FromIterator<T> for $set<T> {
            fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                Self(
                    $map::from_iter(values.into_iter().map(|value| (value, ()))).shown_as::<Self>(),
                )
            }
        }

        impl<T: Ord + Send + Sync + 'static, const N: usize> From<[T; N]> for $set<T> {
            fn from(values: [T; N]) -> Self {
                Self::from_iter(values)
            }
        }

        /// Shows the committed values, or `..` inside a transaction.
        impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for $set<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.fmt_values(f, stringify!($set))
            }
        }
    };
}

ordered_set!(TBTreeSet, btree_map::TBTreeMap);
ordered_set!(TTreeSet, tree_map::TTreeMap);
