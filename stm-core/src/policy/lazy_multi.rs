//! `lazy-multi`: buffer the writes, and lock their records only to commit. After TL2.

use super::protocol::Protocol;
use super::records;
use crate::attempt::Attempt;
use crate::error::TxResult;
use crate::mode::Alerts;

pub(super) const PROTOCOL: Protocol = Protocol {
    begin: records::begin,
    read: records::read,
    validate: records::validate,
    take_priority: records::mark_reads,
    commit,
    // No data was touched, so each old version word is still true.
    abort: records::unlock_as_found,
    ..Protocol::NONE
};

#[inline(always)]
fn commit(attempt: &Attempt) -> TxResult<()> {
    if attempt.writes.is_empty() {
        // Every read was current at the attempt's time, so that is when the transaction happened.
        return Ok(());
    }
    records::lock_writes(attempt, |_| true)?;
    let (stamp, alerts) = (attempt.new_stamp(), Alerts::load());
    records::check_commit(attempt, alerts)?;
    records::publish(attempt, stamp, alerts, |_| true);
    Ok(())
}
