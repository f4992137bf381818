//! Gives the words in a list's [`Pages`] their type, and sees that each item is in one cell until it is freed.
//!
//! Whatever this file offers is a whole operation, and is safe with any arguments. Other files see no word
//! and no cell, and only borrow an [`Item`] for the length of a call.

#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::marker::PhantomData;
use std::ops::{Deref, Range, RangeBounds};

use arrayvec::ArrayVec;
use derive_where::derive_where;
use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Label, Owns, Parts, Reader, Record, Shared, Writer,
    is_primitive,
};
use stm_core::{Ref, Tx, TxResult};

use super::pages::{End, Group, ORIGIN, Pages, Root, Run};
use crate::iter::ByIndex;
use crate::support::{Invariant, Storable, out_of_bounds, range_within, vacant};

/// The number of cells in a list's group. Sixteen scan no faster, and conflict more.
pub(crate) const GROUP: usize = 8;

/// A group of cells, each of which is vacant or owns an encoded `T`.
struct Cells<T, const WIDTH: usize = GROUP>(Record<WIDTH>, Invariant<T>);

// SAFETY: each cell is vacant, or owns its item.
unsafe impl<T, const WIDTH: usize> Owns for Cells<T, WIDTH> {
    type Values = T;

    #[inline]
    fn parts(&self, parts: &mut Parts<'_>) {
        let items = (0..WIDTH).filter_map(|index| Garbage::value_in::<T, _>(&self.0, index));
        items.for_each(parts);
    }
}

impl<T: Storable, const WIDTH: usize> Group<WIDTH> for Cells<T, WIDTH> {
    fn vacant() -> Bits {
        vacant::<T>()
    }

    fn new(record: Record<WIDTH>) -> Self {
        Self(record, PhantomData)
    }

    fn record(&self) -> &Record<WIDTH> {
        &self.0
    }
}

/// An item that was read from its cell. It is not `Copy`, so a slice of them can only be rearranged.
pub(crate) struct Item<'t, T>(Held<'t, T>);

impl<'t, T> Item<'t, T> {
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

/// An item, and the cell that has it. It must not be used after a write to that cell.
struct Found<'t, T, const WIDTH: usize = GROUP> {
    item: Held<'t, T>,
    position: usize,
    record: &'t Record<WIDTH>,
}

impl<'t, T, const WIDTH: usize> Found<'t, T, WIDTH> {
    #[inline(always)]
    fn new(item: Held<'t, T>, position: usize, record: &'t Record<WIDTH>) -> Self {
        Self {
            item,
            position,
            record,
        }
    }
}

