//! The begin and the commit of an ordinary attempt, compiled once for each protocol.
//!
//! The text is the same for all. Only the protocol's own steps are inlined into it, so every policy is
//! reached by one call to begin and one to commit, and none has a path of its own.

use super::context::{Compiled, Context, Outcome};
use crate::attempt::Flags;
use crate::memory::version;
use crate::mode::Mode;
use crate::policy::PROTOCOLS;
use crate::policy_name::Policy;
use crate::wait;

/// The protocol of `policy`, with its begin and its commit.
pub(super) fn compiled(policy: Policy) -> Compiled {
    const fn at<const P: usize>() -> Compiled {
        Compiled {
            protocol: PROTOCOLS[P],
            begin: begin::<P>,
            commit: commit::<P>,
        }
    }
    static ALL: [Compiled; PROTOCOLS.len()] = [
        at::<0>(),
        at::<1>(),
        at::<2>(),
        at::<3>(),
        at::<4>(),
        at::<5>(),
    ];
    ALL[policy as usize]
}

/// Begins an attempt, unless a lock is in the way or the mode has changed.
///
/// The protocol looks at its lock before the clock is read for the interval. So the interval covers
/// the birth of all that the attempt can see.
fn begin<const P: usize>(cx: &Context) -> bool {
    let (attempt, protocol) = (&cx.attempt, const { PROTOCOLS[P] });
    if !(protocol.begin)(attempt) {
        return false;
    }
    let now = if protocol.goes_by_clock() {
        attempt.time()
    } else {
        version::now()
    };
    if !attempt.reclaimer.enter(now, false) {
        return cx.back_out(false);
    } else if Mode::load() != cx.mode.get() {
        return cx.back_out(true);
    }
    attempt.is_active.set(true);
    true
}

/// Commits an attempt whose closure has succeeded, and clears it away, as far as nothing is unusual.
fn commit<const P: usize>(cx: &Context) -> Outcome {
    let (attempt, protocol) = (&cx.attempt, const { PROTOCOLS[P] });
    // A write changes a flag, and so does anything unusual.
    if attempt.flags.get() != protocol.flags {
        return commit_writes::<P>(cx);
    }
    // It has only read, and every read was current at its time. So it can only have a lock to release.
    if protocol.begins_with_lock() && (protocol.commit)(attempt).is_err() {
        return Outcome::Open;
    }
    cx.leave();
    cx.count_towards_chores()
}

#[inline(never)]
fn commit_writes<const P: usize>(cx: &Context) -> Outcome {
    let (attempt, protocol) = (&cx.attempt, const { PROTOCOLS[P] });
    if attempt.has(Flags::BLOCKS | Flags::REST | Flags::SLOW_WRITES) {
        attempt.blocks.set_births(0, attempt.reclaimer.birth());
        if attempt.has(Flags::REST | Flags::SLOW_WRITES) {
            return Outcome::Open;
        }
    }
    if (protocol.commit)(attempt).is_err() {
        return Outcome::Open;
    } else if wait::anyone() && is_watched(cx) {
        return Outcome::Committed;
    } else if attempt.has(Flags::REST | Flags::BLOCKS) {
        return clear_with_blocks::<P>(cx);
    }
    clear::<P>(cx);
    cx.count_towards_chores()
}

/// Empties the logs of a committed attempt, and restores the flags for the next.
#[inline(always)]
fn clear<const P: usize>(cx: &Context) {
    cx.attempt.flags.set(const { PROTOCOLS[P].flags });
    cx.attempt.writes.clear();
    cx.leave();
}

/// Clears away a committed attempt that has made or unlinked blocks, unless it has more to do than that.
#[inline(never)]
fn clear_with_blocks<const P: usize>(cx: &Context) -> Outcome {
    if cx.attempt.has(Flags::REST) {
        return Outcome::Committed;
    }
    clear::<P>(cx);
    if cx.attempt.blocks.commit() {
        return retire(cx);
    }
    cx.count_towards_chores()
}

/// True if somebody may be waiting for what the attempt has just committed.
#[inline(never)]
fn is_watched(cx: &Context) -> bool {
    cx.attempt.writes.written().any(wait::is_watched)
}

#[inline(never)]
fn retire(cx: &Context) -> Outcome {
    cx.attempt.reclaimer.destroy(cx.attempt.retire());
    cx.count_towards_chores()
}
