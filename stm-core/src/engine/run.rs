//! The loop that runs attempts until one commits. This file is what is inlined into the caller, and it
//! is the same for every policy: begin, run the closure, commit, and clear away what is left.

use std::mem;

use super::begin::try_begin;
use super::context::{Context, Thread};
use super::end::{self, abandon, prepare};
use super::rerun::{self, Halt, Rerun};
use super::settings::Settings;
use crate::attempt::{Pending, Role};

/// Runs `body` until an attempt commits, or returns an error of the user's own. The result goes to
/// `on_result`; if the run ends without one, the reason goes to `on_halt`. A future passes in what it
/// was given when it last `paused`.
#[inline(always)]
#[track_caller]
pub(crate) fn run<T, E, R>(
    settings: &Settings<'_>,
    paused: Option<Box<Rerun>>,
    mut body: impl FnMut(&Context) -> Result<T, E>,
    on_result: impl FnOnce(Result<T, E>) -> R,
    on_halt: impl FnOnce(Halt) -> R,
) -> R {
    let thread = Thread::current();
    let cx: &Context = &thread;
    if cx.attempt.is_active.get() {
        nested();
    }
    if paused.is_none() && settings.terms.role == Role::Ordinary && try_begin(cx) {
        if settings.terms.deadline.is_some() || settings.terms.is_task {
            cx.attempt.terms.set(settings.terms);
            cx.attempt.add_pending(Pending::REST);
        }
    } else if let Err(halt) = rerun::begin_first(cx, settings, paused) {
        return on_halt(halt);
    }
    loop {
        let running = Running(cx);
        let result = body(cx);
        let Some(rerun) = running.end(result.is_ok(), settings) else {
            return on_result(result);
        };
        drop(result);
        if let Err(halt) = rerun.begin_next(cx, settings) {
            return on_halt(halt);
        }
    }
}

/// A running attempt. Dropping it, as a panic in the closure does, rolls it back.
struct Running<'c>(&'c Context);

impl Running<'_> {
    /// Commits if the closure `succeeded` and nothing interrupted it, and otherwise rolls back.
    /// Returns the state for the next attempt, or `None` if the transaction is over.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn end(self, succeeded: bool, settings: &Settings<'_>) -> Option<Box<Rerun>> {
        let (cx, attempt) = (self.0, &self.0.attempt);
        mem::forget(self);
        let has_committed = succeeded
            && (Pending::WRITES.contains(attempt.pending.get()) || prepare(cx))
            && (cx.protocol.get().commit)(attempt).is_ok();
        if !has_committed {
            return end::after_failure(cx, settings);
        } else if attempt.pending.get().is_empty() {
            cx.leave();
        } else {
            end::after_commit(cx);
        }
        cx.count_towards_chores();
        None
    }
}

impl Drop for Running<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        abandon(self.0);
    }
}

#[cold]
#[track_caller]
fn nested() -> ! {
    panic!(
        "a transaction was started inside a transaction or a snapshot: instead of calling \
         `atomically` or `snapshot` again, pass `tx` on, or use `Tx::nested` for a savepoint, or \
         `Tx::on_commit` or `defer` to run it afterwards"
    )
}
