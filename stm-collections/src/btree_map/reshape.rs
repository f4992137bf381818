//! Adding and removing an entry, which may split or merge leaves and copy the branches above them. No user
//! code runs here.
//!
//! Unlike a look-up, a change to a branch logs the whole way down: it must not commit if a branch that it
//! writes to has been copied meanwhile.

#![allow(unsafe_code)]

use std::ops::Range;

use arrayvec::ArrayVec;
use stm_core::TxResult;
use stm_core::raw::{AccessMut, Writer};

use super::branch::{Branch, Edge, Link, MAX_CHILDREN, MIN_CHILDREN, Subtree};
use super::leaf::{Gap, Leaf, Pairs, SortKey, key_index, words_of};
use super::order::{Order, SLOTS};
use crate::map::{Pair, Side};

/// A leaf with no more entries than this is merged with a sibling, if they fit in [`MERGED`].
const SPARSE: usize = SLOTS / 4;
/// It leaves room, so that the next few insertions do not split the leaf again.
const MERGED: usize = SLOTS * 3 / 4;

/// Each branch on the way down, with the child that was taken. No machine holds 8^16 leaves.
pub(super) type Steps<'t, K, V, const W: usize> = ArrayVec<(Branch<'t, K, V, W>, usize), 16>;

/// The way from the root to a gap in one leaf.
pub(super) struct Route<'a, 't, K, V, const W: usize> {
    pub(super) root: &'a Link<K, V, W>,
    pub(super) steps: &'a mut Steps<'t, K, V, W>,
    pub(super) gap: Gap<'t, K, V>,
}

