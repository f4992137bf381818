//! `serial`: one transaction at a time, so there are no conflicts. The undo log remains, for
//! `retry`, errors and panics. After GCC's `serial` and `serialirr`.

use super::global;
use super::protocol::Protocol;
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;

pub(super) const PROTOCOL: Protocol = Protocol {
    flags: Flags::DIRECT.union(Flags::IN_PLACE),
    begin,
    commit,
    abort: global::abort,
    ..Protocol::NONE
};

/// The lock itself is not fair. A thread that starves takes the token, and then goes first.
#[inline(always)]
fn begin(attempt: &Attempt) -> bool {
    global::try_lock() && global::admit(attempt)
}

#[inline(always)]
fn commit(attempt: &Attempt) -> TxResult<()> {
    global::commit(attempt);
    Ok(())
}
