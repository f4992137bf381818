//! The inner nodes of a B-tree.
//!
//! A branch's separators never change, so a search reads them as plain memory and checks at most the
//! one link that it follows. To gain or lose a child, a branch is copied.
//!
//! Keys need not be `Clone`, so a boxed separator is the very box that a leaf owns: the least key of
//! the subtree after it. Whatever changes that key must replace the separator.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use derive_where::derive_where;
use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Garbage, Node, Owns, Parts, Record};

use super::leaf::{Leaf, SortKey};
use crate::map::Goal;
use crate::support::Invariant;

/// The most children that a branch has, and the fewest that any but the root has.
pub(super) const MAX_CHILDREN: usize = if cfg!(loom) { 4 } else { 32 };
pub(super) const MIN_CHILDREN: usize = if cfg!(loom) { 2 } else { 8 };

/// A search first picks a group of this many children, and then one of those.
const GROUP: usize = 4;

/// Set in a link that points to a branch, and not to a leaf.
const BRANCH: usize = 1;

/// The root pointer, or one child pointer of a branch. Only the root can be zero.
pub(super) struct Link<K, V, const W: usize>(Record<1>, Invariant<(K, V)>);

/// The header of a branch. No key in child `i + 1` is less than separator `i`, and all those before
/// that child are. The last separator is repeated to fill the array.
struct Separators<const W: usize>([[Bits; W]; MAX_CHILDREN - 1]);

/// A branch that stays allocated for `'t`.
#[derive_where(Clone, Copy)]
pub(crate) struct Branch<'t, K, V, const W: usize>(Node<'t, Separators<W>, Link<K, V, W>>);

/// What a link points to: a leaf, or a branch with its tag. It stays allocated for `'t`.
#[derive_where(Clone, Copy)]
pub(super) struct Subtree<'t, K, V, const W: usize>(Bits, PhantomData<Branch<'t, K, V, W>>);

/// A subtree with the separator before it, while branches are being taken apart and put together. The first
/// child of a branch has none of its own, and any sort key may stand in for that.
pub(super) type Edge<'t, K, V, const W: usize> = (SortKey<'t, K, V, W>, Subtree<'t, K, V, W>);

impl<K, V, const W: usize> Default for Link<K, V, W> {
    fn default() -> Self {
        Self(Record::new([Bits::ZERO]), PhantomData)
    }
}

impl<K, V, const W: usize> Link<K, V, W> {
    #[inline(always)]
    pub(super) fn load<'t>(
        &self,
        access: &impl Access<'t>,
    ) -> TxResult<Option<Subtree<'t, K, V, W>>> {
        let bits = access.load_one(&self.0, 0)?;
        Ok((bits != Bits::ZERO).then_some(Subtree(bits, PhantomData)))
    }

    /// Links `subtree`. It does not retire the old one.
    ///
    /// # Safety
    ///
    /// Nothing else in the tree may lead to its nodes or own its entries. Before the operation ends, each
    /// boxed separator must be the least key after it. A branch's link to a leaf must never be changed.
    pub(super) unsafe fn store<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        subtree: Option<Subtree<'t, K, V, W>>,
    ) -> TxResult<()> {
        access.store_one(&self.0, 0, subtree.map_or(Bits::ZERO, |subtree| subtree.0))
    }
}

// SAFETY: a link owns its subtree.
unsafe impl<K, V, const W: usize> Owns for Link<K, V, W> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        let bits = self.0.peek(0);
        if bits != Bits::ZERO {
            parts(Subtree::<K, V, W>(bits, PhantomData).garbage_with_parts());
        }
    }
}

impl<'t, K, V, const W: usize> Subtree<'t, K, V, W> {
    pub(super) fn of_leaf(leaf: Leaf<'t, K, V>) -> Self {
        Self(leaf.0.bits(), PhantomData)
    }

