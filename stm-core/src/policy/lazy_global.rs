//! `lazy-global`: buffer the writes, and take the one sequence lock only to commit. When the lock
//! has moved, compare the values that were read with memory. After NOrec.

use super::global;
use super::protocol::{Protocol, copy};
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::event::Cause;
use crate::memory::{Bits, Target, Word};

/// No record has more bytes than this.
const LONGEST_RECORD: usize = 512;

pub(super) const PROTOCOL: Protocol = Protocol {
    flags: Flags::GLOBAL.union(Flags::BY_VALUE),
    begin,
    read,
    validate,
    take_priority: |attempt| global::take_priority(attempt, validate),
    commit,
    ..Protocol::NONE
};

#[inline(always)]
fn begin(attempt: &Attempt) -> bool {
    attempt.reads.values.clear();
    global::begin(attempt)
}

fn read(attempt: &Attempt, _: Target, words: &[Word], data: &mut [Bits]) -> TxResult<()> {
    loop {
        copy(words, data);
        if global::is_undisturbed(attempt) {
            return Ok(());
        }
        compare_values(attempt)?;
    }
}

fn validate(attempt: &Attempt) -> TxResult<()> {
    while !global::is_undisturbed(attempt) {
        compare_values(attempt)?;
    }
    Ok(())
}

#[inline(always)]
fn commit(attempt: &Attempt) -> TxResult<()> {
    if attempt.writes.is_empty() {
        // Every read was current at the attempt's sequence, so that is when the transaction happened.
        return Ok(());
    }
    global::lock(attempt, validate)?;
    global::commit(attempt);
    Ok(())
}

/// Moves the attempt's sequence to the present if every value read is still in memory. That holds
/// only if the lock has not moved again meanwhile, which the caller checks next.
///
/// Equal pointers are equal values: the attempt's interval holds every box that it has read.
#[cold]
fn compare_values(attempt: &Attempt) -> TxResult<()> {
    attempt.charge_revalidation(None)?;
    let now = global::wait_until_free(attempt)?;
    if let Some(word) = attempt.reads.find_change() {
        // The log has only the word's address, so a report blames the record that begins just before it.
        let distance = |record: &Target| word.wrapping_sub(record.address());
        let culprit = attempt.records_read().min_by_key(distance);
        return Err(attempt.conflict(
            Cause::Changed,
            culprit.filter(|record| distance(record) <= LONGEST_RECORD),
        ));
    }
    attempt.sequence.set(now);
    Ok(())
}
