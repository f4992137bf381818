//! A B-tree as a whole: making it, searching it, changing one entry, and freeing it.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Path, Reader, Writer};

use super::branch::{Branch, Link, MAX_CHILDREN, Subtree};
use super::check;
use super::cursor::Cursor;
use super::descent::{descend, find_end, read_leaf};
use super::leaf::{Found, Leaf, Pairs, SortKey};
use super::order::SLOTS;
use super::reshape::{Route, Steps, even_runs, join};
use crate::counter::Counter;
use crate::handle::owns_fields;
use crate::map::{
    self, Core, Finds, Goal, Intent, Kind, Ordered, Pair, Search, Side, Sorted, Spot as _,
    Structure, extend_sorted,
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

#[repr(C)]
pub(crate) struct Tree<K, V, const W: usize> {
    /// It is zero until the first insertion, and after `clear`. Only a root leaf can be empty.
    pub(super) root: Link<K, V, W>,
    len: Counter,
}

owns_fields!(Tree<K, V; W: usize>: (K, V), root);

impl<K, V, const W: usize> Default for Tree<K, V, W> {
    fn default() -> Self {
        let (root, len) = (Default::default(), Counter::new(0));
        Self { root, len }
    }
}

// SAFETY: every record that the tree reads or writes is in it, or in a node that it owns.
unsafe impl<K: Storable, V: Storable, const W: usize> Core for Tree<K, V, W> {
    type Key = K;
    type Value = V;
    type Family = BTree<W>;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(match self.root.load(&reader)? {
            Some(root) => root.branch().is_none() && root.leaf().order(&reader)?.len() == 0,
            None => true,
        })
    }

    fn cursor<'t>(&'t self, _: Reader<'t>) -> TxResult<Cursor<'t, K, V, W>> {
        Ok(Cursor::new(&self.root))
    }

    /// It checks each leaf once, and not each entry.
    #[inline]
    fn for_each<'t>(
        &'t self,
        reader: Reader<'t>,
        mut visit: impl FnMut(Pair<'t, K, V>, Held<'t, V>),
    ) -> TxResult<()> {
        let mut next = find_end(reader, &self.root, Side::Left)?.map(|gap| gap.leaf);
        while let Some(leaf) = next {
            leaf.for_each(reader, |pair| visit(pair, pair.value))?;
            next = leaf.neighbour(&reader, Side::Right)?;
        }
        Ok(())
    }

    fn remove_nodes(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        let Some(tree) = self.root.load(writer)? else {
            return Ok(());
        };
        let mut next = descend(writer, &self.root, |_| 0)?;
        while let Some(leaf) = next {
            leaf.detach(writer)?;
            next = leaf.neighbour(writer, Side::Right)?;
        }
        self.root.store(writer, None)?;
        // SAFETY: the root was the only link into the tree.
        unsafe { writer.retire(tree.garbage_with_parts()) };
        Ok(())
    }
}

impl<K: Storable, V: Storable> Sorted for Tree<K, V, 1> {
    fn plant<'t>(&self, access: &mut impl AccessMut<'t>, entries: Vec<(K, V)>) -> TxResult<()> {
        let (mut edges, mut last) = (Vec::new(), None::<Leaf<'t, K, V>>);
        // Each node is left some room, so that the first insertions do not all split one.
        let (runs, mut entries) = (even_runs(entries.len(), SLOTS * 4 / 5), entries.into_iter());
        for run in runs {
            let encode = |(key, value)| Pair::encode(access, key, value);
            let pairs = Pairs::from_iter(entries.by_ref().take(run.len()).map(encode));
            let leaf = Leaf::new(access, &pairs, [last, None]);
            if let Some(last) = last.replace(leaf) {
                last.precede(access, Some(leaf))?;
            }
            edges.push((SortKey::of(pairs[0]), Subtree::of_leaf(leaf)));
        }
        let root = last.map(|_| join(access, edges, MAX_CHILDREN - MAX_CHILDREN / 4));
        self.root.store(access, root)
    }

    fn between<'t>(
        &'t self,
        reader: Reader<'t>,
        bounds: [Bound<impl Goal<K, V>>; 2],
    ) -> TxResult<Cursor<'t, K, V, 1>> {
        Cursor::between(&self.root, reader, bounds)
    }

    fn pop<R>(
        &self,
        writer: &mut Writer<'_, '_>,
        side: Side,
        copy: impl FnOnce(&K, &V) -> R,
    ) -> TxResult<Option<R>> {
        let (reader, steps) = (writer.reader(), &mut Steps::new());
        let end = |leaf| {
            let mut gap = Leaf::end(leaf, reader, Side::Left)?;
            if gap.order.len() == 0 {
                return Ok((gap, None));
            }
            gap.rank = side.outermost(gap.order.len());
            Ok((gap, Some(gap.next(reader)?)))
        };
        let spot = self.spot(reader, steps, |branch| side.outermost(branch.len()), end)?;
        spot.take(writer, copy)
    }
}

