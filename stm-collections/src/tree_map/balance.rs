//! A red-black tree: its nodes, and searching, insertion and removal.
//!
//! No red node has a red child, and every path from the root down has the same number of black
//! nodes. A node's colour is kept in the link to it, and a [`Path`] stands in for parent pointers,
//! so a change writes few links and seldom one near the root. Only the search runs user code.
//!
//! Only this module writes links. Between operations, each node has exactly one link to it, and a node
//! outlives the attempts that see it. The pointer types and the freeing rest on that.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::marker::PhantomData;
use std::ptr::NonNull;

use arrayvec::ArrayVec;
use derive_where::derive_where;
use stm_core::raw::{self, Access, AccessMut, Bits, Held, Owns, Parts, Reader, Record};
use stm_core::raw::{Shared, Writer};
use stm_core::{Tx, TxResult};

use crate::counter::Counter;
use crate::map::{self, CellEntry, Entries, Entry, Intent, KeyedCell, Search, Side, Sorted};
use crate::map::{edit, extend_sorted, open};
use crate::support::{Invariant, Storable, owns_fields};

/// The low bit of a link, which a node's alignment leaves free.
const RED: usize = 1;

/// A tree is at most twice as deep as a perfect one, and no machine holds 2^48 nodes.
pub(super) const MAX_DEPTH: usize = 96;

pub(crate) struct TTreeMap<K, V>(Invariant<(K, V)>);
pub(crate) struct TTreeSet<T>(Invariant<T>);

#[repr(C)]
pub(crate) struct Tree<K, V> {
    /// The root pointer is the left one of these.
    root: Links<K, V>,
    pub(super) len: Counter,
}

#[repr(C)]
struct Header<K, V> {
    links: Links<K, V>,
    cell: KeyedCell<K, V>,
}

/// The links to a node's children, by [`Side`].
struct Links<K, V>(Record<2>, Invariant<(K, V)>);

owns_fields!(Tree<K, V>: (K, V), root);
owns_fields!(Header<K, V>: (K, V), links, cell);

// SAFETY: each link owns its subtree.
unsafe impl<K, V> Owns for Links<K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        for child in (0..2).filter_map(|index| Node::<K, V>::decode(self.0.peek(index))) {
            parts(child.block().garbage_with_parts());
        }
    }
}

/// A node that stays allocated for `'t`, with a colour.
#[derive_where(Clone, Copy)]
pub(crate) struct Node<'t, K, V>(NonNull<()>, PhantomData<&'t Header<K, V>>);

/// What a link holds. No node counts as black.
type Edge<'t, K, V> = Option<Node<'t, K, V>>;

/// The root pointer, or one child pointer of a node.
#[derive_where(Clone, Copy)]
pub(super) struct Link<'t, K, V>(&'t Links<K, V>, Side);

impl<'t, K, V> Link<'t, K, V> {
    #[inline(always)]
    pub(super) fn load(self, reader: Reader<'t>) -> TxResult<Edge<'t, K, V>> {
        Ok(Node::decode(reader.load_one(&self.0.0, self.1 as usize)?))
    }

    #[inline(always)]
    fn store(self, writer: &mut Writer<'_, '_>, edge: Edge<'t, K, V>) -> TxResult<()> {
        writer.store_one(&self.0.0, self.1 as usize, Node::encode(edge))
    }
}

impl<'t, K, V> Node<'t, K, V> {
    /// `bits` must come from a link.
    #[inline(always)]
    fn decode(bits: Bits) -> Option<Self> {
        NonNull::new(bits.ptr()).map(|address| Self(address, PhantomData))
    }

    #[inline(always)]
    fn encode(edge: Option<Self>) -> Bits {
        edge.map_or(Bits::ZERO, |node| Bits::from_ptr(node.0.as_ptr()))
    }

    #[inline(always)]
    fn block(self) -> raw::Node<'t, Header<K, V>> {
        // SAFETY: without its colour, it is the address of a node.
        unsafe { raw::Node::from_bits(Self::encode(self.black())).unwrap_unchecked() }
    }

