//! Visiting a table a part at a time, over many transactions: `scan` and `pop_any`.

use std::sync::atomic::Ordering::Relaxed;

use stm_core::TxResult;
use stm_core::raw::{Reader, Writer};

use super::meta::{FULL_SEGMENT, Tag};
use super::segment::{Contents, Segment};
use super::table::Table;
use crate::handle::Collection;
use crate::map::{Pair, Spot};

/// A page of `scan` ends after this many home buckets for each entry that was asked for.
const HOMES_PER_ENTRY: usize = 32;

/// How far a [`scan`](crate::THashMap::scan) has come. Start from `Cursor::default()`.
///
/// It holds nothing of the map, so it can be kept for any time, or dropped. It converts to and from
/// a number, to be sent to a client, and the start is 0. It is good only for the map that gave it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cursor(u64);

impl From<u64> for Cursor {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<Cursor> for u64 {
    fn from(cursor: Cursor) -> Self {
        cursor.0
    }
}

impl<K, V, S> Table<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    /// Returns about `count` entries from `cursor` on, and where to go on from.
    ///
    /// Entries come in the order of their tags' [ranks](Tag::rank), and the cursor is a rank. That
    /// order does not depend on the table's size, so a resize can neither hide nor repeat an entry.
    #[allow(clippy::type_complexity)]
    pub(super) fn scan<'t>(
        &self,
        reader: Reader<'t>,
        cursor: Cursor,
        count: usize,
    ) -> TxResult<(Vec<Pair<'t, K, V>>, Option<Cursor>)> {
        let (mut page, mut next) = (Vec::new(), u32::try_from(cursor.0).ok());
        let (count, mut homes) = (count.max(1), 0);
        while let Some(first) = next
            && page.len() < count
            && homes / HOMES_PER_ENTRY < count
        {
            let tag = Tag::at_rank(first);
            let Some(segment) = self.handle().root.segment(reader, tag)? else {
                return Ok((page, None));
            };
            let last = first | u32::MAX >> segment.table_len().ilog2();
            Self::visit_home(reader, segment, tag, |tag, entry| {
                if (first..=last).contains(&tag.rank()) {
                    page.push(entry);
                }
            })?;
            (next, homes) = (last.checked_add(1), homes + 1);
        }
        Ok((page, next.map(|rank| Cursor(rank.into()))))
    }

    /// Removes some entry, and returns a clone of it.
    pub(super) fn pop_any(&self, writer: &mut Writer<'_, '_>) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        let (reader, len) = (writer.reader(), &self.handle().len);
        let mut found = match len.estimate(writer) {
            0 => None,
            _ => self.next_entry(reader)?,
        };
        // Free buckets are not logged, so only the exact length proves that there is no entry. Once
        // that is logged, none can come or go, and a second search cannot miss them all.
        if found.is_none() && len.sum(reader)? != 0 {
            found = self.next_entry(reader)?;
        }
        let Some((segment, entry)) = found else {
            return Ok(None);
        };
        let tag = entry.meta.tag();
        let spot = self.spot(reader, Some(segment), tag, |key| key.bits() == entry.key)?;
        spot.take(writer)
    }

    /// Searches once round the table from where the last search ended. So emptying a table passes
    /// over each free bucket only a few times.
    fn next_entry<'t>(&self, reader: Reader<'t>) -> TxResult<Option<(Segment<'t>, Contents)>> {
        let (body, unlogged) = (self.handle(), &reader.unlogged());
        let directory = body.root.directory(&reader)?;
        // Relaxed, here and below: any place is a right one to start from.
        let start = body.last_popped.load(Relaxed);
        let mut first_bucket = start % FULL_SEGMENT;
        for step in 0..=directory.len() {
            let slot = (start / FULL_SEGMENT + step) % directory.len();
            let first_bucket = std::mem::take(&mut first_bucket);
            let Some(segment) = directory.segment_starting_at(&reader, slot)? else {
                continue;
            };
            for index in first_bucket..segment.len() {
                let bucket = segment.bucket(index);
                if !bucket.meta(unlogged)?.is_free()
                    && let entry = bucket.load(&reader)?
                    && !entry.meta.is_free()
                {
                    body.last_popped.store(slot * FULL_SEGMENT + index, Relaxed);
                    return Ok(Some((segment, entry)));
                }
            }
            if let Some(node) = segment.overflow().follow(&reader)? {
                let end = slot * FULL_SEGMENT + segment.len() - 1;
                body.last_popped.store(end, Relaxed);
                return Ok(Some((segment, node.header().bucket.load(&reader)?)));
            }
        }
        Ok(None)
    }
}
