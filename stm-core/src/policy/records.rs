//! Reading, locking, validating and stamping records by their [version words](crate::memory::version).
//! The two multi-lock policies are made of these steps. The others stamp records only for snapshots.
//!
//! The holder of the priority token cannot lose, and yet stops only its rivals: it *marks* each record
//! before it reads it, and no other attempt commits a write to a marked record (the inevitable read
//! locks of Spear, Michael and Scott, 2008).

#![allow(unsafe_code)]

use super::protocol::copy;
use crate::attempt::{Attempt, Flags, Level};
use crate::error::{Interrupt, TxResult};
use crate::event::{Cause, Event, Lock};
use crate::log::Entry;
use crate::memory::version::{self, LOCKED, MARK};
use crate::memory::{Bits, List, Target, Word};
use crate::mode::Alerts;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, Backoff, global};

global! {
    /// The address of the record whose lock the token's holder has last had to wait for. It counts as
    /// marked, or eager writers could keep it locked for ever. Only progress rests on it, so it is `Relaxed`.
    static AWAITED: AtomicUsize = AtomicUsize::new(0);
}

#[inline(always)]
pub(super) fn begin(attempt: &Attempt) -> bool {
    attempt.set_time(version::now());
    true
}

/// Reads words of a record, between two equal readings of its version word.
pub(super) fn read(
    attempt: &Attempt,
    record: Target,
    words: &[Word],
    data: &mut [Bits],
) -> TxResult<()> {
    loop {
        let mut word = wait_until_accepted(attempt, record, false)?;
        if attempt.role().has_priority() {
            word = mark(attempt, record, word);
        }
        copy(words, data);
        if record.load() == word {
            return Ok(());
        }
    }
}

/// Returns the record's word once the attempt accepts it, or it is the attempt's own lock. It waits if
/// another thread has the lock, and extends the attempt's time if the stamp is newer.
#[inline]
fn wait_until_accepted(attempt: &Attempt, record: Target, was_read: bool) -> TxResult<u64> {
    let mut backoff = Backoff::new();
    loop {
        let word = record.load();
        if attempt.accepts(word) || word == attempt.lock.get() {
            return Ok(word);
        } else if word & LOCKED != 0 {
            if attempt.role().has_priority() {
                AWAITED.store(record.address(), Relaxed);
            }
            attempt.wait(&mut backoff, Some(record))?;
        } else {
            extend(attempt, record, word, was_read)?;
        }
    }
}

/// Timestamp extension: advances the clock and the attempt's time to the stamp of `newer`. It fails
/// if an earlier read is no longer current.
#[inline(never)]
fn extend(attempt: &Attempt, record: Target, newer: u64, was_read: bool) -> TxResult<()> {
    let now = version::advance_to(newer);
    // This comes first, so that what is current during the validation cannot be freed after it.
    attempt.reclaimer.widen(now);
    if !attempt.role().has_priority() {
        attempt.charge_revalidation(Some(record))?;
        if was_read {
            validate_record(attempt, &record)?;
        }
        validate(attempt)?;
        validate_records(attempt, &attempt.reads.path)?;
    }
    attempt.set_time(now);
    Ok(())
}

/// Checks that no other thread has changed or locked anything that this attempt read.
pub(super) fn validate(attempt: &Attempt) -> TxResult<()> {
    validate_records(attempt, &attempt.reads.records)?;
    // SAFETY: no step of a protocol adds or removes an entry, and an observer can only look.
    for entry in unsafe { attempt.writes.entries() } {
        if entry.effect.was_read && !entry.is_locked() {
            validate_record(attempt, &entry.target)?;
        }
    }
    Ok(())
}

#[inline(always)]
fn validate_records(attempt: &Attempt, records: &List<Target>) -> TxResult<()> {
    // SAFETY: validating does not change the read logs.
    for record in unsafe { records.as_slice() } {
        validate_record(attempt, record)?;
    }
    Ok(())
}

