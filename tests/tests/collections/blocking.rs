//! Threads that wait for each other through the collections.

use std::collections::BTreeMap;
use std::iter;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use stm_collections::{
    Parcel, TChannel, THashMap, TPriorityQueue, TQueue, TSemaphore, TSlot, TTreeMap,
};
use stm_core::{Options, TVar, Tx, TxResult, reclaim};
use stm_tests::{Drops, each_policy};

use crate::support::{atomically, in_threads, sorted};

const EACH: u64 = 600;

/// Runs three producers and three consumers, and returns what each consumer got. An item is its
/// producer and its number.
fn three_to_three(
    push: impl Fn(&mut Tx<'_>, (u64, u64)) -> TxResult<()> + Sync,
    pop: impl Fn(&mut Tx<'_>) -> TxResult<(u64, u64)> + Sync,
) -> Vec<Vec<(u64, u64)>> {
    let received = in_threads(6, |id| {
        let step = |number| match id {
            0..3 => atomically(|tx| push(tx, (id, number)).map(|()| None)),
            _ => Some(atomically(&pop)),
        };
        (0..EACH).filter_map(step).collect::<Vec<_>>()
    });
    let sent = (0..3).flat_map(|id| (0..EACH).map(move |number| (id, number)));
    assert_eq!(sorted(received.concat()), Vec::from_iter(sent));
    received
}

fn assert_in_each_producers_order(items: &[(u64, u64)]) {
    let mut last = BTreeMap::new();
    for &(producer, number) in items {
        assert!(last.insert(producer, number) < Some(number));
    }
}

#[test]
fn three_producers_and_three_consumers_deliver_each_item_once_and_in_order() {
    each_policy(|_| {
        for queue in iter::once(TQueue::new()).chain([1, 7, 300].map(TQueue::bounded)) {
            let push = |tx: &mut Tx<'_>, item| queue.push(tx, item);
            for items in three_to_three(push, |tx| queue.pop(tx)) {
                assert_in_each_producers_order(&items);
            }
        }
    });
}

#[test]
fn a_queue_keeps_one_order_and_its_bound_across_all_threads() {
    each_policy(|_| {
        let (queue, pushed, popped) = (TQueue::bounded(5), TVar::new(0), TVar::new(0));
        let next = |tx: &mut Tx<'_>, count: &TVar<u64>| count.replace(tx, count.read(tx)? + 1);
        let push = |tx: &mut Tx<'_>, item| {
            let ticket = next(tx, &pushed)?;
            queue.push(tx, (ticket, item))?;
            assert!(queue.len(tx)? <= 5);
            Ok(())
        };
        three_to_three(push, |tx| {
            let (ticket, item) = queue.pop(tx)?;
            assert_eq!(ticket, next(tx, &popped)?);
            Ok(item)
        });
    });
}

#[test]
fn a_slot_hands_over_each_value_once_and_in_order() {
    each_policy(|_| {
        let slot = TSlot::new();
        for items in three_to_three(|tx, item| slot.put(tx, item), |tx| slot.take(tx)) {
            assert_in_each_producers_order(&items);
        }
    });
}

#[test]
fn a_priority_queue_hands_over_each_item_once_and_the_greatest_first() {
    each_policy(|_| {
        let heap = TPriorityQueue::new();
        let pop = |tx: &mut Tx<'_>| {
            let item = heap.pop(tx)?;
            assert!(heap.peek(tx)? < Some(item));
            Ok(item)
        };
        three_to_three(|tx, item| heap.push(tx, item), pop);
    });
}

#[test]
fn a_semaphore_never_lets_in_more_than_its_permits() {
    each_policy(|_| {
        let (permits, inside) = (TSemaphore::new(3), AtomicU64::new(0));
        in_threads(6, |id| {
            let count = 1 + id % 3;
            for _ in 0..200 {
                atomically(|tx| permits.acquire_many(tx, count as usize));
                assert!(inside.fetch_add(count, SeqCst) + count <= 3);
                thread::yield_now();
                inside.fetch_sub(count, SeqCst);
                atomically(|tx| permits.release_many(tx, count as usize));
            }
        });
        assert_eq!(atomically(|tx| permits.available_permits(tx)), 3);
    });
}

#[test]
fn every_subscriber_gets_every_item_in_one_order_and_then_the_end() {
    each_policy(|_| {
        let channel = TChannel::new();
        let subscribers = [(); 3].map(|()| atomically(|tx| channel.subscribe(tx)));
        let received = in_threads(4, |id| {
            if let Some(subscriber) = subscribers.get(id as usize) {
                return iter::from_fn(|| atomically(|tx| subscriber.recv(tx))).collect();
            }
            in_threads(2, |sender| {
                (0..EACH).for_each(|n| atomically(|tx| channel.send(tx, (sender, n))).unwrap());
            });
            atomically(|tx| channel.close(tx));
            Vec::new()
        });
        assert_eq!(received[0].len() as u64, 2 * EACH);
        assert_in_each_producers_order(&received[0]);
        assert!(received[0] == received[1] && received[0] == received[2]);
    });
}

#[test]
fn an_item_moves_from_a_queue_into_both_maps_with_no_type_annotation() {
    each_policy(|_| {
        let (queue, by_name, by_id) = (TQueue::new(), THashMap::new(), TTreeMap::new());
        atomically(|tx| queue.push(tx, (7, "fern".to_string())));
        atomically(|tx| {
            let (id, name) = queue.pop(tx)?;
            by_name.insert(tx, name.clone(), id)?;
            by_id.insert(tx, id, name)
        });
        assert!(atomically(|tx| queue.is_empty(tx)));
        assert_eq!(atomically(|tx| by_name.get(tx, "fern")), Some(7));
        assert_eq!(atomically(|tx| by_id.get(tx, &7)).unwrap(), "fern");
    });
}

type Job = Box<dyn FnOnce() -> u64 + Send>;

/// Runs `step` in a transaction whose first attempt is thrown away.
fn with_a_rerun<T>(step: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
    atomically(|tx| match step(tx)? {
        _ if tx.attempt() == 1 => tx.restart(),
        result => Ok(result),
    })
}

#[test]
fn a_parcel_carries_a_job_through_reruns_exactly_once() {
    each_policy(|_| {
        let (queue, slot, drops) = (TQueue::bounded(4), TSlot::new(), Drops::default());
        let results = in_threads(5, |id| match id {
            0 => Vec::from_iter((0..100).filter_map(|number| {
                let owned = drops.track(number);
                let job = Parcel::<Job>::new(Box::new(move || { owned }.value));
                with_a_rerun(|tx| queue.push(tx, job.clone()).map(|()| None))
            })),
            1 | 2 => Vec::from_iter((0..50).filter_map(|_| {
                with_a_rerun(|tx| {
                    let job = queue.pop(tx)?;
                    slot.put(tx, job).map(|()| None)
                })
            })),
            _ => {
                Vec::from_iter((0..50).map(|_| with_a_rerun(|tx| slot.take(tx)).open().unwrap()()))
            }
        });
        assert_eq!(sorted(results.concat()), Vec::from_iter(0..100));
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_parcel_that_was_not_delivered_gives_its_value_back() {
    each_policy(|_| {
        let drops = Drops::default();
        let slot = TSlot::full(Parcel::new(drops.track(1)));
        let second = Parcel::new(drops.track(2));
        let at_once = Options::new().timeout(Duration::ZERO);
        assert!(at_once.run(|tx| slot.put(tx, second.clone())).is_err());
        assert_eq!(second.open().unwrap().value, 2);
        assert!(second.open().is_none());
        drop(slot);
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}
