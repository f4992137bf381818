//! Times what one thread pays for others: for idle ones, for long attempts, and for their garbage.
//!
//! Each function returns the time under test, and the time that it is compared with.

use std::cell::Cell;
use std::hint::black_box;
use std::pin::pin;
use std::sync::Barrier;
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use stm_collections::THashMap;
use stm_core::{TVar, atomically, atomically_async};

use super::clock::{Times, time};

const MILLISECOND: Duration = Duration::from_millis(1);

/// How long a stalled attempt lasts.
const LONG_ATTEMPT: Duration = Duration::from_millis(500);

/// A value that is too large for a word, so each store leaves the old one to be freed.
type Small = [u64; 3];

/// `load` beside idle threads, and without them.
pub fn idle_loads(threads: u64) -> Result<Times> {
    let var = TVar::new(1_u64);
    beside_idle_threads(threads, || _ = black_box(var.load()))
}

/// A `store` of a boxed value beside idle threads, and without them.
pub fn idle_stores(threads: u64) -> Result<Times> {
    let var = TVar::new(Small::default());
    beside_idle_threads(threads, || var.store(Small::default()))
}

fn beside_idle_threads(threads: u64, operation: impl Fn()) -> Result<Times> {
    let repeat = || time(|| (0..500_000).for_each(|_| operation())).0;
    repeat();
    let alone = repeat();
    let (touched, has_run) = (TVar::new(0_u64), Barrier::new(2));
    let beside = thread::scope(|scope| {
        let mut waiting = Vec::new();
        for _ in 0..threads {
            let (keep_waiting, end) = std::sync::mpsc::channel::<()>();
            let (touched, has_run) = (&touched, &has_run);
            thread::Builder::new().spawn_scoped(scope, move || {
                atomically(|tx| touched.modify(tx, |count| count + 1));
                has_run.wait();
                // Nothing is sent: this returns when `waiting` is dropped.
                _ = end.recv();
            })?;
            has_run.wait();
            waiting.push(keep_waiting);
        }
        anyhow::Ok(repeat())
    })?;
    ensure!(touched.load() == threads, "an increment was lost");
    Ok([beside, alone])
}

/// Starts an attempt on other data that lasts for [`LONG_ATTEMPT`], and runs `work` meanwhile.
fn beside_long_attempt<T>(work: impl FnOnce() -> T) -> T {
    let (other, begun) = (TVar::new(0_u64), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| {
            let first = Cell::new(true);
            atomically(|tx| {
                other.read(tx)?;
                if first.take() {
                    begun.wait();
                    thread::sleep(LONG_ATTEMPT);
                }
                Ok(())
            });
        });
        begun.wait();
        work()
    })
}

/// Stores of a boxed value, 2 µs apart, beside a long attempt and without one.
pub fn paced_stores(count: u64) -> Result<Times> {
    let var = TVar::new(Small::default());
    let paced = || {
        for _ in 0..count {
            let start = Instant::now();
            var.store(Small::default());
            while start.elapsed() < Duration::from_micros(2) {}
        }
    };
    let alone = time(paced).0;
    Ok([beside_long_attempt(|| time(paced).0), alone])
}

/// The longest time that `step` takes, when it is repeated for `span`.
fn slowest_for(span: Duration, mut step: impl FnMut() -> Duration) -> Duration {
    let (start, mut slowest) = (Instant::now(), Duration::ZERO);
    while start.elapsed() < span {
        slowest = slowest.max(step());
    }
    slowest
}

/// The slowest store of a thread beside one that clears a large map, and a millisecond.
pub fn store_beside_clear(entries: u64) -> Result<Times> {
    let pair = |number: u64| (number.to_string(), number.to_string());
    let map: THashMap<String, String> = (0..entries).map(pair).collect();
    let (var, begun) = (TVar::new(Small::default()), Barrier::new(2));
    let slowest = thread::scope(|scope| {
        scope.spawn(|| {
            begun.wait();
            atomically(|tx| map.clear(tx));
        });
        begun.wait();
        slowest_for(Duration::from_secs(1), || {
            time(|| var.store(Small::default())).0
        })
    });
    ensure!(atomically(|tx| map.is_empty(tx)), "the map is not empty");
    Ok([slowest, MILLISECOND])
}

/// The slowest `poll` of a transaction that has to wait, and a millisecond. Meanwhile another
/// thread keeps replacing a value of `bytes` bytes, which a long attempt keeps it from freeing.
pub fn poll_behind_garbage(bytes: u64) -> Result<Times> {
    let (var, never) = (TVar::new(Vec::new()), TVar::new(false));
    let store = || {
        thread::sleep(Duration::from_micros(20));
        time(|| var.store(vec![1_u8; bytes as usize])).0
    };
    let poll = || {
        thread::sleep(MILLISECOND);
        let waiting = pin!(atomically_async(|tx| tx.check(never.read(tx)?)));
        let (time, poll) = time(|| waiting.poll(&mut Context::from_waker(Waker::noop())));
        assert!(poll.is_pending(), "a transaction passed a false condition");
        time
    };
    let slowest = beside_long_attempt(|| {
        thread::scope(|scope| {
            scope.spawn(|| slowest_for(LONG_ATTEMPT, store));
            slowest_for(LONG_ATTEMPT, poll)
        })
    });
    Ok([slowest, MILLISECOND])
}
