//! Where [`testing`](crate::testing) reaches into the engine: it has an attempt rolled back, or has a
//! [`Guide`] decide when a thread's transactions run.
//!
//! A thread that uses either never begins an attempt inline, so that path knows nothing of this.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{env, thread};

use super::context::{Context, Thread};
use super::settings::Settings;
use crate::attempt::{Level, Listener, Listening, Role, Transaction};
use crate::error::Stopped;
use crate::event::{Event, Reason, Site};
use crate::memory::{Label, version};
use crate::mode::Mode;
use crate::reclaim;

/// A guided thread's deadlines are this much later, so the real clock never reaches them.
const POSTPONEMENT: Duration = Duration::from_secs(50 * 365 * 24 * 60 * 60);
/// A guided transaction that restarts this often in a row is taken to be waiting for a write.
const RESTARTS_BEFORE_SLEEP: u32 = 100;
/// A closure reads the real clock, so a guided thread really waits for the time of a `retry_until`:
/// for this long at most, and this often in a row. Beyond that, it is taken to be polling for a write.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
const MOST_WAITS: u32 = 3;
/// The id of the guide among a thread's listeners. No subscription has it.
const GUIDE: u64 = 0;

/// Decides when one thread's transactions run. A step is one turn of one thread.
pub(crate) trait Guide {
    /// Hears every event of the thread's attempts, reads included.
    fn hear(&self, transaction: &Transaction<'_>, event: &Event<'_>);

    /// Learns that the thread has made the variable with this serial number.
    fn note_variable(&self, serial: u64);

    /// The number of the step that the thread is in.
    fn step(&self) -> usize;

    /// Returns when the transaction at `site` may run.
    fn wait_for_turn(&self, site: Site);

    /// Sleeps on what step `since` has read. Returns `true` if a write ended the sleep, and `false`
    /// if the `alarm` did.
    fn sleep(&self, site: Site, since: usize, alarm: Alarm) -> bool;
}

impl Listener for Rc<dyn Guide> {
    fn hear(&mut self, transaction: &Transaction<'_>, event: &Event<'_>) {
        Guide::hear(&**self, transaction, event);
    }
}

/// Whether time can end a sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alarm {
    Unset,
    Set,
    /// The time of a `retry_until` is further off than a guided thread waits, so only a write can.
    TooLate,
}

/// How far the running attempt is with the rollback that `rerun` asks for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Forcing {
    #[default]
    NotDue,
    Due,
    Done,
}

/// One thread's part of the seam.
#[derive(Default)]
struct Seam {
    /// True inside a call of `rerun`.
    reruns: Cell<bool>,
    forcing: Cell<Forcing>,
    guide: RefCell<Option<Rc<dyn Guide>>>,
    /// True while the hooks of an attempt that lost a conflict run. The winner was outside the model,
    /// so the guide must not see them.
    is_suspended: Cell<bool>,
}

/// What `STM_RERUN` says, or else its unknown value.
static RERUNS_EVERYWHERE: LazyLock<Result<bool, String>> = LazyLock::new(|| {
    let value = env::var_os("STM_RERUN").unwrap_or_default();
    match value.to_string_lossy().trim() {
        "" | "0" => Ok(false),
        "1" => Ok(true),
        unknown => Err(unknown.to_owned()),
    }
});

impl Context {
    fn seam(&self) -> &Seam {
        let seam = self.seam.get_or_init(|| Box::new(Seam::default()));
        seam.downcast_ref().expect("only this file fills it")
    }

    /// Sets whether this thread's transactions are rolled back once. Returns the earlier setting.
    pub(crate) fn set_reruns(&self, reruns: bool) -> bool {
        self.mode.set(Mode::NEVER);
        spare_attempt(self);
        self.seam().reruns.replace(reruns)
    }

    /// True if this thread's transactions are rolled back once.
    #[track_caller]
    pub(crate) fn reruns(&self) -> bool {
        match &*RERUNS_EVERYWHERE {
            Ok(everywhere) => *everywhere || self.seam().reruns.get(),
            Err(unknown) => {
                panic!("STM_RERUN: unknown value {unknown:?}; use 1 for on, or 0 for off")
            }
        }
    }