    fn is_red(&self) -> bool {
        self.0.addr().get() & RED != 0
    }

    #[inline(always)]
    fn coloured(self, red: bool) -> Self {
        let paint = |address| address & !RED | usize::from(red);
        let address = self.0.as_ptr().map_addr(paint);
        // SAFETY: a node's address has other bits set than the lowest.
        Self(unsafe { NonNull::new_unchecked(address) }, PhantomData)
    }

    fn red(self) -> Option<Self> {
        Some(self.coloured(true))
    }

    fn black(self) -> Option<Self> {
        Some(self.coloured(false))
    }

    pub(super) fn is(self, other: Self) -> bool {
        self.0 == other.0
    }

    pub(super) fn link(self, side: Side) -> Link<'t, K, V> {
        Link(&self.block().header().links, side)
    }

    pub(super) fn cell(self) -> &'t KeyedCell<K, V> {
        &self.block().header().cell
    }

    /// Loads both links with one read: first the one on `side`.
    #[inline(always)]
    pub(super) fn children(self, reader: Reader<'t>, side: Side) -> TxResult<[Option<Self>; 2]> {
        let [near, far] = starting_at(side, reader.load(&self.block().header().links.0, 0)?);
        Ok([Self::decode(near), Self::decode(far)])
    }

    /// Stores both links with one write: first the one on `side`.
    #[inline(always)]
    fn adopt(
        self,
        writer: &mut Writer,
        side: Side,
        [near, far]: [Option<Self>; 2],
    ) -> TxResult<()> {
        let bits = starting_at(side, [Self::encode(near), Self::encode(far)]);
        writer.store(&self.block().header().links.0, 0, bits)
    }

    /// Panics unless the colours below `edge` are sound. Returns its black height.
    fn check(reader: Reader<'t>, edge: Option<Self>, may_be_red: bool) -> TxResult<u32> {
        let Some(node) = edge else { return Ok(0) };
        assert!(may_be_red || !node.is_red(), "a node is wrongly red");
        let height = |side| Self::check(reader, node.link(side).load(reader)?, !node.is_red());
        let (left, right) = (height(Side::Left)?, height(Side::Right)?);
        assert_eq!(left, right, "two paths differ in black height");
        Ok(left + u32::from(!node.is_red()))
    }
}

/// Swaps a pair if `side` is the right one, with no branch.
#[inline(always)]
fn starting_at(side: Side, [left, right]: [Bits; 2]) -> [Bits; 2] {
    let pick = |a, b| select_unpredictable(side == Side::Right, a, b);
    [pick(right, left), pick(left, right)]
}

impl<'t, K: Storable, V: Storable> Node<'t, K, V> {
    /// Makes a black node.
    #[inline(always)]
    fn new(access: &impl AccessMut<'t>, key: K, value: V, children: [Bits; 2]) -> Self {
        let cell = KeyedCell::new(access, key, value);
        let links = Links(access.record(children), PhantomData);
        Self::decode(access.alloc(Header { links, cell }).bits()).expect("a block is not null")
    }

    /// Builds a subtree of the next `len` entries. Its first `full_levels` levels are complete and black,
    /// and the one below them is red. Returns what a link to it holds.
    fn build(
        access: &impl AccessMut<'t>,
        entries: &mut impl Iterator<Item = (K, V)>,
        len: usize,
        full_levels: u32,
    ) -> Bits {
        if len == 0 {
            return Bits::ZERO;
        }
        let below = full_levels.saturating_sub(1);
        let left = Self::build(access, entries, len / 2, below);
        let (key, value) = entries.next().expect("there are `len` entries");
        let right = Self::build(access, entries, (len - 1) / 2, below);
        let node = Self::new(access, key, value, [left, right]);
        Self::encode(Some(node.coloured(full_levels == 0)))
    }
}

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        let root = Links(Record::new([Bits::ZERO; 2]), PhantomData);
        let len = Counter::new(0);
        Self { root, len }
    }
}

