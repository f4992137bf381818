//! One write, as the engine is given it: which words it changes, and what else it does.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::blocks::BlockLog;
use crate::memory::{Bits, Block, Garbage, Kind, Owner, Record, Target, Word};

/// What a write does, beyond storing bits. There is one for each way to write each type of record.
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
pub(crate) enum Action {
    /// It stores the record's one word, or some of its several.
    StoreWord,
    StoreWords,
    /// The record's one word owns a box of this kind. A blind write learns which box it replaces only
    /// when it is applied.
    ReplaceBox(&'static Kind),
    /// The bits are added to the record's one word, which is changed in no other way.
    Add,
}

impl Effect {
    /// The effect of `action` on a record of one word.
    pub(crate) const fn new(action: Action, was_read: bool) -> Self {
        Self {
            len: 1,
            action,
            was_read,
        }
    }

    /// The effect of a plain store to a record of `len` words.
    pub(crate) const fn store(len: usize) -> Self {
        match len {
            1 => Self::new(Action::StoreWord, false),
            _ => Self {
                len,
                ..Self::new(Action::StoreWords, false)
            },
        }
    }

    #[inline(always)]
    pub(crate) fn adds(&self) -> bool {
        matches!(self.action, Action::Add)
    }

    /// What a word holds once `new` is written over `old`. A box that this unlinks goes to `blocks`.
    #[inline(always)]
    pub(super) fn combine(&self, owner: Owner, old: Bits, new: Bits, blocks: &BlockLog) -> Bits {
        if let Action::ReplaceBox(kind) = self.action {
            // SAFETY: the word owned such a box, by the promise in `Place::new`, and gives it up.
            let block = unsafe { Block::new(Garbage(NonNull::new_unchecked(old.ptr()), kind)) };
            blocks.unlink(block, owner.address());
        }
        if self.adds() { old.plus(new) } else { new }
    }
}

/// A record that is to be written, and what that does. It is two words, so calls pass it in registers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place<'a, const N: usize>(&'a Record<N>, &'static Effect);

impl<'a, const N: usize> Place<'a, N> {
    /// # Safety
    ///
    /// As for [`Target::new`]. The length in `effect` must be `N`, and the rest must be true of the record.
    #[inline(always)]
    pub(crate) unsafe fn new(record: &'a Record<N>, effect: &'static Effect) -> Self {
        Self(record, effect)
    }

    #[inline(always)]
    pub(crate) fn effect(self) -> &'static Effect {
        self.1
    }

    #[inline(always)]
    pub(crate) fn target(self, owner: Owner) -> Target {
        // SAFETY: the caller of `new` has made the same promise.
        unsafe { Target::new(self.0, owner) }
    }

    /// The words from `first` on, at this instant.
    #[inline(always)]
    pub(crate) fn peek<const K: usize>(self, first: usize) -> [Bits; K] {
        Word::peek_all(self.0.words(first))
    }

    /// Changes the words from `first` on in memory, and returns what they held. The attempt must have
    /// the record to itself.
    #[inline(always)]
    pub(crate) fn apply<const K: usize>(
        self,
        owner: Owner,
        first: usize,
        mut bits: [Bits; K],
        blocks: &BlockLog,
    ) -> [Bits; K] {
        let (words, old) = (self.0.words::<K>(first), self.peek(first));
        if N == 1 {
            bits[0] = self.1.combine(owner, old[0], bits[0], blocks);
        }
        for index in 0..K {
            words[index].set(bits[index]);
        }
        old
    }
}
