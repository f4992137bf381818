//! Undoing part of an attempt.

use std::mem::ManuallyDrop;

use super::context::Context;
use crate::attempt::Flags;
use crate::event::Reason;
use crate::log::{BlockMark, WriteMark};
use crate::memory::version::NO_WORD;

/// The start of a branch. Dropping it undoes the branch, so a panic that is caught does too.
///
/// Only data is restored. The reads stay, because they decided that the branch was undone. The
/// locks stay, because a reader may have seen the undone writes and must not be told all is well.
pub(crate) struct Savepoint<'c> {
    cx: &'c Context,
    /// False if the attempt was interrupted or half done already, which is not the branch's to clear.
    was_whole: bool,
    flags: Flags,
    plain: u64,
    writes: WriteMark,
    blocks: BlockMark,
    hooks: usize,
}

impl<'c> Savepoint<'c> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(cx: &'c Context) -> Self {
        let attempt = &cx.attempt;
        attempt.raise(Flags::WRITES);
        Self {
            cx,
            was_whole: attempt.check_running().is_ok() && !attempt.is_half_done.get(),
            flags: attempt.flags.get(),
            plain: attempt.plain.replace(NO_WORD),
            writes: attempt.writes.mark(),
            blocks: attempt.blocks.mark(),
            hooks: attempt.hooks.len(),
        }
    }

    #[inline]
    fn restore_plain(&self) {
        let plain = &self.cx.attempt.plain;
        plain.set(plain.get().min(self.plain));
    }

    /// Keeps what the branch did.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn keep(self) {
        let this = ManuallyDrop::new(self);
        this.cx.attempt.blocks.keep(this.blocks);
        this.cx.attempt.writes.keep(this.writes);
        this.restore_plain();
    }

    /// If this branch retried, undoes it, lets the attempt go on, and returns `true`. Otherwise keeps it.
    #[inline]
    pub(crate) fn catch_retry(self) -> bool {
        let interruption = &self.cx.attempt.interruption;
        let has_retried = self.was_whole && interruption.get() == Some(Reason::Retry);
        if has_retried {
            interruption.set(None)
        } else {
            self.keep()
        }
        has_retried
    }
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        let attempt = &self.cx.attempt;
        let (birth, log_read) = (attempt.reclaimer.birth(), |record| attempt.log_read(record));
        attempt.writes.roll_back(self.writes, log_read);
        attempt.blocks.roll_back(self.blocks, birth);
        attempt.hooks.roll_back(self.hooks);
        self.restore_plain();
        if !attempt.blocks.discarded.is_empty() {
            attempt.raise(Flags::REST);
        }
        // Whatever a panic left half done in the branch has just been undone.
        if self.was_whole && matches!(attempt.interruption.get(), None | Some(Reason::Panic)) {
            attempt.interruption.set(None);
            attempt.is_half_done.set(false);
            // The token's holder has its reads on the slow path, and may have got the token in the branch.
            let slow = if attempt.role().has_priority() && !attempt.has(Flags::DIRECT) {
                Flags::SLOW_WRITES
            } else {
                Flags::SLOW_READS | Flags::SLOW_WRITES
            };
            attempt.change_flags(slow.difference(self.flags), Flags::empty());
        }
    }
}
