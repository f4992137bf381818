//! Threads and futures that wait for an item, a permit or room are served in turn, and few wake.

mod gates;
mod stress;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, SendError, Sender};
use std::task::{Context, Wake, Waker};
use std::thread;

use gates::{Gated, all_gated};
use stm_collections::TQueue;
use stm_core::{TVar, atomically_async, sleepers};
use stm_tests::each_policy;

use crate::support::{atomically, message};

fn wait_until_asleep(count: usize) {
    while sleepers().len() != count {
        thread::yield_now();
    }
}

/// Runs `test`, and then `finish` even if that panics, so that a failure leaves no thread asleep.
fn finally<R>(test: impl FnOnce() -> R, finish: impl FnOnce()) -> R {
    let result = catch_unwind(AssertUnwindSafe(test));
    finish();
    result.unwrap_or_else(|panic| resume_unwind(panic))
}

/// Has `threads` threads take units in a loop, and supplies `units`, each once all are asleep.
/// Returns how many each thread took, and how many attempts they all made for those.
fn serve_one_at_a_time(gated: &Gated, threads: usize, units: usize) -> (Vec<usize>, usize) {
    let (stop, attempts, (took, takers)) = (TVar::new(false), AtomicUsize::new(0), mpsc::channel());
    let take = || {
        atomically(|tx| {
            attempts.fetch_add(1, SeqCst);
            Ok(!stop.read(tx)? && (gated.take)(tx)?)
        })
    };
    let serve = || {
        wait_until_asleep(threads);
        let (mut shares, before) = (vec![0; threads], attempts.load(SeqCst));
        for _ in 0..units {
            assert!(atomically(&gated.supply));
            let taker: usize = takers.recv().unwrap();
            shares[taker] += 1;
            wait_until_asleep(threads);
        }
        (shares, attempts.load(SeqCst) - before)
    };
    thread::scope(|scope| {
        for id in 0..threads {
            let took = &took;
            scope.spawn(move || while take() && took.send(id).is_ok() {});
        }
        finally(serve, || stop.store(true))
    })
}

#[test]
fn threads_take_turns() {
    each_policy(|_| {
        for gated in all_gated() {
            let (shares, _) = serve_one_at_a_time(&gated, 8, 80);
            let is_fair = shares.iter().all(|share| (5..=15).contains(share));
            assert!(is_fair, "{}: {shares:?}", gated.name);
        }
    });
}

#[test]
fn one_unit_wakes_few_of_many_threads() {
    each_policy(|_| {
        for gated in all_gated() {
            let (_, attempts) = serve_one_at_a_time(&gated, 40, 40);
            assert!(attempts <= 8 * 40, "{}: {attempts} attempts", gated.name);
        }
    });
}

/// Puts a task's number on a run queue.
struct Schedule(usize, Sender<usize>);

impl Wake for Schedule {
    fn wake(self: Arc<Self>) {
        _ = self.1.send(self.0);
    }
}

#[test]
fn tasks_take_turns_on_an_executor_that_polls_in_the_order_of_waking() {
    each_policy(|_| {
        for gated in all_gated() {
            let (schedule, woken) = mpsc::channel();
            let wakers = (0..8).map(|id| Waker::from(Arc::new(Schedule(id, schedule.clone()))));
            let wakers = Vec::from_iter(wakers);
            let start = || Box::pin(atomically_async(&gated.take));
            let (mut tasks, mut takers) = ([(); 8].map(|()| start()), Vec::new());
            wakers.iter().for_each(Waker::wake_by_ref);
            for _ in 0..=24 {
                for id in woken.try_iter() {
                    let mut context = Context::from_waker(&wakers[id]);
                    while tasks[id].as_mut().poll(&mut context).is_ready() {
                        takers.push(id);
                        tasks[id] = start();
                    }
                }
                assert!(atomically(&gated.supply));
            }
            let in_turn = Vec::from_iter((0..24).map(|unit| unit % 8));
            assert_eq!(takers, in_turn, "{}", gated.name);
        }
    });
}

#[test]
fn closing_a_queue_ends_every_wait() {
    each_policy(|_| {
        let (empty, full) = (TQueue::<u8>::new(), TQueue::bounded(1));
        atomically(|tx| full.push(tx, 1));
        thread::scope(|scope| {
            let popper = scope.spawn(|| atomically(|tx| empty.pop(tx)));
            let pusher = scope.spawn(|| atomically(|tx| full.push(tx, 2)));
            wait_until_asleep(2);
            let receivers = [(); 3].map(|()| scope.spawn(|| atomically(|tx| empty.recv(tx))));
            let senders = [(); 3].map(|()| scope.spawn(|| atomically(|tx| full.send(tx, 9))));
            wait_until_asleep(8);
            atomically(|tx| empty.close(tx).and_then(|()| full.close(tx)));
            let received = receivers.map(|thread| thread.join().unwrap());
            let sent = senders.map(|thread| thread.join().unwrap());

            assert_eq!((received, sent), ([None; 3], [Err(SendError(9)); 3]));
            for panic in [popper.join().unwrap_err(), pusher.join().unwrap_err()] {
                assert!(message(&*panic).contains("closed TQueue"));
            }
        });
        assert_eq!(
            atomically(|tx| Ok([full.recv(tx)?, full.recv(tx)?])),
            [Some(1), None]
        );
    });
}
