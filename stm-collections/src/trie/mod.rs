//! A map from strings, with iteration by prefix.

mod node;
mod tree;

use std::collections::BTreeMap;
use std::fmt;

use node::Child;
use stm_core::raw::{OptionField, Reader, Shared, debug_snapshot};
use stm_core::{Ref, Tx, TxResult};
use tree::{Leaves, Search};

use crate::counter::Counter;
use crate::handle::{Collection, owns_fields};
use crate::iter::BySteps;
use crate::support::{clone_handle, named};

const HAS_VALUE: &str = "a leaf has a value";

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
pub struct TTrie<V>(Shared<Trie<V>>);

pub(crate) struct Trie<V> {
    root: Child<V>,
    len: Counter,
}

owns_fields!(Trie<V>: V, root);

// SAFETY: this module reads and writes only the trie's own counter and nodes.
#[allow(unsafe_code)]
unsafe impl<V: Send + Sync + 'static> Collection for TTrie<V> {
    type Body = Trie<V>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Trie<V>> {
        &self.0
    }
}

impl<V: Send + Sync + 'static> TTrie<V> {
    /// Makes an empty trie.
    pub fn new() -> Self {
        Self::from_iter::<[(&str, V); 0]>([])
    }

    named!(|this| this.0.label());

    /// The number of keys.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.0.len.sum(self.reader(tx))? as usize)
    }

    /// Whether there are no keys. It reads only the root.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.0.root.0.get(&self.reader(tx))?.is_none())
    }

    /// Whether `key` is there. It does not read the value.
    pub fn contains_key(&self, tx: &Tx<'_>, key: &str) -> TxResult<bool> {
        Ok(self.search(tx, key)?.value().is_some())
    }

    /// Borrows the value of `key`.
    pub fn get_ref<'t>(&self, tx: &Tx<'t>, key: &str) -> TxResult<Option<Ref<'t, V>>> {
        let value = self.search(tx, key)?.value();
        value.map_or(Ok(None), |value| value.get(&self.reader(tx)))
    }

    /// Sets the value of `key` without a clone, and returns whether the key was there.
    pub fn set(&self, tx: &mut Tx<'_>, key: impl AsRef<str>, value: V) -> TxResult<bool> {
        let key = key.as_ref();
        let search = self.search(tx, key)?;
        self.write(tx, &search, key, Some(value))
    }

    /// Removes `key` without a clone, and returns whether it was there.
    pub fn delete(&self, tx: &mut Tx<'_>, key: &str) -> TxResult<bool> {
        let search = self.search(tx, key)?;
        self.write(tx, &search, key, None)
    }

    /// Sets all the entries. Of two with the same key, the last stays.
    pub fn extend<K: AsRef<str>>(
        &self,
        tx: &mut Tx<'_>,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> TxResult<()> {
        let mut entries = Vec::from_iter(entries).into_iter();
        tx.nested(|tx| entries.try_for_each(|(k, v)| self.set(tx, k, v).map(drop)))?
    }

    /// Removes all the keys, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let mut writer = self.writer(tx);
        self.0.root.0.set(&mut writer, None)?;
        self.0.len.set(&mut writer, 0)
    }

    /// Lends each entry to `f`, in ascending order, without a clone.
    pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&str, &V)) -> TxResult<()> {
        let mut entries = self.refs(tx);
        entries.try_for_each(|entry| entry.map(|(key, value)| f(key, &value)))
    }

    /// Calls `f` with the transaction and each entry, in ascending order, and stops at an error.
    ///
    /// `f` sees the entries as they were when this call began, even if it changes the trie.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut f: impl FnMut(&mut Tx<'t>, &str, &V) -> TxResult<()>,
    ) -> TxResult<()> {
        let entries: Vec<_> = self.refs(tx).collect::<TxResult<_>>()?;
        entries
            .iter()
            .try_for_each(|(key, value)| f(tx, key, value))
    }

    /// Removes the entries for which `keep` returns false.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&str, &V) -> bool) -> TxResult<()> {
        self.try_retain(tx, |_, key, value| Ok(keep(key, value)))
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
        let mut rejected = Vec::new();
        for (key, value) in self.refs(tx).collect::<TxResult<Vec<_>>>()? {
            if !keep(tx, key, &value)? {
                rejected.push(key);
            }
        }
        rejected
            .iter()
            .try_for_each(|key| self.delete(tx, key).map(drop))
    }

    /// Yields each key, in ascending order.
    pub fn keys<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<String>> {
        self.walk(tx, "", |_, key, _| Ok(key.to_owned()))
    }

    /// Panics if the structure is broken. It is for tests.
    #[doc(hidden)]
    pub fn check_invariants(&self, tx: &Tx<'_>) -> TxResult<()> {
        assert_eq!(
            tree::check_invariants(self.reader(tx), &self.0.root)?,
            self.len(tx)?
        );
        Ok(())
    }

    pub(crate) fn refs<'a, 't>(
        &'a self,
        tx: &'a Tx<'t>,
    ) -> impl Iterator<Item = TxResult<(&'t str, Ref<'t, V>)>> {
        self.walk(tx, "", |reader, key, value| {
            Ok((key, value.get(&reader)?.expect(HAS_VALUE)))
        })
    }

    /// Yields `read` of each leaf whose key starts with `prefix`, in ascending order.
    fn walk<'a, 't, R, F: Fn(Reader<'t>, &'t str, &'t OptionField<V>) -> TxResult<R>>(
        &'a self,
        tx: &'a Tx<'t>,
        prefix: &str,
        read: F,
    ) -> impl Iterator<Item = TxResult<R>> + use<'a, 't, V, R, F> {
        let mut leaves = Leaves::new(self.reader(tx), &self.0.root, prefix);
        BySteps::new(move |skipped| {
            let leaves = leaves.as_mut().map_err(|interrupt| interrupt.clone())?;
            let leaf = leaves.nth(self.reader(tx), skipped)?;
            leaf.map(|(key, value)| read(self.reader(tx), key, value))
                .transpose()
        })
    }

    #[inline]
    fn search<'a, 't: 'a>(&'a self, tx: &Tx<'t>, key: &str) -> TxResult<Search<'a, V>> {
        Search::new(self.reader(tx), &self.0.root, key)
    }

    /// Sets or removes the key that was searched for. Returns whether it was there.
    fn write(
        &self,
        tx: &mut Tx<'_>,
        search: &Search<V>,
        key: &str,
        value: Option<V>,
    ) -> TxResult<bool> {
        let mut writer = self.writer(tx);
        match (search.value(), value) {
            (Some(old), Some(new)) => _ = old.overwrite(&mut writer, new)?,
            (Some(_), None) => {
                search.prune(&mut writer)?;
                self.0.len.add(&mut writer, -1)?;
            }
            (None, Some(new)) => {
                search.add(&mut writer, key, new)?;
                self.0.len.add(&mut writer, 1)?;
            }
            (None, None) => {}
        }
        Ok(search.value().is_some())
    }
}

