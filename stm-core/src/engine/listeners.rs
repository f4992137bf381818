//! The process-wide list of observers and profilers, of which each thread keeps a copy.
//!
//! Each change to the list changes the mode. An attempt reads the mode anyway, so it learns for free
//! that nobody listens, or that its thread's copy is current.

use std::mem;
use std::sync::{Arc, LazyLock};

use arc_swap::ArcSwap;

use super::context::Context;
use crate::attempt::{Level, Listener, Listening};
use crate::event::{Event, Site};
use crate::mode::{self, Mode};
use crate::sync::{Mutex, global};

#[derive(Clone)]
struct Subscriber {
    id: u64,
    level: Level,
    /// Makes the calling thread's listener.
    open: Arc<dyn Fn() -> Box<dyn Listener> + Send + Sync>,
}

static SUBSCRIBERS: LazyLock<ArcSwap<Vec<Subscriber>>> = LazyLock::new(ArcSwap::default);

global! {
    /// How often the list has changed. It is locked for the whole of a change.
    static CHANGES: Mutex<u64> = Mutex::new(0);
}

/// A place in the list, given up on drop.
#[derive(Debug)]
pub(crate) struct Subscription(u64);

impl Subscription {
    /// Has each thread report to a listener of its own, which `open` makes.
    pub(crate) fn new(
        wants_accesses: bool,
        open: impl Fn() -> Box<dyn Listener> + Send + Sync + 'static,
    ) -> Self {
        let level = if wants_accesses {
            Level::Accesses
        } else {
            Level::Attempts
        };
        let open = Arc::new(open);
        Self(change(|list, id| list.push(Subscriber { id, level, open })))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        change(|list, _| list.retain(|subscriber| subscriber.id != self.0));
    }
}

/// Lets `edit` change the list. It is given a new id, which is also returned.
fn change(edit: impl FnOnce(&mut Vec<Subscriber>, u64)) -> u64 {
    let mut changes = CHANGES.lock();
    *changes += 1;
    let mut list = Vec::clone(&SUBSCRIBERS.load());
    edit(&mut list, *changes);
    let observed = if list.is_empty() { 0 } else { mode::OBSERVED };
    SUBSCRIBERS.store(Arc::new(list));
    Mode::change(mode::OBSERVED, observed);
    *changes
}

pub(super) fn is_observed() -> bool {
    Mode::load().has(mode::OBSERVED)
}

/// True if some observer wants to hear of every access.
pub(super) fn wants_accesses() -> bool {
    is_observed()
        && SUBSCRIBERS
            .load()
            .iter()
            .any(|one| one.level == Level::Accesses)
}

impl Context {
    /// Starts reporting on the transaction at `site`, to the listeners of `mode` or of a later one.
    /// Returns whether there are any.
    #[inline]
    pub(super) fn start_reporting(&self, mode: Mode, site: Site) -> bool {
        if self.listeners_mode.replace(mode) != mode {
            self.attempt.sink.change_listeners(refresh);
        }
        self.attempt.sink.start(site);
        mode.has(mode::OBSERVED)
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
    let mut old = mem::take(listeners);
    if !is_observed() {
        return;
    }
    for &Subscriber {
        id,
        level,
        ref open,
    } in SUBSCRIBERS.load_full().iter()
    {
        listeners.push(match old.iter().position(|listening| listening.id == id) {
            Some(place) => old.swap_remove(place),
            None => Listening {
                id,
                level,
                listener: open(),
            },
        });
    }
}
