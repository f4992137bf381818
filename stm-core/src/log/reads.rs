//! The read log.
//!
//! A read is logged without a search, so one record can be there many times. A long log drops such
//! repeats before it grows, so its memory follows what the attempt touched, and not how often.

use std::cell::Cell;
use std::{array, mem};

use crate::memory::{Bits, List, Target, WordPtr};

/// A log that is shorter than this grows without a look for repeats.
const LONG: usize = 4096;

/// Makes room in a full log, whose entries each have an `address`. Returns how many it dropped.
///
/// A table remembers the last address in each of its places, so it finds most repeats and not all. As in
/// the write log, neighbours have neighbouring places, which suits the cache.
#[cold]
fn make_room<T>(log: &List<T>, address: impl Fn(&T) -> usize) -> usize {
    let before = log.len();
    log.edit(|entries| {
        if before >= LONG {
            let mut seen = vec![0; before.next_power_of_two() / 2];
            let last = seen.len() - 1;
            let place = |address: usize| address.wrapping_mul(0x2010_74CB) >> 32 & last;
            entries.retain(|entry| {
                mem::replace(&mut seen[place(address(entry))], address(entry)) != address(entry)
            });
        }
        entries.reserve(entries.len().max(32));
    });
    before - log.len()
}

/// What an attempt has read. It validates these, and a sleeper waits on them.
#[derive(Debug, Default)]
pub(crate) struct ReadLog {
    pub(crate) records: List<Target>,
    /// The records on the way down a structure. They count only until the descent has ended.
    pub(crate) path: List<Target>,
    /// Each word that was read, with what it held, under a policy that validates by value.
    pub(crate) values: List<(WordPtr, Bits)>,
    /// How many repeats have been dropped from `records`.
    pub(crate) dropped: Cell<usize>,
}

impl ReadLog {
    /// Logs a read. Returns `true` if that dropped repeats, and so moved earlier entries.
    #[inline]
    pub(crate) fn push(&self, record: Target) -> bool {
        if self.records.try_push([record]) {
            return false;
        }
        let dropped = make_room(&self.records, Target::address);
        self.dropped.set(self.dropped.get() + dropped);
        self.records.push(record);
        dropped != 0
    }

    /// Logs the values of a record's words from `first` on, unless that needs an allocation.
    #[inline(always)]
    pub(crate) fn try_push_values<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        first: usize,
        data: [Bits; K],
    ) -> bool {
        let value = |index| (record.word(first + index), data[index]);
        self.values.try_push::<K>(array::from_fn(value))
    }

    /// Makes room for more values.
    pub(crate) fn make_room_for_values(&self) {
        make_room(&self.values, |(word, _)| word.address());
    }

    /// The address of a word that no longer holds what was read, if there is one.
    pub(crate) fn find_change(&self) -> Option<usize> {
        let changed = self.values.iter().find(|&(word, bits)| word.peek() != bits);
        changed.map(|(word, _)| word.address())
    }

    /// Gives back the memory of each list that has room for more than `keep` entries.
    pub(crate) fn shrink(&self, keep: usize) {
        self.records.shrink(keep);
        self.values.clear();
        self.values.shrink(keep);
    }
}
