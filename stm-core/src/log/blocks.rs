//! The blocks that an attempt has made, unlinked or discarded. Which of them are freed depends on
//! whether it commits.

use std::cell::Cell;
use std::iter;

use crate::memory::{Birth, Block, List};

/// Nothing here is freed before the attempt ends, so a `Ref` outlives any later write.
#[derive(Debug, Default)]
pub(crate) struct BlockLog {
    /// Made by this attempt, and listed without their parts. The shared state owns them if it commits.
    pub(crate) made: List<Block>,
    /// Unlinked by this attempt, each with its owner's address. They are retired if it commits.
    pub(crate) unlinked: List<(Block, usize)>,
    /// Made by a branch that was undone, or owners whose last handle has gone. They are freed however
    /// the attempt ends.
    pub(crate) discarded: List<Block>,
    /// How many of `made` are older than the innermost savepoint.
    before_savepoint: Cell<usize>,
}

/// A savepoint's place in the log. The default is the start of the attempt.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BlockMark {
    made: usize,
    unlinked: usize,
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

    /// Gives each new box its real birth, just before a commit may share it. A node has its own already.
    #[inline(always)]
    pub(crate) fn set_births(&self, time: u64) {
        let is_private_or_lent = |block: &Block| !(1..=Birth::EMPTY).contains(&block.birth().get());
        self.made
            .iter()
            .filter(is_private_or_lent)
            .for_each(|block| block.birth().set(time));
    }

    /// Takes out what a committed attempt has unlinked, and lets go of what it made.
    #[inline(always)]
    pub(crate) fn take_unlinked(&self) -> impl Iterator<Item = (Block, usize)> {
        self.made.clear();
        iter::from_fn(|| self.unlinked.pop())
    }

    /// Starts a savepoint.
    pub(crate) fn mark(&self) -> BlockMark {
        BlockMark {
            made: self.made.len(),
            unlinked: self.unlinked.len(),
            outer_savepoint: self.before_savepoint.replace(self.made.len()),
        }
    }

    /// Ends a savepoint, and keeps what was done since.
    pub(crate) fn keep(&self, mark: BlockMark) {
        self.before_savepoint.set(mark.outer_savepoint);
    }

    /// Ends a savepoint whose writes are undone: what they made is discarded, and what they unlinked
    /// is linked again.
    pub(crate) fn roll_back(&self, mark: BlockMark) {
        iter::from_fn(|| self.made.pop_beyond(mark.made))
            .for_each(|block| self.discarded.push(block));
        self.unlinked.truncate(mark.unlinked);
        self.keep(mark);
    }

    /// How many entries the lists have room for.
    pub(crate) fn capacity(&self) -> usize {
        self.made.capacity() + self.unlinked.capacity() + self.discarded.capacity()
    }

    pub(crate) fn shrink(&self) {
        self.made.shrink();
        self.unlinked.shrink();
        self.discarded.shrink();
    }
}
