//! Finds the calling thread's [`Context`], even inside a thread-local destructor.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Context;
use crate::log::When;
use crate::sync::{panics, per_thread};

per_thread! {
    /// A copy of the pointer in `HOME`. It has no destructor, so it is one load away. Where
    /// thread-locals are not native, it may still be emptied before `HOME` is destroyed.
    static CURRENT: Cell<Option<NonNull<Context>>> = Cell::new(None);
}
per_thread! {
    static HOME: Home = Home(Cell::new(None));
}

/// Owns the context, and frees it when its thread exits.
struct Home(Cell<Option<NonNull<Context>>>);

impl Drop for Home {
    fn drop(&mut self) {
        let Some(context) = self.0.get() else { return };
        // SAFETY: the context lives until the end of this function.
        let cx = unsafe { context.as_ref() };
        // `process::exit` runs thread-locals' destructors wherever it is called. If that is in the
        // middle of the engine's work, the context stays as it is, for the destructors after this.
        if !cx.attempt.is_active.get() && !cx.reclaimer.is_destroying() {
            // SAFETY: the thread's own code has ended or will never go on, so no `Thread` is in use.
            unsafe { free(context) };
        }
    }
}

/// # Safety
///
/// `context` must be this thread's, and no [`Thread`] that points to it may be used afterwards.
#[cold]
unsafe fn free(context: NonNull<Context>) {
    let _ = CURRENT.try_with(Cell::take);
    // SAFETY: `Thread::first` leaked this box, and the caller vouches that it is not in use.
    drop(unsafe { Box::from_raw(context.as_ptr()) });
}

/// A borrow of the calling thread's context. These are only ever local variables, so they nest.
pub(crate) struct Thread {
    context: NonNull<Context>,
    /// `HOME` is destroyed already, so this borrow made a context, and must free it.
    is_owner: bool,
}

impl Thread {
    #[inline(always)]
    pub(crate) fn current() -> Self {
        Self::existing().unwrap_or_else(Self::first)
    }

    #[inline(always)]
    pub(super) fn existing() -> Option<Self> {
        CURRENT.with(Cell::get).map(|context| Self {
            context,
            is_owner: false,
        })
    }

    /// The context, if an attempt is running on it.
    #[inline]
    pub(super) fn in_attempt() -> Option<Self> {
        Self::existing().filter(|thread| thread.attempt.is_active.get())
    }

    #[cold]
    fn first() -> Self {
        let new = || NonNull::from(Box::leak(Box::new(Context::new())));
        let at_home = HOME.try_with(|home| {
            let context = home.0.get().unwrap_or_else(new);
            home.0.set(Some(context));
            context
        });
        let (is_owner, context) = (at_home.is_err(), at_home.unwrap_or_else(|_| new()));
        CURRENT.with(|current| current.set(Some(context)));
        let thread = Self { context, is_owner };
        if is_owner {
            // Chores run other values' destructors, which may need the thread-locals that are going.
            thread.chores.postpone();
        }
        thread
    }
}

impl Deref for Thread {
    type Target = Context;

    #[inline(always)]
    fn deref(&self) -> &Context {
        // SAFETY: the context lives until the thread exits, or until the outermost borrow ends.
        unsafe { self.context.as_ref() }
    }
}

impl Drop for Thread {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_owner {
            // SAFETY: the owner is the outermost borrow, so all others have ended.
            unsafe { free(self.context) };
        }
    }
}

/// Whether the calling thread is running the closure of a transaction or a snapshot. In a hook, it is not.
///
/// ```
/// use stm_core::{atomically, in_transaction};
///
/// assert!(!in_transaction());
/// assert!(atomically(|_| Ok(in_transaction())));
/// ```
#[inline]
pub fn in_transaction() -> bool {
    Thread::in_attempt().is_some()
}

/// Runs `f` now or, inside a transaction, once the attempt has ended in any way.
///
/// It is for a `Drop` that needs a transaction of its own, and may be called inside another. To give
/// back what a transaction took, use [`Tx::guard`](crate::Tx::guard) instead: this runs even if the
/// taking is rolled back.
///
/// ```
/// use stm_core::{TVar, defer, irrevocably};
///
/// /// Made outside any transaction. It may be dropped anywhere.
/// struct Session {
///     has_ended: TVar<bool>,
/// }
///
/// impl Drop for Session {
///     fn drop(&mut self) {
///         let has_ended = self.has_ended.clone();
///         defer(move || has_ended.store(true));
///     }
/// }
///
/// let has_ended = TVar::new(false);
/// let session = Session { has_ended: has_ended.clone() };
/// irrevocably(|_| Ok(drop(session)));
/// assert!(has_ended.load());
/// ```
pub fn defer(f: impl FnOnce() + 'static) {
    match Thread::in_attempt() {
        Some(thread) if thread.attempt.sink.is_delivering() => {
            thread.add_hook(When::Always, Box::new(|| unobserved(f)));
        }
        Some(thread) => thread.add_hook(When::Always, Box::new(f)),
        None => f(),
    }
}

/// Runs work that an observer deferred. If it were observed, it could defer more without end.
fn unobserved(work: impl FnOnce()) {
    let thread = Thread::current();
    let was_muted = thread.attempt.sink.is_muted.replace(true);
    panics::swallow(work);
    thread.attempt.sink.is_muted.set(was_muted);
}

/// Panics inside a transaction, with advice on what to do `instead` of calling `name`.
#[inline]
#[track_caller]
pub(crate) fn forbid_in_transaction(name: &str, instead: &str) {
    assert!(
        !in_transaction(),
        "`{name}` was called inside a transaction: {instead}"
    );
}
