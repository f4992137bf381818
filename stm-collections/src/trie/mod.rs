//! A map from strings, with iteration by prefix.

mod node;
mod tree;

use std::{fmt, mem};

use derive_where::derive_where;
use stm_core::raw::guard_half_done;
use stm_core::{Ref, Tx, TxResult};
use tree::{Prefixes, Trie};

use crate::map::{Iter, Spot, TMap, sort_unique};
use crate::support::named;

/// A map from strings in any script, which can list the keys that start with a prefix.
///
/// Keys are compared byte by byte, without normalization, and come out in the order of `str`. A
/// look-up, an insert or a removal takes time in proportion to the length of the key. Removal
/// prunes, so memory follows the keys that are there.
///
/// Writers of different keys conflict only if the keys are neighbours: when one adds or prunes a
/// branch that the other passes. [`len`](Self::len) conflicts with every insert and removal.
///
/// ```
/// use stm_collections::TTrie;
/// use stm_core::atomically;
///
/// let words = TTrie::from_iter([("tea", 1), ("team", 2), ("τέλος", 3)]);
/// atomically(|tx| words.insert(tx, "ten", 4));
/// let found: Vec<_> = atomically(|tx| words.iter_prefix(tx, "tea").collect());
/// assert_eq!(found, [("tea".to_owned(), 1), ("team".to_owned(), 2)]);
/// ```
#[derive_where(Clone)]
pub struct TTrie<V>(TMap<String, V, Prefixes>);

impl<V: Send + Sync + 'static> TTrie<V> {
    /// Makes an empty trie.
    pub fn new() -> Self {
        Self(Trie::map_of(Vec::new()))
    }

    named!(|this| this.0.label());

    /// The number of keys.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Whether there are no keys. It reads only the root.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }

    /// Whether `key` is there. It does not read the value.
    pub fn contains_key(&self, tx: &Tx<'_>, key: &str) -> TxResult<bool> {
        self.0.contains_key(tx, key)
    }

    /// Borrows the value of `key`.
    pub fn get_ref<'t>(&self, tx: &Tx<'t>, key: &str) -> TxResult<Option<Ref<'t, V>>> {
        self.0.get_ref(tx, key)
    }

    /// Sets the value of `key` without a clone, and returns whether the key was there.
    pub fn set(&self, tx: &mut Tx<'_>, key: impl AsRef<str>, value: V) -> TxResult<bool> {
        let key = key.as_ref();
        self.0.seek(tx, key, &mut ())?.put(key, value)
    }

    /// Removes `key` without a clone, and returns whether it was there.
    pub fn delete(&self, tx: &mut Tx<'_>, key: &str) -> TxResult<bool> {
        self.0.delete(tx, key)
    }

    /// Sets all the entries. Of two with the same key, the last stays.
    pub fn extend<K: AsRef<str>>(
        &self,
        tx: &mut Tx<'_>,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> TxResult<()> {
        guard_half_done(tx, |tx| {
            let mut entries = entries.into_iter();
            entries.try_for_each(|(key, value)| self.set(tx, key, value).map(drop))
        })
    }

    /// Removes all the keys, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Lends each entry to `f`, in ascending order, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&str, &V)) -> TxResult<()> {
        self.0.for_each(tx, |key, value| f(key, value))
    }

    /// Calls `f` with the transaction and each entry, in ascending order, and stops at an error.
    ///
    /// `f` sees the entries as they were when this call began, even if it changes the trie.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut f: impl FnMut(&mut Tx<'t>, &str, &V) -> TxResult<()>,
    ) -> TxResult<()> {
        self.0.try_for_each(tx, |tx, key, value| f(tx, key, value))
    }

    /// Removes the entries for which `keep` returns false.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&str, &V) -> bool) -> TxResult<()> {
        self.0.retain(tx, |key, value| keep(key, value))
    }

    /// As [`retain`](Self::retain), but `keep` gets the transaction and may fail.
    ///
    /// `keep` sees the entries as they were when this call began, even if it changes the trie. The
    /// keys that it rejects are removed after its last call, whatever their values are by then.
    pub fn try_retain<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut keep: impl FnMut(&mut Tx<'t>, &str, &V) -> TxResult<bool>,
    ) -> TxResult<()> {
        self.0.try_retain(tx, |tx, key, value| keep(tx, key, value))
    }

    /// Yields each key, in ascending order.
    pub fn keys<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<String>> {
        self.0.keys(tx)
    }

    /// Yields a borrow of each entry, in ascending order. They last for the rest of the attempt.
    pub fn iter_ref<'a, 't>(
        &'a self,
        tx: &'a Tx<'t>,
    ) -> impl Iterator<Item = TxResult<(Ref<'t, String>, Ref<'t, V>)>> {
        self.0.iter_ref(tx)
    }

    /// Panics if the structure is broken. It is for tests.
    #[doc(hidden)]
    pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
        self.0.check_invariants(tx)
    }
}

