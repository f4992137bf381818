//! One attempt at a transaction: its logs, its status and its time. It knows of no policy.

mod pending;
mod sink;
mod view;

use std::cell::Cell;
use std::time::Instant;

pub(crate) use pending::Pending;
pub(crate) use sink::{Level, Listener, Listening, Sink};
pub use view::{Logs, Transaction};

use crate::error::{Interrupt, TxResult};
use crate::event::{Cause, Event, Lock, Reason};
use crate::lock::token::{self, Request};
use crate::lock::version::{self, Signature};
use crate::log::{self, Hooks, Ledger, ReadLog, WriteLog};
use crate::memory::{List, Target};
use crate::sync::{Backoff, Guard};

/// The budget for revalidation. An attempt may check `FREE_REVALIDATIONS` entries of its read log
/// again, plus this many for each entry that the log has.
const REVALIDATIONS_PER_READ: usize = 32;
const FREE_REVALIDATIONS: usize = 8192;

/// How an attempt fares in a conflict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rank {
    /// It loses, and runs again.
    Ordinary,
    /// It holds the token and wins, unless its deadline passes while it waits.
    Priority,
    /// It wins, and must not run again.
    Irrevocable,
}

/// The parameters of one attempt, which are set as it begins.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    /// Which run of the closure this is.
    pub(crate) number: u32,
    /// Why the attempt before was rolled back.
    pub(crate) after: Option<Reason>,
    pub(crate) deadline: Option<Instant>,
    pub(crate) is_snapshot: bool,
    /// True if the attempt must not change values in place, because it might not be able to rerun.
    pub(crate) must_clone: bool,
}

impl Terms {
    const FIRST: Self = Self {
        number: 1,
        after: None,
        deadline: None,
        is_snapshot: false,
        must_clone: false,
    };
}

/// The state of the running attempt. Each thread has one, and reuses it. Between attempts it holds
/// the defaults for a first attempt under `lazy-multi`, so the usual case has almost nothing to
/// set.
pub(crate) struct Attempt {
    /// True from its begin to its end, and while an observer runs.
    pub(crate) is_active: Cell<bool>,
    pub(crate) pending: Cell<Pending>,
    /// When the reads were last known to be current. Under the multi-lock policies it is a reading
    /// of the clock, and under the global ones a reading of the sequence lock.
    pub(crate) time: Cell<u64>,
    pub(crate) signature: Signature,
    /// Why the attempt cannot go on, if it cannot. The first reason sticks.
    pub(crate) interruption: Cell<Option<Reason>>,
    pub(crate) terms: Cell<Terms>,
    pub(crate) rank: Cell<Rank>,
    pub(crate) token: Cell<Option<Request>>,
    /// The record whose lock the attempt gave up waiting for.
    pub(crate) blocked_on: Cell<Option<Target>>,
    /// How many entries of the read log have been checked again so far.
    revalidated: Cell<usize>,
    pub(crate) reads: ReadLog,
    pub(crate) writes: WriteLog,
    pub(crate) locks: List<log::Lock>,
    pub(crate) ledger: Ledger,
    pub(crate) hooks: Hooks,
    pub(crate) sink: Sink,
}

impl Attempt {
    pub(crate) fn new(signature: Signature) -> Self {
        Self {
            is_active: Cell::new(false),
            pending: Cell::new(Pending::NOTHING),
            time: Cell::new(0),
            signature,
            interruption: Cell::new(None),
            terms: Cell::new(Terms::FIRST),
            rank: Cell::new(Rank::Ordinary),
            token: Cell::new(None),
            blocked_on: Cell::new(None),
            revalidated: Cell::new(0),
            reads: ReadLog::default(),
            writes: WriteLog::new(),
            locks: List::default(),
            ledger: Ledger::default(),
            hooks: Hooks::default(),
            sink: Sink::new(),
        }
    }

    /// Notes work for the end of the attempt.
    #[inline(always)]
    pub(crate) fn add_pending(&self, work: Pending) {
        self.pending.set(self.pending.get() | work);
    }

    /// Empties the write log, and restores the defaults of a first attempt. The read log is left
    /// for [`leave`](Self::leave).
    #[inline(always)]
    pub(crate) fn reset(&self) {
        self.interruption.set(None);
        self.terms.set(Terms::FIRST);
        self.rank.set(Rank::Ordinary);
        self.blocked_on.set(None);
        self.revalidated.set(0);
        self.reads.dropped.set(0);
        self.sink.stop();
        self.writes.reset();
    }

    /// The last step of every attempt. It empties the read log, and only then gives up the pin that
    /// keeps the logs' pointers valid. The write log must be empty already.
    #[inline(always)]
    pub(crate) fn leave(&self, pin: Guard) {
        debug_assert!(self.writes.entries.is_empty() && self.locks.is_empty());
        self.reads.records.clear();
        self.is_active.set(false);
        drop(pin);
    }