impl<K, V, const W: usize> Tree<K, V, W> {
    /// Finds where `goal` is or would go, in order to write there.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn seek<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        goal: &impl Goal<K, V>,
        intent: Intent,
        steps: &'a mut Steps<'t, K, V, W>,
    ) -> TxResult<Spot<'a, 't, K, V, W>> {
        let search = |leaf: Leaf<'t, K, V>| {
            if intent == Intent::Write {
                leaf.record().expect_write();
            }
            leaf.search::<W>(reader, goal)
        };
        self.spot(reader, steps, |branch| branch.search(goal), search)
    }

    /// Goes down by the children that `pick` chooses, and lets `search` log and search the leaf.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn spot<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        steps: &'a mut Steps<'t, K, V, W>,
        mut pick: impl FnMut(Branch<'t, K, V, W>) -> usize,
        search: impl FnOnce(Leaf<'t, K, V>) -> TxResult<Found<'t, K, V>>,
    ) -> TxResult<Spot<'a, 't, K, V, W>> {
        let (root, path) = (&self.root, reader.path());
        let step = |branch| {
            let index = pick(branch);
            steps.push((branch, index));
            index
        };
        let place = match descend(&path, root, step)? {
            Some(leaf) => Some(search(leaf)?),
            None => root.load(&reader).map(|_| None)?,
        };
        Ok(Spot {
            tree: self,
            steps,
            _path: path,
            place,
        })
    }
}

impl<K: Borrow<Q> + Storable, V: Storable, Q: Ord + ?Sized> Search<Q> for Tree<K, V, 1> {
    type Scratch<'t> = Steps<'t, K, V, 1>;
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V, 1>;

    #[inline]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<Pair<'t, K, V>>> {
        let search = |leaf: Leaf<'t, K, V>| leaf.search::<1>(reader, &key);
        let found = read_leaf(reader, &self.root, |branch| branch.search(&key), search)?;
        Ok(found.and_then(|(_, pair)| pair))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
        steps: &'a mut Steps<'t, K, V, 1>,
    ) -> TxResult<Spot<'a, 't, K, V, 1>> {
        self.seek(reader, &key, intent, steps)
    }

    fn extend(
        &self,
        writer: &mut Writer<'_, '_>,
        entries: impl Iterator<Item = (K, V)>,
    ) -> TxResult<()> {
        extend_sorted::<Self, Q>(self, writer, entries)
    }

    fn compare(a: &Q, b: &Q) -> Option<Ordering> {
        Some(a.cmp(b))
    }

    fn check(&self, reader: Reader<'_>) -> TxResult<()> {
        check::tree::<K, V, Q>(reader, &self.root)
    }
}

/// Where a key is, or would go.
pub(crate) struct Spot<'a, 't, K, V, const W: usize> {
    tree: &'a Tree<K, V, W>,
    steps: &'a mut Steps<'t, K, V, W>,
    /// While this lives the steps stay right, so a split or a merge can still log them.
    _path: Path<'t>,
    /// `None` while the tree has no nodes.
    place: Option<Found<'t, K, V>>,
}

// SAFETY: `found` gives the value that was just read from the entry's own word. `unlink` takes
// the entry out of its leaf, and replaces the separator that shared its key.
unsafe impl<'t, K: Storable, V: Storable, const W: usize> map::Spot<'t, K, V>
    for Spot<'_, 't, K, V, W>
{
    #[inline(always)]
    fn found(&self) -> Option<(impl map::Entry<'t, Key = K, Value = V>, Held<'t, V>)> {
        self.place?.1.map(|pair| (pair, pair.value))
    }

    #[inline(always)]
    fn replace(self, access: &mut impl AccessMut<'t>, value: V) -> TxResult<()> {
        const { assert!(W == 1, "a separator may share the value") };
        let Some((gap, Some(old))) = self.place else {
            return Ok(());
        };
        let (record, index) = (gap.leaf.record(), gap.value_index());
        // SAFETY: that word owns the value that was just read from it, and separators are keys alone.
        unsafe { access.set_value(record, index, old.value.bits(), value) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()> {
        let (root, steps) = (&self.tree.root, self.steps);
        let pair = Pair::encode(writer, key, value);
        self.tree.len.add(writer, 1)?;
        let Some((gap, _)) = self.place else {
            let leaf = Leaf::new(writer, &[pair], [None; 2]);
            return root.store(writer, Some(Subtree::of_leaf(leaf)));
        };
        // SAFETY: the pair is new, and a spot is used before any other write to its map.
        unsafe { Route { root, steps, gap }.insert(writer, pair) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]> {
        let Some((gap, Some(pair))) = self.place else {
            return Ok([None; 2]);
        };
        let (root, steps) = (&self.tree.root, self.steps);
        self.tree.len.add(writer, -1)?;
        // SAFETY: the entry was found, and a spot is used before any other write to its map.
        unsafe { Route { root, steps, gap }.remove(writer) }?;
        Ok([pair.key.garbage(), pair.value.garbage()])
    }
}
