//! Gives the words of a [`Storage`] their type, and sees that each item is in one cell until it is freed.
//!
//! A cell that is not vacant has an item. So an access by index does not read the back, and one end learns
//! that there is an item without reading the other.
//!
//! What is read from a cell is good only until the next write. So each operation that moves an item is whole
//! in this file, and other files only borrow an [`Item`] for the length of a call.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::hint::select_unpredictable;
use std::ops::{Deref, Range, RangeBounds};

use arrayvec::ArrayVec;
use stm_core::raw::{
    Access, AccessMut, Bits, Held, Label, Reader, Shared, Writer, guard_half_done, is_primitive,
};
use stm_core::{Ref, Tx, TxResult};

use super::storage::{End, GROUP, Group, ORIGIN, Root, Run, Storage, vacant};
use crate::handle::Collection;
use crate::iter::ByIndex;
use crate::support::{out_of_bounds, range_within};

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
pub(crate) struct Item<'t, T>(Held<'t, T>);

impl<'t, T> Item<'t, T> {
    /// # Safety
    ///
    /// `word` must have been read from the cell of an item, by the attempt that lasts for `'t`. The
    /// result must not be read after a write to that cell.
    #[inline(always)]
    unsafe fn new(word: Bits) -> Self {
        // SAFETY: such a cell holds an encoded `T`, which outlasts the attempt.
        Self(unsafe { Held::new(word) })
    }

    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub(crate) fn lend(&self) -> Ref<'t, T> {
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
struct Found<'t, T> {
    item: Item<'t, T>,
    position: usize,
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

/// How many children an item of a heap has. The root is alone in its group, so that siblings fill one.
pub(crate) const CHILDREN: usize = GROUP;
/// No heap has more levels than this.
const LEVELS: usize = (usize::MAX.ilog(CHILDREN) + 2) as usize;

/// Reads the items of a list in which every change of an item also writes the back, as in a heap.
///
/// It has logged the back, and so logs nothing else.
struct Heap<'t, T> {
    span: Range<usize>,
    root: Root<'t, T>,
    reader: Reader<'t>,
}

