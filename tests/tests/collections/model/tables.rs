//! A table against one of std's maps. What each index should hold is worked out from that map.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::panic::resume_unwind;

use stm_collections::table::Rows;
use stm_collections::{Index, TTable, UniqueIndex};
use stm_core::{Tx, TxResult};
use stm_tests::Tracked;

use super::{
    Item, Model, Op, Planned, agree_with_std, compare_from_both_ends, compare_len, items,
    unless_planned_panic,
};

const KEYS: u64 = 40;
const EMAILS: u64 = 50;
const CITIES: u64 = 5;
const TAGS: u64 = 7;
/// The last index's key function panics at a row that has this note.
const POISON: u64 = 13;

#[derive(Clone, Debug, PartialEq)]
struct Row<T> {
    email: T,
    phone: T,
    city: T,
    tags: Vec<T>,
    note: u64,
}

impl<T: Item> Row<T> {
    fn of(a: u64, b: u64) -> Self {
        Self {
            email: T::of(b % EMAILS),
            phone: T::of((a + b) % (3 * EMAILS)),
            city: T::of(b / 7 % CITIES),
            tags: items(
                [a, b, a / 7, b / 3]
                    .map(|n| n % TAGS)
                    .into_iter()
                    .take(b as usize % 5),
            ),
            note: b % 17,
        }
    }
}

struct Table<T> {
    rows: TTable<T, Row<T>>,
    by_city: Index<T, T, Row<T>>,
    by_email: UniqueIndex<T, T, Row<T>>,
    by_tag: Index<T, T, Row<T>>,
    by_phone: UniqueIndex<T, T, Row<T>>,
}

type Std<T> = BTreeMap<T, Row<T>>;
type KeysOf<T> = fn(&Row<T>) -> &[T];

/// How a write ends: in a panic, refused by the index of that name, or with a result.
type Outcome<R> = Option<Result<R, String>>;

/// Sets a row of std's map, if a table would.
fn put<T: Item>(std: &mut Std<T>, key: T, new: Row<T>) -> Outcome<Option<Row<T>>> {
    let others = || {
        std.iter()
            .filter(|(other, _)| **other != key)
            .map(|(_, row)| row)
    };
    if others().any(|row| row.email == new.email) {
        Some(Err("email".into()))
    } else if new.note == POISON {
        None
    } else if others().any(|row| row.phone == new.phone) {
        Some(Err("phone".into()))
    } else {
        Some(Ok(std.insert(key, new)))
    }
}

/// Runs a write, and catches its panic with no savepoint of the test's own around it.
fn outcome<R>(
    write: impl FnOnce() -> TxResult<Result<R, stm_collections::Duplicate>>,
) -> TxResult<Outcome<R>> {
    let result = unless_planned_panic(write).transpose()?;
    Ok(result.map(|result| result.map_err(|duplicate| duplicate.index().into())))
}

/// The rows whose index keys and primary keys are `wanted`, in the order of an index.
fn listed<'a, T: Item>(
    std: &'a Std<T>,
    keys_of: impl Fn(&Row<T>) -> &[T],
    wanted: impl Fn(&T, &T) -> bool,
) -> impl DoubleEndedIterator<Item = (T, Row<T>)> + 'a {
    let all = std
        .iter()
        .flat_map(|(key, row)| keys_of(row).iter().map(move |listed| (listed, key)));
    let entries = BTreeSet::from_iter(all.filter(|(listed, key)| wanted(listed, key)));
    let rows = entries
        .into_iter()
        .map(|(_, key)| (key.clone(), std[key].clone()));
    Vec::from_iter(rows).into_iter()
}

