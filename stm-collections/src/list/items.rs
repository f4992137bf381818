//! Gives the words of a [`Storage`] their type, and sees that each item is in one cell until it is freed.
//!
//! A cell that is not vacant has an item. So an access by index does not read the back, and one end learns
//! that there is an item without reading the other.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::hint::select_unpredictable;
use std::ops::{Deref, Range};

use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Reader, Shared, Writer, guard_half_done, is_primitive,
};
use stm_core::{Ref, Tx, TxResult};

use super::storage::{End, GROUP, Group, ORIGIN, Root, Run, Storage, vacant};
use crate::handle::Collection;
use crate::iter::ByIndex;
use crate::support::out_of_bounds;

/// A list that transactions share. A clone is a handle to the same list.
///
/// Use it as [`TVec`](crate::TVec) or [`TDeque`](crate::TDeque), whose pages have examples, costs and conflicts.
pub struct TList<T, const DOUBLE_ENDED: bool>(pub(crate) Shared<Storage<T, DOUBLE_ENDED>>);

// SAFETY: this folder reads and writes only the list's own storage.
unsafe impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> Collection
    for TList<T, DOUBLE_ENDED>
{
    type Body = Storage<T, DOUBLE_ENDED>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Self::Body> {
        &self.0
    }
}

/// An item that was read from its cell. It is not `Copy`, so a slice of them can only be rearranged.
///
/// It must not be used after a write to that cell.
pub(crate) struct Item<'t, T>(Held<'t, T>);

impl<'t, T> Item<'t, T> {
    /// # Safety
    ///
    /// `word` must have been read from the cell of an item, by the attempt that lasts for `'t`.
    #[inline(always)]
    unsafe fn new(word: Bits) -> Self {
        // SAFETY: such a cell holds an encoded `T`, which outlasts the attempt.
        Self(unsafe { Held::new(word) })
    }

    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub(crate) fn lend(self) -> Ref<'t, T> {
        self.0.lend()
    }
}

impl<T> Deref for Item<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> Borrow<T> for Item<'_, T> {
    #[inline(always)]
    fn borrow(&self) -> &T {
        self
    }
}

/// An item, and the cell that has it. It must not be used after a write to that cell or to an end.
pub(crate) struct Found<'t, T> {
    pub(crate) item: Item<'t, T>,
    pub(crate) position: usize,
    group: &'t Group<T>,
}

impl<'t, T> Found<'t, T> {
    /// # Safety
    ///
    /// As for [`Item::new`].
    #[inline(always)]
    unsafe fn new(word: Bits, position: usize, group: &'t Group<T>) -> Self {
        // SAFETY: the caller's promise is the same.
        let item = unsafe { Item::new(word) };
        Self {
            item,
            position,
            group,
        }
    }

    /// Puts `word` in the cell, and returns the word that was there.
    #[inline(always)]
    fn replace(&self, writer: &mut Writer<'_, '_>, word: Bits) -> TxResult<Bits> {
        writer.store_one(&self.group.0, self.position % GROUP, word)?;
        Ok(self.item.0.bits())
    }
}

/// Reads the items of a list in which every change of an item also writes the back, as in a heap.
///
/// It has logged the back, and so logs nothing else.
pub(crate) struct Heap<'t, T> {
    pub(crate) span: Range<usize>,
    root: Root<'t, T>,
    reader: Reader<'t>,
}

