//! The entries of a map, and walks over them.

use std::ops::{Bound, Not};

use stm_core::raw::{AccessMut, Bits, Held, Reader};
use stm_core::{Ref, TxResult};

/// Implements `Copy` for pointers into a map, without the bounds that a derive would add.
macro_rules! copy_pointers {
    ($($name:ident $(<$words:ident>)?),+) => {$(
        impl<K, V $(, const $words: usize)?> Copy for $name<'_, K, V $(, $words)?> {}

        impl<K, V $(, const $words: usize)?> Clone for $name<'_, K, V $(, $words)?> {
            fn clone(&self) -> Self {
                *self
            }
        }
    )+};
}

pub(crate) use copy_pointers;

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

    /// The first index of `len`, or the last.
    #[inline]
    pub(crate) fn outermost(self, len: usize) -> usize {
        self as usize * len.saturating_sub(1)
    }

    /// The index next to `index` on this side. To the left of 0, it is beyond any length.
    pub(crate) fn step(self, index: usize) -> usize {
        (index + 2 * self as usize).wrapping_sub(1)
    }

    /// Says where this end of a range is, given its bound: beside which goal, and on which side of that.
    #[inline(always)]
    pub(crate) fn place_of<G>(self, bound: Bound<G>) -> Option<(G, Self)> {
        match bound {
            Bound::Included(goal) => Some((goal, self)),
            Bound::Excluded(goal) => Some((goal, !self)),
            Bound::Unbounded => None,
        }
    }
}

impl Not for Side {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// An entry that a search or a cursor has come to.
pub(crate) trait Entry<'t> {
    type Key: 't;
    type Value: 't;

    /// Borrows the key, which stays valid through later writes.
    fn key(&self) -> &Self::Key;

    /// Borrows the key for the rest of the attempt.
    fn lend_key(&self) -> Ref<'t, Self::Key>;

    /// Reads the value. This is right only until the attempt next writes to the map.
    fn value(&self, reader: Reader<'t>) -> TxResult<Held<'t, Self::Value>>;
}

/// Clones a key and its value.
pub(crate) fn clone_both<K: Clone, V: Clone>(key: &K, value: &V) -> (K, V) {
    (key.clone(), value.clone())
}

/// A walk over entries. The map must not be written while it goes on, and it is not used after its end.
pub(crate) trait Cursor<'t> {
    type Entry: Entry<'t>;

    /// True if it can be advanced from either side.
    const HAS_TWO_ENDS: bool;

    /// Takes the next entry from one end. A cursor with only one ignores `from`.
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

copy_pointers!(Pair);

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
    fn lend_key(&self) -> Ref<'t, K> {
        self.key.lend()
    }

    #[inline(always)]
    fn value(&self, _: Reader<'t>) -> TxResult<Held<'t, V>> {
        Ok(self.value)
    }
}