impl<'t, K: 'static, V: 'static, const W: usize> Route<'_, 't, K, V, W> {
    /// Puts an entry in the gap.
    ///
    /// # Safety
    ///
    /// The route must still be the right one, and nothing else may own the pair.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn insert(
        self,
        writer: &mut Writer<'_, 't>,
        pair: Pair<'t, K, V>,
    ) -> TxResult<()> {
        if self.gap.order.len() == SLOTS {
            return self.split(writer, pair);
        }
        let Gap { leaf, order, rank } = self.gap;
        let slot = order.slot(order.len());
        writer.store(leaf.record(), key_index(slot), pair.bits())?;
        writer.store_one(leaf.record(), 0, order.insert(rank).bits())?;
        // Only an `Ord` that contradicts itself puts a key before its leaf's separator.
        if self.moves_separator() {
            self.edit_parent(writer, None, None)?;
        }
        Ok(())
    }

    /// Takes out the entry after the gap, which is the caller's to retire.
    ///
    /// # Safety
    ///
    /// There must be one, and the route must still be the right one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn remove(self, writer: &mut Writer<'_, 't>) -> TxResult<()> {
        let remaining = self.gap.order.len() - 1;
        if remaining <= SPARSE
            && let Some(side) = self.partner(writer, remaining)?
        {
            return self.merge(writer, side);
        }
        let Gap { leaf, order, rank } = self.gap;
        writer.store_one(leaf.record(), 0, order.remove(rank).bits())?;
        if self.moves_separator() {
            self.edit_parent(writer, None, None)?;
        }
        Ok(())
    }

    /// Whether a change at the gap replaces the leaf's least key, and a separator points to that key's box.
    #[inline(always)]
    fn moves_separator(&self) -> bool {
        let is_shared = || self.steps.iter().any(|&(_, index)| index != 0);
        !SortKey::<K, V, W>::is_primitive() && self.gap.rank == 0 && is_shared()
    }

    /// Adds an entry to a full leaf, by moving the greater ones to a new leaf.
    #[cold]
    fn split(self, writer: &mut Writer<'_, 't>, pair: Pair<'t, K, V>) -> TxResult<()> {
        let Gap { leaf, rank, .. } = self.gap;
        let mut pairs = leaf.pairs(writer.reader())?;
        pairs.insert(rank, pair);
        let next = leaf.neighbour(writer, Side::Right)?;
        // Keys that come in ascending order leave full leaves behind them.
        let is_appended = rank == SLOTS && next.is_none();
        let (kept, moved) = pairs.split_at(if is_appended { SLOTS } else { pairs.len() / 2 });
        let new = Leaf::new(writer, moved, [Some(leaf), next]);
        writer.store(leaf.record(), 0, words_of(kept))?;
        leaf.precede(writer, Some(new))?;
        new.precede(writer, next)?;
        let edge = (SortKey::of(moved[0]), Subtree::of_leaf(new));
        self.edit_parent(writer, Some(edge), None)
    }

    /// Returns the side of a sibling that the leaf should merge with once it has only `len` entries. It
    /// tries both, since removals that come in order have thinned out only one.
    #[cold]
    fn partner(&self, writer: &Writer<'_, 't>, len: usize) -> TxResult<Option<Side>> {
        let Some(&(parent, index)) = self.steps.last() else {
            return Ok(None);
        };
        let has_room = |order: Order| len + order.len() <= MERGED || len == 0;
        let unlogged = &writer.reader().unlogged();
        for side in [Side::Left, Side::Right] {
            if side.step(index) < parent.len() {
                let leaf = parent.child(writer, side.step(index))?.leaf();
                // A sibling that is too full is not logged, so that it causes no conflict.
                if has_room(leaf.order(unlogged)?) && has_room(leaf.order(writer)?) {
                    return Ok(Some(side));
                }
            }
        }
        Ok(None)
    }

    /// Takes out the entry after the gap, and moves what the leaf and its sibling on `side` have left into
    /// the left one of the two.
    #[cold]
    fn merge(self, writer: &mut Writer<'_, 't>, side: Side) -> TxResult<()> {
        let &(parent, index) = self.steps.last().expect("the leaf has a sibling");
        let last = index.max(side.step(index));
        let left = parent.child(writer, last - 1)?.leaf();
        let right = parent.child(writer, last)?.leaf();
        let mut pairs = [left.pairs(writer.reader())?, right.pairs(writer.reader())?];
        pairs[!side as usize].remove(self.gap.rank);
        let pairs = Pairs::from_iter(pairs.into_iter().flatten());
        writer.store(left.record(), 0, words_of(&pairs))?;
        right.detach(writer)?;
        left.precede(writer, right.neighbour(writer, Side::Right)?)?;
        self.edit_parent(writer, None, Some(last))
    }

    /// Gives the leaf's parent an `added` child after the leaf, or takes away its child at the index `removed`.
    /// Then copies branches upwards until all have a proper number of children, and the separator before the
    /// leaf is right.
    #[cold]
    fn edit_parent(
        self,
        writer: &mut Writer<'_, 't>,
        added: Option<Edge<'t, K, V, W>>,
        removed: Option<usize>,
    ) -> TxResult<()> {
        self.root.load(writer)?;
        for &(branch, index) in self.steps.iter() {
            branch.child(writer, index)?;
        }
        let (reader, leaf) = (writer.reader(), self.gap.leaf);
        let (mut least, mut unlinked) = (None, Vec::new());
        if self.moves_separator() {
            least = Some(SortKey::of(leaf.end(reader, Side::Left)?.next(reader)?));
        }
        // Takes a branch apart. The first separator on the way up is the one before the leaf.
        let mut open = |branch: Branch<'t, K, V, W>, index: usize, least: &mut Option<_>| {
            let mut edges = branch.edges(&reader)?;
            if let Some(least) = least.take_if(|_| index != 0) {
                edges[index].0 = least;
            }
            unlinked.push(branch.garbage());
            TxResult::Ok(edges)
        };

        let (mut edges, index) = match self.steps.pop() {
            Some((parent, index)) => (open(parent, index, &mut least)?, index),
            // A leaf that is the root can only have split.
            None => (
                Vec::from_iter(added.map(|(any, _)| (any, Subtree::of_leaf(leaf)))),
                0,
            ),
        };
        if let Some(edge) = added {
            edges.insert(index + 1, edge);
        }
        let removed = removed.map(|index| edges.remove(index).1.leaf().0.garbage());
        // In each round, `edges` are to replace the children of the branch at the end of the steps.
        let (link, subtree) = loop {
            let Some((parent, index)) = self.steps.pop() else {
                break (self.root, join(writer, edges, MAX_CHILDREN));
            };
            if least.is_none() && (MIN_CHILDREN..=MAX_CHILDREN).contains(&edges.len()) {
                break (parent.link(index), Subtree::of_edges(writer, &edges));
            }
            let mut above = open(parent, index, &mut least)?;
            edges[0].0 = above[index].0;
            let (mut first, mut last) = (index, index);
            if edges.len() < MIN_CHILDREN {
                let other = if index == 0 { 1 } else { index - 1 };
                let sibling = above[other].1.branch();
                let mut theirs = open(
                    sibling.expect("every leaf is at the same depth"),
                    0,
                    &mut None,
                )?;
                theirs[0].0 = above[other].0;
                let at = if other < index { 0 } else { edges.len() };
                edges.splice(at..at, theirs);
                (first, last) = (first.min(other), last.max(other));
            }
            above.splice(first..=last, pack(writer, &edges, MAX_CHILDREN));
            edges = above;
        };
        link.store(writer, Some(subtree))?;
        for node in unlinked.into_iter().chain(removed) {
            // SAFETY: each was below `link`, and the new subtree has only copies in their places.
            unsafe { writer.retire(node) };
        }
        Ok(())
    }
}

/// Cuts `0..len` into as few runs of at most `most` as possible, all of about one length.
pub(super) fn even_runs(len: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let runs = len.div_ceil(most);
    let start = move |run: usize| run * (len / runs) + run.min(len % runs);
    (0..runs).map(move |run| start(run)..start(run + 1))
}

/// Puts `edges` into new branches of at most `most` children, and returns the edges to those.
fn pack<'t, K: 'static, V: 'static, const W: usize>(
    access: &impl AccessMut<'t>,
    edges: &[Edge<'t, K, V, W>],
    most: usize,
) -> Vec<Edge<'t, K, V, W>> {
    let runs = even_runs(edges.len(), most).map(|run| &edges[run]);
    Vec::from_iter(runs.map(|run| (run[0].0, Subtree::of_edges(access, run))))
}

/// Builds branches over one or more `edges`, level by level, until there is one root.
pub(super) fn join<'t, K: 'static, V: 'static, const W: usize>(
    access: &impl AccessMut<'t>,
    mut edges: Vec<Edge<'t, K, V, W>>,
    most: usize,
) -> Subtree<'t, K, V, W> {
    while edges.len() > 1 {
        edges = pack(access, &edges, most);
    }
    edges[0].1
}
