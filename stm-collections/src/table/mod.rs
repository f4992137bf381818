//! An ordered map whose indexes keep themselves in step, and the types that go with it.
//!
//! A table is one [`TBTreeMap`] of rows and one map for each index. A write that changes an index does so
//! inside a savepoint, which a duplicate or a panic undoes.

mod index;
mod rows;

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use derive_where::derive_where;
use stm_core::{Abort, Tx, TxResult};

pub use self::index::{Duplicate, Index, UniqueIndex};
use self::index::{Listing, Outcome};
pub use self::rows::{RowRefs, Rows};
use crate::btree_map::BTree;
use crate::hash_map::Hashed;
use crate::{TBTreeMap, TMap};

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
/// It has every method of a [`TBTreeMap`] that only reads, such as [`get`](TMap::get) and
/// [`range`](TMap::range).
///
/// # Key functions
///
/// An index's key function must give the same keys whenever it is given the same row. It runs on the
/// old row and the new one at every write.
///
/// - If it panics, the write has changed nothing, and the panic goes on.
/// - If it gives other keys for the same row, as it may if it reads a clock or a `Mutex`, that index
///   goes stale until `clear`. It may miss rows, list them under old keys, and refuse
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
pub type TTable<K, V> = TMap<K, V, BTree, Indexes<K, V>>;

mod name {
    /// The type by whose name reports show a table.
    pub(super) struct TTable<K, V>(crate::support::Invariant<(K, V)>);
}

/// What a [`TTable`] has beyond its map's methods for reading: its indexes, and the right to write.
#[derive(Debug)]
#[derive_where(Clone)]
pub struct Indexes<K, V>(Arc<Builder<K, V>>);

/// A row before a change and after it. `None` means no row.
type Change<'a, V> = [Option<&'a V>; 2];

/// What a table does to one index, whatever the type of that index's keys.
trait Upkeep<K, V>: Send + Sync {
    fn is_altered_by(&self, change: Change<'_, V>) -> bool;
    fn follow(&self, tx: &mut Tx<'_>, key: &K, change: Change<'_, V>) -> Outcome;
    fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()>;
}

/// An index, and a function that gives the index keys that a row loses and gains, if there are any.
impl<K, V, L: Listing<K>, C: IntoIterator<Item = L::Key>, F> Upkeep<K, V> for (L, F)
where
    F: Fn(Change<'_, V>) -> Option<[C; 2]> + Send + Sync,
{
    fn is_altered_by(&self, change: Change<'_, V>) -> bool {
        self.1(change).is_some()
    }

    fn follow(&self, tx: &mut Tx<'_>, key: &K, change: Change<'_, V>) -> Outcome {
        if let Some([lost, gained]) = self.1(change) {
            for index_key in lost {
                self.0.unlist(tx, index_key, key)?;
            }
            for index_key in gained {
                if let Err(duplicate) = self.0.list(tx, index_key, key)? {
                    return Ok(Err(duplicate));
                }
            }
        }
        Ok(Ok(()))
    }

    fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }
}

/// Gives a table its indexes. [`TTable::builder`] makes one.
///
/// Each index has a name, by which a [`Duplicate`] and [profiles](stm_core::Profiler) show it.
#[must_use = "call `build` to get the table"]
pub struct Builder<K, V> {
    rows: TBTreeMap<K, V>,
    indexes: Vec<Box<dyn Upkeep<K, V>>>,
}

impl<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Builder<K, V> {
    /// Adds an index in which no two rows may have the same key.
    pub fn unique<I: Ord + Clone + Send + Sync + 'static>(
        &mut self,
        name: impl AsRef<str>,
        key_of: impl Fn(&V) -> I + Send + Sync + 'static,
    ) -> UniqueIndex<I, K, V> {
        let index = UniqueIndex::new(name.as_ref(), &self.rows);
        self.add(index, move |change| changed_key(change, &key_of))
    }

    /// As [`unique`](Self::unique), but the index is a hash map. So it takes constant expected time, and
    /// has no `range`.
    pub fn unique_hashed<I: Hash + Eq + Clone + Send + Sync + 'static>(
        &mut self,
        name: impl AsRef<str>,
        key_of: impl Fn(&V) -> I + Send + Sync + 'static,
    ) -> UniqueIndex<I, K, V, Hashed> {
        let index = UniqueIndex::new(name.as_ref(), &self.rows);
        self.add(index, move |change| changed_key(change, &key_of))
    }

    /// Adds an index in which each row has one key, which other rows may share.
    pub fn index<I: Ord + Clone + Send + Sync + 'static>(
        &mut self,
        name: impl AsRef<str>,
        key_of: impl Fn(&V) -> I + Send + Sync + 'static,
    ) -> Index<I, K, V> {
        let index = Index::new(name.as_ref(), &self.rows);
        self.add(index, move |change| changed_key(change, &key_of))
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
        self.add(index, move |change| changed_keys(change, &keys_of))
    }

    /// Makes the table, which is empty.
    pub fn build(self) -> TTable<K, V> {
        TMap(self.rows.0.clone(), Indexes(Arc::new(self)))
    }

    fn add<L: Listing<K> + Clone + 'static, C: IntoIterator<Item = L::Key>>(
        &mut self,
        index: L,
        changed: impl Fn(Change<'_, V>) -> Option<[C; 2]> + Send + Sync + 'static,
    ) -> L {
        self.indexes.push(Box::new((index.clone(), changed)));
        index
    }
}

