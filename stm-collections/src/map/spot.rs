//! Finding a key's place in a map, and changing what is there.

#![allow(unsafe_code)]

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Reader, Record, Writer};

use super::structure::{Entry, Map};

/// How likely an operation is to write where it has searched. It is only a hint to the processor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    /// The cache line is fetched for writing at once.
    Write,
    /// The key is often there already and nothing is written, so other cores keep their copies.
    InsertIfAbsent,
}

/// A map that can be searched by a `Q`. It keeps each value in a record of `N` words.
pub(crate) trait Search<Q: ?Sized, const N: usize>: Map {
    type Entry<'t>: Entry<'t, Key = Self::Key, Value = Self::Value>;
    /// Room for the way down. The caller supplies it, so that a spot is cheap to move.
    type Scratch<'t>: Default;
    type Spot<'a, 't: 'a>: Spot<'t, N, Key = Self::Key, Value = Self::Value>
    where
        Self: 'a;

    /// Finds the entry for `key`, in order to read it.
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<Self::Entry<'t>>>;

    /// Finds where `key` is or would go, in order to write there.
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
        scratch: &'a mut Self::Scratch<'t>,
    ) -> TxResult<Self::Spot<'a, 't>>;
}

/// The entry at a [`Spot`], and the word that owns its value.
pub(crate) struct Found<'a, 't, K, V, const N: usize> {
    pub(crate) key: &'a K,
    pub(crate) value: Held<'t, V>,
    pub(crate) record: &'t Record<N>,
    pub(crate) index: usize,
}

/// Where a key is, or would go. It must be used before any other write to its map, so each method
/// that writes consumes it. None of them runs user code after its first write.
///
/// # Safety
///
/// [`found`](Self::found) must name the word that owns the value, and what that word holds now.
/// [`unlink`](Self::unlink) must leave no pointer to the value, or to what it returns.
pub(crate) unsafe trait Spot<'t, const N: usize>: Sized {
    type Key: Send + Sync + 'static;
    type Value: Send + Sync + 'static;

    /// The entry that is here, if there is one.
    fn found(&self) -> Option<Found<'_, 't, Self::Key, Self::Value, N>>;

    /// Adds an entry where there is none.
    fn insert(
        self,
        writer: &mut Writer<'_, 't>,
        key: Self::Key,
        value: Self::Value,
    ) -> TxResult<()>;

    /// Takes out the entry, if there is one. Returns what frees its key, if anything has to.
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<Option<Garbage>>;

    /// Removes the entry, if there is one, and has it dropped after the commit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(self, writer: &mut Writer<'_, 't>) -> TxResult<()> {
        let value = self.found().and_then(|found| found.value.garbage());
        let key = self.unlink(writer)?;
        for garbage in key.into_iter().chain(value) {
            // SAFETY: the implementer vouches that the map has given up both.
            unsafe { writer.retire(garbage) };
        }
        Ok(())
    }

    /// Clones the value that is here.
    #[inline(always)]
    fn cloned(&self) -> Option<Self::Value>
    where
        Self::Value: Clone,
    {
        self.found().map(|found| Self::Value::clone(&found.value))
    }

    /// Adds an entry, or replaces the value of the one that is here. An old key stays.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put(self, writer: &mut Writer<'_, 't>, key: Self::Key, value: Self::Value) -> TxResult<()> {
        match self.found() {
            Some(_) => self.replace(writer, value),
            None => self.insert(writer, key, value),
        }
    }

    /// Replaces the value that is here, if there is one.
    #[inline(always)]
    fn replace(self, access: &mut impl AccessMut<'t>, value: Self::Value) -> TxResult<()> {
        let Some(old) = self.found() else {
            return Ok(());
        };
        // SAFETY: the implementer vouches for the word, and its old value is not used again.
        unsafe { access.set_value(old.record, old.index, old.value.bits(), value) }
    }

    /// Lets `f` change the value that is here, if there is one.
    #[inline(always)]
    fn modify<R>(
        self,
        writer: &mut Writer<'_, 't>,
        f: impl FnOnce(&mut Self::Value) -> R,
    ) -> TxResult<Option<R>>
    where
        Self::Value: Clone,
    {
        let Some(old) = self.found() else {
            return Ok(None);
        };
        // SAFETY: the implementer vouches for the word, and its old value is not used again.
        unsafe { writer.update_value(old.record, old.index, old.value.bits(), f) }.map(Some)
    }

    /// Lets `f` change, add or remove the value. A box that this attempt made is not cloned again.
    #[inline(always)]
    fn update<R>(
        self,
        writer: &mut Writer<'_, 't>,
        key: Self::Key,
        f: impl FnOnce(&mut Option<Self::Value>) -> R,
    ) -> TxResult<R>
    where
        Self::Value: Clone,
    {
        let mut f = Some(f);
        let mut call = |value: &mut Option<Self::Value>| f.take().expect("it runs once")(value);
        if let Some(old) = self.found() {
            let by_value = |value| {
                let mut value = Some(value);
                let result = call(&mut value);
                (value, result)
            };
            // SAFETY: the implementer vouches for the box. If `f` keeps the value, the empty box is
            // unlinked and retired just below.
            match unsafe { writer.try_take(old.value.bits(), by_value) }.ok() {
                Some((true, result)) => return Ok(result),
                Some((false, result)) => return self.remove(writer).map(|()| result),
                None => {}
            }
        }
        let mut value = self.cloned();
        let result = call(&mut value);
        match value {
            Some(value) => self.put(writer, key, value)?,
            None => self.remove(writer)?,
        }
        Ok(result)
    }

    /// Removes the entry that is here, and returns a clone of it.
    #[inline]
    fn take(self, writer: &mut Writer<'_, 't>) -> TxResult<Option<(Self::Key, Self::Value)>>
    where
        Self::Key: Clone,
        Self::Value: Clone,
    {
        let clone = |found: Found<'_, 't, Self::Key, Self::Value, N>| {
            (found.key.clone(), Self::Value::clone(&found.value))
        };
        let entry = self.found().map(clone);
        self.remove(writer)?;
        Ok(entry)
    }
}
