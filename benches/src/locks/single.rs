//! The kinds of lock that a baseline puts around its whole structure.

use std::sync::{Mutex, MutexGuard, PoisonError, RwLock};

use crossbeam_utils::Backoff;
use spin::mutex::SpinMutex;

/// Some data, and a way to have it to oneself.
pub trait Lock: Send + Sync {
    /// What the lock guards.
    type Data;

    /// Puts a new lock around `data`.
    fn around(data: Self::Data) -> Self;

    /// Runs `work` with the lock held.
    fn with<R>(&self, work: impl FnOnce(&mut Self::Data) -> R) -> R;

    /// The same for `work` that only reads, which some locks let several threads do at once.
    #[inline]
    fn reading<R>(&self, work: impl FnOnce(&Self::Data) -> R) -> R {
        self.with(|data| work(data))
    }
}

/// Takes std's lock, poisoned or not: a panic has failed the trial already.
#[inline]
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<T: Send> Lock for Mutex<T> {
    type Data = T;

    fn around(data: T) -> Self {
        Self::new(data)
    }

    #[inline]
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut locked(self))
    }
}

impl<T: Send + Sync> Lock for RwLock<T> {
    type Data = T;

    fn around(data: T) -> Self {
        Self::new(data)
    }

    #[inline]
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.write().unwrap_or_else(PoisonError::into_inner))
    }

    #[inline]
    fn reading<R>(&self, work: impl FnOnce(&T) -> R) -> R {
        work(&self.read().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T: Send> Lock for parking_lot::Mutex<T> {
    type Data = T;

    fn around(data: T) -> Self {
        Self::new(data)
    }

    #[inline]
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.lock())
    }
}

/// A test-and-test-and-set lock. A waiter doubles its pause each time that it finds the lock held,
/// and after a few pauses yields its core instead, which the holder may be waiting for.
#[derive(Debug, Default)]
pub struct Spin<T>(SpinMutex<T>);

impl<T: Send> Lock for Spin<T> {
    type Data = T;

    fn around(data: T) -> Self {
        Self(SpinMutex::new(data))
    }

    #[inline]
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let backoff = Backoff::new();
        let mut data = loop {
            if let Some(data) = self.0.try_lock() {
                break data;
            }
            backoff.snooze();
            while self.0.is_locked() {
                backoff.snooze();
            }
        };
        work(&mut data)
    }
}
