//! An ordered map whose indexes keep themselves in step, and the types that go with it.
//!
//! A table is one [`TBTreeMap`] of rows and one for each index. A write changes them all inside a
//! savepoint, which a duplicate or a panic undoes.

mod index;

use std::borrow::Borrow;
use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use stm_core::raw::debug_snapshot;
use stm_core::{Abort, Ref, Tx, TxResult};

pub use self::index::{Duplicate, Index, RowRefs, Rows, UniqueIndex};
use crate::TBTreeMap;
use crate::btree_map::{BTree, Iter, Keys, Range, Values};
use crate::map::IterRef;

/// An ordered map of rows, with indexes that every write keeps in step. A clone is a handle to the
/// same table.
///
/// ```
/// use stm_collections::TTable;
/// use stm_core::atomically;
///
/// #[derive(Clone)]
/// struct User {
///     email: &'static str,
///     city: &'static str,
/// }
///
/// let mut table = TTable::<u64, User>::builder();
/// let by_email = table.unique("email", |user| user.email);
/// let by_city = table.index("city", |user| user.city);
/// let users = table.build();
///
/// let ada = User { email: "ada@example.org", city: "Rome" };
/// atomically(|tx| users.insert(tx, 1, ada.clone()))?;
/// atomically(|tx| users.modify(tx, &1, |user| user.city = "Oslo"))?;
/// assert_eq!(atomically(|tx| by_city.keys(tx, "Oslo")), [1]);
/// assert_eq!(atomically(|tx| by_email.key(tx, ada.email)), Some(1));
///
/// let refused = atomically(|tx| users.insert(tx, 2, ada.clone()));
/// assert!(refused.is_err_and(|duplicate| duplicate.index() == "email"));
/// # Ok::<(), stm_collections::Duplicate>(())
/// ```
///
/// # Key functions
///
/// An index's key function must give the same keys whenever it is given the same row. It runs on the
/// old row and the new one at every write.
///
/// - If it panics, the write has changed nothing, and the panic goes on.
/// - If it gives other keys for the same row, as it may if it reads a clock or a `Mutex`, that index
///   goes stale until [`clear`](Self::clear). It may miss rows, list them under old keys, and refuse
///   or allow the wrong duplicates. The rows and the other indexes stay right, no removed row is
///   ever returned, and every call ends.
///
/// # Costs and conflicts
///
/// The rows and each index cost and conflict as a [`TBTreeMap`] does. A write touches only the
/// indexes whose keys it changes. A row that is found through an index takes one more look-up.
///
/// With the `serde` feature, a table serializes as a map of its rows. To load one, deserialize any
/// map and insert its entries, which builds the indexes and checks them.
pub struct TTable<K, V> {
    rows: TBTreeMap<K, V>,
    indexes: Arc<[Upkeep<K, V>]>,
}

/// What a table does to one index, whatever the type of that index's keys.
struct Upkeep<K, V> {
    update: Box<Update<K, V>>,
    clear: Box<Clear>,
}

