//! The primitives of a build with `--cfg loom`, in which loom decides every race.
//!
//! What is public here is for the models in `tests/loom`, and exists in no other build.

mod atomic;
mod local;
mod schedule;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use atomic::{AtomicU64, fence};
pub use local::end_thread;
pub use schedule::set_exploring;

pub(crate) use atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};
pub(crate) use crossbeam_utils::CachePadded;
pub(crate) use local::PerThread;
// Its `wait_timeout` never times out, so a lost wake-up shows as a deadlock.
pub(crate) use loom::sync::{Condvar, MutexGuard};
pub(crate) use loom::thread::yield_now;
pub(crate) use std::sync::Arc;
pub(crate) use std::sync::atomic::Ordering;

/// Declares process-wide values, which start afresh in each execution.
macro_rules! global {
    ($(#[$meta:meta])* $vis:vis lazy static $name:ident: $ty:ty = $init:expr;) => {
        $crate::sync::global!($(#[$meta])* $vis static $name: $ty = $init;);
    };
    ($($(#[$meta:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;)+) => {
        $($(#[$meta])* $vis static $name: $crate::sync::Global<$ty> = $crate::sync::Global(|| {
            loom::lazy_static!(static ref VALUE: $ty = $init;);
            &VALUE
        });)+
    };
}

/// Declares values of which each thread has its own.
macro_rules! per_thread {
    ($($(#[$meta:meta])* static $name:ident: $ty:ty = $init:expr;)+) => {
        $($(#[$meta])* static $name: $crate::sync::PerThread<$ty> = $crate::sync::PerThread(|| $init);)+
    };
}

pub(crate) use {global, per_thread};

/// Finds the running execution's copy of a global.
pub(crate) struct Global<T: 'static>(pub(crate) fn() -> &'static T);

impl<T> std::ops::Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0()
    }
}

/// Does not yield, so that a waiter can run out of patience. Every long wait goes on to yield.
pub(crate) fn spin(_rounds: u32) {}

pub(crate) fn nap(_length: Duration) {
    yield_now();
}

/// Time stands still, so that an execution can be replayed.
pub(crate) fn now() -> Instant {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    *START
}

#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().expect("a panic ends the model")
    }
}

pub(crate) type SpinLock<T> = Mutex<T>;