/// Puts `word` in the last cell of `path`, the item there in the one before, and so on. Returns the word that
/// is left over. No cell may be there twice.
#[inline(always)]
fn shift<T, const WIDTH: usize>(
    writer: &mut Writer<'_, '_>,
    path: &[Found<'_, T, WIDTH>],
    mut word: Bits,
) -> TxResult<Bits> {
    for found in path.iter().rev() {
        writer.store_one(found.record, found.position % WIDTH, word)?;
        word = found.item.bits();
    }
    Ok(word)
}

/// A handle to items in groups of `WIDTH`. Unless it is `DOUBLE_ENDED`, its front never moves.
///
/// Between operations, each cell between the ends has an item, and every other cell is [`vacant`]. So an
/// access by index does not read the back, and one end learns that there is an item without reading the other.
#[derive_where(Clone)]
pub(crate) struct Storage<
    T,
    const DOUBLE_ENDED: bool,
    const WIDTH: usize = GROUP,
    const HEAP: bool = false,
>(Shared<Pages<Cells<T, WIDTH>, DOUBLE_ENDED, WIDTH>>);

/// Each item has a record to itself, and can only be pushed, read and popped. So it stays in its cell, and
/// that is vacated before its page is freed.
pub(crate) type Log<T> = Storage<T, true, 1>;

/// Every change of an item also writes the back. So whoever has logged the back need log nothing else. The
/// first item is alone in its group.
pub(crate) type Heap<T> = Storage<T, false, GROUP, true>;

impl<T: Storable, const DOUBLE_ENDED: bool, const WIDTH: usize, const HEAP: bool>
    Storage<T, DOUBLE_ENDED, WIDTH, HEAP>
{
    /// Makes one that reports show as being of the public type `H`.
    #[inline]
    pub(crate) fn new<H>(items: Vec<T>) -> Self {
        let first = ORIGIN + if HEAP { WIDTH - 1 } else { 0 };
        let pages = Shared::new_as::<H>(Pages::new(first..first + items.len()));
        if !items.is_empty() {
            // SAFETY: no transaction can reach the handle yet.
            let access = &mut unsafe { pages.unshared() };
            let words = Vec::from_iter(items.into_iter().map(|item| access.encode(item)));
            let built = pages.build(access, Run(first, &words), 0);
            built.expect("only a transaction can be interrupted");
        }
        Self(pages)
    }

    #[inline(always)]
    fn reader<'t>(&self, tx: &Tx<'t>) -> Reader<'t> {
        // SAFETY: it is used only on the handle's own pages.
        unsafe { self.0.reader(tx) }
    }

    #[inline(always)]
    fn writer<'a, 't>(&self, tx: &'a mut Tx<'t>) -> Writer<'a, 't> {
        // SAFETY: as for the reader.
        unsafe { self.0.writer(tx) }
    }

    /// What reports show for it.
    pub(crate) fn label(&self) -> Label<'_> {
        self.0.label()
    }

    /// The position of the first item, or the one after the last.
    #[inline(always)]
    pub(crate) fn end(&self, tx: &Tx<'_>, end: End) -> TxResult<usize> {
        self.0.end(&self.reader(tx), end)
    }

    /// The positions of all the items.
    #[inline(always)]
    pub(crate) fn span(&self, tx: &Tx<'_>) -> TxResult<Range<usize>> {
        self.0.span(&self.reader(tx))
    }

    /// Reads the item at `position`, if there is one, given the groups from there on.
    #[inline(always)]
    fn find_in<'t>(
        &self,
        reader: Reader<'t>,
        groups: &'t [Cells<T, WIDTH>],
        position: usize,
    ) -> TxResult<Option<Found<'t, T, WIDTH>>> {
        let [group, ..] = groups else { return Ok(None) };
        let word = reader.load_one(&group.0, position % WIDTH)?;
        if word == vacant::<T>() && !(is_primitive::<T>() && self.spans(reader, position)?) {
            return Ok(None);
        }
        // SAFETY: the cell is not vacant, or is between the ends. Its item outlasts the attempt.
        let item = unsafe { Held::new(word) };
        Ok(Some(Found::new(item, position, &group.0)))
    }

    #[cold]
    fn spans(&self, reader: Reader<'_>, position: usize) -> TxResult<bool> {
        Ok(self.0.span(&reader)?.contains(&position))
    }

    /// Finds the outermost item at an end, unless there are no items.
    #[inline(always)]
    fn outermost<'t>(&self, tx: &Tx<'t>, end: End) -> TxResult<Option<Found<'t, T, WIDTH>>> {
        let reader = self.reader(tx);
        let position = end.outermost(self.0.moving_end(&reader, end)?, 1).start;
        self.find_in(reader, self.0.at_end(reader, position)?, position)
    }

    /// Adds an item at an end. It panics if that cannot move.
    #[inline(always)]
    pub(crate) fn push(&self, tx: &mut Tx<'_>, end: End, item: T) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        self.0.push(writer, end, writer.encode(item))
    }

    /// Removes the outermost item at an end, if there is one and `take` makes something of it. It panics if
    /// that end cannot move.
    #[inline(always)]
    pub(crate) fn pop<R>(
        &self,
        tx: &mut Tx<'_>,
        end: End,
        take: impl FnOnce(&T) -> Option<R>,
    ) -> TxResult<Option<R>> {
        if let Some(outermost) = self.outermost(tx, end)?
            && let Some(taken) = take(&outermost.item)
        {
            self.remove(tx, end, outermost, &[])?;
            return Ok(Some(taken));
        }
        Ok(None)
    }

    /// Vacates the `outermost` cell at an end, [shifts](shift) its item into a `path` of other cells, and
    /// drops what is left over.
    #[inline(always)]
    fn remove(
        &self,
        tx: &mut Tx<'_>,
        end: End,
        outermost: Found<'_, T, WIDTH>,
        path: &[Found<'_, T, WIDTH>],
    ) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        let from = outermost.position + usize::from(end == End::Back);
        let word = shift(writer, &[outermost], vacant::<T>())?;
        let word = shift(writer, path, word)?;
        // SAFETY: its cell has given it up, and no other has taken it.
        unsafe { writer.retire_value::<T>(word) };
        self.0.retreat(writer, end, from, 1)
    }
}

