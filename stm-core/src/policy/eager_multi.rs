//! `eager-multi`: lock each record at its first write, and write in place. After GCC's `ml_wt`.

use super::protocol::Protocol;
use super::records;
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::mode::Alerts;

pub(super) const PROTOCOL: Protocol = Protocol {
    flags: Flags::IN_PLACE.union(Flags::LOCKS),
    begin: records::begin,
    read: records::read,
    validate: records::validate,
    take_priority: records::mark_reads,
    commit,
    abort: records::unlock_restamped,
    ..Protocol::NONE
};

#[inline(always)]
fn commit(attempt: &Attempt) -> TxResult<()> {
    if attempt.writes.is_empty() {
        // Every read was current at the attempt's time, so that is when the transaction happened.
        return Ok(());
    }
    // Only additions are still buffered. They wait until now so that two never hold each other up.
    if attempt.has(Flags::BUFFERED) {
        records::lock_writes(attempt, |entry| entry.effect.adds())?;
    }
    let (stamp, alerts) = (attempt.new_stamp(), Alerts::load());
    records::check_commit(attempt, alerts)?;
    records::publish(attempt, stamp, alerts, |entry| entry.effect.adds());
    Ok(())
}
