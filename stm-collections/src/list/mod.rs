//! The list behind [`TVec`](crate::TVec), [`TDeque`](crate::TDeque) and the priority queue.
//!
//! The items are at the *positions* `front..back`, and all other cells are vacant. So an access by
//! index does not read the back, and one end learns that the list is empty without reading the other.

mod edit;
mod log;
mod methods;
mod storage;

use std::ops::Range;

use stm_core::raw::{
    Access, AccessMut, Bits, Encoded, OptionField, Reader, Record, Shared, Writer,
};
use stm_core::{Ref, Tx, TxResult};
use storage::{Finder, PAGE, Storage};

use crate::handle::{Collection, owns_fields};
use crate::iter::ByIndex;
use crate::support::out_of_bounds;

/// A list that transactions share. A clone is a handle to the same list.
///
/// Use it as [`TVec`](crate::TVec) or [`TDeque`](crate::TDeque), whose pages have examples, costs and conflicts.
// Unless it is `DOUBLE_ENDED`, its front stays at zero and is never read.
pub struct TList<T, const DOUBLE_ENDED: bool>(pub(crate) Shared<Body<T>>);

/// What a vector uses comes first, so that it is on one cache line more often.
#[repr(C)]
pub(crate) struct Body<T> {
    back: Record<1>,
    storage: Storage<T>,
    front: Record<1>,
}

owns_fields!(Body<T>: T, storage);

// SAFETY: this module reads and writes only the list's own ends and storage.
#[allow(unsafe_code)]
unsafe impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> Collection
    for TList<T, DOUBLE_ENDED>
{
    type Body = Body<T>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Body<T>> {
        &self.0
    }
}

/// One end of a list.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    fn opposite(self) -> Self {
        match self {
            Self::Front => Self::Back,
            Self::Back => Self::Front,
        }
    }

    /// The position that is `steps` further out than `position` at this end.
    #[inline(always)]
    fn outward(self, position: usize, steps: isize) -> usize {
        position.wrapping_add_signed(if self == Self::Back { steps } else { -steps })
    }

    /// The position of the outermost item, given this end's own position.
    #[inline(always)]
    fn item(self, position: usize) -> usize {
        position.wrapping_sub(usize::from(self == Self::Back))
    }
}

/// Finds the cells of many items.
pub(crate) struct Cursor<'t, T> {
    finder: Finder<'t, T>,
    reader: Reader<'t>,
    front: usize,
}

impl<'t, T: Send + Sync + 'static> Cursor<'t, T> {
    /// The cell of the item at `index`, which must exist. The list must not have grown meanwhile.
    #[inline(always)]
    fn cell(&mut self, index: usize) -> TxResult<&'t OptionField<T>> {
        self.finder
            .cell(self.reader, self.front.wrapping_add(index))
    }

    /// Borrows the item at `index`, which must exist.
    #[inline(always)]
    pub(crate) fn item(&mut self, index: usize) -> TxResult<Ref<'t, T>> {
        Ok(self.cell(index)?.get(&self.reader)?.expect(EXISTS))
    }

    /// Returns a clone of the item at `index`, which must exist.
    #[inline(always)]
    pub(crate) fn clone_item(&mut self, index: usize) -> TxResult<T>
    where
        T: Clone,
    {
        Ok(self.cell(index)?.read(&self.reader)?.expect(EXISTS))
    }
}

