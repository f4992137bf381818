//! A snapshot sees a map as it was, whatever has become of its nodes.

use std::cell::OnceCell;
use std::hint::black_box;
use std::sync::mpsc;
use std::thread;

use stm_core::{Tx, reclaim, snapshot};
use stm_tests::{OpenSnapshot, each_multi_lock_policy, each_policy, multi_lock_policies, under};

use super::{B_TREES, HASH_MAPS, Numbers, OTHERS};
use crate::support::{atomically, in_threads};

/// Enough for several segments, and for three levels of a B-tree.
const FIRST: u64 = 2_000;

/// Between them these split and merge segments, leaves and branches, and rotate nodes.
const CHANGES: [fn(&(dyn Numbers + 'static)); 5] = [
    |map| map.add_all((0..3 * FIRST).filter(|n| n % 3 != 0)),
    |map| map.take_all((0..3 * FIRST).filter(|n| n % 500 != 0)),
    |map| map.add_all((1..FIRST).filter(|n| n % 500 != 0).rev()),
    |map| atomically(|tx| map.wipe(tx)),
    |map| map.add_all(0..20),
];

/// Each snapshot is opened before one of the changes, and stays open through all the later ones.
#[test]
fn open_snapshots_keep_their_content_through_every_change_of_shape() {
    fn hold(map: &(dyn Numbers + 'static), changes: &[fn(&(dyn Numbers + 'static))]) {
        let Some((change, later)) = changes.split_first() else {
            return;
        };
        let before = atomically(|tx| map.audit(tx));
        snapshot(|tx| {
            in_threads(1, |_| {
                change(map);
                assert_ne!(atomically(|tx| map.audit(tx)), before);
                hold(map, later);
                reclaim();
            });
            assert_eq!(map.audit(tx)?, before);
            for number in (0..3 * FIRST).step_by(7) {
                assert_eq!(map.has(tx, number)?, before.binary_search(&number).is_ok());
            }
            Ok(())
        });
    }
    for policy in multi_lock_policies() {
        under(policy, || {
            for make in HASH_MAPS.iter().chain(&B_TREES).chain(&OTHERS) {
                let map = make();
                map.add_all((0..FIRST).map(|n| 3 * n));
                hold(&*map, &CHANGES);
            }
        });
    }
}

/// Here the writer may have to wait, so the snapshot does not wait for it.
#[test]
fn a_snapshot_beside_a_writer_sees_the_old_content_under_every_policy() {
    each_policy(|_| {
        for make in [HASH_MAPS[1], B_TREES[1], OTHERS[0]] {
            let (map, (opened, is_open)) = (make(), mpsc::channel());
            let map = &*map;
            map.add_all(0..300);
            thread::scope(|scope| {
                scope.spawn(move || is_open.recv().map(|()| map.take_all(0..300)));
                snapshot(|tx| {
                    opened.send(()).unwrap();
                    for _ in 0..10 {
                        assert_eq!(map.audit(tx)?, Vec::from_iter(0..300));
                    }
                    Ok(())
                });
            });
            assert_eq!(atomically(|tx| map.audit(tx)), [0u64; 0]);
        }
    });
}

/// The segments are made before the snapshot opens and committed after it, so it cannot reach them,
/// and they are freed while it is open. A directory that comes later may get one's address.
#[test]
fn a_snapshot_is_not_misled_by_memory_that_is_freed_and_reused_while_it_is_open() {
    fn trial(map: &(dyn Numbers + 'static), padding: usize) {
        map.add_all(0..10);
        assert!(snapshot(|tx| map.has(tx, 0)));
        thread::scope(|scope| {
            let open = OnceCell::new();
            atomically(|tx| {
                for _ in 0..20 {
                    (0..700).try_for_each(|number| map.add(tx, number))?;
                    (0..700).try_for_each(|number| map.take(tx, number).map(drop))?;
                }
                open.get_or_init(|| OpenSnapshot::new(scope));
                Ok(())
            });
            let sees_the_first_ten = || {
                let find = |tx: &Tx<'_>| (0..500).map(|number| map.has(tx, number)).collect();
                let found: Vec<bool> = open.get().unwrap().read(find);
                assert_eq!(found, Vec::from_iter((0..500).map(|number| number < 10)));
            };
            sees_the_first_ten();
            reclaim();
            // This fills the allocator's small gaps, and moves the directory about in the large ones.
            let _padding = black_box(vec![vec![1_u8; 64]; padding]);
            for round in 0..6 {
                map.add_all(round * 1000..(round + 1) * 1000);
                sees_the_first_ten();
            }
        });
    }
    // Where a writer holds the one global lock, a snapshot cannot open until the attempt has ended.
    each_multi_lock_policy(|_| {
        let maps = [HASH_MAPS[0]; 24].map(|make| make());
        for (index, map) in maps.iter().enumerate() {
            trial(&**map, 400 * index);
        }
    });
}
