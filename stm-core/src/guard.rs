//! A value that is given back when it is dropped, if the attempt that took it commits.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Mutex};

use crate::engine::defer;
use crate::tx::Tx;

/// Lends a value, and releases it when it is dropped. [`Tx::guard`] makes one.
#[must_use = "dropping a guard releases its value at once"]
pub struct Guard<T>(Option<(T, OnDrop<T>)>);

type OnDrop<T> = Box<dyn FnOnce(T) + Send + Sync + UnwindSafe + RefUnwindSafe>;

const IS_WHOLE: &str = "a guard has its value until it is dropped";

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
        let for_commit = Arc::new(Mutex::new((None, None)));
        let for_drop = Arc::clone(&for_commit);
        self.on_commit(move || meet(for_commit, |halves| halves.1 = Some(release)));
        let on_drop = move |value| meet(for_drop, |halves| halves.0 = Some(value));
        Guard(Some((value, Box::new(on_drop))))
    }
}

/// The drop of a guard brings the value here, and the commit brings the function that releases it.
/// They may come in either order, and on any threads. The one that leaves last makes the call.
fn meet<T: 'static, F: FnOnce(T) + 'static>(
    place: Arc<Mutex<(Option<T>, Option<F>)>>,
    bring: impl FnOnce(&mut (Option<T>, Option<F>)),
) {
    bring(&mut place.lock().expect("nothing panics under this lock"));
    if let Some(Ok((Some(value), Some(release)))) = Arc::into_inner(place).map(Mutex::into_inner) {
        defer(move || release(value));
    }
}

impl<T> Drop for Guard<T> {
    fn drop(&mut self) {
        let (value, on_drop) = self.0.take().expect(IS_WHOLE);
        on_drop(value);
    }
}

impl<T> Deref for Guard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.as_ref().expect(IS_WHOLE).0
    }
}

impl<T> DerefMut for Guard<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.as_mut().expect(IS_WHOLE).0
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Guard").field(&**self).finish()
    }
}
