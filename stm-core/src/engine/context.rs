//! All that the engine keeps for one thread, and finding it, even inside a thread-local's destructor.

#![allow(unsafe_code)]

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::time::Instant;

use crate::attempt::{Attempt, Flags};
use crate::log::When;
use crate::memory::Block;
use crate::mode::Mode;
use crate::policy::Protocol;
use crate::policy::token::Request;
use crate::reclaim::{self, Reclaimer};
use crate::sync::{panics, per_thread};

/// How many attempts pass between two rounds of housekeeping.
const ATTEMPTS_BETWEEN_CHORES: u32 = 256;
/// Housekeeping gives back logs that have room for more entries than this.
pub(super) const LARGE_LOG: usize = 1 << 14;

pub(crate) struct Context {
    pub(crate) attempt: Attempt,
    /// That of the running attempt. Between attempts it is `usual`.
    pub(super) compiled: Cell<Compiled>,
    /// The protocol with which a first attempt begins by itself, while the mode is still `mode`. It is
    /// one that never begins if attempts need more setting up, as they do for an observer.
    pub(super) usual: Cell<Compiled>,
    pub(super) mode: Cell<Mode>,
    /// The mode in which the thread last brought its listeners up to date.
    pub(super) listeners_mode: Cell<Mode>,
    pub(super) token: Cell<Option<Request>>,
    /// True once the attempt has asked to become irrevocable, so that any rerun starts with the token.
    pub(super) wants_token: Cell<bool>,
    /// True if the attempt has opened its snapshot, and must close it.
    pub(super) owns_snapshot: Cell<bool>,
    /// The [`Rerun`](super::rerun::Rerun) of the running attempt, if it is not the first.
    pub(super) rerun: Cell<Option<Box<dyn Any>>>,
    pub(super) waiting: RefCell<Waiting>,
    until_chores: Cell<u32>,
}

/// A protocol, with the begin and the commit that are [compiled](super::compiled) for it.
#[derive(Clone, Copy)]
pub(super) struct Compiled {
    pub(super) protocol: &'static Protocol,
    pub(super) begin: fn(&Context) -> bool,
    pub(super) commit: fn(&Context) -> Outcome,
}

impl Compiled {
    /// It never begins, and leaves every commit to the general path.
    pub(super) const NONE: Self = Self {
        protocol: &Protocol::NONE,
        begin: |_| false,
        commit: |_| Outcome::Open,
    };
}

/// How far an attempt has got with its end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// It has committed, and has been cleared away.
    Done,
    Committed,
    /// It has not tried to commit, or has failed to.
    Open,
}

/// What a `retry` of the running attempt would wait for, besides the records that it has read.
#[derive(Default)]
pub(super) struct Waiting {
    /// The gates that it found closed, each with the entries of the read log that showed it.
    pub(super) gates: Vec<(usize, Range<usize>)>,
    /// The earliest time given to `retry_until`.
    pub(super) wake_at: Option<Instant>,
}

impl Waiting {
    #[inline]
    pub(super) fn clear(&mut self) {
        self.gates.clear();
        self.wake_at = None;
    }
}

impl Context {
    fn new() -> Self {
        fn with_reclaimer(work: fn(&Reclaimer)) {
            let thread = Thread::current();
            if !thread.attempt.is_active.get() {
                work(&thread.attempt.reclaimer);
            }
        }
        let announce = |has_destructor| reclaim::announce(has_destructor, with_reclaimer);
        Self {
            attempt: Attempt::new(Reclaimer::new(announce)),
            compiled: Cell::new(Compiled::NONE),
            usual: Cell::new(Compiled::NONE),
            mode: Cell::new(Mode::NEVER),
            listeners_mode: Cell::new(Mode::NEVER),
            token: Cell::new(None),
            wants_token: Cell::new(false),
            owns_snapshot: Cell::new(false),
            rerun: Cell::new(None),
            waiting: RefCell::default(),
            until_chores: Cell::new(ATTEMPTS_BETWEEN_CHORES),
        }
    }

