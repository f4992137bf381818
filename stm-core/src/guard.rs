//! A value that is given back when it is dropped, if the attempt that took it commits.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spin::mutex::SpinMutex;

use crate::engine::defer;
use crate::tx::Tx;

/// Lends a value, and releases it when it is dropped. [`Tx::guard`] makes one.
#[must_use = "dropping a guard releases its value at once"]
pub struct Guard<T>(Option<T>, Arc<dyn TakesBack<T>>);

const IS_WHOLE: &str = "a guard has its value until it is dropped";

/// What a guard shares with its attempt's commit hook. The guard's drop and the commit may come in
/// either order, and on any threads. Whichever lets go last releases the value.
struct Loan<T: 'static, F: FnOnce(T) + 'static> {
    /// `Relaxed`: dropping an `Arc` publishes it.
    has_committed: AtomicBool,
    parts: SpinMutex<(Option<T>, Option<F>)>,
}

/// A [`Loan`], whatever the type of its function.
trait TakesBack<T>: Send + Sync {
    fn take_back(&self, value: Option<T>);
}

impl<T: Send, F: FnOnce(T) + Send> TakesBack<T> for Loan<T, F> {
    fn take_back(&self, value: Option<T>) {
        self.parts.lock().0 = value;
    }
}

impl<T, F: FnOnce(T)> Drop for Loan<T, F> {
    fn drop(&mut self) {
        if let (Some(value), Some(release)) = std::mem::take(self.parts.get_mut())
            && *self.has_committed.get_mut()
        {
            defer(move || release(value));
        }
    }
}

impl<T: UnwindSafe> UnwindSafe for Guard<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Guard<T> {}

impl Tx<'_> {
    /// Wraps `value`, which this attempt has taken, in a guard that gives it back.
    ///
    /// `release` runs once, when the guard is dropped, and only if this attempt commits with this
    /// branch in it. Otherwise the rollback has undone the taking, and `value` is just dropped.
    ///
    /// `release` runs outside any transaction, so it may start one. A guard that is dropped inside a
    /// transaction releases when that attempt ends, as [`defer`] does.
    ///
    /// ```
    /// use stm_core::{TVar, atomically};
    ///
    /// let spare = TVar::new(vec!["ladder"]);
    /// let tool = atomically(|tx| {
    ///     let Some(tool) = spare.update(tx, Vec::pop)? else { return tx.retry() };
    ///     let spare = spare.clone();
    ///     Ok(tx.guard(tool, move |tool| atomically(|tx| spare.update(tx, |all| all.push(tool)))))
    /// });
    /// assert_eq!((*tool, spare.load().len()), ("ladder", 0));
    /// drop(tool);
    /// assert_eq!(spare.load(), ["ladder"]);
    /// ```
    pub fn guard<T: Send + 'static>(
        &mut self,
        value: T,
        release: impl FnOnce(T) + Send + 'static,
    ) -> Guard<T> {
        let loan = Arc::new(Loan {
            has_committed: AtomicBool::new(false),
            parts: SpinMutex::new((None, Some(release))),
        });
        let guard = Guard(Some(value), Arc::clone(&loan) as _);
        self.on_commit(move || loan.has_committed.store(true, Relaxed));
        guard
    }
}

impl<T> Drop for Guard<T> {
    fn drop(&mut self) {
        self.1.take_back(self.0.take());
    }
}

impl<T> Deref for Guard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect(IS_WHOLE)
    }
}

impl<T> DerefMut for Guard<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect(IS_WHOLE)
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Guard").field(&**self).finish()
    }
}
