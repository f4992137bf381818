//! The invariants of a B-tree, for the tests.

use std::borrow::Borrow;

use stm_core::TxResult;
use stm_core::raw::Reader;

use super::branch::{Link, MAX_CHILDREN, MIN_CHILDREN};
use super::leaf::{SortKey, bits_of};
use super::order::SLOTS;
use crate::map::Side;

/// Panics if the nodes are malformed. The map itself checks that a walk of the leaves gives ascending keys.
pub(super) fn tree<K: Borrow<Q>, V, Q: Ord + ?Sized>(
    reader: Reader<'_>,
    root: &Link<K, V, 1>,
) -> TxResult<()> {
    let Some(root) = root.load(&reader)? else {
        return Ok(());
    };
    // Each subtree of one level, with the separator before it.
    let (mut level, mut fewest) = (vec![(None, root)], 2);
    while level[0].1.branch().is_some() {
        for (mut first, subtree) in std::mem::take(&mut level) {
            let branch = subtree.branch().expect("the leaves differ in depth");
            assert!((fewest..=MAX_CHILDREN).contains(&branch.len()));
            let edges = branch.edges(&reader)?.into_iter();
            level.extend(edges.map(|(own, child)| (first.take().or(Some(own)), child)));
        }
        fewest = MIN_CHILDREN;
    }

    let mut greatest = None;
    for (index, &(separator, subtree)) in level.iter().enumerate() {
        let leaf = subtree.leaf();
        for side in [Side::Left, Side::Right] {
            let beside = level.get(side.step(index)).map(|edge| edge.1.leaf());
            assert_eq!(bits_of(leaf.neighbour(&reader, side)?), bits_of(beside));
        }
        let (order, pairs) = (leaf.order(&reader)?, Vec::from_iter(leaf.entries(reader)?));
        let slots = (0..SLOTS).fold(1, |slots, rank| slots | 1 << order.slot(rank));
        assert_eq!(slots, (2 << SLOTS) - 1, "the order has lost a slot");
        assert!(!pairs.is_empty() || level.len() == 1, "a leaf is empty");
        let before = std::mem::replace(&mut greatest, pairs.last().map(|pair| pair.key));
        if let Some((before, separator)) = before.zip(separator) {
            let is_shared = separator.words() == [pairs[0].key.bits()];
            let is_copy = SortKey::<K, V, 1>::is_primitive();
            assert!(is_shared || is_copy, "a separator is stale");
            let place = |key: &K| separator.place(&K::borrow(key));
            assert!(place(&before).is_lt() && place(&pairs[0].key).is_ge());
        }
    }
    Ok(())
}
