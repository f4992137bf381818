//! The operations that move a list's items between its cells. None of them clones an item.
//!
//! Each but `extend` runs all of the user's code before its first write, so a panic there changes nothing.

use std::cmp::Ordering;
use std::ops::Range;

use stm_core::raw::{Encoded, Writer, guard_half_done};
use stm_core::{Tx, TxResult};

use super::storage::{PAGE, Page};
use super::{EXISTS, End, TList};
use crate::handle::Collection;
use crate::support::out_of_bounds;

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Adds all the items after the last.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            let mut items = items.into_iter().fuse();
            loop {
                let writer = &mut self.writer(tx);
                let back = self.position(writer.reader(), End::Back)?;
                let mut page = Page::from_iter(items.by_ref().take(PAGE - back % PAGE));
                if page.is_empty() {
                    return Ok(());
                }
                let count = self
                    .0
                    .storage
                    .add_pages(writer, back, &mut page, &mut items)?;
                if count != 0 {
                    self.set_position(writer, End::Back, back.wrapping_add(count))?;
                }
                page.into_iter()
                    .try_for_each(|item| self.push_at(tx, End::Back, item))?;
            }
        })
    }

    /// Exchanges two items.
    ///
    /// # Panics
    ///
    /// If either index is out of bounds.
    #[track_caller]
    pub fn swap(&self, tx: &mut Tx<'_>, a: usize, b: usize) -> TxResult<()> {
        let reader = self.reader(tx);
        let later = self.cell(reader, a.max(b))?;
        if !later.map_or(Ok(false), |cell| cell.is_some(&reader))? {
            out_of_bounds(a.max(b), self.len(tx)?);
        }
        if a == b {
            return Ok(());
        }
        self.shift_along(&mut self.writer(tx), [a, b, a], None)
    }

    /// Puts `carried` at the first index, moves the item there to the second, and so on. The item
    /// that the last index held, if any, is dropped.
    fn shift_along<'a>(
        &self,
        writer: &mut Writer<'a, '_>,
        indices: impl IntoIterator<Item = usize>,
        mut carried: Option<Encoded<'a, T>>,
    ) -> TxResult<()> {
        let mut cursor = self.cursor_from(writer.reader())?;
        let mut indices = indices.into_iter().peekable();
        while let Some(index) = indices.next() {
            let cell = cursor.cell(index)?;
            if indices.peek().is_none() {
                return cell.put(writer, carried);
            }
            carried = cell.replace(writer, carried)?;
        }
        Ok(())
    }

    /// Adds a cell at the back, puts `item` at the first of `path`, and moves the item at each
    /// index of `path` to the next. The last index must be that of the new cell.
    pub(crate) fn push_along(
        &self,
        tx: &mut Tx<'_>,
        item: T,
        path: impl IntoIterator<Item = usize>,
    ) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let item = Encoded::new(&mut writer, item);
        self.add_cell(&mut writer, End::Back)?;
        self.shift_along(&mut writer, path, Some(item))
    }

    /// Moves the item at each index of `path` to the next, drops the one at its last index, and
    /// shortens the list at the back. The first index must be that of the last item.
    pub(crate) fn pop_along(
        &self,
        tx: &mut Tx<'_>,
        path: impl IntoIterator<Item = usize>,
    ) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let back = self.position(writer.reader(), End::Back)?;
        self.shift_along(&mut writer, path, None)?;
        self.remove_cell(&mut writer, End::Back, back)
    }

    /// Drops the item at `index`, which must be in bounds, and puts the last one there.
    pub(crate) fn fill_from_back(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<()> {
        let last = self.len(tx)? - 1;
        self.pop_along(
            tx,
            [last].into_iter().chain((index != last).then_some(index)),
        )
    }

    /// Moves `count` items from one end to the other, or the others the opposite way if they are fewer.
    #[track_caller]
    pub(crate) fn rotate(&self, tx: &mut Tx<'_>, from: End, count: usize) -> TxResult<()> {
        let len = self.len(tx)?;
        assert!(count <= len, "cannot rotate by {count}: the len is {len}");
        let from = if count <= len / 2 {
            from
        } else {
            from.opposite()
        };
        let mut writer = self.writer(tx);
        for _ in 0..count.min(len - count) {
            let (position, cell) = self.end_cell(writer.reader(), from)?;
            let item = cell.expect(EXISTS).replace(&mut writer, None)?;
            self.remove_cell(&mut writer, from, position)?;
            let cell = self.add_cell(&mut writer, from.opposite())?;
            cell.fill(&mut writer, item.expect(EXISTS))?;
        }
        Ok(())
    }

    /// Puts an item at `index`, so that the indices of the later ones rise by one. It moves the
    /// items towards the nearer end that can move.
    ///
    /// # Panics
    ///
    /// If `index` is greater than the length.
    #[track_caller]
    pub fn insert(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
        let len = self.len(tx)?;
        assert!(
            index <= len,
            "insertion index (is {index}) should be <= len (is {len})"
        );
        if !DOUBLE_ENDED || len - index <= index {
            return self.push_along(tx, item, index..=len);
        }
        let mut writer = self.writer(tx);
        let item = Encoded::new(&mut writer, item);
        self.add_cell(&mut writer, End::Front)?;
        self.shift_along(&mut writer, (0..=index).rev(), Some(item))
    }

    /// Drops the items at `indices`, which must be in bounds, and closes the gap from the nearer end
    /// that can move.
    pub(crate) fn remove_range(&self, tx: &mut Tx<'_>, indices: Range<usize>) -> TxResult<()> {
        let (len, count) = (self.len(tx)?, indices.len());
        if count == 0 {
            return Ok(());
        } else if count == len {
            return self.clear(tx);
        }
        let mut writer = self.writer(tx);
        if DOUBLE_ENDED && indices.start < len - indices.end {
            let moves = (0..indices.start).rev().map(|from| (from, from + count));
            self.move_items(&mut writer, moves)?;
            return self.shorten(&mut writer, End::Front, count);
        }
        let moves = (indices.end..len).map(|from| (from, from - count));
        self.move_items(&mut writer, moves)?;
        self.shorten(&mut writer, End::Back, count)
    }

    /// As [`retain`](Self::retain), but `keep` gets the transaction and may fail.
    ///
    /// `keep` sees the items as they were when this call began, and nothing is removed
    /// before its last call. It may change the list. Each verdict then applies to
    /// whatever is in that item's place, and items added beyond the old ends stay.
    pub fn try_retain<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut keep: impl FnMut(&mut Tx<'t>, &T) -> TxResult<bool>,
    ) -> TxResult<()> {
        let (items, old_front) = (self.all_refs(tx)?, self.cursor(tx)?.front);
        let verdicts = items.iter().map(|item| keep(tx, item));
        let verdicts: Vec<bool> = verdicts.collect::<TxResult<_>>()?;
        let (len, shift) = (
            self.len(tx)?,
            self.cursor(tx)?.front.wrapping_sub(old_front),
        );
        let is_kept = |index: &usize| verdicts.get(index.wrapping_add(shift)) != Some(&false);
        let kept = (0..len).filter(is_kept);
        let mut writer = self.writer(tx);
        self.move_items(&mut writer, kept.clone().zip(0..))?;
        self.shorten(&mut writer, End::Back, len - kept.count())
    }

    /// Moves the item at index `order[i]` to index `i`. `order` must have each index once.
    pub(crate) fn rearrange(&self, tx: &mut Tx<'_>, order: &[usize]) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let mut cursor = self.cursor_from(writer.reader())?;
        // Both passes go from first to last, so that they find the cells and their log entries in the cache.
        let moves = || order.iter().enumerate().filter(|(to, from)| to != *from);
        let mut taken = Vec::from_iter(order.iter().map(|_| None));
        for (index, _) in moves() {
            taken[index] = cursor.cell(index)?.replace(&mut writer, None)?;
        }
        for (to, &from) in moves() {
            let item = taken[from].take().expect(EXISTS);
            cursor.cell(to)?.fill(&mut writer, item)?;
        }
        Ok(())
    }

    /// Sorts the items by `compare`. Equal ones keep their order.
    pub fn sort_by(
        &self,
        tx: &mut Tx<'_>,
        mut compare: impl FnMut(&T, &T) -> Ordering,
    ) -> TxResult<()> {
        let mut items = Vec::from_iter(self.all_refs(tx)?.into_iter().enumerate());
        items.sort_by(|(_, a), (_, b)| compare(a, b));
        self.rearrange(
            tx,
            &Vec::from_iter(items.into_iter().map(|(index, _)| index)),
        )
    }

    /// Finds the first item for which `is_before` is false, by binary search, and
    /// returns its index. The items for which it is true must all come first.
    pub fn partition_point(
        &self,
        tx: &Tx<'_>,
        mut is_before: impl FnMut(&T) -> bool,
    ) -> TxResult<usize> {
        let (mut cursor, mut low, mut high) = (self.cursor(tx)?, 0, self.len(tx)?);
        while low < high {
            let middle = low.midpoint(high);
            if is_before(&*cursor.item(middle)?) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// Moves an item for each pair of indices, and drops whatever it lands on.
    fn move_items(
        &self,
        writer: &mut Writer<'_, '_>,
        moves: impl Iterator<Item = (usize, usize)>,
    ) -> TxResult<()> {
        let mut sources = self.cursor_from(writer.reader())?;
        let mut targets = self.cursor_from(writer.reader())?;
        for (from, to) in moves.filter(|(from, to)| from != to) {
            let item = sources.cell(from)?.replace(writer, None)?;
            targets.cell(to)?.put(writer, item)?;
        }
        Ok(())
    }

    /// Removes `count` cells at an end, and drops any items in them.
    fn shorten(&self, writer: &mut Writer<'_, '_>, end: End, count: usize) -> TxResult<()> {
        for _ in 0..count {
            let (position, cell) = self.end_cell(writer.reader(), end)?;
            cell.expect(EXISTS).put(writer, None)?;
            self.remove_cell(writer, end, position)?;
        }
        Ok(())
    }
}