impl<K, V> Tree<K, V> {
    pub(super) fn root(&self) -> Link<'_, K, V> {
        Link(&self.root, Side::Left)
    }

    /// Walks down by `compare`, which places the wanted key against a node's, and tells `passed` of each
    /// node that it leaves, and by which side. Returns the key's node, if there is one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn search<'t>(
        &'t self,
        reader: Reader<'t>,
        mut compare: impl FnMut(&K) -> Ordering,
        mut passed: impl FnMut((Node<'t, K, V>, Side)),
    ) -> TxResult<Edge<'t, K, V>> {
        let mut edge = self.root().load(reader)?;
        while let Some(node) = edge {
            let ordering = compare(&node.cell().0);
            if ordering.is_eq() {
                break;
            }
            let side = Side::right_if(ordering.is_gt());
            passed((node, side));
            // Both links are loaded, so that the load need not wait for the comparison.
            [edge, _] = node.children(reader, side)?;
        }
        Ok(edge)
    }
}

impl<K: Storable, V: Storable> Tree<K, V> {
    /// Empties the tree, and has every node freed with its entry.
    pub(super) fn clear(map: &Shared<Self>, tx: &mut Tx<'_>) -> TxResult<()> {
        let (tree, writer) = &mut edit(map, tx);
        if let Some(node) = tree.root().load(writer.reader())? {
            tree.root().store(writer, None)?;
            // SAFETY: this was the only link to the node.
            unsafe { writer.retire(node.block().garbage_with_parts()) };
        }
        Ok(())
    }
}

impl<K: Storable, V: Storable> Sorted for Tree<K, V> {
    unsafe fn plant<'t>(&self, access: &mut impl AccessMut<'t>, all: Vec<(K, V)>) -> TxResult<()> {
        let len = all.len();
        let root = Node::build(access, &mut all.into_iter(), len, (len + 1).ilog2());
        access.store_one(&self.root.0, Side::Left as usize, root)
    }

    fn end<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        side: Side,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        Spot::new(map, tx, steps, |path, reader| {
            let root = path.tip().load(reader)?;
            root.map(|root| path.descend(reader, root, side))
                .transpose()
        })
    }
}

impl<K: Borrow<Q> + Storable, V: Storable, Q: Ord + ?Sized> Search<Q> for Tree<K, V> {
    #[inline]
    fn find<'a>(map: &Shared<Self>, tx: &'a Tx, key: &Q) -> TxResult<Option<CellEntry<'a, K, V>>> {
        let (tree, reader) = open(map, tx);
        let node = tree.search(reader, |other| key.cmp(other.borrow()), drop)?;
        Ok(node.map(|node| node.cell().entry(reader)))
    }

    #[inline(always)]
    fn spot<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        key: &Q,
        _: Intent,
        steps: &'a mut Steps<'t, K, V>,
    ) -> TxResult<Spot<'a, 't, K, V>> {
        Spot::new(map, tx, steps, |Path { tree, steps }, reader| {
            tree.search(reader, |other| key.cmp(other.borrow()), |it| steps.push(it))
        })
    }

    fn extend(map: &Shared<Self>, tx: &mut Tx<'_>, entries: impl Entries<Self>) -> TxResult<()> {
        extend_sorted::<Self, Q>(map, tx, entries)
    }

    fn compare(a: &Q, b: &Q) -> Option<Ordering> {
        Some(a.cmp(b))
    }

    fn check(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<()> {
        let (tree, reader) = open(map, tx);
        Node::check(reader, tree.root().load(reader)?, false).map(drop)
    }
}

/// Where a key is, or would go: the tip of a path.
pub(crate) struct Spot<'a, 't, K, V> {
    writer: Writer<'a, 't>,
    path: Path<'a, 't, K, V>,
    /// The node that is here, and its value.
    found: Option<(Node<'t, K, V>, Held<'t, V>)>,
}

