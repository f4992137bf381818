//! The write log, which has one entry for each record written. Under a lazy policy it is a *redo log*,
//! of writes that wait for the commit. Under an eager one it is an *undo log*, of what the attempt has
//! overwritten. An addition waits for the commit under every policy.
//!
//! A chained hash table, the *index*, finds a record's entry. Chains link entries by *position*, a
//! number that goes on counting from one attempt to the next. A chain whose head is below the attempt's
//! first position counts as empty, so the index is never cleared.

#![allow(unsafe_code)]

mod savepoint;

use std::cell::Cell;
use std::ptr::NonNull;
use std::{iter, mem};

use savepoint::Savepoints;
pub(crate) use savepoint::WriteMark;

use super::blocks::BlockLog;
use super::effect::{Action, Effect};
use crate::memory::version::NO_WORD;
use crate::memory::{Bits, Block, Garbage, List, Owner, Target, Word};

/// The size of the index as an attempt begins. Loom's steps cannot depend on an address.
const CHAINS: usize = if cfg!(loom) { 1 } else { 512 };

/// All that the attempt has written to one record.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) target: Target,
    /// That of the first write.
    pub(crate) effect: &'static Effect,
    /// The version word that the attempt's lock has replaced, or `NO_WORD` if it has not locked.
    pub(crate) found: Cell<u64>,
    /// The new content, the amount to add or, in an undo entry, the old content. Once a second word is
    /// written, this says instead where a copy of the whole record begins in `WriteLog::contents`.
    content: Cell<Bits>,
    /// The position of the next older entry in the same chain.
    older: Cell<usize>,
    /// A bit for each word that has been written. It is 0 if all those writes were undone.
    mask: Cell<u32>,
    /// The number of the last savepoint for which the entry was saved.
    saved_for: Cell<u32>,
}

impl Entry {
    /// True if the attempt has locked the record.
    #[inline(always)]
    pub(crate) fn is_locked(&self) -> bool {
        self.found.get() != NO_WORD
    }

    /// False if every write to the record has been undone.
    #[inline(always)]
    pub(crate) fn is_written(&self) -> bool {
        self.mask.get() != 0
    }

    #[inline(always)]
    fn words(&self) -> &[Word] {
        // SAFETY: the length is the record's, as `append` has checked.
        unsafe { self.target.words(self.effect.len) }
    }
}

impl Effect {
    /// What a word holds once `new` is written over `old`. A box that this unlinks goes to `blocks`.
    ///
    /// # Safety
    ///
    /// `old` must be what the word holds, and the result must take its place.
    #[inline(always)]
    unsafe fn combine(&self, owner: Owner, old: Bits, new: Bits, blocks: &BlockLog) -> Bits {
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

    /// Changes the words from `first` on in memory.
    ///
    /// # Safety
    ///
    /// The attempt must have the record to itself.
    #[inline(always)]
    pub(crate) unsafe fn apply<const N: usize, const K: usize>(
        &self,
        target: Target<N>,
        first: usize,
        mut bits: [Bits; K],
        blocks: &BlockLog,
    ) {
        if N == 1 {
            // SAFETY: nobody else can change the word before the store below does.
            bits[0] = unsafe { self.combine(target.owner, target.word(0).peek(), bits[0], blocks) };
        }
        target.record().set_from(first, bits);
    }
}

/// The mask of the `K` words from `first` on.
#[inline(always)]
fn mask_of<const K: usize>(first: usize) -> u32 {
    u32::MAX >> (32 - K) << first
}

#[inline(always)]
fn has_several(mask: u32) -> bool {
    mask & mask.wrapping_sub(1) != 0
}

/// The index of each word in `mask`.
#[inline(always)]
fn indices(mut mask: u32) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let index = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        index
    })
}

#[derive(Debug)]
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
    savepoints: Savepoints,
    /// How many writes got no entry, because their record had one.
    pub(crate) merged: Cell<usize>,
}

