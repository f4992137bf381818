//! `serial-irrevocable`: readers run together, and the first write takes the one lock and waits for
//! them to leave. From there on the attempt is a `serial` one, and never reruns for a conflict. After
//! GCC's `serialirr_onwrite`.
//!
//! A reader counts itself and then looks at the lock, and a writer locks and then looks at the count. So
//! at least one of them sees the other.

use super::global;
use super::protocol::Protocol;
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::event::{Cause, Lock};
use crate::mode::Alerts;
use crate::sync::Ordering::{Release, SeqCst};
use crate::sync::{AtomicU64, Backoff, CachePadded, global};

global! {
    /// How many attempts are running, the writer's among them.
    static READERS: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
}

pub(super) const PROTOCOL: Protocol = Protocol {
    flags: Flags::DIRECT.union(Flags::IN_PLACE).union(Flags::UPGRADES),
    begin,
    upgrade,
    take_priority: upgrade,
    commit: |attempt| {
        end(attempt, global::commit);
        Ok(())
    },
    abort: |attempt| end(attempt, global::abort),
    ..Protocol::NONE
};

#[inline(always)]
fn begin(attempt: &Attempt) -> bool {
    // Without this first look, readers that keep trying could keep a writer waiting for them to leave.
    if global::load() & global::LOCKED != 0 {
        return false;
    }
    // SeqCst: pairs with the load in `upgrade`.
    READERS.fetch_add(1, SeqCst);
    let may_begin = global::load() & global::LOCKED == 0
        && (!Alerts::load().has_token() || attempt.role().has_priority());
    if !may_begin {
        leave();
    }
    may_begin
}

/// Of two readers that go on to write, the second must lose, or each would wait for the other.
fn upgrade(attempt: &Attempt) -> TxResult<()> {
    if !attempt.has(Flags::UPGRADES) {
        return Ok(());
    } else if !global::try_lock() {
        return Err(attempt.conflict(Cause::LostUpgrade, None));
    }
    let mut backoff = Backoff::new();
    // SeqCst: pairs with `begin`, and acquires what `leave` released.
    while READERS.load(SeqCst) != 1 {
        attempt
            .wait_long(&mut backoff, None)
            .inspect_err(|_| global::unlock())?;
    }
    attempt.change_flags(Flags::UPGRADES, Flags::empty());
    global::stamp_for_snapshots(attempt, Alerts::load());
    attempt.report_lock(Lock::Global, false);
    Ok(())
}

#[inline(always)]
fn end(attempt: &Attempt, unlock: fn(&Attempt)) {
    leave();
    if !attempt.has(Flags::UPGRADES) {
        unlock(attempt);
    }
}

#[inline(always)]
fn leave() {
    // Release: pairs with the load in `upgrade`, so the reads come before the next writer's writes.
    READERS.fetch_sub(1, Release);
}