    /// A guided thread destroys its own garbage after each attempt, so that every run does so at the
    /// same step. The tick makes that garbage too young for an attempt outside the model to hold.
    pub(crate) fn set_guide(&self, guide: Option<Rc<dyn Guide>>) {
        version::tick();
        self.mode.set(Mode::NEVER);
        self.attempt.reclaimer.is_isolated.set(guide.is_some());
        self.seam().guide.replace(guide);
        let remove = |all: &mut Vec<Listening>| all.retain(|one| one.id != GUIDE);
        self.attempt.sink.change_listeners(remove);
    }

    fn has_guide(&self) -> bool {
        self.attempt.reclaimer.is_isolated.get()
    }

    /// The guide, unless the thread is doing work that the program did not ask for at this point.
    fn guide(&self) -> Option<Rc<dyn Guide>> {
        let guide = self
            .has_guide()
            .then(|| self.seam().guide.borrow().clone())?;
        guide.filter(|_| !self.seam().is_suspended.get() && !self.attempt.sink.is_muted.get())
    }

    #[track_caller]
    fn plan_rollback(&self, is_allowed: bool) {
        self.seam().forcing.set(match self.reruns() && is_allowed {
            true => Forcing::Due,
            false => Forcing::NotDue,
        });
    }
}

/// Waits for the transaction's turn. One in a destructor that the engine runs is a part of the step before.
#[track_caller]
pub(super) fn before_transaction(cx: &Context, settings: &Settings<'_>) {
    if let Some(guide) = cx.guide().filter(|_| !cx.attempt.reclaimer.is_destroying()) {
        guide.wait_for_turn(settings.site());
    }
    cx.plan_rollback(settings.terms.role == Role::Ordinary);
}

/// Has the guide hear the attempt. Returns `true` if the next transaction must come here too.
#[track_caller]
pub(super) fn before_attempt(cx: &Context, site: Site) -> bool {
    if cx.has_guide() {
        cx.attempt.sink.change_listeners(|all| {
            all.retain(|one| one.id != GUIDE);
            let listening = |guide| Listening {
                id: GUIDE,
                level: Level::Accesses,
                listener: Box::new(guide),
            };
            all.extend(cx.guide().map(listening));
        });
        cx.attempt.sink.start(site);
    }
    cx.has_guide() || cx.reruns()
}

/// Interrupts an attempt that is about to commit, if `rerun` asks for that.
pub(super) fn before_commit(cx: &Context) {
    let (forcing, attempt) = (&cx.seam().forcing, &cx.attempt);
    if forcing.get() == Forcing::Due
        && attempt.check_whole().is_ok()
        && attempt.role() != Role::Irrevocable
    {
        forcing.set(Forcing::Done);
        attempt.interrupt(Reason::Restart);
    }
}

pub(super) fn after_attempt(cx: &Context) {
    if cx.has_guide() {
        reclaim::reclaim(&cx.attempt.reclaimer);
    }
}

/// Lets the running attempt commit, even under `rerun`.
pub(crate) fn spare_attempt(cx: &Context) {
    cx.seam().forcing.set(Forcing::NotDue);
}

/// True if the calling thread has a guide.
#[inline]
pub(crate) fn is_guided() -> bool {
    Thread::existing().is_some_and(|cx| cx.has_guide())
}

