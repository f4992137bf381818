//! The one lock of the global and the serial policies, and the steps that those four share.
//!
//! It is a sequence lock, which each writer locks, and leaves one tick later.
//! So a reader that finds the same unlocked word twice knows that nobody wrote.
//!
//! These policies need no stamps, but a snapshot does. So while one is open, their writers also lock
//! and stamp each record, as under the multi-lock policies.

use super::records;
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::event::{Cause, Lock};
use crate::memory::version::{self, END_OF_TIME, TICK};
use crate::mode::{Alerts, global_lock};
use crate::sync::Backoff;
use crate::sync::Ordering::{Relaxed, Release, SeqCst};

/// Set in the word while it is locked. Unlocking adds it once more, which carries into the count.
pub(super) const LOCKED: u64 = TICK / 2;

/// The lock's word at this instant.
#[inline(always)]
pub(super) fn load() -> u64 {
    // SeqCst: acquires what `unlock` released, and pairs with the two ways to lock. So a thread that
    // has just raised an alert or gone to sleep sees any writer that missed it.
    global_lock().load(SeqCst)
}

/// Takes the lock if it is free, and returns whether it did.
#[inline(always)]
pub(super) fn try_lock() -> bool {
    // SeqCst: pairs with `load`, and comes before this writer's loads of the alerts and the sleepers.
    global_lock().fetch_or(LOCKED, SeqCst) & LOCKED == 0
}

#[inline(always)]
pub(super) fn unlock() {
    // Relaxed: only the holder changes the word. Release: pairs with `load` and the two ways to lock.
    global_lock().store(global_lock().load(Relaxed).wrapping_add(LOCKED), Release);
}

/// Returns a test of whether the thread that holds the lock now, if any, has let go.
pub(crate) fn watch_holder() -> impl Fn() -> bool {
    let word = load();
    move || word & LOCKED == 0 || load() != word
}

/// Starts an attempt by noting the lock's word, its *sequence*, unless a writer holds the lock.
#[inline(always)]
pub(super) fn begin(attempt: &Attempt) -> bool {
    attempt.sequence.set(load());
    attempt.sequence.get() & LOCKED == 0
}

/// True if no other thread can have written since the attempt noted its sequence.
#[inline(always)]
pub(super) fn is_undisturbed(attempt: &Attempt) -> bool {
    attempt.has(Flags::DIRECT) || load() == attempt.sequence.get()
}

/// Waits for the lock to be free, and returns its word.
pub(super) fn wait_until_free(attempt: &Attempt) -> TxResult<u64> {
    let mut backoff = Backoff::new();
    loop {
        let word = load();
        if word & LOCKED == 0 {
            // Whatever the writers so far have made is about to be read.
            attempt.reclaimer.widen(version::now());
            return Ok(word);
        }
        attempt.wait(&mut backoff, None)?;
    }
}

/// Takes the lock at the attempt's sequence, and lets `validate` renew that if the lock has moved.
#[inline(always)]
pub(super) fn lock(attempt: &Attempt, validate: fn(&Attempt) -> TxResult<()>) -> TxResult<()> {
    // SeqCst: as in `try_lock`.
    let lock_at = |time| global_lock().compare_exchange(time, time | LOCKED, SeqCst, Relaxed);
    while lock_at(attempt.sequence.get()).is_err() {
        match attempt.has(Flags::DIRECT) {
            // This attempt has the token. Others may have locked, but each saw that, and wrote nothing.
            true => attempt.sequence.set(wait_until_free(attempt)?),
            false => validate(attempt)?,
        }
    }
    attempt.report_lock(Lock::Global, false);
    if !admit(attempt) {
        return Err(attempt.conflict(Cause::TurnedAway, None));
    }
    attempt.change_flags(Flags::UPGRADES, Flags::DIRECT);
    Ok(())
}

/// Heeds the alerts, once the attempt has the lock. If another has the token, it unlocks and says `false`.
#[inline(always)]
pub(super) fn admit(attempt: &Attempt) -> bool {
    let alerts = Alerts::load();
    if !alerts.is_quiet() {
        std::hint::cold_path();
        if alerts.has_token() && !attempt.role().has_priority() {
            unlock();
            return false;
        }
        stamp_for_snapshots(attempt, alerts);
    }
    true
}

/// Has an attempt that holds the lock stamp its records, if a snapshot is open or about to be.
#[inline]
pub(super) fn stamp_for_snapshots(attempt: &Attempt, alerts: Alerts) {
    if alerts.has_snapshots() {
        attempt.raise(Flags::LOCKS | Flags::REST);
        attempt.set_time(END_OF_TIME);
    }
}

/// Lets the holder of the token read without checks: from now on, whoever locks leaves without writing.
pub(super) fn take_priority(
    attempt: &Attempt,
    validate: fn(&Attempt) -> TxResult<()>,
) -> TxResult<()> {
    // One that began with the token has read nothing, and has found the lock free since it took it.
    if !attempt.role().has_priority() {
        validate(attempt)?;
    }
    attempt.change_flags(Flags::BY_VALUE, Flags::DIRECT);
    Ok(())
}

/// Applies the buffered writes of an attempt that holds the lock, and unlocks. Even a policy that writes
/// in place buffers its additions.
#[inline(always)]
pub(super) fn commit(attempt: &Attempt) {
    if attempt.has(Flags::BUFFERED | Flags::LOCKS) {
        return write_back_and_unlock(attempt);
    }
    unlock();
}

#[inline(never)]
fn write_back_and_unlock(attempt: &Attempt) {
    let writes = &attempt.writes;
    if attempt.has(Flags::LOCKS) {
        let locked = records::lock_writes(attempt, |entry| writes.is_redo(entry));
        locked.expect("nobody else locks a record under the global lock");
        let (stamp, alerts) = (attempt.new_stamp(), Alerts::load());
        records::publish(attempt, stamp, alerts, |entry| writes.is_redo(entry));
    } else {
        records::write_back(attempt);
    }
    unlock();
}

/// Unlocks after writes in place have been undone. That moves the word too, because a reader may have
/// seen what was undone.
pub(super) fn abort(attempt: &Attempt) {
    if attempt.has(Flags::LOCKS) {
        records::unlock_restamped(attempt);
    }
    unlock();
}
