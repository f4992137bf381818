//! Red-black search, insertion and removal.
//!
//! No red node has a red child, and every path from the root down has the same number of black
//! nodes. A node's colour is kept in the link to it, and a [`Path`] stands in for parent pointers,
//! so a change writes few links and seldom one near the root. Only the search runs user code.

use std::cmp::Ordering;
use std::hint::select_unpredictable;

use arrayvec::ArrayVec;
use stm_core::TxResult;
use stm_core::raw::{Reader, Writer};

use super::node::{Edge, Entry, Link};
use crate::map::Side;

/// A node on the way down, whether it is red, and the side by which the way goes on.
pub(super) type Step<'t, K, V> = (Entry<'t, K, V>, bool, Side);

/// A tree is at most twice as deep as a perfect one, and no machine holds 2^48 nodes.
pub(super) const MAX_DEPTH: usize = 96;

/// The steps from the root. The array is not initialised, so its size costs nothing.
pub(super) type Steps<'t, K, V> = ArrayVec<Step<'t, K, V>, MAX_DEPTH>;

/// Walks down by `compare`, which places the wanted key against a node's, and tells `passed` of each
/// node that it leaves. Returns the edge to the key's node, or the empty one in its place.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn search<'t, K, V>(
    reader: Reader<'t>,
    root: Link<'_, K, V>,
    mut compare: impl FnMut(&K) -> Ordering,
    mut passed: impl FnMut(Step<'t, K, V>),
) -> TxResult<Edge<'t, K, V>> {
    let mut edge = root.load(reader)?;
    while let Some(node) = edge.node() {
        let ordering = compare(&node.cell().0);
        if ordering.is_eq() {
            break;
        }
        let side = Side::right_if(ordering.is_gt());
        passed((node, edge.is_red(), side));
        // Both links are loaded, so that the load need not wait for the comparison.
        let [left, right] = node.children(reader)?;
        edge = select_unpredictable(side == Side::Right, right, left);
    }
    Ok(edge)
}

/// The way to one link of a tree: the *tip*.
pub(super) struct Path<'a, 't, K, V> {
    pub(super) root: Link<'a, K, V>,
    pub(super) steps: &'a mut Steps<'t, K, V>,
}

