//! Walking a range of a tree from both ends, reading no more than is asked for.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Bound;

use smallvec::SmallVec;
use stm_core::TxResult;
use stm_core::raw::Reader;

use super::balance::search;
use super::node::{Entry, Link};
use crate::map::{self, Entry as _, Side};

/// One end of the walk.
struct End<'t, K, V> {
    /// Nodes still to visit, the next on top. The subtree beyond each one is yet to be entered.
    stack: SmallVec<[Entry<'t, K, V>; 24]>,
    /// A subtree that comes before all of those.
    pending: Option<Link<'t, K, V>>,
    /// The outermost node within this end's bound, if it has one.
    limit: Option<Entry<'t, K, V>>,
    /// The last node visited from this end.
    visited: Option<Entry<'t, K, V>>,
}

/// The nodes between two ends.
pub(crate) struct Cursor<'t, K, V> {
    /// Indexed by [`Side`].
    ends: [End<'t, K, V>; 2],
    is_done: bool,
}

impl<'t, K, V> Cursor<'t, K, V> {
    /// A walk of the whole tree. It reads nothing yet.
    pub(super) fn new(root: Link<'t, K, V>) -> Self {
        let end = || End {
            stack: SmallVec::new(),
            pending: Some(root),
            limit: None,
            visited: None,
        };
        Self {
            ends: [end(), end()],
            is_done: false,
        }
    }

    /// A walk between two bounds. It searches for each now, so that it need not keep them.
    pub(super) fn between<Q>(
        root: Link<'t, K, V>,
        reader: Reader<'t>,
        bounds: [Bound<&Q>; 2],
    ) -> TxResult<Self>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut cursor = Self::new(root);
        for (side, bound) in [Side::Left, Side::Right].into_iter().zip(bounds) {
            let (key, side_if_equal) = match bound {
                Bound::Included(key) => (key, side),
                Bound::Excluded(key) => (key, !side),
                Bound::Unbounded => continue,
            };
            let tie = if side_if_equal == Side::Left {
                Ordering::Less
            } else {
                Ordering::Greater
            };
            let end = &mut cursor.ends[side as usize];
            let order = |other: &K| key.cmp(other.borrow()).then(tie);
            search(reader, root, order, |step| {
                let (node, _, went) = step.get();
                if went == side {
                    end.stack.push(node);
                }
            })?;
            (end.pending, end.limit) = (None, end.stack.last().copied());
            cursor.is_done |= end.limit.is_none();
        }
        if let [Some(first), Some(last)] = cursor.ends.each_ref().map(|end| end.limit) {
            cursor.is_done |= Q::gt(first.key().borrow(), last.key().borrow());
        }
        Ok(cursor)
    }
}

impl<'t, K, V> map::Cursor<'t> for Cursor<'t, K, V> {
    type Entry = Entry<'t, K, V>;

    const HAS_TWO_ENDS: bool = true;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, side: Side) -> TxResult<Option<Self::Entry>> {
        if self.is_done {
            return Ok(None);
        }
        let end = &mut self.ends[side as usize];
        while let Some(link) = end.pending.take()
            && let Some(node) = link.load(reader)?.node()
        {
            end.stack.push(node);
            end.pending = Some(node.link(side));
        }
        let Some(node) = end.stack.pop() else {
            return Ok(None);
        };
        (end.pending, end.visited) = (Some(node.link(!side)), Some(node));
        let other = &self.ends[!side as usize];
        let has_met = other.visited.is_some_and(|visited| visited.is(node));
        self.is_done = has_met || other.limit.is_some_and(|limit| limit.is(node));
        Ok((!has_met).then_some(node))
    }
}
