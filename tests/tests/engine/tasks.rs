//! The async functions, by hand and on tokio.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use stm_core::{
    Options, Stopped, TVar, atomically, atomically_async, in_transaction, try_atomically_async,
};
use stm_tests::each_policy;
use tokio::runtime::Builder;
use tokio::time::{sleep, timeout};

use crate::support::*;

fn on_tokio<F: Future<Output = ()>>(test: impl Fn() -> F + Sync) {
    each_policy(|_| {
        let mut builder = Builder::new_multi_thread();
        let runtime = builder.worker_threads(2).enable_time().build().unwrap();
        runtime.block_on(test());
    });
}

async fn take(stock: TVar<i64>) {
    atomically_async(|tx| {
        tx.check(stock.read(tx)? > 0)?;
        stock.modify(tx, |left| left - 1)
    })
    .await;
}

#[test]
fn a_future_does_nothing_until_it_is_polled() {
    each_policy(|_| {
        let var = TVar::new(0);
        let mut future = Box::pin(atomically_async(|tx| var.replace(tx, 1)));
        assert_eq!(var.load(), 0);
        assert_eq!(Alarm::new().poll(&mut future), Poll::Ready(0));
        assert_eq!(var.load(), 1);
    });
}

#[test]
fn an_error_rolls_a_future_back() {
    each_policy(|_| {
        let var = TVar::new(0);
        let result: Result<(), _> = block_on(try_atomically_async(|tx| {
            var.write(tx, 1)?;
            Err(Failure::Refused)
        }));
        assert_eq!((result, var.load()), (Err(Failure::Refused), 0));
    });
}

#[test]
fn only_the_latest_waker_is_kept_and_woken() {
    each_policy(|_| {
        let (stock, old, new) = (TVar::new(0), Alarm::new(), Alarm::new());
        let mut future = Box::pin(take(stock.clone()));
        assert!(old.poll(&mut future).is_pending() && !in_transaction());
        assert!(elsewhere(|| new.poll(&mut future)).is_pending());
        assert_eq!(Arc::strong_count(&old), 1);
        stock.store(1);
        assert_eq!((old.rings(), new.rings()), (0, 1));
        assert!(elsewhere(|| new.poll(&mut future)).is_ready());
    });
}

#[test]
fn a_dropped_future_lets_go_of_its_waker_and_commits_nothing() {
    each_policy(|_| {
        for is_woken in [false, true] {
            let (stock, alarm) = (TVar::new(0), Alarm::new());
            let mut future = Box::pin(take(stock.clone()));
            assert!(alarm.poll(&mut future).is_pending());
            if is_woken {
                stock.store(1);
            }
            drop(future);
            assert_eq!(Arc::strong_count(&alarm), 1);
            atomically(|tx| increment(tx, &stock));
            assert_eq!(
                (alarm.rings(), stock.load()),
                (is_woken.into(), 1 + i64::from(is_woken))
            );
        }
    });
}

#[test]
fn a_waker_may_run_a_transaction_or_panic() {
    struct Rude(TVar<i64>);
    impl Wake for Rude {
        fn wake(self: Arc<Self>) {
            atomically(|tx| increment(tx, &self.0));
            panic!("waker");
        }
    }
    each_policy(|_| {
        let (stock, journal) = (TVar::new(0), Journal::default());
        let waker = Waker::from(Arc::new(Rude(stock.clone())));
        let mut futures = [(); 2].map(|()| Box::pin(take(stock.clone())));
        let mut poll_all = || {
            futures
                .each_mut()
                .map(|future| future.as_mut().poll(&mut Context::from_waker(&waker)))
        };
        assert_eq!(poll_all(), [Poll::Pending; 2]);
        atomically(|tx| {
            stock
                .write(tx, 10)
                .map(|()| tx.on_commit(journal.hook("commit")))
        });
        assert_eq!((stock.load(), journal.take()), (12, vec!["commit"]));
        assert_eq!(poll_all(), [Poll::Ready(()); 2]);
    });
}

#[test]
fn many_more_tasks_than_threads_wait_at_once() {
    on_tokio(|| async {
        let stock = TVar::new(0);
        let takers: Vec<_> = (0..100)
            .map(|_| tokio::spawn(take(stock.clone())))
            .collect();
        for _ in 0..100 {
            atomically_async(|tx| increment(tx, &stock)).await;
            tokio::task::yield_now().await;
        }
        for taker in takers {
            taker.await.unwrap();
        }
        assert_eq!(stock.load(), 0);
    });
}

