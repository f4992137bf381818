//! Where a thread's events go. Reporting an event calls the listeners, and does nothing else.

use std::cell::{Cell, RefCell};

use super::{Attempt, Transaction};
use crate::event::{Event, Lock, Site};
use crate::memory::{Label, Target, Variable};

/// How much of an attempt is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Nothing,
    /// All but reads, writes and locks.
    Attempts,
    Accesses,
}

/// One thread's end of an observer or a profiler. It must not panic.
pub(crate) type Listener = Box<dyn FnMut(&Transaction<'_>, &Event<'_>)>;

/// A listener, and how much it wants.
pub(crate) struct Listening {
    /// That of its subscription, unless it listens to this thread alone.
    pub(crate) id: Option<u64>,
    pub(crate) level: Level,
    pub(crate) hear: Listener,
}

pub(crate) struct Sink {
    /// It is fixed as an attempt begins, so that nobody hears half of one. `Nothing` in between.
    level: Cell<Level>,
    /// True from when `Begin` has been sent until the attempt lets go of its locks. A protocol that fails to begin has had no conflict.
    pub(crate) has_begun: Cell<bool>,
    pub(super) site: Cell<Site>,
    /// The most that any listener wants.
    wanted: Cell<Level>,
    /// True while the thread runs work that an observer deferred.
    pub(crate) is_muted: Cell<bool>,
    /// Borrowed while an event is being delivered.
    listeners: RefCell<Vec<Listening>>,
}

impl Sink {
    pub(super) fn new() -> Self {
        Self {
            level: Cell::new(Level::Nothing),
            has_begun: Cell::new(false),
            site: Cell::new(Site::new(None, None)),
            wanted: Cell::new(Level::Nothing),
            is_muted: Cell::new(false),
            listeners: RefCell::default(),
        }
    }

    /// True if events of `level` are being reported.
    #[inline(always)]
    pub(crate) fn wants(&self, level: Level) -> bool {
        self.level.get() >= level
    }

    /// True if a listener is running on this thread.
    pub(crate) fn is_delivering(&self) -> bool {
        self.listeners.try_borrow().is_err()
    }

    /// Lets `change` bring the list of listeners up to date.
    pub(crate) fn change_listeners(&self, change: impl FnOnce(&mut Vec<Listening>)) {
        let mut listeners = self.listeners.borrow_mut();
        change(&mut listeners);
        let wanted = listeners.iter().map(|listening| listening.level).max();
        self.wanted.set(wanted.unwrap_or(Level::Nothing));
    }

    /// Starts reporting on the transaction at `site`.
    #[inline]
    pub(crate) fn start(&self, site: Site) {
        if !self.is_muted.get() {
            self.level.set(self.wanted.get());
            self.site.set(site);
        }
    }

    /// Stops reporting. Returns how much was being reported.
    #[inline(always)]
    pub(crate) fn stop(&self) -> Level {
        self.has_begun.set(false);
        self.level.replace(Level::Nothing)
    }
}

impl Attempt {
    /// Sends `event` to the listeners that want `level`. The attempt must be active, which is what
    /// keeps an observer from starting a transaction and coming back here.
    #[inline(always)]
    pub(crate) fn report(&self, level: Level, event: &Event<'_>) {
        if self.sink.wants(level) {
            for listening in self.sink.listeners.borrow_mut().iter_mut() {
                if listening.level >= level {
                    (listening.hear)(&Transaction(self), event);
                }
            }
        }
    }

    /// Reports an event about the variable or collection that owns `record`.
    #[inline(always)]
    pub(crate) fn report_about(
        &self,
        level: Level,
        record: Target,
        event: impl FnOnce(&Variable) -> Event<'_>,
    ) {
        #[cold]
        #[inline(never)]
        fn cold(report: impl FnOnce()) {
            report();
        }
        if self.sink.wants(level) {
            cold(move || self.report(level, &event(&Label(&record.owner).describe())));
        }
    }

    /// Reports that the attempt has taken the token or the global lock, unless it has yet to begin.
    #[inline]
    pub(crate) fn report_lock(&self, lock: Lock<'_>, shared: bool) {
        if self.sink.has_begun.get() {
            self.report(Level::Accesses, &Event::Lock { lock, shared });
        }
    }
}
