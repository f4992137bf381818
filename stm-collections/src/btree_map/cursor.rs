//! Walking a range of a B-tree from both ends, along the chain of leaves.
//!
//! It logs each leaf that it enters and each link between them, and no branch.

use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::Reader;

use super::branch::Link;
use super::descent::{find_end, read_leaf};
use super::leaf::{Gap, Leaf};
use crate::map::{self, Goal, Pair, Side};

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
                let (mut gap, found) = leaf.search::<W>(reader, &goal)?;
                gap.rank += usize::from(found.is_some() && beside == Side::Right);
                Ok(gap)
            };
            cursor.ends[side as usize] =
                read_leaf(reader, root, |branch| branch.search(&goal), gap)?;
        }
        Ok(cursor)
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
            self.ends[from as usize] = find_end(reader, self.root, from)?;
        }
        let other = self.ends[!from as usize];
        let Some(gap) = &mut self.ends[from as usize] else {
            return Ok(None);
        };
        loop {
            let limit = other.filter(|other| other.leaf.0.bits() == gap.leaf.0.bits());
            let edge = (!from).outermost(gap.order.len() + 1);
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
                return Gap { rank, ..*gap }.next(reader).map(Some);
            }
            skip -= ahead;
            if limit.is_some() {
                return Ok(None);
            }
            let Some(next) = gap.leaf.neighbour(&reader, !from)? else {
                return Ok(None);
            };
            *gap = next.end(reader, from)?;
        }
    }
}
