//! Beginning an attempt, making it irrevocable, and waiting for what is in the way of either.

use std::time::Duration;

use super::compiled::compiled;
use super::context::{Compiled, Context, Thread};
use super::listeners::wants_accesses;
use super::settings::Settings;
use super::switch::HeldBack;
use crate::attempt::{Flags, Level, Role, Terms};
use crate::error::TxResult;
use crate::event::{Cause, Event, Lock, Reason, Site};
use crate::mode::{self, Alerts, Mode};
use crate::policy::token::Request;
use crate::policy::{global, snapshot};
use crate::policy_name::Policy;
use crate::reclaim::{self, Announcement, Snapshot};
use crate::sync::{self, Arc, Backoff, has_passed};

/// How long a thread in the token's queue parks at a time, if it is a future's or an observer wants to
/// see every step.
const POLL: Duration = Duration::from_micros(200);

/// A wait has lasted longer than the [terms](Terms::is_too_long) allow.
pub(super) struct Blocked;

/// Begins any attempt. `after` is why the attempt before was rolled back.
#[inline]
#[track_caller]
pub(super) fn begin(
    cx: &Context,
    settings: &Settings<'_>,
    mut terms: Terms,
    after: Option<Reason>,
) -> Result<(), Blocked> {
    let (attempt, site, mut policy) = (&cx.attempt, settings.site(), mode::policy());
    if terms.role == Role::LosingReader && wants_accesses() {
        // An observer of every access is shown the policy as it is, without this short cut.
        terms.role = Role::Ordinary;
    }
    if terms.role.is_snapshot() {
        let snapshot = match settings.view {
            Some(view) => Arc::clone(view),
            None => open_snapshot(cx, site, &terms)?,
        };
        cx.start_reporting(Mode::load(), site);
        cx.owns_snapshot.set(settings.view.is_none());
        attempt.terms.set(terms);
        enter_snapshot(cx, snapshot);
    } else {
        policy = begin_under_policy(cx, site, terms, after)?;
    }
    attempt.raise(Flags::REST);
    if attempt.sink.wants(Level::Attempts) {
        report_begin(cx, policy, after);
    }
    Ok(())
}

/// Begins under the policy in force, and returns that. It waits for the token, a switch of policy or the
/// global lock, and is in no attempt between tries.
#[inline]
#[track_caller]
fn begin_under_policy(
    cx: &Context,
    site: Site,
    mut terms: Terms,
    after: Option<Reason>,
) -> Result<Policy, Blocked> {
    let (mut backoff, mut held_back, mut token) = (Backoff::new(), None, None);
    loop {
        if terms.role.has_priority() && token.is_none() {
            (held_back, backoff) = (None, Backoff::new());
            token = Some(wait_for_token(cx, true, site, &terms)?);
        }
        let mode = Mode::load();
        let is_watched = cx.start_reporting(mode, site);
        cx.mode.set(mode);
        cx.usual.set(Compiled::NONE);
        let mut obstacle = Lock::PolicySwitch;
        if let Some(policy) = mode.policy() {
            let compiled = compiled(policy);
            if !is_watched {
                cx.usual.set(compiled);
            }
            cx.attempt.terms.set(terms);
            let begins_with_lock = compiled.protocol.begins_with_lock();
            if begins_with_lock && token.is_none() && Alerts::load().has_token() {
                obstacle = Lock::Token;
            } else if try_begin_as(cx, compiled, after) {
                cx.token.set(token);
                return Ok(policy);
            } else {
                obstacle = Lock::Global;
            }
        }
        cx.attempt.reset();
        cx.follow(cx.usual.get());
        if cx.mode.get() != Mode::load() {
            continue;
        }
        let is_switching = mode.policy().is_none();
        held_back = is_switching.then(|| held_back.unwrap_or_else(HeldBack::new));
        before_pause(cx, site, &terms, obstacle, &backoff)?;
        if backoff.is_starving() && !is_switching && terms.role == Role::Ordinary {
            terms.role = Role::Priority;
        }
        match token {
            Some(_) => backoff.snooze(),
            None => backoff.snooze_for_global_lock(),
        }
    }
}

/// Tries to begin with a protocol. An attempt that must not lose makes sure of that before it has read
/// anything, when failing costs nothing.
fn try_begin_as(cx: &Context, compiled: Compiled, after: Option<Reason>) -> bool {
    let protocol = compiled.protocol;
    cx.follow(compiled);
    cx.attempt.raise(Flags::LIMITED);
    (compiled.begin)(cx) && {
        let must_win = cx.attempt.role().has_priority()
            || protocol.begins_with_lock() && after == Some(Reason::Conflict(Cause::LostUpgrade));
        !must_win || (protocol.take_priority)(&cx.attempt).is_ok() || cx.back_out(true)
    }
}

