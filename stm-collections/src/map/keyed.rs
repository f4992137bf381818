//! The operations on one key, for any map. The public methods of the same names describe them.
//!
//! Each runs all its user code before its first write, so a panic that the closure catches never
//! leaves the map half changed.

use stm_core::raw::Held;
use stm_core::{Tx, TxResult};

use super::{Entry, Intent, Search, Spot};

/// Reads the value for `key`, and neither clones nor lends it.
#[inline(always)]
pub(crate) fn value<'t, M: Search<Q, N>, Q: ?Sized, const N: usize>(
    map: &M,
    tx: &Tx<'t>,
    key: &Q,
) -> TxResult<Option<Held<'t, M::Value>>> {
    let reader = map.reader(tx);
    match map.find(reader, key)? {
        Some(entry) => entry.value(reader).map(Some),
        None => Ok(None),
    }
}

#[inline]
pub(crate) fn get_key_value<M, Q: ?Sized, const N: usize>(
    map: &M,
    tx: &Tx<'_>,
    key: &Q,
) -> TxResult<Option<(M::Key, M::Value)>>
where
    M: Search<Q, N, Key: Clone, Value: Clone>,
{
    let reader = map.reader(tx);
    let entry = map.find(reader, key)?;
    entry
        .map(|entry| super::iter::pair(&entry, reader))
        .transpose()
}

#[inline(always)]
pub(crate) fn insert<M: Search<K, N, Key = K, Value: Clone>, K: Send, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: K,
    value: M::Value,
) -> TxResult<Option<M::Value>> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), &key, Intent::Write, &mut scratch)?;
    let old = spot.cloned();
    spot.put(writer, key, value)?;
    Ok(old)
}

#[inline(always)]
pub(crate) fn set<M: Search<K, N, Key = K>, K: Send, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: K,
    value: M::Value,
) -> TxResult<bool> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), &key, Intent::Write, &mut scratch)?;
    let was_there = spot.found().is_some();
    spot.put(writer, key, value)?;
    Ok(was_there)
}

#[inline(always)]
pub(crate) fn remove<M: Search<Q, N, Value: Clone>, Q: ?Sized, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: &Q,
) -> TxResult<Option<M::Value>> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), key, Intent::Write, &mut scratch)?;
    let old = spot.cloned();
    spot.remove(writer)?;
    Ok(old)
}

#[inline]
pub(crate) fn remove_entry<M, Q: ?Sized, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: &Q,
) -> TxResult<Option<(M::Key, M::Value)>>
where
    M: Search<Q, N, Key: Clone, Value: Clone>,
{
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    map.locate(writer.reader(), key, Intent::Write, &mut scratch)?
        .take(writer)
}

#[inline(always)]
pub(crate) fn delete<M: Search<Q, N>, Q: ?Sized, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: &Q,
) -> TxResult<bool> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), key, Intent::Write, &mut scratch)?;
    let was_there = spot.found().is_some();
    spot.remove(writer)?;
    Ok(was_there)
}

#[inline(always)]
pub(crate) fn modify<M: Search<Q, N, Value: Clone>, Q: ?Sized, R, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: &Q,
    f: impl FnOnce(&mut M::Value) -> R,
) -> TxResult<Option<R>> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), key, Intent::Write, &mut scratch)?;
    spot.modify(writer, f)
}

#[inline(always)]
pub(crate) fn update<M: Search<K, N, Key = K, Value: Clone>, K: Send, R, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    key: K,
    f: impl FnOnce(&mut Option<M::Value>) -> R,
) -> TxResult<R> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), &key, Intent::Write, &mut scratch)?;
    spot.update(writer, key, f)
}

#[inline(always)]
pub(crate) fn get_or_insert_with<
    M: Search<K, N, Key = K, Value: Clone>,
    K: Send,
    const N: usize,
>(
    map: &M,
    tx: &mut Tx<'_>,
    key: K,
    make: impl FnOnce() -> M::Value,
) -> TxResult<M::Value> {
    let (writer, mut scratch) = (&mut map.writer(tx), Default::default());
    let spot = map.locate(writer.reader(), &key, Intent::InsertIfAbsent, &mut scratch)?;
    if let Some(value) = spot.cloned() {
        return Ok(value);
    }
    let value = make();
    let copy = M::Value::clone(&value);
    spot.insert(writer, key, value)?;
    Ok(copy)
}

pub(crate) fn extend<M: Search<K, N, Key = K>, K: Send + 'static, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    entries: impl IntoIterator<Item = (K, M::Value)>,
) -> TxResult<()> {
    let mut entries = Vec::from_iter(entries).into_iter();
    // Placing each key runs user code, so a savepoint makes it all or nothing.
    tx.nested(|tx| {
        entries.try_for_each(|entry| {
            let (key, value) = entry;
            set(map, tx, key, value).map(drop)
        })
    })?
}