    #[inline(always)]
    pub(crate) fn check_running(&self) -> TxResult<()> {
        self.interruption
            .get()
            .map_or(Ok(()), |_| Err(Interrupt(())))
    }

    /// Dooms the attempt. No access is inlined from now on, so every later one fails.
    #[cold]
    pub(crate) fn interrupt(&self, reason: Reason) -> Interrupt {
        self.interruption
            .set(self.interruption.get().or(Some(reason)));
        self.writes.allow_inlining(false, false);
        self.add_pending(Pending::RESET | Pending::PROTOCOL);
        Interrupt(())
    }

    /// Dooms the attempt for a conflict over `culprit`, if the policy can tell which record it was.
    #[cold]
    #[inline(never)]
    pub(crate) fn conflict(&self, cause: Cause, culprit: Option<Target>) -> Interrupt {
        if self.check_running().is_ok() && self.sink.has_begun.get() {
            self.report_about(Level::Attempts, culprit, |variable| Event::Conflict {
                cause,
                variable,
            });
        }
        self.interrupt(Reason::Conflict(cause))
    }

    /// True if no other writer can commit while this attempt runs.
    #[inline(always)]
    pub(crate) fn has_priority(&self) -> bool {
        self.rank.get() != Rank::Ordinary
    }

    /// True if another attempt holds the token.
    #[inline(always)]
    pub(crate) fn must_yield_to_token(&self) -> bool {
        token::is_held() && !self.has_priority()
    }

    /// Fails if another attempt holds the token. A writer calls this once it holds its locks.
    #[inline(always)]
    pub(crate) fn respect_token(&self) -> TxResult<()> {
        if self.must_yield_to_token() {
            return Err(self.conflict(Cause::TurnedAway, None));
        }
        Ok(())
    }

    /// Takes the token if it is free. A running attempt cannot queue for it, since the holder may be
    /// waiting for this attempt's locks. If the attempt fails, its rerun starts with the token.
    pub(crate) fn try_take_token(&self) -> TxResult<()> {
        self.add_pending(Pending::WANTS_TOKEN);
        let token =
            Request::try_exclusive().ok_or_else(|| self.conflict(Cause::TurnedAway, None))?;
        self.token.set(Some(token));
        self.report_lock(Lock::Token, false);
        Ok(())
    }

    /// Pauses once for the lock of `record` or, with none, for the policy's one lock.
    ///
    /// An ordinary attempt soon gives up and frees its own locks, so only the token's holder waits
    /// for long, and there is no deadlock.
    pub(crate) fn wait(&self, backoff: &mut Backoff, record: Option<Target>) -> TxResult<()> {
        if backoff.has_spun_out() && !self.has_priority() {
            return Err(self.give_up_on(record));
        }
        self.wait_until_deadline(backoff, record)
    }

    /// As [`wait`](Self::wait), but only the deadline makes it give up.
    pub(crate) fn wait_until_deadline(
        &self,
        backoff: &mut Backoff,
        record: Option<Target>,
    ) -> TxResult<()> {
        if self.rank.get() != Rank::Irrevocable && backoff.is_past(self.terms.get().deadline) {
            return Err(self.give_up_on(record));
        }
        self.report_about(Level::Attempts, record, |variable| Event::Wait {
            lock: variable.map_or(Lock::Global, Lock::Record),
            holder: record.map(version::load).and_then(version::holder),
            polls: backoff.polls(),
        });
        backoff.snooze();
        Ok(())
    }

    fn give_up_on(&self, record: Option<Target>) -> Interrupt {
        self.blocked_on.set(record);
        self.conflict(record.map_or(Cause::GlobalLock, |_| Cause::Locked), record)
    }

    /// Charges one more validation of the read log to the attempt's budget, and fails if that is
    /// spent. Otherwise writers could keep a long reader revalidating for ever: only a transaction
    /// that fails gets the priority token.
    #[inline]
    pub(crate) fn charge_revalidation(&self, culprit: Option<Target>) -> TxResult<()> {
        self.add_pending(Pending::RESET);
        let reads = self.reads.records.len() + 1;
        self.revalidated.set(self.revalidated.get() + reads);
        if self.revalidated.get() > FREE_REVALIDATIONS + REVALIDATIONS_PER_READ * reads {
            return Err(self.conflict(Cause::Outpaced, culprit));
        }
        Ok(())
    }

    /// How many entries the largest log has room for.
    pub(crate) fn log_capacity(&self) -> usize {
        let largest = self
            .reads
            .records
            .capacity()
            .max(self.writes.entries.capacity());
        largest.max(self.ledger.capacity())
    }

    /// Gives back the logs' memory. No attempt may be running.
    pub(crate) fn shrink_logs(&self) {
        self.reads.records.shrink();
        self.writes.shrink();
        self.locks.shrink();
        self.ledger.shrink();
    }
}
