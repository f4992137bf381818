//! The write log, which has one entry for each record written. Under a lazy policy it is a *redo log*,
//! of writes that wait for the commit. Under an eager one it is an *undo log*, of what the attempt has
//! overwritten. An addition waits for the commit under every policy.
//!
//! A chained hash table, the *index*, finds a record's entry. Chains link entries by *position*, a
//! number that goes on counting from one attempt to the next. A chain whose head is below the attempt's
//! first position counts as empty, so the index is never cleared.

#![allow(unsafe_code)]

mod savepoint;

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::slice;

use smallvec::SmallVec;

use savepoint::Saved;
pub(crate) use savepoint::WriteMark;

use super::blocks::BlockLog;
use crate::memory::version::NO_WORD;
use crate::memory::{Bits, Block, Garbage, Kind, List, Owner, Record, Target, Word};

/// The size of the index as an attempt begins. Loom's steps cannot depend on an address.
const CHAINS: usize = if cfg!(loom) { 1 } else { 512 };

/// What a write does, beyond storing bits. There is one for each way to write each type of record.
#[derive(Debug)]
pub(crate) struct Effect {
    /// How many words the record has.
    len: usize,
    action: Action,
    /// True if the attempt has just read the record, and the entry stands for that read too.
    pub(crate) was_read: bool,
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub(crate) enum Action {
    StoreWord,
    StoreWords,
    /// The record's one word owns a box of this kind. A blind write learns which box it replaces only
    /// when it is applied.
    ReplaceBox(&'static Kind),
    /// The bits are added to the record's one word, which is changed in no other way.
    Add,
}

impl Effect {
    pub(crate) const fn new(len: usize, action: Action, was_read: bool) -> Self {
        assert!((len == 1) != matches!(action, Action::StoreWords));
        Self {
            len,
            action,
            was_read,
        }
    }

    #[inline(always)]
    pub(crate) fn adds(&self) -> bool {
        matches!(self.action, Action::Add)
    }

    /// What a word holds once `new` is written over `old`. A box that this unlinks goes to `blocks`.
    #[inline(always)]
    fn combine(&self, owner: Owner, old: Bits, new: Bits, blocks: &BlockLog) -> Bits {
        if let Action::ReplaceBox(kind) = self.action {
            // SAFETY: the word owned such a box, by the promise in `Place::new`, and gives it up.
            let block = unsafe { Block::new(Garbage(NonNull::new_unchecked(old.ptr()), kind)) };
            blocks.unlink(block, owner.address());
        }
        if self.adds() { old.plus(new) } else { new }
    }
}

/// A record that is to be written, and what that does.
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
        let (words, old) = (self.0.words::<K>(first), self.peek::<K>(first));
        if N == 1 {
            bits[0] = self.1.combine(owner, old[0], bits[0], blocks);
        }
        for index in 0..K {
            words[index].set(bits[index]);
        }
        old
    }
}

/// All that the attempt has written to one record.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) target: Target,
    /// That of the first write.
    pub(crate) effect: &'static Effect,
    /// The version word that the attempt's lock has replaced, or `NO_WORD` if it has not locked.
    pub(crate) found: Cell<u64>,
    /// The new content, the amount to add or, in an undo entry, the old content. For a record of
    /// several words, it is where that begins in `WriteLog::contents`.
    content: Cell<Bits>,
    /// The position of the next older entry in the same chain.
    older: Cell<usize>,
    /// A bit for each word that has been written. It is 0 if all those writes were undone.
    mask: Cell<u32>,
    /// The number of the last savepoint for which the entry was saved.
    saved_for: Cell<u32>,
}

/// A copy of what an [`Entry`] says about its record.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Summary {
    pub(crate) target: Target,
    pub(crate) was_read: bool,
    pub(crate) is_written: bool,
    pub(crate) is_redo: bool,
    pub(crate) is_locked: bool,
}

impl Entry {
    /// True if the attempt has locked the record.
    #[inline(always)]
    pub(crate) fn is_locked(&self) -> bool {
        self.found.get() != NO_WORD
    }

