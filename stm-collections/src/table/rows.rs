//! The iterator over the rows that an index finds.

use std::iter::FusedIterator;
use std::{fmt, mem};

use stm_core::{Ref, Tx, TxResult};

use crate::TBTreeMap;
use crate::map::Side;

/// An iterator, from either end, over the primary keys and rows that an index finds. It yields clones,
/// unless [`refs`](Self::refs) has been called.
///
/// It borrows the transaction, so reads can go on beside it and writes cannot. It ends after its
/// first `Err`. `nth` and `skip` read no row that they pass.
#[must_use = "iterators are lazy and read nothing unless consumed"]
pub struct Rows<'a, 't, K, V, T = (K, V)> {
    /// It is `None` after an error.
    keys: Option<Box<dyn DoubleEndedIterator<Item = TxResult<Ref<'t, K>>> + 'a>>,
    table: (&'a TBTreeMap<K, V>, &'a Tx<'t>),
    item: fn(Lent<'t, K, V>) -> T,
}

/// As [`Rows`], but it borrows each key and row for the rest of the attempt.
pub type RowRefs<'a, 't, K, V> = Rows<'a, 't, K, V, Lent<'t, K, V>>;

type Lent<'t, K, V> = (Ref<'t, K>, Ref<'t, V>);

impl<'a, 't, K: Clone, V: Clone> Rows<'a, 't, K, V> {
    /// Takes the entries of an index: its keys, each with a primary key.
    pub(super) fn new<I>(
        table: (&'a TBTreeMap<K, V>, &'a Tx<'t>),
        entries: impl DoubleEndedIterator<Item = TxResult<(I, Ref<'t, K>)>> + 'a,
    ) -> Self {
        Self {
            keys: Some(Box::new(entries.map(|entry| Ok(entry?.1)))),
            table,
            item: |(key, row)| (K::clone(&key), V::clone(&row)),
        }
    }

    /// Borrows the keys and rows that remain for the rest of the attempt, in place of cloning them.
    pub fn refs(self) -> RowRefs<'a, 't, K, V> {
        Rows {
            keys: self.keys,
            table: self.table,
            item: |lent| lent,
        }
    }
}

impl<'t, K: Ord + Send + Sync + 'static, V: Send + Sync + 'static, T> Rows<'_, 't, K, V, T> {
    /// Returns the first `limit` rows, or all if there are fewer.
    ///
    /// In a large table this is faster than `take(limit).collect()`. It finds all the rows before it
    /// looks into any, so it waits for their memory side by side.
    pub fn page(self, limit: usize) -> TxResult<Vec<T>> {
        self.gather(limit, Side::Left)
    }

    /// As [`page`](Self::page), for the last `limit` rows, last first.
    pub fn page_back(self, limit: usize) -> TxResult<Vec<T>> {
        self.gather(limit, Side::Right)
    }

    fn gather(mut self, limit: usize, from: Side) -> TxResult<Vec<T>> {
        let ((table, tx), mut keys) = (self.table, Vec::with_capacity(limit.min(32)));
        while keys.len() < limit
            && let Some(key) = self.key(from, 0)?
        {
            keys.push(key);
        }
        let rows = table.get_many_ref(tx, keys.iter().map(|key| &**key))?;
        let mut page = Vec::with_capacity(keys.len());
        for (key, row) in keys.into_iter().zip(rows) {
            page.extend(row.map(|row| (self.item)((key, row))));
        }
        Ok(page)
    }

    /// Passes over `skip` primary keys at one end, and takes the one after them.
    #[inline(always)]
    fn key(&mut self, from: Side, skip: usize) -> TxResult<Option<Ref<'t, K>>> {
        let key = self.keys.as_mut().and_then(|keys| match from {
            Side::Left => keys.nth(skip),
            Side::Right => keys.nth_back(skip),
        });
        key.transpose()
    }

    /// As [`key`](Self::key), with the row.
    #[inline]
    fn row(&mut self, from: Side, mut skip: usize) -> TxResult<Option<T>> {
        let (table, tx) = self.table;
        // Only an inconsistent key function leaves a key that has no row.
        while let Some(key) = self.key(from, mem::take(&mut skip))? {
            let row = table.get_ref(tx, &*key);
            if let Some(row) = row.inspect_err(|_| self.keys = None)? {
                return Ok(Some((self.item)((key, row))));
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
        self.row(Side::Left, skip).transpose()
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static, T> DoubleEndedIterator
    for Rows<'_, '_, K, V, T>
{
    fn next_back(&mut self) -> Option<Self::Item> {
        self.nth_back(0)
    }

    fn nth_back(&mut self, skip: usize) -> Option<Self::Item> {
        self.row(Side::Right, skip).transpose()
    }
}

impl<K, V, T> FusedIterator for Rows<'_, '_, K, V, T> where Self: Iterator {}

impl<K, V, T> fmt::Debug for Rows<'_, '_, K, V, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").finish_non_exhaustive()
    }
}
