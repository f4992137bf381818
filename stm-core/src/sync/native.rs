//! The primitives of a normal build.

use std::sync::PoisonError;
use std::time::Instant;

pub(crate) use crossbeam_utils::CachePadded;
pub(crate) use std::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, Ordering, fence,
};
pub(crate) use std::sync::{Arc, Condvar, MutexGuard};
pub(crate) use std::thread::{sleep as nap, yield_now};

/// Declares process-wide values. One marked `lazy` is built on first use.
macro_rules! global {
    ($($(#[$meta:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;)+) => {
        $($(#[$meta])* $vis static $name: $ty = $init;)+
    };
    ($(#[$meta:meta])* $vis:vis lazy static $name:ident: $ty:ty = $init:expr;) => {
        $(#[$meta])* $vis static $name: std::sync::LazyLock<$ty> = std::sync::LazyLock::new(|| $init);
    };
}

/// Declares values of which each thread has its own.
macro_rules! per_thread {
    ($($(#[$meta:meta])* static $name:ident: $ty:ty = $init:expr;)+) => {
        $(std::thread_local!($(#[$meta])* static $name: $ty = const { $init });)+
    };
}

pub(crate) use {global, per_thread};

/// Burns `rounds` pause instructions.
#[inline]
pub(crate) fn spin(rounds: u32) {
    for _ in 0..rounds {
        std::hint::spin_loop();
    }
}

/// Reads the monotonic clock.
pub(crate) fn now() -> Instant {
    Instant::now()
}

/// A mutex that is never poisoned: the engine runs no user code under one.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(std::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::sync::Mutex::new(value))
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A lock that is held briefly, and nearly always by the same thread. Releasing it is a plain store.
pub(crate) type SpinLock<T> = spin::mutex::SpinMutex<T, spin::Yield>;