/// Any two bounds, within `0..count`, that a range may have.
fn bounds<T: Item>(Op { a, b, .. }: Op, count: u64) -> (Bound<T>, Bound<T>) {
    let [start, end] = [T::of(a % count), T::of(b % count)];
    let (start, end) = (start.clone().min(end.clone()), start.max(end));
    let bound = |kind, key| {
        [Included(T::clone(key)), Excluded(T::clone(key)), Unbounded][kind as usize % 3].clone()
    };
    match (bound(a / count, &start), bound(b / count, &end)) {
        (Excluded(_), Excluded(_)) if start == end => (Unbounded, Unbounded),
        bounds => bounds,
    }
}

/// Compares a walk: from both ends, borrowed, and skipping.
fn compare_walk<'a, 't: 'a, T: Item>(
    ours: impl Fn() -> Rows<'a, 't, T, Row<T>>,
    std: impl Iterator<Item = (T, Row<T>)>,
    Op { a, b, .. }: Op,
) -> TxResult<()> {
    let (std, skip) = (Vec::from_iter(std), b as usize % 4);
    compare_from_both_ends(ours(), std.iter().cloned(), a)?;
    let borrowed = ours()
        .refs()
        .map(|entry| entry.map(|(key, row)| (T::clone(&key), Row::clone(&row))));
    compare_from_both_ends(borrowed, std.iter().cloned(), b)?;
    assert_eq!(ours().nth(skip).transpose()?.as_ref(), std.get(skip));
    assert_eq!(
        ours().nth_back(skip).transpose()?.as_ref(),
        std.iter().nth_back(skip)
    );
    Ok(())
}

fn email<T>(row: &Row<T>) -> &[T] {
    std::slice::from_ref(&row.email)
}

fn phone<T>(row: &Row<T>) -> &[T] {
    std::slice::from_ref(&row.phone)
}

fn city<T>(row: &Row<T>) -> &[T] {
    std::slice::from_ref(&row.city)
}

fn tags<T>(row: &Row<T>) -> &[T] {
    &row.tags
}

impl<T: Item> Table<T> {
    fn write(&self, tx: &mut Tx<'_>, std: &mut Std<T>, Op { percent, a, b }: Op) -> TxResult<()> {
        let (key, new) = (T::of(a % KEYS), Row::<T>::of(a, b));
        match percent {
            0 if b % 4 == 0 => self.rows.clear(tx).map(|()| std.clear())?,
            0..3 => {
                let keep = |row: &Row<T>| row.city != new.city;
                let panics_at = |at: &T| *at == key && b % 2 == 0;
                let retain = || {
                    self.rows.retain(tx, |at, row| match panics_at(at) {
                        true => resume_unwind(Box::new(Planned)),
                        false => keep(row),
                    })
                };
                let is_done = unless_planned_panic(retain).transpose()?.is_some();
                assert_eq!(is_done, !std.keys().any(panics_at));
                std.retain(|_, row| !is_done || keep(row));
            }
            3..12 => assert_eq!(self.rows.remove(tx, &key)?, std.remove(&key)),
            12..36 => {
                let change = |row: &mut Row<T>| {
                    let old = row.clone();
                    match b % 5 {
                        0 => row.email = new.email.clone(),
                        1 => row.city = new.city.clone(),
                        2 => row.tags = Row::of(b, a).tags,
                        3 => row.note = new.note,
                        _ => *row = new.clone(),
                    }
                    old
                };
                let expected = std.get(&key).cloned().map_or(Some(Ok(None)), |mut row| {
                    change(&mut row);
                    put(std, key.clone(), row)
                });
                assert_eq!(outcome(|| self.rows.modify(tx, &key, change))?, expected);
            }
            _ => {
                let expected = put(std, key.clone(), new.clone());
                assert_eq!(outcome(|| self.rows.insert(tx, key, new))?, expected);
            }
        }
        self.compare(tx, std)
    }

