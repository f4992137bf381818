//! Lists and queues that span many pages, and items that look like a vacant cell.

use std::collections::VecDeque;
use std::fmt::Debug;

use stm_collections::{TDeque, TPriorityQueue, TQueue, TVec};
use stm_core::{Tx, TxResult, View, reclaim};
use stm_tests::{Drops, each_policy};

use crate::support::{atomically, in_threads, sorted};

/// The word that marks a vacant cell of primitives.
const VACANT: u64 = 0xFFF4_9E37_79B9_7F4A;

/// Makes one seeded change of up to a few pages to both.
fn change<T: Clone + Debug + Ord + Send + Sync + 'static>(
    tx: &mut Tx<'_>,
    (deque, std): (&TDeque<T>, &mut VecDeque<T>),
    item: &impl Fn(u64) -> T,
    seed: u64,
) -> TxResult<()> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let items = (seed..seed + rng.u64(..1_500)).map(item);
    let (count, len) = (rng.usize(..=std.len()), std.len());
    match rng.u8(..9) {
        0 | 1 => {
            deque.extend(tx, items.clone())?;
            std.extend(items);
        }
        2 => {
            for item in items.take(400) {
                deque.push_front(tx, item.clone())?;
                std.push_front(item);
            }
        }
        3 => {
            for _ in 0..count.min(400) {
                assert_eq!(deque.pop_front(tx)?, std.pop_front());
                assert_eq!(deque.pop_back(tx)?, std.pop_back());
            }
        }
        4 => {
            deque.rotate_left(tx, count)?;
            std.rotate_left(count);
        }
        5 => {
            deque.insert(tx, count, item(seed))?;
            std.insert(count, item(seed));
        }
        kind => {
            let range = [0..count, count..len, count / 2..count][usize::from(kind - 6)].clone();
            assert!(std.drain(range.clone()).eq(deque.drain(tx, range)?));
        }
    }
    // A cell that was not vacated would show up here.
    assert_eq!(deque.get(tx, std.len() + rng.usize(..300))?, None);
    Ok(())
}

fn agrees_with_std<T: Clone + Debug + Ord + Send + Sync + 'static>(item: impl Fn(u64) -> T) {
    let (deque, mut std) = (TDeque::new(), VecDeque::new());
    for seed in (0..240).step_by(3) {
        let (view, before) = (View::now(), std.clone());
        std = atomically(|tx| {
            let mut std = before.clone();
            change(tx, (&deque, &mut std), &item, seed)?;
            tx.optional(|tx| {
                change(tx, (&deque, &mut std.clone()), &item, seed + 1)?;
                tx.check(false)
            })?;
            change(tx, (&deque, &mut std), &item, seed + 2)?;
            Ok(std)
        });
        assert_eq!(std, atomically(|tx| deque.to_vec(tx)));
        assert_eq!(before, view.read(|tx| deque.to_vec(tx)));
    }
}

#[test]
fn a_deque_of_many_pages_agrees_with_std_and_drops_each_item_once() {
    each_policy(|_| {
        let drops = Drops::default();
        agrees_with_std(|n| drops.track(n));
        reclaim();
        assert_eq!(drops.live(), 0);
        agrees_with_std(|n| if n % 3 == 0 { VACANT } else { n });
    });
}

#[test]
fn an_item_that_looks_like_a_vacant_cell_is_kept() {
    each_policy(|_| {
        let (vec, queue, heap) = (TVec::new(), TQueue::new(), TPriorityQueue::new());
        for len in 1..40 {
            atomically(|tx| {
                vec.push(tx, VACANT)?;
                queue.push(tx, VACANT)?;
                heap.push(tx, VACANT)
            });
            let last_two = atomically(|tx| Ok([vec.get(tx, len - 1)?, vec.get(tx, len)?]));
            assert_eq!(last_two, [Some(VACANT), None]);
            assert_eq!(atomically(|tx| Ok(queue.iter(tx).count())), len);
        }
        let pop = |tx: &mut Tx<'_>| {
            let greatest = heap.peek(tx)?;
            Ok([
                vec.pop(tx)?,
                queue.try_pop(tx)?,
                greatest,
                heap.try_pop(tx)?,
            ])
        };
        (1..40).for_each(|_| assert_eq!(atomically(pop), [Some(VACANT); 4]));
        assert_eq!(atomically(pop), [None; 4]);
    });
}

/// Each thread works at its own end, in waves that add and free pages and resize the table under the other.
#[test]
fn two_threads_at_the_ends_of_a_deque_lose_no_item() {
    each_policy(|_| {
        let (deque, drops) = (TDeque::new(), Drops::default());
        let popped = in_threads(2, |id| {
            let push = [TDeque::push_front, TDeque::push_back][id as usize];
            let pop = [TDeque::pop_front, TDeque::pop_back][id as usize];
            let (mut numbers, mut popped) = ((id..).step_by(2), Vec::new());
            for wave in [40, 3_000, 5, 700] {
                for number in numbers.by_ref().take(wave) {
                    atomically(|tx| push(&deque, tx, drops.track(number)));
                }
                popped.extend((0..wave).map(|_| atomically(|tx| pop(&deque, tx)).unwrap().value));
            }
            popped
        });
        assert!(sorted(popped.concat()).into_iter().eq(0..2 * 3_745));
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}