    #[inline(always)]
    fn is_written(&self) -> bool {
        self.mask.get() != 0
    }

    #[inline(always)]
    fn words(&self) -> &[Word] {
        // SAFETY: the length is the record's, by the promise in `Place::new`.
        unsafe { self.target.words(self.effect.len) }
    }

    /// The index of each word that has been written.
    #[inline(always)]
    fn written(&self) -> impl Iterator<Item = usize> {
        let mut mask = self.mask.get();
        std::iter::from_fn(move || {
            let index = (mask != 0).then(|| mask.trailing_zeros() as usize);
            mask &= mask.wrapping_sub(1);
            index
        })
    }
}

#[derive(Debug, Default)]
pub(crate) struct WriteLog {
    entries: List<Entry>,
    contents: List<Cell<Bits>>,
    /// The position of the newest entry in each chain. Only the first `last_chain + 1` are in use.
    heads: List<Cell<usize>>,
    last_chain: Cell<usize>,
    /// The positions of this attempt's first entry, and of its next.
    first: Cell<usize>,
    next: Cell<usize>,
    /// True if the entries, additions aside, hold old contents.
    pub(crate) is_undo: Cell<bool>,
    /// The innermost savepoint, the number of the newest, and what they must restore.
    savepoint: Cell<WriteMark>,
    savepoints: Cell<u32>,
    saved: RefCell<Vec<Saved>>,
    /// How many writes got no entry, because their record had one.
    pub(crate) merged: Cell<usize>,
}

impl WriteLog {
    pub(crate) fn new() -> Self {
        let log = Self::default();
        log.next.set(1);
        log.reindex(CHAINS);
        log
    }

    /// The entries, oldest first.
    ///
    /// # Safety
    ///
    /// No entry may be added or removed during the borrow.
    #[inline(always)]
    pub(crate) unsafe fn entries(&self) -> &[Entry] {
        // SAFETY: the caller's promise is the same.
        unsafe { self.entries.as_slice() }
    }

    /// A summary of each entry, oldest first.
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Summary> {
        (0..).map_while(|index| {
            // SAFETY: the borrow ends with this step.
            let entry: &Entry = unsafe { self.entries() }.get(index)?;
            let (is_written, is_redo, is_locked) =
                (entry.is_written(), self.is_redo(entry), entry.is_locked());
            Some(Summary {
                target: entry.target,
                was_read: entry.effect.was_read,
                is_written,
                is_redo,
                is_locked,
            })
        })
    }

