//! What a map's [`Iter`](super::Iter) yields for each entry.

#![expect(private_bounds, private_interfaces, reason = "they seal the trait")]

use std::marker::PhantomData;

use stm_core::raw::Reader;
use stm_core::{Ref, TxResult};

use super::structure::Entry;

/// The reader of the map that an entry is in. No other crate can name this type, so none can implement [`Pick`]. A
/// private bound would not do, since an implementation may ask for less than its trait does.
pub(crate) struct Source<'t>(pub(crate) Reader<'t>);

/// Makes an item of an entry. Only this crate implements it.
pub trait Pick<'t, K, V> {
    /// What the iterator yields, inside a `TxResult`.
    type Item;

    /// `source` is for a value that has records of its own.
    #[doc(hidden)]
    fn pick(entry: impl Entry<'t, Key = K, Value = V>, source: Source<'t>) -> TxResult<Self::Item>;
}

/// A clone of the key and of the value.
#[derive(Debug)]
pub struct Entries;

impl<'t, K: Clone, V: Clone + 't> Pick<'t, K, V> for Entries {
    type Item = (K, V);

    #[inline(always)]
    fn pick(entry: impl Entry<'t, Key = K, Value = V>, _: Source<'t>) -> TxResult<Self::Item> {
        let value = entry.read()?;
        Ok((entry.key().clone(), V::clone(&value)))
    }
}

/// A clone of the key.
#[derive(Debug)]
pub struct Keys;

impl<'t, K: Clone, V> Pick<'t, K, V> for Keys {
    type Item = K;

    #[inline(always)]
    fn pick(entry: impl Entry<'t, Key = K, Value = V>, _: Source<'t>) -> TxResult<Self::Item> {
        Ok(entry.key().clone())
    }
}

/// A clone of the value.
#[derive(Debug)]
pub struct Values;

impl<'t, K, V: Clone + 't> Pick<'t, K, V> for Values {
    type Item = V;

    #[inline(always)]
    fn pick(entry: impl Entry<'t, Key = K, Value = V>, _: Source<'t>) -> TxResult<Self::Item> {
        Ok(V::clone(&*entry.read()?))
    }
}

/// A borrow of the key and of the value. The iterator borrows the transaction for `'a`.
#[derive(Debug)]
pub struct Refs<'a>(PhantomData<&'a ()>);

impl<'t, K: 't, V: 't> Pick<'t, K, V> for Refs<'_> {
    type Item = (Ref<'t, K>, Ref<'t, V>);

    #[inline(always)]
    fn pick(entry: impl Entry<'t, Key = K, Value = V>, _: Source<'t>) -> TxResult<Self::Item> {
        Ok((entry.lend_key(), entry.read()?.lend()))
    }
}

/// A borrow of the key. The iterator borrows the transaction for `'a`.
#[derive(Debug)]
pub struct KeyRefs<'a>(PhantomData<&'a ()>);

impl<'t, K: 't, V> Pick<'t, K, V> for KeyRefs<'_> {
    type Item = Ref<'t, K>;

    #[inline(always)]
    fn pick(entry: impl Entry<'t, Key = K, Value = V>, _: Source<'t>) -> TxResult<Self::Item> {
        Ok(entry.lend_key())
    }
}
