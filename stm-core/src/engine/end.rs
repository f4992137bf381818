//! What follows an attempt's commit or failure: the logs are emptied, sleepers are woken, and garbage
//! and hooks are seen to.

use std::panic::resume_unwind;

use super::context::{Context, Outcome};
use super::rerun::Rerun;
use super::seam;
use super::settings::Settings;
use crate::attempt::{Flags, Level};
use crate::event::{Event, Reason};
use crate::log::When;
use crate::policy::clear_marks;
use crate::reclaim;
use crate::sync::panics::{self, Payload};
use crate::wait::{self, Wakeups};

/// Ends an attempt from where its compiled commit has left it, or with no `outcome` if its closure has
/// failed. Returns the state for the next attempt, or `None` if the transaction is over.
#[inline(never)]
pub(super) fn finish(
    cx: &Context,
    outcome: Option<Outcome>,
    settings: &Settings<'_>,
) -> Option<Box<Rerun>> {
    let (attempt, mut rerun) = (&cx.attempt, Rerun::take(cx));
    let has_committed = outcome.is_some_and(|outcome| outcome == Outcome::Committed || commit(cx));
    let is_interrupted = !has_committed && attempt.check_whole().is_err();
    let payload = if has_committed {
        attempt.blocks.commit();
        let wakeups = wait::anyone().then(|| Wakeups::for_writes(attempt.writes.written()));
        clean_up(cx, &Event::Commit {}, wakeups, rerun.as_deref_mut())
    } else if is_interrupted {
        let rerun = rerun.get_or_insert_default();
        roll_back(cx, rerun.note_failure(cx, settings), Some(rerun))
    } else {
        roll_back(cx, Reason::Error, rerun.as_deref_mut())
    };
    if let Some(payload) = payload {
        resume_unwind(payload);
    }
    cx.count_towards_chores();
    rerun.filter(|_| is_interrupted)
}

/// Commits, unless the attempt has been interrupted. Returns whether it did.
fn commit(cx: &Context) -> bool {
    let attempt = &cx.attempt;
    attempt.blocks.set_births(0, attempt.reclaimer.birth());
    seam::before_commit(cx);
    attempt.check_whole().is_ok() && (cx.protocol().commit)(attempt).is_ok()
}

/// Rolls back after a panic in the closure. That panic is the one that reaches the caller.
#[cold]
#[inline(never)]
pub(super) fn abandon(cx: &Context) {
    let payload = roll_back(cx, Reason::Panic, Rerun::take(cx).as_deref_mut());
    payload.into_iter().for_each(panics::dismiss);
}

fn roll_back(cx: &Context, reason: Reason, rerun: Option<&mut Rerun>) -> Option<Payload> {
    let attempt = &cx.attempt;
    attempt.writes.undo_from(0);
    attempt.blocks.roll_back_all(attempt.reclaimer.birth());
    (cx.protocol().abort)(attempt);
    clean_up(cx, &Event::Rollback { reason }, None, rerun)
}

/// Does all that may be left of an attempt that has reached its `outcome`, and so holds no lock.
/// Returns the first panic of a hook.
#[inline(always)]
fn clean_up(
    cx: &Context,
    outcome: &Event<'_>,
    wakeups: Option<Wakeups>,
    rerun: Option<&mut Rerun>,
) -> Option<Payload> {
    let (attempt, reclaimer) = (&cx.attempt, &cx.attempt.reclaimer);
    attempt.sink.has_begun.set(false);
    attempt.report(Level::Attempts, outcome);
    let token = cx.token.take().inspect(|_| clear_marks(attempt));
    // Destructors and hooks may run transactions, which must find the lists empty.
    let (hooks, discarded) = (attempt.hooks.take(), attempt.blocks.take_discarded());
    cx.waiting.borrow_mut().clear();
    cx.wants_token.set(false);
    attempt.flags.set(Flags::empty());
    cx.follow(cx.usual.get());
    attempt.reset();
    cx.leave();
    drop(token);
    if let Some(snapshot) = attempt.snapshot.take().filter(|_| cx.owns_snapshot.get()) {
        reclaim::close_snapshot(reclaimer, &snapshot);
    }
    let doomed = attempt.retire();

    // The attempt is over. Only now may the user's code run, and a task's waker is such code.
    if let Some(wakeups) = wakeups {
        wakeups.wake();
    }
    if let Some(rerun) = rerun {
        // Dropping a turn wakes the next thread that waits at the same gate. See `wait`.
        rerun.turns.clear();
    }
    reclaimer.destroy(doomed);
    for block in discarded.into_iter().flatten() {
        reclaimer.discard(block);
    }
    seam::after_attempt(cx);
    match outcome {
        Event::Commit {} => attempt.hooks.run(hooks?, When::Commit),
        _ => attempt.hooks.run(hooks?, When::Abort),
    }
}