    /// The addresses of the records that have been written. Undone writes do not count.
    #[inline(always)]
    pub(crate) fn written(&self) -> impl Iterator<Item = usize> {
        self.iter()
            .filter(|entry| entry.is_written)
            .map(|entry| entry.target.address())
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.next.get() - self.first.get()
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The head of a record's chain. The hash grows by a little more than 1 for each 16 bytes. So
    /// neighbours use neighbouring chains, which suits the cache, and records a power of two apart
    /// still spread.
    #[inline(always)]
    fn head(&self, record: Target) -> &Cell<usize> {
        let chain = record.address().wrapping_mul(0x1008_3A65) >> 32 & self.last_chain.get();
        // SAFETY: there are more heads than `last_chain`. Each caller is done before `reindex` runs.
        unsafe { self.heads.as_slice().get_unchecked(chain) }
    }

    /// True if the attempt has certainly not written `record`.
    #[inline(always)]
    pub(crate) fn lacks(&self, record: Target) -> bool {
        self.head(record).get() < self.first.get()
    }

    /// The record's entry and its index. Each caller is done with it before it adds or removes one.
    #[inline(always)]
    fn find(&self, record: Target) -> Option<(usize, &Entry)> {
        let mut position = self.head(record).get();
        loop {
            let index = position.checked_sub(self.first.get())?;
            // SAFETY: as above, and every position in a chain, from the first on, is an entry's.
            let entry = unsafe { self.entries().get_unchecked(index) };
            if entry.target.address() == record.address() {
                return Some((index, entry));
            }
            position = entry.older.get();
        }
    }

    /// An entry's content, with a cell for each word. Each caller is done before it adds an entry.
    #[inline(always)]
    fn content<'a>(&'a self, entry: &'a Entry) -> &'a [Cell<Bits>] {
        let (start, len) = (entry.content.get().int(), entry.effect.len);
        match entry.effect.action {
            // SAFETY: as above, and `append` has made room for the whole record there.
            Action::StoreWords => unsafe {
                self.contents.as_slice().get_unchecked(start..start + len)
            },
            _ => slice::from_ref(&entry.content),
        }
    }

    /// True if an entry holds what is to be written, and not what was overwritten.
    #[inline(always)]
    pub(crate) fn is_redo(&self, entry: &Entry) -> bool {
        !self.is_undo.get() || entry.effect.adds()
    }

    /// True if the record has an entry.
    pub(crate) fn has(&self, record: Target) -> bool {
        self.find(record).is_some()
    }

    /// True if a record of `N` words can get an entry with no allocation.
    #[inline(always)]
    pub(crate) fn has_room<const N: usize>(&self) -> bool {
        self.entries.has_room(1) && (N == 1 || self.contents.has_room(N))
    }

    /// Makes room for one more entry, and keeps the chains short. Returns `true` if the index has grown.
    #[inline]
    pub(crate) fn make_room<const N: usize>(&self) -> bool {
        if !self.has_room::<N>() {
            self.entries.edit(|entries| entries.reserve(8));
            self.contents.edit(|contents| contents.reserve(N));
        }
        let is_crowded = self.len() > self.last_chain.get() / 2 && !cfg!(loom);
        is_crowded
            .then(|| self.reindex((4 * self.len()).next_power_of_two()))
            .is_some()
    }

    /// Starts an index of this many chains, in which the entries get new positions.
    #[cold]
    fn reindex(&self, chains: usize) {
        self.heads
            .edit(|heads| heads.resize(chains.max(heads.len()), Cell::new(0)));
        self.last_chain.set(chains - 1);
        self.first.set(self.next.get());
        // SAFETY: this changes only the index.
        for entry in unsafe { self.entries() } {
            let position = self.next.replace(self.next.get() + 1);
            entry.older.set(self.head(entry.target).replace(position));
        }
    }

    /// Adds an entry for a record that has none, with `bits` for the words from `first` on. There must
    /// be room, or it panics.
    #[inline(always)]
    pub(crate) fn append<const N: usize, const K: usize>(
        &self,
        place: Place<'_, N>,
        owner: Owner,
        first: usize,
        bits: [Bits; K],
        found: u64,
    ) {
        let (target, first) = (place.target(owner), if N == K { 0 } else { first });
        let (head, position, mut content) = (self.head(target), self.next.get(), bits[0]);
        let start = self.contents.len();
        if N != 1 {
            content = Bits::from_int(start);
        }
        assert!(self.has_room::<N>());
        // SAFETY: there is room in both lists. The borrow of the contents ends here.
        unsafe {
            self.entries.push_unchecked([Entry {
                target,
                effect: place.1,
                found: Cell::new(found),
                content: Cell::new(content),
                older: head.clone(),
                mask: Cell::new(u32::MAX >> (32 - K) << first),
                saved_for: Cell::new(0),
            }]);
            if N != 1 {
                let words = self
                    .contents
                    .push_unchecked([const { Cell::new(Bits::ZERO) }; N]);
                for index in 0..K {
                    words[first + index].set(bits[index]);
                }
            }
        }
        head.set(position);
        self.next.set(position + 1);
    }

    /// Adds a write to the record's entry, if it has one. Returns whether that stands for a read too.
    #[inline(always)]
    pub(crate) fn try_merge<const N: usize, const K: usize>(
        &self,
        place: Place<'_, N>,
        owner: Owner,
        first: usize,
        mut bits: [Bits; K],
        blocks: &BlockLog,
    ) -> Option<bool> {
        let (index, entry) = self.find(place.target(owner))?;
        self.save_once(index, entry);
        let (content, mask) = (
            &self.content(entry)[first..][..K],
            entry.mask.get() >> first,
        );
        let is_redo = self.is_redo(entry);
        if !is_redo {
            bits = place.apply(owner, first, bits, blocks);
        } else if N == 1 && mask != 0 {
            bits[0] = place.1.combine(owner, content[0].get(), bits[0], blocks);
        }
        // An undo entry keeps the oldest content of each word, and a redo entry the newest.
        let changed = (0..K).filter(|index| is_redo || mask >> index & 1 == 0);
        changed.for_each(|index| content[index].set(bits[index]));
        entry
            .mask
            .set(entry.mask.get() | u32::MAX >> (32 - K) << first);
        self.merged.set(self.merged.get() + 1);
        Some(entry.effect.was_read)
    }

    /// Applies the attempt's buffered writes to `data`, a copy of the record's words from `first` on,
    /// so that the attempt reads its own writes. Returns whether any applied.
    #[inline(always)]
    pub(crate) fn overlay(&self, record: Target, first: usize, data: &mut [Bits]) -> bool {
        let Some((_, entry)) = self.find(record).filter(|(_, entry)| self.is_redo(entry)) else {
            return false;
        };
        let (content, mask, mut any) = (
            &self.content(entry)[first..],
            entry.mask.get() >> first,
            false,
        );
        for (index, bits) in data
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| mask >> index & 1 != 0)
        {
            let new = content[index].get();
            (*bits, any) = (
                if entry.effect.adds() {
                    bits.plus(new)
                } else {
                    new
                },
                true,
            );
        }
        any
    }

