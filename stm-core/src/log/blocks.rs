//! The blocks that an attempt has made, unlinked or discarded. Which of them are freed depends on
//! whether it commits.

use std::cell::Cell;

use crate::memory::{Birth, Block, List, Unlinked};

/// Small blocks are retired when this many have gathered.
const SMALL_BATCH: usize = if cfg!(loom) { 1 } else { 256 };

/// Nothing here is freed before the attempt ends, so a `Ref` outlives any later write.
#[derive(Debug, Default)]
pub(crate) struct BlockLog {
    /// Made by this attempt, and listed without their parts. The shared state owns them if it commits.
    pub(crate) made: List<Block>,
    /// Unlinked by this attempt. They are retired if it commits.
    pub(crate) unlinked: List<Unlinked>,
    /// The same, for [small](crate::memory::Kind::is_small) blocks. Nobody minds when those are freed, so
    /// they gather here over many commits, and the first `settled` are of earlier attempts.
    pub(crate) small: List<Unlinked>,
    settled: Cell<usize>,
    /// Made by a branch that was undone, or owners whose last handle has gone. They are freed however
    /// the attempt ends.
    pub(crate) discarded: List<Block>,
    /// How many of `made` are older than the innermost savepoint.
    before_savepoint: Cell<usize>,
}

/// A savepoint's place in the log.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BlockMark {
    made: usize,
    unlinked: usize,
    small: usize,
    outer_savepoint: usize,
}

impl BlockLog {
    /// The [`Birth`] for the attempt's next box, which says that it may be changed in place.
    #[inline(always)]
    pub(crate) fn next_birth(&self) -> u64 {
        Birth::UNSEEN | self.made.len() as u64
    }

    /// True if this attempt made the box since the innermost savepoint, and has not lent it as a `Ref`.
    #[inline(always)]
    pub(crate) fn is_private(&self, birth: u64) -> bool {
        birth >= Birth::UNSEEN && birth - Birth::UNSEEN >= self.before_savepoint.get() as u64
    }

    /// Gives each new box from the `first` on its real birth. A node has its own already.
    #[inline(always)]
    pub(crate) fn set_births(&self, first: usize, time: u64) {
        self.made.set_births(first, time);
    }

    /// Notes that a block of the `owner` at this address has no link to it any more.
    #[inline(always)]
    pub(crate) fn unlink(&self, block: Block, owner: usize) {
        match block.kind().is_small {
            true => self.small.push((block, owner)),
            false => self.unlinked.push((block, owner)),
        }
    }

    /// Lets go of what a committed attempt has made. Returns whether there is something to retire.
    #[inline(always)]
    pub(crate) fn commit(&self) -> bool {
        self.made.clear();
        self.settled.set(self.small.len());
        self.has_small_batch() || !self.unlinked.is_empty()
    }

    #[inline(always)]
    pub(crate) fn has_small_batch(&self) -> bool {
        self.small.len() >= SMALL_BATCH
    }

    /// Lets `exchange` take the small blocks, and give an empty buffer back. No attempt may be running.
    pub(crate) fn take_small(&self, exchange: impl FnOnce(&mut Vec<Unlinked>)) {
        self.settled.set(0);
        self.small.edit(exchange);
    }

    /// Takes out the discarded blocks, if there are any.
    #[inline]
    pub(crate) fn take_discarded(&self) -> Option<Vec<Block>> {
        (!self.discarded.is_empty()).then(|| self.discarded.replace(Vec::new()))
    }

    /// Starts a savepoint.
    #[inline]
    pub(crate) fn mark(&self) -> BlockMark {
        BlockMark {
            made: self.made.len(),
            unlinked: self.unlinked.len(),
            small: self.small.len(),
            outer_savepoint: self.before_savepoint.replace(self.made.len()),
        }
    }

    /// Ends a savepoint, and keeps what was done since.
    #[inline]
    pub(crate) fn keep(&self, mark: BlockMark) {
        self.before_savepoint.set(mark.outer_savepoint);
    }

    /// Ends a savepoint whose writes are undone: what they made is discarded, and what they unlinked
    /// is linked again.
    pub(crate) fn roll_back(&self, mark: BlockMark, birth: u64) {
        self.set_births(mark.made, birth);
        while let Some(block) = self.made.pop_beyond(mark.made) {
            self.discarded.push(block);
        }
        self.unlinked.truncate(mark.unlinked);
        self.small.truncate(mark.small);
        self.keep(mark);
    }

    /// The same, for a whole attempt.
    pub(crate) fn roll_back_all(&self, birth: u64) {
        let start = BlockMark {
            small: self.settled.get(),
            ..BlockMark::default()
        };
        self.roll_back(start, birth);
    }

    /// Gives back the memory of each list that has room for more than `keep` entries.
    pub(crate) fn shrink(&self, keep: usize) {
        self.made.shrink(keep);
        self.small.shrink(keep);
        self.unlinked.shrink(keep);
        self.discarded.shrink(keep);
    }
}
