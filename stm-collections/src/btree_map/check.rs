//! The invariants of a B-tree, for the tests.

use std::borrow::Borrow;

use stm_core::TxResult;
use stm_core::raw::{Held, Reader, is_primitive};

use super::branch::{Edge, Link, MAX_CHILDREN, MIN_CHILDREN, Subtree};
use super::leaf::Leaf;
use super::order::SLOTS;
use crate::map::{Pair, Side};

/// Panics if the tree is malformed.
pub(super) fn tree<K: Borrow<Q>, V, Q: Ord + ?Sized>(
    reader: Reader<'_>,
    root: &Link<K, V>,
) -> TxResult<()> {
    let Some(subtree) = root.load(&reader)? else {
        return Ok(());
    };
    let separator = None;
    let (mut level, mut fewest) = (vec![Edge { separator, subtree }], 2);
    while let Subtree::Branch(_) = level[0].subtree {
        for edge in std::mem::take(&mut level) {
            let Subtree::Branch(branch) = edge.subtree else {
                panic!("the leaves differ in depth");
            };
            let is_proper = (fewest..=MAX_CHILDREN).contains(&branch.len());
            assert!(is_proper, "a branch has {} children", branch.len());
            level.extend(branch.edges(&reader, edge.separator)?);
        }
        fewest = MIN_CHILDREN;
    }
    leaves::<K, V, Q>(reader, &level)
}

fn leaves<'t, K: Borrow<Q>, V, Q: Ord + ?Sized>(
    reader: Reader<'t>,
    edges: &[Edge<'t, K, V>],
) -> TxResult<()> {
    let leaf_at = |index: usize| {
        edges.get(index).map(|edge| match edge.subtree {
            Subtree::Leaf(leaf) => leaf,
            Subtree::Branch(_) => panic!("the leaves differ in depth"),
        })
    };
    let address = |leaf: Option<Leaf<'t, K, V>>| leaf.map(|leaf| leaf.0.bits());
    let is_less = |a: &K, b: &K| Q::lt(a.borrow(), b.borrow());
    let mut last = None::<Held<'t, K>>;
    for (index, leaf) in (0..).map_while(leaf_at).enumerate() {
        for (side, expected) in [
            (Side::Left, index.wrapping_sub(1)),
            (Side::Right, index + 1),
        ] {
            let found = leaf.neighbour(&reader, side)?;
            assert_eq!(
                address(found),
                address(leaf_at(expected)),
                "the chain is wrong"
            );
        }
        let (order, pairs) = (leaf.order(&reader)?, leaf.pairs(reader)?);
        let slots = (0..SLOTS).fold(1, |slots, rank| slots | 1 << order.slot(rank));
        assert_eq!(slots, (2 << SLOTS) - 1, "the order has lost a slot");
        assert!(!pairs.is_empty() || edges.len() == 1, "a leaf is empty");
        if let Some(separator) = edges[index].separator {
            let least = pairs[0].key;
            let is_shared = separator.bits() == least.bits();
            assert!(is_shared || is_primitive::<K>(), "a separator is stale");
            let separates =
                last.is_none_or(|last| is_less(&last, &separator)) && !is_less(&least, &separator);
            assert!(separates, "a separator is out of order");
        }
        for Pair { key, .. } in pairs {
            assert!(
                last.is_none_or(|last| is_less(&last, &key)),
                "the keys are out of order"
            );
            last = Some(key);
        }
    }
    Ok(())
}