type Clear = dyn Fn(&mut Tx<'_>) -> TxResult<()> + Send + Sync;

/// Follows a change, given the primary key and its row before and after. `None` means no row.
type Update<K, V> =
    dyn Fn(&mut Tx<'_>, &K, [Option<&V>; 2]) -> TxResult<Result<(), Duplicate>> + Send + Sync;

/// Gives a table its indexes. [`TTable::builder`] makes one.
///
/// Each index has a name, by which a [`Duplicate`] and [profiles](stm_core::Profiler) show it.
#[must_use = "call `build` to get the table"]
pub struct Builder<K, V> {
    rows: TBTreeMap<K, V>,
    indexes: Vec<Upkeep<K, V>>,
}

impl<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Builder<K, V> {
    /// Adds an index in which no two rows may have the same key.
    pub fn unique<I: Ord + Clone + Send + Sync + 'static>(
        &mut self,
        name: impl AsRef<str>,
        key_of: impl Fn(&V) -> I + Send + Sync + 'static,
    ) -> UniqueIndex<I, K, V> {
        let index = UniqueIndex::new(name.as_ref(), &self.rows);
        let own = index.clone();
        self.add(&index.entries, move |tx, key, rows| {
            let [old, new] = changed_key(rows, &key_of);
            own.relist(tx, key, old, new)
        });
        index
    }

    /// Adds an index in which each row has one key, which other rows may share.
    pub fn index<I: Ord + Clone + Send + Sync + 'static>(
        &mut self,
        name: impl AsRef<str>,
        key_of: impl Fn(&V) -> I + Send + Sync + 'static,
    ) -> Index<I, K, V> {
        let index = Index::new(name.as_ref(), &self.rows);
        let own = index.clone();
        self.add(&index.entries, move |tx, key, rows| {
            let [old, new] = changed_key(rows, &key_of);
            own.relist(tx, key, old, new).map(Ok)
        });
        index
    }

    /// Adds an index in which a row has any number of keys. A key that it repeats counts once.
    ///
    /// An `Option` will do, for an index of only some rows.
    pub fn index_many<I: Ord + Clone + Send + Sync + 'static, C: IntoIterator<Item = I>>(
        &mut self,
        name: impl AsRef<str>,
        keys_of: impl Fn(&V) -> C + Send + Sync + 'static,
    ) -> Index<I, K, V> {
        let index = Index::new(name.as_ref(), &self.rows);
        let own = index.clone();
        self.add(&index.entries, move |tx, key, rows| {
            let [old, new] = changed_keys(rows, &keys_of);
            own.relist(tx, key, old, new).map(Ok)
        });
        index
    }

    /// Makes the table, which is empty.
    pub fn build(self) -> TTable<K, V> {
        let (rows, indexes) = (self.rows, self.indexes.into());
        TTable { rows, indexes }
    }

    fn add<A: Send + Sync + 'static, B: Send + Sync + 'static>(
        &mut self,
        entries: &TBTreeMap<A, B>,
        update: impl Fn(&mut Tx<'_>, &K, [Option<&V>; 2]) -> TxResult<Result<(), Duplicate>>
        + Send
        + Sync
        + 'static,
    ) {
        let entries = entries.clone();
        self.indexes.push(Upkeep {
            update: Box::new(update),
            clear: Box::new(move |tx| entries.clear(tx)),
        });
    }
}

/// The index key that a row loses and the one that it gains. There is neither if they are equal.
fn changed_key<V, I: Ord>([old, new]: [Option<&V>; 2], key_of: impl Fn(&V) -> I) -> [Option<I>; 2] {
    match [old.map(&key_of), new.map(&key_of)] {
        [old, new] if old == new => [None, None],
        keys => keys,
    }
}

/// The index keys that a row loses and those that it gains.
fn changed_keys<V, C: IntoIterator<Item: Ord + Clone>>(
    rows: [Option<&V>; 2],
    keys_of: impl Fn(&V) -> C,
) -> [Vec<C::Item>; 2] {
    let [mut old, mut new] = rows.map(|row| Vec::from_iter(row.into_iter().flat_map(&keys_of)));
    old.sort_unstable();
    new.sort_unstable();
    let only_in = |these: &[C::Item], others: &[C::Item]| {
        let is_absent = |key: &&C::Item| others.binary_search(key).is_err();
        Vec::from_iter(these.iter().filter(is_absent).cloned())
    };
    if !old.is_empty() && !new.is_empty() {
        (old, new) = (only_in(&old, &new), only_in(&new, &old));
    }
    [old, new]
}

/// Making a table, and writing to it.
impl<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> TTable<K, V> {
    /// Starts a table that has no indexes yet.
    pub fn builder() -> Builder<K, V> {
        let (rows, indexes) = (TBTreeMap::new(), Vec::new());
        rows.label().show_as::<Self>();
        Builder { rows, indexes }
    }

