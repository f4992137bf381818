use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use stm_bench::classic::multiset::{HandOverHand, Lazy, Multiset, OneLock, Optimistic, TVarList};

use crate::support::{check, for_variants, on_small_stack, race};

for_variants!([agrees_with_std, a_long_list_needs_no_stack, neighbours_come_and_go, shared_keys_keep_their_counts]:
    one_lock = OneLock,
    hand_over_hand = HandOverHand,
    optimistic = Optimistic,
    lazy = Lazy,
    tvar_list = TVarList [each_policy],
);

fn agrees_with_std<M: Multiset>() {
    let key = prop_oneof![9 => 0..10_u64, 1 => Just(u64::MAX)];
    check(vec((any::<bool>(), key), 0..200), |operations| {
        let (bag, mut model) = (M::default(), BTreeMap::new());
        for (add, key) in operations {
            let count: &mut usize = model.entry(key).or_default();
            if add {
                bag.add(key);
                *count += 1;
            } else {
                prop_assert_eq!(bag.remove(key), *count > 0);
                *count = count.saturating_sub(1);
            }
            prop_assert_eq!((bag.count(key), bag.contains(key)), (*count, *count > 0));
        }
        model.retain(|_, count| *count > 0);
        prop_assert_eq!(bag.entries(), Vec::from_iter(model));
        Ok(())
    });
}

fn a_long_list_needs_no_stack<M: Multiset>() {
    on_small_stack(|| {
        let bag = M::default();
        (0..30_000).rev().for_each(|key| bag.add(key));
        assert!(bag.remove(29_999));
        assert_eq!(bag.entries().len(), 29_999);
    });
}

/// Each thread links and unlinks a node of its own, between those of the others.
fn neighbours_come_and_go<M: Multiset>() {
    let bag = M::default();
    race(4, |thread, _| {
        let key = u64::from(thread);
        for _ in 0..15_000 {
            bag.add(key);
            assert_eq!(bag.count(key), 1);
            assert!(bag.remove(key));
            assert!(!bag.contains(key));
        }
    });
    assert_eq!(bag.entries(), []);
}

fn shared_keys_keep_their_counts<M: Multiset>() {
    let bag = M::default();
    race(40, |_, rng| {
        for _ in 0..1_000 {
            // This thread's own copy is there until it removes one.
            let key = u64::from(rng.below(6));
            bag.add(key);
            assert!(bag.contains(key));
            assert!(bag.remove(key));
        }
        bag.add(3);
    });
    assert_eq!(bag.entries(), [(3, 40)]);
}
