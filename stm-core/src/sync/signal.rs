//! A flag that one thread or task waits for, using no CPU.

use std::sync::PoisonError;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use super::{Backoff, panics};
use crate::sync::Ordering::{Acquire, Release};
use crate::sync::{self, AtomicBool, Condvar, Mutex};

/// A flag that is raised once. It has its own condition variable, because user code may be using
/// `thread::park`.
#[derive(Debug, Default)]
pub(crate) struct Signal {
    raised: AtomicBool,
    waiter: Mutex<Blocked>,
    condvar: Condvar,
}

#[derive(Debug, Default)]
enum Blocked {
    #[default]
    Nobody,
    Thread,
    Task(Waker),
}

impl Signal {
    pub(crate) fn is_raised(&self) -> bool {
        // Acquire: pairs with the Release in `raise`.
        self.raised.load(Acquire)
    }

    /// Raises the flag and wakes the waiter. A task's waker is user code, so if the waiter may be a
    /// task, the caller must hold no lock.
    pub(crate) fn raise(&self) {
        // Release: pairs with the Acquire in `is_raised`. A waiter checks again with the mutex
        // locked, so it either sees the flag or is seen below.
        self.raised.store(true, Release);
        let waiter = std::mem::take(&mut *self.waiter.lock());
        match waiter {
            Blocked::Nobody => {}
            Blocked::Thread => self.condvar.notify_one(),
            Blocked::Task(waker) => panics::swallow(|| waker.wake()),
        }
    }

    /// Parks the thread, until the flag is raised or the deadline has come.
    pub(crate) fn wait(&self, deadline: Option<Instant>) {
        // A hand-over between two running threads takes less time than parking does.
        let mut backoff = Backoff::new();
        while !backoff.has_spun_out() {
            if self.is_raised() {
                return;
            }
            backoff.snooze();
        }
        let mut waiter = self.waiter.lock();
        while !self.is_raised() && !sync::has_passed(deadline) {
            *waiter = Blocked::Thread;
            let left = deadline.map_or(Duration::MAX, sync::until);
            let woken = self.condvar.wait_timeout(waiter, left);
            waiter = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Is ready if the flag is raised. Otherwise it keeps `waker`, in place of any earlier one.
    pub(crate) fn poll(&self, waker: &Waker) -> Poll<()> {
        // Cloned before the lock and dropped after it, as both run user code.
        let mut other = Blocked::Task(waker.clone());
        let mut waiter = self.waiter.lock();
        if self.is_raised() {
            return Poll::Ready(());
        }
        std::mem::swap(&mut *waiter, &mut other);
        Poll::Pending
    }
}
