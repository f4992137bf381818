//! What a transaction does between two attempts: it backs off, sleeps, escalates or gives up.

use std::time::{Duration, Instant};

use super::begin::{Blocked, begin, wait_for_token};
use super::context::Context;
use super::listeners::wants_accesses;
use super::seam;
use super::settings::Settings;
use super::sleep::Sleep;
use crate::attempt::{Flags, Role, Terms};
use crate::error::Stopped;
use crate::event::{Cause, Reason};
use crate::policy::token::Request;
use crate::sync::{self, Backoff, Signal, has_passed};
use crate::wait::{self, Turn};

/// *Strikes* measure how often a transaction has lost to others. With this many it queues for the
/// priority token, and then cannot lose. Every conflict earns at least one strike, so conflicts
/// cause at most 33 attempts in a row.
const STRIKES_FOR_TOKEN: u32 = if cfg!(loom) { 2 } else { 32 };
/// The strikes for a conflict over data. Failing because another attempt holds the token earns only
/// one: otherwise every waiting writer would soon queue for the token, and it would never be free.
const STRIKES_PER_CONFLICT: u32 = 4;
/// A transaction with this many strikes, which has written nothing, reruns as a snapshot.
const STRIKES_FOR_SNAPSHOT: u32 = 3 * STRIKES_PER_CONFLICT;
/// One that has lost this many accesses goes straight to the snapshot, or to the token.
const MUCH_WORK: usize = 2048;
/// How long a future that has found a lock taken leaves its thread to other tasks.
const BLOCKED_FOR: Duration = Duration::from_millis(1);

/// Why a run ended without a result.
pub(crate) enum Halt {
    Stopped(Stopped),
    /// The future must [wait](Rerun::waits_for), and then pass this to a new run.
    Paused(Box<Rerun>),
}

/// What a transaction remembers between attempts. It is in the [`Context`] only while one runs,
/// because hooks run transactions of their own there.
#[derive(Default)]
pub(crate) struct Rerun {
    /// How many attempts there have been since the last sleep, and why the last was rolled back.
    attempts: u32,
    reason: Option<Reason>,
    strikes: u32,
    work_lost: usize,
    /// True once an attempt has written, or a snapshot has proved not to be enough.
    needs_to_write: bool,
    /// True if the last attempt gave up a wait that its terms did not allow.
    was_blocked: bool,
    /// The panic for a `retry` that cannot be obeyed, and the like.
    misuse: Option<&'static str>,
    ticket: Option<u64>,
    /// The sleep that comes next, unless what the attempt read had changed already.
    sleep: Option<Sleep>,
    /// A future's place behind the holder of the token that it lost to.
    request: Option<Request>,
    /// The turns that the last sleep left. They are passed on when the next attempt ends.
    pub(super) turns: Vec<Turn>,
    notes: seam::Notes,
}

/// Begins the first attempt of a run, where that takes more than its protocol's `begin`.
#[inline(never)]
#[track_caller]
pub(super) fn begin_first(
    cx: &Context,
    settings: &Settings<'_>,
    paused: Option<Box<Rerun>>,
) -> Result<(), Halt> {
    seam::before_transaction(cx, settings);
    match paused {
        Some(rerun) => rerun.resume(cx, settings),
        None => begin(cx, settings, settings.terms, None)
            .map_err(|Blocked| Box::<Rerun>::default().blocked(settings)),
    }
}

impl Rerun {
    /// Takes the state of the attempt that is ending out of the context.
    #[inline]
    pub(super) fn take(cx: &Context) -> Option<Box<Self>> {
        cx.rerun.take().and_then(|rerun| rerun.downcast().ok())
    }

