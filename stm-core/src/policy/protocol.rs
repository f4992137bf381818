//! What a policy is made of.

use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::memory::{Bits, Target, Word};

/// How a policy reads and writes, and its steps. An `Err` means that the attempt has lost a conflict.
///
/// The engine does what is common to all. It makes the accesses that meet no other thread, logs them,
/// shows an attempt its own buffered writes, and restores the undo log before it calls `abort`.
pub(crate) struct Protocol {
    pub(crate) flags: Flags,
    /// Starts an attempt. `false` means that a lock is in the way, and nothing was taken.
    pub(crate) begin: fn(&Attempt) -> bool,
    /// Copies words of a record consistently with every earlier read, where the engine's check failed.
    pub(crate) read: fn(&Attempt, Target, &[Word], &mut [Bits]) -> TxResult<()>,
    /// Comes before the first write, if `flags` has `UPGRADES`.
    pub(crate) upgrade: fn(&Attempt) -> TxResult<()>,
    /// Checks that every read so far still holds, before a sleep.
    pub(crate) validate: fn(&Attempt) -> TxResult<()>,
    /// Makes sure that the attempt can no longer lose. It holds the token, unless it began with a lock.
    pub(crate) take_priority: fn(&Attempt) -> TxResult<()>,
    /// Publishes the writes and releases the locks. After an `Err`, `abort` follows.
    pub(crate) commit: fn(&Attempt) -> TxResult<()>,
    /// Releases the locks of an attempt that does not commit.
    pub(crate) abort: fn(&Attempt),
}

impl Protocol {
    /// A protocol that never begins, and whose other steps have nothing to do. A policy takes from this
    /// the steps that it does not need.
    pub(crate) const NONE: Self = Self {
        flags: Flags::empty(),
        begin: |_| false,
        read: |_, _, words, data| {
            copy(words, data);
            Ok(())
        },
        upgrade: |_| Ok(()),
        validate: |_| Ok(()),
        take_priority: |_| Ok(()),
        commit: |_| Ok(()),
        abort: |_| (),
    };

    /// True if an attempt keeps every writer out from its beginning: it holds the global lock, or counts as a reader.
    #[inline(always)]
    pub(crate) fn begins_with_lock(&self) -> bool {
        self.flags.contains(Flags::DIRECT)
    }

    /// True if an attempt's time is a reading of the clock.
    #[inline(always)]
    pub(crate) fn goes_by_clock(&self) -> bool {
        !self.flags.intersects(Flags::GLOBAL | Flags::DIRECT)
    }
}

/// Copies `words` as they are at this instant.
#[inline]
pub(super) fn copy(words: &[Word], data: &mut [Bits]) {
    data.iter_mut()
        .zip(words)
        .for_each(|(bits, word)| *bits = word.peek());
}
