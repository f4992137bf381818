//! Every change to a B-tree. Adding or removing an entry may split or merge leaves, and copy the branches
//! above them. No user code runs once a change has begun.
//!
//! Unlike a look-up, a change to a branch logs the whole way down: it must not commit if a branch that it
//! writes to has been copied meanwhile.

#![allow(unsafe_code)]

use std::ops::Range;

use arrayvec::ArrayVec;
use stm_core::raw::{AccessMut, Held, Path, Reader, Shared, Writer};
use stm_core::{Tx, TxResult};

use super::branch::{Branch, Edge, MAX_CHILDREN, MIN_CHILDREN, Subtree};
use super::descent::Tree;
use super::leaf::{Found, Gap, Leaf, Pairs, SortKey};
use super::order::{Order, SLOTS};
use crate::map::{self, Entry, Goal, Intent, Pair, Side, Sorted, edit};
use crate::support::Storable;

/// A leaf with no more entries than this is merged with a sibling, if they fit in [`MERGED`].
const SPARSE: usize = SLOTS / 4;
/// It leaves room, so that the next few insertions do not split the leaf again.
const MERGED: usize = SLOTS * 3 / 4;

/// Each branch on the way down, with the child that was taken. No machine holds 8^16 leaves.
pub(super) type Steps<'t, K, V, const W: usize> = ArrayVec<(Branch<'t, K, V, W>, usize), 16>;

/// Empties the tree, and has every node freed with its entries.
pub(super) fn clear<K: Storable, V: Storable, const W: usize>(
    map: &Shared<Tree<K, V, W>>,
    tx: &mut Tx<'_>,
) -> TxResult<()> {
    let (tree, writer) = &mut edit(map, tx);
    let Some(root) = tree.root.load(writer)? else {
        return Ok(());
    };
    let mut next = tree.find_end(writer.reader(), Side::Left)?.map(Gap::leaf);
    while let Some(leaf) = next {
        leaf.detach(writer)?;
        next = leaf.neighbour(writer, Side::Right)?;
    }
    // SAFETY: it links nothing.
    unsafe { tree.root.store(writer, None) }?;
    // SAFETY: the root was the only link into the tree.
    unsafe { writer.retire(root.garbage_with_parts()) };
    Ok(())
}

impl<K: Storable, V: Storable> Sorted for Tree<K, V, 1> {
    unsafe fn plant<'t>(&self, access: &mut impl AccessMut<'t>, all: Vec<(K, V)>) -> TxResult<()> {
        let (mut edges, mut last) = (Vec::new(), None::<Leaf<'t, K, V>>);
        // Each node is left some room, so that the first insertions do not all split one.
        let (runs, mut entries) = (even_runs(all.len(), SLOTS * 4 / 5), all.into_iter());
        for run in runs {
            let encode = |(key, value)| Pair::encode(access, key, value);
            let pairs = Pairs::from_iter(entries.by_ref().take(run.len()).map(encode));
            let leaf = Leaf::new(access, &pairs, [last, None]);
            if let Some(last) = last.replace(leaf) {
                // SAFETY: both are linked in below.
                unsafe { last.precede(access, Some(leaf)) }?;
            }
            edges.push((SortKey::of(pairs[0]), Subtree::of_leaf(leaf)));
        }
        let root = last.map(|_| join(access, edges, MAX_CHILDREN - MAX_CHILDREN / 4));
        // SAFETY: all of it is new, and each separator is the first key of its leaf.
        unsafe { self.root.store(access, root) }
    }

    #[inline]
    fn end<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        side: Side,
        steps: &'a mut Steps<'t, K, V, 1>,
    ) -> TxResult<Spot<'a, 't, K, V, 1>> {
        let end = |leaf, reader| {
            let mut gap = Leaf::end(leaf, reader, Side::Left)?;
            gap.rank = side.outermost(gap.len());
            let entry = (gap.len() != 0).then(|| gap.entry(reader, gap.rank));
            Ok((gap, entry.transpose()?))
        };
        Spot::new(map, tx, steps, |branch| side.outermost(branch.len()), end)
    }
}

/// Where a key is, or would go.
pub(crate) struct Spot<'a, 't, K, V, const W: usize> {
    writer: Writer<'a, 't>,
    tree: &'t Tree<K, V, W>,
    steps: &'a mut Steps<'t, K, V, W>,
    /// While this lives the steps stay right, so a split or a merge can still log them.
    _path: Path<'t>,
    /// `None` while the tree has no nodes.
    place: Option<Found<'t, K, V>>,
}

