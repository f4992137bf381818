//! Callbacks that get the transaction, and values that are changed in place.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use stm_collections::{TBTreeMap, TBTreeSet, THashMap, THashSet, TMultiset, TTreeMap, TTreeSet};
use stm_core::{TVar, Tx};
use stm_tests::each_policy;

use crate::support::{atomically, once, sorted};

/// Defines each test for each of the types, which it calls `$alias`.
macro_rules! for_each_type {
    ($($module:ident: $name:ident),+ => $alias:ident $tests:tt) => {$(
        mod $module {
            use super::*;
            use super::$name as $alias;
            for_each_type!(@items $tests);
        }
    )+};
    (@items { $($test:item)* }) => { $($test)* };
}

for_each_type!(hash_map: THashMap, b_tree_map: TBTreeMap, tree_map: TTreeMap => Map {
    #[test]
    fn callbacks_use_the_values_own_variables_and_stop_at_an_error() {
        each_policy(|_| {
            let map = Map::from([1, 2, 3].map(|n| (n, TVar::new(n))));
            let calls = Cell::new(0);
            atomically(|tx| {
                map.try_for_each(tx, |tx, _, var| var.modify(tx, |n| 10 * n))?;
                map.try_retain(tx, |tx, _, var| Ok(var.read(tx)? != 20))?;
                let fail = |tx: &mut Tx<'_>| {
                    calls.set(calls.get() + 1);
                    tx.retry::<()>()
                };
                assert!(tx.optional(|tx| map.try_for_each(tx, |tx, _, _| fail(tx)))?.is_none());
                let retain = |tx: &mut Tx<'_>| map.try_retain(tx, |tx, _, _| fail(tx).map(|()| false));
                assert!(tx.optional(retain)?.is_none());
                Ok(())
            });
            let left = atomically(|tx| map.to_vec(tx)).into_iter();
            assert_eq!(sorted(left.map(|(key, var)| (key, var.load()))), [(1, 10), (3, 30)]);
            assert_eq!(calls.get(), 2);
        });
    }

    #[test]
    fn a_callback_that_changes_the_map_sees_it_as_it_was() {
        each_policy(|_| {
            let map = Map::new();
            let entries = || (0..50).map(|n| (n.to_string(), vec![n]));
            let seen = atomically(|tx| {
                // These boxes are this attempt's own, so a write could change them in place.
                map.extend(tx, entries())?;
                let mut seen = Vec::new();
                map.try_for_each(tx, |tx, key, value| {
                    for (key, _) in entries() {
                        map.modify(tx, &key, Vec::clear)?;
                    }
                    map.clear(tx)?;
                    seen.push((key.clone(), value.clone()));
                    Ok(())
                })?;
                map.extend(tx, entries())?;
                map.try_retain(tx, |tx, key, value| {
                    map.set(tx, format!("{key}!"), Vec::new())?;
                    map.modify(tx, key, Vec::clear)?;
                    Ok(value[0] == 7)
                })?;
                Ok(seen)
            });
            assert_eq!(sorted(seen), sorted(entries()));
            assert_eq!(atomically(|tx| Ok((map.len(tx)?, map.get(tx, "7")?))), (51, Some(vec![])));
        });
    }

    #[test]
    fn a_value_changed_again_spares_its_borrowers_and_its_savepoints() {
        each_policy(|_| {
            let map = Map::from([(0, vec![1])]);
            atomically(|tx| {
                map.modify(tx, &0, |list| list.push(2))?;
                let borrowed = map.get_ref(tx, &0)?.unwrap();
                map.update(tx, 0, |list| list.as_mut().unwrap().push(3))?;
                map.modify(tx, &0, |list| list.push(4))?;
                tx.optional(|tx| map.modify(tx, &0, Vec::clear).and_then(|_| tx.retry::<()>()))?;
                tx.optional(|tx| map.update(tx, 0, Option::take).and_then(|_| tx.retry::<()>()))?;
                assert_eq!(*borrowed, [1, 2]);
                map.set(tx, 1, vec![5])?;
                assert_eq!(map.update(tx, 1, Option::take)?, Some(vec![5]));
                assert_eq!(map.modify(tx, &1, |_| unreachable!())?, None::<()>);
                Ok(())
            });
            assert_eq!(atomically(|tx| map.to_vec(tx)), [(0, vec![1, 2, 3, 4])]);
        });
    }

    #[test]
    fn a_panic_in_a_second_change_has_changed_nothing_if_it_is_caught_around_a_savepoint() {
        each_policy(|_| {
            let spoil = |list: &mut Vec<u8>| {
                list.clear();
                resume_unwind(Box::new(()))
            };
            for by_update in [false, true] {
                let map = Map::from([(0, vec![1])]);
                atomically(|tx| {
                    map.modify(tx, &0, |list| list.push(2))?;
                    let change = |tx: &mut stm_core::Tx<'_>| match by_update {
                        true => map.update(tx, 0, |list| spoil(list.as_mut().unwrap())),
                        false => map.modify(tx, &0, spoil).map(|_: Option<()>| ()),
                    };
                    assert!(catch_unwind(AssertUnwindSafe(|| tx.nested(change))).is_err());
                    Ok(())
                });
                assert_eq!(atomically(|tx| map.get(tx, &0)), Some(vec![1, 2]));
            }
        });
    }
});

for_each_type!(hash_set: THashSet, b_tree_set: TBTreeSet, tree_set: TTreeSet => Set {
    #[test]
    fn callbacks_may_change_the_set() {
        once(|| {
            let set = Set::from([1, 2, 3]);
            atomically(|tx| set.try_for_each(tx, |tx, n| set.insert(tx, n + 3).map(drop)));
            atomically(|tx| set.try_retain(tx, |tx, n| set.contains(tx, &(n + 2))));
            assert_eq!(sorted(atomically(|tx| set.to_vec(tx))), [1, 2, 3, 4]);
        });
    }
});

#[test]
fn a_multisets_callbacks_see_the_counts_as_they_were() {
    once(|| {
        let bag = TMultiset::from([1, 1, 2, 3, 3, 3]);
        let seen = atomically(|tx| {
            let mut seen = Vec::new();
            bag.try_for_each(tx, |tx, &value, count| {
                seen.push((value, count));
                bag.add(tx, 2)
            })?;
            bag.retain(tx, |_, count| count != 3)?;
            bag.try_retain(tx, |tx, value, _| Ok(bag.count(tx, value)? > 2))?;
            Ok(seen)
        });
        assert_eq!(sorted(seen), [(1, 2), (2, 1), (3, 3)]);
        assert_eq!(
            atomically(|tx| Ok((bag.to_vec(tx)?, bag.len(tx)?))),
            (vec![(2, 4)], 4)
        );
    });
}
