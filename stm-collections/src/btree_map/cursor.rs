//! Walking a range of a B-tree from both ends, along the chain of leaves.
//!
//! It logs each leaf that it enters and each link between them, and no branch.

use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::Reader;

use super::branch::{Branch, Link};
use super::descent::{outermost, read_leaf};
use super::leaf::Leaf;
use super::order::Order;
use crate::map::{self, Goal, Pair, Side, copy_pointers};

/// A place between two entries of a leaf, or at one of its ends.
struct Gap<'t, K, V> {
    leaf: Leaf<'t, K, V>,
    order: Order,
    /// How many of the leaf's entries are to the left.
    rank: usize,
}

copy_pointers!(Gap);

impl<'t, K, V> Gap<'t, K, V> {
    fn at_end(leaf: Leaf<'t, K, V>, order: Order, side: Side) -> Self {
        let rank = outermost(side, order.len() + 1);
        Self { leaf, order, rank }
    }

    /// Logs the leaf, and returns one of its ends.
    fn enter(leaf: Leaf<'t, K, V>, reader: Reader<'t>, side: Side) -> TxResult<Self> {
        Ok(Self::at_end(leaf, leaf.order(&reader)?, side))
    }
}

/// The entries between two gaps.
pub(crate) struct Cursor<'t, K, V, const W: usize> {
    root: &'t Link<K, V, W>,
    /// Indexed by [`Side`]. An end with no bound is not looked for until it is needed.
    ends: [Option<Gap<'t, K, V>>; 2],
}

impl<'t, K, V, const W: usize> Cursor<'t, K, V, W> {
    /// Starts a walk of the whole tree. It reads nothing yet.
    pub(super) fn new(root: &'t Link<K, V, W>) -> Self {
        let ends = [None; 2];
        Self { root, ends }
    }

    /// Starts a walk between two bounds. It searches for each now, so that it need not keep them.
    pub(super) fn between(
        root: &'t Link<K, V, W>,
        reader: Reader<'t>,
        bounds: [Bound<impl Goal<K, V>>; 2],
    ) -> TxResult<Self> {
        let mut cursor = Self::new(root);
        for (side, bound) in [Side::Left, Side::Right].into_iter().zip(bounds) {
            let Some((goal, beside)) = side.place_of(bound) else {
                continue;
            };
            let gap = |leaf: Leaf<'t, K, V>| {
                let at = leaf.search::<W>(reader, &goal)?;
                let is_after = at.found.is_some() && beside == Side::Right;
                let (order, rank) = (at.order, at.rank + usize::from(is_after));
                Ok(Gap { leaf, order, rank })
            };
            cursor.ends[side as usize] =
                read_leaf(reader, root, |branch| branch.search(&goal), gap)?;
        }
        Ok(cursor)
    }

    #[cold]
    fn find_end(&self, reader: Reader<'t>, side: Side) -> TxResult<Option<Gap<'t, K, V>>> {
        let pick = |branch: Branch<'t, K, V, W>| outermost(side, branch.len());
        read_leaf(reader, self.root, pick, |leaf| {
            Gap::enter(leaf, reader, side)
        })
    }
}

impl<'t, K, V, const W: usize> map::Cursor<'t> for Cursor<'t, K, V, W> {
    type Entry = Pair<'t, K, V>;

    const HAS_TWO_ENDS: bool = true;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, from: Side) -> TxResult<Option<Self::Entry>> {
        self.nth(reader, from, 0)
    }

    /// Of a leaf that it skips, it reads only the order and the link onwards.
    #[inline]
    fn nth(
        &mut self,
        reader: Reader<'t>,
        from: Side,
        mut skip: usize,
    ) -> TxResult<Option<Self::Entry>> {
        if self.ends[from as usize].is_none() {
            self.ends[from as usize] = self.find_end(reader, from)?;
        }
        let other = self.ends[!from as usize];
        let Some(gap) = &mut self.ends[from as usize] else {
            return Ok(None);
        };
        loop {
            let limit = other.filter(|other| other.leaf.is(gap.leaf));
            let stop = limit
                .unwrap_or(Gap::at_end(gap.leaf, gap.order, !from))
                .rank;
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
                return gap.leaf.pair(reader, gap.order, rank).map(Some);
            }
            skip -= ahead;
            if limit.is_some() {
                return Ok(None);
            }
            let Some(next) = gap.leaf.neighbour(&reader, !from)? else {
                return Ok(None);
            };
            *gap = Gap::enter(next, reader, from)?;
        }
    }
}
