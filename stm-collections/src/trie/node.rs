//! The nodes of the trie, and the digits that choose between them.
//!
//! A key is a string of *digits*: one for each half of each byte, and then one for its end. A branch
//! exists only where keys differ, so it has at least two children, and a long key costs no more
//! nodes than a short one. A node's key never changes; its value and its links do.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use stm_core::raw::{
    self, Access, AccessMut, Garbage, Held, Link, Owns, Parts, Reader, Record, Unlinked, Unshared,
};
use stm_core::{Ref, TxResult};

use crate::map::{Entry, Found};
use crate::support::Invariant;

/// The end of a key, and the sixteen half-bytes.
pub(super) const DIGITS: usize = 17;

/// Digits are in the order of the keys: an end comes before any half-byte.
#[inline]
pub(super) fn digit(key: &[u8], depth: usize) -> usize {
    match key.get(depth / 2) {
        None => 0,
        Some(byte) if depth.is_multiple_of(2) => 1 + usize::from(byte >> 4),
        Some(byte) => 1 + usize::from(byte & 0xf),
    }
}

/// The first depth in `from..to` at which two keys differ. They must agree before `from`.
#[inline]
pub(super) fn first_difference(a: &[u8], b: &[u8], from: usize, to: usize) -> Option<usize> {
    let pairs = a.iter().zip(b).take(to / 2).skip(from / 2);
    let start = 2 * (from / 2 + pairs.take_while(|(a, b)| a == b).count());
    (start..to.min(start + 2)).find(|&depth| digit(a, depth) != digit(b, depth))
}

/// A node is a [`Head`] and its children: none for a leaf, and one for each digit for a branch.
pub(super) type Node<'t, K, V> = raw::Node<'t, Head<K, V>, Child<K, V>>;
pub(super) type UnlinkedNode<'a, 't, K, V> = Unlinked<'a, 't, Head<K, V>, Child<K, V>>;

/// The link to a branch's child, or to the root.
pub(super) struct Child<K, V>(pub(super) Link<Head<K, V>, Self>);

pub(super) enum Head<K, V> {
    Leaf(Leaf<K, V>),
    /// The keys below share their first `depth` digits with `prefix`, and the next chooses the child.
    Branch {
        prefix: Box<[u8]>,
        depth: usize,
    },
}

/// A key, and the word that owns its value.
pub(crate) struct Leaf<K, V>(K, Record<1>, Invariant<V>);

// SAFETY: the link gives its own parts.
unsafe impl<K, V> Owns for Child<K, V> {
    type Values = V;

    fn parts(&self, parts: &mut Parts<'_>) {
        self.0.parts(parts);
    }
}

// SAFETY: a leaf owns its value.
unsafe impl<K, V> Owns for Head<K, V> {
    type Values = V;

    fn parts(&self, parts: &mut Parts<'_>) {
        if let Self::Leaf(leaf) = self {
            Garbage::value::<V>(leaf.1.peek(0)).map(parts);
        }
    }
}

impl<'t, K, V> Entry<'t> for &'t Leaf<K, V> {
    type Key = K;
    type Value = V;

    fn key(&self) -> &K {
        &self.0
    }

    fn lend_key(&self) -> Ref<'t, K> {
        raw::lend(&self.0)
    }

    #[inline]
    fn value(&self, reader: Reader<'t>) -> TxResult<Held<'t, V>> {
        let bits = reader.load_one(&self.1, 0)?;
        // SAFETY: the word holds a `V`, which outlives the attempts that see it.
        Ok(unsafe { Held::new(bits) })
    }
}

impl<K, V> Leaf<K, V> {
    /// Says where `value`, which is this leaf's, is kept.
    pub(super) fn found<'t>(&'t self, value: Held<'t, V>) -> Found<'t, 't, K, V, Record<1>> {
        let (key, record, index) = (&self.0, &self.1, 0);
        Found {
            key,
            value,
            record,
            index,
        }
    }
}

impl<V: Send + 'static> Head<String, V> {
    pub(super) fn leaf<'t>(access: &impl AccessMut<'t>, key: String, value: V) -> Self {
        Self::Leaf(Leaf(
            key,
            access.record([access.encode(value)]),
            PhantomData,
        ))
    }

    /// Makes the head of a branch above `key`. It copies only the digits that the keys share, so
    /// nothing of a key stays when that is removed.
    pub(super) fn branch(key: &[u8], depth: usize) -> Self {
        let mut prefix = Box::<[u8]>::from(&key[..depth.div_ceil(2)]);
        if let Some(half_shared) = prefix.get_mut(depth / 2) {
            *half_shared &= 0xf0;
        }
        Self::Branch { prefix, depth }
    }

    /// A leaf's key, or a branch's prefix.
    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Leaf(leaf) => leaf.0.as_bytes(),
            Self::Branch { prefix, .. } => prefix,
        }
    }

    /// How many digits all keys in this node share with [`bytes`](Self::bytes).
    #[inline]
    pub(super) fn depth(&self) -> usize {
        match self {
            Self::Leaf(_) => usize::MAX,
            Self::Branch { depth, .. } => *depth,
        }
    }
}

/// A part of a trie that is being built, and a key that is in it.
type Subtrie<'k, V> = (&'k [u8], Child<String, V>);

impl<V: Send + Sync + 'static> Child<String, V> {
    pub(super) fn vacant<'t>(access: &impl AccessMut<'t>) -> Self {
        Self(Link::vacant(access))
    }

    fn empty() -> Self {
        Self(Link::default())
    }

    /// Builds a trie from keys in ascending order, no two the same, and their values.
    pub(super) fn build(keys: &[String], values: Vec<V>) -> Self {
        // SAFETY: it only encodes values, for a body that has no handle yet.
        let access = &unsafe { Unshared::new() };
        // Subtries that still lack a parent, each with the depth at which it differs from the next.
        let mut open: Vec<(Subtrie<V>, usize)> = Vec::new();
        for (index, (key, value)) in keys.iter().zip(values).enumerate() {
            let leaf = Head::leaf(access, key.clone(), value);
            let (key, next) = (key.as_bytes(), keys.get(index + 1));
            let mut node = Self(Link::new(leaf, 0, |_| Self::empty()));
            let split = next.and_then(|next| first_difference(key, next.as_bytes(), 0, usize::MAX));
            while let Some(&(_, depth)) = open.last().filter(|(_, depth)| Some(*depth) > split) {
                let siblings = open.split_off(open.partition_point(|(_, other)| *other < depth));
                let siblings = siblings.into_iter().map(|(sibling, _)| sibling);
                node = Self::join(key, depth, siblings.chain([(key, node)]));
            }
            match split {
                Some(depth) => open.push(((key, node), depth)),
                None => return node,
            }
        }
        Self::empty()
    }

    /// Makes a branch for subtries in ascending order, which first differ at `depth`. One has `key`.
    fn join<'k>(key: &[u8], depth: usize, parts: impl Iterator<Item = Subtrie<'k, V>>) -> Self {
        let mut parts = parts.peekable();
        let child = |index| {
            let part = parts.next_if(|(key, _)| digit(key, depth) == index);
            part.map_or_else(Self::empty, |(_, child)| child)
        };
        Self(Link::new(Head::branch(key, depth), DIGITS, child))
    }
}