impl<'t, T> Heap<'t, T> {
    /// Finds the item at `position`, which must be in the span.
    #[inline(always)]
    fn item(&self, position: usize) -> TxResult<Found<'t, T>> {
        assert!(self.span.contains(&position));
        let access = self.reader.unlogged();
        let group = &self.root.groups(&access, position)?[0];
        let word = access.load_one(&group.0, position % GROUP)?;
        // SAFETY: each position in the span has an item.
        Ok(unsafe { Found::new(word, position, group) })
    }

    /// Finds the greatest item before position `end` in the group that starts at `first`. It must have one.
    #[inline(always)]
    fn greatest(&self, first: usize, end: usize) -> TxResult<Found<'t, T>>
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
        let storage = Storage::new(first);
        Self(Self::construct::<H>(storage, |storage, access| {
            if items.is_empty() {
                return Ok(());
            }
            let words = Vec::from_iter(items.into_iter().map(|item| access.encode(item)));
            // SAFETY: the list is new, and so are the items.
            unsafe { storage.edit() }.fill(access, Run(first, &words))
        }))
    }

    /// The positions of all the items.
    #[inline(always)]
    pub(super) fn span(&self, tx: &Tx<'_>) -> TxResult<Range<usize>> {
        self.0.span(&self.reader(tx))
    }

    /// The positions of the items whose indices are in `range`. It panics where slicing would.
    #[inline(always)]
    #[track_caller]
    fn positions(&self, tx: &Tx<'_>, range: &impl RangeBounds<usize>) -> TxResult<Range<usize>> {
        let span = self.span(tx)?;
        let indices = range_within(range, span.len());
        Ok(span.start + indices.start..span.start + indices.end)
    }

    /// Reads the item at `position`, given its group, if there is one.
    #[inline(always)]
    fn find_in<'t>(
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
    fn find<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Option<Found<'t, T>>> {
        let reader = self.reader(tx);
        let position = self.0.end(&reader, End::Front)?.saturating_add(index);
        self.find_in(reader, self.0.group(&reader, position)?, position)
    }

    /// Returns `convert` of the item at `index`, unless that is out of bounds.
    #[inline(always)]
    pub(super) fn visit<'t, R>(
        &self,
        tx: &Tx<'t>,
        index: usize,
        convert: impl FnOnce(&Item<'t, T>) -> R,
    ) -> TxResult<Option<R>> {
        Ok(self.find(tx, index)?.map(|found| convert(&found.item)))
    }

    /// Finds the item at `index`, and panics if that is out of bounds.
    #[inline(always)]
    #[track_caller]
    fn index<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Found<'t, T>> {
        match self.find(tx, index)? {
            Some(found) => Ok(found),
            None => out_of_bounds(index, self.span(tx)?.len()),
        }
    }

    /// Finds the outermost item at an end, unless the list is empty.
    #[inline(always)]
    fn outermost<'t>(&self, tx: &Tx<'t>, end: End) -> TxResult<Option<Found<'t, T>>> {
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

    /// Adds an item at an end.
    #[inline(always)]
    pub(crate) fn push_at(&self, tx: &mut Tx<'_>, end: End, item: T) -> TxResult<()> {
        self.push_along(tx, end, item, [])
    }

    /// Puts `item` in the first cell of `path`, moves the item there to the second, and so on. What is left
    /// over goes to a new cell at an end. No cell may be in the path twice.
    #[inline(always)]
    fn push_along<'a, 't: 'a>(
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
        // SAFETY: the word is new, or its cell has given it up.
        unsafe { self.0.edit() }.push(writer, end, word, 1)
    }

    /// Vacates the cell of the `outermost` item at an end, and moves that end inward by `steps`. The item goes
    /// to the first cell of `path`, the item there to the second, and so on. What is left over is dropped. No
    /// cell may be there twice.
    #[inline(always)]
    fn pop_along<'a, 't: 'a>(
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
        // SAFETY: its cell has given it up, and no other has taken it.
        unsafe { writer.retire_value::<T>(word) };
        let position = outermost.position + if end == End::Back { steps } else { 0 };
        // SAFETY: the one item that the end passes has been vacated.
        unsafe { self.0.edit() }.retreat(writer, end, position, steps)
    }

    /// Adds all the items after the last.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            let writer = &mut self.writer(tx);
            let words = Vec::from_iter(items.into_iter().map(|item| writer.encode(item)));
            // SAFETY: the items are new.
            unsafe { self.0.edit() }.grow(writer, End::Back, &words)
        })
    }

    /// Moves `count` items from one end to the other, or the others the opposite way if they are fewer.
    #[track_caller]
    pub(crate) fn rotate(&self, tx: &mut Tx<'_>, mut from: End, mut count: usize) -> TxResult<()> {
        let len = self.span(tx)?.len();
        assert!(count <= len, "cannot rotate by {count}: the len is {len}");
        if count > len / 2 {
            (from, count) = (from.opposite(), len - count);
        }
        if count == 0 {
            return Ok(());
        }
        let writer = &mut self.writer(tx);
        let moved = from.outermost(self.0.end(writer, from)?, count);
        let words = self.0.words(writer.reader(), moved)?;
        // SAFETY: there are that many items, and each leaves one end and joins the other.
        let storage = unsafe { self.0.edit() };
        storage.shrink(writer, from, count)?;
        storage.grow(writer, from.opposite(), &words)
    }

    /// Drops the `count` outermost items at an end. It panics if there are fewer.
    pub(super) fn discard(&self, tx: &mut Tx<'_>, end: End, count: usize) -> TxResult<()> {
        if count == 0 {
            return Ok(());
        }
        assert!(count <= self.span(tx)?.len());
        let writer = &mut self.writer(tx);
        let boxes = if is_primitive::<T>() { 0 } else { count };
        let boxes = end.outermost(self.0.end(writer, end)?, boxes);
        let words = self.0.words(writer.reader(), boxes)?;
        // SAFETY: there are that many items.
        unsafe { self.0.edit() }.shrink(writer, end, count)?;
        for word in words {
            // SAFETY: its cell is vacant now, or in a page that is freed without its items.
            unsafe { writer.retire_value::<T>(word) };
        }
        Ok(())
    }

    /// Lets `f` rearrange the items at `indices`. If it panics, none moves.
    pub(crate) fn rearrange<'t, R>(
        &self,
        tx: &mut Tx<'t>,
        indices: impl RangeBounds<usize>,
        f: impl FnOnce(&mut [Item<'t, T>]) -> R,
    ) -> TxResult<R> {
        let positions = self.positions(tx, &indices)?;
        let (writer, first) = (&mut self.writer(tx), positions.start);
        let words = self.0.words(writer.reader(), positions)?.into_iter();
        // SAFETY: each position in the span has an item.
        let mut items = Vec::from_iter(words.map(|word| unsafe { Item::new(word) }));
        let result = f(&mut items);
        let words = Vec::from_iter(items.into_iter().map(|item| item.0.bits()));
        // SAFETY: `f` can neither make nor copy an `Item`, so these are the same words.
        unsafe { self.0.edit() }.write(writer, Run(first, &words))?;
        Ok(result)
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

    /// Yields `convert` of each item at `indices`. It reads a group when it gets to an item there.
    #[inline]
    #[track_caller]
    pub(super) fn walk<'t, R>(
        &self,
        tx: &Tx<'t>,
        indices: impl RangeBounds<usize>,
        convert: impl Fn(&Item<'t, T>) -> R,
    ) -> impl DoubleEndedIterator<Item = TxResult<R>> {
        let reader = self.reader(tx);
        // The last group that was read: its first position, its words, and the groups after it in its page.
        let (mut start, mut words, mut later) = (0, [Bits::ZERO; GROUP], &[][..]);
        ByIndex::new(
            self.positions(tx, &indices),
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
                Ok(convert(&unsafe { Item::new(words[offset]) }))
            },
        )
    }
}

