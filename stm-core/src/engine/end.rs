//! What follows an attempt's commit or failure: the logs are emptied, sleepers are woken, and garbage
//! and hooks are seen to.

use std::panic::resume_unwind;

use super::context::Context;
use super::rerun::Rerun;
use super::seam;
use super::settings::Settings;
use crate::attempt::{Level, Pending};
use crate::event::{Event, Reason};
use crate::log::{BlockMark, When};
use crate::policy::clear_marks;
use crate::reclaim;
use crate::sync::panics::{self, Payload};
use crate::wait::{self, Wakeups};

/// Comes before the commit of an attempt that has done more than read and write words. Returns whether
/// it may commit.
#[inline(never)]
pub(super) fn prepare(cx: &Context) -> bool {
    let attempt = &cx.attempt;
    attempt.blocks.set_births(attempt.reclaimer.upper());
    !attempt.pending.get().contains(Pending::REST) || {
        seam::before_commit(cx);
        attempt.check_whole().is_ok()
    }
}

/// Clears away an attempt that has committed.
#[inline(never)]
pub(super) fn after_commit(cx: &Context) {
    let pending = cx.attempt.pending.get();
    if pending.contains(Pending::REST) || wait::anyone() && is_watched(cx) {
        return after_unusual_commit(cx);
    }
    clear_writes(cx);
    cx.leave();
    if pending.contains(Pending::BLOCKS) {
        retire(cx);
    }
}

#[inline(always)]
fn clear_writes(cx: &Context) {
    cx.attempt.writes.clear();
    cx.attempt.access.set(cx.protocol.get().access);
    cx.attempt.pending.set(Pending::empty());
}

#[inline(never)]
fn retire(cx: &Context) {
    let reclaimer = &cx.attempt.reclaimer;
    reclaimer.destroy(reclaimer.retire(cx.attempt.blocks.take_unlinked()));
}

/// The addresses of the records that the attempt has written. Undone writes wake nobody.
#[inline(always)]
fn written(cx: &Context) -> impl Iterator<Item = usize> {
    let written = cx.attempt.writes.iter().filter(|entry| entry.is_written);
    written.map(|entry| entry.target.address())
}

/// True if somebody may be waiting for what the attempt has just committed.
#[inline(never)]
fn is_watched(cx: &Context) -> bool {
    written(cx).any(wait::is_watched)
}

#[inline(never)]
fn after_unusual_commit(cx: &Context) {
    let wakeups = wait::anyone().then(|| Wakeups::for_writes(written(cx)));
    if let Some(payload) = clean_up(
        cx,
        &Event::Commit {},
        wakeups,
        Rerun::take(cx).as_deref_mut(),
    ) {
        resume_unwind(payload);
    }
}

/// Rolls back an attempt that was interrupted, or whose closure returned an error of its own. Returns
/// the state for the next attempt, or `None` if the transaction is over.
#[cold]
#[inline(never)]
pub(super) fn after_failure(cx: &Context, settings: &Settings<'_>) -> Option<Box<Rerun>> {
    let (mut rerun, is_interrupted) = (Rerun::take(cx), cx.attempt.check_whole().is_err());
    let reason = match is_interrupted {
        true => rerun
            .get_or_insert_with(Rerun::new)
            .note_failure(cx, settings),
        false => Reason::Error,
    };
    if let Some(payload) = roll_back(cx, reason, rerun.as_deref_mut()) {
        resume_unwind(payload);
    }
    cx.count_towards_chores();
    rerun.filter(|_| is_interrupted)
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
    attempt.blocks.roll_back(BlockMark::default());
    (cx.protocol.get().abort)(attempt);
    clean_up(cx, &Event::Rollback { reason }, None, rerun)
}

/// Does all that may be left of an attempt that has reached its `outcome`, and so holds no lock.
/// Returns the first panic of a hook.
#[inline]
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
    let hooks = attempt.hooks.take();
    // Destructors and hooks may run transactions, which must find the lists empty.
    let discarded = (!attempt.blocks.discarded.is_empty())
        .then(|| attempt.blocks.discarded.replace(Vec::new()));
    cx.waiting.take();
    cx.wants_token.set(false);
    cx.follow(cx.usual.get());
    clear_writes(cx);
    attempt.reset();
    cx.leave();
    drop(token);
    if let Some(snapshot) = attempt.snapshot.take().filter(|_| cx.owns_snapshot.get()) {
        reclaim::close_snapshot(reclaimer, &snapshot);
    }
    let doomed = reclaimer.retire(attempt.blocks.take_unlinked());

    // The attempt is over. Only now may the user's code run, and a task's waker is such code.
    wakeups.into_iter().for_each(Wakeups::wake);
    // Dropping a turn wakes the next thread that waits at the same gate. See `wait`.
    rerun.into_iter().for_each(|rerun| rerun.turns.clear());
    reclaimer.destroy(doomed);
    discarded
        .into_iter()
        .flatten()
        .for_each(|block| reclaimer.discard(block));
    seam::after_attempt(cx);
    hooks.run(if matches!(outcome, Event::Commit {}) {
        When::Commit
    } else {
        When::Abort
    })
}