impl<T: Storable> Log<T> {
    /// Borrows the item at `position`. If there is one, only popping it is a conflict.
    #[inline]
    pub(crate) fn get<'t>(&self, tx: &Tx<'t>, position: usize) -> TxResult<Option<Ref<'t, T>>> {
        // The way to the page needs no log entry, since the cell is vacated before the page is freed.
        let reader = self.reader(tx);
        let found = self.find_in(reader, self.0.at_end(reader, position)?, position)?;
        Ok(found.map(|found| found.item.lend()))
    }
}

// What lists and heaps share.
impl<T: Storable, const DOUBLE_ENDED: bool, const HEAP: bool>
    Storage<T, DOUBLE_ENDED, GROUP, HEAP>
{
    /// The positions of the items whose indices are in `range`. It panics where slicing would.
    #[inline(always)]
    #[track_caller]
    fn positions(&self, tx: &Tx<'_>, range: &impl RangeBounds<usize>) -> TxResult<Range<usize>> {
        let span = self.span(tx)?;
        let indices = range_within(range, span.len());
        Ok(span.start + indices.start..span.start + indices.end)
    }

    /// Finds the item at `index`, unless that is out of bounds.
    #[inline(always)]
    fn find<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Option<Found<'t, T>>> {
        let reader = self.reader(tx);
        let position = self.0.end(&reader, End::Front)?.saturating_add(index);
        self.find_in(reader, self.0.groups(reader, position)?, position)
    }

    /// Returns `convert` of the item at `index`, unless that is out of bounds.
    #[inline(always)]
    pub(crate) fn visit<'t, R>(
        &self,
        tx: &Tx<'t>,
        index: usize,
        convert: impl FnOnce(&Item<'t, T>) -> R,
    ) -> TxResult<Option<R>> {
        Ok(self
            .find(tx, index)?
            .map(|found| convert(&Item(found.item))))
    }

    /// Returns `convert` of each item at `indices`. It panics where slicing would.
    #[inline]
    pub(crate) fn map<R>(
        &self,
        tx: &Tx<'_>,
        indices: impl RangeBounds<usize>,
        mut convert: impl FnMut(&T) -> R,
    ) -> TxResult<Vec<R>> {
        let positions = self.positions(tx, &indices)?;
        // SAFETY: the word is of a cell between the ends, and `convert` has no way to write.
        let convert = |word| convert(&*unsafe { Held::new(word) });
        self.0.read(self.reader(tx), positions, convert)
    }

    /// As `map`, but lazily. It reads a group when it gets to an item there.
    #[inline]
    #[track_caller]
    pub(crate) fn walk<'t, R>(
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
                        later = self.0.at_item(reader, position)?;
                    }
                    later[0].copy(reader, &mut words)?;
                    offset = position % GROUP;
                    (start, later) = (position - offset, &later[1..]);
                }
                // SAFETY: the cell is between the ends, and nothing can write while `tx` is borrowed.
                Ok(convert(&Item(unsafe { Held::new(words[offset]) })))
            },
        )
    }

    /// Lets `f` rearrange the items at `indices`. If it panics, none moves.
    pub(crate) fn rearrange<'t, R>(
        &self,
        tx: &mut Tx<'t>,
        indices: impl RangeBounds<usize>,
        f: impl FnOnce(&mut [Item<'t, T>]) -> R,
    ) -> TxResult<R> {
        let (positions, writer) = (self.positions(tx, &indices)?, &mut self.writer(tx));
        // SAFETY: the word is of a cell between the ends, and `f` has no way to write.
        let item = |word| Item(unsafe { Held::new(word) });
        let mut items = self.0.read(writer.reader(), positions.clone(), item)?;
        let result = f(&mut items);
        // `f` can neither make nor copy an `Item`, so these are the same words.
        let words = Vec::from_iter(items.into_iter().map(|item| item.0.bits()));
        if self.0.write(writer, Run(positions.start, &words))? && HEAP {
            let back = self.0.end(writer, End::Back)?;
            self.0.set_end(writer, End::Back, back)?;
        }
        Ok(result)
    }

    /// Removes the items for which `keep` returns false, and returns how many those were. `keep` also gets
    /// the last item that it has kept.
    pub(crate) fn retain(
        &self,
        tx: &mut Tx<'_>,
        mut keep: impl FnMut(Option<&T>, &T) -> bool,
    ) -> TxResult<usize> {
        let unwanted = self.rearrange(tx, .., |items| {
            let mut kept = 0;
            for index in 0..items.len() {
                if keep(items[..kept].last().map(|last| &**last), &items[index]) {
                    items.swap(kept, index);
                    kept += 1;
                }
            }
            items.len() - kept
        })?;
        self.discard(tx, End::Back, unwanted).map(|()| unwanted)
    }

    /// Adds all the items after the last. If the iterator panics and the attempt goes on, its items leak.
    pub(crate) fn extend(&self, tx: &mut Tx<'_>, items: impl Iterator<Item = T>) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        let words = Vec::from_iter(items.map(|item| writer.encode(item)));
        self.0.grow(writer, End::Back, &words)
    }

    /// Removes all the items in constant time.
    pub(crate) fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(&mut self.writer(tx))
    }

    /// Drops the `count` outermost items at an end. It panics if there are fewer, or if that end cannot move.
    pub(super) fn discard(&self, tx: &mut Tx<'_>, end: End, count: usize) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        for word in self.0.shrink(writer, end, count, !is_primitive::<T>())? {
            // SAFETY: its cell is vacant now, or in a page that is freed without its items.
            unsafe { writer.retire_value::<T>(word) };
        }
        Ok(())
    }
}

