//! A transactional ordered map whose keys conflict one by one, and its iterators.

mod balance;
mod cursor;
mod node;
mod tree;

pub use tree::RedBlack;

use crate::map::{self, TMap, pick};

/// An ordered map that transactions share, as a red-black tree. A clone is a handle to the same map.
///
/// [`TBTreeMap`](crate::TBTreeMap) has the same methods and is faster. Choose this one where long
/// transactions change the values of adjacent keys: here those do not conflict.
///
/// ```
/// use stm_collections::TTreeMap;
/// use stm_core::{TxResult, atomically};
///
/// let bids = TTreeMap::from([(99, "ash"), (101, "elm"), (104, "oak")]);
/// let best_two: Vec<_> =
///     atomically(|tx| bids.range(tx, 100..).rev().take(2).collect::<TxResult<_>>());
/// assert_eq!(best_two, [(104, "oak"), (101, "elm")]);
/// ```
///
/// # Costs and conflicts
///
/// An operation on one key takes logarithmic time. It conflicts with writes to the same key, and
/// with insertions and removals that relink a node on its way down. Most of those stay near their
/// leaf, so distant keys seldom conflict, and changing a value disturbs no other key.
///
/// [`len`](TMap::len) and [`clear`](TMap::clear) take constant time, and conflict with every
/// insertion and removal. Iterators ascend, and conflict only over the part that they have read.
pub type TTreeMap<K, V> = TMap<K, V, RedBlack>;

/// An iterator over clones of a map's entries.
pub type Iter<'a, K, V> = map::Iter<'a, K, V, RedBlack>;
/// An iterator over clones of the entries in a range of keys.
pub type Range<'a, K, V> = Iter<'a, K, V>;
/// An iterator over clones of a map's keys.
pub type Keys<'a, K, V> = map::Iter<'a, K, V, RedBlack, pick::Keys>;
/// An iterator over clones of a map's values.
pub type Values<'a, K, V> = map::Iter<'a, K, V, RedBlack, pick::Values>;
