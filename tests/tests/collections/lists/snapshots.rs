//! A snapshot reads the old content while another thread grows, shrinks and clears a collection.

use std::fmt::Debug;

use stm_collections::{
    TArray, TChannel, TCounter, TDeque, TPriorityQueue, TQueue, TSemaphore, TSlot, TTrie, TVec,
};
use stm_core::{Tx, TxResult, reclaim, snapshot};
use stm_tests::{Drops, Tracked, multi_lock_policies, under};

use crate::support::{atomically, in_threads};

/// Lengths on both sides of each change of layout.
const LENGTHS: [u64; 10] = [0, 3, 4, 8, 16, 17, 32, 33, 256, 700];
const ADDED: u64 = 1_500;

type Change<'a> = &'a (dyn Fn(&mut Tx<'_>, u64) -> TxResult<()> + Sync);

/// Runs each change its number of times, inside one snapshot that spans them all and another of its
/// own. After each, both must read what they would have read at their start.
fn stays_as_it_was<C: Debug + PartialEq>(
    read: &(dyn Fn(&Tx<'_>) -> TxResult<C> + Sync),
    changes: &[(u64, Change<'_>)],
) {
    let first = atomically(|tx| read(tx));
    snapshot(|outer| {
        for &(times, change) in changes {
            in_threads(1, |_| {
                let before = atomically(|tx| read(tx));
                snapshot(|inner| {
                    in_threads(1, |_| {
                        (0..times).for_each(|n| atomically(|tx| change(tx, n)));
                        reclaim();
                    });
                    assert_eq!(read(inner)?, before);
                    Ok(())
                });
            });
            assert_eq!(read(outer)?, first);
        }
        Ok(())
    });
}

/// Runs `test` with a maker of counted items, and checks that the old versions go in the end.
fn for_each_length(test: impl Fn(u64, &(dyn Fn(u64) -> Tracked + Sync)) + Sync) {
    for policy in multi_lock_policies() {
        under(policy, || {
            for len in LENGTHS {
                let drops = Drops::default();
                test(len, &|number| drops.track(number));
                reclaim();
                assert_eq!(drops.live(), 0, "with {len} items at first");
            }
        });
    }
}

#[test]
fn a_vector_and_an_array() {
    for_each_length(|len, item| {
        let vec = TVec::from_iter((0..len).map(item));
        let array = TArray::from_iter((0..=len).map(item));
        stays_as_it_was(
            &|tx| Ok((vec.to_vec(tx)?, vec.last(tx)?, array.to_vec(tx)?)),
            &[
                (ADDED, &|tx, n| vec.push(tx, item(n))),
                (len + 1, &|tx, n| array.set(tx, n as usize, item(9))),
                (3, &|tx, n| vec.remove(tx, n as usize).map(drop)),
                (len + ADDED - 5, &|tx, _| vec.pop(tx).map(drop)),
                (1, &|tx, _| vec.clear(tx)),
                (40, &|tx, n| vec.insert(tx, 0, item(n))),
            ],
        );
    });
}

#[test]
fn a_deque() {
    for_each_length(|len, item| {
        let deque = TDeque::from_iter((0..len).map(item));
        stays_as_it_was(
            &|tx| Ok((deque.to_vec(tx)?, deque.back(tx)?)),
            &[
                (ADDED, &|tx, n| deque.push_front(tx, item(n))),
                (len + ADDED - 2, &|tx, _| deque.pop_back(tx).map(drop)),
                (99, &|tx, n| deque.push_back(tx, item(n))),
                (1, &|tx, _| deque.clear(tx)),
                (40, &|tx, n| deque.push_back(tx, item(n))),
            ],
        );
    });
}

#[test]
fn a_queue_and_a_channel() {
    for_each_length(|len, item| {
        let (queue, channel) = (TQueue::from_iter((0..len).map(item)), TChannel::new());
        let subscriber = atomically(|tx| channel.subscribe(tx));
        (0..len).for_each(|n| atomically(|tx| channel.send(tx, item(n))).unwrap());
        stays_as_it_was(
            &|tx| Ok((queue.to_vec(tx)?, queue.is_closed(tx)?, subscriber.len(tx)?)),
            &[
                (ADDED, &|tx, n| queue.push(tx, item(n))),
                (len / 2 + 1, &|tx, _| queue.pop(tx).map(drop)),
                (1, &|tx, _| queue.clear(tx)),
                (40, &|tx, n| queue.push(tx, item(n))),
                (1, &|tx, _| queue.close(tx)),
                (40, &|tx, n| channel.send(tx, item(n)).map(drop)),
                (len + 39, &|tx, _| subscriber.recv(tx).map(drop)),
            ],
        );
    });
}

#[test]
fn a_priority_queue() {
    for_each_length(|len, item| {
        let heap = TPriorityQueue::from_iter((0..len).map(item));
        stays_as_it_was(
            &|tx| Ok((heap.to_vec(tx)?, heap.peek(tx)?)),
            &[
                (200, &|tx, n| heap.push(tx, item(n))),
                (len + 198, &|tx, _| heap.pop(tx).map(drop)),
                (1, &|tx, _| heap.clear(tx)),
            ],
        );
    });
}

#[test]
fn a_trie() {
    for_each_length(|len, item| {
        let trie = TTrie::from_iter((0..len).map(|n| ((3 * n).to_string(), item(n))));
        stays_as_it_was(
            &|tx| Ok((trie.to_vec(tx)?, trie.len(tx)?, trie.get(tx, "3")?)),
            &[
                (ADDED, &|tx, n| {
                    trie.set(tx, n.to_string(), item(n)).map(drop)
                }),
                (ADDED - 9, &|tx, n| {
                    trie.delete(tx, &n.to_string()).map(drop)
                }),
                (1, &|tx, _| trie.clear(tx)),
            ],
        );
    });
}

#[test]
fn a_slot_a_semaphore_and_a_counter() {
    for_each_length(|len, item| {
        let (slot, permits) = (TSlot::full(item(len)), TSemaphore::new(1));
        let counter = TCounter::new(len as i64);
        stays_as_it_was(
            &|tx| {
                Ok((
                    slot.peek(tx)?,
                    permits.available_permits(tx)?,
                    counter.read(tx)?,
                ))
            },
            &[
                (1, &|tx, _| slot.take(tx).map(drop)),
                (1, &|tx, _| slot.put(tx, item(9))),
                (5, &|tx, _| permits.release(tx)),
                (5, &|tx, _| counter.add(tx, 3)),
                (1, &|tx, _| counter.write(tx, -1)),
            ],
        );
    });
}
