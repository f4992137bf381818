//! A list as a log: it is pushed at the back and popped at the front, and read by position.
//!
//! A position then counts all the items that were pushed before it, and names one item for good.

use stm_core::raw::Shared;
use stm_core::{Ref, Tx, TxResult};

use super::storage::Storage;
use super::{Body, EXISTS, End, TList};
use crate::handle::Collection;

impl<T: Send + Sync + 'static> TList<T, true> {
    /// Makes an empty log that reports show as an `H`. It starts with pages in place of a ring, so no
    /// item ever moves, and no two positions share a cell. It must not be cleared.
    pub(crate) fn log<H>() -> Self {
        let storage = Storage::paged();
        Self(Shared::new_as::<H>(Body {
            storage,
            ..Body::new(Vec::new())
        }))
    }

    /// The position of the first item, or the one after the last.
    pub(crate) fn end_position(&self, tx: &Tx<'_>, end: End) -> TxResult<usize> {
        self.position(self.reader(tx), end)
    }

    /// Borrows the item of a log at `position`. If there is one, only popping it is a conflict.
    #[inline]
    pub(crate) fn at_position<'t>(
        &self,
        tx: &Tx<'t>,
        position: usize,
    ) -> TxResult<Option<Ref<'t, T>>> {
        // The way to the page needs no log entry: a cell is vacated before its page is freed.
        let reader = self.reader(tx);
        let page = self.0.storage.find_at_end(reader, position)?;
        page.map_or(Ok(None), |page| page.at(position).get(&reader))
    }

    /// Removes the first item of a log that has one, with no clone.
    #[inline]
    pub(crate) fn delete_first(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let mut writer = self.writer(tx);
        let (position, cell) = self.end_cell(writer.reader(), End::Front)?;
        cell.expect(EXISTS).put(&mut writer, None)?;
        self.remove_cell(&mut writer, End::Front, position)
    }
}
