//! The indexes of a table.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Bound::{Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use stm_core::{Tx, TxResult};

use super::rows::Rows;
use crate::btree_map::{BTree, TPairSet};
use crate::map::{Finds, Structure};
use crate::support::Storable;
use crate::{TBTreeMap, TMap};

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

/// What a write to an index comes to.
pub(super) type Outcome = TxResult<Result<(), Duplicate>>;

/// An index as its table sees it: a list of primary keys of type `K` under each index key.
pub(super) trait Listing<K>: Send + Sync {
    type Key;

    /// After a duplicate, the caller has to undo what this wrote.
    fn list(&self, tx: &mut Tx<'_>, under: Self::Key, key: &K) -> Outcome;
    fn unlist(&self, tx: &mut Tx<'_>, under: Self::Key, key: &K) -> TxResult<()>;
    fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()>;
}

/// Finds the row of a [`TTable`](crate::TTable) that has a key of type `I`, which no other row has.
///
/// It is a handle, and keeps the table's rows alive. The index stays in force if it is dropped.
/// `B` is [`Hashed`](crate::hash_map::Hashed) for an index from [`unique_hashed`](super::Builder::unique_hashed).
#[derive(Clone)]
pub struct UniqueIndex<I, K, V, B: Structure = BTree> {
    name: Arc<str>,
    entries: TMap<I, K, B>,
    rows: TBTreeMap<K, V>,
}

impl<I, K: Ord + Clone, V: Clone + Send + Sync + 'static, B: Finds<I, K>> UniqueIndex<I, K, V, B> {
    /// Returns clones of the primary key and the row that have `index_key`.
    pub fn get<Q: ?Sized>(&self, tx: &Tx<'_>, index_key: &Q) -> TxResult<Option<(K, V)>>
    where
        B: Finds<I, K, Q>,
    {
        let Some(key) = self.key(tx, index_key)? else {
            return Ok(None);
        };
        Ok(self.rows.get(tx, &key)?.map(|row| (key, row)))
    }

    /// Returns a clone of the primary key that has `index_key`. It does not read the row.
    pub fn key<Q: ?Sized>(&self, tx: &Tx<'_>, index_key: &Q) -> TxResult<Option<K>>
    where
        B: Finds<I, K, Q>,
    {
        self.entries.get(tx, index_key)
    }

    pub(super) fn new(name: &str, rows: &TBTreeMap<K, V>) -> Self
    where
        TMap<I, K, B>: Default,
    {
        let entries = TMap::default().named(name);
        entries.label().show_as::<Self>();
        let (name, rows) = (name.into(), rows.clone());
        Self {
            name,
            entries,
            rows,
        }
    }
}

impl<I: Send + Sync + 'static, K: Clone + Send + Sync + 'static, V: Clone> UniqueIndex<I, K, V> {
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
        Rows::new((&self.rows, tx), self.entries.range_ref(tx, bounds))
    }
}

impl<I, K: Clone, V: Storable, B: Finds<I, K>> Listing<K> for UniqueIndex<I, K, V, B> {
    type Key = I;

    fn list(&self, tx: &mut Tx<'_>, under: I, key: &K) -> Outcome {
        if self.entries.set(tx, under, key.clone())? {
            return Ok(Err(Duplicate(Arc::clone(&self.name))));
        }
        Ok(Ok(()))
    }

    fn unlist(&self, tx: &mut Tx<'_>, under: I, _: &K) -> TxResult<()> {
        self.entries.delete(tx, &under).map(drop)
    }

    fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.entries.clear(tx)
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
#[derive(Clone)]
pub struct Index<I, K, V> {
    name: Arc<str>,
    entries: TPairSet<I, K>,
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
        let [start, end] = [keys.start_bound(), keys.end_bound()].map(|bound| match bound {
            Unbounded => Included((index_key, None)),
            bound => bound.map(|key| (index_key, Some(key))),
        });
        let entries = self.entries.range_ref(tx, start, end);
        // If an argument's destructor panics at the return, Rust leaks the result.
        drop(keys);
        Rows::new((&self.rows, tx), entries)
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
        let ends = [bounds.start_bound(), bounds.end_bound()];
        let [start, end] = ends.map(|end| end.map(|under| (under, None)));
        let entries = self.entries.range_ref(tx, start, end);
        // If an argument's destructor panics at the return, Rust leaks the result.
        drop(bounds);
        Rows::new((&self.rows, tx), entries)
    }

    /// As [`range`](Self::range), but each bound is an index key with a primary key. So a page can start
    /// just where the last one ended, even among rows that share their index key.
    #[track_caller]
    pub fn range_of_pairs<'a, 't>(
        &'a self,
        tx: &'a Tx<'t>,
        bounds: impl RangeBounds<(I, K)>,
    ) -> Rows<'a, 't, K, V> {
        let ends = [bounds.start_bound(), bounds.end_bound()];
        let [start, end] = ends.map(|end| end.map(|(under, key)| (under, Some(key))));
        let entries = self.entries.range_ref::<I>(tx, start, end);
        // If an argument's destructor panics at the return, Rust leaks the result.
        drop(bounds);
        Rows::new((&self.rows, tx), entries)
    }

    /// Returns the primary keys of the rows that have `index_key`, in order. It reads no row.
    pub fn keys<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, index_key: &Q) -> TxResult<Vec<K>>
    where
        I: Borrow<Q>,
    {
        let all = Included((index_key, None));
        let entries = self.entries.range_ref(tx, all, all);
        entries.map(|entry| Ok(K::clone(&entry?.1))).collect()
    }

    pub(super) fn new(name: &str, rows: &TBTreeMap<K, V>) -> Self {
        let entries = TPairSet::new().named(name);
        entries.label().show_as::<Self>();
        let (name, rows) = (name.into(), rows.clone());
        Self {
            name,
            entries,
            rows,
        }
    }
}

impl<I: Ord + Storable, K: Ord + Clone + Storable, V: Storable> Listing<K> for Index<I, K, V> {
    type Key = I;

    fn list(&self, tx: &mut Tx<'_>, under: I, key: &K) -> Outcome {
        self.entries.insert(tx, under, key.clone())?;
        Ok(Ok(()))
    }

    fn unlist(&self, tx: &mut Tx<'_>, under: I, key: &K) -> TxResult<()> {
        self.entries.remove(tx, &under, key).map(drop)
    }

    fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.entries.clear(tx)
    }
}

/// Shows its name.
impl<I, K, V, B: Structure> fmt::Debug for UniqueIndex<I, K, V, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("UniqueIndex").field(&self.name).finish()
    }
}

/// Shows its name.
impl<I, K, V> fmt::Debug for Index<I, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Index").field(&self.name).finish()
    }
}
