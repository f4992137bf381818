//! What a write does, beyond storing bits.

#![allow(unsafe_code)]

use crate::memory::Kind;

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
}
