//! Where `testing` reaches into the engine: it has an attempt rolled back, or has a [`Guide`] decide
//! when a thread's transactions run.
//!
//! A thread that uses either never begins an attempt inline, so that path knows nothing of this.
//! Without the `testing` feature, [`reruns`] and [`is_guided`] are constants, and no hook does anything.

#![cfg_attr(not(feature = "testing"), allow(dead_code))]

use std::cell::{Cell, RefCell};
use std::env;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::context::{Context, Thread};
use super::settings::Settings;
use crate::attempt::{Level, Listening, Role, Transaction};
use crate::error::Stopped;
use crate::event::{Event, Reason, Site};
use crate::memory::{Label, version};
use crate::mode::Mode;
use crate::reclaim;

const IS_ON: bool = cfg!(feature = "testing");
/// A guided thread's deadlines are this much later, so the real clock never reaches them.
const POSTPONEMENT: Duration = Duration::from_secs(50 * 365 * 24 * 60 * 60);
/// A guided transaction that restarts this often in a row is taken to be waiting for a write.
const RESTARTS_BEFORE_SLEEP: u32 = 100;

/// Decides when one thread's transactions run. A step is one turn of one thread.
pub(crate) trait Guide {
    /// Hears every event of the thread's attempts, reads included.
    fn hear(&self, transaction: &Transaction<'_>, event: &Event<'_>);

    /// Learns that the thread has made the variable with this serial number.
    fn note_variable(&self, serial: u64);

    /// Learns that the running attempt has lost to a thread outside the model. Other runs will not
    /// have that conflict, so the attempt must leave no trace.
    fn forget_attempt(&self);

    /// The number of the step that the thread is in.
    fn step(&self) -> usize;

    /// Returns when the transaction at `site` may run.
    fn wait_for_turn(&self, site: Site);

    /// Sleeps on what step `since` has read. Returns `false` if the `deadline` ended the sleep.
    fn sleep(&self, site: Site, since: usize, deadline: Option<Instant>, timer: &mut Timer)
    -> bool;
}

/// What a guide needs to know of one transaction's calls of `retry_until`.
#[derive(Default)]
pub(crate) struct Timer {
    /// The time that the last attempt asked for.
    pub(crate) wake_at: Option<Instant>,
    /// How many sleeps in a row were ended by time, and not by a write.
    pub(crate) alarms: u32,
}

thread_local! {
    /// True inside a call of `rerun`.
    static RERUNS: Cell<bool> = const { Cell::new(false) };
    /// True if the running attempt is to be rolled back when it would commit.
    static IS_DUE: Cell<bool> = const { Cell::new(false) };
    /// True from then until its failure is noted.
    static IS_FORCED: Cell<bool> = const { Cell::new(false) };
    static GUIDE: RefCell<Option<Rc<dyn Guide>>> = const { RefCell::new(None) };
    /// True while the hooks of a [forgotten](Guide::forget_attempt) attempt run.
    static IS_SUSPENDED: Cell<bool> = const { Cell::new(false) };
}

/// The value of `STM_RERUN`.
static SETTING: LazyLock<String> = LazyLock::new(|| {
    let value = env::var_os("STM_RERUN").unwrap_or_default();
    value.to_string_lossy().trim().to_owned()
});

/// True if this thread's transactions are rolled back once.
#[inline]
#[track_caller]
pub(crate) fn reruns() -> bool {
    if !IS_ON {
        return false;
    }
    match SETTING.as_str() {
        "" | "0" => RERUNS.get(),
        "1" => true,
        unknown => panic!("STM_RERUN: unknown value {unknown:?}; use 1 for on, or 0 for off"),
    }
}

/// Sets whether this thread's transactions are rolled back once. Returns the earlier setting.
pub(crate) fn set_reruns(reruns: bool) -> bool {
    Thread::current().mode.set(Mode::NEVER);
    spare_attempt();
    RERUNS.replace(reruns)
}

/// Lets the running attempt commit, even under `rerun`.
#[inline]
pub(crate) fn spare_attempt() {
    if IS_ON {
        IS_DUE.set(false);
    }
}

/// Gives the calling thread a guide, or takes it away.
///
/// A guided thread destroys its own garbage after each attempt, so that every run does so at the
/// same step. The tick makes that garbage too young for an attempt outside the model to hold.
pub(crate) fn set_guide(new: Option<Rc<dyn Guide>>) {
    let cx = Thread::current();
    version::tick();
    cx.mode.set(Mode::NEVER);
    cx.attempt.reclaimer.is_isolated.set(new.is_some());
    if new.is_some() {
        let listening = Listening {
            id: None,
            level: Level::Accesses,
            hear: Box::new(|transaction, event| {
                if let Some(guide) = guide() {
                    guide.hear(transaction, event);
                }
            }),
        };
        cx.attempt.sink.change_listeners(|all| all.push(listening));
    }
    GUIDE.set(new);
}

/// True if the calling thread has a guide.
#[inline]
pub(crate) fn is_guided() -> bool {
    IS_ON && Thread::existing().is_some_and(|cx| cx.attempt.reclaimer.is_isolated.get())
}

