//! A key's place in a map, the changes that can be made there, and the two forms that an entry takes.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem;

use derive_where::derive_where;
use stm_core::raw::{self, Access, AccessMut, Bits, Garbage, Held, Owns, Parts};
use stm_core::raw::{Reader, Record, Writer};
use stm_core::{Ref, TxResult};

use super::structure::Entry;
use crate::support::{Invariant, Storable};

/// How likely an operation is to write where it has searched. It is only a hint to the processor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    /// The cache line is fetched for writing at once.
    Write,
    /// Often or always nothing is written, so other cores keep their copies.
    Read,
}

/// Where a key is, or would go. It holds the transaction's writer for `'a`, and each method that writes
/// consumes it, so it is never out of date. None of them runs user code between two writes.
///
/// A key comes as `impl Into<K>`, so that a borrowed one is copied only if it is new.
///
/// # Safety
///
/// [`found`](Self::found) must give what the word that owns the value holds now, and
/// [`remove`](Self::remove) must unlink and retire that value without reading it.
pub(crate) unsafe trait Spot<'a, 't: 'a, K: Storable, V: Storable>: Sized {
    fn writer(&mut self) -> &mut Writer<'a, 't>;

    /// The entry that is here, if there is one, and its value.
    fn found(&self) -> Option<(impl Entry<'_, Key = K, Value = V>, Held<'_, V>)>;

    /// Replaces the value that is here, if there is one.
    fn replace(self, value: V) -> TxResult<()>;

    /// Adds an entry where there is none.
    fn insert(self, key: K, value: V) -> TxResult<()>;

    /// Removes the entry, and has it dropped after the commit. Returns whether there was one.
    fn remove(self) -> TxResult<bool>;

    /// Clones the value that is here.
    #[inline(always)]
    fn cloned(&self) -> Option<V>
    where
        V: Clone,
    {
        self.found().map(|(_, value)| V::clone(&value))
    }

    /// Adds an entry, or replaces the value of the one that is here, and returns whether there was one.
    /// An old key stays.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put(self, key: impl Into<K>, value: V) -> TxResult<bool> {
        if self.found().is_some() {
            return self.replace(value).map(|()| true);
        }
        self.insert(key.into(), value).map(|()| false)
    }

    /// As [`put`](Self::put), but returns a clone of the old value.
    #[inline(always)]
    fn swap(self, key: impl Into<K>, value: V) -> TxResult<Option<V>>
    where
        V: Clone,
    {
        let old = self.cloned();
        self.put(key, value).map(|_| old)
    }

    /// Borrows the key and the value that are here for the rest of the attempt.
    #[inline(always)]
    fn lend(&self) -> Option<(Ref<'t, K>, Ref<'t, V>)> {
        let (entry, value) = self.found()?;
        // SAFETY: the entry has just lent both, and `'t` is its attempt.
        Some(unsafe { (for_attempt(entry.lend_key()), for_attempt(value.lend())) })
    }

    /// Lets `f` change the value that is here, if there is one. A box that this attempt made is not
    /// cloned again.
    #[inline(always)]
    fn modify<R>(mut self, f: impl FnOnce(&mut V) -> R) -> TxResult<Option<R>>
    where
        V: Clone,
    {
        let Some(old) = self.found().map(|(_, old)| old.bits()) else {
            return Ok(None);
        };
        // SAFETY: the implementer vouches for the box, and nothing borrows from it.
        match unsafe { self.writer().edit_or_clone(Held::new(old), f) } {
            (Some(clone), result) => self.replace(clone).map(|()| Some(result)),
            (None, result) => Ok(Some(result)),
        }
    }

    /// Lets `f` change, add or remove the value.
    #[inline(always)]
    fn update<R>(mut self, key: impl Into<K>, f: impl FnOnce(&mut Option<V>) -> R) -> TxResult<R>
    where
        V: Clone,
    {
        let mut f = Some(f);
        let mut call = |value: &mut Option<V>| f.take().expect("it runs once")(value);
        // Rust leaks a result if an argument's destructor panics, so a key that is not stored goes first.
        let key = Some(key).filter(|_| self.found().is_none());
        if let Some(old) = self.found().map(|(_, old)| old.bits()) {
            let by_value = |value| {
                let mut value = Some(value);
                let result = call(&mut value);
                (value, result)
            };
            // SAFETY: the implementer vouches for the box. If `f` keeps the value, the empty box is
            // unlinked and retired just below.
            match unsafe { self.writer().try_take(old, by_value) }.ok() {
                Some((true, result)) => return Ok(result),
                Some((false, result)) => return self.remove().map(|_| result),
                None => {}
            }
        }
        let mut value = self.cloned();
        let result = call(&mut value);
        match (key, value) {
            (Some(key), Some(value)) => self.insert(key.into(), value)?,
            (None, Some(value)) => self.replace(value)?,
            (_, None) => self.remove().map(drop)?,
        }
        Ok(result)
    }

    /// Returns a clone of the value, after adding `make()` if there is none.
    #[inline(always)]
    fn or_insert_with(self, key: impl Into<K>, make: impl FnOnce() -> V) -> TxResult<V>
    where
        V: Clone,
    {
        if let Some(value) = self.cloned() {
            drop(key);
            return Ok(value);
        }
        let value = make();
        let copy = value.clone();
        self.insert(key.into(), value).map(|()| copy)
    }

    /// Removes the entry that is here, and returns what `copy` makes of it first.
    #[inline(always)]
    fn take<R>(self, copy: impl FnOnce(&K, &V) -> R) -> TxResult<Option<R>> {
        let taken = self.found().map(|(entry, value)| copy(entry.key(), &value));
        self.remove().map(|_| taken)
    }
}

