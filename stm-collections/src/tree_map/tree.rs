//! A red-black tree as a whole: making it, searching it, changing one entry, and freeing it.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Bound;

use arrayvec::ArrayVec;
use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Reader, Writer};

use super::balance::{MAX_DEPTH, Path, Steps, check_colours, search};
use super::cursor::Cursor;
use super::node::{Edge, Entry, Link, Links};
use crate::counter::Counter;
use crate::handle::owns_fields;
use crate::map::{
    self, Core, Entry as _, Finds, Goal, Intent, KeyedCell, Kind, Ordered, Search, Side, Sorted,
    Spot as _, Structure, extend_sorted,
};
use crate::support::{Invariant, Storable};

/// The structure of a [`TTreeMap`](super::TTreeMap) and a [`TTreeSet`](crate::TTreeSet): a red-black tree.
#[derive(Debug)]
pub struct RedBlack;

pub(crate) struct TTreeMap<K, V>(Invariant<(K, V)>);
pub(crate) struct TTreeSet<T>(Invariant<T>);

impl Kind for RedBlack {
    type Body<K, V> = Tree<K, V>;
    type Cursor<'t, K: 't, V: 't> = Cursor<'t, K, V>;
    type MapName<K, V> = TTreeMap<K, V>;
    type SetName<T> = TTreeSet<T>;
}

impl Structure for RedBlack {
    type Family = Self;
}

impl Ordered for RedBlack {}

impl<K: Borrow<Q> + Send + Sync + 'static, V: Send + Sync + 'static, Q: Ord + ?Sized> Finds<K, V, Q>
    for RedBlack
{
}

#[repr(C)]
pub(crate) struct Tree<K, V> {
    root: Links<K, V>,
    len: Counter,
}

owns_fields!(Tree<K, V>: (K, V), root);

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        let (root, len) = (Links::empty(), Counter::new(0));
        Self { root, len }
    }
}

// SAFETY: every record that the tree reads or writes is in it, or in a node that it owns.
unsafe impl<K: Storable, V: Storable> Core for Tree<K, V> {
    type Key = K;
    type Value = V;
    type Family = RedBlack;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(self.root().load(reader)?.node().is_none())
    }

    fn cursor<'t>(&'t self, _: Reader<'t>) -> TxResult<Cursor<'t, K, V>> {
        Ok(Cursor::new(self.root()))
    }

    /// It reads both links of a node at once.
    #[inline]
    fn for_each<'t>(
        &'t self,
        reader: Reader<'t>,
        mut visit: impl FnMut(&'t KeyedCell<K, V>, Held<'t, V>),
    ) -> TxResult<()> {
        // Each node on the way down whose turn is yet to come, with its right child.
        let (mut waiting, mut edge) = (ArrayVec::<_, MAX_DEPTH>::new(), self.root().load(reader)?);
        loop {
            while let Some(node) = edge.node() {
                let [left, right] = node.children(reader)?;
                waiting.push((node.cell(), right));
                edge = left;
            }
            let Some((cell, right)) = waiting.pop() else {
                return Ok(());
            };
            visit(cell, cell.value(reader)?);
            edge = right;
        }
    }

    fn remove_nodes(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        self.root().clear(writer)
    }
}

impl<K: Storable, V: Storable> Sorted for Tree<K, V> {
    fn plant<'t>(&self, access: &mut impl AccessMut<'t>, entries: Vec<(K, V)>) -> TxResult<()> {
        let len = entries.len();
        let root = build(access, &mut entries.into_iter(), len, (len + 1).ilog2());
        self.root().store(access, root)
    }

    fn between<'t>(
        &'t self,
        reader: Reader<'t>,
        bounds: [Bound<impl Goal<K, V>>; 2],
    ) -> TxResult<Cursor<'t, K, V>> {
        Cursor::between(self.root(), reader, bounds)
    }

    fn pop<R>(
        &self,
        writer: &mut Writer<'_, '_>,
        side: Side,
        copy: impl FnOnce(&K, &V) -> R,
    ) -> TxResult<Option<R>> {
        let (reader, steps) = (writer.reader(), &mut Steps::new());
        let root = self.root();
        let mut path = Path { root, steps };
        let edge = path.descend(reader, root.load(reader)?, side)?;
        self.spot(reader, path, edge)?.take(writer, copy)
    }
}

