//! Splitting and merging leaves, and copying the branches above them. No user code runs here.
//!
//! Unlike a look-up, all this logs the whole way down: it must not commit if a branch that it writes
//! to has been copied meanwhile.

#![allow(unsafe_code)]

use std::ops::Range;

use arrayvec::ArrayVec;
use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Writer};

use super::branch::{Branch, Edge, Link, MAX_CHILDREN, MIN_CHILDREN, Subtree};
use super::leaf::{Leaf, SortKey};
use super::order::{Order, SLOTS};
use crate::map::{Pair, Side};

/// A leaf with no more entries than this is merged with a sibling, if they fit in [`MERGED`].
pub(super) const SPARSE: usize = SLOTS / 4;
/// It leaves room, so that the next few insertions do not split the leaf again.
const MERGED: usize = SLOTS * 3 / 4;

/// Each branch on the way down, with the child that was taken. No machine holds 8^16 leaves.
pub(super) type Steps<'t, K, V, const W: usize> = ArrayVec<(Branch<'t, K, V, W>, usize), 16>;

/// The way from the root to one leaf. The attempt must know that it is still the right one.
pub(super) struct Route<'a, 't, K, V, const W: usize> {
    pub(super) root: &'a Link<K, V, W>,
    pub(super) steps: &'a mut Steps<'t, K, V, W>,
}