    /// Decides what follows an interrupted attempt, and registers it as a sleeper if it retried.
    /// This comes before the rollback, whose reason it returns.
    pub(super) fn note_failure(&mut self, cx: &Context, settings: &Settings<'_>) -> Reason {
        let (attempt, role) = (&cx.attempt, cx.attempt.role());
        let mut reason = attempt.interruption.get().expect("it was interrupted");
        self.notes.note_failure(cx, reason);
        self.was_blocked = attempt.was_blocked.get();
        // Only a policy that upgrades can stop a write before it is in the log.
        let has_written =
            !attempt.writes.is_empty() || reason == Reason::Conflict(Cause::LostUpgrade);
        self.needs_to_write |= role.is_snapshot() || has_written;
        if cx.wants_token.get() {
            self.strikes = STRIKES_FOR_TOKEN;
        }
        match reason {
            // Repeated reads and the blocks that it filled are work too, though they have no entries.
            Reason::Conflict(_) => {
                self.work_lost +=
                    attempt.work() + attempt.reads.dropped.get() + attempt.blocks.made.len();
            }
            _ if attempt.is_half_done.get() => {
                reason = Reason::Panic;
                self.misuse = Some(
                    "a panic left an operation half done, and the closure caught it and went on: catch \
                     the panic outside the transaction, or around `Tx::nested`",
                );
            }
            _ if role == Role::Snapshot => {
                self.misuse = Some(
                    "`retry`, `restart` or a failed `check` was called in a snapshot, which runs \
                     once and cannot wait: use `atomically`",
                );
            }
            _ if role == Role::Irrevocable => {
                self.misuse = Some(
                    "`retry` or `restart` reached the top of an irrevocable transaction, which cannot \
                     run again: wait before `become_irrevocable`, or catch the `retry` with `or_else`",
                );
            }
            // A snapshot logs no reads to wait on, so the transaction reruns as an ordinary attempt.
            Reason::Retry if attempt.has(Flags::UNLOGGED) => {
                reason = Reason::Conflict(Cause::LeftSnapshot)
            }
            Reason::Retry if !settings.is_timed && !cx.can_wake() => {
                self.misuse = Some(
                    "`retry` with nothing read would never wake: read the variables that it waits \
                     for first, or set a timeout",
                );
            }
            // A change that comes within microseconds costs far less without a sleep.
            Reason::Retry if self.is_fresh(settings) && cx.changes_soon() => {}
            Reason::Retry => {
                let ticket = *self.ticket.get_or_insert_with(wait::new_ticket);
                self.sleep = cx.prepare_to_sleep(settings, ticket, &mut self.turns);
            }
            _ => {}
        }
        *self.reason.insert(reason)
    }

    /// True if the transaction is not a future's, and has neither slept nor had a conflict yet.
    fn is_fresh(&self, settings: &Settings<'_>) -> bool {
        !settings.terms.is_task && self.ticket.is_none() && self.strikes == 0
    }

    /// Pauses as the end of the last attempt calls for, and begins the next.
    #[cold]
    #[inline(never)]
    #[track_caller]
    pub(super) fn begin_next(
        mut self: Box<Self>,
        cx: &Context,
        settings: &Settings<'_>,
    ) -> Result<(), Halt> {
        if let Some(misuse) = self.misuse {
            panic!("{misuse}");
        }
        let reason = self.reason.expect("an attempt has failed");
        if self.was_blocked {
            return Err(self.blocked(settings));
        }
        self.attempts = self.attempts.saturating_add(1);
        let limits = self.notes.pause(*settings, reason, &mut self.attempts);
        let Some(limits) = limits.map_err(Halt::Stopped)? else {
            self.sleep = None;
            return self.resume(cx, settings);
        };
        if has_passed(limits.terms.deadline) {
            return Err(Halt::Stopped(Stopped::TimedOut));
        } else if reason != Reason::Retry
            && limits.max_attempts.is_some_and(|max| self.attempts >= max)
        {
            return Err(Halt::Stopped(Stopped::TooManyAttempts));
        }
        match (reason, &mut self.sleep) {
            (Reason::Retry, Some(sleep)) => {
                (self.attempts, self.strikes) = (0, 0);
                (self.work_lost, self.needs_to_write) = (0, false);
                sleep.start(cx, settings);
                if settings.terms.is_task {
                    return Err(Halt::Paused(self));
                }
                sleep.park(settings);
            }
            // What it read had changed already, so it reruns at once. That earns strikes, or writers
            // could keep it busy for ever.
            (Reason::Retry, None) => {
                (self.attempts, self.needs_to_write) = (0, true);
                self.back_off();
            }
            (Reason::Conflict(Cause::TurnedAway), _) => self.strikes += 1,
            (Reason::Conflict(Cause::LostUpgrade | Cause::LeftSnapshot), _) => self.strikes += 1,
            (Reason::Conflict(_), _) => self.back_off(),
            // A transaction that restarts may be waiting for another thread's write, so it must
            // neither keep the token nor hog the core.
            _ => {
                (self.strikes, self.work_lost) = (0, 0);
                sync::yield_now();
            }
        }
        self.resume(cx, settings)
    }

