//! A B-tree as a whole: making it, searching it, changing one entry, and freeing it.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::{Garbage, Path, Reader, Shared, Unshared, Writer};

use super::branch::{Branch, Edge, Link, MAX_CHILDREN, Subtree};
use super::check;
use super::cursor::Cursor;
use super::descent::{descend, outermost, read_leaf};
use super::leaf::{Leaf, Position, WORDS};
use super::order::SLOTS;
use super::reshape::{Route, SPARSE, Steps, even_runs, join};
use crate::counter::Counter;
use crate::handle::{Collection, owns_fields};
use crate::map::{self, Found, Intent, Map, Pair, Search, Side};

/// A handle to a tree. It is invariant in both types, as `Shared` is.
pub(crate) struct Tree<K, V>(Shared<Body<K, V>>);

#[repr(C)]
pub(crate) struct Body<K, V> {
    /// It is zero until the first insertion, and after `clear`. Only a root leaf can be empty.
    pub(super) root: Link<K, V>,
    len: Counter,
    owns: PhantomData<(K, V)>,
}

owns_fields!(Body<K, V>: (K, V), root);

impl<K, V> Clone for Tree<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

// SAFETY: every record that the tree reads or writes is in its body, or in a node that it owns.
unsafe impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Collection for Tree<K, V> {
    type Body = Body<K, V>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Self::Body> {
        &self.0
    }
}

// SAFETY: `unlink_all` overwrites every pointer that the body has to what it returns.
unsafe impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Map for Tree<K, V> {
    type Key = K;
    type Value = V;
    type Cursor<'t> = Cursor<'t, K, V>;

    fn counter(&self) -> &Counter {
        &self.0.len
    }

    fn unlink_all(&self, writer: &mut Writer<'_, '_>) -> TxResult<Vec<Garbage>> {
        let Some(tree) = self.0.root.load(writer)? else {
            return Ok(Vec::new());
        };
        let mut next = descend(writer, &self.0.root, |_| 0)?;
        while let Some(leaf) = next {
            leaf.detach(writer)?;
            next = leaf.neighbour(writer, Side::Right)?;
        }
        self.0.root.store(writer, None)?;
        Ok(vec![tree.garbage_with_parts()])
    }

    fn cursor(&self) -> Cursor<'_, K, V> {
        Cursor::new(&self.0.root)
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// Builds a tree of entries in ascending order, with no transaction. Reports show it as an `H`.
    pub(super) fn from_sorted<H>(entries: Vec<(K, V)>) -> Self {
        // SAFETY: it is used only on new nodes, which no transaction can reach before this returns.
        let access = &mut unsafe { Unshared::new() };
        let encode = |(key, value)| Pair::encode(access, key, value);
        let pairs = Vec::from_iter(entries.into_iter().map(encode));
        let (mut edges, mut last) = (Vec::new(), None::<Leaf<'_, K, V>>);
        // Each node is left some room, so that the first insertions do not all split one.
        for run in even_runs(&pairs, SLOTS * 4 / 5) {
            let leaf = Leaf::new(access, run, [last, None]);
            if let Some(last) = last.replace(leaf) {
                let linked = last.precede(access, Some(leaf));
                linked.expect("only a transaction can be interrupted");
            }
            let (separator, subtree) = (Some(run[0].key), Subtree::Leaf(leaf));
            edges.push(Edge { separator, subtree });
        }
        let root = last.map(|_| join(access, edges, MAX_CHILDREN - MAX_CHILDREN / 4));
        Self(Shared::new_as::<H>(Body {
            root: Link::new(root),
            len: Counter::new(pairs.len() as i64),
            owns: PhantomData,
        }))
    }

    pub(super) fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(match self.0.root.load(&reader)? {
            None => true,
            Some(Subtree::Leaf(leaf)) => leaf.order(&reader)?.len() == 0,
            Some(Subtree::Branch(_)) => false,
        })
    }

    pub(super) fn between<'t, Q: Ord + ?Sized>(
        &'t self,
        reader: Reader<'t>,
        bounds: [Bound<&Q>; 2],
    ) -> TxResult<Cursor<'t, K, V>>
    where
        K: Borrow<Q>,
    {
        Cursor::between(&self.0.root, reader, bounds)
    }

    /// Panics if the tree is malformed. Returns the number of entries.
    pub(super) fn check(&self, reader: Reader<'_>) -> TxResult<usize>
    where
        K: Ord,
    {
        check::tree(reader, &self.0.root)
    }

    /// Finds the spot of the least key or of the greatest.
    pub(super) fn locate_end<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        side: Side,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let end = |leaf: Leaf<'t, K, V>| {
            let order = leaf.order(&reader)?;
            let rank = outermost(side, order.len().max(1));
            let found = (order.len() != 0).then(|| leaf.pair(reader, order, rank));
            found
                .transpose()
                .map(|found| Position { order, rank, found })
        };
        self.spot(reader, steps, |branch| outermost(side, branch.len()), end)
    }

    /// Goes down by the children that `pick` chooses, and lets `search` log and search the leaf.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn spot<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        steps: &'a mut Steps<'t, K, V>,
        mut pick: impl FnMut(Branch<'t, K, V>) -> usize,
        search: impl FnOnce(Leaf<'t, K, V>) -> TxResult<Position<'t, K, V>>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let (root, path) = (&self.0.root, reader.path());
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
            len: &self.0.len,
            route: Route { root, steps },
            _path: path,
            place,
        })
    }
}

impl<K, V, Q> Search<Q, WORDS> for Tree<K, V>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    type Entry<'t> = Pair<'t, K, V>;
    type Scratch<'t> = Steps<'t, K, V>;
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V>;

    #[inline]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<Pair<'t, K, V>>> {
        let search = |leaf: Leaf<'t, K, V>| leaf.search(reader, key);
        let position = read_leaf(reader, &self.0.root, |branch| branch.search(key), search)?;
        Ok(position.and_then(|position| position.found))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let search = |leaf: Leaf<'t, K, V>| {
            if intent == Intent::Write {
                leaf.expect_write();
            }
            leaf.search(reader, key)
        };
        self.spot(reader, steps, |branch| branch.search(key), search)
    }
}

/// Where a key is, or would go.
pub(crate) struct Spot<'a, 't, K, V> {
    len: &'a Counter,
    route: Route<'a, 't, K, V>,
    /// While this lives the route stays right, so a split or a merge can still log it.
    _path: Path<'t>,
    /// `None` while the tree has no nodes.
    place: Option<(Leaf<'t, K, V>, Position<'t, K, V>)>,
}

// SAFETY: `found` gives the value that was just read from the entry's own word. `unlink` takes
// the entry out of its leaf, and replaces the separator that shared its key.
unsafe impl<'t, K, V> map::Spot<'t, WORDS> for Spot<'_, 't, K, V>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn found(&self) -> Option<Found<'_, 't, K, V, WORDS>> {
        let (leaf, position) = self.place.as_ref()?;
        leaf.found(position)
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
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<Option<Garbage>> {
        let Some((
            leaf,
            Position {
                order,
                rank,
                found: Some(pair),
            },
        )) = self.place
        else {
            return Ok(None);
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
        Ok(pair.key.garbage())
    }
}