#[inline(always)]
fn validate_record(attempt: &Attempt, record: &Target) -> TxResult<()> {
    #[cold]
    #[inline(never)]
    fn lose(attempt: &Attempt, record: &Target, word: u64) -> Interrupt {
        match word & LOCKED {
            0 => attempt.conflict(Cause::Changed, Some(*record)),
            _ => attempt.conflict(Cause::Locked, Some(*record)),
        }
    }
    match record.load() {
        word if attempt.accepts(word) || word == attempt.lock.get() => Ok(()),
        word => Err(lose(attempt, record, word)),
    }
}

/// Locks a record that the attempt has not locked yet, and returns the word that was there.
///
/// Only a record whose word is accepted is ever locked. So it has not changed since the attempt read
/// it, and validation can pass over the attempt's own locks.
#[cold]
#[inline(never)]
pub(crate) fn lock(attempt: &Attempt, &record: &Target, was_read: bool) -> TxResult<u64> {
    loop {
        let word = wait_until_accepted(attempt, record, was_read)?;
        // The check at the commit is the one that counts. This one keeps locks out of the holder's way.
        if word & MARK != 0 && !attempt.has(Flags::DIRECT) {
            yield_to_token(attempt, Alerts::load(), record)?;
        }
        if record.exchange(word, attempt.lock.get()) {
            attempt.report_about(Level::Accesses, record, |variable| Event::Lock {
                lock: Lock::Record(variable),
                shared: false,
            });
            return Ok(word);
        }
    }
}

/// Locks the record of each entry that `is_buffered`. Any order will do: a wait for a lock gives up, so
/// a would-be deadlock ends in a conflict.
#[inline(always)]
pub(super) fn lock_writes(attempt: &Attempt, is_buffered: impl Fn(&Entry) -> bool) -> TxResult<()> {
    let is_observed = attempt.has(Flags::REST) && attempt.sink.wants(Level::Accesses);
    // SAFETY: as in `validate`.
    for entry in unsafe { attempt.writes.entries() } {
        if is_buffered(entry) {
            let record = entry.target;
            let mut word = record.load();
            if is_observed || !attempt.try_lock(record, word) {
                word = lock(attempt, &entry.target, entry.effect.was_read)?;
            }
            entry.found.set(word);
        }
    }
    Ok(())
}

/// Decides whether an attempt that holds all its locks may commit. With a deferred clock, an unchanged
/// time does not mean that nobody has committed, so the read log is always validated. A read that
/// shares a write's entry has been validated by the [`lock`] of its record.
#[inline(always)]
pub(super) fn check_commit(attempt: &Attempt, alerts: Alerts) -> TxResult<()> {
    if alerts.has_token() {
        if attempt.role().has_priority() {
            // Only an eager rollback can have changed a marked record's stamp, and that leaves its data.
            return Ok(());
        }
        respect_marks(attempt, alerts)?;
    }
    match attempt.reads.records.is_empty() {
        true => Ok(()),
        false => validate_records(attempt, &attempt.reads.records),
    }
}

#[cold]
fn respect_marks(attempt: &Attempt, alerts: Alerts) -> TxResult<()> {
    let awaited = AWAITED.load(Relaxed);
    let is_marked = |it: &Entry| it.found.get() & MARK != 0 || it.target.address() == awaited;
    let marked = attempt.writes.iter().find(is_marked);
    marked.map_or(Ok(()), |it| yield_to_token(attempt, alerts, it.target))
}

/// Fails if another attempt holds the token. Otherwise the mark on `record` is stale.
fn yield_to_token(attempt: &Attempt, alerts: Alerts, record: Target) -> TxResult<()> {
    match alerts.has_token() && !attempt.role().has_priority() {
        true => Err(attempt.conflict(Cause::TurnedAway, Some(record))),
        false => Ok(()),
    }
}