impl<T: Clone + Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Returns a clone of each item at `indices`.
    #[inline]
    pub(super) fn clones(&self, tx: &Tx<'_>, indices: impl RangeBounds<usize>) -> TxResult<Vec<T>> {
        let positions = self.positions(tx, &indices)?;
        let mut all = Vec::with_capacity(positions.len());
        // SAFETY: each position in the span has an item.
        let clone = |&word: &Bits| T::clone(&*unsafe { Item::new(word) });
        let add = |words: &[Bits]| all.extend(words.iter().map(clone));
        self.0.read(self.reader(tx), positions, add).map(|()| all)
    }

    /// Returns a clone of the last item, if there is one.
    pub(crate) fn peek_back(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        Ok((self.outermost(tx, End::Back)?).map(|found| T::clone(&found.item)))
    }

    /// Removes the outermost item at an end, if there is one and `wanted` accepts it.
    #[inline(always)]
    pub(crate) fn pop_at(
        &self,
        tx: &mut Tx<'_>,
        end: End,
        wanted: impl FnOnce(&T) -> bool,
    ) -> TxResult<Option<T>> {
        let Some(found) = self.outermost(tx, end)?.filter(|found| wanted(&found.item)) else {
            return Ok(None);
        };
        let item = T::clone(&found.item);
        self.pop_along(tx, end, 1, &found, [])?;
        Ok(Some(item))
    }

    /// Removes the item at `index` and puts the last one there, unless `index` is out of bounds.
    pub(crate) fn fill_from_back(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Option<T>> {
        let (Some(found), Some(last)) = (self.find(tx, index)?, self.outermost(tx, End::Back)?)
        else {
            return Ok(None);
        };
        let item = T::clone(&found.item);
        let path = Some(&found).filter(|found| found.position != last.position);
        self.pop_along(tx, End::Back, 1, &last, path)?;
        Ok(Some(item))
    }
}