/// Begins to read `snapshot`. That waits for nothing, not even a switch of policy.
fn enter_snapshot(cx: &Context, snapshot: Arc<Snapshot>) {
    let attempt = &cx.attempt;
    cx.follow(Compiled {
        protocol: &snapshot::PROTOCOL,
        ..Compiled::NONE
    });
    while !attempt.reclaimer.enter(snapshot.time, true) {
        cx.back_out(false);
    }
    attempt.raise(Flags::LIMITED);
    attempt.set_time(snapshot.time);
    attempt.snapshot.replace(Some(snapshot));
    attempt.is_active.set(true);
}

#[inline(never)]
fn report_begin(cx: &Context, policy: Policy, after: Option<Reason>) {
    let (attempt, terms) = (&cx.attempt, cx.attempt.terms.get());
    // An unobserved commit leaves the count of merged writes as it is.
    attempt.writes.merged.set(0);
    attempt.sink.has_begun.set(true);
    let event = Event::Begin {
        policy,
        attempt: terms.number,
        after,
        escalated: terms.role == Role::Priority,
    };
    attempt.report(Level::Attempts, &event);
    if attempt.sink.wants(Level::Accesses) {
        attempt.slow_down();
        if terms.role.has_priority() {
            attempt.report_lock(Lock::Token, false);
        }
        if cx.protocol().begins_with_lock() {
            attempt.report_lock(Lock::Global, attempt.has(Flags::UPGRADES));
        }
    }
}

/// Reports that the thread, which is in no attempt, is about to pause for `lock`. Returns how much the
/// listeners want.
fn report_wait(cx: &Context, site: Site, lock: Lock<'_>, polls: u32) -> Level {
    let event = Event::Wait {
        lock,
        holder: None,
        polls,
    };
    cx.report_between_attempts(site, &event)
}

/// Reports a pause for `lock`, and fails if the thread has waited too long.
fn before_pause(
    cx: &Context,
    site: Site,
    terms: &Terms,
    lock: Lock<'_>,
    backoff: &Backoff,
) -> Result<(), Blocked> {
    report_wait(cx, site, lock, backoff.polls());
    match terms.is_too_long(backoff) {
        true => Err(Blocked),
        false => Ok(()),
    }
}

/// Queues for the token, or only until those ahead have had it. The thread is in no attempt.
pub(super) fn wait_for_token(
    cx: &Context,
    takes_token: bool,
    site: Site,
    terms: &Terms,
) -> Result<Request, Blocked> {
    let (request, mut polls) = (Request::new(takes_token, terms.ticket), 0u32);
    while !request.is_granted() {
        let level = report_wait(cx, site, Lock::Token, polls);
        let next_poll = (level == Level::Accesses || terms.is_task).then(|| sync::now() + POLL);
        request.wait(next_poll.into_iter().chain(terms.deadline).min());
        // A future that kept its place while nobody polls it would hold up everyone behind it.
        if (terms.is_task || has_passed(terms.deadline)) && !request.is_granted() {
            return Err(Blocked);
        }
        polls = polls.saturating_add(1);
    }
    Ok(request)
}

impl Context {
    /// Makes sure that the attempt is never run again.
    pub(crate) fn become_irrevocable(&self) -> TxResult<()> {
        let (attempt, protocol) = (&self.attempt, self.protocol());
        attempt.check_whole()?;
        attempt.raise(Flags::REST);
        if attempt.role() == Role::Ordinary && !protocol.begins_with_lock() {
            // A running attempt cannot queue for the token, since the holder may be waiting for its locks.
            self.wants_token.set(true);
            let token = Some(Request::new(true, None)).filter(Request::is_granted);
            let token = token.ok_or_else(|| attempt.conflict(Cause::TurnedAway, None))?;
            self.token.set(Some(token));
            attempt.report_lock(Lock::Token, false);
        }
        if !attempt.role().has_priority() {
            (protocol.take_priority)(attempt)?;
        }
        attempt.terms.set(Terms {
            role: Role::Irrevocable,
            ..attempt.terms.get()
        });
        Ok(())
    }
}

/// Opens a snapshot. A writer that has the global lock may have missed the announcement, and then keeps
/// no old versions, so this waits for it. Whoever locks later sees the announcement.
fn open_snapshot(cx: &Context, site: Site, terms: &Terms) -> Result<Arc<Snapshot>, Blocked> {
    let announcement = Announcement::new();
    let (has_left, mut backoff) = (global::watch_holder(), Backoff::new());
    while !has_left() {
        before_pause(cx, site, terms, Lock::Global, &backoff)?;
        backoff.snooze();
    }
    Ok(announcement.open())
}

/// A snapshot that any number of attempts may read, until this is dropped.
pub(crate) struct OpenSnapshot(pub(crate) Arc<Snapshot>);

impl OpenSnapshot {
    /// The thread must be outside any attempt.
    #[track_caller]
    pub(crate) fn new() -> Self {
        let snapshot = open_snapshot(&Thread::current(), Settings::DEFAULT.site(), &Terms::FIRST);
        Self(snapshot.unwrap_or_else(|Blocked| unreachable!("the wait has no limit")))
    }
}

impl Drop for OpenSnapshot {
    fn drop(&mut self) {
        reclaim::close_snapshot(&Thread::current().attempt.reclaimer, &self.0);
    }
}