impl<V: Clone + Send + Sync + 'static> TTrie<V> {
    /// Returns a clone of the value of `key`.
    pub fn get(&self, tx: &Tx<'_>, key: &str) -> TxResult<Option<V>> {
        self.clone_value(tx, &self.search(tx, key)?)
    }

    /// Sets the value of `key`, and returns the old one.
    pub fn insert(&self, tx: &mut Tx<'_>, key: impl AsRef<str>, value: V) -> TxResult<Option<V>> {
        self.replace(tx, Some(value), key.as_ref())
    }

    /// Removes `key`, and returns its value.
    pub fn remove(&self, tx: &mut Tx<'_>, key: &str) -> TxResult<Option<V>> {
        self.replace(tx, None, key)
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
        let search = self.search(tx, key)?;
        if let Some(value) = search.value() {
            let (is_kept, result) = value.update_option(&mut self.writer(tx), f)?;
            if !is_kept {
                self.write(tx, &search, key, None)?;
            }
            return Ok(result);
        }
        let mut value = None;
        let result = f(&mut value);
        self.write(tx, &search, key, value)?;
        Ok(result)
    }

    /// Lets `f` change a clone of the value of `key`, and writes that back. It returns `None`, and
    /// does not call `f`, if the key is absent.
    pub fn modify<R>(
        &self,
        tx: &mut Tx<'_>,
        key: &str,
        f: impl FnOnce(&mut V) -> R,
    ) -> TxResult<Option<R>> {
        let value = self.search(tx, key)?.value();
        value.map_or(Ok(None), |value| value.update(&mut self.writer(tx), f))
    }

    /// Returns a clone of the value of `key`, which it first sets to `f()` if it is absent.
    pub fn get_or_insert_with(
        &self,
        tx: &mut Tx<'_>,
        key: impl AsRef<str>,
        f: impl FnOnce() -> V,
    ) -> TxResult<V> {
        match self.get(tx, key.as_ref())? {
            Some(value) => Ok(value),
            None => self.update(tx, key, |value| value.insert(f()).clone()),
        }
    }

    /// Yields each entry whose key starts with `prefix`, in ascending order. It reads an entry only
    /// when it gets there.
    pub fn iter_prefix<'a, 't>(
        &'a self,
        tx: &'a Tx<'t>,
        prefix: &str,
    ) -> impl Iterator<Item = TxResult<(String, V)>> + use<'a, 't, V> {
        self.walk(tx, prefix, |reader, key, value| {
            Ok((key.to_owned(), value.read(&reader)?.expect(HAS_VALUE)))
        })
    }

    /// Yields each entry, in ascending order.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<(String, V)>> {
        self.iter_prefix(tx, "")
    }

    /// Yields a clone of each value, in the order of the keys.
    pub fn values<'a>(&'a self, tx: &'a Tx<'_>) -> impl Iterator<Item = TxResult<V>> {
        self.walk(tx, "", |reader, _, value| {
            Ok(value.read(&reader)?.expect(HAS_VALUE))
        })
    }

    /// Returns each entry, in ascending order.
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(String, V)>> {
        self.iter(tx).collect()
    }

    fn clone_value(&self, tx: &Tx<'_>, search: &Search<V>) -> TxResult<Option<V>> {
        search
            .value()
            .map_or(Ok(None), |value| value.read(&self.reader(tx)))
    }

    fn replace(&self, tx: &mut Tx<'_>, new: Option<V>, key: &str) -> TxResult<Option<V>> {
        let search = self.search(tx, key)?;
        let old = self.clone_value(tx, &search)?;
        self.write(tx, &search, key, new)?;
        Ok(old)
    }
}

clone_handle!(TTrie<V>);

impl<V: Send + Sync + 'static> Default for TTrie<V> {
    fn default() -> Self {
        Self::new()
    }
}

/// Of two entries with the same key, the last stays.
impl<K: AsRef<str>, V: Send + Sync + 'static> FromIterator<(K, V)> for TTrie<V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut sorted = BTreeMap::<Box<str>, V>::new();
        sorted.extend(
            entries
                .into_iter()
                .map(|(key, value)| (key.as_ref().into(), value)),
        );
        let (keys, values): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        Self(Shared::new_as::<Self>(Trie {
            root: Child::build(&keys, values),
            len: Counter::new(keys.len() as i64),
        }))
    }
}

/// Shows the committed entries, or `..` inside a transaction.
impl<V: fmt::Debug + Send + Sync + 'static> fmt::Debug for TTrie<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_snapshot(f, "TTrie", |tx, show| {
            show(&self.refs(tx).collect::<TxResult<BTreeMap<_, _>>>()?);
            Ok(())
        })
    }
}