    /// Sets the name by which [profiles](stm_core::Profiler) and [`sleepers`](stm_core::sleepers)
    /// show its rows, through any handle.
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        let rows = self.rows.named(name);
        Self { rows, ..self }
    }

    /// Sets the row for `key`, and returns a clone of the old one.
    ///
    /// If another row has one of its unique keys, nothing changes, and the transaction may go on.
    pub fn insert(
        &self,
        tx: &mut Tx<'_>,
        key: K,
        row: V,
    ) -> TxResult<Result<Option<V>, Duplicate>> {
        let old = self.get(tx, &key)?;
        Ok(self.put(tx, key, old.as_ref(), row)?.map(|()| old))
    }

    /// Lets `f` change a clone of the row for `key`, and returns what `f` does. If the key is
    /// absent, `f` does not run and the result is `None`.
    ///
    /// If another row has one of its new unique keys, nothing changes, and the transaction may go on.
    pub fn modify<Q: Ord + ?Sized, R>(
        &self,
        tx: &mut Tx<'_>,
        key: &Q,
        f: impl FnOnce(&mut V) -> R,
    ) -> TxResult<Result<Option<R>, Duplicate>>
    where
        K: Borrow<Q>,
    {
        // Unlike `get_ref`, a range also lends the stored key.
        let from_key = (Bound::Included(key), Bound::Unbounded);
        let first = self.rows.range_ref(tx, from_key).next().transpose()?;
        let Some((key, old)) = first.filter(|(found, _)| K::borrow(found) == key) else {
            return Ok(Ok(None));
        };
        let mut row = V::clone(&old);
        let result = f(&mut row);
        let stored = self.put(tx, K::clone(&key), Some(&old), row)?;
        Ok(stored.map(|()| Some(result)))
    }

    /// Removes the row for `key`, and returns a clone of it.
    pub fn remove<Q: Ord + ?Sized>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
    {
        tx.nested(|tx| {
            let Some((key, row)) = self.rows.remove_entry(tx, key)? else {
                return Ok(None);
            };
            self.unindex(tx, &key, &row)?;
            // The key goes first: Rust leaks a function's result if dropping a local panics.
            drop(key);
            Ok(Some(row))
        })?
    }

    /// Removes the rows for which `keep` returns `false`. It reads the whole table.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&K, &V) -> bool) -> TxResult<()> {
        tx.nested(|tx| {
            self.rows
                .try_retain(tx, |tx, key, row| match keep(key, row) {
                    true => Ok(true),
                    false => self.unindex(tx, key, row).map(|()| false),
                })
        })?
    }

    /// Removes every row, and empties every index.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.indexes
            .iter()
            .try_for_each(|index| (index.clear)(tx))?;
        self.rows.clear(tx)
    }

    /// Stores `new` in place of `old`, which is the row that `key` has now.
    fn put(
        &self,
        tx: &mut Tx<'_>,
        key: K,
        old: Option<&V>,
        new: V,
    ) -> TxResult<Result<(), Duplicate>> {
        let stored = tx.nested(|tx| {
            for index in self.indexes.iter() {
                (index.update)(tx, &key, [old, Some(&new)])?.map_err(Abort::new)?;
            }
            Ok(self.rows.set(tx, key, new).map(drop)?)
        });
        Ok(stored?.map_err(Abort::into_inner))
    }

    /// Takes a row out of every index.
    fn unindex(&self, tx: &mut Tx<'_>, key: &K, row: &V) -> TxResult<()> {
        // Only a new key can be a duplicate.
        let mut indexes = self.indexes.iter();
        indexes.try_for_each(|index| (index.update)(tx, key, [Some(row), None]).map(drop))
    }
}

