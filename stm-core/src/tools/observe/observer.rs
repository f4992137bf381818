//! The observers that users write.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use derive_where::derive_where;

use super::{Event, Transaction};
use crate::attempt::{Level, Listener};
use crate::engine::Subscription;
use crate::sync::panics;

/// Hears of every transaction in the process, once [attached](attach). A closure is one too.
///
/// It is called on the transaction's own thread, often with locks held, and may block there. Other
/// transactions then wait or rerun, as they would for a slow closure. If it panics, the panic hook
/// reports that, and the transaction goes on.
///
/// It counts as being inside the transaction, so it cannot start another: that panics. What it
/// gives to [`defer`](crate::defer) runs unobserved, when the thread next ends an attempt.
pub trait Observer: Send + Sync + 'static {
    /// Takes one event.
    fn observe(&self, transaction: &Transaction<'_>, event: &Event<'_>);

    /// Whether to send `Read`, `Write` and `Lock` too, which makes every access much slower. A
    /// transaction that queues for the token then polls instead of parking. It is asked once.
    fn wants_accesses(&self) -> bool {
        false
    }
}

impl<F: Fn(&Transaction<'_>, &Event<'_>) + Send + Sync + 'static> Observer for F {
    fn observe(&self, transaction: &Transaction<'_>, event: &Event<'_>) {
        self(transaction, event);
    }
}

impl<O: Observer + ?Sized> Observer for Arc<O> {
    fn observe(&self, transaction: &Transaction<'_>, event: &Event<'_>) {
        O::observe(self, transaction, event);
    }

    fn wants_accesses(&self) -> bool {
        O::wants_accesses(self)
    }
}

/// Sends `observer` the events of every attempt that begins from now on, until the result is
/// dropped. Any number may be attached at once. See the [module](super) for an example.
pub fn attach(observer: impl Observer) -> Attached {
    let level = match observer.wants_accesses() {
        true => Level::Accesses,
        false => Level::Attempts,
    };
    let observer: Box<dyn Observer> = Box::new(observer);
    let slot = Arc::new(ArcSwapOption::from_pointee(observer));
    Attached {
        slot: slot.clone(),
        _subscription: Subscription::new(level, move || listener(slot.clone())),
    }
}

/// Threads keep this and not the observer, so that an idle thread cannot keep a detached one alive.
type Slot = Arc<ArcSwapOption<Box<dyn Observer>>>;

fn listener(slot: Slot) -> Listener {
    Box::new(move |transaction, event| {
        // If this is the last reference to the observer, its destructor runs here, and may panic too.
        panics::swallow(|| {
            if let Some(observer) = &*slot.load() {
                panics::swallow(|| observer.observe(transaction, event));
            }
        });
    })
}

/// Keeps an observer attached. Dropping it waits for nothing: the observer is dropped at once, or as
/// soon as the calls that are under way return.
#[must_use = "the observer is detached when this is dropped"]
#[derive_where(Debug)]
#[derive_where(skip_inner)]
pub struct Attached {
    slot: Slot,
    _subscription: Subscription,
}

impl Drop for Attached {
    fn drop(&mut self) {
        self.slot.store(None);
    }
}
