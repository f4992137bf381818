//! Walking a range of a tree from both ends, reading no more than is asked for.

use std::cmp::Ordering::{Greater, Less};
use std::ops::Bound;

use smallvec::SmallVec;
use stm_core::TxResult;
use stm_core::raw::Reader;

use super::balance::search;
use super::node::{Entry, Link};
use crate::map::{self, Goal, KeyedCell, Side};

/// One end of the walk.
struct End<'t, K, V> {
    /// Nodes still to visit, the next on top. The subtree beyond each one is yet to be entered.
    stack: SmallVec<[Entry<'t, K, V>; 24]>,
    /// A subtree that comes before all of those.
    pending: Option<Link<'t, K, V>>,
    /// The nearest node that is behind this end: outside its bound, or visited. The other end stops there.
    passed: Option<Entry<'t, K, V>>,
}

/// The nodes between two ends, which are indexed by [`Side`].
pub(crate) struct Cursor<'t, K, V>([End<'t, K, V>; 2]);

impl<'t, K, V> Cursor<'t, K, V> {
    /// A walk of the whole tree. It reads nothing yet.
    pub(super) fn new(root: Link<'t, K, V>) -> Self {
        Self([(); 2].map(|()| End {
            stack: SmallVec::new(),
            pending: Some(root),
            passed: None,
        }))
    }

    /// A walk between two bounds. It searches for each now, so that it need not keep them.
    pub(super) fn between(
        root: Link<'t, K, V>,
        reader: Reader<'t>,
        bounds: [Bound<impl Goal<K, V>>; 2],
    ) -> TxResult<Self> {
        let mut cursor = Self::new(root);
        for (side, bound) in [Side::Left, Side::Right].into_iter().zip(bounds) {
            let Some((goal, beside)) = side.place_of(bound) else {
                continue;
            };
            let tie = if beside == Side::Left { Less } else { Greater };
            let end = &mut cursor.0[side as usize];
            let record = |(node, _, went)| match went == side {
                true => end.stack.push(node),
                false => end.passed = Some(node),
            };
            search(
                reader,
                root,
                |key| goal.compare(key, None).then(tie),
                record,
            )?;
            end.pending = None;
        }
        Ok(cursor)
    }
}

impl<'t, K, V> map::Cursor<'t> for Cursor<'t, K, V> {
    type Entry = &'t KeyedCell<K, V>;

    const HAS_TWO_ENDS: bool = true;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, side: Side) -> TxResult<Option<Self::Entry>> {
        let stop = self.0[!side as usize].passed;
        let end = &mut self.0[side as usize];
        while let Some(link) = end.pending.take()
            && let Some(node) = link.load(reader)?.node()
        {
            end.stack.push(node);
            end.pending = Some(node.link(side));
        }
        let is_ahead = |node: &Entry<'t, K, V>| stop.is_none_or(|stop| !stop.is(*node));
        let Some(node) = end.stack.pop().filter(is_ahead) else {
            return Ok(None);
        };
        (end.pending, end.passed) = (Some(node.link(!side)), Some(node));
        Ok(Some(node.cell()))
    }
}