// What only lists can do.
impl<T: Storable, const DOUBLE_ENDED: bool> Storage<T, DOUBLE_ENDED> {
    /// Finds the item at `index`, and panics if that is out of bounds.
    #[inline(always)]
    #[track_caller]
    fn index<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Found<'t, T>> {
        match self.find(tx, index)? {
            Some(found) => Ok(found),
            None => out_of_bounds(index, self.span(tx)?.len()),
        }
    }

    /// Replaces the item at `index`, and panics if that is out of bounds.
    #[inline(always)]
    #[track_caller]
    pub(super) fn set(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
        let (old, mut writer) = (self.index(tx, index)?, self.writer(tx));
        // SAFETY: the cell holds that word, an encoded `T` that it owns.
        unsafe { writer.set_value(old.record, old.position % GROUP, old.item.bits(), item) }
    }

    /// Exchanges two items, and panics if an index is out of bounds.
    #[track_caller]
    pub(super) fn swap(&self, tx: &mut Tx<'_>, a: usize, b: usize) -> TxResult<()> {
        let both = [self.index(tx, a.max(b))?, self.index(tx, a.min(b))?];
        if a != b {
            shift(&mut self.writer(tx), &both, both[0].item.bits())?;
        }
        Ok(())
    }

    /// Moves `count` items from one end of a deque to the other. It panics if there are fewer.
    pub(crate) fn rotate(&self, tx: &mut Tx<'_>, from: End, count: usize) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        let words = self.0.shrink(writer, from, count, true)?;
        self.0.grow(writer, from.opposite(), &words)
    }
}

impl<T: Clone + Storable, const DOUBLE_ENDED: bool> Storage<T, DOUBLE_ENDED> {
    /// Returns a clone of the last item, if there is one.
    pub(crate) fn last(&self, tx: &Tx<'_>) -> TxResult<Option<T>> {
        Ok(self
            .outermost(tx, End::Back)?
            .map(|last| T::clone(&last.item)))
    }

    /// Lets `f` change the item at `index`, and panics if that is out of bounds.
    #[inline(always)]
    #[track_caller]
    pub(super) fn update<R>(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R> {
        let (old, mut writer) = (self.index(tx, index)?, self.writer(tx));
        // SAFETY: the cell holds that word, an encoded `T` that it owns, and `old` is not used again.
        unsafe { writer.update_value(old.record, old.position % GROUP, old.item.bits(), f) }
    }

    /// Removes the item at `index` and puts the last one there, unless `index` is out of bounds.
    pub(crate) fn swap_remove(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Option<T>> {
        let (Some(found), Some(last)) = (self.find(tx, index)?, self.outermost(tx, End::Back)?)
        else {
            return Ok(None);
        };
        let item = T::clone(&found.item);
        let path = Some(found).filter(|found| found.position != last.position);
        self.remove(tx, End::Back, last, path.as_slice())?;
        Ok(Some(item))
    }
}

/// The cells of a [`Heap`] whose items are to move. It logs no read of them, since the back is logged.
pub(crate) struct Path<'a, 't, T> {
    front: usize,
    /// The positions that may yet be added. It is between the ends, and narrows so that none comes twice.
    open: Range<usize>,
    root: Root<'t, Cells<T>>,
    reader: Reader<'t>,
    cells: &'a mut Levels<'t, T>,
}

/// Room for a cell from each level of a heap.
type Levels<'t, T> = ArrayVec<Found<'t, T>, { (usize::MAX.ilog(GROUP) + 2) as usize }>;

impl<'t, T: Ord> Path<'_, 't, T> {
    /// The index after the last that may yet be added.
    #[inline(always)]
    pub(crate) fn end(&self) -> usize {
        self.open.end - self.front
    }

    /// Finds the item at `position`, and panics unless that is open.
    #[inline(always)]
    fn find(&self, position: usize) -> TxResult<Found<'t, T>> {
        assert!(self.open.contains(&position));
        let access = self.reader.unlogged();
        let record = &self.root.groups(&access, position / GROUP)?[0].0;
        let word = access.load_one(record, position % GROUP)?;
        // SAFETY: the cell is between the ends, and nothing can write while there is a path.
        Ok(Found::new(unsafe { Held::new(word) }, position, record))
    }

