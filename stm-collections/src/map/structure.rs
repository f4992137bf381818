//! What a map's structure must offer in order to be read or cleared.

#![allow(unsafe_code)]

use std::ops::Not;

use stm_core::raw::{AccessMut, Bits, Garbage, Held, Reader, Writer};
use stm_core::{Tx, TxResult};

use crate::counter::Counter;
use crate::handle::Collection;

/// An end of an ordered map, or a child of a binary node. `Left` has the lesser keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Left,
    Right,
}

impl Side {
    #[inline(always)]
    pub(crate) fn right_if(right: bool) -> Self {
        if right { Self::Right } else { Self::Left }
    }
}

impl Not for Side {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// The structure behind a public map.
///
/// # Safety
///
/// What [`unlink_all`](Self::unlink_all) returns must have been the map's, and be out of its reach.
pub(crate) unsafe trait Map: Collection {
    type Key: Send + Sync + 'static;
    type Value: Send + Sync + 'static;
    type Cursor<'t>: Cursor<'t, Entry: Entry<'t, Key = Self::Key, Value = Self::Value>>
    where
        Self: 't;

    /// The number of entries.
    fn counter(&self) -> &Counter;

    /// Starts a walk over every entry. It reads nothing yet.
    fn cursor(&self) -> Self::Cursor<'_>;

    /// Takes every node out, and returns what frees them with their entries.
    fn unlink_all(&self, writer: &mut Writer<'_, '_>) -> TxResult<Vec<Garbage>>;

    fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.counter().sum(self.reader(tx))? as usize)
    }

    fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        for garbage in self.unlink_all(writer)? {
            // SAFETY: the implementer vouches for it. It is walked only after this has committed.
            unsafe { writer.retire(garbage) };
        }
        self.counter().set(writer, 0)
    }
}

/// An entry that a search or a cursor has come to.
pub(crate) trait Entry<'t> {
    type Key: 't;
    type Value: 't;

    /// Borrows the key, which stays valid through later writes.
    fn key(&self) -> &Self::Key;

    /// Reads the value. This is right only until the attempt next writes to the map.
    fn value(&self, reader: Reader<'t>) -> TxResult<Held<'t, Self::Value>>;
}

/// A walk over entries. The map must not be written while it goes on.
pub(crate) trait Cursor<'t> {
    type Entry: Entry<'t>;

    /// Takes the next entry from one end. A map with no order ignores `from`.
    fn advance(&mut self, reader: Reader<'t>, from: Side) -> TxResult<Option<Self::Entry>>;

    /// Passes over `skip` entries without reading their values, and takes the one after them.
    fn nth(
        &mut self,
        reader: Reader<'t>,
        from: Side,
        skip: usize,
    ) -> TxResult<Option<Self::Entry>> {
        for _ in 0..skip {
            if self.advance(reader, from)?.is_none() {
                return Ok(None);
            }
        }
        self.advance(reader, from)
    }
}

/// An entry whose key and value were read together.
pub(crate) struct Pair<'t, K, V> {
    pub(crate) key: Held<'t, K>,
    pub(crate) value: Held<'t, V>,
}

impl<K, V> Copy for Pair<'_, K, V> {}

impl<K, V> Clone for Pair<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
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
}

impl<'t, K, V> Entry<'t> for Pair<'t, K, V> {
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn key(&self) -> &K {
        &self.key
    }

    #[inline(always)]
    fn value(&self, _: Reader<'t>) -> TxResult<Held<'t, V>> {
        Ok(self.value)
    }
}