    /// What this attempt last wrote to a record of one word that it does not add to, if anything.
    #[inline(always)]
    pub(crate) fn last_written(&self, record: Target) -> Option<Bits> {
        let (_, entry) = self.find(record).filter(|(_, entry)| entry.is_written())?;
        Some(if self.is_undo.get() {
            entry.words()[0].peek()
        } else {
            entry.content.get()
        })
    }

    /// The words of an entry's record from before the attempt. It must not have been written back.
    pub(crate) fn old_words(&self, entry: &Entry) -> SmallVec<[Bits; 3]> {
        let mut words = SmallVec::from_iter(entry.words().iter().map(Word::peek));
        if !self.is_redo(entry) {
            entry
                .written()
                .for_each(|index| words[index] = self.content(entry)[index].get());
        }
        words
    }

    /// Applies a redo entry to memory. The attempt must have the record to itself. Of redo entries, only
    /// an addition in an undo log can be left with nothing written.
    #[inline(always)]
    pub(crate) fn write_back(&self, entry: &Entry, blocks: &BlockLog) {
        // SAFETY: every record has a word.
        let word = &unsafe { entry.target.words(1) }[0];
        if matches!(entry.effect.action, Action::StoreWord) {
            return word.set(entry.content.get());
        }
        // Otherwise the compiler would test for the commonest action last.
        std::hint::cold_path();
        if matches!(entry.effect.action, Action::StoreWords) {
            let (words, content) = (entry.words(), self.content(entry));
            // SAFETY: the mask has bits only for the record's words.
            entry.written().for_each(|index| unsafe {
                words
                    .get_unchecked(index)
                    .set(content.get_unchecked(index).get())
            });
        } else if entry.is_written() {
            word.set(entry.effect.combine(
                entry.target.owner,
                word.peek(),
                entry.content.get(),
                blocks,
            ));
        }
    }

    /// Empties the log for the next attempt.
    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.entries.clear();
        self.contents.clear();
        self.first.set(self.next.get());
        self.savepoints.set(0);
    }

    /// Restores what only long and observed attempts need restored. The log must be empty.
    #[inline]
    pub(crate) fn reset(&self) {
        self.last_chain.set(CHAINS - 1);
        self.merged.set(0);
    }

    /// How many entries it has room for.
    pub(crate) fn capacity(&self) -> usize {
        self.entries.capacity()
    }

    /// Gives back the memory of a log that has been reset.
    pub(crate) fn shrink(&self) {
        self.heads.truncate(CHAINS.max(self.last_chain.get() + 1));
        self.heads.shrink();
        self.entries.shrink();
        self.contents.shrink();
        self.saved.take();
    }
}