impl<'t, K: 'static, V: 'static, const W: usize> Route<'_, 't, K, V, W> {
    /// Whether a separator points to the box of the leaf's least key.
    #[inline(always)]
    pub(super) fn shares_least_key(&self) -> bool {
        !SortKey::<K, V, W>::is_primitive() && self.steps.iter().any(|&(_, index)| index != 0)
    }

    /// Makes the separator before `leaf` its least key, which has just changed.
    #[cold]
    pub(super) fn renew_separator(
        self,
        writer: &mut Writer<'_, 't>,
        leaf: Leaf<'t, K, V>,
    ) -> TxResult<()> {
        let least = leaf.pair(writer.reader(), leaf.order(writer)?, 0)?;
        self.edit_parent(writer, leaf, Some(least), None, |_, _| ())
    }

    /// Adds an entry to a full leaf, by moving the greater ones to a new leaf.
    #[cold]
    pub(super) fn split(
        self,
        writer: &mut Writer<'_, 't>,
        leaf: Leaf<'t, K, V>,
        rank: usize,
        pair: Pair<'t, K, V>,
    ) -> TxResult<()> {
        let mut pairs = leaf.pairs(writer.reader())?;
        pairs.insert(rank, pair);
        let next = leaf.neighbour(writer, Side::Right)?;
        // Keys that come in ascending order leave full leaves behind them.
        let is_appended = rank == SLOTS && next.is_none();
        let (kept, moved) = pairs.split_at(if is_appended { SLOTS } else { pairs.len() / 2 });
        let new = Leaf::new(writer, moved, [Some(leaf), next]);
        leaf.set_pairs(writer, kept)?;
        leaf.precede(writer, Some(new))?;
        new.precede(writer, next)?;

        let edge = Edge::to_leaf(new, moved[0]);
        let least = (rank == 0 && self.shares_least_key()).then_some(pair);
        self.edit_parent(writer, leaf, least, None, |edges, index| {
            edges.insert(index + 1, edge)
        })
    }

    /// Returns a sibling that the leaf should merge with once it has only `len` entries, and its side.
    /// It tries both, since removals that come in order have thinned out only one.
    #[cold]
    pub(super) fn partner(
        &self,
        writer: &Writer<'_, 't>,
        len: usize,
    ) -> TxResult<Option<(Side, Leaf<'t, K, V>)>> {
        let Some(&(parent, index)) = self.steps.last() else {
            return Ok(None);
        };
        let has_room = |order: Order| len + order.len() <= MERGED || len == 0;
        for side in [Side::Left, Side::Right] {
            if side.step(index) < parent.len() {
                let leaf = parent.child(writer, side.step(index))?.leaf();
                // A sibling that is too full is not logged, so that it causes no conflict.
                if has_room(leaf.order(&writer.reader().unlogged())?)
                    && has_room(leaf.order(writer)?)
                {
                    return Ok(Some((side, leaf)));
                }
            }
        }
        Ok(None)
    }

    /// Takes the entry at `rank` out of `leaf`, and moves what it and its [`partner`](Self::partner)
    /// have left into the left one of the two.
    #[cold]
    pub(super) fn merge(
        self,
        writer: &mut Writer<'_, 't>,
        leaf: Leaf<'t, K, V>,
        rank: usize,
        (side, partner): (Side, Leaf<'t, K, V>),
    ) -> TxResult<()> {
        let (reader, is_left) = (writer.reader(), side == Side::Right);
        let [left, right] = if is_left {
            [leaf, partner]
        } else {
            [partner, leaf]
        };
        let (mut pairs, mut greater) = (left.pairs(reader)?, right.pairs(reader)?);
        let ours = if is_left { &mut pairs } else { &mut greater };
        ours.remove(rank);
        pairs.extend(greater);
        left.set_pairs(writer, &pairs)?;
        right.detach(writer)?;
        left.precede(writer, right.neighbour(writer, Side::Right)?)?;

        let least = (is_left && rank == 0 && self.shares_least_key()).then(|| pairs[0]);
        let remove_right =
            |edges: &mut Vec<_>, index| _ = edges.remove(index + usize::from(is_left));
        self.edit_parent(writer, leaf, least, Some(right.garbage()), remove_right)
    }

    /// Lets `edit` change the children of the leaf's parent, given the leaf's index among them. Then
    /// copies branches upwards until all have a proper number of children.
    ///
    /// `least` is the leaf's new least key, if a separator must follow it. `removed` is the leaf that
    /// `edit` takes out, if any.
    fn edit_parent(
        self,
        writer: &mut Writer<'_, 't>,
        leaf: Leaf<'t, K, V>,
        mut least: Option<Pair<'t, K, V>>,
        removed: Option<Garbage>,
        edit: impl FnOnce(&mut Vec<Edge<'t, K, V, W>>, usize),
    ) -> TxResult<()> {
        self.root.load(writer)?;
        for &(branch, index) in self.steps.iter() {
            branch.child(writer, index)?;
        }
        let mut unlinked = Vec::from_iter(removed);
        // Takes a branch apart. The first separator on the way up is the one before the leaf.
        let mut open =
            |writer: &Writer<'_, 't>, branch: Branch<'t, K, V, W>, index, least: &mut _| {
                let mut edges = branch.edges(writer, None)?;
                if index != 0 {
                    let edge: &mut Edge<'t, K, V, W> = &mut edges[index];
                    edge.separator = Option::take(least).map(SortKey::of).or(edge.separator);
                }
                unlinked.push(branch.garbage());
                TxResult::Ok(edges)
            };

        let (mut edges, index) = match self.steps.pop() {
            Some((parent, index)) => (open(writer, parent, index, &mut least)?, index),
            None => (vec![Edge::first(Subtree::Leaf(leaf))], 0),
        };
        edit(&mut edges, index);
        // In each round, `edges` are to replace the children of the branch at the end of the steps.
        let (link, subtree) = loop {
            let Some((parent, index)) = self.steps.pop() else {
                break (self.root, join(writer, edges, MAX_CHILDREN));
            };
            if least.is_none() && (MIN_CHILDREN..=MAX_CHILDREN).contains(&edges.len()) {
                break (parent.link(index), join(writer, edges, MAX_CHILDREN));
            }
            let mut above = open(writer, parent, index, &mut least)?;
            edges[0].separator = above[index].separator;
            let (mut first, mut last) = (index, index);
            if edges.len() < MIN_CHILDREN {
                let other = if index == 0 { 1 } else { index - 1 };
                let mut theirs = open(writer, above[other].subtree.branch(), 0, &mut None)?;
                theirs[0].separator = above[other].separator;
                let at = if other < index { 0 } else { edges.len() };
                edges.splice(at..at, theirs);
                (first, last) = (first.min(other), last.max(other));
            }
            above.splice(first..=last, pack(writer, &edges, MAX_CHILDREN));
            edges = above;
        };
        link.store(writer, Some(subtree))?;
        for node in unlinked {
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
    let branch = |run: &[Edge<'t, K, V, W>]| Edge {
        separator: run[0].separator,
        subtree: Subtree::Branch(Branch::new(access, run)),
    };
    even_runs(edges.len(), most)
        .map(|run| branch(&edges[run]))
        .collect()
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
    edges[0].subtree
}
