//! Time and waiting in a model.

use std::cell::Cell;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use stm_collections::TQueue;
use stm_core::{Options, Stopped, TVar, Tx, TxResult, atomically, atomically_async};

use crate::{assert_says, explore, failure_of, increment, spawn_with};

const HOUR: Duration = Duration::from_secs(3600);

/// All that `wait` can return while another thread sets the flag.
fn beside_a_setter<T: Ord + Send + 'static>(
    wait: impl Fn(&TVar<bool>) -> T + Send + Sync + 'static,
) -> Vec<T> {
    let (_, outcomes) = explore(move || {
        let flag = TVar::new(false);
        let setter = spawn_with(&flag, |flag| flag.store(true));
        (wait(&flag), setter.join()).0
    });
    outcomes
}

fn until_set(flag: &TVar<bool>) -> impl Fn(&mut Tx) -> TxResult<()> {
    |tx| tx.check(flag.read(tx)?)
}

#[test]
fn a_timeout_is_a_choice_however_long_it_is() {
    for (timeout, expected) in [
        (Duration::ZERO, &[false, true][..]),
        (HOUR, &[false, true]),
        (Duration::MAX, &[true]),
    ] {
        let options = Options::new().timeout(timeout);
        let outcomes = beside_a_setter(move |flag| options.run(until_set(flag)).is_ok());
        assert_eq!(outcomes, expected, "{timeout:?}");
    }
}

#[test]
fn the_earlier_of_a_timer_and_a_timeout_comes_first() {
    for (timeout, expected) in [(HOUR / 2, None), (HOUR * 2, Some("timer"))] {
        let outcomes = beside_a_setter(move |flag| {
            let attempts = Cell::new(0);
            let result = Options::new().timeout(timeout).run(|tx| {
                let is_set = flag.read(tx)?;
                attempts.set(attempts.get() + 1);
                match attempts.get() {
                    _ if is_set => Ok("set"),
                    1 => tx.retry_until(Instant::now() + HOUR),
                    _ => Ok("timer"),
                }
            });
            result.ok()
        });
        assert_eq!(outcomes.len(), 2);
        assert!(outcomes.contains(&expected) && outcomes.contains(&Some("set")));
    }
}

#[test]
fn a_closure_that_waits_for_the_real_clock_is_reported() {
    fn wait(flag: &TVar<bool>) {
        atomically(|tx| match flag.read(tx)? {
            true => Ok(()),
            false => tx.retry_until(Instant::now() + HOUR),
        });
    }
    assert_eq!(beside_a_setter(wait), [()]);
    let failure = failure_of(|| wait(&TVar::named("flag", false)));
    assert_says(
        failure,
        &["a change to flag, or the real clock", "its time ran out"],
    );
}

/// Takes a job, or gives `None` once each of the `times` has come.
fn job_or_heartbeat(tx: &mut Tx, jobs: &TQueue<u32>, times: &[Instant]) -> TxResult<Option<u32>> {
    tx.or_else(
        |tx| jobs.pop(tx).map(Some),
        |tx| match times.iter().find(|&&time| Instant::now() < time) {
            Some(&time) => tx.retry_until(time),
            None => Ok(None),
        },
    )
}

/// With a time of 30 µs, it has come before the first attempt in some runs, and not in others.
#[test]
fn a_heartbeat_comes_or_loses_to_a_job() {
    for micros in [&[0][..], &[30], &[5_000], &[2_000, 4_000, 6_000]] {
        let wait = move |jobs: &TQueue<u32>| {
            let times = micros
                .iter()
                .map(|&n| Instant::now() + Duration::from_micros(n));
            let times = Vec::from_iter(times);
            atomically(|tx| job_or_heartbeat(tx, jobs, &times))
        };
        assert_eq!(explore(move || wait(&TQueue::new())).1, [None]);
        let (_, outcomes) = explore(move || {
            let jobs = TQueue::new();
            let producer = spawn_with(&jobs, |jobs| atomically(|tx| jobs.push(tx, 7)));
            (wait(&jobs), producer.join()).0
        });
        assert_eq!(outcomes, [None, Some(7)], "{micros:?}");
    }
}

#[test]
fn a_transaction_that_polls_on_a_timer_waits_for_a_write() {
    fn poll(flag: &TVar<bool>) {
        atomically(|tx| match flag.read(tx)? {
            true => Ok(()),
            false => tx.retry_until(Instant::now() + Duration::from_millis(1)),
        });
    }
    assert_eq!(beside_a_setter(poll), [()]);
    assert!(failure_of(|| poll(&TVar::new(false))).is_deadlock());
}

#[test]
fn a_transaction_that_keeps_restarting_waits_for_a_write() {
    fn spin(flag: &TVar<bool>, options: Options) -> Result<(), Stopped> {
        options.run(|tx| if flag.read(tx)? { Ok(()) } else { tx.restart() })
    }
    assert_eq!(
        beside_a_setter(|flag| spin(flag, Options::new()).is_ok()),
        [true]
    );
    let limited = |flag: &_| spin(flag, Options::new().max_attempts(200)).is_ok();
    assert_eq!(beside_a_setter(limited), [false, true]);
    assert!(failure_of(|| spin(&TVar::new(false), Options::new()).unwrap()).is_deadlock());
}

#[test]
fn a_future_waits_inside_its_poll() {
    let outcomes = beside_a_setter(|flag| {
        let future = pin!(atomically_async(until_set(flag)));
        future.poll(&mut Context::from_waker(Waker::noop())) == Poll::Ready(())
    });
    assert_eq!(outcomes, [true]);
}

#[test]
fn a_write_between_a_retry_and_its_sleep_wakes_it() {
    // The hook's transaction is a step, so the setter can come just before it or just after.
    let outcomes = beside_a_setter(|flag| {
        let aborts = TVar::new(0);
        atomically(|tx| {
            let (flag_too, aborts) = (flag.clone(), aborts.clone());
            tx.on_abort(move || {
                flag_too.load();
                increment(&aborts);
            });
            tx.check(flag.read(tx)?)
        });
        aborts.load()
    });
    assert_eq!(outcomes, [0, 1]);
}
