//! The iterator over the rows that an index finds.

use std::fmt;
use std::iter::FusedIterator;

use stm_core::{Ref, Tx, TxResult};

use crate::TBTreeMap;

/// An iterator, from either end, over the primary keys and rows that an index finds. It yields clones,
/// unless [`refs`](Self::refs) has been called.
///
/// It borrows the transaction, so reads can go on beside it and writes cannot. It ends after its
/// first `Err`. `nth` and `skip` read no row that they pass.
#[must_use = "iterators are lazy and read nothing unless consumed"]
pub struct Rows<'a, 't, K, V, T = (K, V)> {
    tx: &'a Tx<'t>,
    rows: &'a TBTreeMap<K, V>,
    /// `None` once it has ended.
    keys: Option<PrimaryKeys<'a, 't, K>>,
    item: fn(Lent<'t, K, V>) -> T,
}

/// As [`Rows`], but it borrows each key and row for the rest of the attempt.
pub type RowRefs<'a, 't, K, V> = Rows<'a, 't, K, V, Lent<'t, K, V>>;

type Lent<'t, K, V> = (Ref<'t, K>, Ref<'t, V>);
type PrimaryKeys<'a, 't, K> = Box<dyn DoubleEndedIterator<Item = TxResult<Ref<'t, K>>> + 'a>;

impl<'a, 't, K: Clone, V: Clone> Rows<'a, 't, K, V> {
    /// Takes the entries of an index: its keys, each with a primary key.
    pub(super) fn new<I>(
        tx: &'a Tx<'t>,
        rows: &'a TBTreeMap<K, V>,
        entries: impl DoubleEndedIterator<Item = TxResult<(I, Ref<'t, K>)>> + 'a,
    ) -> Self {
        let item = |(key, row): Lent<'t, K, V>| (K::clone(&key), V::clone(&row));
        let keys = Some(Box::new(entries.map(|entry| Ok(entry?.1))) as _);
        Self {
            tx,
            rows,
            keys,
            item,
        }
    }

    /// Borrows the keys and rows that remain, in place of cloning them.
    pub fn refs(self) -> RowRefs<'a, 't, K, V> {
        let Self { tx, rows, keys, .. } = self;
        Rows {
            tx,
            rows,
            keys,
            item: |lent| lent,
        }
    }

    /// Returns clones of the primary keys that remain.
    pub(super) fn into_keys(self) -> TxResult<Vec<K>> {
        let keys = self.keys.into_iter().flatten();
        keys.map(|key| Ok(K::clone(&*key?))).collect()
    }
}

impl<'t, K: Ord + Send + Sync + 'static, V: Send + Sync + 'static, T> Rows<'_, 't, K, V, T> {
    /// Returns the first `limit` rows, or all if there are fewer.
    ///
    /// In a large table this is faster than `take(limit).collect()`. It finds all the rows before it
    /// looks into any, so it waits for their memory side by side.
    pub fn page(self, limit: usize) -> TxResult<Vec<T>> {
        self.gather(limit, false)
    }

    /// As [`page`](Self::page), for the last `limit` rows, last first.
    pub fn page_back(self, limit: usize) -> TxResult<Vec<T>> {
        self.gather(limit, true)
    }

    fn gather(self, limit: usize, from_back: bool) -> TxResult<Vec<T>> {
        let mut keys = Vec::with_capacity(limit.min(32));
        if let Some(mut source) = self.keys {
            while keys.len() < limit
                && let Some(key) = if from_back {
                    source.next_back()
                } else {
                    source.next()
                }
            {
                keys.push(key?);
            }
        }
        let rows = self
            .rows
            .get_many_ref(self.tx, keys.iter().map(|key| &**key))?;
        let mut page = Vec::with_capacity(keys.len());
        page.extend(
            keys.into_iter()
                .zip(rows)
                .filter_map(|(key, row)| Some((self.item)((key, row?)))),
        );
        Ok(page)
    }

    /// Passes over `skip` keys at one end, and looks up the row of the one after them.
    #[inline]
    fn step(&mut self, mut skip: usize, from_back: bool) -> TxResult<Option<Lent<'t, K, V>>> {
        let Some(mut keys) = self.keys.take() else {
            return Ok(None);
        };
        while let Some(key) = if from_back {
            keys.next_back()
        } else {
            keys.next()
        } {
            let key = key?;
            // Only an inconsistent key function leaves a key that has no row.
            if skip > 0 {
                skip -= 1;
            } else if let Some(row) = self.rows.get_ref(self.tx, &*key)? {
                self.keys = Some(keys);
                return Ok(Some((key, row)));
            }
        }
        Ok(None)
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static, T> Iterator
    for Rows<'_, '_, K, V, T>
{
    type Item = TxResult<T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    fn nth(&mut self, skip: usize) -> Option<Self::Item> {
        Some(self.step(skip, false).transpose()?.map(self.item))
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static, T> DoubleEndedIterator
    for Rows<'_, '_, K, V, T>
{
    fn next_back(&mut self) -> Option<Self::Item> {
        self.nth_back(0)
    }

    fn nth_back(&mut self, skip: usize) -> Option<Self::Item> {
        Some(self.step(skip, true).transpose()?.map(self.item))
    }
}

impl<K, V, T> FusedIterator for Rows<'_, '_, K, V, T> where Self: Iterator {}

impl<K, V, T> fmt::Debug for Rows<'_, '_, K, V, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").finish_non_exhaustive()
    }
}
