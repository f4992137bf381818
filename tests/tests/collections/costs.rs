//! A call's cost follows its answer, whatever has been done to the collection. Costs are counted in reads.

use std::cell::Cell;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::{Context, Wake, Waker};

use stm_collections::hash_map::Cursor;
use stm_collections::{TBTreeMap, TBTreeSet, THashMap, THashSet, TTreeMap, TTreeSet};
use stm_core::observe::{self, Event, Observer, Transaction};
use stm_core::{Tx, TxResult, atomically_async};

use crate::support::{FixedHash, atomically, once, sorted};

#[derive(Default)]
struct Reads(AtomicUsize);

impl Observer for Reads {
    fn observe(&self, _: &Transaction<'_>, event: &Event<'_>) {
        self.0
            .fetch_add(matches!(event, Event::Read { .. }).into(), Relaxed);
    }

    fn wants_accesses(&self) -> bool {
        true
    }
}

/// Runs a transaction. Returns its result, and how many reads it made.
fn reads<T>(f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> (T, usize) {
    let reads = Arc::new(Reads::default());
    let _attached = observe::attach(Arc::clone(&reads));
    (atomically(f), reads.0.load(Relaxed))
}

#[track_caller]
fn within<T>(most: usize, f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
    let (result, reads) = reads(f);
    assert!((1..=most).contains(&reads), "{reads} reads");
    result
}

#[test]
fn a_walk_passes_over_reserved_room_that_is_not_in_use() {
    once(|| {
        // It has 512 segments of 1,024 buckets.
        let map = THashMap::with_capacity(300_000);
        for key in 0..100 {
            atomically(|tx| map.insert(tx, key, ()));
            assert_eq!(within(3_000, |tx| map.to_vec(tx)), [(key, ())]);
            assert_eq!(
                within(3_000, |tx| map.keys(tx).next().transpose()),
                Some(key)
            );
            assert_eq!(within(3_000, |tx| map.pop_any(tx)), Some((key, ())));
        }
    });
}

#[test]
fn a_reserved_map_hides_no_entry_through_pops_growth_and_clearing() {
    once(|| {
        let map = THashMap::with_capacity_and_hasher(3_000, FixedHash::default());
        for (round, len) in [3, 9_000, 2, 700, 5, 4_000, 1].into_iter().enumerate() {
            (0..len).for_each(|key| _ = atomically(|tx| map.insert(tx, key, ())));
            atomically(|tx| map.check_invariants(tx));
            let popped = std::iter::from_fn(|| atomically(|tx| map.pop_any(tx)));
            assert!(sorted(popped).into_iter().eq((0..len).map(|key| (key, ()))));
            if round == 2 {
                atomically(|tx| map.clear(tx));
            }
        }
    });
}

#[test]
fn comparing_a_large_set_with_a_small_one_walks_the_small_one() {
    macro_rules! check {
        ($($set:ident),+) => {$(
            let large: $set<u32> = (0..20_000).collect();
            let (outside, across) = ($set::from([30_000, 30_001]), $set::from([19_999, 30_000]));
            for [a, b] in [[&large, &outside], [&outside, &large]] {
                assert!(within(100, |tx| a.is_disjoint(tx, b)));
            }
            for [a, b] in [[&large, &across], [&across, &large]] {
                assert_eq!(within(100, |tx| a.intersection(tx, b)), [19_999]);
                assert!(!within(100, |tx| a.is_subset(tx, b)));
            }
        )+};
    }
    once(|| {
        check!(THashSet, TBTreeSet, TTreeSet);
    });
}

#[test]
fn the_ends_of_a_large_ordered_map_cost_what_they_hold() {
    macro_rules! check {
        ($($map:ident),+) => {$(
            let map = $map::from_iter((0..50_000).map(|key| (key, ())));
            assert_eq!(within(50, |tx| map.keys(tx).last().transpose()), Some(49_999));
            assert_eq!(within(500, |tx| map.drain_range(tx, ..3)), [0, 1, 2].map(|key| (key, ())));
            let tail = within(500, |tx| map.split_off(tx, &49_998));
            assert_eq!(atomically(|tx| Ok([map.len(tx)?, tail.len(tx)?])), [49_995, 2]);
        )+};
    }
    once(|| {
        check!(TBTreeMap, TTreeMap);
    });
}

/// Such a program keeps the entries that come last in a walk, and those have similar hashes.
#[test]
fn replacing_the_first_entries_of_a_walk_again_and_again_does_not_slow_look_ups() {
    type Set = THashSet<u64, FixedHash>;
    type Walk = fn(&Set, &Tx<'_>) -> TxResult<Vec<u64>>;
    let first_entries: [Walk; 2] = [
        |set, tx| Ok(set.scan(tx, Cursor::default(), 250)?.0),
        |set, tx| set.iter(tx).take(250).collect(),
    ];
    let reads_to_find_all = |set: &Set| {
        let all = atomically(|tx| set.to_vec(tx));
        reads(|tx| {
            all.iter()
                .try_for_each(|key| set.contains(tx, key).map(drop))
        })
        .1
    };
    once(|| {
        for first_entries in first_entries {
            let set: Set = (0..5_000).collect();
            let (at_first, mut next) = (reads_to_find_all(&set), 5_000);
            for _ in 0..1_000 {
                next += atomically(|tx| {
                    let keys = first_entries(&set, tx)?;
                    keys.iter()
                        .try_for_each(|key| set.remove(tx, key).map(drop))?;
                    set.extend(tx, (next..).take(keys.len()))?;
                    Ok(keys.len() as u64)
                });
            }
            let at_last = reads_to_find_all(&set);
            assert!(at_last < 2 * at_first, "{at_first} reads became {at_last}");
            atomically(|tx| set.check_invariants(tx));
        }
    });
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn a_task_that_waits_for_its_own_key_is_seldom_woken_for_another() {
    const TASKS: usize = 2_000;
    type Task<'a> = (Pin<Box<dyn Future<Output = ()> + 'a>>, Arc<Woken>);
    fn run_woken(tasks: &mut Vec<Task<'_>>) {
        while tasks.iter().any(|(_, woken)| woken.0.load(Relaxed)) {
            tasks.retain_mut(|(task, woken)| {
                let waker = || Waker::from(Arc::clone(woken));
                !woken.0.swap(false, Relaxed)
                    || task
                        .as_mut()
                        .poll(&mut Context::from_waker(&waker()))
                        .is_pending()
            });
        }
    }
    once(|| {
        // A task either takes its entry away, so that the map stays almost empty, or leaves it there.
        for (takes, entries_at_first) in [(true, 0), (true, 1), (false, 0)] {
            let map: THashMap<_, _> = (TASKS..TASKS + entries_at_first)
                .map(|key| (key, ()))
                .collect();
            let attempts = Cell::new(0);
            let (map, attempts) = (&map, &attempts);
            let task = |key| -> Task<'_> {
                let wait = atomically_async(move |tx| {
                    attempts.set(attempts.get() + 1);
                    let is_there = if takes {
                        map.delete(tx, &key)?
                    } else {
                        map.contains_key(tx, &key)?
                    };
                    tx.check(is_there)
                });
                (Box::pin(wait), Arc::new(Woken(true.into())))
            };
            let mut tasks = Vec::from_iter((0..TASKS).map(task));
            run_woken(&mut tasks);
            for key in 0..TASKS {
                atomically(|tx| map.insert(tx, key, ()));
                run_woken(&mut tasks);
            }
            assert!(tasks.is_empty());
            assert!(
                attempts.get() <= 8 * TASKS,
                "{} attempts each",
                attempts.get() / TASKS
            );
        }
    });
}
