//! Visiting a table a part at a time, over many transactions: `scan` and `pop_any`.
//!
//! `scan` takes the tags in the order of their reversed bits, as Redis's `SCAN` does. Tags that share a
//! home are adjacent in that order at every size of table, so no resize can spoil a cursor. The price
//! is that a second map with the *same* seed fills slowly in that order, since the entries come
//! bunched. The default hasher seeds each map afresh.
//!
//! A program that keeps removing the first entries of a scan or an iteration, and adding others, keeps
//! those that come last. They have similar tags, and would pile up in a few homes. So both kinds of walk
//! go once round from a *start*, and an insertion that finds its home crowded moves the start there.

use std::sync::atomic::Ordering::Relaxed;

use stm_core::TxResult;
use stm_core::raw::{Reader, Writer};

use super::directory::Segments;
use super::hopscotch::Sweep;
use super::meta::Tag;
use super::table::Table;
use crate::map::{Intent, Pair, Spot, clone_both};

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

impl<K: Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, S> Table<K, V, S> {
    /// Adds about `count` entries from `cursor` on to `page`, and returns where to go on from.
    ///
    /// Entries come in the order of their tags' [ranks](Tag::rank), once round. That order does not depend on
    /// the table's size, so a resize can neither hide nor repeat an entry. The cursor's high half is the rank
    /// at which the scan began, and its low half is how many ranks it has passed.
    pub(super) fn scan<'t>(
        &self,
        reader: Reader<'t>,
        cursor: Cursor,
        count: usize,
        page: &mut Vec<Pair<'t, K, V>>,
    ) -> TxResult<Option<Cursor>> {
        let start = match cursor.0 {
            0 => self.root.start(&reader)?.rank(),
            number => (number >> 32) as u32,
        };
        let (count, mut homes, mut next) = (count.max(1), 0, Some(cursor.0 as u32));
        while let Some(passed) = next
            && page.len() < count
            && homes / HOMES_PER_ENTRY < count
        {
            let first = start.wrapping_add(passed);
            let tag = Tag::at_rank(first);
            let Some(segment) = self.root.segment(reader, tag)? else {
                return Ok(None);
            };
            // This many more ranks have the same home, and come before the scan is round.
            let more = (!first & u32::MAX >> segment.table_len().ilog2()).min(u32::MAX - passed);
            self.visit_home(reader, tag, |tag, entry| {
                page.extend((tag.rank().wrapping_sub(first) <= more).then_some(entry));
            })?;
            (next, homes) = ((passed + more).checked_add(1), homes + 1);
        }
        Ok(next.map(|passed| Cursor(u64::from(start) << 32 | u64::from(passed))))
    }

    /// Removes some entry, and returns a clone of it. It searches from where it last found one, so emptying
    /// a table passes over each free bucket only a few times.
    pub(super) fn pop_any<'t>(&'t self, writer: &mut Writer<'_, 't>) -> TxResult<Option<(K, V)>> {
        let reader = writer.reader();
        if self.len.estimate(writer) == 0 && self.len.sum(reader)? == 0 {
            return Ok(None);
        }
        // Relaxed, here and below: any place is a right one to start from.
        let start = Tag::at_rank(self.last_popped.load(Relaxed));
        let mut segments = Segments::new(&self.root, reader, start.slot())?;
        while let Some((slot, segment)) = segments.next(reader)? {
            if let Some(entry) = Sweep::new(segment, start.home()).next(&reader)? {
                let tag = entry.meta.tag();
                self.last_popped.store(tag.rank(), Relaxed);
                let spot = self.spot(reader, tag, Intent::Write, |key| key.bits() == entry.key)?;
                return spot.take(writer, clone_both);
            }
            if let Some(reserve) = &self.root.reserve
                && segment.table_len() == reserve.buckets
            {
                reserve.set_unused(writer, slot, true)?;
            }
        }
        Ok(None)
    }
}
