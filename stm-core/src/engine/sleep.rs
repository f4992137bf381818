//! From a `retry` to the next attempt: the engine's use of the [table of sleepers](crate::wait).

use std::cell::RefMut;
use std::mem;
use std::time::Instant;

use itertools::Itertools;

use super::context::{Context, LARGE_LOG, Waiting};
use super::listeners::is_observed;
use super::settings::Settings;
use crate::attempt::Flags;
use crate::error::{Interrupt, Stopped};
use crate::event::{Event, Reason, Sleeper};
use crate::memory::{Label, Variable};
use crate::sync::{self, Signal, has_passed};
use crate::wait::{Registration, Turn};

/// Before it first sleeps, a thread validates its reads this many times, with a short spin between,
/// provided there are at most `MOST_WATCHED` of them.
const LOOKS: u32 = if cfg!(loom) { 0 } else { 128 };
const PAUSES_PER_LOOK: u32 = 4;
const MOST_WATCHED: usize = 16;

impl Context {
    fn waiting_mut(&self) -> RefMut<'_, Waiting> {
        self.attempt.raise(Flags::REST);
        self.waiting.borrow_mut()
    }

    /// Retries, and has the transaction run again at `time` at the latest.
    pub(crate) fn retry_until(&self, time: Instant) -> Interrupt {
        let wake_at = &mut self.waiting_mut().wake_at;
        *wake_at = Some(wake_at.map_or(time, |earlier| earlier.min(time)));
        self.attempt.interrupt(Reason::Retry)
    }

    /// Retries at a gate, which the reads from index `first` on have shown to be closed.
    #[cold]
    pub(crate) fn retry_at_gate(&self, gate: usize, first: usize) -> Interrupt {
        let attempt = &self.attempt;
        let log = &attempt.reads.records;
        // If the attempt's own writes closed the gate, it may be open for everybody else.
        let mut records = (first..log.len()).filter_map(|index| log.get(index));
        if !records.any(|record| attempt.writes.has(record)) {
            self.waiting_mut().gates.push((gate, first..log.len()));
        }
        attempt.interrupt(Reason::Retry)
    }

    /// True if the attempt has read something, or has named a time, that could end a sleep.
    pub(super) fn can_wake(&self) -> bool {
        self.attempt.records_read().next().is_some() || self.waiting.borrow().wake_at.is_some()
    }

    /// Spins on the records that a retrying attempt has read, for about as long as waking a thread
    /// takes. Returns whether one of them changed. It does not spin if the attempt might hold a
    /// lock or the token, which would block the writer that it waits for.
    pub(super) fn changes_soon(&self) -> bool {
        let attempt = &self.attempt;
        let has_locks = attempt.has(Flags::DIRECT)
            || attempt.writes.is_undo.get() && !attempt.writes.is_empty();
        let has_changed = |_| {
            sync::spin(PAUSES_PER_LOOK);
            (self.protocol().validate)(attempt).is_err()
        };
        !has_locks
            && !attempt.role().has_priority()
            && attempt.work() <= MOST_WATCHED
            && (0..LOOKS).any(has_changed)
    }

    /// Registers a retrying attempt as a sleeper. Returns `None` if what it read has changed already.
    ///
    /// This comes before the rollback, while the attempt's interval keeps the records valid, and its own
    /// locks can be told from other threads'.
    pub(super) fn prepare_to_sleep(
        &self,
        settings: &Settings<'_>,
        ticket: u64,
        turns: &mut Vec<Turn>,
    ) -> Option<Sleep> {
        let (attempt, mut waiting) = (&self.attempt, self.waiting.take());
        // In two cases the gates are ignored, and any change to a record that was read wakes the
        // sleeper. A future may never be polled again, so it cannot be trusted to pass a turn on.
        // And if the read log has dropped duplicates, the gates' ranges of indices no longer fit
        // it.
        if settings.terms.is_task || attempt.reads.dropped.get() != 0 {
            waiting.gates.clear();
        }
        let gates = waiting.gates;
        let gate_of = |index| {
            let (gate, reads) =
                gates.get(gates.partition_point(|(_, reads)| reads.end <= index))?;
            reads.contains(&index).then_some(*gate)
        };
        let reads = attempt.records_read().enumerate();
        let watches = reads.map(|(index, record)| (record.address(), gate_of(index)));
        let mut registration = Registration::new(ticket, watches);
        if !attempt.role().has_priority() && (self.protocol().validate)(attempt).is_err() {
            return None;
        }
        registration.confirm(turns);
        let owners = attempt.records_read().map(|record| record.owner).dedup();
        let names = owners.map(|owner| Label(&owner).peek());
        Some(Sleep {
            registration,
            wake_at: waiting.wake_at,
            names: names.sorted_unstable_by_key(Variable::id).dedup().collect(),
        })
    }
}

/// One sleep of a thread or a future.
#[derive(Debug)]
pub(super) struct Sleep {
    registration: Registration,
    wake_at: Option<Instant>,
    /// All that the attempt read, once each.
    names: Vec<Variable>,
}

impl Sleep {
    /// Frees the thread's large logs, and shows the sleep to `sleepers` and
    /// to observers.
    #[track_caller]
    pub(super) fn start(&mut self, cx: &Context, settings: &Settings<'_>) {
        cx.attempt.shrink_logs(LARGE_LOG);
        let names = mem::take(&mut self.names);
        let sleeper = Sleeper::new(settings.site(), !settings.terms.is_task, names);
        let sleeper = self.registration.waiter.sleeper.get_or_init(|| sleeper);
        cx.report_between_attempts(sleeper.site(), &Event::Sleep { sleeper });
    }

    /// Raised when something that the attempt read has changed.
    pub(super) fn signal(&self) -> &Signal {
        &self.registration.waiter.signal
    }

    /// When the sleep ends, if nothing changes.
    pub(super) fn until(&self, settings: &Settings<'_>) -> Option<Instant> {
        itertools::chain(self.wake_at, settings.terms.deadline).min()
    }

    pub(super) fn park(&self, settings: &Settings<'_>) {
        self.registration.park(self.until(settings));
    }

    /// Ends the sleep. Returns the turns for the next attempt to hold, unless the deadline ended it.
    pub(super) fn finish(
        self,
        cx: &Context,
        settings: &Settings<'_>,
    ) -> Result<Vec<Turn>, Stopped> {
        let is_due = self.wake_at.is_some() && self.wake_at == self.until(settings);
        let timed_out =
            !self.signal().is_raised() && !is_due && has_passed(settings.terms.deadline);
        if is_observed()
            && let Some(sleeper) = self.registration.waiter.sleeper.get()
        {
            let slept = sleeper.asleep_for();
            cx.report_between_attempts(sleeper.site(), &Event::Wake { slept, timed_out });
        }
        if timed_out {
            return Err(Stopped::TimedOut);
        }
        Ok(self.registration.into_turns())
    }
}
