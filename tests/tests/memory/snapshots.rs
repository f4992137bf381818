//! An open snapshot keeps about one old copy of what changes, and nothing once it has closed.

use std::thread;

use stm_collections::THashMap;
use stm_core::{TVar, View, atomically, reclaim, snapshot};
use stm_tests::{CONTAINERS, Drops, OpenSnapshot, each_policy};

use crate::allocator::{MB, growth, peak};

/// Room for the test runner's own threads, and for buffers that the engine keeps.
const SLACK: usize = 32 * 1024;

/// Runs `f` beside an open snapshot, and checks how much is kept for that snapshot afterwards. The peak
/// also includes ordinary garbage, which waits for a scan.
#[track_caller]
fn assert_nothing_piles_up(what: &str, f: impl FnOnce()) {
    thread::scope(|scope| {
        let _open = OpenSnapshot::new(scope);
        let (kept, most) = growth(|| peak(f));
        assert!(
            kept < 8 * SLACK && most < 16 * MB,
            "{what}: {kept} bytes kept, {most} at the peak"
        );
    });
}

#[test]
fn replacing_a_thousand_strings_ten_million_times_stays_under_64_mb() {
    each_policy(|_| {
        let text = |round: usize| String::from(if round == 0 { "first" } else { "later" });
        let vars = Vec::from_iter((0..1_000).map(|_| TVar::new(text(0))));
        let mut most = 0;
        let (left, ()) = growth(|| {
            thread::scope(|scope| {
                let open = OpenSnapshot::new(scope);
                most = peak(|| {
                    for round in 1..=10_000 {
                        vars.iter().for_each(|var| var.store(text(round)));
                    }
                });
                for var in &vars {
                    assert_eq!(open.read(|tx| var.read(tx)), "first");
                }
            });
        });
        assert!(most < 64 * MB && left < SLACK, "peak {most}, left {left}");
    });
}

#[test]
fn old_versions_go_as_overlapping_snapshots_close_in_any_order() {
    const ORDERS: [[usize; 3]; 6] = [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ];
    each_policy(|_| {
        for order in ORDERS {
            let drops = Drops::default();
            let vars = Vec::from_iter((0..1_000).map(|_| TVar::new(drops.track(0))));
            let replace = |value| vars.iter().for_each(|var| var.store(drops.track(value)));
            let (left, ()) = growth(|| {
                thread::scope(|scope| {
                    let mut open = [1, 2, 3].map(|value| {
                        let open = OpenSnapshot::new(scope);
                        (0..3).for_each(|_| replace(value));
                        Some(open)
                    });
                    for (closed, index) in (1..).zip(order) {
                        let seen = open[index]
                            .take()
                            .unwrap()
                            .read(|tx| vars[7].read(tx))
                            .value;
                        reclaim();
                        let copies = 1 + 3 - closed;
                        assert_eq!(
                            (seen, drops.live()),
                            (index as u64, copies * 1_000),
                            "{order:?}"
                        );
                    }
                });
            });
            assert!(left < SLACK, "{left} bytes are left after {order:?}");
        }
    });
}

#[test]
fn old_versions_go_without_a_call_of_reclaim() {
    each_policy(|_| {
        let drops = Drops::default();
        let vars = Vec::from_iter((0..10_000).map(|_| TVar::new(drops.track(0))));
        thread::scope(|scope| {
            let _open = OpenSnapshot::new(scope);
            vars.iter().for_each(|var| var.store(drops.track(1)));
            assert_eq!(drops.live(), 20_000);
        });
        while drops.live() != 10_000 {
            thread::yield_now();
        }
    });
}

#[test]
fn short_snapshots_beside_a_long_one_leave_nothing_to_pile_up() {
    each_policy(|_| {
        let vars = Vec::from_iter((0..200).map(|_| TVar::new(vec![0u8; 100])));
        assert_nothing_piles_up("short snapshots", || {
            for _ in 0..300 {
                thread::scope(|scope| {
                    let _open = OpenSnapshot::new(scope);
                    vars.iter().for_each(|var| var.store(vec![1; 100]));
                });
            }
        });
    });
}

#[test]
fn young_variables_that_short_snapshots_read_do_not_pile_up_behind_a_long_one() {
    each_policy(|_| {
        let (map, _long) = (THashMap::new(), View::now());
        let most = peak(|| {
            for round in 0..300 {
                for key in 0..100 {
                    atomically(|tx| map.set(tx, key, TVar::new(vec![1u8; 1_000])));
                }
                if round % 3 == 0 {
                    snapshot(|tx| {
                        (0..100)
                            .try_for_each(|key| map.get(tx, &key)?.unwrap().read_ref(tx).map(drop))
                    });
                }
            }
        });
        assert!(most < 4 * MB, "{most} bytes");
    });
}

#[test]
fn variables_that_are_created_written_and_dropped_without_end_do_not_pile_up() {
    each_policy(|_| {
        assert_nothing_piles_up("variables", || {
            for _ in 0..200_000 {
                let (number, text) = (TVar::new(0), TVar::new("x".repeat(100)));
                atomically(|tx| number.write(tx, 1).and(text.write(tx, "y".repeat(100))));
            }
        });
    });
}

#[test]
fn collections_that_are_created_written_and_dropped_without_end_do_not_pile_up() {
    each_policy(|_| {
        let drops = Drops::default();
        for new in CONTAINERS {
            assert_nothing_piles_up(new(Vec::new()).name(), || {
                for _ in 0..5_000 {
                    let young = new(Vec::from_iter((0..8).map(|n| drops.track(n))));
                    young.fill(8..11, &drops);
                    atomically(|tx| young.clear(tx));
                }
            });
        }
    });
}

#[test]
fn filling_and_emptying_a_collection_without_end_piles_nothing_up() {
    each_policy(|_| {
        let drops = Drops::default();
        for new in CONTAINERS {
            let shared = new(Vec::new());
            assert_nothing_piles_up(shared.name(), || {
                for round in 0..200 {
                    let numbers = round * 200..(round + 1) * 200;
                    shared.fill(numbers.clone(), &drops);
                    match round % 4 {
                        0 => shared.drain(numbers, &drops),
                        _ => atomically(|tx| shared.clear(tx)),
                    }
                }
            });
        }
    });
}

#[test]
fn a_snapshot_logs_no_reads() {
    each_policy(|_| {
        let vars = Vec::from_iter((0..200_000).map(|_| TVar::new(1u64)));
        let mut total = 0;
        let bytes = peak(|| total = snapshot(|tx| vars.iter().map(|var| var.read(tx)).sum()));
        assert!(total == 200_000 && bytes < SLACK, "{total}, {bytes} bytes");
    });
}