// The list as a `Heap`. Every change of its items must also write the back.
impl<T: Ord + Send + Sync + 'static> TList<T, false> {
    /// Starts to read the list as a [`Heap`].
    #[inline(always)]
    fn heap<'t>(&self, tx: &Tx<'t>) -> TxResult<Heap<'t, T>> {
        let reader = self.reader(tx);
        let (span, root) = (self.0.span(&reader)?, self.0.root(&reader.unlogged())?);
        Ok(Heap { span, root, reader })
    }

    /// Adds an item, which rises to its place.
    pub(crate) fn heap_push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let (heap, mut path) = (self.heap(tx)?, ArrayVec::<_, LEVELS>::new());
        let mut index = heap.span.len();
        while index != 0 {
            index = (index - 1) / CHILDREN;
            let parent = heap.item(heap.span.start + index)?;
            if *parent.item >= item {
                break;
            }
            path.push(parent);
        }
        self.push_along(tx, End::Back, item, path.iter().rev())
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TList<T, false> {
    /// Removes the greatest item, or waits its turn for one.
    pub(crate) fn heap_pop(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        let unless_empty = |tx: &_| Ok(Some(self.heap(tx)?).filter(|heap| !heap.span.is_empty()));
        let heap = self.0.gate(0).wait(tx, unless_empty)?;
        self.remove_root(tx, heap)
    }

    /// Removes the greatest item, if there is one.
    pub(crate) fn heap_try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        match self.heap(tx)? {
            heap if heap.span.is_empty() => Ok(None),
            heap => self.remove_root(tx, heap).map(Some),
        }
    }

    /// Removes the greatest item of a heap that has one. The last item sinks from the root to its place.
    fn remove_root<'t>(&self, tx: &mut Tx<'t>, heap: Heap<'t, T>) -> TxResult<T> {
        let (root, last) = (heap.item(heap.span.start)?, heap.item(heap.span.end - 1)?);
        let (greatest, mut path) = (T::clone(&root.item), ArrayVec::<_, LEVELS>::new());
        let mut next = Some(root).filter(|root| root.position != last.position);
        while let Some(parent) = next.take() {
            let first = heap.span.start + CHILDREN * (parent.position - heap.span.start) + 1;
            path.push(parent);
            if first < last.position {
                let child = heap.greatest(first, last.position)?;
                next = Some(child).filter(|child| *child.item > *last.item);
            }
        }
        self.pop_along(tx, End::Back, 1, &last, path.iter().rev())?;
        Ok(greatest)
    }
}

/// A list that is pushed at the back, popped at the front, and read by number.
///
/// An item's *number* counts all the items that were pushed before it. Each item has a group to itself, so
/// that reading one conflicts neither with pushing the next nor with popping the one before. That leaves vacant
/// cells between the ends, which a list's own methods would take for items, so the list is private.
pub(crate) struct Log<T>(TList<T, true>);

impl<T: Send + Sync + 'static> Log<T> {
    /// Makes an empty log that reports show as an `H`. It starts with a table, so no item ever moves.
    pub(crate) fn new<H>() -> Self {
        let build = |log: &Storage<T, true>, access: &mut _| {
            // SAFETY: the list is new, and every cell stays vacant.
            unsafe { log.edit() }.build_table(access, Run(ORIGIN, &[]))
        };
        Self(TList(TList::construct::<H>(Storage::new(ORIGIN), build)))
    }

    /// The number of the first item, or of the next one to be pushed.
    pub(crate) fn number_at(&self, tx: &Tx<'_>, end: End) -> TxResult<usize> {
        Ok((self.0.0.end(&self.0.reader(tx), end)? - ORIGIN) / GROUP)
    }

    #[inline(always)]
    fn find<'t>(&self, tx: &Tx<'t>, number: usize) -> TxResult<Option<Found<'t, T>>> {
        // The way to the page needs no log entry: a cell is vacated before its page is freed.
        let position = number.saturating_mul(GROUP).saturating_add(ORIGIN);
        let (list, reader) = (&self.0, self.0.reader(tx));
        list.find_in(reader, list.0.group_at_end(reader, position)?, position)
    }

    /// Borrows the item with this number. If there is one, only popping it is a conflict.
    #[inline]
    pub(crate) fn numbered<'t>(&self, tx: &Tx<'t>, number: usize) -> TxResult<Option<Ref<'t, T>>> {
        Ok(self.find(tx, number)?.map(|found| found.item.lend()))
    }

    /// Adds an item after the last.
    #[inline]
    pub(crate) fn record(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let writer = &mut self.0.writer(tx);
        // SAFETY: the item is new, and the back moves to the start of the next group.
        unsafe { self.0.0.edit() }.push(writer, End::Back, writer.encode(item), GROUP)
    }

    /// Drops every item up to the one with number `last`. It panics if that has yet to be pushed.
    #[inline]
    pub(crate) fn delete_through(&self, tx: &mut Tx<'_>, last: usize) -> TxResult<()> {
        (self.number_at(tx, End::Front)?..last + 1).try_for_each(|number| {
            let first = self.find(tx, number)?.expect("the log has an item");
            self.0.pop_along(tx, End::Front, GROUP, &first, [])
        })
    }

    /// What reports show for it.
    pub(crate) fn label(&self) -> Label<'_> {
        self.0.0.label()
    }
}