    /// Returns the branch, unless it is a leaf.
    #[inline(always)]
    pub(super) fn branch(self) -> Option<Branch<'t, K, V, W>> {
        let untagged = Bits::from_ptr(self.0.ptr::<u8>().wrapping_sub(BRANCH));
        // SAFETY: bits that have the tag are a branch.
        (self.0.int() & BRANCH != 0)
            .then(|| Branch(unsafe { Node::from_bits(untagged).unwrap_unchecked() }))
    }

    /// Returns the leaf, and panics if it is a branch.
    #[inline(always)]
    pub(super) fn leaf(self) -> Leaf<'t, K, V> {
        assert!(self.branch().is_none(), "every leaf is at the same depth");
        // SAFETY: bits that lack the tag are a leaf.
        Leaf(unsafe { Node::from_bits(self.0).unwrap_unchecked() })
    }

    /// What frees every node and entry in the subtree.
    pub(super) fn garbage_with_parts(self) -> Garbage {
        match self.branch() {
            Some(branch) => branch.0.garbage_with_parts(),
            None => self.leaf().0.garbage_with_parts(),
        }
    }
}

// A separator only points to what a leaf owns.
crate::support::owns_fields!(Separators<; W: usize>: ());

impl<'t, K: 'static, V: 'static, const W: usize> Subtree<'t, K, V, W> {
    /// Makes a branch of two or more `edges`.
    pub(super) fn of_edges(access: &impl AccessMut<'t>, edges: &[Edge<'t, K, V, W>]) -> Self {
        assert!((2..=MAX_CHILDREN).contains(&edges.len()));
        let mut separators = Separators([edges[edges.len() - 1].0.words(); MAX_CHILDREN - 1]);
        for (words, (separator, _)) in separators.0.iter_mut().zip(&edges[1..]) {
            *words = separator.words();
        }
        let link = |index: usize| Link::<K, V, W>(access.record([edges[index].1.0]), PhantomData);
        let node = access.alloc_array(separators, edges.len(), link);
        let tagged = node.bits().ptr::<u8>().wrapping_add(BRANCH);
        Self(Bits::from_ptr(tagged), PhantomData)
    }
}

impl<'t, K, V, const W: usize> Branch<'t, K, V, W> {
    pub(super) fn len(self) -> usize {
        self.0.items().len()
    }

    pub(super) fn link(self, index: usize) -> &'t Link<K, V, W> {
        &self.0.items()[index]
    }

    /// Reads a link. One to a leaf never changes, since a branch is copied to gain or lose a leaf, so
    /// that needs no check and no entry in a log. The leaf is in the tree whenever the branch is, so it outlives
    /// the attempts that see the branch.
    #[inline(always)]
    pub(super) fn child(
        self,
        access: &impl Access<'t>,
        index: usize,
    ) -> TxResult<Subtree<'t, K, V, W>> {
        let record = &self.link(index).0;
        let mut bits = record.peek(0);
        if bits.int() & BRANCH != 0 {
            bits = access.load_one(record, 0)?;
        }
        Ok(Subtree(bits, PhantomData))
    }

    /// The separator before child `index + 1`.
    fn separator(self, index: usize) -> SortKey<'t, K, V, W> {
        // SAFETY: it is a sort key. A leaf owns its boxes for as long as the branch is in the tree.
        unsafe { SortKey::new(self.0.header().0[index]) }
    }

    /// Returns the index of the child where `goal` is or would go.
    #[inline(always)]
    pub(super) fn search(self, goal: &impl Goal<K, V>) -> usize {
        let last = self.len() - 1;
        let has_reached = |index: &usize| self.separator(*index).place(goal).is_ge();
        if SortKey::<K, V, W>::is_primitive() {
            // These comparisons are cheap, so make them all, in two rounds that wait for nothing.
            let groups = (1..MAX_CHILDREN / GROUP).map(|group| group * GROUP - 1);
            let first = GROUP * groups.filter(has_reached).count();
            return last.min(first + (first..first + GROUP - 1).filter(has_reached).count());
        }
        // Unlike in a binary search, the processor can guess which box comes next, and fetch it early.
        let groups = (0..last / GROUP).map(|group| group * GROUP + GROUP - 1);
        let first = GROUP * groups.take_while(has_reached).count();
        let within = first..last.min(first + GROUP - 1);
        first + within.take_while(has_reached).count()
    }

    /// Reads every child.
    pub(super) fn edges(self, access: &impl Access<'t>) -> TxResult<Vec<Edge<'t, K, V, W>>> {
        let mut edges = Vec::with_capacity(self.len() + 1);
        for index in 0..self.len() {
            edges.push((self.separator(index.max(1) - 1), self.child(access, index)?));
        }
        Ok(edges)
    }

    /// What frees the branch, but none of its children.
    pub(super) fn garbage(self) -> Garbage {
        self.0.garbage()
    }
}
