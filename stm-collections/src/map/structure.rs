//! The entries of a map, and walks over them.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Not;

use stm_core::raw::{Held, is_primitive};
use stm_core::{Ref, TxResult};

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
}

impl Not for Side {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// A place in the order of the keys, for which a search looks.
pub(crate) trait Goal<K, V> {
    /// Says whether the place is before `key`, at it or after it. There is a `value` only in a
    /// structure that orders equal keys by their values.
    fn compare(&self, key: &K, value: Option<&V>) -> Ordering;

    /// True if comparing runs none of the user's code, so that it may see keys that were never in the map.
    fn is_primitive(&self) -> bool;
}

impl<K: Borrow<Q>, V, Q: Ord + ?Sized> Goal<K, V> for &Q {
    #[inline(always)]
    fn compare(&self, key: &K, _: Option<&V>) -> Ordering {
        Q::cmp(self, key.borrow())
    }

    #[inline(always)]
    fn is_primitive(&self) -> bool {
        is_primitive::<K>() && is_primitive::<Q>()
    }
}

/// An entry that a search or a cursor has come to. Nothing is written for as long as `'t` lasts.
pub(crate) trait Entry<'t> {
    type Key: 't;
    type Value: 't;

    /// Borrows the key.
    fn key(&self) -> &Self::Key;

    /// Borrows the key for longer than the entry lasts.
    fn lend_key(&self) -> Ref<'t, Self::Key>;

    /// Reads the value.
    fn read(&self) -> TxResult<Held<'t, Self::Value>>;
}

/// Clones a key and its value.
pub(crate) fn clone_both<K: Clone, V: Clone>(key: &K, value: &V) -> (K, V) {
    (key.clone(), value.clone())
}

/// A walk over entries, which holds its own reader. What it gives after its end means nothing.
pub(crate) trait Cursor<'t, K, V>: Sized {
    type Entry: Entry<'t, Key = K, Value = V>;

    /// True if it can be advanced from either side, and narrowed.
    const HAS_TWO_ENDS: bool;

    /// Takes the next entry from one end. A cursor with only one ignores `from`.
    fn advance(&mut self, from: Side) -> TxResult<Option<Self::Entry>>;

    /// Passes over `skip` entries without reading their values, and takes the one after them.
    #[inline(always)]
    fn nth(&mut self, from: Side, skip: usize) -> TxResult<Option<Self::Entry>> {
        for _ in 0..skip {
            if self.advance(from)?.is_none() {
                return Ok(None);
            }
        }
        self.advance(from)
    }

    /// Moves one `end` of a new cursor to just `beside` the place of `goal`.
    fn narrow(&mut self, _end: Side, _goal: &impl Goal<K, V>, _beside: Side) -> TxResult<()> {
        unreachable!("only an ordered map has ranges")
    }

    /// Gives `visit` each entry of a new cursor's whole map, from the left. It may read ahead.
    #[inline]
    fn for_each(mut self, mut visit: impl FnMut(Self::Entry) -> TxResult<()>) -> TxResult<()> {
        while let Some(entry) = self.advance(Side::Left)? {
            visit(entry)?;
        }
        Ok(())
    }
}