    fn read(&self, tx: &Tx<'_>, std: &Std<T>, op: Op) -> TxResult<()> {
        let (key, tag, address) = (T::of(op.a % KEYS), T::of(op.a % TAGS), T::of(op.b % EMAILS));
        match op.percent % 6 {
            0 => {
                let expected = listed(std, email, |listed, _| *listed == address).next();
                assert_eq!(self.by_email.get(tx, &address)?, expected);
                assert_eq!(
                    self.by_email.key(tx, &address)?,
                    expected.map(|(key, _)| key)
                );
                assert_eq!(self.rows.get(tx, &key)?.as_ref(), std.get(&key));
            }
            1 => {
                let expected = || listed(std, tags, |listed, _| *listed == tag);
                assert!(
                    self.by_tag
                        .keys(tx, &tag)?
                        .into_iter()
                        .eq(expected().map(|(key, _)| key))
                );
                compare_walk(|| self.by_tag.get(tx, &tag), expected(), op)?;
            }
            2 => {
                let keys = bounds::<T>(op, KEYS);
                let expected = listed(std, tags, |listed, key| {
                    *listed == tag && keys.contains(key)
                });
                compare_walk(
                    || self.by_tag.get_range(tx, &tag, keys.clone()),
                    expected,
                    op,
                )?;
            }
            3 => {
                let range = bounds::<T>(op, TAGS);
                let expected = listed(std, tags, |listed, _| range.contains(listed));
                compare_walk(|| self.by_tag.range(tx, range.clone()), expected, op)?;
            }
            4 => {
                let range = bounds::<T>(op, EMAILS);
                let expected = listed(std, email, |listed, _| range.contains(listed));
                compare_walk(|| self.by_email.range(tx, range.clone()), expected, op)?;
            }
            _ => {
                let keys = bounds::<T>(op, KEYS);
                let expected = std
                    .range(keys.clone())
                    .map(|(key, row)| (key.clone(), row.clone()));
                compare_from_both_ends(self.rows.range(tx, keys), expected, op.b)?;
            }
        }
        Ok(())
    }
}

impl<T: Item> Model for Table<T> {
    type Std = Std<T>;

    fn build(_: &[u64]) -> (Self, Std<T>) {
        let mut table = TTable::<T, Row<T>>::builder();
        let table = Self {
            by_city: table.index("city", |row| row.city.clone()),
            by_email: table.unique("email", |row| row.email.clone()),
            by_tag: table.index_many("tag", |row| row.tags.clone()),
            by_phone: table.unique("phone", |row| match row.note {
                POISON => resume_unwind(Box::new(Planned)),
                _ => row.phone.clone(),
            }),
            rows: table.build(),
        };
        (table, Std::new())
    }

    fn apply(&self, tx: &mut Tx<'_>, std: &mut Std<T>, op: Op) -> TxResult<()> {
        match op.percent {
            0..76 => self.write(tx, std, op),
            _ => self.read(tx, std, op),
        }
    }

    fn compare(&self, tx: &Tx<'_>, std: &Std<T>) -> TxResult<()> {
        compare_len!(self.rows, tx, std);
        assert_eq!(self.rows.to_vec(tx)?, Vec::from_iter(std.clone()));
        let all = (Unbounded::<T>, Unbounded);
        let indexes: [(_, KeysOf<T>); 4] = [
            (self.by_city.range(tx, all.clone()), city),
            (self.by_email.range(tx, all.clone()), email),
            (self.by_tag.range(tx, all.clone()), tags),
            (self.by_phone.range(tx, all), phone),
        ];
        for (index, keys_of) in indexes {
            compare_from_both_ends(index, listed(std, keys_of, |_, _| true), 0)?;
        }
        // A walk passes over an entry whose row is gone, but these do not.
        let count = |index: &Index<T, T, Row<T>>, keys| -> TxResult<usize> {
            (0..keys)
                .map(|key| Ok(index.keys(tx, &T::of(key))?.len()))
                .sum()
        };
        assert_eq!(count(&self.by_city, CITIES)?, std.len());
        assert_eq!(
            count(&self.by_tag, TAGS)?,
            listed(std, tags, |_, _| true).count()
        );
        Ok(())
    }
}

agree_with_std! {
    table_of_numbers: Table<u64>,
    table_of_boxes: Table<Tracked>,
}