const EXISTS: &str = "a list has an item at each index below its length";

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Makes a list that reports show as being of the public type `H`.
    #[inline]
    pub(crate) fn new_as<H>(items: Vec<T>) -> Self {
        Self(Shared::new_as::<H>(Body::new(items)))
    }

    #[inline(always)]
    fn record(&self, end: End) -> &Record<1> {
        match end {
            End::Front => &self.0.front,
            End::Back => &self.0.back,
        }
    }

    #[inline(always)]
    fn position(&self, reader: Reader<'_>, end: End) -> TxResult<usize> {
        match end {
            End::Front if !DOUBLE_ENDED => Ok(0),
            _ => Ok(reader.load_one(self.record(end), 0)?.int()),
        }
    }

    #[inline(always)]
    fn set_position(&self, writer: &mut Writer<'_, '_>, end: End, position: usize) -> TxResult<()> {
        writer.store_one(self.record(end), 0, Bits::from_int(position))
    }

    #[inline(always)]
    fn count(&self, reader: Reader<'_>) -> TxResult<usize> {
        let back = self.position(reader, End::Back)?;
        Ok(back.wrapping_sub(self.position(reader, End::Front)?))
    }

    /// The number of items.
    #[inline]
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.count(self.reader(tx))
    }

    /// Whether there are no items. It reads only the first.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        let reader = self.reader(tx);
        let first = self.cell(reader, 0)?;
        Ok(!first.map_or(Ok(false), |cell| cell.is_some(&reader))?)
    }

    fn cursor_from<'t>(&self, reader: Reader<'t>) -> TxResult<Cursor<'t, T>> {
        Ok(Cursor {
            front: self.position(reader, End::Front)?,
            finder: self.0.storage.finder(reader)?,
            reader,
        })
    }

    pub(crate) fn cursor<'t>(&self, tx: &Tx<'t>) -> TxResult<Cursor<'t, T>> {
        self.cursor_from(self.reader(tx))
    }

    /// The cell for `index`. It is absent or vacant if the index is out of bounds.
    #[inline(always)]
    fn cell<'t>(&self, reader: Reader<'t>, index: usize) -> TxResult<Option<&'t OptionField<T>>> {
        let position = self.position(reader, End::Front)?.wrapping_add(index);
        let cells = self.0.storage.find(reader, position)?;
        Ok(cells
            .filter(|cells| cells.reaches(index))
            .map(|cells| cells.at(position)))
    }

    /// An end's position, and the cell of its outermost item. That is absent or vacant in an empty list.
    #[inline(always)]
    fn end_cell<'t>(
        &self,
        reader: Reader<'t>,
        end: End,
    ) -> TxResult<(usize, Option<&'t OptionField<T>>)> {
        let position = self.position(reader, end)?;
        let cells = self.0.storage.find_at_end(reader, end.item(position))?;
        Ok((position, cells.map(|cells| cells.at(end.item(position)))))
    }

    /// Borrows the item at `index`, or returns `None` if that is out of bounds.
    #[inline]
    pub fn get_ref<'t>(&self, tx: &Tx<'t>, index: usize) -> TxResult<Option<Ref<'t, T>>> {
        let reader = self.reader(tx);
        self.cell(reader, index)?
            .map_or(Ok(None), |cell| cell.get(&reader))
    }

    /// Unwraps what an access to `index` gave, and panics if it found no item there.
    #[inline]
    #[track_caller]
    pub(crate) fn in_bounds<R>(&self, tx: &Tx<'_>, index: usize, found: Option<R>) -> TxResult<R> {
        match found {
            Some(result) => Ok(result),
            None => out_of_bounds(index, self.len(tx)?),
        }
    }

    /// Replaces the item at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[inline]
    #[track_caller]
    pub fn set(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let cell = self.cell(writer.reader(), index)?;
        let found = cell.map_or(Ok(false), |cell| cell.overwrite(&mut writer, item))?;
        self.in_bounds(tx, index, found.then_some(()))
    }

    #[inline]
    pub(crate) fn push_at(&self, tx: &mut Tx<'_>, end: End, item: T) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let item = Encoded::new(&mut writer, item);
        self.add_cell(&mut writer, end)?.fill(&mut writer, item)
    }

    /// Moves an end outward by one, and returns the cell that this adds, for the caller to fill.
    #[inline(always)]
    fn add_cell<'t>(&self, writer: &mut Writer<'_, 't>, end: End) -> TxResult<&'t OptionField<T>> {
        let moved = end.outward(self.position(writer.reader(), end)?, 1);
        let (storage, position) = (&self.0.storage, end.item(moved));
        let cell = match storage.find_at_end(writer.reader(), position)? {
            Some(cells) if cells.is_page() || !cells.at(position).is_some(writer)? => {
                cells.at(position)
            }
            _ => storage.grow(writer, position, |reader| self.position(reader, End::Front))?,
        };
        self.set_position(writer, end, moved)?;
        Ok(cell)
    }

    /// Moves an end inward by one from `position`. The outermost cell must have been vacated.
    ///
    /// When the end leaves a page, that page stays as a spare, so that pushes and pops there
    /// allocate nothing. The page beyond it is freed.
    #[inline(always)]
    fn remove_cell(&self, writer: &mut Writer<'_, '_>, end: End, position: usize) -> TxResult<()> {
        let moved = end.outward(position, -1);
        self.set_position(writer, end, moved)?;
        if moved.is_multiple_of(PAGE) {
            self.leave_page(writer, end, moved)?;
        }
        Ok(())
    }

    #[cold]
    fn leave_page(&self, writer: &mut Writer<'_, '_>, end: End, position: usize) -> TxResult<()> {
        let storage = &self.0.storage;
        storage.free_page(writer, end.outward(end.item(position), PAGE as isize + 1))?;
        // Reading the other end would conflict with it, so its committed position is asked first.
        let rough_len = match end {
            End::Front => self.0.back.peek(0).int().wrapping_sub(position),
            End::Back => position.wrapping_sub(self.0.front.peek(0).int()),
        };
        let rough_len = rough_len.cast_signed().max(0).cast_unsigned();
        if storage.is_oversized(writer.reader(), rough_len)? {
            let len = self.count(writer.reader())?;
            if storage.is_oversized(writer.reader(), len)? {
                storage.fit_table(writer, len)?;
            }
        }
        Ok(())
    }

    /// Removes all the items in constant time, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let mut writer = self.writer(tx);
        self.0.storage.clear(&mut writer)?;
        if DOUBLE_ENDED {
            self.set_position(&mut writer, End::Front, 0)?;
        }
        self.set_position(&mut writer, End::Back, 0)
    }

    /// Yields what `read` gives for each of `indices`, which must be in bounds.
    pub(crate) fn walk<'t, R>(
        &self,
        tx: &Tx<'t>,
        indices: TxResult<Range<usize>>,
        read: impl Fn(&mut Cursor<'t, T>, usize) -> TxResult<R>,
    ) -> impl DoubleEndedIterator<Item = TxResult<R>> {
        let mut cursor = self.cursor(tx);
        ByIndex::new(indices, move |index| match &mut cursor {
            Ok(cursor) => read(cursor, index),
            Err(interrupt) => Err(interrupt.clone()),
        })
    }

    /// Borrows every item.
    pub(crate) fn all_refs<'t>(&self, tx: &Tx<'t>) -> TxResult<Vec<Ref<'t, T>>> {
        let (mut cursor, len) = (self.cursor(tx)?, self.len(tx)?);
        let mut items = Vec::with_capacity(len);
        for index in 0..len {
            items.push(cursor.item(index)?);
        }
        Ok(items)
    }
}

