//! The two ends of a queue or a deque leave each other alone, whatever its size.

use stm_collections::{TChannel, TCounter, TDeque, TQueue};
use stm_core::{Policy, Tx};
use stm_tests::{policies, under};

use crate::conflicts::{conflict, each_multi_lock_policy};
use crate::support::atomically;

#[test]
fn a_push_can_overlap_any_number_of_pops_at_any_capacity() {
    each_multi_lock_policy(|| {
        for capacity in [3, 257, 1_000, 5_000] {
            let queue = TQueue::bounded(capacity);
            let many = (capacity - 1) / 2;
            let push = |tx: &mut Tx<'_>| queue.extend(tx, 0..many);
            let pop = |tx: &mut Tx<'_>| (0..many).try_for_each(|_| queue.pop(tx).map(drop));
            atomically(|tx| queue.extend(tx, 0..=many));
            for round in 0..6 {
                let met = conflict(push, pop) || conflict(pop, push);
                assert!(!met, "round {round} at capacity {capacity}");
            }
        }
    });
}

/// The pop is in the middle of a page, and the pushes double the table several times.
#[test]
fn growing_one_end_of_a_deque_does_not_rerun_a_pop_at_the_other() {
    under(Policy::LazyMulti, || {
        let deque = TDeque::from_iter(0..40);
        assert!(!conflict(
            |tx| deque.pop_front(tx),
            |tx| deque.extend(tx, 40..2_000)
        ));
        assert_eq!(atomically(|tx| deque.to_vec(tx)), Vec::from_iter(1..2_000));
    });
}

/// The length returns to what the first push read, but the page that it found has been freed.
#[test]
fn a_push_does_not_land_in_a_page_that_has_been_replaced() {
    for policy in policies(|design| !design.locks_early) {
        under(policy, || {
            let deque = TDeque::from_iter(0..2_000);
            let refill = |tx: &mut Tx<'_>| {
                deque.truncate(tx, 20)?;
                deque.extend(tx, 20..2_000)
            };
            assert!(conflict(|tx| deque.push_back(tx, 2_000), refill));
            assert_eq!(atomically(|tx| deque.to_vec(tx)), Vec::from_iter(0..=2_000));
        });
    }
}

#[test]
fn additions_conflict_only_with_a_read() {
    each_multi_lock_policy(|| {
        let counter = TCounter::new(0);
        let add = |tx: &mut Tx<'_>| counter.add(tx, 1);
        assert!(!conflict(add, add));
        assert!(conflict(|tx| counter.add(tx, counter.read(tx)?), add));
        assert_eq!(atomically(|tx| counter.read(tx)), 6);
    });
}

/// The subscriber pops each item as it receives it, and the run crosses several pages.
#[test]
fn a_lone_subscriber_that_is_one_item_behind_leaves_the_sender_alone() {
    each_multi_lock_policy(|| {
        let channel = TChannel::new();
        let subscriber = atomically(|tx| channel.subscribe(tx));
        let send = |tx: &mut Tx<'_>| channel.send(tx, 0);
        let recv = |tx: &mut Tx<'_>| subscriber.recv(tx);
        atomically(send).unwrap();
        for round in 0..200 {
            let met = match round < 100 {
                true => conflict(send, recv),
                false => conflict(recv, send),
            };
            assert!(!met, "round {round}");
        }
    });
}
