//! The indexes of a table, and the iterators over the rows that they find.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use stm_core::{Ref, Tx, TxResult};

use crate::TBTreeMap;

/// A write to a table was refused, because another row has the same key in a unique index. The
/// write has changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("another row has that key in the unique index `{0}`")]
pub struct Duplicate(Arc<str>);

impl Duplicate {
    /// The name of the index. Of several that would refuse the write, it is the one added first.
    pub fn index(&self) -> &str {
        &self.0
    }
}

/// Finds the row of a [`TTable`](crate::TTable) that has a key of type `I`, which no other row has.
///
/// It is a handle, and keeps the table's rows alive. The index stays in force if it is dropped.
pub struct UniqueIndex<I, K, V> {
    name: Arc<str>,
    pub(super) entries: TBTreeMap<I, K>,
    rows: TBTreeMap<K, V>,
}

impl<I, K, V> UniqueIndex<I, K, V>
where
    I: Ord + Clone + Send + Sync + 'static,
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Returns clones of the primary key and the row that have `index_key`.
    pub fn get<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, index_key: &Q) -> TxResult<Option<(K, V)>>
    where
        I: Borrow<Q>,
    {
        let Some(key) = self.key(tx, index_key)? else {
            return Ok(None);
        };
        Ok(self.rows.get(tx, &key)?.map(|row| (key, row)))
    }

    /// Returns a clone of the primary key that has `index_key`. It does not read the row.
    pub fn key<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, index_key: &Q) -> TxResult<Option<K>>
    where
        I: Borrow<Q>,
    {
        self.entries.get(tx, index_key)
    }

    /// Iterates over the rows whose index keys are within `bounds`, in the order of those keys.
    ///
    /// # Panics
    ///
    /// If the start is after the end, or equal with both excluded.
    #[track_caller]
    pub fn range<'a, 't, Q, R>(&'a self, tx: &'a Tx<'t>, bounds: R) -> Rows<'a, 't, K, V>
    where
        I: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let entries = self.entries.range_ref(tx, bounds);
        Rows::new(tx, &self.rows, entries.map(|entry| Ok(entry?.1)))
    }

    pub(super) fn new(name: &str, rows: &TBTreeMap<K, V>) -> Self {
        Self {
            name: name.into(),
            entries: entries_of::<Self, _, _>(name),
            rows: rows.clone(),
        }
    }

    /// Lists the row of `key` under `new` in place of `old`. After a duplicate, the caller has to
    /// undo what this wrote.
    pub(super) fn relist(
        &self,
        tx: &mut Tx<'_>,
        key: &K,
        old: Option<I>,
        new: Option<I>,
    ) -> TxResult<Result<(), Duplicate>> {
        if let Some(old) = old {
            self.entries.delete(tx, &old)?;
        }
        if let Some(new) = new
            && self.entries.set(tx, new, key.clone())?
        {
            return Ok(Err(Duplicate(Arc::clone(&self.name))));
        }
        Ok(Ok(()))
    }
}

/// Finds the rows of a [`TTable`](crate::TTable) by a key of type `I`, which many may share.
///
/// It is a handle, and keeps the table's rows alive. The index stays in force if it is dropped.
///
/// ```
/// use stm_collections::TTable;
/// use stm_core::{TxResult, atomically};
///
/// let mut table = TTable::<u32, &str>::builder();
/// let by_word = table.index_many("word", |text| text.split(' '));
/// let notes = table.build();
/// for (id, text) in [(1, "buy tea"), (2, "tea at four"), (3, "call home"), (4, "more tea")] {
///     atomically(|tx| notes.insert(tx, id, text))?;
/// }
/// assert_eq!(atomically(|tx| by_word.keys(tx, "tea")), [1, 2, 4]);
///
/// // A page of one, going backwards from note 4.
/// let page: Vec<_> =
///     atomically(|tx| by_word.get_range(tx, "tea", ..4).rev().take(1).collect::<TxResult<_>>());
/// assert_eq!(page, [(2, "tea at four")]);
/// # Ok::<(), stm_collections::Duplicate>(())
/// ```
pub struct Index<I, K, V> {
    name: Arc<str>,
    pub(super) entries: TBTreeMap<Entry<I, K>, ()>,
    rows: TBTreeMap<K, V>,
}

