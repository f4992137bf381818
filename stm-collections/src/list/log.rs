//! A list as a log: it is pushed at the back and popped at the front, and read by number.
//!
//! An item's *number* counts all the items that were pushed before it. Each item has a group to itself, so
//! that reading one conflicts neither with pushing the next nor with popping the one before.

use stm_core::raw::AccessMut;
use stm_core::{Ref, Tx, TxResult};

use super::items::{Found, TList};
use super::storage::{End, GROUP, ORIGIN, Run, Storage};
use crate::handle::Collection;

impl<T: Send + Sync + 'static> TList<T, true> {
    /// Makes an empty log that reports show as an `H`. It starts with a table, so no item ever moves. Only
    /// the methods of this file may be used on it.
    pub(crate) fn log<H>() -> Self {
        Self(Self::construct::<H>(
            Storage::new(ORIGIN..ORIGIN),
            |log, access| log.build_table(access, Run(ORIGIN, &[])),
        ))
    }

    /// The number of the first item, or of the next one to be pushed.
    pub(crate) fn number_at(&self, tx: &Tx<'_>, end: End) -> TxResult<usize> {
        Ok((self.0.end(&self.reader(tx), end)? - ORIGIN) / GROUP)
    }

    #[inline(always)]
    fn find_number<'t>(&self, tx: &Tx<'t>, number: usize) -> TxResult<Option<Found<'t, T>>> {
        // The way to the page needs no log entry: a cell is vacated before its page is freed.
        let position = number.saturating_mul(GROUP).saturating_add(ORIGIN);
        let reader = self.reader(tx);
        self.find_in(reader, self.0.group_at_end(reader, position)?, position)
    }

    /// Borrows the item with this number. If there is one, only popping it is a conflict.
    #[inline]
    pub(crate) fn numbered<'t>(&self, tx: &Tx<'t>, number: usize) -> TxResult<Option<Ref<'t, T>>> {
        Ok(self.find_number(tx, number)?.map(|found| found.item.lend()))
    }

    /// Adds an item after the last.
    #[inline]
    pub(crate) fn record(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        self.0.push(writer, End::Back, writer.encode(item), GROUP)
    }

    /// Drops the first item, which must have this number.
    #[inline]
    pub(crate) fn delete_first(&self, tx: &mut Tx<'_>, number: usize) -> TxResult<()> {
        let first = self.find_number(tx, number)?.expect("the log has an item");
        self.pop_along(tx, End::Front, GROUP, &first, [])
    }
}