impl<'a, 't, K: Storable, V: Storable> Spot<'a, 't, K, V> {
    /// `descend` extends an empty path, and returns what is at its tip.
    #[inline(always)]
    fn new(
        map: &Shared<Tree<K, V>>,
        tx: &'a mut Tx<'t>,
        steps: &'a mut Steps<'t, K, V>,
        descend: impl FnOnce(&mut Path<'a, 't, K, V>, Reader<'t>) -> TxResult<Edge<'t, K, V>>,
    ) -> TxResult<Self> {
        steps.clear();
        let (tree, writer) = edit(map, tx);
        let (mut path, reader) = (Path { tree, steps }, writer.reader());
        let found = match descend(&mut path, reader)? {
            Some(node) => Some((node, node.cell().entry(reader).read()?)),
            None => None,
        };
        Ok(Self {
            writer,
            path,
            found,
        })
    }
}

// SAFETY: `found` gives the value that was just read from the node's own word, and `remove` retires it.
unsafe impl<'a, 't, K: Storable, V: Storable> map::Spot<'a, 't, K, V> for Spot<'a, 't, K, V> {
    fn writer(&mut self) -> &mut Writer<'a, 't> {
        &mut self.writer
    }

    #[inline(always)]
    fn found(&self) -> Option<(impl Entry<'_, Key = K, Value = V>, Held<'_, V>)> {
        let (node, value) = self.found?;
        Some((node.cell().entry(self.writer.reader()), value))
    }

    #[inline(always)]
    fn replace(mut self, value: V) -> TxResult<()> {
        match self.found {
            // SAFETY: the writer is this map's, and has read the old value, which goes with the spot.
            Some((node, old)) => unsafe { node.cell().set(&mut self.writer, old, value) },
            None => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, key: K, value: V) -> TxResult<()> {
        assert!(self.found.is_none(), "the spot is taken");
        let (mut writer, len) = (self.writer, &self.path.tree.len);
        let leaf = Node::new(&writer, key, value, [Bits::ZERO; 2]);
        self.path.insert(&mut writer, leaf)?;
        len.add(&mut writer, 1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(self) -> TxResult<bool> {
        let (mut writer, len) = (self.writer, &self.path.tree.len);
        let Some((node, value)) = self.found else {
            return Ok(false);
        };
        self.path.remove(&mut writer, node)?;
        // SAFETY: no link leads to the node now. It owned the value, but its children have other parents.
        unsafe {
            writer.retire(node.block().garbage());
            writer.retire_value::<V>(value.bits());
        }
        len.add(&mut writer, -1).map(|()| true)
    }
}

/// Each node on the way down from the root, and the side by which the way goes on. The array is not
/// initialised, so its size costs nothing.
pub(super) type Steps<'t, K, V> = ArrayVec<(Node<'t, K, V>, Side), MAX_DEPTH>;

/// The way to one link of a tree: the *tip*.
struct Path<'a, 't, K, V> {
    tree: &'t Tree<K, V>,
    steps: &'a mut Steps<'t, K, V>,
}

impl<'t, K, V> Path<'_, 't, K, V> {
    #[inline(always)]
    fn tip(&self) -> Link<'t, K, V> {
        let last = self.steps.last();
        last.map_or(self.tree.root(), |&(node, side)| node.link(side))
    }

    /// Goes on from `node`, which is at the tip, to the last node on `side` below it.
    fn descend(
        &mut self,
        reader: Reader<'t>,
        mut node: Node<'t, K, V>,
        side: Side,
    ) -> TxResult<Node<'t, K, V>> {
        while let Some(next) = node.link(side).load(reader)? {
            self.steps.push((node, side));
            node = next;
        }
        Ok(node)
    }

