//! Walking a range of a tree from both ends, reading no more than is asked for.

use std::cmp::Ordering::{Greater, Less};

use arrayvec::ArrayVec;
use smallvec::SmallVec;
use stm_core::TxResult;
use stm_core::raw::Reader;

use super::balance::{Link, MAX_DEPTH, Node, Tree};
use crate::map::{self, CellEntry, Goal, Side};

/// One end of the walk.
struct End<'t, K, V> {
    /// Nodes still to visit, the next on top. The subtree beyond each one is yet to be entered.
    stack: SmallVec<[Node<'t, K, V>; 24]>,
    /// A subtree that comes before all of those.
    pending: Option<Link<'t, K, V>>,
    /// The nearest node that is behind this end: outside its bound, or visited. The other end stops there.
    passed: Option<Node<'t, K, V>>,
}

/// The nodes between two ends.
pub(crate) struct Cursor<'t, K, V> {
    tree: &'t Tree<K, V>,
    reader: Reader<'t>,
    /// Indexed by [`Side`].
    ends: [End<'t, K, V>; 2],
}

impl<'t, K, V> Cursor<'t, K, V> {
    /// A walk of the whole tree. It reads nothing yet.
    #[inline]
    pub(super) fn new((tree, reader): (&'t Tree<K, V>, Reader<'t>)) -> Self {
        let ends = [(); 2].map(|()| End {
            stack: SmallVec::new(),
            pending: Some(tree.root()),
            passed: None,
        });
        Self { tree, reader, ends }
    }
}

impl<'t, K, V> map::Cursor<'t, K, V> for Cursor<'t, K, V> {
    type Entry = CellEntry<'t, K, V>;

    const HAS_TWO_ENDS: bool = true;

    #[inline(always)]
    fn advance(&mut self, side: Side) -> TxResult<Option<Self::Entry>> {
        let stop = self.ends[!side as usize].passed;
        let end = &mut self.ends[side as usize];
        while let Some(link) = end.pending.take()
            && let Some(node) = link.load(self.reader)?
        {
            end.stack.push(node);
            end.pending = Some(node.link(side));
        }
        let is_ahead = |node: &Node<'t, K, V>| stop.is_none_or(|stop| !stop.is(*node));
        let Some(node) = end.stack.pop().filter(is_ahead) else {
            return Ok(None);
        };
        (end.pending, end.passed) = (Some(node.link(!side)), Some(node));
        Ok(Some(node.cell().entry(self.reader)))
    }

    fn narrow(&mut self, side: Side, goal: &impl Goal<K, V>, beside: Side) -> TxResult<()> {
        let tie = if beside == Side::Left { Less } else { Greater };
        let compare = |key: &K| goal.compare(key, None).then(tie);
        let end = &mut self.ends[side as usize];
        end.pending = None;
        let record = |(node, went)| match went == side {
            true => end.stack.push(node),
            false => end.passed = Some(node),
        };
        self.tree.search(self.reader, compare, record).map(drop)
    }

    /// It reads both links of a node at once.
    #[inline]
    fn for_each(self, mut visit: impl FnMut(Self::Entry) -> TxResult<()>) -> TxResult<()> {
        // Each node on the way down whose turn is yet to come, with its right child.
        let mut waiting = ArrayVec::<_, MAX_DEPTH>::new();
        let mut edge = self.tree.root().load(self.reader)?;
        loop {
            while let Some(node) = edge {
                let [left, right] = node.children(self.reader, Side::Left)?;
                waiting.push((node.cell(), right));
                edge = left;
            }
            let Some((cell, right)) = waiting.pop() else {
                return Ok(());
            };
            visit(cell.entry(self.reader))?;
            edge = right;
        }
    }
}
