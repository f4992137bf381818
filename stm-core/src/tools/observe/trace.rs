//! Forwards the coarse events to the `tracing` crate.

use tracing::field::display;
use tracing::{debug, trace};

use super::{Event, Observer, Transaction};

/// An observer that turns events into `tracing` events with the target `stm`.
///
/// `begin`, `commit` and the start of a `wait` are at level `TRACE`. `conflict`, `rollback`, `sleep`
/// and `wake` are at `DEBUG`. Each has the field `site`.
///
/// ```
/// use stm_core::observe::{Tracing, attach};
///
/// let _forwarding = attach(Tracing::new());
/// ```
#[derive(Clone, Debug, Default)]
pub struct Tracing(());

impl Tracing {
    /// It does nothing until it is [attached](super::attach).
    pub fn new() -> Self {
        Self(())
    }
}

impl Observer for Tracing {
    fn observe(&self, transaction: &Transaction<'_>, event: &Event<'_>) {
        let site = display(transaction.site());
        let (reads, writes) = (transaction.reads(), transaction.writes());
        match *event {
            Event::Begin {
                policy,
                attempt,
                escalated,
                ..
            } => trace!(target: "stm", site, %policy, attempt, escalated, "begin"),
            Event::Commit {} => trace!(target: "stm", site, reads, writes, "commit"),
            Event::Wait { lock, polls: 0, .. } => trace!(target: "stm", site, %lock, "wait"),
            Event::Conflict { cause, variable } => {
                debug!(target: "stm", site, %cause, variable = variable.map(display), "conflict");
            }
            Event::Rollback { reason } => debug!(target: "stm", site, %reason, "rollback"),
            Event::Sleep { sleeper } => debug!(target: "stm", site, %sleeper, "sleep"),
            Event::Wake { slept, timed_out } => {
                debug!(target: "stm", site, ?slept, timed_out, "wake");
            }
            _ => {}
        }
    }
}