impl<I, K, V> Index<I, K, V>
where
    I: Ord + Clone + Send + Sync + 'static,
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Iterates over the rows that have `index_key`, in the order of their primary keys.
    pub fn get<'a, 't, Q: Ord + ?Sized>(
        &'a self,
        tx: &'a Tx<'t>,
        index_key: &Q,
    ) -> Rows<'a, 't, K, V>
    where
        I: Borrow<Q>,
    {
        self.get_range(tx, index_key, ..)
    }

    /// As [`get`](Self::get), for the rows whose primary keys are within `keys`. It goes straight to
    /// the first of them, so it suits paging.
    ///
    /// # Panics
    ///
    /// If the start is after the end, or equal with both excluded.
    #[track_caller]
    pub fn get_range<'a, 't, Q: Ord + ?Sized>(
        &'a self,
        tx: &'a Tx<'t>,
        index_key: &Q,
        keys: impl RangeBounds<K>,
    ) -> Rows<'a, 't, K, V>
    where
        I: Borrow<Q>,
    {
        let bound = |bound, outermost| match bound {
            Unbounded => Included((index_key, outermost)),
            bound => bound.map(|key| (index_key, Rank::At(key))),
        };
        let start = bound(keys.start_bound(), Rank::Before);
        let rows = self.between(tx, start, bound(keys.end_bound(), Rank::After));
        // If an argument's destructor panics at the return, Rust leaks the result.
        drop(keys);
        rows
    }

    /// Iterates over the rows whose index keys are within `bounds`, by index key and then by primary
    /// key. A row comes once for each such key that it has.
    ///
    /// # Panics
    ///
    /// If the start is after the end, or equal with both excluded.
    #[track_caller]
    pub fn range<'a, 't, Q, R>(&'a self, tx: &'a Tx<'t>, bounds: R) -> Rows<'a, 't, K, V>
    where
        I: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let bound = |bound, outside, inside| match bound {
            Included(index_key) => Included((index_key, outside)),
            Excluded(index_key) => Included((index_key, inside)),
            Unbounded => Unbounded,
        };
        let start = bound(bounds.start_bound(), Rank::Before, Rank::After);
        let end = bound(bounds.end_bound(), Rank::After, Rank::Before);
        let rows = self.between(tx, start, end);
        // If an argument's destructor panics at the return, Rust leaks the result.
        drop(bounds);
        rows
    }

    /// Returns the primary keys of the rows that have `index_key`, in order. It reads no row.
    pub fn keys<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, index_key: &Q) -> TxResult<Vec<K>>
    where
        I: Borrow<Q>,
    {
        let keys = self.get(tx, index_key).0.keys.into_iter().flatten();
        keys.map(|key| Ok(K::clone(&*key?))).collect()
    }

    #[track_caller]
    fn between<'a, 't, Q: Ord + ?Sized>(
        &'a self,
        tx: &'a Tx<'t>,
        start: Bound<(&Q, Rank<&K>)>,
        end: Bound<(&Q, Rank<&K>)>,
    ) -> Rows<'a, 't, K, V>
    where
        I: Borrow<Q>,
    {
        let [start, end] =
            [&start, &end].map(|bound| bound.as_ref().map(|at| at as &dyn Place<Q, K>));
        let entries = self
            .entries
            .range_ref::<dyn Place<Q, K>, _>(tx, (start, end));
        let keys = entries.map(|entry| Ok(Ref::map(entry?.0, |Entry(_, key)| key)));
        Rows::new(tx, &self.rows, keys)
    }

    pub(super) fn new(name: &str, rows: &TBTreeMap<K, V>) -> Self {
        Self {
            name: name.into(),
            entries: entries_of::<Self, _, _>(name),
            rows: rows.clone(),
        }
    }

    /// Lists the row of `key` under each of `new`, and no longer under any of `old`.
    pub(super) fn relist<C: IntoIterator<Item = I>>(
        &self,
        tx: &mut Tx<'_>,
        key: &K,
        old: C,
        new: C,
    ) -> TxResult<()> {
        for old in old {
            self.entries.delete(tx, &Entry(old, key.clone()))?;
        }
        for new in new {
            self.entries.set(tx, Entry(new, key.clone()), ())?;
        }
        Ok(())
    }
}

/// Makes the entries of an index, which reports show by its name and as an `H`.
fn entries_of<H, A: Send + Sync + 'static, B: Send + Sync + 'static>(
    name: &str,
) -> TBTreeMap<A, B> {
    let entries = TBTreeMap::new().named(name);
    entries.label().show_as::<H>();
    entries
}

/// An index key and the primary key of one row that has it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry<I, K>(I, K);

/// A primary key, or a place before or after all of them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank<K> {
    Before,
    At(K),
    After,
}

/// A place in the order of an index. Entries and bounds both borrow as one, so a search needs neither
/// an owned index key nor a least and a greatest primary key.
trait Place<Q: ?Sized, K> {
    fn place(&self) -> (&Q, Rank<&K>);
}

impl<I: Borrow<Q>, Q: ?Sized, K> Place<Q, K> for Entry<I, K> {
    fn place(&self) -> (&Q, Rank<&K>) {
        (self.0.borrow(), Rank::At(&self.1))
    }
}

impl<Q: ?Sized, K> Place<Q, K> for (&Q, Rank<&K>) {
    fn place(&self) -> (&Q, Rank<&K>) {
        *self
    }
}

impl<'a, I: Borrow<Q> + 'a, Q: ?Sized, K: 'a> Borrow<dyn Place<Q, K> + 'a> for Entry<I, K> {
    fn borrow(&self) -> &(dyn Place<Q, K> + 'a) {
        self
    }
}