    #[inline(always)]
    pub(super) fn protocol(&self) -> &'static Protocol {
        self.compiled.get().protocol
    }

    /// Makes this protocol that of the next attempt.
    #[inline]
    pub(super) fn follow(&self, compiled: Compiled) {
        let (attempt, flags) = (&self.attempt, compiled.protocol.flags);
        self.compiled.set(compiled);
        // An observer may have left work for the next attempt's end.
        attempt.change_flags(!Flags::REST, flags);
        attempt.writes.is_undo.set(flags.contains(Flags::IN_PLACE));
        // A snapshot goes by stamps alone: this thread's id says nothing of when it committed.
        let has_id = attempt.id() != 0 && !flags.contains(Flags::UNLOGGED);
        let own_id = if has_id { attempt.id() } else { u8::MAX };
        attempt.own_id.set(own_id.into());
    }

    /// Ends an attempt that has read nothing, and that no observer has heard of. Returns `false`.
    #[cold]
    #[inline(never)]
    pub(super) fn back_out(&self, has_slot: bool) -> bool {
        let attempt = &self.attempt;
        (self.protocol().abort)(attempt);
        self.leave();
        if !has_slot {
            let id = u64::from(attempt.reclaimer.join());
            attempt.lock.update(|lock| lock & !u64::from(u8::MAX) | id);
            // The thread has a new id, so it must set itself up again.
            self.mode.set(Mode::NEVER);
        }
        std::hint::black_box(false)
    }

    /// The last step of every attempt. It empties the read log, and only then ends the interval that
    /// keeps the logs' pointers valid. The write log must be empty already.
    #[inline(always)]
    pub(super) fn leave(&self) {
        self.attempt.reads.records.clear();
        self.attempt.is_active.set(false);
        self.attempt.reclaimer.leave();
    }

    /// Counts an attempt that is over, and now and then frees what the thread no longer needs.
    #[inline(always)]
    pub(super) fn count_towards_chores(&self) -> Outcome {
        #[cold]
        #[inline(never)]
        fn do_chores(cx: &Context) -> Outcome {
            cx.until_chores.set(ATTEMPTS_BETWEEN_CHORES);
            cx.attempt.shrink_logs(LARGE_LOG);
            cx.attempt.reclaimer.tidy();
            // Hiding the constant lets the caller jump here, and so do without a stack frame.
            std::hint::black_box(Outcome::Done)
        }
        self.until_chores.set(self.until_chores.get() - 1);
        if self.until_chores.get() == 0 {
            do_chores(self)
        } else {
            Outcome::Done
        }
    }

    pub(crate) fn add_hook(&self, when: When, hook: Box<dyn FnOnce()>) {
        self.attempt.raise(Flags::REST);
        self.attempt.hooks.push(when, hook);
    }

    /// True inside the closure of a snapshot or a view, which runs once and may read. An observer's call
    /// does not count.
    #[cfg(feature = "serde")]
    pub(crate) fn is_in_snapshot(&self) -> bool {
        self.attempt.role() == crate::attempt::Role::Snapshot && !self.attempt.sink.is_delivering()
    }
}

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
        if !cx.attempt.is_active.get() && !cx.attempt.reclaimer.is_destroying() {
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
        Self { context, is_owner }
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
/// struct Login {
///     has_ended: TVar<bool>,
/// }
///
/// impl Drop for Login {
///     fn drop(&mut self) {
///         let has_ended = self.has_ended.clone();
///         defer(move || has_ended.store(true));
///     }
/// }
///
/// let has_ended = TVar::new(false);
/// let login = Login { has_ended: has_ended.clone() };
/// irrevocably(|_| Ok(drop(login)));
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

/// Frees a variable or a collection whose last handle has gone, as soon as no attempt can be using it.
pub(crate) fn drop_owner(owner: Block) {
    let thread = Thread::current();
    if thread.attempt.is_active.get() {
        thread.attempt.raise(Flags::REST);
        thread.attempt.blocks.discarded.push(owner);
    } else {
        thread.attempt.reclaimer.discard(owner);
    }
}

/// Drops, on this thread, every replaced value and every dropped variable or collection that still waits.
///
/// The library does that by itself within about 100 ms, so call this only where a destructor has to
/// have run by now. It also frees the logs that this thread keeps for its next transaction.
///
/// A running attempt or an open snapshot keeps whatever it might still see. `reclaim` waits a fifth of a
/// second for such an attempt to end, and then leaves that much for later. It also waits for destructors
/// that other threads are running. In a destructor that the engine is running, it returns at once.
///
/// ```
/// use std::sync::Arc;
/// use stm_core::{TVar, reclaim};
///
/// let old = Arc::new("old");
/// let var = TVar::new(Arc::clone(&old));
/// var.store(Arc::new("new"));
/// reclaim();
/// assert_eq!(Arc::strong_count(&old), 1);
/// ```
///
/// # Panics
///
/// Inside a transaction. A destructor's panic is reported by the panic hook, and goes no further.
#[track_caller]
pub fn reclaim() {
    forbid_in_transaction(
        "reclaim",
        "call it after the transaction, or from `Tx::on_commit` or `defer`",
    );
    let thread = Thread::current();
    thread.attempt.retire_small();
    reclaim::reclaim(&thread.attempt.reclaimer);
    thread.attempt.shrink_logs(0);
    thread.attempt.reclaimer.shrink();
}