/// Makes a borrow last as long as the attempt does, and not only until its next write.
///
/// # Safety
///
/// It must have been lent by an entry, and `'t` must not outlast the attempt that read that.
#[inline(always)]
pub(super) unsafe fn for_attempt<'t, T>(lent: Ref<'_, T>) -> Ref<'t, T> {
    // SAFETY: no write changes what is lent, and it is freed only after the attempt.
    unsafe { mem::transmute(lent) }
}

/// An entry whose key and value were read together.
#[derive_where(Clone, Copy)]
pub(crate) struct Pair<'t, K, V> {
    pub(crate) key: Held<'t, K>,
    pub(crate) value: Held<'t, V>,
}

impl<'t, K: Send + 'static, V: Send + 'static> Pair<'t, K, V> {
    /// Encodes both. They are freed unless the attempt commits.
    #[inline(always)]
    pub(crate) fn encode(access: &impl AccessMut<'t>, key: K, value: V) -> Self {
        let (key, value) = (access.hold(key), access.hold(value));
        Self { key, value }
    }
}

impl<K, V> Pair<'_, K, V> {
    #[inline(always)]
    pub(crate) fn bits(self) -> [Bits; 2] {
        [self.key.bits(), self.value.bits()]
    }

    /// Gives two words their types.
    ///
    /// # Safety
    ///
    /// They must be the key and the value of an entry that the attempt has read from a map of these types.
    #[inline(always)]
    pub(crate) unsafe fn decode([key, value]: [Bits; 2]) -> Self {
        // SAFETY: they are a `K` and a `V`, which outlive the attempts that see them.
        let (key, value) = unsafe { (Held::new(key), Held::new(value)) };
        Self { key, value }
    }

    /// Has both dropped after the commit.
    ///
    /// # Safety
    ///
    /// The writer's map must have owned them, and the writes so far must have left no pointer to them in it.
    #[inline(always)]
    pub(crate) unsafe fn retire(self, writer: &mut Writer<'_, '_>) {
        // SAFETY: the caller's promise is the same.
        unsafe { writer.retire_value::<K>(self.key.bits()) };
        // SAFETY: as for the key.
        unsafe { writer.retire_value::<V>(self.value.bits()) };
    }
}

impl<'t, K, V> Entry<'t> for Pair<'t, K, V> {
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn key(&self) -> &K {
        &self.key
    }

    #[inline(always)]
    fn lend_key(&self) -> Ref<'t, K> {
        self.key.lend()
    }

    #[inline(always)]
    fn read(&self) -> TxResult<Held<'t, V>> {
        Ok(self.value)
    }
}

/// An entry that is a part of a node. The key never changes, so it is read outside the log. The value has
/// a record of its own, so writing it disturbs no search that only passes by.
#[repr(C)]
pub(crate) struct KeyedCell<K, V>(pub(crate) K, Record<1>, Invariant<V>);

impl<K, V> KeyedCell<K, V> {
    /// Pairs the cell with the reader of its map.
    #[inline(always)]
    pub(crate) fn entry<'t>(&'t self, reader: Reader<'t>) -> CellEntry<'t, K, V> {
        CellEntry(self, reader)
    }
}

impl<K, V: Storable> KeyedCell<K, V> {
    /// Makes a cell for a node that `access` allocates.
    #[inline(always)]
    pub(crate) fn new<'t>(access: &impl AccessMut<'t>, key: K, value: V) -> Self {
        Self(key, access.record([access.encode(value)]), PhantomData)
    }

    /// Replaces the value.
    ///
    /// # Safety
    ///
    /// The writer must be for the cell's map, and `old` must be the value now. That must not be used again,
    /// unless it is lent.
    #[inline(always)]
    pub(crate) unsafe fn set(&self, writer: &mut Writer, old: Held<V>, new: V) -> TxResult<()> {
        // SAFETY: the caller's promise is the same.
        unsafe { writer.set_value(&self.1, 0, old.bits(), new) }
    }
}

// SAFETY: the word owns the value.
unsafe impl<K, V> Owns for KeyedCell<K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        Garbage::value_in::<V, _>(&self.1, 0).map(parts);
    }
}

/// A cell, with the reader that found it.
pub(crate) struct CellEntry<'t, K, V>(&'t KeyedCell<K, V>, Reader<'t>);

impl<'t, K, V> Entry<'t> for CellEntry<'t, K, V> {
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn key(&self) -> &K {
        &self.0.0
    }

    #[inline(always)]
    fn lend_key(&self) -> Ref<'t, K> {
        raw::lend(&self.0.0)
    }

    #[inline(always)]
    fn read(&self) -> TxResult<Held<'t, V>> {
        let bits = self.1.load_one(&self.0.1, 0)?;
        // SAFETY: the word holds a `V`, which outlives the attempts that see it.
        Ok(unsafe { Held::new(bits) })
    }
}
