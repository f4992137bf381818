//! The inner nodes of a B-tree.
//!
//! A branch's separators never change, so a search reads them as plain memory and checks at most the
//! one link that it follows. To gain or lose a child, a branch is copied.
//!
//! Keys need not be `Clone`, so a boxed separator is the very box that a leaf owns: the least key of
//! the subtree after it. Whatever changes that key must replace the separator.

#![allow(unsafe_code)]

use std::array;
use std::marker::PhantomData;

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Garbage, Node, Owns, Parts, Record};

use super::leaf::Leaf;
use super::sort_key::SortKey;
use crate::map::{Goal, Pair, copy_pointers};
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
pub(crate) struct Branch<'t, K, V, const W: usize>(Node<'t, Separators<W>, Link<K, V, W>>);

/// What a link points to.
pub(super) enum Subtree<'t, K, V, const W: usize> {
    Leaf(Leaf<'t, K, V>),
    Branch(Branch<'t, K, V, W>),
}

/// A subtree with the separator before it, while branches are being taken apart and put together.
pub(super) struct Edge<'t, K, V, const W: usize> {
    pub(super) separator: Option<SortKey<'t, K, V, W>>,
    pub(super) subtree: Subtree<'t, K, V, W>,
}

copy_pointers!(Branch<W>, Subtree<W>, Edge<W>);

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
        // SAFETY: a subtree outlives the attempts that see it.
        Ok(unsafe { Self::decode(bits) })
    }

    /// # Safety
    ///
    /// `bits` must be what a link of this type held, and its subtree must stay allocated for `'t`.
    #[inline(always)]
    unsafe fn decode<'t>(bits: Bits) -> Option<Subtree<'t, K, V, W>> {
        let untagged = Bits::from_ptr(bits.ptr::<u8>().wrapping_sub(BRANCH));
        // SAFETY: it is zero or the `bits` of a subtree. Zero has no tag.
        unsafe {
            if bits.int() & BRANCH == 0 {
                return Node::from_bits(bits).map(|node| Subtree::Leaf(Leaf(node)));
            }
            let node = Node::from_bits(untagged).unwrap_unchecked();
            Some(Subtree::Branch(Branch(node)))
        }
    }

    pub(super) fn store<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        subtree: Option<Subtree<'t, K, V, W>>,
    ) -> TxResult<()> {
        access.store_one(&self.0, 0, subtree.map_or(Bits::ZERO, Subtree::bits))
    }
}

// SAFETY: a link owns its subtree.
unsafe impl<K, V, const W: usize> Owns for Link<K, V, W> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: the subtree is allocated until it has been given to `parts`.
        let subtree = unsafe { Self::decode(self.0.peek(0)) };
        subtree.map(Subtree::garbage_with_parts).map(parts);
    }
}

impl<'t, K, V, const W: usize> Edge<'t, K, V, W> {
    /// The edge to a subtree that has nothing before it.
    pub(super) fn first(subtree: Subtree<'t, K, V, W>) -> Self {
        let separator = None;
        Self { separator, subtree }
    }

    /// The edge to a leaf whose least entry is `least`.
    pub(super) fn to_leaf(leaf: Leaf<'t, K, V>, least: Pair<'t, K, V>) -> Self {
        let (separator, subtree) = (Some(SortKey::of(least)), Subtree::Leaf(leaf));
        Self { separator, subtree }
    }
}

impl<'t, K, V, const W: usize> Subtree<'t, K, V, W> {
    /// The subtree must be as deep in the tree as some leaf.
    pub(super) fn leaf(self) -> Leaf<'t, K, V> {
        match self {
            Self::Leaf(leaf) => leaf,
            Self::Branch(_) => unreachable!("every leaf is at the same depth"),
        }
    }

    /// The subtree must be as deep in the tree as some branch.
    pub(super) fn branch(self) -> Branch<'t, K, V, W> {
        match self {
            Self::Branch(branch) => branch,
            Self::Leaf(_) => unreachable!("every leaf is at the same depth"),
        }
    }

    fn bits(self) -> Bits {
        match self {
            Self::Leaf(leaf) => leaf.0.bits(),
            Self::Branch(branch) => {
                Bits::from_ptr(branch.0.bits().ptr::<u8>().wrapping_add(BRANCH))
            }
        }
    }

    /// What frees every node and entry in the subtree.
    pub(super) fn garbage_with_parts(self) -> Garbage {
        match self {
            Self::Leaf(leaf) => leaf.0.garbage_with_parts(),
            Self::Branch(branch) => branch.0.garbage_with_parts(),
        }
    }
}

// A separator only points to what a leaf owns.
crate::handle::owns_fields!(Separators<; W: usize>: ());

impl<'t, K: 'static, V: 'static, const W: usize> Branch<'t, K, V, W> {
    /// Makes a branch of two or more `edges`, all but the first of which must have a separator.
    pub(super) fn new(access: &impl AccessMut<'t>, edges: &[Edge<'t, K, V, W>]) -> Self {
        assert!((2..=MAX_CHILDREN).contains(&edges.len()));
        let separators = Separators(array::from_fn(|index| {
            let edge = &edges[(index + 1).min(edges.len() - 1)];
            edge.separator.expect("only the first has none").words()
        }));
        let link = |index: usize| Link(access.record([edges[index].subtree.bits()]), PhantomData);
        Self(access.alloc_array(separators, edges.len(), link))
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
    /// that needs no check and no entry in a log.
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
        // SAFETY: no link of a branch is zero. A leaf is in the tree whenever a branch that links to it is,
        // so it outlives the attempts that see this branch. A branch was read through `access`.
        Ok(unsafe { Link::decode(bits).unwrap_unchecked() })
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

    /// Reads every child. The first gets `separator`, which is the branch's own in its parent.
    pub(super) fn edges(
        self,
        access: &impl Access<'t>,
        separator: Option<SortKey<'t, K, V, W>>,
    ) -> TxResult<Vec<Edge<'t, K, V, W>>> {
        let mut edges = Vec::with_capacity(self.len() + 1);
        for index in 0..self.len() {
            let separator = match index {
                0 => separator,
                _ => Some(self.separator(index - 1)),
            };
            let subtree = self.child(access, index)?;
            edges.push(Edge { separator, subtree });
        }
        Ok(edges)
    }

    /// What frees the branch, but none of its children.
    pub(super) fn garbage(self) -> Garbage {
        self.0.garbage()
    }
}
