//! All that the engine keeps for one thread.

use std::cell::{Cell, RefCell};

use super::chores::Chores;
use super::rerun::Rerun;
use super::sleep::Waiting;
use crate::attempt::{Attempt, Pending};
use crate::lock::version::Signature;
use crate::log::When;
use crate::mode::Mode;
use crate::policy::{Choice, Protocols};
use crate::reclaim::Reclaimer;

pub(crate) struct Context {
    pub(crate) attempt: Attempt,
    pub(super) protocols: Protocols,
    /// The protocol of the running attempt. Between attempts it is the default.
    pub(crate) choice: Cell<Choice>,
    /// The last mode in which this thread found `lazy-multi` in force, no observer, and its epoch
    /// collector current. While the mode equals this, a first attempt begins inline.
    pub(super) default_mode: Cell<Mode>,
    /// The mode in which it last brought its listeners up to date.
    pub(super) listeners_mode: Cell<Mode>,
    /// The state carried over from earlier attempts, if the running one is a rerun.
    pub(super) rerun: Cell<Option<Box<Rerun>>>,
    pub(super) waiting: RefCell<Waiting>,
    pub(super) chores: Chores,
    pub(crate) reclaimer: Reclaimer,
    #[cfg(feature = "testing")]
    pub(super) seam: super::seam::Seam,
}

impl Context {
    pub(super) fn new() -> Self {
        let reclaimer = Reclaimer::new();
        Self {
            attempt: Attempt::new(Signature::new(reclaimer.serial(), reclaimer.index())),
            protocols: Protocols::default(),
            choice: Cell::new(Choice::DEFAULT),
            default_mode: Cell::new(Mode::NEVER),
            listeners_mode: Cell::new(Mode::NEVER),
            rerun: Cell::new(None),
            waiting: RefCell::default(),
            chores: Chores::default(),
            reclaimer,
            #[cfg(feature = "testing")]
            seam: Default::default(),
        }
    }

    /// Empties the write log and the pending set, and restores the defaults for the next attempt. A
    /// caller that still has pending work to do must copy the set first.
    #[inline(always)]
    pub(super) fn reset(&self) {
        if self
            .attempt
            .pending
            .replace(Pending::NOTHING)
            .has(Pending::RESET)
        {
            self.choice.set(Choice::DEFAULT);
            return self.attempt.reset();
        }
        self.attempt.writes.clear();
    }

    /// True inside a snapshot that the user asked for, whose closure runs once and may read. An
    /// `atomically` that is rerun as a snapshot does not count, and nor does an observer's call.
    #[cfg(feature = "serde")]
    pub(crate) fn is_in_snapshot(&self) -> bool {
        let (attempt, terms) = (&self.attempt, self.attempt.terms.get());
        attempt.is_active.get()
            && terms.is_snapshot
            && terms.after.is_none()
            && !attempt.sink.is_delivering()
    }

    pub(crate) fn add_hook(&self, when: When, hook: Box<dyn FnOnce()>) {
        self.attempt.add_pending(Pending::HOOKS);
        self.attempt.hooks.push(when, hook);
    }
}
