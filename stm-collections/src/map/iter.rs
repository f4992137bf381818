//! The iterator of any map or set.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::Reader;

use super::kind::{Kind, Ordered, Structure};
use super::pick::{Entries, Keys, Pick, Refs, Source};
use super::structure::{Cursor, Goal, Side};

/// A lazy iterator over a map or a set. `P` says [what it yields](super::pick) for each entry.
///
/// It borrows the transaction, so reads can go on beside it and writes cannot. It ends after its first
/// `Err`. `nth`, `skip`, `last` and `count` clone nothing that they pass.
#[must_use = "iterators are lazy and read nothing unless consumed"]
pub struct Iter<'t, K: 't, V: 't, B: Structure, P = Entries> {
    reader: Reader<'t>,
    /// If the cursor could not be made, that error is the only item.
    cursor: Option<TxResult<B::Cursor<'t, K, V>>>,
    pick: PhantomData<P>,
}

/// An iterator that borrows the transaction for `'a`, and lends entries for the whole attempt, `'t`.
pub type IterRef<'a, 't, K, V, B> = Iter<'t, K, V, B, Refs<'a>>;

type EntryIn<'t, K, V, B> = <<B as Kind>::Cursor<'t, K, V> as Cursor<'t, K, V>>::Entry;

impl<'t, K, V, B: Structure, P> Iter<'t, K, V, B, P> {
    pub(crate) fn new(reader: Reader<'t>, cursor: TxResult<B::Cursor<'t, K, V>>) -> Self {
        let (cursor, pick) = (Some(cursor), PhantomData);
        Self {
            reader,
            cursor,
            pick,
        }
    }

    /// Skips `skip` entries at one end, and applies `read` to the next. It ends for good at the last
    /// entry or the first error.
    #[inline(always)]
    fn step<T>(
        &mut self,
        from: Side,
        skip: usize,
        read: impl FnOnce(EntryIn<'t, K, V, B>, Source<'t>) -> TxResult<T>,
    ) -> Option<TxResult<T>> {
        let entry = match self.cursor.as_mut()? {
            Ok(cursor) => cursor.nth(from, skip),
            Err(interrupt) => Err(interrupt.clone()),
        };
        let source = Source(self.reader);
        let item = entry.transpose().map(|entry| read(entry?, source));
        if !matches!(item, Some(Ok(_))) {
            self.cursor = None;
        }
        item
    }

    fn rest(mut self) -> impl Iterator<Item = TxResult<EntryIn<'t, K, V, B>>> {
        std::iter::from_fn(move || self.step(Side::Left, 0, |entry, _| Ok(entry)))
    }
}

// An entry must not outlive the borrow of the transaction. With `Keys`, `'t` is that borrow.
impl<'t, K, V, B: Structure> Iter<'t, K, V, B, Keys> {
    /// The remaining entries, whose values it does not read.
    pub(crate) fn entries(self) -> impl Iterator<Item = TxResult<EntryIn<'t, K, V, B>>> {
        self.rest()
    }
}

impl<K, V, B: Ordered, P> Iter<'_, K, V, B, P> {
    /// Narrows a new iterator to a range. It searches for each bound now, so that it need not keep them.
    #[inline]
    pub(crate) fn within(mut self, bounds: [Bound<impl Goal<K, V>>; 2]) -> Self {
        for (end, bound) in [Side::Left, Side::Right].into_iter().zip(bounds) {
            let (goal, beside) = match bound {
                Bound::Included(goal) => (goal, end),
                Bound::Excluded(goal) => (goal, !end),
                Bound::Unbounded => continue,
            };
            if let Some(Ok(cursor)) = &mut self.cursor
                && let Err(interrupt) = cursor.narrow(end, &goal, beside)
            {
                self.cursor = Some(Err(interrupt));
            }
        }
        self
    }
}

impl<'t, K, V, B: Structure, P: Pick<'t, K, V>> Iterator for Iter<'t, K, V, B, P> {
    type Item = TxResult<P::Item>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(Side::Left, 0, P::pick)
    }

    fn nth(&mut self, skip: usize) -> Option<Self::Item> {
        self.step(Side::Left, skip, P::pick)
    }

    fn last(mut self) -> Option<Self::Item> {
        if <B::Cursor<'t, K, V>>::HAS_TWO_ENDS {
            return self.step(Side::Right, 0, P::pick);
        }
        let source = Source(self.reader);
        self.rest().last().map(|entry| P::pick(entry?, source))
    }

    fn count(self) -> usize {
        self.rest().count()
    }
}

impl<'t, K, V, B: Ordered, P: Pick<'t, K, V>> DoubleEndedIterator for Iter<'t, K, V, B, P> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Side::Right, 0, P::pick)
    }

    fn nth_back(&mut self, skip: usize) -> Option<Self::Item> {
        self.step(Side::Right, skip, P::pick)
    }
}

impl<'t, K, V, B: Structure, P: Pick<'t, K, V>> FusedIterator for Iter<'t, K, V, B, P> {}

impl<K, V, B: Structure, P> fmt::Debug for Iter<'_, K, V, B, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