impl<'a, 't, K: Storable, V: Storable, const W: usize> Spot<'a, 't, K, V, W> {
    /// Finds where `goal` is or would go.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn seek(
        map: &Shared<Tree<K, V, W>>,
        tx: &'a mut Tx<'t>,
        goal: &impl Goal<K, V>,
        intent: Intent,
        steps: &'a mut Steps<'t, K, V, W>,
    ) -> TxResult<Self> {
        let search = |leaf: Leaf<'t, K, V>, reader| {
            if intent == Intent::Write {
                leaf.expect_write();
            }
            leaf.search::<W>(reader, goal)
        };
        Self::new(map, tx, steps, |branch| branch.search(goal), search)
    }

    /// Goes down by the children that `pick` chooses, and lets `search` log and search the leaf.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(
        map: &Shared<Tree<K, V, W>>,
        tx: &'a mut Tx<'t>,
        steps: &'a mut Steps<'t, K, V, W>,
        mut pick: impl FnMut(Branch<'t, K, V, W>) -> usize,
        search: impl FnOnce(Leaf<'t, K, V>, Reader<'t>) -> TxResult<Found<'t, K, V>>,
    ) -> TxResult<Self> {
        steps.clear();
        let (tree, writer) = edit(map, tx);
        let step = |branch| {
            let index = pick(branch);
            steps.push((branch, index));
            index
        };
        let reader = writer.reader();
        let (place, _path) = tree.descend(reader, step, |leaf| search(leaf, reader))?;
        Ok(Self {
            writer,
            tree,
            steps,
            _path,
            place,
        })
    }
}

