//! The handle of any map, and its methods that compare no keys.

use std::fmt;

use stm_core::raw::{Shared, Unshared, debug_snapshot};
use stm_core::{Ref, Tx, TxResult};

use super::iter::{Iter, IterRef};
use super::kind::{Core, EntryOf, Stores, Structure};
use super::pick::{Keys, Values};
use super::structure::Entry;
use crate::handle::Collection;
use crate::support::{named, short_name};

/// A map that transactions share, kept in the structure `B`. A clone is a handle to the same map.
///
/// Use it as [`THashMap`](crate::THashMap), [`TBTreeMap`](crate::TBTreeMap) or
/// [`TTreeMap`](crate::TTreeMap), whose pages have examples, costs and conflicts.
///
/// `W` is `()`, except in a [`TTable`](crate::TTable). That has the same methods for reading, and others for
/// writing, which keep its indexes in step.
pub struct TMap<K, V, B: Structure, W = ()>(pub(crate) Shared<B::Body<K, V>>, pub(crate) W);

// SAFETY: each reader and writer goes to the body, which promises the same as a `Core`.
#[allow(unsafe_code)]
unsafe impl<K, V, B: Stores<K, V>, W> Collection for TMap<K, V, B, W> {
    type Body = B::Body<K, V>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Self::Body> {
        &self.0
    }
}

/// An entry, and a borrow of its value that outlasts later writes.
type Lent<'t, C> = (EntryOf<'t, C>, Ref<'t, <C as Core>::Value>);

impl<K, V, B: Stores<K, V>, W> TMap<K, V, B, W> {
    named!(|this| this.0.label());

    /// Returns the number of entries. It conflicts with every insertion and removal.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.0.counter().sum(self.reader(tx))? as usize)
    }

    /// Returns whether there are no entries. In an ordered map it reads only the top of the tree.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(self.reader(tx))
    }

    /// Iterates lazily over clones of the entries.
    pub fn iter<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V, B::Family> {
        self.walk(tx)
    }

    /// Iterates lazily over clones of the keys.
    pub fn keys<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V, B::Family, Keys> {
        self.walk(tx)
    }

    /// Iterates lazily over clones of the values.
    pub fn values<'a>(&'a self, tx: &'a Tx<'_>) -> Iter<'a, K, V, B::Family, Values> {
        self.walk(tx)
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
        self.walk(tx)
    }

    /// Returns clones of all the entries, in the order of [`iter`](Self::iter).
    pub fn to_vec(&self, tx: &Tx<'_>) -> TxResult<Vec<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        let mut entries = Vec::new();
        self.for_each(tx, |key, value| entries.push((key.clone(), value.clone())))?;
        Ok(entries)
    }

    /// Lends each entry to `visit`, in the order of [`iter`](Self::iter), with no clones.
    pub fn for_each(&self, tx: &Tx<'_>, mut visit: impl FnMut(&K, &V)) -> TxResult<()> {
        let (core, reader) = self.open(tx);
        core.for_each(reader, |entry, value| visit(entry.key(), &value))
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
        let mut entries = self.lend_all(tx)?.into_iter();
        entries.try_for_each(|(entry, value)| visit(tx, entry.key(), &value))
    }

    /// Iterates over every entry. Either `'a` or `P` must keep the borrow of the transaction.
    pub(crate) fn walk<'a, 't: 'a, P>(&self, tx: &Tx<'t>) -> Iter<'a, K, V, B::Family, P> {
        let (core, reader) = self.open(tx);
        Iter::new(reader, core.cursor(reader))
    }

    /// Borrows every entry as it is now.
    pub(crate) fn lend_all<'t>(&self, tx: &Tx<'t>) -> TxResult<Vec<Lent<'t, B::Body<K, V>>>> {
        let ((core, reader), mut entries) = (self.open(tx), Vec::new());
        core.for_each(reader, |entry, value| entries.push((entry, value.lend())))?;
        Ok(entries)
    }

    /// Writes `name({..})`, with the entries as they were at one instant.
    pub(crate) fn debug_as(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result
    where
        K: fmt::Debug,
        V: fmt::Debug,
    {
        debug_snapshot(f, name, |tx, show| {
            let entries = self.lend_all(tx)?;
            let pairs = || entries.iter().map(|(entry, value)| (entry.key(), value));
            show(&fmt::from_fn(|f| f.debug_map().entries(pairs()).finish()));
            Ok(())
        })
    }
}

impl<K, V, B: Stores<K, V>> TMap<K, V, B> {
    /// Makes a map of `body`, and lets `fill` write its first content, with no transaction.
    pub(crate) fn build(
        body: B::Body<K, V>,
        fill: impl FnOnce(&B::Body<K, V>, &mut Unshared) -> TxResult<()>,
    ) -> Self {
        Self(Self::construct::<B::MapName<K, V>>(body, fill), ())
    }

    /// Removes every entry, and gives the memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let writer = &mut self.writer(tx);
        self.0.remove_nodes(writer)?;
        self.0.counter().set(writer, 0)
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

/// Makes another handle to the same map.
impl<K, V, B: Structure, W: Clone> Clone for TMap<K, V, B, W> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1.clone())
    }
}

/// Shows the entries as they were at one instant, or `..` inside a transaction.
impl<K: fmt::Debug, V: fmt::Debug, B: Stores<K, V>> fmt::Debug for TMap<K, V, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug_as(short_name::<B::MapName<K, V>>(), f)
    }
}
