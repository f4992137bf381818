//! Going down from the root to a leaf.

use stm_core::TxResult;
use stm_core::raw::{Access, Reader};

use super::branch::{Branch, Link};
use super::leaf::{Gap, Leaf};
use crate::map::Side;

/// Follows the child that `pick` chooses in each branch. Returns the leaf, unless the root is zero.
#[inline(always)]
pub(super) fn descend<'t, K, V, const W: usize>(
    access: &impl Access<'t>,
    root: &Link<K, V, W>,
    mut pick: impl FnMut(Branch<'t, K, V, W>) -> usize,
) -> TxResult<Option<Leaf<'t, K, V>>> {
    let Some(mut subtree) = root.load(access)? else {
        return Ok(None);
    };
    while let Some(branch) = subtree.branch() {
        subtree = branch.child(access, pick(branch))?;
    }
    Ok(Some(subtree.leaf()))
}

/// Descends, and lets `read` log the leaf. That is all it logs, or the root if there is no leaf.
#[inline(always)]
pub(super) fn read_leaf<'t, K: 't, V: 't, R, const W: usize>(
    reader: Reader<'t>,
    root: &Link<K, V, W>,
    pick: impl FnMut(Branch<'t, K, V, W>) -> usize,
    read: impl FnOnce(Leaf<'t, K, V>) -> TxResult<R>,
) -> TxResult<Option<R>> {
    // The guard must outlive the read of the leaf. That read may move the attempt's time forward,
    // past a split that sent the key elsewhere, and only the links on the way would show it.
    let path = reader.path();
    match descend(&path, root, pick)? {
        Some(leaf) => read(leaf).map(Some),
        None => root.load(&reader).map(|_| None),
    }
}

/// Logs the leaf at one end of the tree, and returns that end of it.
pub(super) fn find_end<'t, K: 't, V: 't, const W: usize>(
    reader: Reader<'t>,
    root: &Link<K, V, W>,
    side: Side,
) -> TxResult<Option<Gap<'t, K, V>>> {
    let pick = |branch: Branch<'t, K, V, W>| side.outermost(branch.len());
    read_leaf(reader, root, pick, |leaf| leaf.end(reader, side))
}