impl<'a, 't, K, V> Path<'a, 't, K, V> {
    /// The link that follows the first `depth` steps.
    #[inline(always)]
    fn link(&self, depth: usize) -> Link<'a, K, V> {
        match depth.checked_sub(1) {
            Some(last) => {
                let (node, _, side) = self.steps[last];
                node.link(side)
            }
            None => self.root,
        }
    }

    #[inline(always)]
    fn tip(&self) -> Link<'a, K, V> {
        self.link(self.steps.len())
    }

    /// Goes on to the last node on `side` below `edge`, which is at the tip. Returns the edge to it.
    pub(super) fn descend(
        &mut self,
        reader: Reader<'t>,
        mut edge: Edge<'t, K, V>,
        side: Side,
    ) -> TxResult<Edge<'t, K, V>> {
        while let Some(node) = edge.node() {
            let next = node.link(side).load(reader)?;
            if next.node().is_none() {
                break;
            }
            self.steps.push((node, edge.is_red(), side));
            edge = next;
        }
        Ok(edge)
    }

    /// Hangs `leaf` at the tip, which is empty.
    pub(super) fn insert(self, writer: &mut Writer<'_, 't>, leaf: Entry<'t, K, V>) -> TxResult<()> {
        let reader = writer.reader();
        // `node` is to be the red child at the tip. That link is written once its colour is final.
        let mut node = leaf;
        while let Some((parent, red, side)) = self.steps.pop() {
            if !red {
                return parent.link(side).store(writer, node.red());
            }
            let (grandparent, _, outer) = self.steps.pop().expect("a red node is not the root");
            if let Some(uncle) = grandparent.link(!outer).load(reader)?.red_node() {
                // Push the grandparent's blackness down, and go on from there.
                parent.link(side).store(writer, node.red())?;
                grandparent.link(outer).store(writer, parent.black())?;
                grandparent.link(!outer).store(writer, uncle.black())?;
                node = grandparent;
                continue;
            }
            // Rotate the middle one of the three to the top.
            let (top, below) = if side == outer {
                (parent, node)
            } else {
                (node, parent)
            };
            let inner = top.link(!outer).load(reader)?;
            if side != outer {
                let moved = node.link(outer).load(reader)?;
                parent.link(side).store(writer, moved)?;
            }
            grandparent.link(outer).store(writer, inner)?;
            top.link(outer).store(writer, below.red())?;
            top.link(!outer).store(writer, grandparent.red())?;
            return self.tip().store(writer, top.black());
        }
        // The root is always black, so an old one needs no write.
        if node.is(leaf) {
            self.root.store(writer, leaf.black())?;
        }
        Ok(())
    }

    /// Unlinks `node`, which is at the tip and is `red` or not. Keys stay in their nodes.
    pub(super) fn remove(
        mut self,
        writer: &mut Writer<'_, 't>,
        node: Entry<'t, K, V>,
        red: bool,
    ) -> TxResult<()> {
        let reader = writer.reader();
        let [left, right] = node.children(reader)?;
        let (mut orphan, mut lost_red) = (if left.node().is_some() { left } else { right }, red);
        if left.node().is_some() && right.node().is_some() {
            // The successor takes the node's place and colour, and its own place is what goes.
            let depth = self.steps.len();
            self.steps.push((node, red, Side::Right));
            let edge = self.descend(reader, right, Side::Left)?;
            let successor = edge.node().expect("the right child exists");
            (orphan, lost_red) = (successor.link(Side::Right).load(reader)?, edge.is_red());
            self.steps[depth] = (successor, red, Side::Right);
            self.link(depth).store(writer, successor.coloured(red))?;
            successor.link(Side::Left).store(writer, left)?;
            if self.steps.len() > depth + 1 {
                successor.link(Side::Right).store(writer, right)?;
            }
        }
        if let Some(orphan) = orphan.node() {
            // An only child is red, and its parent was black.
            return self.tip().store(writer, orphan.black());
        }
        self.tip().store(writer, Edge::NONE)?;
        if lost_red {
            return Ok(());
        }
        self.restore_black(writer)
    }

    /// Paths through the tip are one black node short.
    fn restore_black(self, writer: &mut Writer<'_, 't>) -> TxResult<()> {
        let reader = writer.reader();
        while let Some((parent, red, side)) = self.steps.pop() {
            let edge = parent.link(!side).load(reader)?;
            let sibling = edge.node().expect("the other side is taller");
            let near = sibling.link(side).load(reader)?;
            if edge.is_red() {
                // Rotate it up. The new sibling is black, and the parent red.
                parent.link(!side).store(writer, near)?;
                sibling.link(side).store(writer, parent.red())?;
                self.tip().store(writer, sibling.black())?;
                self.steps.push((sibling, false, side));
                self.steps.push((parent, true, side));
                continue;
            }
            if let Some(far) = sibling.link(!side).load(reader)?.red_node() {
                parent.link(!side).store(writer, near)?;
                sibling.link(side).store(writer, parent.black())?;
                sibling.link(!side).store(writer, far.black())?;
                return self.tip().store(writer, sibling.coloured(red));
            }
            if let Some(near) = near.red_node() {
                let inner = near.link(side).load(reader)?;
                let outer = near.link(!side).load(reader)?;
                parent.link(!side).store(writer, inner)?;
                sibling.link(side).store(writer, outer)?;
                near.link(side).store(writer, parent.black())?;
                near.link(!side).store(writer, sibling.black())?;
                return self.tip().store(writer, near.coloured(red));
            }
            // Shorten the other side too. A red parent makes up for both, and a black one cannot.
            parent.link(!side).store(writer, sibling.red())?;
            if red {
                return self.tip().store(writer, parent.black());
            }
        }
        Ok(())
    }
}

/// Panics unless the subtree's colours are sound. Returns its black height.
pub(super) fn check_colours<'t, K, V>(
    reader: Reader<'t>,
    edge: Edge<'t, K, V>,
    may_be_red: bool,
) -> TxResult<u32> {
    assert!(may_be_red || !edge.is_red(), "a node is wrongly red");
    let Some(node) = edge.node() else {
        return Ok(0);
    };
    let height = |side| check_colours(reader, node.link(side).load(reader)?, !edge.is_red());
    let (left, right) = (height(Side::Left)?, height(Side::Right)?);
    assert_eq!(left, right, "two paths differ in black height");
    Ok(left + u32::from(!edge.is_red()))
}
