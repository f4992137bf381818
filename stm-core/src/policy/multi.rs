//! The steps that `lazy-multi` and `eager-multi` share: reading, locking and validating by
//! [version words](crate::lock::version).

#![allow(unsafe_code)]

use crate::attempt::{Attempt, Pending};
use crate::error::TxResult;
use crate::event::{Cause, Event, Lock};
use crate::history;
use crate::lock::{token, version};
use crate::log::Entry;
use crate::memory::{Bits, List, Target, Word};
use crate::sync::Backoff;

#[inline(always)]
fn accepts(attempt: &Attempt, word: u64) -> bool {
    attempt.signature.accepts(attempt.time.get(), word)
}

/// Reads words of a record. It waits if another thread has the lock, and [extends](extend) the
/// attempt's time if the stamp is newer.
#[inline]
pub(super) fn read<const K: usize>(
    attempt: &Attempt,
    record: Target,
    words: &[Word; K],
) -> TxResult<[Bits; K]> {
    loop {
        if let Some(data) = version::try_read(record, words, |word| accepts(attempt, word)) {
            return Ok(data);
        }
        if wait_until_accepted(attempt, record)? == attempt.signature.lock() {
            return Ok(words.each_ref().map(Word::peek));
        }
    }
}

/// Locks the record of `entry`, unless this attempt has it already.
///
/// Only a record whose word is accepted is ever locked. So the record has not changed since the
/// attempt read it, and validation can skip the attempt's own locks.
#[inline(always)]
pub(super) fn lock(attempt: &Attempt, entry: &Entry) -> TxResult<()> {
    let (record, signature) = (entry.target, &attempt.signature);
    let mut word = version::load(record);
    while !(accepts(attempt, word) && signature.try_lock(record, word)) {
        if word == signature.lock() {
            return Ok(());
        }
        word = wait_until_accepted(attempt, record)?;
    }
    attempt.locks.push(entry.lock(word));
    attempt.report_access(record, |variable| Event::Lock {
        lock: Lock::Record(variable),
        shared: false,
    });
    Ok(())
}

/// Locks the record of each entry in the write log for which `is_wanted` holds. Any order will do:
/// a wait for a lock gives up, so a would-be deadlock ends in a conflict.
#[inline(always)]
pub(super) fn lock_writes(attempt: &Attempt, is_wanted: fn(&Entry) -> bool) -> TxResult<()> {
    // SAFETY: locking does not change the write log, and an observer can only look at it.
    for entry in unsafe { attempt.writes.entries.as_slice() } {
        if is_wanted(entry) {
            lock(attempt, entry)?;
        }
    }
    Ok(())
}

/// Returns the record's word once the attempt accepts it, or it is the attempt's own lock.
#[cold]
#[inline(never)]
fn wait_until_accepted(attempt: &Attempt, record: Target) -> TxResult<u64> {
    let mut backoff = Backoff::new();
    loop {
        let word = version::load(record);
        if accepts(attempt, word) || word == attempt.signature.lock() {
            return Ok(word);
        } else if version::holder(word).is_some() {
            attempt.wait(&mut backoff, Some(record))?;
        } else {
            extend(attempt, record, word)?;
        }
    }
}

/// Timestamp extension: advances the clock and the attempt's time to the stamp of `newer`. It fails
/// if an earlier read is no longer current.
fn extend(attempt: &Attempt, record: Target, newer: u64) -> TxResult<()> {
    let now = version::advance_to(newer);
    if !attempt.has_priority() {
        attempt.charge_revalidation(Some(record))?;
        validate(attempt)?;
        validate_records(attempt, &attempt.reads.path)?;
    }
    attempt.time.set(now);
    Ok(())
}

/// Checks that no other thread has changed or locked anything that this attempt read.
#[inline(always)]
pub(super) fn validate(attempt: &Attempt) -> TxResult<()> {
    validate_records(attempt, &attempt.reads.records)
}

#[inline(always)]
fn validate_records(attempt: &Attempt, records: &List<Target>) -> TxResult<()> {
    // SAFETY: validating does not change the read logs.
    for &record in unsafe { records.as_slice() } {
        let word = version::load(record);
        if word != attempt.signature.lock() && !accepts(attempt, word) {
            let cause = version::holder(word).map_or(Cause::Changed, |_| Cause::Locked);
            return Err(attempt.conflict(cause, Some(record)));
        }
    }
    Ok(())
}

/// Commits an attempt that holds the lock of every record that it writes. `write_back` applies the
/// writes that are still buffered.
#[inline(always)]
pub(super) fn commit(attempt: &Attempt, write_back: impl FnOnce()) -> TxResult<()> {
    let stamp = attempt.signature.new_stamp();
    let token = token::State::load();
    if !token.is_held() {
        // With a deferred clock, an unchanged time does not mean that nobody has committed.
        validate(attempt)?;
    } else if !attempt.has_priority() {
        // Only the token's holder may commit. It skips validation: no other writer has committed,
        // so only an eager rollback can have changed a stamp, and that leaves the data as it was.
        return Err(attempt.conflict(Cause::TurnedAway, None));
    }
    publish(attempt, stamp, token, write_back);
    Ok(())
}

/// Runs `write_back`, and unlocks the locked records by storing `stamp` in them. `token` must have
/// been loaded after the clock was read for the stamp.
///
/// This is the one place that keeps old versions for snapshots: the uncontended commit gives up if
/// one is open.
#[inline(always)]
pub(super) fn publish(
    attempt: &Attempt,
    stamp: u64,
    token: token::State,
    write_back: impl FnOnce(),
) {
    if token.has_snapshots() {
        keep_old_versions(attempt, stamp);
    }
    write_back();
    // SAFETY: unlocking does not change the list.
    for lock in unsafe { attempt.locks.as_slice() } {
        version::unlock(lock.target, stamp);
    }
    attempt.locks.clear();
}

#[cold]
#[inline(never)]
fn keep_old_versions(attempt: &Attempt, stamp: u64) {
    if attempt.pending.get().has(Pending::BLOCKS) {
        attempt.add_pending(Pending::SNAPSHOTS);
    }
    let locks = attempt.locks.iter();
    let mut needed = locks
        .filter(|lock| history::may_need(lock.old_version))
        .peekable();
    if needed.peek().is_some() {
        let versions = needed.map(|lock| {
            let mut words = history::Words::new(lock.words().iter().map(Word::peek));
            attempt.writes.undo_in(&lock, words.as_mut_slice());
            (lock.target, lock.old_version, words)
        });
        history::keep_versions(versions, stamp);
    }
}
