//! What a write does, beyond storing bits.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::blocks::BlockLog;
use crate::memory::{Bits, Block, Garbage, Kind, Owner, Target};

/// There is one for each way to write each type of record.
#[derive(Debug)]
pub(crate) struct Effect {
    /// How many words the record has.
    pub(super) len: usize,
    pub(super) action: Action,
    /// True if the attempt has just read the record, and the entry stands for that read too.
    pub(crate) was_read: bool,
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub(super) enum Action {
    /// It stores the record's one word, or some of its several.
    StoreWord,
    StoreWords,
    ReplaceBox(&'static Kind),
    Add,
}

impl Effect {
    /// A store to a record's one word, which the attempt has just read.
    pub(crate) const UPDATE: Self = Self::new(1, Action::StoreWord, true);
    /// The bits are added to the record's one word, which is changed in no other way.
    pub(crate) const ADD: Self = Self::new(1, Action::Add, false);

    const fn new(len: usize, action: Action, was_read: bool) -> Self {
        Self {
            len,
            action,
            was_read,
        }
    }

    /// A plain store to a record of `len` words.
    pub(crate) const fn store(len: usize) -> Self {
        match len {
            1 => Self::new(len, Action::StoreWord, false),
            _ => Self::new(len, Action::StoreWords, false),
        }
    }

    /// A store that frees the box which it replaces. It learns which that is only when it is applied.
    ///
    /// # Safety
    ///
    /// It must be used only on records whose one word always owns a box of this kind.
    pub(crate) const unsafe fn replace_box(kind: &'static Kind) -> Self {
        Self::new(1, Action::ReplaceBox(kind), false)
    }

    #[inline(always)]
    pub(crate) fn adds(&self) -> bool {
        matches!(self.action, Action::Add)
    }

    /// What a word holds once `new` is written over `old`. A box that this unlinks goes to `blocks`.
    #[inline(always)]
    pub(super) fn combine(&self, owner: Owner, old: Bits, new: Bits, blocks: &BlockLog) -> Bits {
        #[inline(never)]
        fn unlink(blocks: &BlockLog, block: Block, owner: Owner) {
            blocks.unlink(block, owner.address());
        }
        if let Action::ReplaceBox(kind) = self.action {
            // SAFETY: the word owned such a box, by the promise in `replace_box`, and gives it up.
            let block = unsafe { Block::new(Garbage(NonNull::new_unchecked(old.ptr()), kind)) };
            unlink(blocks, block, owner);
        }
        if self.adds() { old.plus(new) } else { new }
    }

    /// Changes the words from `first` on in memory. The attempt must have the record to itself.
    #[inline(always)]
    pub(crate) fn apply<const N: usize, const K: usize>(
        &self,
        target: Target<N>,
        first: usize,
        mut bits: [Bits; K],
        blocks: &BlockLog,
    ) {
        if N == 1 {
            bits[0] = self.combine(target.owner, target.record().peek(0), bits[0], blocks);
        }
        target.record().set_from(first, bits);
    }
}