impl<Q: Ord + ?Sized, K: Ord> Ord for dyn Place<Q, K> + '_ {
    fn cmp(&self, other: &Self) -> Ordering {
        self.place().cmp(&other.place())
    }
}

impl<Q: Ord + ?Sized, K: Ord> PartialOrd for dyn Place<Q, K> + '_ {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<Q: Ord + ?Sized, K: Ord> PartialEq for dyn Place<Q, K> + '_ {
    fn eq(&self, other: &Self) -> bool {
        self.place() == other.place()
    }
}

impl<Q: Ord + ?Sized, K: Ord> Eq for dyn Place<Q, K> + '_ {}

/// An iterator, from either end, over clones of the primary keys and rows that an index finds.
///
/// It borrows the transaction, so reads can go on beside it and writes cannot. It ends after its
/// first `Err`. `nth` and `skip` read no row that they pass.
#[must_use = "iterators are lazy and read nothing unless consumed"]
pub struct Rows<'a, 't, K, V>(RowRefs<'a, 't, K, V>);

/// As [`Rows`], but it borrows each key and row for the rest of the attempt.
#[must_use = "iterators are lazy and read nothing unless consumed"]
pub struct RowRefs<'a, 't, K, V> {
    tx: &'a Tx<'t>,
    rows: &'a TBTreeMap<K, V>,
    /// `None` once it has ended.
    keys: Option<PrimaryKeys<'a, 't, K>>,
}

type PrimaryKeys<'a, 't, K> = Box<dyn DoubleEndedIterator<Item = TxResult<Ref<'t, K>>> + 'a>;

impl<'a, 't, K, V> Rows<'a, 't, K, V> {
    /// Borrows the keys and rows that remain, in place of cloning them.
    pub fn refs(self) -> RowRefs<'a, 't, K, V> {
        self.0
    }

    fn new(
        tx: &'a Tx<'t>,
        rows: &'a TBTreeMap<K, V>,
        keys: impl DoubleEndedIterator<Item = TxResult<Ref<'t, K>>> + 'a,
    ) -> Self {
        let keys = Some(Box::new(keys) as _);
        Self(RowRefs { tx, rows, keys })
    }
}

impl<'a, 't, K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> RowRefs<'a, 't, K, V> {
    /// Passes over `skip` of the keys that `next` gives, and looks up the row of the one after them.
    fn step(
        &mut self,
        mut skip: usize,
        next: impl Fn(&mut PrimaryKeys<'a, 't, K>) -> Option<TxResult<Ref<'t, K>>>,
    ) -> TxResult<Option<(Ref<'t, K>, Ref<'t, V>)>> {
        let Some(mut keys) = self.keys.take() else {
            return Ok(None);
        };
        while let Some(key) = next(&mut keys).transpose()? {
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

/// Makes an iterator of `$name`, whose field `$refs` is a [`RowRefs`].
macro_rules! iterator {
    ($name:ident $(.$refs:tt)?, $item:ty, $convert:expr) => {
        impl<'t, K, V> Iterator for $name<'_, 't, K, V>
        where
            K: Ord + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            type Item = TxResult<$item>;

            fn next(&mut self) -> Option<Self::Item> {
                self.nth(0)
            }

            fn nth(&mut self, skip: usize) -> Option<Self::Item> {
                let found = self $(.$refs)?.step(skip, Iterator::next);
                found.map(|found| found.map($convert)).transpose()
            }
        }

        impl<K, V> DoubleEndedIterator for $name<'_, '_, K, V>
        where
            K: Ord + Clone + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            fn next_back(&mut self) -> Option<Self::Item> {
                self.nth_back(0)
            }

            fn nth_back(&mut self, skip: usize) -> Option<Self::Item> {
                let found = self $(.$refs)?.step(skip, DoubleEndedIterator::next_back);
                found.map(|found| found.map($convert)).transpose()
            }
        }

        impl<K, V> FusedIterator for $name<'_, '_, K, V> where Self: Iterator {}

        impl<K, V> fmt::Debug for $name<'_, '_, K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

iterator!(RowRefs, (Ref<'t, K>, Ref<'t, V>), std::convert::identity);
iterator!(Rows.0, (K, V), |(key, row)| (
    K::clone(&key),
    V::clone(&row)
));

/// Implements `Clone` and `Debug` for an index, without the bounds that a derive would add.
macro_rules! handle {
    ($name:ident) => {
        impl<I, K, V> Clone for $name<I, K, V> {
            fn clone(&self) -> Self {
                Self {
                    name: Arc::clone(&self.name),
                    entries: self.entries.clone(),
                    rows: self.rows.clone(),
                }
            }
        }

        /// Shows its name.
        impl<I, K, V> fmt::Debug for $name<I, K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.name).finish()
            }
        }
    };
}

handle!(UniqueIndex);
handle!(Index);