#[test]
fn a_timeout_cancels_a_waiting_transaction() {
    on_tokio(|| async {
        let stock = TVar::new(0);
        let waiting = timeout(Duration::from_millis(2), take(stock.clone()));
        assert!(tokio::spawn(waiting).await.unwrap().is_err());
        stock.store(1);
        take(stock.clone()).await;
        assert_eq!(stock.load(), 0);
    });
}

/// If a cancelled branch had committed, its item would be missing from the count.
#[test]
fn select_takes_from_exactly_one_branch() {
    on_tokio(|| async {
        let shelves = variables(2, 0);
        let takers = [(); 4].map(|()| {
            let (left, right) = (shelves[0].clone(), shelves[1].clone());
            tokio::spawn(async move {
                let mut taken = 0;
                while taken < 100 {
                    tokio::select! {
                        () = take(left.clone()) => taken += 1,
                        () = take(right.clone()) => taken += 1,
                        () = sleep(Duration::from_millis(1)) => {}
                    }
                }
            })
        });
        for shelf in shelves.iter().cycle().take(400) {
            atomically_async(|tx| {
                tx.check(shelf.read(tx)? < 4)?;
                increment(tx, shelf)
            })
            .await;
        }
        for taker in takers {
            taker.await.unwrap();
        }
        assert_eq!(atomically(|tx| sum(tx, &shelves)), 0);
    });
}

#[test]
fn a_future_is_send_even_if_its_closure_is_not_sync() {
    fn on_another_thread<F: Future<Output: Send> + Send>(future: F) -> F::Output {
        elsewhere(|| block_on(future))
    }
    each_policy(|_| {
        let seven = std::cell::Cell::new(7);
        let read = move |_: &mut stm_core::Tx<'_>| Ok(seven.get());
        assert_eq!(on_another_thread(atomically_async(read.clone())), 7);
        let limited = Options::new().run_async(read);
        assert_eq!(on_another_thread(limited), Ok(7));
    });
}

/// Works on a backlog that never ends. Both branches are always ready, so the task pauses only if
/// both yield.
async fn work_for_ever() {
    let done = TVar::new(0);
    let step = || atomically_async(|tx| increment(tx, &done));
    loop {
        tokio::select! { () = step() => {}, () = step() => {} }
    }
}

#[test]
fn a_busy_task_lets_a_timer_fire_on_an_executor_with_one_thread() {
    const SOON: Duration = Duration::from_millis(1);
    each_policy(|_| {
        let runtime = Builder::new_current_thread().enable_time().build().unwrap();
        runtime.spawn(work_for_ever());
        runtime.block_on(async { sleep(SOON).await });

        // This executor polls its one future, whose first branch is the timer.
        let timer_won = futures_executor::block_on(async {
            tokio::select! {
                biased;
                () = futures_timer::Delay::new(SOON) => true,
                () = work_for_ever() => false,
            }
        });
        assert!(timer_won);
    });
}

#[test]
fn one_future_in_129_yields_before_it_commits_and_may_be_dropped_there() {
    each_policy(|_| {
        let (count, alarm) = (TVar::new(0), Alarm::new());
        let poll_once = |_: &u32| {
            let future = atomically_async(|tx| increment(tx, &count));
            alarm.poll(&mut Box::pin(future)).is_pending()
        };
        assert_eq!(Vec::from_iter((0..400).filter(poll_once)), [128, 257, 386]);
        assert_eq!((count.load(), alarm.rings()), (397, 3));
    });
}

#[test]
fn a_waker_that_panics_at_its_time_limit_spoils_no_other_time_limit() {
    struct Rude(std::sync::mpsc::Sender<()>);
    impl Wake for Rude {
        fn wake(self: Arc<Self>) {
            self.0.send(()).unwrap();
            panic!("waker");
        }
    }
    each_policy(|_| {
        let (sender, woken) = std::sync::mpsc::channel();
        let waker = Waker::from(Arc::new(Rude(sender)));
        let wait = |time| {
            Options::new()
                .timeout(time)
                .run_async(|tx| tx.retry::<()>())
        };
        // A limit that passes before the timer is set never reaches the timer's thread.
        let mut time = Duration::from_millis(5);
        let _sleeper = loop {
            let mut future = Box::pin(wait(time));
            let poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
            let polled = std::panic::catch_unwind(std::panic::AssertUnwindSafe(poll));
            if matches!(polled, Ok(Poll::Pending)) && woken.recv().is_ok() {
                break future;
            }
            woken.try_iter().for_each(drop);
            time *= 2;
        };
        assert_eq!(block_on(wait(time)), Err(Stopped::TimedOut));
    });
}
