//! Storage for linked nodes, which makes hand-over-hand locking safe Rust.
//!
//! If a node owned its successor, the successor's guard would borrow from the node's guard,
//! and the first lock could not be released before the second. Here a link is a number and
//! every guard borrows from the arena. No node owns another, so a chain of any length is
//! dropped without recursion.

use std::num::NonZeroU32;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

/// The address of a node in an [`Arena`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeId(NonZeroU32);

/// Nodes that never move. Each `T` is a lock around a node's fields.
#[derive(Debug, Default)]
pub(super) struct Arena<T> {
    nodes: boxcar::Vec<T>,
    /// On a cache line of its own, so that allocation does not slow readers of `nodes`.
    recycled: CachePadded<Mutex<Vec<NodeId>>>,
}

impl<T: Default> Arena<T> {
    /// Takes an unused node, which the caller fills in before linking it.
    pub(super) fn allocate(&self) -> NodeId {
        let recycled = self.recycled.lock().pop();
        recycled.unwrap_or_else(|| {
            let id = u32::try_from(self.nodes.push(T::default()) + 1).ok();
            NodeId(id.and_then(NonZeroU32::new).expect("fewer than 2^32 nodes"))
        })
    }

    /// Gives back a node that is unlinked, and that no thread holds or waits for.
    pub(super) fn recycle(&self, id: NodeId) {
        self.recycled.lock().push(id);
    }
}

impl<T> std::ops::Index<NodeId> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: NodeId) -> &T {
        &self.nodes[id.0.get() as usize - 1]
    }
}
