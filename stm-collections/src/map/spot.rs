//! A key's place in a map, and the changes that can be made there.

#![allow(unsafe_code)]

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Bits, Garbage, Held, Record, Writer};

/// How likely an operation is to write where it has searched. It is only a hint to the processor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    /// The cache line is fetched for writing at once.
    Write,
    /// Often or always nothing is written, so other cores keep their copies.
    Read,
}

/// A record of any length.
pub(crate) trait Words {
    /// # Safety
    ///
    /// As for [`AccessMut::set_value`].
    unsafe fn set_value<'t, T: Send + 'static>(
        &self,
        access: &mut impl AccessMut<'t>,
        index: usize,
        old: Bits,
        value: T,
    ) -> TxResult<()>;
}

impl<const N: usize> Words for Record<N> {
    #[inline(always)]
    unsafe fn set_value<'t, T: Send + 'static>(
        &self,
        access: &mut impl AccessMut<'t>,
        index: usize,
        old: Bits,
        value: T,
    ) -> TxResult<()> {
        // SAFETY: the caller's promise is the same.
        unsafe { access.set_value(self, index, old, value) }
    }
}

/// The entry at a [`Spot`], and the word that owns its value.
pub(crate) struct Found<'a, 't, K, V, R> {
    pub(crate) key: &'a K,
    pub(crate) value: Held<'t, V>,
    pub(crate) record: &'t R,
    pub(crate) index: usize,
}

pub(crate) type FoundAt<'a, 't, S> =
    Found<'a, 't, <S as Spot<'t>>::Key, <S as Spot<'t>>::Value, <S as Spot<'t>>::Record>;

/// Where a key is, or would go. It must be used before any other write to its map, so each method
/// that writes consumes it. None of them runs user code between two writes.
///
/// A key comes as `impl Into<Self::Key>`, so that a borrowed one is copied only if it is new.
///
/// # Safety
///
/// [`found`](Self::found) must name the word that owns the value, and what that word holds now.
/// [`unlink`](Self::unlink) must leave no pointer to what it returns.
pub(crate) unsafe trait Spot<'t>: Sized {
    type Key: Send + Sync + 'static;
    type Value: Send + Sync + 'static;
    type Record: Words + 't;

    /// The entry that is here, if there is one.
    fn found(&self) -> Option<FoundAt<'_, 't, Self>>;

    /// Adds an entry where there is none.
    fn insert(
        self,
        writer: &mut Writer<'_, 't>,
        key: Self::Key,
        value: Self::Value,
    ) -> TxResult<()>;

    /// Takes out the entry, if there is one. Returns what frees its key and its value, if anything has to.
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]>;

    /// Removes the entry, and has it dropped after the commit. Returns whether there was one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(self, writer: &mut Writer<'_, 't>) -> TxResult<bool> {
        let was_there = self.found().is_some();
        let [key, value] = self.unlink(writer)?;
        for garbage in key.into_iter().chain(value) {
            // SAFETY: the implementer vouches that the map has given up both.
            unsafe { writer.retire(garbage) };
        }
        Ok(was_there)
    }

    /// Clones the value that is here.
    #[inline(always)]
    fn cloned(&self) -> Option<Self::Value>
    where
        Self::Value: Clone,
    {
        self.found().map(|found| Self::Value::clone(&found.value))
    }

    /// Adds an entry, or replaces the value of the one that is here, and returns whether there was one.
    /// An old key stays.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put(
        self,
        writer: &mut Writer<'_, 't>,
        key: impl Into<Self::Key>,
        value: Self::Value,
    ) -> TxResult<bool> {
        match self.found() {
            Some(_) => self.replace(writer, value).map(|()| true),
            None => self.insert(writer, key.into(), value).map(|()| false),
        }
    }

    /// Replaces the value that is here, if there is one.
    #[inline(always)]
    fn replace(self, access: &mut impl AccessMut<'t>, value: Self::Value) -> TxResult<()> {
        let Some(old) = self.found() else {
            return Ok(());
        };
        // SAFETY: the implementer vouches for the word, and its old value is not used again.
        unsafe {
            old.record
                .set_value(access, old.index, old.value.bits(), value)
        }
    }

    /// Lets `f` change the value that is here, if there is one. A box that this attempt made is not
    /// cloned again.
    #[inline(always)]
    fn modify<R>(
        self,
        writer: &mut Writer<'_, 't>,
        f: impl FnOnce(&mut Self::Value) -> R,
    ) -> TxResult<Option<R>>
    where
        Self::Value: Clone,
    {
        let Some(old) = self.found().map(|found| found.value) else {
            return Ok(None);
        };
        // SAFETY: the implementer vouches for the box, and nothing borrows from it.
        match unsafe { writer.edit_or_clone(old, f) } {
            (Some(clone), result) => self.replace(writer, clone).map(|()| Some(result)),
            (None, result) => Ok(Some(result)),
        }
    }

    /// Lets `f` change, add or remove the value.
    #[inline(always)]
    fn update<R>(
        self,
        writer: &mut Writer<'_, 't>,
        key: impl Into<Self::Key>,
        f: impl FnOnce(&mut Option<Self::Value>) -> R,
    ) -> TxResult<R>
    where
        Self::Value: Clone,
    {
        let mut f = Some(f);
        let mut call = |value: &mut Option<Self::Value>| f.take().expect("it runs once")(value);
        // Rust leaks a result if an argument's destructor panics, so a key that is not stored goes first.
        let key = Some(key).filter(|_| self.found().is_none());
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
                Some((false, result)) => return self.remove(writer).map(|_| result),
                None => {}
            }
        }
        let mut value = self.cloned();
        let result = call(&mut value);
        match (key, value) {
            (Some(key), Some(value)) => self.insert(writer, key.into(), value)?,
            (None, Some(value)) => self.replace(writer, value)?,
            (_, None) => _ = self.remove(writer)?,
        }
        Ok(result)
    }

    /// Returns a clone of the value, after adding `make()` if there is none.
    #[inline(always)]
    fn or_insert_with(
        self,
        writer: &mut Writer<'_, 't>,
        key: impl Into<Self::Key>,
        make: impl FnOnce() -> Self::Value,
    ) -> TxResult<Self::Value>
    where
        Self::Value: Clone,
    {
        if let Some(value) = self.cloned() {
            drop(key);
            return Ok(value);
        }
        let value = make();
        let copy = value.clone();
        self.insert(writer, key.into(), value).map(|()| copy)
    }

    /// Removes the entry that is here, and returns a clone of it.
    #[inline]
    fn take(self, writer: &mut Writer<'_, 't>) -> TxResult<Option<(Self::Key, Self::Value)>>
    where
        Self::Key: Clone,
        Self::Value: Clone,
    {
        let entry = self
            .found()
            .map(|found| found.key.clone())
            .zip(self.cloned());
        self.remove(writer).map(|_| entry)
    }
}