impl<T: Clone + Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Returns a clone of the item at `index`, or `None` if that is out of bounds.
    #[inline]
    pub fn get(&self, tx: &Tx<'_>, index: usize) -> TxResult<Option<T>> {
        let reader = self.reader(tx);
        self.cell(reader, index)?
            .map_or(Ok(None), |cell| cell.read(&reader))
    }

    /// Returns a clone of the outermost item at an end.
    #[inline]
    pub(crate) fn peek_at(&self, tx: &Tx<'_>, end: End) -> TxResult<Option<T>> {
        if end == End::Front {
            return self.get(tx, 0);
        }
        let reader = self.reader(tx);
        let (_, cell) = self.end_cell(reader, end)?;
        cell.map_or(Ok(None), |cell| cell.read(&reader))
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
    ) -> TxResult<R> {
        let mut writer = self.writer(tx);
        let cell = self.cell(writer.reader(), index)?;
        let result = cell.map_or(Ok(None), |cell| cell.update(&mut writer, f))?;
        self.in_bounds(tx, index, result)
    }

    /// Removes the outermost item at an end, if there is one and `wanted` accepts it.
    #[inline]
    pub(crate) fn pop_at(
        &self,
        tx: &mut Tx<'_>,
        end: End,
        wanted: impl FnOnce(&T) -> bool,
    ) -> TxResult<Option<T>> {
        let mut writer = self.writer(tx);
        let (position, Some(cell)) = self.end_cell(writer.reader(), end)? else {
            return Ok(None);
        };
        let Some(item) = cell.read(&writer)?.filter(|item| wanted(item)) else {
            return Ok(None);
        };
        cell.put(&mut writer, None)?;
        self.remove_cell(&mut writer, end, position)?;
        Ok(Some(item))
    }

    /// Returns a clone of each item at `indices`, which must be in bounds.
    pub(crate) fn clone_range(&self, tx: &Tx<'_>, indices: Range<usize>) -> TxResult<Vec<T>> {
        let mut cursor = self.cursor(tx)?;
        let mut items = Vec::with_capacity(indices.len());
        for index in indices {
            items.push(cursor.clone_item(index)?);
        }
        Ok(items)
    }
}

impl<T: Send + Sync + 'static> Body<T> {
    #[inline]
    fn new(items: Vec<T>) -> Self {
        Self {
            back: Record::new([Bits::from_int(items.len())]),
            storage: Storage::new(items),
            front: Record::new([Bits::ZERO]),
        }
    }
}

/// Makes another handle to the same list.
impl<T, const DOUBLE_ENDED: bool> Clone for TList<T, DOUBLE_ENDED> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
