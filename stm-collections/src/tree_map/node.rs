//! The nodes of a red-black tree, and the links between them.
//!
//! Every link is zero or points to a node of the same tree, and a node outlives the attempts that see
//! it. The pointer types here rest on that.

#![allow(unsafe_code)]

use std::hint;
use std::marker::PhantomData;

use stm_core::raw::{self, Access, AccessMut, Bits, Garbage, Held, Owns, Parts, Reader, Record};
use stm_core::{Ref, TxResult};

use crate::map::{self, Found, Side, copy_pointers};
use crate::support::Invariant;

/// The key never changes, so it is read outside the log. The value has a record of its own, so
/// writing it disturbs no search that only passes by.
#[repr(C)]
struct Node<K, V> {
    links: Record<2>,
    key: K,
    value: Record<1>,
    types: Invariant<(K, V)>,
}

// SAFETY: a node owns a `V` and its children.
unsafe impl<K, V> Owns for Node<K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        let child = |index| Edge::<K, V>(self.links.peek(index), PhantomData).garbage_with_parts();
        let blocks = [Garbage::value::<V>(self.value.peek(0)), child(0), child(1)];
        blocks.into_iter().flatten().for_each(parts);
    }
}

/// The low bit of a link, which a node's alignment leaves free.
const RED: usize = 1;
/// The next bit, which only a [`Step`] uses.
const RIGHT: usize = 2;

/// What a link holds: a child with its colour, or nothing, which counts as black.
pub(super) struct Edge<'t, K, V>(Bits, PhantomData<&'t Node<K, V>>);

/// A node that stays allocated for `'t`.
pub(crate) struct Entry<'t, K, V>(raw::Node<'t, Node<K, V>>);

/// An edge on the way down, with the side by which the way goes on, in one word.
pub(crate) struct Step<'t, K, V>(Edge<'t, K, V>);

/// The root pointer, or one child pointer of a node.
pub(super) struct Link<'a, K, V>(&'a Record<2>, Side, Invariant<(K, V)>);

copy_pointers!(Edge, Entry, Step, Link);

/// The record that holds the root pointer. It has two words so that it can pass for a node's links.
pub(super) struct Root<K, V>(Record<2>, Invariant<(K, V)>);

impl<K, V> Default for Root<K, V> {
    fn default() -> Self {
        Self(Record::new([Bits::ZERO; 2]), PhantomData)
    }
}

impl<K, V> Root<K, V> {
    #[inline(always)]
    pub(super) fn link(&self) -> Link<'_, K, V> {
        Link(&self.0, Side::Left, PhantomData)
    }
}

// SAFETY: the root owns the whole tree.
unsafe impl<K, V> Owns for Root<K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        Edge::<K, V>(self.0.peek(0), PhantomData)
            .garbage_with_parts()
            .map(parts);
    }
}

#[inline(always)]
fn map_address(bits: Bits, f: impl FnOnce(usize) -> usize) -> Bits {
    Bits::from_ptr(bits.ptr::<()>().map_addr(f))
}

impl<'t, K, V> Step<'t, K, V> {
    #[inline(always)]
    pub(super) fn new(node: Entry<'t, K, V>, red: bool, side: Side) -> Self {
        let bits = map_address(node.coloured(red).0, |address| {
            address | (side as usize * RIGHT)
        });
        Self(Edge(bits, PhantomData))
    }

    /// The node, whether it is red, and the side.
    #[inline(always)]
    pub(super) fn get(self) -> (Entry<'t, K, V>, bool, Side) {
        let node = self.0.node().expect("a step is made from a node");
        (
            node,
            self.0.is_red(),
            Side::right_if(self.0.0.int() & RIGHT != 0),
        )
    }
}

impl<'t, K, V> Edge<'t, K, V> {
    pub(super) const NONE: Self = Self(Bits::ZERO, PhantomData);

