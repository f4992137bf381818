//! Taking writes back: those since a savepoint, or all of them.
//!
//! An entry that is younger than the savepoint is simply undone. An older one is saved the first time
//! that the savepoint writes to its record.

use std::cell::{Cell, RefCell};

use smallvec::SmallVec;

use super::{Entry, WriteLog, indices};
use crate::memory::{Bits, Target};

/// An entry as it was before a savepoint wrote to its record again.
#[derive(Debug)]
pub(super) struct Saved {
    index: usize,
    entry: Entry,
    /// What the attempt had written to each word in the mask.
    words: SmallVec<[Bits; 3]>,
}

/// A savepoint's place in the log: the one that it is inside, and the lengths of the lists as it began.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WriteMark {
    outer_number: u32,
    outer_entries: usize,
    contents: usize,
    saved: usize,
}

/// What the log keeps for its savepoints.
#[derive(Debug, Default)]
pub(super) struct Savepoints {
    /// The number of the newest, counted from 1, and that of the innermost, or 0.
    newest: Cell<u32>,
    number: Cell<u32>,
    /// How many entries are older than the innermost.
    entries: Cell<usize>,
    pub(super) saved: RefCell<Vec<Saved>>,
}

impl WriteLog {
    /// Comes before a write to the entry at `index`, and saves it if the innermost savepoint needs that.
    #[inline(always)]
    pub(super) fn save_once(&self, index: usize, entry: &Entry) {
        let savepoints = &self.savepoints;
        if index < savepoints.entries.get() && entry.saved_for != savepoints.number {
            self.save(index, entry);
        }
    }

    #[cold]
    fn save(&self, index: usize, entry: &Entry) {
        let words = indices(entry.mask.get()).map(|index| self.latest(entry, index));
        self.savepoints.saved.borrow_mut().push(Saved {
            index,
            entry: entry.clone(),
            words: words.collect(),
        });
        entry.saved_for.set(self.savepoints.number.get());
    }

    /// Starts a savepoint.
    #[inline(always)]
    pub(crate) fn mark(&self) -> WriteMark {
        let savepoints = &self.savepoints;
        if self.is_empty() {
            // No entry has been saved for the numbers so far, so they can be used again.
            savepoints.newest.set(savepoints.number.get());
        }
        let number = savepoints.newest.get().checked_add(1);
        let number = number.expect("an attempt has under 2^32 savepoints");
        savepoints.newest.set(number);
        WriteMark {
            outer_number: savepoints.number.replace(number),
            outer_entries: savepoints.entries.replace(self.len()),
            contents: self.contents.len(),
            saved: savepoints.saved.borrow().len(),
        }
    }

    /// Goes back to the savepoint around `mark`. Returns how many entries are older than `mark`.
    #[inline(always)]
    fn leave(&self, mark: WriteMark) -> usize {
        self.savepoints.number.set(mark.outer_number);
        self.savepoints.entries.replace(mark.outer_entries)
    }

    /// Ends the innermost savepoint, and keeps the writes since.
    #[inline(always)]
    pub(crate) fn keep(&self, mark: WriteMark) {
        self.leave(mark);
        if self.savepoints.saved.borrow().len() > mark.saved {
            self.hand_over(mark.saved);
        }
    }

    /// Has what was saved from `first` on serve the innermost savepoint, unless that has no use for it.
    fn hand_over(&self, first: usize) {
        let (number, older) = (self.savepoints.number.get(), self.savepoints.entries.get());
        let mut saved = self.savepoints.saved.borrow_mut();
        self.entries.edit(|entries| {
            let is_spare = |saved: &mut Saved| {
                entries[saved.index].saved_for.set(number);
                saved.index >= older || saved.entry.saved_for.get() == number
            };
            saved.extract_if(first.., is_spare).for_each(drop);
        });
    }

    /// Ends the innermost savepoint, and takes back the writes since. A redo log forgets their entries,
    /// and gives `was_read` those that stood for a read. An undo log keeps them, with their locks.
    #[inline]
    pub(crate) fn roll_back(&self, mark: WriteMark, was_read: impl Fn(Target)) {
        let (older, mut saved) = (self.leave(mark), self.savepoints.saved.borrow_mut());
        while saved.len() > mark.saved
            && let Some(last) = saved.pop()
        {
            self.entries
                .edit(|entries| self.restore(&entries[last.index], &last));
        }
        if self.is_undo.get() {
            self.undo_from(older);
        } else {
            while let Some(entry) = self.pop_beyond(older) {
                if entry.effect.was_read {
                    was_read(entry.target);
                }
            }
        }
        self.contents.truncate(mark.contents);
    }

    fn restore(&self, entry: &Entry, saved: &Saved) {
        self.undo(entry);
        entry.content.set(saved.entry.content.get());
        entry.mask.set(saved.entry.mask.get());
        entry.saved_for.set(saved.entry.saved_for.get());
        for (index, &bits) in indices(entry.mask.get()).zip(&saved.words) {
            match self.is_redo(entry) {
                true => self.set_content(entry, index, bits),
                false => entry.words()[index].set(bits),
            }
        }
    }

    /// Takes back every write of an entry, and leaves the entry itself.
    fn undo(&self, entry: &Entry) {
        for index in indices(entry.mask.get()).filter(|_| !self.is_redo(entry)) {
            entry.words()[index].set(self.content(entry, index));
        }
        entry.mask.set(0);
    }

    /// Takes back the writes of the entries from `first` on.
    pub(crate) fn undo_from(&self, first: usize) {
        self.entries
            .edit(|entries| entries[first..].iter().for_each(|entry| self.undo(entry)));
    }
}
