//! Taking writes back: those since a savepoint, or all of them.
//!
//! An entry that is younger than the savepoint is simply undone. An older one is saved the first time
//! that the savepoint writes to its record.

use std::cell::Cell;

use smallvec::SmallVec;

use super::{Entry, WriteLog};
use crate::memory::{Bits, Target, Word};

/// What the attempt saw of a record, before a savepoint wrote to it again.
#[derive(Debug)]
pub(super) struct Saved {
    entry: usize,
    mask: u32,
    saved_for: u32,
    words: SmallVec<[Bits; 3]>,
}

/// A savepoint's place in the log. The default is the start of the attempt.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct WriteMark {
    /// Savepoints are numbered from 1, as they begin.
    number: u32,
    entries: usize,
    contents: usize,
    saved: usize,
}

impl WriteLog {
    /// Comes before a write to the entry at `index`, and saves it if the innermost savepoint needs that.
    #[inline(always)]
    pub(super) fn save_once(&self, index: usize, entry: &Entry) {
        let savepoint = self.savepoint.get();
        if index < savepoint.entries && entry.saved_for.get() != savepoint.number {
            self.save(index, entry);
        }
    }

    #[cold]
    fn save(&self, index: usize, entry: &Entry) {
        let words = match self.is_redo(entry) {
            true => self.content(entry).iter().map(Cell::get).collect(),
            false => entry.words().iter().map(Word::peek).collect(),
        };
        let mask = entry.mask.get();
        let saved_for = entry.saved_for.replace(self.savepoint.get().number);
        self.saved.borrow_mut().push(Saved {
            entry: index,
            mask,
            saved_for,
            words,
        });
    }

    /// Starts a savepoint, and returns the one that it is inside.
    #[inline]
    pub(crate) fn mark(&self) -> WriteMark {
        let number = self.savepoints.get().checked_add(1);
        self.savepoints
            .set(number.expect("an attempt has under 2^32 savepoints"));
        self.savepoint.replace(WriteMark {
            number: self.savepoints.get(),
            entries: self.len(),
            contents: self.contents.len(),
            saved: self.saved.borrow().len(),
        })
    }

    /// Ends the innermost savepoint, and keeps the writes since. What it saved now serves the `outer`
    /// one, unless that has no use for it.
    #[inline]
    pub(crate) fn keep(&self, outer: WriteMark) {
        let (inner, mut saved) = (self.savepoint.replace(outer), self.saved.borrow_mut());
        if saved.len() > inner.saved {
            self.entries.edit(|entries| {
                let is_spare = |saved: &mut Saved| {
                    entries[saved.entry].saved_for.set(outer.number);
                    saved.entry >= outer.entries || saved.saved_for == outer.number
                };
                saved.extract_if(inner.saved.., is_spare).for_each(drop);
            });
        }
    }

    /// Ends the innermost savepoint, and takes back the writes since. A redo log forgets their entries,
    /// and gives `was_read` those that stood for a read. An undo log keeps them, with their locks.
    pub(crate) fn roll_back(&self, outer: WriteMark, was_read: impl Fn(Target)) {
        let inner = self.savepoint.replace(outer);
        for saved in self.saved.borrow_mut().drain(inner.saved..).rev() {
            self.entries
                .edit(|entries| self.restore(&entries[saved.entry], &saved));
        }
        if self.is_undo.get() {
            return self.undo_from(inner.entries);
        }
        while let Some(entry) = self.entries.pop_beyond(inner.entries) {
            self.head(entry.target).set(entry.older.get());
            self.next.set(self.next.get() - 1);
            entry.effect.was_read.then(|| was_read(entry.target));
        }
        self.contents.truncate(inner.contents);
    }

    fn restore(&self, entry: &Entry, saved: &Saved) {
        entry.mask.set(saved.mask);
        entry.saved_for.set(saved.saved_for);
        for (index, &bits) in saved.words.iter().enumerate() {
            match self.is_redo(entry) {
                true => self.content(entry)[index].set(bits),
                false => entry.words()[index].set(bits),
            }
        }
    }

    /// Takes back the writes of the entries from `first` on, and leaves the entries themselves.
    pub(crate) fn undo_from(&self, first: usize) {
        self.entries.edit(|entries| {
            for entry in &entries[first..] {
                for index in entry.written().filter(|_| !self.is_redo(entry)) {
                    entry.words()[index].set(self.content(entry)[index].get());
                }
                entry.mask.set(0);
            }
        });
    }
}
