//! Random accesses to a table, by primary key and through its indexes.
//!
//! The checker knows only a flat array, so a row stands for three of its keys: the primary key, its
//! place in the unique index, and its place in the other index. Each has a value of its own.

use std::ops::Bound::{Excluded, Included};
use std::ops::Range;

use fastrand::Rng;
use stm_collections::table::Rows;
use stm_collections::{Duplicate, Index, TTable, UniqueIndex};
use stm_core::{Tx, TxResult, atomically};

use super::maps::saw_end;
use super::record::Log;
use super::store::Store;
use super::{Event, Key, Value};
use crate::{Drops, Tracked};

/// How many primary keys there are, and half as many unique keys again.
const SIZES: [usize; 3] = [4, 12, 60];
const GROUPS: usize = 4;

/// Which of a row's three keys is meant.
const PRIMARY: usize = 0;
const UNIQUE: usize = 1;
const GROUPED: usize = 2;

#[derive(Clone)]
struct Row {
    seat: usize,
    group: usize,
    values: [Value; 3],
    _counted: Tracked,
}

pub(super) struct Table {
    rows: TTable<Key, Row>,
    by_seat: UniqueIndex<usize, Key, Row>,
    by_group: Index<usize, Key, Row>,
    size: usize,
    drops: Drops,
}

impl Table {
    pub(super) fn new(rng: &mut Rng, drops: &Drops) -> Self {
        let mut table = TTable::<Key, Row>::builder();
        Self {
            // This one comes first, so that a duplicate has writes to undo.
            by_group: table.index("group", |row| row.group),
            by_seat: table.unique("seat", |row| row.seat),
            rows: table.build(),
            size: SIZES[rng.usize(..SIZES.len())],
            drops: drops.clone(),
        }
    }

    fn seats(&self) -> usize {
        self.size * 3 / 2
    }

    fn seat_key(&self, seat: usize) -> Key {
        self.size + seat
    }

    fn group_key(&self, group: usize, key: Key) -> Key {
        self.seat_key(self.seats()) + group * self.size + key
    }

    /// The checker's three keys for a row, with their values.
    fn entries(&self, key: Key, row: &Row) -> [(Key, Value); 3] {
        let keys = [key, self.seat_key(row.seat), self.group_key(row.group, key)];
        [PRIMARY, UNIQUE, GROUPED].map(|which| (keys[which], row.values[which]))
    }

    fn new_row(&self, rng: &mut Rng, log: &mut Log) -> Row {
        Row {
            seat: rng.usize(..self.seats()),
            group: rng.usize(..GROUPS),
            values: [(); 3].map(|()| log.fresh()),
            _counted: self.drops.track(0),
        }
    }

    /// Records that `key` had the row `old`, and now has `new`.
    fn wrote(&self, key: Key, old: Option<&Row>, new: Option<&Row>, log: &mut Log) {
        log.push(Event::Read(key, old.map(|row| row.values[PRIMARY])));
        for (at, _) in old.into_iter().flat_map(|row| self.entries(key, row)) {
            log.push(Event::Write(at, None));
        }
        for (at, value) in new.into_iter().flat_map(|row| self.entries(key, row)) {
            log.events
                .extend([Event::Has(at, false), Event::Write(at, Some(value))]);
        }
    }

    /// Records the result of an `insert` or a `modify` that returns the old row.
    fn stored(&self, key: Key, result: Result<Option<Row>, Duplicate>, new: &Row, log: &mut Log) {
        match result {
            Ok(old) => self.wrote(key, old.as_ref(), Some(new), log),
            Err(_) => log.push(Event::Has(self.seat_key(new.seat), true)),
        }
    }

    fn insert(&self, tx: &mut Tx<'_>, key: Key, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let row = self.new_row(rng, log);
        let result = self.rows.insert(tx, key, row.clone())?;
        self.stored(key, result, &row, log);
        Ok(())
    }

    /// Takes up to `most` rows from the two ends of a walk over the checker's keys `unseen`.
    fn walk(
        &self,
        (which, mut unseen): (usize, Range<Key>),
        mut rows: Rows<'_, '_, Key, Row>,
        (most, rng): (usize, &mut Rng),
        log: &mut Log,
    ) -> TxResult<()> {
        for _ in 0..most {
            let backwards = rng.bool();
            let found = if backwards {
                rows.next_back()
            } else {
                rows.next()
            };
            let entry = found
                .transpose()?
                .map(|(key, row)| self.entries(key, &row)[which]);
            let entry = entry.map(|(at, value)| (at as u64, value));
            if saw_end(&mut unseen, backwards, entry, log).is_none() {
                break;
            }
        }
        Ok(())
    }

