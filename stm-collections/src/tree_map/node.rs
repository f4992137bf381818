//! The nodes of a red-black tree, and the links between them.
//!
//! Every link is zero or points to a node of the same tree, and a node outlives the attempts that see
//! it. The pointer types here rest on that.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use stm_core::TxResult;
use stm_core::raw::{self, Access, AccessMut, Bits, Garbage, Owns, Parts, Reader, Record, Writer};

use crate::map::{KeyedCell, Side, copy_pointers};
use crate::support::{Invariant, Storable};

#[repr(C)]
struct Node<K, V> {
    links: Links<K, V>,
    cell: KeyedCell<K, V>,
}

/// The links to a node's children, by [`Side`]. The root pointer is the left one of such a pair.
pub(super) struct Links<K, V>(Record<2>, Invariant<(K, V)>);

crate::handle::owns_fields!(Node<K, V>: (K, V), links, cell);

// SAFETY: each link owns its subtree.
unsafe impl<K, V> Owns for Links<K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        let children = [0, 1].map(|index| Edge::<K, V>(self.0.peek(index), PhantomData).node());
        for child in children.into_iter().flatten() {
            parts(child.0.garbage_with_parts());
        }
    }
}

/// The low bit of a link, which a node's alignment leaves free.
const RED: usize = 1;

/// What a link holds: a child with its colour, or nothing, which counts as black.
pub(super) struct Edge<'t, K, V>(Bits, PhantomData<&'t Node<K, V>>);

/// A node that stays allocated for `'t`.
pub(crate) struct Entry<'t, K, V>(raw::Node<'t, Node<K, V>>);

/// The root pointer, or one child pointer of a node.
pub(super) struct Link<'a, K, V>(&'a Links<K, V>, Side);

copy_pointers!(Edge, Entry, Link);

impl<K, V> Links<K, V> {
    /// Makes the root pointer of an empty tree.
    pub(super) fn empty() -> Self {
        Self(Record::new([Bits::ZERO; 2]), PhantomData)
    }

    pub(super) fn link(&self, side: Side) -> Link<'_, K, V> {
        Link(self, side)
    }
}

#[inline(always)]
fn map_address(bits: Bits, f: impl FnOnce(usize) -> usize) -> Bits {
    Bits::from_ptr(bits.ptr::<()>().map_addr(f))
}

impl<'t, K, V> Edge<'t, K, V> {
    pub(super) const NONE: Self = Self(Bits::ZERO, PhantomData);

    pub(super) fn node(self) -> Option<Entry<'t, K, V>> {
        let bits = map_address(self.0, |address| address & !RED);
        // SAFETY: without its low bit, an edge is zero or a node, as the module's note says.
        unsafe { raw::Node::from_bits(bits) }.map(Entry)
    }

    pub(super) fn is_red(self) -> bool {
        self.0.int() & RED != 0
    }

    /// The child, if there is one and it is red.
    pub(super) fn red_node(self) -> Option<Entry<'t, K, V>> {
        self.node().filter(|_| self.is_red())
    }
}

impl<K, V> Link<'_, K, V> {
    #[inline(always)]
    pub(super) fn load<'t>(self, reader: Reader<'t>) -> TxResult<Edge<'t, K, V>> {
        Ok(Edge(
            reader.load_one(&self.0.0, self.1 as usize)?,
            PhantomData,
        ))
    }

    #[inline(always)]
    pub(super) fn store<'t>(
        self,
        access: &mut impl AccessMut<'t>,
        edge: Edge<'_, K, V>,
    ) -> TxResult<()> {
        access.store_one(&self.0.0, self.1 as usize, edge.0)
    }

    /// Empties the link, and has its subtree freed with all the entries.
    pub(super) fn clear(self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        if let Some(node) = self.load(writer.reader())?.node() {
            self.store(writer, Edge::NONE)?;
            // SAFETY: this was the only link to the node.
            unsafe { writer.retire(node.0.garbage_with_parts()) };
        }
        Ok(())
    }
}

impl<'t, K: Storable, V: Storable> Entry<'t, K, V> {
    #[inline(always)]
    pub(super) fn new(
        access: &impl AccessMut<'t>,
        key: K,
        value: V,
        children: [Edge<'t, K, V>; 2],
    ) -> Self {
        let cell = KeyedCell::new(access, key, value);
        let links = Links(access.record(children.map(|child| child.0)), PhantomData);
        Self(access.alloc(Node { links, cell }))
    }
}

impl<'t, K, V> Entry<'t, K, V> {
    pub(super) fn is(self, other: Self) -> bool {
        self.0.bits() == other.0.bits()
    }

    pub(super) fn link(self, side: Side) -> Link<'t, K, V> {
        self.0.header().links.link(side)
    }

    pub(super) fn cell(self) -> &'t KeyedCell<K, V> {
        &self.0.header().cell
    }

    /// Loads both links with one read.
    #[inline(always)]
    pub(super) fn children(self, reader: Reader<'t>) -> TxResult<[Edge<'t, K, V>; 2]> {
        let [left, right] = reader.load(&self.0.header().links.0, 0)?;
        Ok([Edge(left, PhantomData), Edge(right, PhantomData)])
    }

    pub(super) fn coloured(self, red: bool) -> Edge<'t, K, V> {
        let bits = map_address(self.0.bits(), |address| address | usize::from(red));
        Edge(bits, PhantomData)
    }

    pub(super) fn red(self) -> Edge<'t, K, V> {
        self.coloured(true)
    }

    pub(super) fn black(self) -> Edge<'t, K, V> {
        self.coloured(false)
    }

    /// What frees the node and its key, but not its value or its children.
    pub(super) fn garbage(self) -> Garbage {
        self.0.garbage()
    }
}