impl<V: Clone + Send + Sync + 'static> TTrie<V> {
    /// Returns a clone of the value of `key`.
    pub fn get(&self, tx: &Tx<'_>, key: &str) -> TxResult<Option<V>> {
        self.0.get(tx, key)
    }

    /// Sets the value of `key`, and returns the old one.
    pub fn insert(&self, tx: &mut Tx<'_>, key: impl AsRef<str>, value: V) -> TxResult<Option<V>> {
        let key = key.as_ref();
        self.0.seek(tx, key, &mut ())?.swap(key, value)
    }

    /// Removes `key`, and returns its value.
    pub fn remove(&self, tx: &mut Tx<'_>, key: &str) -> TxResult<Option<V>> {
        self.0.remove(tx, key)
    }

    /// Lets `f` change a clone of the value of `key`, where `None` stands for an absent key.
    ///
    /// ```
    /// use stm_collections::TTrie;
    /// use stm_core::atomically;
    ///
    /// let hits = TTrie::new();
    /// atomically(|tx| hits.update(tx, "/home", |count| *count.get_or_insert(0) += 1));
    /// assert_eq!(atomically(|tx| hits.get(tx, "/home")), Some(1));
    /// ```
    pub fn update<R>(
        &self,
        tx: &mut Tx<'_>,
        key: impl AsRef<str>,
        f: impl FnOnce(&mut Option<V>) -> R,
    ) -> TxResult<R> {
        let key = key.as_ref();
        self.0.seek(tx, key, &mut ())?.update(key, f)
    }

    /// Lets `f` change a clone of the value of `key`, and writes that back. It returns `None`, and
    /// does not call `f`, if the key is absent.
    pub fn modify<R>(
        &self,
        tx: &mut Tx<'_>,
        key: &str,
        f: impl FnOnce(&mut V) -> R,
    ) -> TxResult<Option<R>> {
        self.0.modify(tx, key, f)
    }

    /// Returns a clone of the value of `key`, which it first sets to `f()` if it is absent.
    pub fn get_or_insert_with(
        &self,
        tx: &mut Tx<'_>,
        key: impl AsRef<str>,
        f: impl FnOnce() -> V,
    ) -> TxResult<V> {
        let key = key.as_ref();
        self.0.seek(tx, key, &mut ())?.or_insert_with(key, f)
    }

    /// Yields each entry whose key starts with `prefix`, in ascending order. It reads an entry only
    /// when it gets there.
    pub fn iter_prefix<'a, 't>(
        &'a self,
        tx: &'a Tx<'t>,
        prefix: &str,
    ) -> impl Iterator<Item = TxResult<(String, V)>> + use<'a, 't, V> {
        let leaves = Trie::leaves(&self.0.0, tx, prefix);
        Iter::<_, _, Prefixes>::new(self.0.reader(tx), leaves)
    }

    /// Yields each entry, in ascending order.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<(String, V)>> {
        self.0.iter(tx)
    }

    /// Yields a clone of each value, in the order of the keys.
    pub fn values<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<V>> {
        self.0.values(tx)
    }

    /// Returns each entry, in ascending order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(String, V)>> {
        self.0.to_vec(tx)
    }
}

impl<V: Send + Sync + 'static> Default for TTrie<V> {
    fn default() -> Self {
        Self::new()
    }
}

/// Of two entries with the same key, the last stays.
impl<K: AsRef<str>, V: Send + Sync + 'static> FromIterator<(K, V)> for TTrie<V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let owned = |(key, value): (K, V)| (key.as_ref().to_owned(), value);
        let entries = sort_unique::<String, V, str>(entries.into_iter().map(owned), mem::swap);
        Self(Trie::map_of(entries))
    }
}

/// Shows the committed entries, or `..` inside a transaction.
impl<V: fmt::Debug + Send + Sync + 'static> fmt::Debug for TTrie<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