    /// Adds the cell at `index` if its item is less than `item`, and returns whether it did. From then on
    /// only lower indices may be added, and any other panics.
    #[inline(always)]
    pub(crate) fn add_if_less(&mut self, index: usize, item: &T) -> TxResult<bool> {
        let found = self.find(self.front + index)?;
        let is_less = *found.item < *item;
        if is_less {
            self.open.end = found.position;
            self.cells.push(found);
        }
        Ok(is_less)
    }

    /// Looks at the group that starts at `index`, if any of it is left. If its greatest item is greater
    /// than `item`, it adds that cell and returns its index. From then on only higher indices may be added.
    #[inline(always)]
    pub(crate) fn add_if_greater(&mut self, index: usize, item: &T) -> TxResult<Option<usize>> {
        let (access, first) = (self.reader.unlogged(), self.front + index);
        if first >= self.open.end {
            return Ok(None);
        }
        assert!(first >= self.open.start && first.is_multiple_of(GROUP));
        let record = &self.root.groups(&access, first / GROUP)?[0].0;
        let words: [Bits; GROUP] = access.load(record, 0)?;
        // SAFETY: as in `find`. It is called only for open cells.
        let held = |word| unsafe { Held::<T>::new(word) };
        let mut best = (words[0], 0);
        for (offset, &word) in words.iter().enumerate().skip(1) {
            if first + offset < self.open.end {
                best = select_unpredictable(*held(word) > *held(best.0), (word, offset), best);
            }
        }
        let (greatest, offset) = (held(best.0), best.1);
        Ok((*greatest > *item).then(|| {
            self.open.start = first + offset + 1;
            self.cells
                .push(Found::new(greatest, first + offset, record));
            index + offset
        }))
    }
}

impl<T: Ord + Storable> Heap<T> {
    #[inline(always)]
    fn path<'a, 't>(&self, tx: &Tx<'t>, cells: &'a mut Levels<'t, T>) -> TxResult<Path<'a, 't, T>> {
        let reader = self.reader(tx);
        let open = self.0.span(&reader)?;
        Ok(Path {
            front: open.start,
            open,
            root: self.0.root(&reader.unlogged())?,
            reader,
            cells,
        })
    }

    /// Lets `plan` choose a path for `item`, which then goes to the last cell of that. The item there goes to
    /// the one before, and so on, and the one in the first goes to a new cell at the back.
    #[inline(always)]
    pub(crate) fn push_along<'t>(
        &self,
        tx: &mut Tx<'t>,
        item: T,
        plan: impl FnOnce(&mut Path<'_, 't, T>, &T) -> TxResult<()>,
    ) -> TxResult<()> {
        let cells = &mut Levels::new();
        let mut path = self.path(tx, cells)?;
        plan(&mut path, &item)?;
        let writer = &mut self.writer(tx);
        let word = shift(writer, cells, writer.encode(item))?;
        self.0.push(writer, End::Back, word)
    }

    /// Removes the first item. The last item then moves as in [`push_along`](Self::push_along), on a path that
    /// starts at the cell of the first. If there is no item, it `waits` its turn for one, or returns `None`.
    #[inline(always)]
    pub(crate) fn pop_along<'t>(
        &self,
        tx: &mut Tx<'t>,
        waits: bool,
        plan: impl FnOnce(&mut Path<'_, 't, T>, &T) -> TxResult<()>,
    ) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let cells = &mut Levels::new();
        let ready = |path: &Path<'_, 't, T>| !(waits && path.open.is_empty());
        let mut path =
            (self.0.gate(0)).wait(tx, |tx| Ok(Some(self.path(tx, cells)?).filter(ready)))?;
        if path.open.is_empty() {
            return Ok(None);
        }
        let (first, last) = (path.find(path.front)?, path.find(path.open.end - 1)?);
        let item = T::clone(&first.item);
        if first.position != last.position {
            path.open = first.position + 1..last.position;
            path.cells.push(first);
            plan(&mut path, &last.item)?;
        }
        self.remove(tx, End::Back, last, cells)?;
        Ok(Some(item))
    }
}