// SAFETY: `found` gives the value that was just read from the entry's own word, and `remove` retires it.
unsafe impl<'a, 't, K: Storable, V: Storable, const W: usize> map::Spot<'a, 't, K, V>
    for Spot<'a, 't, K, V, W>
{
    fn writer(&mut self) -> &mut Writer<'a, 't> {
        const { assert!(W == 1, "a separator may share the value") };
        &mut self.writer
    }

    #[inline(always)]
    fn found(&self) -> Option<(impl Entry<'_, Key = K, Value = V>, Held<'_, V>)> {
        self.place?.1.map(|pair| (pair, pair.value))
    }

    #[inline(always)]
    fn replace(mut self, value: V) -> TxResult<()> {
        match self.place {
            // SAFETY: that is the value after the gap, and `writer` checks that separators are keys alone.
            Some((gap, Some(old))) => unsafe { gap.replace(self.writer(), old.value, value) },
            _ => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, key: K, value: V) -> TxResult<()> {
        let (writer, tree, steps) = (&mut { self.writer }, self.tree, self.steps);
        let pair = Pair::encode(writer, key, value);
        tree.len.add(writer, 1)?;
        let Some((gap, _)) = self.place else {
            let leaf = Subtree::of_leaf(Leaf::new(writer, &[pair], [None; 2]));
            // SAFETY: the leaf and its entry are new.
            return unsafe { tree.root.store(writer, Some(leaf)) };
        };
        let route = Route { tree, steps, gap };
        if gap.len() == SLOTS {
            return route.split(writer, pair);
        }
        // SAFETY: a search gave the gap, the leaf has room, and the pair is new.
        unsafe { gap.insert(writer, pair) }?;
        // Only an `Ord` that contradicts itself puts a key before its leaf's separator.
        route.mend_separator(writer)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(self) -> TxResult<bool> {
        let (writer, tree, steps) = (&mut { self.writer }, self.tree, self.steps);
        let Some((gap, Some(pair))) = self.place else {
            return Ok(false);
        };
        tree.len.add(writer, -1)?;
        let (route, remaining) = (Route { tree, steps, gap }, gap.len() - 1);
        if remaining <= SPARSE
            && let Some(side) = route.partner(writer, remaining)?
        {
            route.merge(writer, side)?;
        } else {
            // SAFETY: the search found the pair there.
            unsafe { gap.remove(writer) }?;
            route.mend_separator(writer)?;
        }
        // SAFETY: the entry is out of its leaf, and a separator that shared it has been replaced.
        unsafe { pair.retire(writer) };
        Ok(true)
    }
}

/// The way from the root to a gap in one leaf. Only a spot that is being consumed makes one, so the steps
/// are those of the tree as it is.
struct Route<'a, 't, K, V, const W: usize> {
    tree: &'t Tree<K, V, W>,
    steps: &'a mut Steps<'t, K, V, W>,
    gap: Gap<'t, K, V>,
}

impl<'t, K: 'static, V: 'static, const W: usize> Route<'_, 't, K, V, W> {
    /// Replaces the separator before the leaf, if the change at the gap calls for that.
    #[inline(always)]
    fn mend_separator(self, writer: &mut Writer<'_, 't>) -> TxResult<()> {
        match self.moves_separator() {
            true => self.edit_parent(writer, None, None),
            false => Ok(()),
        }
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
        let (leaf, rank) = (self.gap.leaf(), self.gap.rank);
        let mut pairs = Pairs::from_iter(leaf.entries(writer.reader())?);
        pairs.insert(rank, pair);
        let next = leaf.neighbour(writer, Side::Right)?;
        // Keys that come in ascending order leave full leaves behind them.
        let is_appended = rank == SLOTS && next.is_none();
        let (kept, moved) = pairs.split_at(if is_appended { SLOTS } else { pairs.len() / 2 });
        let new = Leaf::new(writer, moved, [Some(leaf), next]);
        // SAFETY: each entry is in one of the two leaves, and the new one is linked in below.
        unsafe {
            leaf.rewrite(writer, kept)?;
            leaf.precede(writer, Some(new))?;
            new.precede(writer, next)?;
        }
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
        let read = |leaf| Leaf::entries(leaf, writer.reader()).map(Pairs::from_iter);
        let mut pairs = [read(left)?, read(right)?];
        pairs[!side as usize].remove(self.gap.rank);
        let pairs = Pairs::from_iter(pairs.into_iter().flatten());
        right.detach(writer)?;
        // SAFETY: the right leaf leaves the chain here and the tree below, and is freed without its entries.
        unsafe {
            left.rewrite(writer, &pairs)?;
            left.precede(writer, right.neighbour(writer, Side::Right)?)?;
        }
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
        self.tree.root.load(writer)?;
        for &(branch, index) in self.steps.iter() {
            branch.child(writer, index)?;
        }
        let (reader, leaf) = (writer.reader(), self.gap.leaf());
        let (mut least, mut unlinked) = (None, Vec::new());
        if self.moves_separator() {
            least = Some(SortKey::of(leaf.end(reader, Side::Left)?.entry(reader, 0)?));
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

        let (mut edges, index) = match (self.steps.pop(), added) {
            (Some((parent, index)), _) => (open(parent, index, &mut least)?, index),
            (None, Some((any, _))) => (vec![(any, Subtree::of_leaf(leaf))], 0),
            (None, None) => unreachable!("a leaf that is the root can only have split"),
        };
        if let Some(edge) = added {
            edges.insert(index + 1, edge);
        }
        let removed = removed.map(|index| edges.remove(index).1.leaf().0.garbage());
        // In each round, `edges` are to replace the children of the branch at the end of the steps.
        let (link, subtree) = loop {
            let Some((parent, index)) = self.steps.pop() else {
                break (&self.tree.root, join(writer, edges, MAX_CHILDREN));
            };
            if least.is_none() && (MIN_CHILDREN..=MAX_CHILDREN).contains(&edges.len()) {
                break (parent.link(index), Subtree::of_edges(writer, &edges));
            }
            let mut above = open(parent, index, &mut least)?;
            edges[0].0 = above[index].0;
            let (mut first, mut last) = (index, index);
            if edges.len() < MIN_CHILDREN {
                let other = if index == 0 { 1 } else { index - 1 };
                let sibling = above[other].1.branch().expect("siblings are alike");
                let mut theirs = open(sibling, 0, &mut None)?;
                theirs[0].0 = above[other].0;
                let at = if other < index { 0 } else { edges.len() };
                edges.splice(at..at, theirs);
                (first, last) = (first.min(other), last.max(other));
            }
            above.splice(first..=last, pack(writer, &edges, MAX_CHILDREN));
            edges = above;
        };
        // SAFETY: the subtree takes the place of the branches that were opened, and `least` is in it.
        unsafe { link.store(writer, Some(subtree)) }?;
        for node in unlinked.into_iter().chain(removed) {
            // SAFETY: each was below `link`, and the new subtree has only copies in their places.
            unsafe { writer.retire(node) };
        }
        Ok(())
    }
}

/// Cuts `0..len` into as few runs of at most `most` as possible, all of about one length.
fn even_runs(len: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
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
fn join<'t, K: 'static, V: 'static, const W: usize>(
    access: &impl AccessMut<'t>,
    mut edges: Vec<Edge<'t, K, V, W>>,
    most: usize,
) -> Subtree<'t, K, V, W> {
    while edges.len() > 1 {
        edges = pack(access, &edges, most);
    }
    edges[0].1
}
