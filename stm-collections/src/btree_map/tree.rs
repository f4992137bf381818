//! A B-tree as the structure of a map.

use std::borrow::Borrow;
use std::cmp::Ordering;

use stm_core::raw::Shared;
use stm_core::{Tx, TxResult};

use super::check;
use super::cursor::Cursor;
use super::descent::Tree;
use super::leaf::Leaf;
use super::reshape::{Spot, Steps, clear};
use crate::counter::Counter;
use crate::map::{
    Core, Entries, Finds, Intent, Kind, Ordered, Pair, Search, Structure, extend_sorted, open,
};
use crate::support::{Invariant, Storable};

/// The structure of a [`TBTreeMap`](super::TBTreeMap) and a [`TBTreeSet`](crate::TBTreeSet): a B-tree.
///
/// `W` is 1, except inside a [`TPairSet`](super::TPairSet), whose entries are ordered by two words.
#[derive(Clone, Debug)]
pub struct BTree<const W: usize = 1>;

pub(crate) struct TBTreeMap<K, V>(Invariant<(K, V)>);
pub(crate) struct TBTreeSet<T>(Invariant<T>);

impl<const W: usize> Kind for BTree<W> {
    type Body<K, V> = Tree<K, V, W>;
    type Cursor<'t, K: 't, V: 't> = Cursor<'t, K, V, W>;
    type MapName<K, V> = TBTreeMap<K, V>;
    type SetName<T> = TBTreeSet<T>;
}

impl<const W: usize> Structure for BTree<W> {
    type Family = Self;
}

impl<const W: usize> Ordered for BTree<W> {}

impl<K: Borrow<Q> + Send + Sync + 'static, V: Send + Sync + 'static, Q: Ord + ?Sized> Finds<K, V, Q>
    for BTree
{
}

// SAFETY: every record that the tree reads or writes is in it, or in a node that it owns.
#[allow(unsafe_code)]
unsafe impl<K: Storable, V: Storable, const W: usize> Core for Tree<K, V, W> {
    type Key = K;
    type Value = V;
    type Family = BTree<W>;
    type Scratch<'t> = Steps<'t, K, V, W>;
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V, W>;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<bool> {
        let (tree, reader) = open(map, tx);
        Ok(match tree.root.load(&reader)? {
            Some(root) => root.branch().is_none() && root.leaf().order(&reader)?.len() == 0,
            None => true,
        })
    }

    fn cursor<'a>(map: &Shared<Self>, tx: &'a Tx<'_>) -> TxResult<Cursor<'a, K, V, W>> {
        Ok(Cursor::new(open(map, tx)))
    }

    fn remove_nodes(map: &Shared<Self>, tx: &mut Tx<'_>) -> TxResult<()> {
        clear(map, tx)
    }
}

impl<K: Borrow<Q> + Storable, V: Storable, Q: Ord + ?Sized> Search<Q> for Tree<K, V, 1> {
    #[inline]
    fn find<'a>(map: &Shared<Self>, tx: &'a Tx<'_>, key: &Q) -> TxResult<Option<Pair<'a, K, V>>> {
        let (tree, reader) = open(map, tx);
        let search = |leaf: Leaf<'a, K, V>| leaf.search::<1>(reader, &key);
        let (found, _) = tree.descend(reader, |branch| branch.search(&key), search)?;
        Ok(found.and_then(|(_, pair)| pair))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn spot<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        key: &Q,
        intent: Intent,
        steps: &'a mut Steps<'t, K, V, 1>,
    ) -> TxResult<Spot<'a, 't, K, V, 1>> {
        Spot::seek(map, tx, &key, intent, steps)
    }

    fn extend(map: &Shared<Self>, tx: &mut Tx<'_>, entries: impl Entries<Self>) -> TxResult<()> {
        extend_sorted::<Self, Q>(map, tx, entries)
    }

    fn compare(a: &Q, b: &Q) -> Option<Ordering> {
        Some(a.cmp(b))
    }

    fn check(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<()> {
        check::tree::<K, V, Q>(open(map, tx).1, &map.root)
    }
}
