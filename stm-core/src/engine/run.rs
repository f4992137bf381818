//! The loop that runs attempts until one commits. This file is what is inlined into the caller, and it
//! is the same for every policy: begin, run the closure, commit, and clear away what is left.

use std::mem;

use super::context::{Context, Outcome, Thread};
use super::end::{self, abandon};
use super::rerun::{self, Halt, Rerun};
use super::settings::Settings;
use crate::attempt::{Flags, Role};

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
    if paused.is_none() && settings.terms.role == Role::Ordinary && (cx.compiled.get().begin)(cx) {
        if settings.terms.deadline.is_some() || settings.terms.is_task {
            cx.attempt.terms.set(settings.terms);
            cx.attempt.raise(Flags::LIMITED);
        }
    } else if let Err(halt) = rerun::begin_first(cx, settings, paused) {
        return on_halt(halt);
    }
    loop {
        let running = Running(cx);
        let result = body(cx);
        mem::forget(running);
        let outcome = result.is_ok().then(|| (cx.compiled.get().commit)(cx));
        if outcome == Some(Outcome::Done) {
            // A borrow owns only a context that is new, and a context's first attempt does not end here:
            // it begins in `begin_first`, which raises `REST`, so it ends in `finish`.
            mem::forget(thread);
            return on_result(result);
        }
        let Some(rerun) = end::finish(cx, outcome, settings) else {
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
