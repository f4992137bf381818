//! The nodes of the trie, and the digits that choose between them.
//!
//! A key is a string of *digits*: one for each half of each byte, and then one for its end. A branch
//! exists only where keys differ, so it has at least two children, and a long key costs no more
//! nodes than a short one. A node's key never changes; its value and its links do.

#![allow(unsafe_code)]

use stm_core::raw::{AccessMut, Link, Owns, Parts};

use crate::map::KeyedCell;
use crate::support::{Storable, owns_fields};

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

/// The link to a branch's child, or to the root.
pub(super) struct Child<K, V> {
    pub(super) link: Link<Head<K, V>, Self>,
}

owns_fields!(Child<K, V>: V, link);

/// The header of a node. A leaf has no items, and a branch has a [`Child`] for each digit.
pub(super) enum Head<K, V> {
    Leaf(KeyedCell<K, V>),
    /// The keys below share their first `depth` digits with `prefix`, and the next chooses the child.
    Branch {
        prefix: Box<[u8]>,
        depth: usize,
    },
}

// SAFETY: a leaf owns its value.
unsafe impl<K, V> Owns for Head<K, V> {
    type Values = V;

    fn parts(&self, parts: &mut Parts<'_>) {
        if let Self::Leaf(leaf) = self {
            leaf.parts(parts);
        }
    }
}

impl<V> Head<String, V> {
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

impl<V: Storable> Child<String, V> {
    pub(super) fn vacant<'t>(access: &impl AccessMut<'t>) -> Self {
        let link = Link::vacant(access);
        Self { link }
    }
}
