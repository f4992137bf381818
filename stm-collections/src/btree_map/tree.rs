//! A B-tree as a whole: making it, searching it, changing one entry, and freeing it.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Owns, Parts, Path, Reader, Writer};

use super::branch::{Branch, Edge, Link, MAX_CHILDREN, Subtree};
use super::check;
use super::cursor::Cursor;
use super::descent::{descend, outermost, read_leaf};
use super::leaf::{Leaf, Pairs, Position};
use super::order::SLOTS;
use super::reshape::{Route, SPARSE, Steps, even_runs, join};
use crate::counter::Counter;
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

// SAFETY: the root gives its own parts.
unsafe impl<K, V, const W: usize> Owns for Tree<K, V, W> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        self.root.parts(parts);
    }
}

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
            None => true,
            Some(Subtree::Leaf(leaf)) => leaf.order(&reader)?.len() == 0,
            Some(Subtree::Branch(_)) => false,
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
        let log = |leaf: Leaf<'t, K, V>| leaf.order(&reader).map(|_| leaf);
        let mut next = read_leaf(reader, &self.root, |_| 0, log)?;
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
                last.set_neighbour(access, Side::Right, Some(leaf))?;
            }
            edges.push(Edge::to_leaf(leaf, pairs[0]));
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
            let order = Leaf::order(leaf, &reader)?;
            let rank = outermost(side, order.len().max(1));
            let found = (order.len() != 0).then(|| leaf.pair(reader, order, rank));
            let found = found.transpose()?;
            Ok(Position { order, rank, found })
        };
        let spot = self.spot(reader, steps, |branch| outermost(side, branch.len()), end)?;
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
                leaf.expect_write();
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
        search: impl FnOnce(Leaf<'t, K, V>) -> TxResult<Position<'t, K, V>>,
    ) -> TxResult<Spot<'a, 't, K, V, W>> {
        let (root, path) = (&self.root, reader.path());
        let step = |branch| {
            let index = pick(branch);
            steps.push((branch, index));
            index
        };
        let place = match descend(&path, root, step)? {
            Some(leaf) => Some((leaf, search(leaf)?)),
            None => root.load(&reader).map(|_| None)?,
        };
        Ok(Spot {
            len: &self.len,
            route: Route { root, steps },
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
        let position = read_leaf(reader, &self.root, |branch| branch.search(&key), search)?;
        Ok(position.and_then(|position| position.found))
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
        check::tree(reader, &self.root, |a, b| Q::lt(a.borrow(), b.borrow()))
    }
}

/// Where a key is, or would go.
pub(crate) struct Spot<'a, 't, K, V, const W: usize> {
    len: &'a Counter,
    route: Route<'a, 't, K, V, W>,
    /// While this lives the route stays right, so a split or a merge can still log it.
    _path: Path<'t>,
    /// `None` while the tree has no nodes.
    place: Option<(Leaf<'t, K, V>, Position<'t, K, V>)>,
}

// SAFETY: `found` gives the value that was just read from the entry's own word. `unlink` takes
// the entry out of its leaf, and replaces the separator that shared its key.
unsafe impl<'t, K: Storable, V: Storable, const W: usize> map::Spot<'t, K, V>
    for Spot<'_, 't, K, V, W>
{
    #[inline(always)]
    fn found(&self) -> Option<(impl map::Entry<'t, Key = K, Value = V>, Held<'t, V>)> {
        let (_, position) = self.place.as_ref()?;
        position.found.map(|pair| (pair, pair.value))
    }

    #[inline(always)]
    fn replace(self, access: &mut impl AccessMut<'t>, value: V) -> TxResult<()> {
        const { assert!(W == 1, "a separator may share the value") };
        match self.place {
            // SAFETY: the position has just been read from this leaf, and separators are keys alone.
            Some((leaf, position)) => unsafe { leaf.set_value(access, position, value) },
            None => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()> {
        let pair = Pair::encode(writer, key, value);
        self.len.add(writer, 1)?;
        let Some((leaf, Position { order, rank, .. })) = self.place else {
            let leaf = Leaf::new(writer, &[pair], [None; 2]);
            return self.route.root.store(writer, Some(Subtree::Leaf(leaf)));
        };
        if order.len() == SLOTS {
            return self.route.split(writer, leaf, rank, pair);
        }
        leaf.insert(writer, order, rank, pair)?;
        // Only an `Ord` that contradicts itself puts a key before its leaf's separator.
        if rank == 0 && self.route.shares_least_key() {
            self.route.renew_separator(writer, leaf)?;
        }
        Ok(())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]> {
        let Some((leaf, Position { order, rank, found })) = self.place else {
            return Ok([None; 2]);
        };
        let Some(pair) = found else {
            return Ok([None; 2]);
        };
        self.len.add(writer, -1)?;
        let remaining = order.len() - 1;
        if remaining <= SPARSE
            && let Some(partner) = self.route.partner(writer, remaining)?
        {
            self.route.merge(writer, leaf, rank, partner)?;
        } else {
            leaf.remove(writer, order, rank)?;
            if rank == 0 && self.route.shares_least_key() {
                self.route.renew_separator(writer, leaf)?;
            }
        }
        Ok([pair.key.garbage(), pair.value.garbage()])
    }
}
