//! The body of a B-tree, and going down from its root to a leaf.

use stm_core::TxResult;
use stm_core::raw::{Path, Reader};

use super::branch::{Branch, Link};
use super::leaf::{Gap, Leaf};
use crate::counter::Counter;
use crate::map::Side;
use crate::support::owns_fields;

#[repr(C)]
pub(crate) struct Tree<K, V, const W: usize> {
    /// It is zero until the first insertion, and after `clear`. Only a root leaf can be empty.
    pub(super) root: Link<K, V, W>,
    pub(super) len: Counter,
}

owns_fields!(Tree<K, V; W: usize>: (K, V), root);

impl<K, V, const W: usize> Default for Tree<K, V, W> {
    fn default() -> Self {
        let (root, len) = (Default::default(), Counter::new(0));
        Self { root, len }
    }
}

impl<K, V, const W: usize> Tree<K, V, W> {
    /// Follows the child that `pick` chooses in each branch, and lets `read` log the leaf. Once the path is
    /// dropped, that is all that stays logged, or the root if there is no leaf.
    #[inline(always)]
    pub(super) fn descend<'t, R>(
        &'t self,
        reader: Reader<'t>,
        mut pick: impl FnMut(Branch<'t, K, V, W>) -> usize,
        read: impl FnOnce(Leaf<'t, K, V>) -> TxResult<R>,
    ) -> TxResult<(Option<R>, Path<'t>)> {
        // The path must outlive the read of the leaf. That read may move the attempt's time forward,
        // past a split that sent the key elsewhere, and only the links on the way would show it.
        let path = reader.path();
        let Some(mut subtree) = self.root.load(&path)? else {
            return self.root.load(&reader).map(|_| (None, path));
        };
        while let Some(branch) = subtree.branch() {
            subtree = branch.child(&path, pick(branch))?;
        }
        Ok((Some(read(subtree.leaf())?), path))
    }

    /// Logs the leaf at one end of the tree, and returns that end of it.
    pub(super) fn find_end<'t>(
        &'t self,
        reader: Reader<'t>,
        side: Side,
    ) -> TxResult<Option<Gap<'t, K, V>>> {
        let pick = |branch: Branch<'t, K, V, W>| side.outermost(branch.len());
        Ok(self.descend(reader, pick, |leaf| leaf.end(reader, side))?.0)
    }
}
