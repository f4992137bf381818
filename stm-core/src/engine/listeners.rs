//! The process-wide list of observers and profilers, of which each thread keeps a copy.
//!
//! Each change to the list changes the mode. An attempt reads the mode anyway, so it learns for free
//! that nobody listens, or that its thread's copy is current.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::context::Context;
use super::seam;
use crate::attempt::{Level, Listener, Listening};
use crate::event::{Event, Site};
use crate::mode::{self, Mode};
use crate::sync::{Mutex, global};

struct Subscriber {
    id: u64,
    level: Level,
    /// Makes the calling thread's listener.
    open: Box<dyn Fn() -> Listener + Send>,
}

global! {
    /// The mode changes with this locked, so its flag always agrees with the list.
    static SUBSCRIBERS: Mutex<Vec<Subscriber>> = Mutex::new(Vec::new());
}

/// A place in the list, given up on drop.
#[derive(Debug)]
pub(crate) struct Subscription(u64);

impl Subscription {
    /// Has each thread report to a listener of its own, which `open` makes.
    pub(crate) fn new(level: Level, open: impl Fn() -> Listener + Send + 'static) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        // Relaxed: the number only has to be unique.
        let (id, open) = (NEXT_ID.fetch_add(1, Relaxed), Box::new(open));
        let mut list = SUBSCRIBERS.lock();
        list.push(Subscriber { id, level, open });
        Mode::change(0, mode::OBSERVED);
        Self(id)
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let mut list = SUBSCRIBERS.lock();
        list.retain(|subscriber| subscriber.id != self.0);
        let observed = if list.is_empty() { 0 } else { mode::OBSERVED };
        Mode::change(mode::OBSERVED, observed);
    }
}

pub(super) fn is_observed() -> bool {
    Mode::load().has(mode::OBSERVED)
}

/// True if some observer wants to hear of every access.
pub(super) fn wants_accesses() -> bool {
    let wants = |subscriber: &Subscriber| subscriber.level == Level::Accesses;
    is_observed() && SUBSCRIBERS.lock().iter().any(wants)
}

impl Context {
    /// Starts reporting on the transaction at `site`, to the listeners of `mode` or of a later one.
    /// Returns `true` if the thread is observed or tested, so that its next attempt must come here too.
    #[inline]
    pub(super) fn start_reporting(&self, mode: Mode, site: Site) -> bool {
        if self.listeners_mode.replace(mode) != mode {
            self.attempt.sink.change_listeners(refresh);
        }
        self.attempt.sink.start(site);
        mode.has(mode::OBSERVED) || seam::is_guided() || seam::reruns()
    }

    /// Reports an event while no attempt runs. Returns how much the listeners want.
    pub(super) fn report_between_attempts(&self, site: Site, event: &Event<'_>) -> Level {
        let (attempt, mode) = (&self.attempt, Mode::load());
        // If it is active, a future is being polled inside a transaction, and is about to panic.
        if !mode.has(mode::OBSERVED) || attempt.is_active.get() {
            return Level::Nothing;
        }
        self.start_reporting(mode, site);
        // The thread may hold the token or a place in its queue, so no transaction may start.
        attempt.is_active.set(true);
        attempt.report(Level::Attempts, event);
        attempt.is_active.set(false);
        attempt.sink.stop()
    }
}

/// Makes a thread's listeners match the list. Those that are still in it keep their state.
#[cold]
fn refresh(listeners: &mut Vec<Listening>) {
    if !is_observed() {
        return listeners.retain(|listening| listening.id.is_none());
    }
    let list = SUBSCRIBERS.lock();
    let is_listed = |id| list.iter().any(|subscriber| subscriber.id == id);
    listeners.retain(|listening| listening.id.is_none_or(is_listed));
    for subscriber in list.iter() {
        let (id, level) = (Some(subscriber.id), subscriber.level);
        if listeners.iter().all(|listening| listening.id != id) {
            let hear = (subscriber.open)();
            listeners.push(Listening { id, level, hear });
        }
    }
}
