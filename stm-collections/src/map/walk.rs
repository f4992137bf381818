//! The operations on a whole map, for any map. The public methods of the same names describe them.

use std::fmt;

use stm_core::raw::{Held, debug_snapshot};
use stm_core::{Ref, Tx, TxResult};

use super::{Cursor, Entry, Map, Search, Side, keyed};

type EntryOf<'t, M> = <<M as Map>::Cursor<'t> as Cursor<'t>>::Entry;

/// An entry, and a borrow of its value that outlasts later writes.
type Lent<'t, M> = (EntryOf<'t, M>, Ref<'t, <M as Map>::Value>);

/// Gives `visit` each entry with its value. The results borrow the map, and not the transaction.
#[inline]
fn visit_all<'a, 't: 'a, M: Map>(
    map: &'a M,
    tx: &Tx<'t>,
    mut visit: impl FnMut(EntryOf<'a, M>, Held<'a, M::Value>),
) -> TxResult<()> {
    let reader = map.reader(tx);
    let mut cursor = map.cursor();
    while let Some(entry) = cursor.advance(reader, Side::Left)? {
        let value = entry.value(reader)?;
        visit(entry, value);
    }
    Ok(())
}

/// Borrows every entry as it is now.
fn lend_all<'a, 't: 'a, M: Map>(map: &'a M, tx: &Tx<'t>) -> TxResult<Vec<Lent<'a, M>>> {
    let mut entries = Vec::new();
    visit_all(map, tx, |entry, value| entries.push((entry, value.lend())))?;
    Ok(entries)
}

/// Removes the keys of `entries`. Finding each runs user code, so a savepoint makes it all or nothing.
fn delete_all<M: Search<K, N, Key = K>, K, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    entries: &[EntryOf<'_, M>],
) -> TxResult<()> {
    tx.nested(|tx| {
        let mut keys = entries.iter().map(Entry::key);
        keys.try_for_each(|key| keyed::delete(map, tx, key).map(drop))
    })?
}

pub(crate) fn for_each<M: Map>(
    map: &M,
    tx: &Tx<'_>,
    mut visit: impl FnMut(&M::Key, &M::Value),
) -> TxResult<()> {
    visit_all(map, tx, |entry, value| visit(entry.key(), &value))
}

/// Returns whether `test` holds for every key. It stops at the first for which it does not.
pub(crate) fn all_keys<M: Map>(
    map: &M,
    tx: &Tx<'_>,
    mut test: impl FnMut(&M::Key) -> TxResult<bool>,
) -> TxResult<bool> {
    let reader = map.reader(tx);
    let mut cursor = map.cursor();
    while let Some(entry) = cursor.advance(reader, Side::Left)? {
        if !test(entry.key())? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Returns clones of the keys for which `test` holds.
pub(crate) fn keys_where<M: Map<Key: Clone>>(
    map: &M,
    tx: &Tx<'_>,
    mut test: impl FnMut(&M::Key) -> TxResult<bool>,
) -> TxResult<Vec<M::Key>> {
    let mut keys = Vec::new();
    all_keys(map, tx, |key| {
        keys.extend(test(key)?.then(|| key.clone()));
        Ok(true)
    })?;
    Ok(keys)
}

pub(crate) fn try_for_each<'t, M: Map>(
    map: &M,
    tx: &mut Tx<'t>,
    mut visit: impl FnMut(&mut Tx<'t>, &M::Key, &M::Value) -> TxResult<()>,
) -> TxResult<()> {
    let mut entries = lend_all(map, tx)?.into_iter();
    entries.try_for_each(|(entry, value)| visit(tx, entry.key(), &value))
}

pub(crate) fn retain<M: Search<K, N, Key = K>, K, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    mut keep: impl FnMut(&K, &M::Value) -> bool,
) -> TxResult<()> {
    let mut unwanted = Vec::new();
    visit_all(map, tx, |entry, value| {
        if !keep(entry.key(), &value) {
            unwanted.push(entry);
        }
    })?;
    delete_all(map, tx, &unwanted)
}

pub(crate) fn try_retain<'t, M: Search<K, N, Key = K>, K, const N: usize>(
    map: &M,
    tx: &mut Tx<'t>,
    mut keep: impl FnMut(&mut Tx<'t>, &K, &M::Value) -> TxResult<bool>,
) -> TxResult<()> {
    let mut unwanted = Vec::new();
    for (entry, value) in lend_all(map, tx)? {
        if !keep(tx, entry.key(), &value)? {
            unwanted.push(entry);
        }
    }
    delete_all(map, tx, &unwanted)
}

pub(crate) fn extract_if<M, K: Clone + Send + 'static, const N: usize>(
    map: &M,
    tx: &mut Tx<'_>,
    mut is_wanted: impl FnMut(&K, &M::Value) -> bool,
) -> TxResult<Vec<(K, M::Value)>>
where
    M: Search<K, N, Key = K, Value: Clone>,
{
    let mut taken = Vec::new();
    retain(map, tx, |key, value| {
        let is_wanted = is_wanted(key, value);
        taken.extend(is_wanted.then(|| (key.clone(), value.clone())));
        !is_wanted
    })?;
    Ok(taken)
}

/// Writes `name({key: value, ..})`, or `name(..)` inside a transaction.
pub(crate) fn debug<M: Map<Key: fmt::Debug, Value: fmt::Debug>>(
    map: &M,
    f: &mut fmt::Formatter<'_>,
    name: &str,
) -> fmt::Result {
    debug_snapshot(f, name, |tx, show| {
        let entries = lend_all(map, tx)?;
        let pairs = || entries.iter().map(|(entry, value)| (entry.key(), value));
        show(&fmt::from_fn(|f| f.debug_map().entries(pairs()).finish()));
        Ok(())
    })
}
