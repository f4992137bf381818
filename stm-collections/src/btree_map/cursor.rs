//! Walking a range of a B-tree from both ends, along the chain of leaves.
//!
//! It logs each leaf that it enters and each link between them, and no branch.

use stm_core::TxResult;
use stm_core::raw::Reader;

use super::descent::Tree;
use super::leaf::{Gap, Leaf};
use crate::map::{self, Goal, Pair, Side};

/// The entries between two gaps.
pub(crate) struct Cursor<'t, K, V, const W: usize> {
    tree: &'t Tree<K, V, W>,
    reader: Reader<'t>,
    /// Indexed by [`Side`]. An end with no bound is not looked for until it is needed.
    ends: [Option<Gap<'t, K, V>>; 2],
}

impl<'t, K, V, const W: usize> Cursor<'t, K, V, W> {
    /// Starts a walk of the whole tree. It reads nothing yet.
    pub(super) fn new((tree, reader): (&'t Tree<K, V, W>, Reader<'t>)) -> Self {
        let ends = [None; 2];
        Self { tree, reader, ends }
    }
}

impl<'t, K, V, const W: usize> map::Cursor<'t, K, V> for Cursor<'t, K, V, W> {
    type Entry = Pair<'t, K, V>;

    const HAS_TWO_ENDS: bool = true;

    #[inline]
    fn advance(&mut self, from: Side) -> TxResult<Option<Self::Entry>> {
        self.nth(from, 0)
    }

    /// Of a leaf that it skips, it reads only the order and the link onwards.
    #[inline]
    fn nth(&mut self, from: Side, mut skip: usize) -> TxResult<Option<Self::Entry>> {
        if self.ends[from as usize].is_none() {
            self.ends[from as usize] = self.tree.find_end(self.reader, from)?;
        }
        let other = self.ends[!from as usize];
        let Some(gap) = &mut self.ends[from as usize] else {
            return Ok(None);
        };
        loop {
            let limit = other.filter(|other| other.leaf().0.bits() == gap.leaf().0.bits());
            let edge = (!from).outermost(gap.len() + 1);
            let stop = limit.map_or(edge, |other| other.rank);
            let ahead = match from {
                Side::Left => stop.saturating_sub(gap.rank),
                Side::Right => gap.rank.saturating_sub(stop),
            };
            if skip < ahead {
                let rank;
                (rank, gap.rank) = match from {
                    Side::Left => (gap.rank + skip, gap.rank + skip + 1),
                    Side::Right => (gap.rank - skip - 1, gap.rank - skip - 1),
                };
                return gap.entry(self.reader, rank).map(Some);
            }
            skip -= ahead;
            if limit.is_some() {
                return Ok(None);
            }
            let Some(next) = gap.leaf().neighbour(&self.reader, !from)? else {
                return Ok(None);
            };
            *gap = next.end(self.reader, from)?;
        }
    }

    fn narrow(&mut self, end: Side, goal: &impl Goal<K, V>, beside: Side) -> TxResult<()> {
        let (tree, reader) = (self.tree, self.reader);
        let gap = |leaf: Leaf<'t, K, V>| {
            let (mut gap, found) = leaf.search::<W>(reader, goal)?;
            gap.rank += usize::from(found.is_some() && beside == Side::Right);
            Ok(gap)
        };
        self.ends[end as usize] = tree.descend(reader, |branch| branch.search(goal), gap)?.0;
        Ok(())
    }

    /// It checks each leaf once, and not each entry.
    #[inline]
    fn for_each(self, mut visit: impl FnMut(Self::Entry) -> TxResult<()>) -> TxResult<()> {
        let mut next = self.tree.find_end(self.reader, Side::Left)?.map(Gap::leaf);
        while let Some(leaf) = next {
            leaf.entries(self.reader)?.try_for_each(&mut visit)?;
            next = leaf.neighbour(&self.reader, Side::Right)?;
        }
        Ok(())
    }
}
