//! The part of an entry by which a B-tree orders it.

#![allow(unsafe_code)]

use std::array;
use std::cmp::Ordering;
use std::marker::PhantomData;

use stm_core::raw::{Bits, Held, is_primitive};

use crate::map::{Goal, Pair, copy_pointers};

/// The first `W` words of an entry: the key, and in a set of pairs the value too.
pub(super) struct SortKey<'t, K, V, const W: usize>([Bits; W], PhantomData<Pair<'t, K, V>>);

copy_pointers!(SortKey<W>);

impl<'t, K, V, const W: usize> SortKey<'t, K, V, W> {
    /// # Safety
    ///
    /// The words must be an encoded `K` and `V`, which stay allocated for `'t`.
    pub(super) unsafe fn new(words: [Bits; W]) -> Self {
        Self(words, PhantomData)
    }

    #[inline(always)]
    pub(super) fn of(pair: Pair<'t, K, V>) -> Self {
        Self(array::from_fn(|index| pair.bits()[index]), PhantomData)
    }

    pub(super) fn words(self) -> [Bits; W] {
        self.0
    }

    /// True if no word points to a box.
    #[inline(always)]
    pub(super) fn is_primitive() -> bool {
        is_primitive::<K>() && (W == 1 || is_primitive::<V>())
    }

    /// Says whether `goal` is before this, at it or after it.
    #[inline(always)]
    pub(super) fn place(self, goal: &impl Goal<K, V>) -> Ordering {
        // SAFETY: the words came from a pair, or the caller of `new` has vouched for them.
        let key = unsafe { Held::new(self.0[0]) };
        // SAFETY: as for the key.
        let value = self.0.get(1).map(|&bits| unsafe { Held::new(bits) });
        goal.compare(&key, value.as_deref())
    }
}