/// The guide, unless the thread is doing work that the program did not ask for at this point.
#[inline]
fn guide() -> Option<Rc<dyn Guide>> {
    if !is_guided() || IS_SUSPENDED.get() || Thread::current().attempt.sink.is_muted.get() {
        return None;
    }
    GUIDE.try_with(|guide| guide.borrow().clone()).ok()?
}

/// Waits for the transaction's turn. One in a destructor that the engine runs is a part of the step before.
#[inline]
#[track_caller]
pub(super) fn before_transaction(cx: &Context, settings: &Settings<'_>) {
    if let Some(guide) = guide().filter(|_| !cx.attempt.reclaimer.is_destroying()) {
        guide.wait_for_turn(settings.site());
    }
    if reruns() {
        IS_DUE.set(settings.terms.role == Role::Ordinary);
    }
}

/// Interrupts an attempt that is about to commit, if `rerun` asks for that.
#[inline]
pub(super) fn before_commit(cx: &Context) {
    let attempt = &cx.attempt;
    if IS_ON && IS_DUE.get() && attempt.check_whole().is_ok() && attempt.role() != Role::Irrevocable
    {
        IS_FORCED.set(true);
        attempt.interrupt(Reason::Restart);
    }
}

/// Destroys a guided thread's garbage.
#[inline]
pub(super) fn after_attempt(cx: &Context) {
    if is_guided() {
        reclaim::reclaim(&cx.attempt.reclaimer);
    }
}

/// Tells the calling thread's guide, if it has one, of a new variable.
#[inline]
pub(crate) fn note_variable(label: Label<'_>) {
    if let Some(guide) = guide() {
        guide.note_variable(label.describe().id());
    }
}

/// The deadline that the engine is to use in place of `deadline`.
#[inline]
pub(crate) fn postpone(deadline: Option<Instant>) -> Option<Instant> {
    match deadline {
        Some(deadline) if is_guided() => deadline.checked_add(POSTPONEMENT),
        _ => deadline,
    }
}

/// What the seam remembers between a transaction's attempts.
#[derive(Default)]
pub(super) struct Notes {
    /// Whether `rerun` rolled back the last attempt, any attempt, and any since the last `retry`.
    is_forced: bool,
    was_forced: bool,
    has_extra_attempt: bool,
    /// The step of the last attempt, if that was guided.
    step: Option<usize>,
    timer: Timer,
    suspension: Option<Suspension>,
}

/// Keeps [`IS_SUSPENDED`] set. It is a guard because a hook may panic.
struct Suspension;

impl Drop for Suspension {
    fn drop(&mut self) {
        IS_SUSPENDED.set(false);
    }
}

impl Notes {
    /// Takes note of an interrupted attempt, before its rollback and its hooks.
    pub(super) fn note_failure(&mut self, cx: &Context, reason: Reason) {
        spare_attempt();
        self.is_forced = IS_FORCED.take();
        self.was_forced |= self.is_forced;
        self.has_extra_attempt =
            self.is_forced || self.has_extra_attempt && reason != Reason::Retry;
        self.timer.wake_at = cx.waiting.borrow().wake_at;
        let guide = guide();
        self.step = guide.as_ref().map(|guide| guide.step());
        if let (Some(guide), Reason::Conflict(_)) = (guide, reason) {
            guide.forget_attempt();
            IS_SUSPENDED.set(true);
            self.suspension = Some(Suspension);
        }
    }

    /// Comes between two attempts, when there have been so many `attempts`. Returns the settings for the
    /// engine's own pause, or `None` if the guide has done the sleeping.
    #[track_caller]
    pub(super) fn pause<'a>(
        &mut self,
        mut settings: Settings<'a>,
        reason: Reason,
        attempts: &mut u32,
    ) -> Result<Option<Settings<'a>>, Stopped> {
        // The attempt that `rerun` adds uses up no limit.
        if self.has_extra_attempt {
            settings.max_attempts = settings.max_attempts.map(|n| n.max(1).saturating_add(1));
        }
        if self.is_forced {
            settings.terms.deadline = None;
        }
        let is_spinning = *attempts >= RESTARTS_BEFORE_SLEEP && settings.max_attempts.is_none();
        let is_polling = reason == Reason::Restart && is_spinning && !self.is_forced;

        let mut next = Some(settings);
        if self.suspension.take().is_some() {
            // The program cannot tell that the attempt took place.
            *attempts -= 1;
        } else if let (Some(step), Some(guide)) = (self.step, guide()) {
            let site = settings.site();
            if reason == Reason::Retry || is_polling {
                if !guide.sleep(site, step, settings.terms.deadline, &mut self.timer) {
                    return Err(Stopped::TimedOut);
                }
                *attempts = 0;
                next = None;
            } else if guide.step() != step {
                // A hook has run a transaction, and that has used up the turn.
                guide.wait_for_turn(site);
            }
        }
        IS_DUE.set(reruns() && !self.was_forced);
        Ok(next)
    }
}