/// Reading by primary key. Each method does what [`TBTreeMap`]'s of that name does.
impl<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> TTable<K, V> {
    /// Returns the number of rows. It conflicts with every insertion and removal.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.rows.len(tx)
    }

    /// Returns whether there are no rows.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.rows.is_empty(tx)
    }

    /// Returns a clone of the row for `key`.
    pub fn get<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
    {
        self.rows.get(tx, key)
    }

    /// Borrows the row for `key` for the rest of the attempt.
    pub fn get_ref<'t, Q: Ord + ?Sized>(&self, tx: &Tx<'t>, key: &Q) -> TxResult<Option<Ref<'t, V>>>
    where
        K: Borrow<Q>,
    {
        self.rows.get_ref(tx, key)
    }

    /// Returns a clone of the stored key that equals `key`, and of its row.
    pub fn get_key_value<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<Option<(K, V)>>
    where
        K: Borrow<Q>,
    {
        self.rows.get_key_value(tx, key)
    }

    /// Returns whether there is a row for `key`.
    pub fn contains_key<Q: Ord + ?Sized>(&self, tx: &Tx<'_>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
    {
        self.rows.contains_key(tx, key)
    }

    /// Returns a clone of the least key and its row.
    pub fn first_key_value(&self, tx: &Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.rows.first_key_value(tx)
    }

    /// Returns a clone of the greatest key and its row.
    pub fn last_key_value(&self, tx: &Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.rows.last_key_value(tx)
    }

    /// Iterates lazily, from either end, over clones of the keys and their rows.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V> {
        self.rows.iter(tx)
    }

    /// As [`iter`](Self::iter), but it borrows each key and row for the rest of the attempt.
    pub fn iter_ref<'a, 't>(&'a self, tx: &'a Tx<'t>) -> IterRef<'a, 't, K, V, BTree> {
        self.rows.iter_ref(tx)
    }

    /// Iterates lazily over clones of the keys.
    pub fn keys<'a>(&'a self, tx: &'a Tx<'_>) -> Keys<'a, K, V> {
        self.rows.keys(tx)
    }

    /// Iterates lazily over clones of the rows.
    pub fn values<'a>(&'a self, tx: &'a Tx<'_>) -> Values<'a, K, V> {
        self.rows.values(tx)
    }

    /// As [`iter`](Self::iter), over the keys that are within `bounds`.
    ///
    /// # Panics
    ///
    /// If the start is after the end, or equal with both excluded.
    #[track_caller]
    pub fn range<'a, Q, R>(&'a self, tx: &'a Tx<'_>, bounds: R) -> Range<'a, K, V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.rows.range(tx, bounds)
    }

    /// As [`range`](Self::range), but it borrows each key and row for the rest of the attempt.
    #[track_caller]
    pub fn range_ref<'a, 't, Q, R>(
        &'a self,
        tx: &'a Tx<'t>,
        bounds: R,
    ) -> IterRef<'a, 't, K, V, BTree>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.rows.range_ref(tx, bounds)
    }

    /// Returns clones of all the keys and their rows, in order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(K, V)>> {
        self.rows.to_vec(tx)
    }

    /// Lends each key and its row to `visit`, in order, with no clones.
    pub fn for_each(&self, tx: &Tx<'_>, visit: impl FnMut(&K, &V)) -> TxResult<()> {
        self.rows.for_each(tx, visit)
    }

    /// As [`for_each`](Self::for_each), but `visit` also gets the transaction, and its first error
    /// ends the walk. It sees the rows as they were when the call began, even if it changes them.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        visit: impl FnMut(&mut Tx<'t>, &K, &V) -> TxResult<()>,
    ) -> TxResult<()> {
        self.rows.try_for_each(tx, visit)
    }
}

impl<K, V> Clone for TTable<K, V> {
    fn clone(&self) -> Self {
        let (rows, indexes) = (self.rows.clone(), Arc::clone(&self.indexes));
        Self { rows, indexes }
    }
}

// A panic in a key function leaves the table as it was.
impl<K, V> UnwindSafe for TTable<K, V> {}
impl<K, V> RefUnwindSafe for TTable<K, V> {}

/// Shows the rows as they were at one instant, or `..` inside a transaction.
impl<K, V> fmt::Debug for TTable<K, V>
where
    K: fmt::Debug + Send + Sync + 'static,
    V: fmt::Debug + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_snapshot(f, "TTable", |tx, show| {
            let rows: Vec<_> = self.rows.iter_ref(tx).collect::<TxResult<_>>()?;
            let pairs = || rows.iter().map(|(key, row)| (key, row));
            show(&fmt::from_fn(|f| f.debug_map().entries(pairs()).finish()));
            Ok(())
        })
    }
}

impl<K, V> fmt::Debug for Builder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}

#[cfg(feature = "serde")]
impl<K, V> serde::Serialize for TTable<K, V>
where
    TBTreeMap<K, V>: serde::Serialize,
{
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.rows.serialize(serializer)
    }
}
