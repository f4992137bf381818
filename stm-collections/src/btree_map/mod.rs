//! A transactional ordered map built for speed, and its iterators.

mod branch;
mod check;
mod cursor;
mod descent;
mod leaf;
mod order;
mod pairs;
mod reshape;
mod tree;

pub use pairs::TPairSet;
pub use tree::BTree;

use crate::map::{self, TMap, pick};

/// An ordered map that transactions share, as a B-tree. A clone is a handle to the same map.
///
/// It has every method of [`TTreeMap`](crate::TTreeMap), and is the faster and smaller of the two.
///
/// ```
/// use stm_collections::TBTreeMap;
/// use stm_core::{TxResult, atomically};
///
/// let seats = TBTreeMap::from([(12, 3), (15, 0), (21, 8)]);
/// atomically(|tx| seats.modify(tx, &21, |free| *free -= 1));
/// let afternoon: Vec<_> = atomically(|tx| seats.range(tx, 13..).collect::<TxResult<_>>());
/// assert_eq!(afternoon, [(15, 0), (21, 7)]);
/// ```
///
/// # Costs and conflicts
///
/// An operation on one key takes logarithmic time. It conflicts with writes to the same leaf, which
/// holds up to 15 adjacent keys, and with nothing above that leaf. A write that splits or merges a
/// leaf also conflicts with other such writes nearby. So does the removal of a leaf's least key, if
/// keys are not primitives.
///
/// [`len`](TMap::len) takes constant time, and conflicts with every insertion and removal.
/// [`clear`](TMap::clear) takes one step for each leaf. Iterators ascend, conflict only over the
/// leaves that they have entered, and skip a leaf at a time in `nth`.
pub type TBTreeMap<K, V> = TMap<K, V, BTree>;

/// An iterator over clones of a map's entries.
pub type Iter<'a, K, V> = map::Iter<'a, K, V, BTree>;
/// An iterator over clones of the entries in a range of keys.
pub type Range<'a, K, V> = Iter<'a, K, V>;
/// An iterator over clones of a map's keys.
pub type Keys<'a, K, V> = map::Iter<'a, K, V, BTree, pick::Keys>;
/// An iterator over clones of a map's values.
pub type Values<'a, K, V> = map::Iter<'a, K, V, BTree, pick::Values>;