    /// Hangs `leaf` at the tip, which is empty.
    fn insert(self, writer: &mut Writer<'_, 't>, leaf: Node<'t, K, V>) -> TxResult<()> {
        let reader = writer.reader();
        // `node` is to be the red child at the tip. That link is written once its colour is final.
        let mut node = leaf;
        while let Some((parent, side)) = self.steps.pop() {
            if !parent.is_red() {
                return parent.link(side).store(writer, node.red());
            }
            let (grandparent, outer) = self.steps.pop().expect("a red node is not the root");
            if let Some(uncle) = grandparent.link(!outer).load(reader)?.filter(Node::is_red) {
                // Push the grandparent's blackness down, and go on from there.
                parent.link(side).store(writer, node.red())?;
                grandparent.adopt(writer, outer, [parent.black(), uncle.black()])?;
                node = grandparent;
                continue;
            }
            // Rotate the middle one of the three to the top.
            let (mut top, mut below) = (parent, node);
            if side != outer {
                (top, below) = (node, parent);
                let moved = node.link(outer).load(reader)?;
                parent.link(side).store(writer, moved)?;
            }
            let inner = top.link(!outer).load(reader)?;
            grandparent.link(outer).store(writer, inner)?;
            top.adopt(writer, outer, [below.red(), grandparent.red()])?;
            return self.tip().store(writer, top.black());
        }
        // The root is always black, so an old one needs no write.
        if node.is(leaf) {
            self.tip().store(writer, leaf.black())?;
        }
        Ok(())
    }

    /// Unlinks `node`, which is at the tip. Keys stay in their nodes.
    fn remove(mut self, writer: &mut Writer<'_, 't>, node: Node<'t, K, V>) -> TxResult<()> {
        let reader = writer.reader();
        let [left, right] = node.children(reader, Side::Left)?;
        let (mut orphan, mut lost_red) = (left.or(right), node.is_red());
        if let (Some(_), Some(right)) = (left, right) {
            // The successor takes the node's place and colour, and its own place is what goes.
            let (place, depth) = (self.tip(), self.steps.len());
            self.steps.push((node, Side::Right));
            let successor = self.descend(reader, right, Side::Left)?;
            (orphan, lost_red) = (
                successor.link(Side::Right).load(reader)?,
                successor.is_red(),
            );
            let successor = successor.coloured(node.is_red());
            self.steps[depth].0 = successor;
            place.store(writer, Some(successor))?;
            // If the successor is `right` itself, its right link is the tip, which is written next.
            successor.adopt(writer, Side::Left, [left, Some(right)])?;
        }
        // An only child is red, and its parent was black.
        self.tip().store(writer, orphan.and_then(Node::black))?;
        if orphan.is_some() || lost_red {
            return Ok(());
        }
        self.restore_black(writer)
    }

    /// Paths through the tip are one black node short.
    fn restore_black(self, writer: &mut Writer<'_, 't>) -> TxResult<()> {
        let reader = writer.reader();
        while let Some((parent, side)) = self.steps.pop() {
            let sibling = parent.link(!side).load(reader)?;
            let sibling = sibling.expect("the other side is taller");
            let [near, far] = sibling.children(reader, side)?;
            if sibling.is_red() {
                // Rotate it up. The new sibling is black, and the parent red.
                parent.link(!side).store(writer, near)?;
                sibling.link(side).store(writer, parent.red())?;
                self.tip().store(writer, sibling.black())?;
                self.steps.push((sibling.coloured(false), side));
                self.steps.push((parent.coloured(true), side));
                continue;
            }
            let top = if let Some(far) = far.filter(Node::is_red) {
                parent.link(!side).store(writer, near)?;
                sibling.adopt(writer, side, [parent.black(), far.black()])?;
                sibling
            } else if let Some(near) = near.filter(Node::is_red) {
                let [inner, outer] = near.children(reader, side)?;
                parent.link(!side).store(writer, inner)?;
                sibling.link(side).store(writer, outer)?;
                near.adopt(writer, side, [parent.black(), sibling.black()])?;
                near
            } else {
                // Shorten the other side too. A red parent makes up for both, and a black one cannot.
                parent.link(!side).store(writer, sibling.red())?;
                if parent.is_red() {
                    return self.tip().store(writer, parent.black());
                }
                continue;
            };
            return self
                .tip()
                .store(writer, Some(top.coloured(parent.is_red())));
        }
        Ok(())
    }
}
