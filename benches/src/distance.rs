//! The distance between two cores: how long a cache line takes to pass from one to the other.
//!
//! The host of a virtual machine moves its cores onto a shared cache and apart again. That can
//! change the distance fivefold from one minute to the next, and every contended rate with it.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{hint, thread};

use crossbeam_utils::CachePadded;

/// Cores are far apart from this many nanoseconds up, and otherwise near.
pub const FAR_NS: f64 = 100.0;

/// The round trips between two readings of the clock.
const TRIPS: u64 = 200;

/// Whether a distance in nanoseconds counts as far.
pub fn is_far(nanos: f64) -> bool {
    nanos >= FAR_NS
}

/// Times a counter that two threads raise in turn: the fastest of five batches, in nanoseconds for
/// one way. `None` if the two did not get a core each within a few milliseconds.
pub fn measure() -> Option<f64> {
    // Relaxed throughout: the counter carries no data.
    let counter = CachePadded::new(AtomicU64::new(0));
    // A new thread often starts on its parent's core, and stays behind it while that spins. One that is
    // woken is put on an idle core.
    let both_are_there = Barrier::new(2);
    let start = || {
        both_are_there.wait();
        Instant::now() + Duration::from_millis(10)
    };
    let step = |from: u64, deadline: Instant| {
        for spins in 1_u64.. {
            if counter.load(Relaxed) == from {
                break;
            } else if spins % 1024 == 0 && Instant::now() > deadline {
                return None;
            }
            hint::spin_loop();
        }
        counter.store(from + 1, Relaxed);
        Some(())
    };
    let answer = || {
        let deadline = start();
        (0..5 * TRIPS).try_for_each(|trip| step(2 * trip + 1, deadline))
    };
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, answer).ok()?;
        let deadline = start();
        let batch = |index: u64| {
            let begun = Instant::now();
            (index * TRIPS..(index + 1) * TRIPS).try_for_each(|trip| step(2 * trip, deadline))?;
            Some(begun.elapsed())
        };
        let fastest = (0..5).map_while(batch).min()?;
        Some((fastest.as_nanos() as f64 / (2 * TRIPS) as f64).round())
    })
}
