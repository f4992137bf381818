//! The methods of any map that compare no keys.

use std::fmt;

use stm_core::raw::debug_snapshot;
use stm_core::{Tx, TxResult};

use super::handle::{TMap, edit};
use super::iter::{Iter, IterRef};
use super::kind::{Core, Stores};
use super::pick::{Keys, Values};
use super::structure::{Cursor, Entry, clone_both};
use crate::support::{named, short_name};

impl<K, V, B: Stores<K, V>, W> TMap<K, V, B, W> {
    named!(|this| this.0.label());

    /// Returns the number of entries. It conflicts with every insertion and removal.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.0.counter().sum(self.reader(tx))? as usize)
    }

    /// Returns whether there are no entries. In an ordered map it reads only the top of the tree.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Core::is_empty(&self.0, tx)
    }

    /// Iterates lazily over clones of the entries.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V, B::Family> {
        self.iterate(tx)
    }

    /// Iterates lazily over clones of the keys.
    pub fn keys<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V, B::Family, Keys> {
        self.iterate(tx)
    }

    /// Iterates lazily over clones of the values.
    pub fn values<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V, B::Family, Values> {
        self.iterate(tx)
    }

    /// Iterates lazily over borrows of the entries, which last for the rest of the attempt.
    ///
    /// ```
    /// use stm_collections::TBTreeMap;
    /// use stm_core::atomically;
    ///
    /// let pages = TBTreeMap::from([(1, "intro".to_string()), (9, "index".to_string())]);
    /// let letters = atomically(|tx| pages.iter_ref(tx).map(|entry| Ok(entry?.1.len())).sum());
    /// assert_eq!(10_usize, letters);
    /// ```
    pub fn iter_ref<'a, 't>(&'a self, tx: &'a Tx<'t>) -> IterRef<'a, 't, K, V, B::Family> {
        self.iterate(tx)
    }

    /// Returns clones of all the entries, in the order of [`iter`](Self::iter).
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        let mut entries = Vec::new();
        self.for_each(tx, |key, value| entries.push(clone_both(key, value)))?;
        Ok(entries)
    }

    /// Lends each entry to `visit`, in the order of [`iter`](Self::iter), with no clones.
    pub fn for_each(&self, tx: &Tx<'_>, mut visit: impl FnMut(&K, &V)) -> TxResult<()> {
        let cursor = Core::cursor(&self.0, tx)?;
        cursor.for_each(|entry| entry.read().map(|value| visit(entry.key(), &value)))
    }

    /// As [`for_each`](Self::for_each), but `visit` also gets the transaction, and its first
    /// error ends the walk.
    ///
    /// `visit` may change this map. It still sees exactly the entries that were there when the
    /// call began, with the values that they had then.
    pub fn try_for_each<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut visit: impl FnMut(&mut Tx<'t>, &K, &V) -> TxResult<()>,
    ) -> TxResult<()> {
        let mut entries = self.lend_if(tx, |_, _| true)?.into_iter();
        entries.try_for_each(|(key, value)| visit(tx, &key, &value))
    }

    /// Writes `name({..})`, with the entries as they were at one instant.
    pub(crate) fn debug_as(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result
    where
        K: fmt::Debug,
        V: fmt::Debug,
    {
        debug_snapshot(f, name, |tx, show| {
            let entries = self.lend_if(tx, |_, _| true)?;
            let pairs = || entries.iter().map(|(key, value)| (key, value));
            show(&fmt::from_fn(|f| f.debug_map().entries(pairs()).finish()));
            Ok(())
        })
    }
}

impl<K, V, B: Stores<K, V>> TMap<K, V, B> {
    /// Removes every entry, and gives the memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        Core::remove_nodes(&self.0, tx)?;
        self.0.counter().set(&mut edit(&self.0, tx).1, 0)
    }

    /// Removes every entry, and returns clones of them in the order of [`iter`](Self::iter).
    pub fn drain(&self, tx: &mut Tx<'_>) -> TxResult<Vec<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        let entries = self.to_vec(tx)?;
        self.clear(tx).map(|()| entries)
    }
}

/// Shows the entries as they were at one instant, or `..` inside a transaction.
impl<K: fmt::Debug, V: fmt::Debug, B: Stores<K, V>> fmt::Debug for TMap<K, V, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug_as(short_name::<B::MapName<K, V>>(), f)
    }
}