impl WriteLog {
    pub(crate) fn new() -> Self {
        let log = Self {
            entries: List::default(),
            contents: List::default(),
            heads: List::default(),
            last_chain: Cell::new(0),
            first: Cell::new(1),
            next: Cell::new(1),
            is_undo: Cell::new(false),
            savepoints: Savepoints::default(),
            merged: Cell::new(0),
        };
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

    /// A copy of each entry, oldest first.
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Entry> {
        // SAFETY: the borrow ends with each step.
        (0..).map_while(|index| unsafe { self.entries() }.get(index).cloned())
    }

    /// The addresses of the records that have been written. Undone writes do not count.
    #[inline(always)]
    pub(crate) fn written(&self) -> impl Iterator<Item = usize> {
        let written = self.iter().filter(Entry::is_written);
        written.map(|entry| entry.target.address())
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
    ///
    /// # Safety
    ///
    /// The index must not be rebuilt or shrunk during the borrow.
    #[inline(always)]
    unsafe fn head(&self, record: Target) -> &Cell<usize> {
        let chain = record.address().wrapping_mul(0x1008_3A65) >> 32 & self.last_chain.get();
        // SAFETY: there are more heads than `last_chain`, and the caller keeps them where they are.
        unsafe { self.heads.as_slice().get_unchecked(chain) }
    }

    /// True if the attempt has certainly not written `record`.
    #[inline(always)]
    pub(crate) fn lacks(&self, record: Target) -> bool {
        // SAFETY: the borrow ends here.
        unsafe { self.head(record) }.get() < self.first.get()
    }

    /// The record's entry and its index.
    ///
    /// # Safety
    ///
    /// As for [`entries`](Self::entries).
    #[inline(always)]
    unsafe fn find(&self, record: Target) -> Option<(usize, &Entry)> {
        // SAFETY: the borrow ends here.
        let mut position = unsafe { self.head(record) }.get();
        loop {
            let index = position.checked_sub(self.first.get())?;
            // SAFETY: every position in a chain, from the first on, is an entry's.
            let entry = unsafe { self.entries().get_unchecked(index) };
            if entry.target.address() == record.address() {
                return Some((index, entry));
            }
            position = entry.older.get();
        }
    }

    /// An entry's content for a word in its mask.
    #[inline(always)]
    fn content(&self, entry: &Entry, index: usize) -> Bits {
        match has_several(entry.mask.get()) {
            // SAFETY: the borrow ends here.
            true => unsafe { self.contents.as_slice()[entry.content.get().int() + index].get() },
            false => entry.content.get(),
        }
    }

    #[inline(always)]
    fn set_content(&self, entry: &Entry, index: usize, bits: Bits) {
        match has_several(entry.mask.get()) {
            // SAFETY: the borrow ends here.
            true => unsafe {
                self.contents.as_slice()[entry.content.get().int() + index].set(bits)
            },
            false => entry.content.set(bits),
        }
    }

    /// True if an entry holds what is to be written, and not what was overwritten.
    #[inline(always)]
    pub(crate) fn is_redo(&self, entry: &Entry) -> bool {
        !self.is_undo.get() || entry.effect.adds()
    }

    /// True if the record has an entry.
    pub(crate) fn has(&self, record: Target) -> bool {
        // SAFETY: the borrow ends here.
        unsafe { self.find(record) }.is_some()
    }

    /// True if an entry can be added with no allocation.
    #[inline(always)]
    pub(crate) fn has_room(&self) -> bool {
        self.entries.has_room(1)
    }

    /// Makes room for one more entry, and keeps the chains short. Returns `true` if the index has grown.
    #[inline(always)]
    pub(crate) fn make_room(&self) -> bool {
        if !self.has_room() {
            self.entries.grow(8);
        }
        let is_crowded = self.len() > self.last_chain.get() / 2 && !cfg!(loom);
        if is_crowded {
            self.reindex((4 * self.len()).next_power_of_two());
        }
        is_crowded
    }

    /// Starts an index of this many chains, in which the entries get new positions.
    #[cold]
    fn reindex(&self, chains: usize) {
        let lengthen = |heads: &mut Vec<_>| heads.resize(chains.max(heads.len()), Cell::new(0));
        self.heads.edit(lengthen);
        self.last_chain.set(chains - 1);
        self.first.set(self.next.get());
        // SAFETY: the loop changes only the heads and the links.
        for entry in unsafe { self.entries() } {
            let position = self.next.replace(self.next.get() + 1);
            // SAFETY: as above.
            let head = unsafe { self.head(entry.target) };
            entry.older.set(head.replace(position));
        }
    }

    /// Removes the newest entry, if there are more than `len`.
    fn pop_beyond(&self, len: usize) -> Option<Entry> {
        let entry = self.entries.pop_beyond(len)?;
        // SAFETY: the borrow ends here.
        unsafe { self.head(entry.target) }.set(entry.older.get());
        self.next.set(self.next.get() - 1);
        Some(entry)
    }

    /// Adds an entry for a record that has none. There must be room, or it panics.
    #[inline(always)]
    pub(crate) fn append<const N: usize, const K: usize>(
        &self,
        target: Target<N>,
        effect: &'static Effect,
        first: usize,
        bits: [Bits; K],
        found: u64,
    ) {
        assert!(effect.len == N && first + K <= N);
        let content = match K {
            1 => bits[0],
            _ => self.push_record::<N>(first, &bits),
        };
        // SAFETY: nothing here rebuilds the index.
        let (head, position) = (unsafe { self.head(target.any()) }, self.next.get());
        let entry = Entry {
            target: target.any(),
            effect,
            found: Cell::new(found),
            content: Cell::new(content),
            older: head.clone(),
            mask: Cell::new(mask_of::<K>(first)),
            saved_for: Cell::new(0),
        };
        assert!(self.entries.try_push([entry]));
        head.set(position);
        self.next.set(position + 1);
    }

    /// Adds a record of `N` words to `contents`, with `bits` from `first` on. Returns where it begins.
    #[inline(always)]
    fn push_record<const N: usize>(&self, first: usize, bits: &[Bits]) -> Bits {
        if !self.contents.has_room(N) {
            self.contents.grow(N);
        }
        let (start, zeroes) = (self.contents.len(), [const { Cell::new(Bits::ZERO) }; N]);
        // SAFETY: there is room, and the borrow ends here.
        let words = unsafe { self.contents.push_unchecked(zeroes) };
        iter::zip(&words[first..], bits).for_each(|(word, &bits)| word.set(bits));
        Bits::from_int(start)
    }

    /// Adds a write to the record's entry, if it has one. Returns whether that stands for a read too.
    #[inline(always)]
    pub(crate) fn try_merge<const N: usize, const K: usize>(
        &self,
        target: Target<N>,
        effect: &'static Effect,
        first: usize,
        mut bits: [Bits; K],
        blocks: &BlockLog,
    ) -> Option<bool> {
        // SAFETY: nothing here adds or removes an entry.
        let (index, entry) = unsafe { self.find(target.any()) }?;
        assert!(entry.effect.len == N && first + K <= N);
        self.save_once(index, entry);
        let (old, is_redo) = (entry.mask.get(), self.is_redo(entry));
        if !is_redo {
            let old = target.record().peek_from(first);
            // SAFETY: a record gets an undo entry only once the attempt has it to itself.
            unsafe { effect.apply(target, first, mem::replace(&mut bits, old), blocks) };
        } else if N == 1 && old != 0 {
            // SAFETY: the entry stands for the word, and gets the result below.
            bits[0] = unsafe { effect.combine(target.owner, entry.content.get(), bits[0], blocks) };
        }
        entry.mask.set(old | mask_of::<K>(first));
        if N > 1 && !has_several(old) && has_several(entry.mask.get()) {
            let (only, content) = (indices(old).next().unwrap_or(0), [entry.content.get()]);
            entry.content.set(self.push_record::<N>(only, &content));
        }
        // An undo entry keeps the oldest content of each word, and a redo entry the newest.
        for (index, bits) in iter::zip(first.., bits) {
            if is_redo || old >> index & 1 == 0 {
                self.set_content(entry, index, bits);
            }
        }
        self.merged.set(self.merged.get() + 1);
        Some(entry.effect.was_read)
    }

    /// Applies the attempt's buffered writes to `data`, a copy of the record's words from `first` on,
    /// so that the attempt reads its own writes. Returns whether any applied.
    #[inline(always)]
    pub(crate) fn overlay(&self, record: Target, first: usize, data: &mut [Bits]) -> bool {
        // SAFETY: this only reads the log.
        let found = unsafe { self.find(record) };
        let Some((_, entry)) = found.filter(|(_, entry)| self.is_redo(entry)) else {
            return false;
        };
        let (adds, mut any) = (entry.effect.adds(), false);
        for (index, bits) in iter::zip(first.., data) {
            if entry.mask.get() >> index & 1 != 0 {
                let new = self.content(entry, index);
                *bits = if adds { bits.plus(new) } else { new };
                any = true;
            }
        }
        any
    }

    /// What this attempt last wrote to a record of one word that it does not add to, if anything.
    #[inline(always)]
    pub(crate) fn last_written(&self, record: Target) -> Option<Bits> {
        // SAFETY: this only reads the log.
        let (_, entry) = unsafe { self.find(record) }?;
        entry.is_written().then(|| self.latest(entry, 0))
    }

    /// What the attempt last wrote to a word in an entry's mask.
    #[inline(always)]
    fn latest(&self, entry: &Entry, index: usize) -> Bits {
        match self.is_redo(entry) {
            true => self.content(entry, index),
            false => entry.words()[index].peek(),
        }
    }

    /// The words of an entry's record from before the attempt. It must not have been written back.
    #[inline]
    pub(crate) fn old_words(&self, entry: &Entry) -> impl ExactSizeIterator<Item = Bits> {
        let overwritten = match self.is_redo(entry) {
            true => 0,
            false => entry.mask.get(),
        };
        let old = move |(index, word): (usize, &Word)| match overwritten >> index & 1 {
            0 => word.peek(),
            _ => self.content(entry, index),
        };
        entry.words().iter().enumerate().map(old)
    }

    /// Applies a redo entry to memory. Of those, only an addition in an undo log can be left with nothing written.
    ///
    /// # Safety
    ///
    /// The entry must be in the log, and the attempt must have the record to itself and be committing.
    #[inline(always)]
    pub(crate) unsafe fn write_back(&self, entry: &Entry, blocks: &BlockLog) {
        let (effect, content, mask) = (entry.effect, entry.content.get(), entry.mask.get());
        // SAFETY: every record has a word.
        let first = &unsafe { entry.target.words(1) }[0];
        if matches!(effect.action, Action::StoreWord) {
            return first.set(content);
        }
        // Otherwise the compiler would test for the commonest action last.
        std::hint::cold_path();
        if !matches!(effect.action, Action::StoreWords) {
            if mask != 0 {
                // SAFETY: the caller keeps others from the word.
                first.set(unsafe {
                    effect.combine(entry.target.owner, first.peek(), content, blocks)
                });
            }
        } else if has_several(mask) {
            // SAFETY: the entry has a copy of the whole record there.
            let contents = unsafe { self.contents.as_slice().get_unchecked(content.int()..) };
            let words = entry.words();
            for at in indices(mask) {
                // SAFETY: the mask has bits only for the record's words.
                unsafe { Word::set(words.get_unchecked(at), contents.get_unchecked(at).get()) };
            }
        } else {
            // SAFETY: the mask has one bit, which is for one of the record's words.
            unsafe { entry.words().get_unchecked(mask.trailing_zeros() as usize) }.set(content);
        }
    }

    #[cfg(all(test, not(loom)))]
    pub(super) fn write_back_all(&self) {
        for entry in self.iter() {
            // SAFETY: the one test that calls this shares its records with no thread, and stores only integers.
            unsafe { self.write_back(&entry, &BlockLog::default()) };
        }
    }

    /// Empties the log for the next attempt.
    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.entries.clear();
        self.contents.clear();
        self.first.set(self.next.get());
    }

    /// Empties the log, and restores what only long and observed attempts need restored.
    #[inline]
    pub(crate) fn reset(&self) {
        self.clear();
        self.last_chain.set(CHAINS - 1);
        self.merged.set(0);
    }

    /// Gives back the memory of a log that has room for more than `keep` entries.
    pub(crate) fn shrink(&self, keep: usize) {
        if self.entries.shrink(keep) {
            self.heads.truncate(CHAINS.max(self.last_chain.get() + 1));
            self.heads.shrink(0);
            self.contents.shrink(0);
            self.savepoints.saved.take();
        }
    }
}