/// Tells the calling thread's guide, if it has one, of a new variable.
#[inline]
pub(crate) fn note_variable(label: Label<'_>) {
    if let Some(guide) = is_guided().then(|| Thread::current().guide()).flatten() {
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
    /// What became of the last attempt, and whether any attempt has had the forced rollback.
    forcing: Forcing,
    was_forced: bool,
    /// How many of the attempts since the last sleep do not count towards `max_attempts`.
    uncounted: u32,
    /// The step of the last attempt, if that was guided.
    step: Option<usize>,
    wake_at: Option<Instant>,
    /// How many sleeps in a row were ended by time, and not by a write.
    alarms: u32,
    suspension: Option<Suspension>,
}

/// Keeps [`Seam::is_suspended`] set. It is a guard because a hook may panic.
struct Suspension;

impl Drop for Suspension {
    fn drop(&mut self) {
        Thread::current().seam().is_suspended.set(false);
    }
}

impl Notes {
    /// Takes note of an interrupted attempt, before its rollback and its hooks.
    pub(super) fn note_failure(&mut self, cx: &Context, reason: Reason) {
        self.forcing = cx.seam().forcing.take();
        self.step = cx.guide().map(|guide| guide.step());
        self.wake_at = cx.waiting.borrow().wake_at;
        if self.step.is_some() && matches!(reason, Reason::Conflict(_)) {
            cx.seam().is_suspended.set(true);
            self.suspension = Some(Suspension);
        }
    }

    /// Comes between two attempts, when there have been so many `attempts`. Returns the settings for the
    /// engine's own pause, or `None` if the guide has done the sleeping.
    #[track_caller]
    pub(super) fn pause<'a>(
        &mut self,
        cx: &Context,
        mut settings: Settings<'a>,
        reason: Reason,
        attempts: &mut u32,
    ) -> Result<Option<Settings<'a>>, Stopped> {
        let is_forced = self.forcing == Forcing::Done;
        let is_spinning = *attempts >= RESTARTS_BEFORE_SLEEP && settings.max_attempts.is_none();
        let sleeps =
            reason == Reason::Retry || reason == Reason::Restart && is_spinning && !is_forced;
        self.was_forced |= is_forced;
        self.uncounted = match reason {
            Reason::Retry => 0,
            _ => self.uncounted + u32::from(is_forced),
        };
        let limit = |max: u32| max.max(1).saturating_add(self.uncounted);
        settings.max_attempts = settings.max_attempts.map(limit);
        if is_forced {
            settings.terms.deadline = None;
        }

        let mut has_slept = false;
        if self.suspension.take().is_some() {
            // The program cannot tell that the attempt took place.
            *attempts -= 1;
        } else if let (Some(step), Some(guide)) = (self.step, cx.guide()) {
            if sleeps {
                self.sleep(&*guide, &settings, step)?;
                (*attempts, has_slept) = (0, true);
            } else if guide.step() != step {
                // A hook has run a transaction, and that has used up the turn.
                guide.wait_for_turn(settings.site());
            }
        }
        cx.plan_rollback(!self.was_forced);
        Ok((!has_slept).then_some(settings))
    }

    #[track_caller]
    fn sleep(
        &mut self,
        guide: &dyn Guide,
        settings: &Settings<'_>,
        step: usize,
    ) -> Result<(), Stopped> {
        let is_first = |time: &Instant| {
            settings
                .terms
                .deadline
                .is_none_or(|deadline| *time <= deadline)
        };
        let timer = postpone(self.wake_at).filter(is_first);
        let wait = timer
            .and(self.wake_at)
            .map(|time| time.saturating_duration_since(Instant::now()))
            .filter(|wait| *wait <= LONGEST_WAIT && self.alarms < MOST_WAITS);
        let has_timer = wait.is_some() || timer.is_some() && self.alarms == 0;
        let alarm = match timer {
            _ if has_timer || settings.terms.deadline.is_some() => Alarm::Set,
            Some(_) => Alarm::TooLate,
            None => Alarm::Unset,
        };
        // A real wait keeps the turn, so the step is the same if the time had come before the first
        // attempt. Orders in which a write comes first put the whole transaction after that write.
        let keeps_turn = wait.is_some() && guide.step() == step;
        let is_woken = !keeps_turn && guide.sleep(settings.site(), step, alarm);
        thread::sleep(wait.filter(|_| !is_woken).unwrap_or_default());
        self.alarms = if is_woken { 0 } else { self.alarms + 1 };
        match is_woken || has_timer {
            true => Ok(()),
            false => Err(Stopped::TimedOut),
        }
    }
}