/// Writes back each entry that `is_buffered`, and unlocks every record by storing `stamp` in it.
/// `alerts` must have been loaded after the clock was read for the stamp.
#[inline(always)]
pub(super) fn publish(
    attempt: &Attempt,
    stamp: u64,
    alerts: Alerts,
    is_buffered: impl Fn(&Entry) -> bool,
) {
    if alerts.has_snapshots() {
        keep_old_versions(attempt, stamp);
    }
    // SAFETY: as in `validate`.
    for entry in unsafe { attempt.writes.entries() } {
        let record = entry.target;
        debug_assert!(entry.is_locked());
        if is_buffered(entry) {
            // SAFETY: the attempt has locked the record, and can no longer fail.
            unsafe { attempt.writes.write_back(entry, &attempt.blocks) };
        }
        record.unlock(stamp);
    }
}

/// Writes back the buffered writes of an attempt that holds the global lock, and stamps nothing.
#[inline(always)]
pub(super) fn write_back(attempt: &Attempt) {
    debug_assert!(attempt.has(Flags::DIRECT) && !attempt.has(Flags::UPGRADES));
    // SAFETY: as in `validate`.
    for entry in unsafe { attempt.writes.entries() } {
        if attempt.writes.is_redo(entry) {
            // SAFETY: the global lock keeps every other writer out.
            unsafe { attempt.writes.write_back(entry, &attempt.blocks) };
        }
    }
}

#[inline(never)]
fn keep_old_versions(attempt: &Attempt, stamp: u64) {
    // SAFETY: as in `validate`.
    for entry in unsafe { attempt.writes.entries() } {
        if entry.is_locked() {
            let change = (entry.found.get(), stamp);
            let words = || attempt.writes.old_words(entry);
            attempt.reclaimer.keep_version(entry.target, change, words);
        }
    }
}

/// Unlocks the records, and leaves each word as it was found.
pub(super) fn unlock_as_found(attempt: &Attempt) {
    for entry in attempt.writes.iter().filter(Entry::is_locked) {
        entry.target.unlock(entry.found.get());
    }
}

/// Unlocks records whose writes in place have been undone. Each gets a fresh stamp, though its data is
/// as it was: with the old word back, a reader that loaded it before the lock and again now would accept
/// the undone write that it saw in between. A mark stays, since the token's holder relies on it.
pub(super) fn unlock_restamped(attempt: &Attempt) {
    let stamp = attempt.new_stamp();
    if Alerts::load().has_snapshots() {
        keep_old_versions(attempt, stamp);
    }
    for entry in attempt.writes.iter().filter(Entry::is_locked) {
        entry.target.unlock(stamp | entry.found.get() & MARK);
    }
}

/// Tries to mark a record that has `word`. Returns the word that it has if that worked, or was not needed.
fn mark(attempt: &Attempt, record: Target, word: u64) -> u64 {
    if word & LOCKED != 0 || word == attempt.fresh.get() {
        return word;
    }
    if word & MARK == 0 && record.exchange(word, word | MARK) {
        attempt.marks.push(record);
    }
    word | MARK
}

/// Marks what the attempt has read, and has it mark whatever it reads from now on.
pub(super) fn mark_reads(attempt: &Attempt) -> TxResult<()> {
    attempt.raise(Flags::SLOW_READS);
    if attempt.role().has_priority() {
        // It has begun with the token, and has read nothing yet.
        return Ok(());
    }
    for record in attempt.records_read() {
        loop {
            let word = record.load();
            if !attempt.accepts(word) && word != attempt.lock.get() {
                validate_record(attempt, &record)?;
            } else if mark(attempt, record, word) == record.load() {
                break;
            }
        }
    }
    Ok(())
}

/// Takes the attempt's marks off, before it gives up the token. One under another thread's lock stays,
/// which does no harm.
pub(crate) fn clear_marks(attempt: &Attempt) {
    while let Some(record) = attempt.marks.pop() {
        let word = record.load();
        if word & MARK != 0 {
            record.exchange(word, word & !MARK);
        }
    }
    AWAITED.store(0, Relaxed);
}