impl<K, V> Tree<K, V> {
    fn root(&self) -> Link<'_, K, V> {
        self.root.link(Side::Left)
    }

    /// `edge` is what is at the tip of `path`.
    #[inline(always)]
    fn spot<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        path: Path<'a, 't, K, V>,
        edge: Edge<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let found = match edge.node() {
            Some(node) => Some((node, edge.is_red(), node.cell().value(reader)?)),
            None => None,
        };
        let len = &self.len;
        Ok(Spot { len, path, found })
    }
}

/// Builds a subtree of the next `len` entries. Its first `full_levels` levels are complete and black,
/// and the one below them is red.
fn build<'t, K: Storable, V: Storable>(
    access: &impl AccessMut<'t>,
    entries: &mut impl Iterator<Item = (K, V)>,
    len: usize,
    full_levels: u32,
) -> Edge<'t, K, V> {
    if len == 0 {
        return Edge::NONE;
    }
    let below = full_levels.saturating_sub(1);
    let left = build(access, entries, len / 2, below);
    let (key, value) = entries.next().expect("there are `len` entries");
    let right = build(access, entries, (len - 1) / 2, below);
    let node = Entry::new(access, key, value, [left, right]);
    node.coloured(full_levels == 0)
}

impl<K: Borrow<Q> + Storable, V: Storable, Q: Ord + ?Sized> Search<Q> for Tree<K, V> {
    type Scratch<'t> = Steps<'t, K, V>;
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V>;

    #[inline]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<&'t KeyedCell<K, V>>> {
        let edge = search(reader, self.root(), |other| key.cmp(other.borrow()), drop)?;
        Ok(edge.node().map(Entry::cell))
    }

    #[inline(always)]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        _: Intent,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let (root, compare) = (self.root(), |other: &K| key.cmp(other.borrow()));
        let edge = search(reader, root, compare, |step| steps.push(step))?;
        self.spot(reader, Path { root, steps }, edge)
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
        check_colours(reader, self.root().load(reader)?, false).map(drop)
    }
}

/// Where a key is, or would go: the tip of a path.
pub(crate) struct Spot<'a, 't, K, V> {
    len: &'a Counter,
    path: Path<'a, 't, K, V>,
    /// The node that is here, whether it is red, and its value.
    found: Option<(Entry<'t, K, V>, bool, Held<'t, V>)>,
}

// SAFETY: `found` gives the value that was just read from the node's own word, and `unlink`
// leaves no link to the node.
unsafe impl<'t, K: Storable, V: Storable> map::Spot<'t, K, V> for Spot<'_, 't, K, V> {
    #[inline(always)]
    fn found(&self) -> Option<(impl map::Entry<'t, Key = K, Value = V>, Held<'t, V>)> {
        self.found.map(|(node, _, value)| (node.cell(), value))
    }

    #[inline(always)]
    fn replace(self, access: &mut impl AccessMut<'t>, value: V) -> TxResult<()> {
        match self.found {
            Some((node, ..)) => node.cell().set(access, value),
            None => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()> {
        let leaf = Entry::new(writer, key, value, [Edge::NONE; 2]);
        self.path.insert(writer, leaf)?;
        self.len.add(writer, 1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]> {
        let Some((node, is_red, value)) = self.found else {
            return Ok([None; 2]);
        };
        self.path.remove(writer, node, is_red)?;
        self.len.add(writer, -1)?;
        Ok([Some(node.garbage()), value.garbage()])
    }
}
