//! Taking writes back: those since a savepoint, or all of them.
//!
//! An entry that is younger than the savepoint is simply undone. An older one is saved the first time
//! that the savepoint writes to its record.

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
        let words = indices(entry.mask.get()).map(|index| self.latest(entry, index));
        self.saved.borrow_mut().push(Saved {
            index,
            entry: entry.clone(),
            words: words.collect(),
        });
        entry.saved_for.set(self.savepoint.get().number);
    }

    /// Starts a savepoint, and returns the one that it is inside.
    #[inline]
    pub(crate) fn mark(&self) -> WriteMark {
        // With no entry yet, none has been saved for the numbers so far.
        let newest = if self.is_empty() {
            self.savepoint.get().number
        } else {
            self.savepoints.get()
        };
        let number = newest
            .checked_add(1)
            .expect("an attempt has under 2^32 savepoints");
        self.savepoints.set(number);
        self.savepoint.replace(WriteMark {
            number,
            entries: self.len(),
            contents: self.contents.len(),
            saved: self.saved.borrow().len(),
        })
    }

    /// Ends the innermost savepoint, and keeps the writes since. What it saved now serves the `outer`
    /// one, unless that has no use for it.
    #[inline]
    pub(crate) fn keep(&self, outer: WriteMark) {
        let inner = self.savepoint.replace(outer);
        let mut saved = self.saved.borrow_mut();
        if saved.len() > inner.saved {
            self.entries.edit(|entries| {
                let is_spare = |saved: &mut Saved| {
                    entries[saved.index].saved_for.set(outer.number);
                    saved.index >= outer.entries || saved.entry.saved_for.get() == outer.number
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
                .edit(|entries| self.restore(&entries[saved.index], &saved));
        }
        if self.is_undo.get() {
            self.undo_from(inner.entries);
        } else {
            while let Some(entry) = self.entries.pop_beyond(inner.entries) {
                self.head(entry.target).set(entry.older.get());
                self.next.set(self.next.get() - 1);
                if entry.effect.was_read {
                    was_read(entry.target);
                }
            }
        }
        self.contents.truncate(inner.contents);
    }

    fn restore(&self, entry: &Entry, saved: &Saved) {
        self.undo(entry);
        entry.content.set(saved.entry.content.get());
        entry.mask.set(saved.entry.mask.get());
        entry.saved_for.set(saved.entry.saved_for.get());
        for (index, &bits) in indices(entry.mask.get()).zip(&saved.words) {
            match self.is_redo(entry) {
                true => self.content(entry, index).set(bits),
                false => entry.words()[index].set(bits),
            }
        }
    }

    /// Takes back every write of an entry, and leaves the entry itself.
    fn undo(&self, entry: &Entry) {
        for index in indices(entry.mask.get()).filter(|_| !self.is_redo(entry)) {
            entry.words()[index].set(self.content(entry, index).get());
        }
        entry.mask.set(0);
    }

    /// Takes back the writes of the entries from `first` on.
    pub(crate) fn undo_from(&self, first: usize) {
        self.entries
            .edit(|entries| entries[first..].iter().for_each(|entry| self.undo(entry)));
    }
}