impl<'t, T> Heap<'t, T> {
    /// Finds the item at `position`, which must be in the span.
    #[inline(always)]
    pub(crate) fn item(&self, position: usize) -> TxResult<Found<'t, T>> {
        assert!(self.span.contains(&position));
        let access = self.reader.unlogged();
        let group = &self.root.groups(&access, position)?[0];
        let word = access.load_one(&group.0, position % GROUP)?;
        // SAFETY: each position in the span has an item.
        Ok(unsafe { Found::new(word, position, group) })
    }

    /// Finds the greatest item before position `end` in the group that starts at `first`. It must have one.
    #[inline(always)]
    pub(crate) fn greatest(&self, first: usize, end: usize) -> TxResult<Found<'t, T>>
    where
        T: Ord,
    {
        assert!(first.is_multiple_of(GROUP) && self.span.contains(&first) && end <= self.span.end);
        let access = self.reader.unlogged();
        let group = &self.root.groups(&access, first)?[0];
        let words: [Bits; GROUP] = access.load(&group.0, 0)?;
        // SAFETY: it is called only for cells in the span, each of which has an item.
        let item = |word| unsafe { Item::<T>::new(word) };
        let mut best = (words[0], 0);
        for (index, &word) in words.iter().enumerate().skip(1) {
            if first + index < end {
                best = select_unpredictable(*item(word) > *item(best.0), (word, index), best);
            }
        }
        // SAFETY: it is one of those cells.
        Ok(unsafe { Found::new(best.0, first + best.1, group) })
    }
}

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Makes a list that reports show as being of the public type `H`. Its first item is in the cell of a
    /// group that has index `skipped`.
    #[inline]
    pub(crate) fn new_as<H>(skipped: usize, items: Vec<T>) -> Self {
        let first = ORIGIN + skipped;
        let storage = Storage::new(first..first + items.len());
        Self(Self::construct::<H>(storage, |storage, access| {
            if items.is_empty() {
                return Ok(());
            }
            let words = Vec::from_iter(items.into_iter().map(|item| access.encode(item)));
            storage.build(access, Run(first, &words), 0)
        }))
    }

    /// The positions of all the items.
    #[inline(always)]
    pub(super) fn span(&self, tx: &Tx<'_>) -> TxResult<Range<usize>> {
        self.0.span(&self.reader(tx))
    }

    /// Reads the item at `position`, given its group, if there is one.
    #[inline(always)]
    pub(super) fn find_in<'t>(
        &self,
        reader: Reader<'t>,
        group: Option<&'t Group<T>>,
        position: usize,
    ) -> TxResult<Option<Found<'t, T>>> {
        let Some(group) = group else { return Ok(None) };
        let word = reader.load_one(&group.0, position % GROUP)?;
        if word == vacant::<T>() && !(is_primitive::<T>() && self.spans(reader, position)?) {
            return Ok(None);
        }
        // SAFETY: the cell is not vacant, or is between the ends.
        Ok(Some(unsafe { Found::new(word, position, group) }))
    }

    #[cold]
    fn spans(&self, reader: Reader<'_>, position: usize) -> TxResult<bool> {
        Ok(self.0.span(&reader)?.contains(&position))
    }

    /// Finds the item at `index`, unless that is out of bounds.
    #[inline(always)]
    pub(super) fn find<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Option<Found<'t, T>>> {
        let reader = self.reader(tx);
        let position = self.0.end(&reader, End::Front)?.saturating_add(index);
        self.find_in(reader, self.0.group(&reader, position)?, position)
    }

    /// Finds the item at `index`, and panics if that is out of bounds.
    #[inline(always)]
    #[track_caller]
    pub(super) fn index<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Found<'t, T>> {
        match self.find(tx, index)? {
            Some(found) => Ok(found),
            None => out_of_bounds(index, self.span(tx)?.len()),
        }
    }

    /// Finds the outermost item at an end, unless the list is empty.
    #[inline(always)]
    pub(super) fn outermost<'t>(&self, tx: &Tx<'t>, end: End) -> TxResult<Option<Found<'t, T>>> {
        let reader = self.reader(tx);
        let position = end.outermost(self.0.end(&reader, end)?, 1).start;
        self.find_in(reader, self.0.group_at_end(reader, position)?, position)
    }

    /// Replaces the item at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn set(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
        let old = self.index(tx, index)?;
        let (record, cell, word) = (&old.group.0, old.position % GROUP, old.item.0.bits());
        // SAFETY: the cell holds that word, an encoded `T` that it owns.
        unsafe { self.writer(tx).set_value(record, cell, word, item) }
    }

    /// Lets `f` change a clone of the item at `index`, and writes that back.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn update<R>(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R>
    where
        T: Clone,
    {
        let old = self.index(tx, index)?;
        let (record, cell, word) = (&old.group.0, old.position % GROUP, old.item.0.bits());
        // SAFETY: the cell holds that word, an encoded `T` that it owns, and `old` is not used again.
        unsafe { self.writer(tx).update_value(record, cell, word, f) }
    }

    /// Exchanges two items.
    ///
    /// # Panics
    ///
    /// If either index is out of bounds.
    #[track_caller]
    pub fn swap(&self, tx: &mut Tx<'_>, a: usize, b: usize) -> TxResult<()> {
        let (later, earlier) = (self.index(tx, a.max(b))?, self.index(tx, a.min(b))?);
        let writer = &mut self.writer(tx);
        if a != b {
            let word = later.replace(writer, earlier.item.0.bits())?;
            earlier.replace(writer, word)?;
        }
        Ok(())
    }

    /// Puts `item` in the first cell of `path`, moves the item there to the second, and so on. What is left
    /// over goes to a new cell at an end. No cell may be in the path twice.
    #[inline(always)]
    pub(crate) fn push_along<'a, 't: 'a>(
        &self,
        tx: &mut Tx<'t>,
        end: End,
        item: T,
        path: impl IntoIterator<Item = &'a Found<'t, T>>,
    ) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        let mut word = writer.encode(item);
        for found in path {
            word = found.replace(writer, word)?;
        }
        self.0.push(writer, end, word, 1)
    }

    /// Vacates the cell of the `outermost` item at an end, and moves that end inward by `steps`. The item goes
    /// to the first cell of `path`, the item there to the second, and so on. What is left over is dropped. No
    /// cell may be there twice.
    #[inline(always)]
    pub(crate) fn pop_along<'a, 't: 'a>(
        &self,
        tx: &mut Tx<'t>,
        end: End,
        steps: usize,
        outermost: &Found<'t, T>,
        path: impl IntoIterator<Item = &'a Found<'t, T>>,
    ) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        let mut word = outermost.replace(writer, vacant::<T>())?;
        for found in path {
            word = found.replace(writer, word)?;
        }
        if let Some(garbage) = Garbage::value::<T>(word) {
            // SAFETY: its cell has given it up, and no other has taken it.
            unsafe { writer.retire(garbage) };
        }
        let position = outermost.position + if end == End::Back { steps } else { 0 };
        self.0.retreat(writer, end, position, steps)
    }

    /// Adds all the items after the last.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            let writer = &mut self.writer(tx);
            let words = Vec::from_iter(items.into_iter().map(|item| writer.encode(item)));
            self.0.grow(writer, End::Back, &words)
        })
    }

    /// Drops the `count` outermost items at an end. There must be that many.
    pub(super) fn discard(&self, tx: &mut Tx<'_>, end: End, count: usize) -> TxResult<()> {
        if count == 0 {
            return Ok(());
        }
        let writer = &mut self.writer(tx);
        let boxes = if is_primitive::<T>() { 0 } else { count };
        let boxes = end.outermost(self.0.end(writer, end)?, boxes);
        let words = self.0.words(writer.reader(), boxes)?;
        self.0.shrink(writer, end, count)?;
        for garbage in words.into_iter().filter_map(Garbage::value::<T>) {
            // SAFETY: its cell is vacant now, or in a page that is freed without its items.
            unsafe { writer.retire(garbage) };
        }
        Ok(())
    }

    /// Lets `f` rearrange the items at `positions`, which must be in the span. If it panics, none moves.
    pub(crate) fn rearrange<'t, R>(
        &self,
        tx: &mut Tx<'t>,
        positions: Range<usize>,
        f: impl FnOnce(&mut [Item<'t, T>]) -> R,
    ) -> TxResult<R> {
        let (writer, first) = (&mut self.writer(tx), positions.start);
        let words = self.0.words(writer.reader(), positions)?.into_iter();
        // SAFETY: each position in the span has an item.
        let mut items = Vec::from_iter(words.map(|word| unsafe { Item::new(word) }));
        let result = f(&mut items);
        let words = Vec::from_iter(items.into_iter().map(|item| item.0.bits()));
        self.0.write(writer, Run(first, &words)).map(|()| result)
    }

    /// Returns a clone of each item at `positions`, which must be in the span.
    #[inline]
    pub(super) fn clones(&self, tx: &Tx<'_>, positions: Range<usize>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        let mut all = Vec::with_capacity(positions.len());
        // SAFETY: each position in the span has an item.
        let clone = |&word: &Bits| T::clone(&*unsafe { Item::new(word) });
        let add = |words: &[Bits]| all.extend(words.iter().map(clone));
        self.0.read(self.reader(tx), positions, add).map(|()| all)
    }

    /// Lends each item to `f`, first to last, without a clone.
    #[inline]
    pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&T)) -> TxResult<()> {
        self.0.read(self.reader(tx), self.span(tx)?, |words| {
            for &word in words {
                // SAFETY: each position in the span has an item, and `f` has no way to write.
                f(&*unsafe { Item::new(word) });
            }
        })
    }

    /// Yields `convert` of each item at `positions`, which must be in the span. It reads a group when it
    /// gets to an item there.
    #[inline]
    pub(super) fn walk<'t, R>(
        &self,
        tx: &Tx<'t>,
        positions: TxResult<Range<usize>>,
        convert: impl Fn(Item<'t, T>) -> R,
    ) -> impl DoubleEndedIterator<Item = TxResult<R>> {
        let reader = self.reader(tx);
        // The last group that was read: its first position, its words, and the groups after it in its page.
        let (mut start, mut words, mut later) = (0, [Bits::ZERO; GROUP], &[][..]);
        ByIndex::new(
            positions,
            #[inline(always)]
            move |position: usize| {
                let mut offset = position.wrapping_sub(start);
                if offset >= GROUP {
                    if offset >= 2 * GROUP || later.is_empty() {
                        later = self.0.groups(reader, position)?;
                    }
                    later[0].copy(reader, &mut words)?;
                    offset = position % GROUP;
                    (start, later) = (position - offset, &later[1..]);
                }
                // SAFETY: each position in the span has an item, and nothing can write while `tx` is borrowed.
                Ok(convert(unsafe { Item::new(words[offset]) }))
            },
        )
    }
}

impl<T: Send + Sync + 'static> TList<T, false> {
    /// Starts to read the list as a [`Heap`].
    #[inline(always)]
    pub(crate) fn heap<'t>(&self, tx: &Tx<'t>) -> TxResult<Heap<'t, T>> {
        let reader = self.reader(tx);
        let (span, root) = (self.0.span(&reader)?, self.0.root(&reader.unlogged())?);
        Ok(Heap { span, root, reader })
    }
}
