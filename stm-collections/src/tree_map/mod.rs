//! A transactional ordered map whose keys conflict one by one, and its iterators.

mod balance;
mod cursor;

use std::borrow::Borrow;

use balance::{Spot, Steps, Tree};
use cursor::Cursor;
use stm_core::raw::Shared;
use stm_core::{Tx, TxResult};

use crate::counter::Counter;
use crate::map::{self, Core, Finds, Kind, Ordered, Structure, TMap, open, pick};
use crate::support::Storable;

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

/// The structure of a [`TTreeMap`] and a [`TTreeSet`](crate::TTreeSet): a red-black tree.
#[derive(Debug)]
pub struct RedBlack;

impl Kind for RedBlack {
    type Body<K, V> = Tree<K, V>;
    type Cursor<'t, K: 't, V: 't> = Cursor<'t, K, V>;
    type MapName<K, V> = balance::TTreeMap<K, V>;
    type SetName<T> = balance::TTreeSet<T>;
}

impl Structure for RedBlack {
    type Family = Self;
}

impl Ordered for RedBlack {}

impl<K: Borrow<Q> + Send + Sync + 'static, V: Send + Sync + 'static, Q: Ord + ?Sized> Finds<K, V, Q>
    for RedBlack
{
}

// SAFETY: every record that the tree reads or writes is in it, or in a node that it owns.
#[allow(unsafe_code)]
unsafe impl<K: Storable, V: Storable> Core for Tree<K, V> {
    type Key = K;
    type Value = V;
    type Family = RedBlack;
    type Scratch<'t> = Steps<'t, K, V>;
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V>;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<bool> {
        let (tree, reader) = open(map, tx);
        Ok(tree.root().load(reader)?.is_none())
    }

    fn cursor<'a>(map: &Shared<Self>, tx: &'a Tx<'_>) -> TxResult<Cursor<'a, K, V>> {
        Ok(Cursor::new(open(map, tx)))
    }

    fn remove_nodes(map: &Shared<Self>, tx: &mut Tx<'_>) -> TxResult<()> {
        Self::clear(map, tx)
    }
}
