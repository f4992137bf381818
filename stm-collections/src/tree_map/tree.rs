//! A red-black tree as a whole: making it, searching it, changing one entry, and freeing it.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Reader, Shared, Unshared, Writer};

use super::balance::{Path, Steps, check_colours, search};
use super::cursor::Cursor;
use super::node::{Edge, Entry, Root};
use crate::counter::Counter;
use crate::handle::{Collection, owns_fields};
use crate::map::{self, Cursor as _, Entry as _, Found, Intent, Map, Search, Side};

/// A handle to a tree. It is invariant in both types, as `Shared` is.
pub(crate) struct Tree<K, V>(Shared<Body<K, V>>);

#[repr(C)]
pub(crate) struct Body<K, V> {
    root: Root<K, V>,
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
        let root = self.0.root.link();
        let tree = root.load(writer.reader())?.garbage_with_parts();
        if tree.is_some() {
            root.store(writer, Edge::NONE)?;
        }
        Ok(Vec::from_iter(tree))
    }

    fn cursor(&self) -> Cursor<'_, K, V> {
        Cursor::new(self.0.root.link())
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// Builds a tree of entries in ascending order, with no transaction. Reports show it as an `H`.
    pub(super) fn from_sorted<H>(entries: Vec<(K, V)>) -> Self {
        // SAFETY: it only allocates.
        let (access, len) = (&unsafe { Unshared::new() }, entries.len());
        let root = build(access, &mut entries.into_iter(), len, (len + 1).ilog2());
        Self(Shared::new_as::<H>(Body {
            root: Root::new(root),
            len: Counter::new(len as i64),
            owns: PhantomData,
        }))
    }

    pub(super) fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(self.0.root.link().load(reader)?.node().is_none())
    }

    pub(super) fn between<'t, Q: Ord + ?Sized>(
        &'t self,
        reader: Reader<'t>,
        bounds: [Bound<&Q>; 2],
    ) -> TxResult<Cursor<'t, K, V>>
    where
        K: Borrow<Q>,
    {
        Cursor::between(self.0.root.link(), reader, bounds)
    }

    /// Panics if the tree is malformed. Returns the number of entries.
    pub(super) fn check(&self, reader: Reader<'_>) -> TxResult<usize>
    where
        K: Ord,
    {
        check_colours(reader, self.0.root.link().load(reader)?, false)?;
        let (mut cursor, mut count, mut last) = (self.cursor(), 0, None::<Entry<'_, K, V>>);
        while let Some(entry) = cursor.advance(reader, Side::Left)? {
            let ascends = last.is_none_or(|last| last.key() < entry.key());
            assert!(ascends, "the keys are out of order");
            (count, last) = (count + 1, Some(entry));
        }
        Ok(count)
    }

    /// Finds the spot of the least key or of the greatest.
    pub(super) fn locate_end<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        side: Side,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let root = self.0.root.link();
        let mut path = Path { root, steps };
        let edge = path.descend(reader, root.load(reader)?, side)?;
        self.spot(reader, path, edge)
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
            Some(node) => Some((node, node.value(reader)?)),
            None => None,
        };
        let (len, is_red) = (&self.0.len, edge.is_red());
        Ok(Spot {
            len,
            path,
            is_red,
            found,
        })
    }
}

/// Builds a subtree of the next `len` entries. Its first `full_levels` levels are complete and black,
/// and the one below them is red.
fn build<'t, K: Send + 'static, V: Send + 'static>(
    access: &impl AccessMut<'t>,
    entries: &mut impl Iterator<Item = (K, V)>,
    len: usize,
    full_levels: u32,
) -> Edge<'t, K, V> {
    if len == 0 {
        return Edge::NONE;
    }
    let left = build(access, entries, len / 2, full_levels.saturating_sub(1));
    let (key, value) = entries.next().expect("there are `len` entries");
    let right = build(
        access,
        entries,
        (len - 1) / 2,
        full_levels.saturating_sub(1),
    );
    let node = Entry::new(access, key, value, [left, right]);
    node.coloured(full_levels == 0)
}

impl<K, V, Q> Search<Q, 1> for Tree<K, V>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    type Entry<'t> = Entry<'t, K, V>;
    type Scratch<'t> = Steps<'t, K, V>;
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V>;

    #[inline]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<Entry<'t, K, V>>> {
        let compare = |other: &K| key.cmp(other.borrow());
        Ok(search(reader, self.0.root.link(), compare, drop)?.node())
    }

    #[inline(always)]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        _: Intent,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        let (root, compare) = (self.0.root.link(), |other: &K| key.cmp(other.borrow()));
        let edge = search(reader, root, compare, |step| steps.push(step))?;
        self.spot(reader, Path { root, steps }, edge)
    }
}

/// Where a key is, or would go: the tip of a path.
pub(crate) struct Spot<'a, 't, K, V> {
    len: &'a Counter,
    path: Path<'a, 't, K, V>,
    is_red: bool,
    found: Option<(Entry<'t, K, V>, Held<'t, V>)>,
}

// SAFETY: `found` gives the value that was just read from the node's own word, and `unlink`
// leaves no link to the node.
unsafe impl<'t, K, V> map::Spot<'t, 1> for Spot<'_, 't, K, V>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn found(&self) -> Option<Found<'_, 't, K, V, 1>> {
        self.found.map(|(node, value)| node.found(value))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()> {
        let leaf = Entry::new(writer, key, value, [Edge::NONE; 2]);
        self.path.insert(writer, leaf)?;
        self.len.add(writer, 1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<Option<Garbage>> {
        let Some((node, _)) = self.found else {
            return Ok(None);
        };
        self.path.remove(writer, node, self.is_red)?;
        self.len.add(writer, -1)?;
        Ok(Some(node.garbage()))
    }
}