/// The index key that a row loses and the one that it gains, unless they are equal.
#[inline]
fn changed_key<V, I: Eq>(
    [old, new]: Change<'_, V>,
    key_of: impl Fn(&V) -> I,
) -> Option<[Option<I>; 2]> {
    let (old, new) = (old.map(&key_of), new.map(&key_of));
    (old != new).then_some([old, new])
}

/// The index keys that a row loses and those that it gains, if there are any.
fn changed_keys<V, C: IntoIterator<Item: Ord + Clone>>(
    change: Change<'_, V>,
    keys_of: impl Fn(&V) -> C,
) -> Option<[Vec<C::Item>; 2]> {
    let [mut old, mut new] = change.map(|row| Vec::from_iter(row.into_iter().flat_map(&keys_of)));
    old.sort_unstable();
    new.sort_unstable();
    let only_in = |these: &[C::Item], others: &[C::Item]| {
        let is_absent = |key: &&C::Item| others.binary_search(key).is_err();
        Vec::from_iter(these.iter().filter(is_absent).cloned())
    };
    if !old.is_empty() && !new.is_empty() {
        (old, new) = (only_in(&old, &new), only_in(&new, &old));
    }
    (old.len() + new.len() != 0).then_some([old, new])
}

/// Making a table, and writing to it.
impl<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> TTable<K, V> {
    /// Starts a table that has no indexes yet.
    pub fn builder() -> Builder<K, V> {
        let (rows, indexes) = (TBTreeMap::new(), Vec::new());
        rows.label().show_as::<name::TTable<K, V>>();
        Builder { rows, indexes }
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
        Ok(self.put(tx, 0, key, old.as_ref(), row)?.map(|()| old))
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
        let (mut result, mut deferred) = (None, None);
        // A row whose index keys stay the same is stored at once, with one search and no savepoint.
        self.rows().revise(tx, key, |key, old| {
            let mut new = V::clone(&old);
            result = Some(f(&mut new));
            let change = [Some(&*old), Some(&new)];
            let mut indexes = self.indexes().iter();
            let Some(first) = indexes.position(|index| index.is_altered_by(change)) else {
                return Some(new);
            };
            deferred = Some((first, key, old, new));
            None
        })?;
        let stored = match deferred {
            Some((first, key, old, new)) => self.put(tx, first, K::clone(&key), Some(&old), new)?,
            None => Ok(()),
        };
        Ok(stored.map(|()| result))
    }

    /// Removes the row for `key`, and returns a clone of it.
    pub fn remove<Q: Ord + ?Sized>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
    {
        tx.nested(|tx| {
            let Some((key, row)) = self.rows().remove_entry(tx, key)? else {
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
        let judge = |tx: &mut Tx<'_>, key: &K, row: &V| match keep(key, row) {
            true => Ok(true),
            false => self.unindex(tx, key, row).map(|()| false),
        };
        tx.nested(|tx| self.rows().try_retain(tx, judge))?
    }

    /// Removes every row, and empties every index.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        for index in self.indexes() {
            index.clear(tx)?;
        }
        self.rows().clear(tx)
    }

    fn rows(&self) -> &TBTreeMap<K, V> {
        &self.1.0.rows
    }

    fn indexes(&self) -> &[Box<dyn Upkeep<K, V>>] {
        &self.1.0.indexes
    }

    /// Stores `new` in place of `old`, which is the row that `key` has now. That alters no index before the `first`.
    fn put(&self, tx: &mut Tx<'_>, first: usize, key: K, old: Option<&V>, new: V) -> Outcome {
        let stored = tx.nested(|tx| {
            for index in &self.indexes()[first..] {
                let followed = index.follow(tx, &key, [old, Some(&new)])?;
                followed.map_err(Abort::new)?;
            }
            Ok(self.rows().set(tx, key, new).map(drop)?)
        });
        Ok(stored?.map_err(Abort::into_inner))
    }

    /// Takes a row out of every index.
    fn unindex(&self, tx: &mut Tx<'_>, key: &K, row: &V) -> TxResult<()> {
        // Only a new key can be a duplicate.
        let mut indexes = self.indexes().iter();
        indexes.try_for_each(|index| index.follow(tx, key, [Some(row), None]).map(drop))
    }
}

// A panic in a key function leaves the table as it was.
impl<K, V> UnwindSafe for Indexes<K, V> {}
impl<K, V> RefUnwindSafe for Indexes<K, V> {}

/// Shows the rows as they were at one instant, or `..` inside a transaction.
impl<K: Debug + Send + Sync + 'static, V: Debug + Send + Sync + 'static> Debug for TTable<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug_as("TTable", f)
    }
}

impl<K, V> Debug for Builder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}