    fn back_off(&mut self) {
        self.strikes += STRIKES_PER_CONFLICT;
        if self.strikes < STRIKES_FOR_TOKEN {
            Backoff::after_failures(self.strikes / STRIKES_PER_CONFLICT);
        }
    }

    /// What the next attempt is to be.
    fn next_role(&self, settings: &Settings<'_>) -> Role {
        let has_lost_much = self.work_lost >= MUCH_WORK;
        if settings.terms.role != Role::Ordinary {
            settings.terms.role
        } else if self.strikes >= STRIKES_FOR_TOKEN || has_lost_much && self.needs_to_write {
            Role::Priority
        } else if self.needs_to_write || self.reason == Some(Reason::Conflict(Cause::Locked)) {
            // A snapshot would wait for the same lock, and meanwhile slow down every writer.
            Role::Ordinary
        } else if has_lost_much || self.strikes >= STRIKES_FOR_SNAPSHOT {
            Role::LosingReader
        } else {
            Role::Ordinary
        }
    }

    /// Begins the next attempt, once any sleep is over and any holder of the token that it lost to has gone.
    #[track_caller]
    fn resume(mut self: Box<Self>, cx: &Context, settings: &Settings<'_>) -> Result<(), Halt> {
        if let Some(sleep) = self.sleep.take() {
            self.turns = sleep.finish(cx, settings).map_err(Halt::Stopped)?;
        }
        let terms = Terms {
            role: self.next_role(settings),
            ticket: self.ticket.filter(|_| settings.terms.is_task),
            number: self.attempts.saturating_add(1),
            ..settings.terms
        };
        let must_wait =
            self.reason == Some(Reason::Conflict(Cause::TurnedAway)) && !terms.role.has_priority();
        if must_wait && terms.is_task && !wants_accesses() {
            // This request holds up nobody, so a future may keep it. An observer of every step is shown
            // each poll instead.
            let request = self
                .request
                .get_or_insert_with(|| Request::new(false, None));
            if !request.is_granted() {
                return Err(self.halt(settings));
            }
            self.request = None;
        } else if must_wait && wait_for_token(cx, false, settings.site(), &terms).is_err() {
            return Err(self.halt(settings));
        }
        if begin(cx, settings, terms, self.reason).is_err() {
            return Err(self.blocked(settings));
        }
        cx.rerun.set(Some(self));
        Ok(())
    }

    /// Ends a run that is [`Blocked`]. That counts as a loss, or a future could be blocked for ever.
    fn blocked(mut self: Box<Self>, settings: &Settings<'_>) -> Halt {
        self.strikes = STRIKES_FOR_TOKEN.min(self.strikes.saturating_add(STRIKES_PER_CONFLICT));
        self.ticket.get_or_insert_with(wait::new_ticket);
        // A snapshot would wait for the same lock.
        self.needs_to_write = true;
        self.halt(settings)
    }

    /// Ends a run that must wait: at its deadline for good, and otherwise until its future is polled again.
    fn halt(self: Box<Self>, settings: &Settings<'_>) -> Halt {
        match has_passed(settings.terms.deadline) {
            true => Halt::Stopped(Stopped::TimedOut),
            false => Halt::Paused(self),
        }
    }

    /// What a paused future waits for: a signal, if it sleeps in `retry`, and a time at the latest.
    pub(crate) fn waits_for(&self, settings: &Settings<'_>) -> (Option<&Signal>, Option<Instant>) {
        match &self.sleep {
            Some(sleep) => (Some(sleep.signal()), sleep.until(settings)),
            None => match &self.request {
                Some(request) => (request.signal.as_deref(), settings.terms.deadline),
                None => (None, Some(sync::now() + BLOCKED_FOR)),
            },
        }
    }
}