    fn look_up(&self, tx: &Tx<'_>, seat: usize) -> TxResult<Event> {
        let row = self.by_seat.get(tx, &seat)?;
        Ok(Event::Read(
            self.seat_key(seat),
            row.map(|(_, row)| row.values[UNIQUE]),
        ))
    }
}

/// A range within `0..count` that is not empty.
fn some_of(count: usize, rng: &mut Rng) -> Range<usize> {
    let start = rng.usize(..count);
    start..rng.usize(start + 1..=count)
}

impl Store for Table {
    fn fill(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        (0..self.size).try_for_each(|key| self.insert(tx, key, rng, log))
    }

    fn observe(&self, tx: &Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let (key, group, most) = (
            rng.usize(..self.size),
            rng.usize(..GROUPS),
            rng.usize(1..12),
        );
        match rng.u8(0..10) {
            0 => log.push(Event::Len(3 * self.rows.len(tx)?)),
            1 => log.push(Event::Read(
                key,
                self.rows.get(tx, &key)?.map(|row| row.values[PRIMARY]),
            )),
            2 => {
                let keys = self.by_group.keys(tx, &group)?;
                let has = |key| Event::Has(self.group_key(group, key), keys.contains(&key));
                log.events.extend((0..self.size).map(has));
            }
            3 | 4 => {
                let seats = some_of(self.seats(), rng);
                let keys = self.seat_key(seats.start)..self.seat_key(seats.end);
                self.walk(
                    (UNIQUE, keys),
                    self.by_seat.range(tx, seats),
                    (most, rng),
                    log,
                )?;
            }
            5 => {
                let groups = some_of(GROUPS, rng);
                let keys = self.group_key(groups.start + 1, 0)..self.group_key(groups.end + 1, 0);
                let rows = self
                    .by_group
                    .range(tx, (Excluded(groups.start), Included(groups.end)));
                self.walk((GROUPED, keys), rows, (most, rng), log)?;
            }
            6 | 7 => {
                let page = some_of(self.size, rng);
                let keys = self.group_key(group, page.start)..self.group_key(group, page.end);
                self.walk(
                    (GROUPED, keys),
                    self.by_group.get_range(tx, &group, page),
                    (most, rng),
                    log,
                )?;
            }
            _ => log.push(self.look_up(tx, rng.usize(..self.seats()))?),
        }
        Ok(())
    }

    fn change(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()> {
        let key = rng.usize(..self.size);
        match rng.u8(0..64) {
            0 => self.rows.clear(tx).map(|()| log.push(Event::Clear))?,
            1..16 => self.wrote(key, self.rows.remove(tx, &key)?.as_ref(), None, log),
            16..40 => {
                let (mut new, keeps) = (self.new_row(rng, log), [rng.bool(), rng.bool()]);
                let result = self.rows.modify(tx, &key, |row| {
                    new.seat = if keeps[0] { row.seat } else { new.seat };
                    new.group = if keeps[1] { row.group } else { new.group };
                    std::mem::replace(row, new.clone())
                })?;
                match result {
                    Ok(None) => log.push(Event::Read(key, None)),
                    result => self.stored(key, result, &new, log),
                }
            }
            _ => self.insert(tx, key, rng, log)?,
        }
        Ok(())
    }

    fn shortcut(&self, rng: &mut Rng, log: &mut Log) {
        let seat = rng.usize(..self.seats());
        log.push(atomically(|tx| self.look_up(tx, seat)));
    }

    fn audit(&self, tx: &Tx<'_>, log: &mut Log) -> TxResult<()> {
        let walks: [Vec<_>; 3] = [
            self.rows.to_vec(tx)?,
            self.by_seat.range(tx, ..).collect::<TxResult<_>>()?,
            self.by_group.range(tx, ..).collect::<TxResult<_>>()?,
        ];
        let entries = walks.iter().enumerate().flat_map(|(which, rows)| {
            rows.iter()
                .map(move |(key, row)| self.entries(*key, row)[which])
        });
        log.push(Event::Scan(0..Key::MAX, entries.collect()));
        Ok(())
    }
}
