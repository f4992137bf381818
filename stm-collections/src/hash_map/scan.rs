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

use stm_core::{Tx, TxResult};

use super::THashMap;
use super::meta::Tag;
use super::table::Table;
use crate::map::{Spot, clone_both};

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

impl<K: Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, S: Send + Sync + 'static>
    THashMap<K, V, S>
{
    /// Removes some entry and returns a clone of it, or `None` if the map is empty.
    ///
    /// Emptying a map this way takes linear time. Two calls at once tend to pick the same entry, and
    /// so to conflict.
    pub fn pop_any(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        Table::any(&self.0, tx)?.map_or(Ok(None), |spot| spot.take(clone_both))
    }

    /// Returns clones of about `count` entries, and the cursor for the next page, or `None` at the
    /// end. Each page can have a transaction of its own.
    ///
    /// An entry that is in the map from the first page to the last comes exactly once, however the
    /// map grows or shrinks in between. One that is added or removed meanwhile may or may not come.
    /// A page can be a little longer than `count`, and in a nearly empty map it can be empty before
    /// the end. A `count` of 0 is taken as 1.
    ///
    /// ```
    /// use stm_collections::THashMap;
    /// use stm_collections::hash_map::Cursor;
    /// use stm_core::atomically;
    ///
    /// let squares: THashMap<u64, u64> = (0..1000).map(|n| (n, n * n)).collect();
    /// let (mut seen, mut next) = (0, Some(Cursor::default()));
    /// while let Some(cursor) = next {
    ///     let page;
    ///     (page, next) = atomically(|tx| squares.scan(tx, cursor, 100));
    ///     seen += page.len();
    /// }
    /// assert_eq!(seen, 1000);
    /// ```
    #[allow(clippy::type_complexity)]
    pub fn scan(
        &self,
        tx: &Tx<'_>,
        cursor: Cursor,
        count: usize,
    ) -> TxResult<(Vec<(K, V)>, Option<Cursor>)> {
        // Entries come in the order of their tags' ranks, once round. The cursor's high half is the rank at which
        // the scan began, and its low half is how many ranks it has passed.
        let mut page = Vec::new();
        let start = match cursor.0 {
            0 => Table::start(&self.0, tx)?.rank(),
            number => (number >> 32) as u32,
        };
        let (count, mut homes, mut next) = (count.max(1), 0, Some(cursor.0 as u32));
        while let Some(passed) = next
            && page.len() < count
            && homes / HOMES_PER_ENTRY < count
        {
            let first = start.wrapping_add(passed);
            // This many more ranks have the same home, and come before the scan is round.
            let more =
                |buckets: usize| (!first & u32::MAX >> buckets.ilog2()).min(u32::MAX - passed);
            let visit = |buckets, tag: Tag, key: &K, value: &V| {
                if tag.rank().wrapping_sub(first) <= more(buckets) {
                    page.push(clone_both(key, value));
                }
            };
            let buckets = Table::visit_home(&self.0, tx, Tag::at_rank(first), visit)?;
            next = buckets.and_then(|buckets| (passed + more(buckets)).checked_add(1));
            homes += 1;
        }
        let next = next.map(|passed| Cursor(u64::from(start) << 32 | u64::from(passed)));
        Ok((page, next))
    }
}
