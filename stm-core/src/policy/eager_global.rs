//! `eager-global`: take the one sequence lock at the first write, and write in place. Any writer
//! spoils every other running attempt. After TML and GCC's `gl_wt`.

use super::global;
use super::protocol::{Protocol, copy};
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::event::Cause;

pub(super) const PROTOCOL: Protocol = Protocol {
    flags: Flags::GLOBAL.union(Flags::IN_PLACE).union(Flags::UPGRADES),
    begin: global::begin,
    read: |attempt, _, words, data| {
        copy(words, data);
        validate(attempt)
    },
    upgrade: |attempt| global::lock(attempt, validate),
    validate,
    take_priority: |attempt| global::take_priority(attempt, validate),
    commit,
    abort,
};

fn validate(attempt: &Attempt) -> TxResult<()> {
    match global::is_undisturbed(attempt) {
        true => Ok(()),
        false => Err(attempt.conflict(Cause::GlobalLock, None)),
    }
}

/// An attempt that has written holds the lock, so nothing can have changed what it read.
#[inline(always)]
fn commit(attempt: &Attempt) -> TxResult<()> {
    if !attempt.has(Flags::UPGRADES) {
        global::commit(attempt);
    }
    Ok(())
}

fn abort(attempt: &Attempt) {
    if !attempt.has(Flags::UPGRADES) {
        global::abort(attempt);
    }
}
