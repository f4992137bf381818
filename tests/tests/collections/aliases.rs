//! The aliases behave as types of their own: in inference, in bounds and in reports.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use stm_collections::map::Finds;
use stm_collections::{
    TBTreeMap, TBTreeSet, TDeque, THashMap, THashSet, TMap, TTreeMap, TTreeSet, TVec,
};
use stm_collections::{btree_map, hash_map, tree_map};
use stm_core::{Tx, TxResult};

use crate::support::{FixedHash, atomically, once};

/// A struct that holds them needs no bounds, and may hold itself.
#[derive(Clone)]
struct Node<K, S>(THashMap<K, Self, S>, TBTreeSet<K>, TVec<Self>);

fn first<'a, K, V, S>(map: &'a THashMap<K, V, S>, tx: &'a Tx<'_>) -> hash_map::Keys<'a, K, V>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    map.keys(tx)
}

fn has<K, Q, S>(set: &THashSet<K, S>, tx: &Tx<'_>, key: &Q) -> TxResult<bool>
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
    S: BuildHasher + Send + Sync + 'static,
{
    set.contains(tx, key)
}

fn both_ends<K: Clone, V: Clone>(
    mut a: btree_map::Range<'_, K, V>,
    mut b: tree_map::Values<'_, K, V>,
) -> bool {
    a.next_back().is_some() && b.next_back().is_some()
}

fn bump<B: Finds<u8, u8>>(map: &TMap<u8, u8, B>, tx: &mut Tx<'_>) -> TxResult<Option<()>> {
    map.modify(tx, &1, |count| *count += 1)
}

#[test]
fn types_are_inferred_and_generic_code_needs_only_the_bounds_of_std() {
    once(|| {
        let (hash, b_tree, tree) = (THashMap::from([(1, 2)]), TBTreeMap::new(), TTreeMap::new());
        let node: Node<u8, FixedHash> = Node(Default::default(), TBTreeSet::from([1]), TVec::new());
        let names = THashSet::from(["ash".to_string()]);
        atomically(|tx| {
            b_tree.insert(tx, 1, 2)?;
            tree.insert(tx, 1, 2)?;
            assert_eq!(
                [bump(&hash, tx)?, bump(&b_tree, tx)?, bump(&tree, tx)?],
                [Some(()); 3]
            );
            assert_eq!(first(&hash, tx).next().transpose()?, Some(1));
            assert!(has(&names, tx, "ash")? && both_ends(b_tree.range(tx, 1..), tree.values(tx)));
            assert!(node.0.is_empty(tx)? && node.1.contains(tx, &1)? && node.2.is_empty(tx)?);
            Ok(())
        });
    });
}

#[test]
fn debug_shows_the_name_of_the_alias() {
    once(|| {
        let maps = (
            THashMap::from([(1, 2)]),
            TBTreeMap::from([(1, 2)]),
            TTreeMap::from([(1, 2)]),
        );
        assert_eq!(
            format!("{maps:?}"),
            "(THashMap({1: 2}), TBTreeMap({1: 2}), TTreeMap({1: 2}))"
        );
        let sets = (
            THashSet::from([1]),
            TBTreeSet::from([1]),
            TTreeSet::from([1]),
        );
        assert_eq!(
            format!("{sets:?}"),
            "(THashSet({1}), TBTreeSet({1}), TTreeSet({1}))"
        );
        let lists = (TVec::from([1]), TDeque::from([1]));
        assert_eq!(format!("{lists:?}"), "(TVec([1]), TDeque([1]))");
    });
}