    #[inline(always)]
    pub(super) fn node(self) -> Option<Entry<'t, K, V>> {
        let bits = map_address(self.0, |address| address & !(RED | RIGHT));
        // SAFETY: without its low bits, an edge is zero or a node, as the module's note says.
        unsafe { raw::Node::from_bits(bits) }.map(Entry)
    }

    #[inline(always)]
    pub(super) fn is_red(self) -> bool {
        self.0.int() & RED != 0
    }

    /// The child, if there is one and it is red.
    #[inline(always)]
    pub(super) fn red_node(self) -> Option<Entry<'t, K, V>> {
        self.node().filter(|_| self.is_red())
    }

    /// What frees every node and entry in the subtree, if there is one.
    pub(super) fn garbage_with_parts(self) -> Option<Garbage> {
        self.node().map(|node| node.0.garbage_with_parts())
    }
}

impl<K, V> Link<'_, K, V> {
    #[inline(always)]
    pub(super) fn load<'t>(self, reader: Reader<'t>) -> TxResult<Edge<'t, K, V>> {
        Ok(Edge(reader.load_one(self.0, self.1 as usize)?, PhantomData))
    }

    #[inline(always)]
    pub(super) fn store<'t>(
        self,
        access: &mut impl AccessMut<'t>,
        edge: Edge<'_, K, V>,
    ) -> TxResult<()> {
        access.store_one(self.0, self.1 as usize, edge.0)
    }
}

impl<'t, K: Send + 'static, V: Send + 'static> Entry<'t, K, V> {
    #[inline(always)]
    pub(super) fn new(
        access: &impl AccessMut<'t>,
        key: K,
        value: V,
        children: [Edge<'t, K, V>; 2],
    ) -> Self {
        let value = access.encode(value);
        Self(access.alloc(Node {
            links: access.record(children.map(|child| child.0)),
            key,
            value: access.record([value]),
            types: PhantomData,
        }))
    }
}

impl<'t, K, V> Entry<'t, K, V> {
    #[inline(always)]
    pub(super) fn is(self, other: Self) -> bool {
        self.0.bits() == other.0.bits()
    }

    #[inline(always)]
    pub(super) fn link(self, side: Side) -> Link<'t, K, V> {
        Link(&self.0.header().links, side, PhantomData)
    }

    /// Loads both links and then picks one, so that the load need not wait until `side` is known.
    #[inline(always)]
    pub(super) fn child(self, reader: Reader<'t>, side: Side) -> TxResult<Edge<'t, K, V>> {
        let [left, right] = reader.load(&self.0.header().links, 0)?;
        let bits = hint::select_unpredictable(side == Side::Right, right, left);
        Ok(Edge(bits, PhantomData))
    }

    #[inline(always)]
    pub(super) fn coloured(self, red: bool) -> Edge<'t, K, V> {
        let bits = map_address(self.0.bits(), |address| address | usize::from(red));
        Edge(bits, PhantomData)
    }

    #[inline(always)]
    pub(super) fn red(self) -> Edge<'t, K, V> {
        self.coloured(true)
    }

    #[inline(always)]
    pub(super) fn black(self) -> Edge<'t, K, V> {
        self.coloured(false)
    }

    /// Says where `value`, which is this node's, is kept.
    #[inline(always)]
    pub(super) fn found(self, value: Held<'t, V>) -> Found<'t, 't, K, V, Record<1>> {
        let (key, record) = (&self.0.header().key, &self.0.header().value);
        Found {
            key,
            value,
            record,
            index: 0,
        }
    }

    /// What frees the node and its key, but not its value or its children.
    #[inline(always)]
    pub(super) fn garbage(self) -> Garbage {
        self.0.garbage()
    }
}

impl<'t, K, V> map::Entry<'t> for Entry<'t, K, V> {
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn key(&self) -> &K {
        &self.0.header().key
    }

    #[inline(always)]
    fn lend_key(&self) -> Ref<'t, K> {
        raw::lend(&self.0.header().key)
    }

    #[inline(always)]
    fn value(&self, reader: Reader<'t>) -> TxResult<Held<'t, V>> {
        let bits = reader.load_one(&self.0.header().value, 0)?;
        // SAFETY: the word holds a `V`, which outlives the attempts that see it.
        Ok(unsafe { Held::new(bits) })
    }
}
