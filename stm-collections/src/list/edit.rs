//! The operations that add, remove or move a list's items. Moving an item never clones it.
//!
//! Each runs all of the user's code before its first write, so a panic there changes nothing.

use std::cmp::Ordering;
use std::ops::Range;

use stm_core::{Tx, TxResult};

use super::methods::TList;
use super::pages::End;

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> TList<T, DOUBLE_ENDED> {
    /// Removes all the items in constant time, and gives their memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Exchanges two items.
    ///
    /// # Panics
    ///
    /// If either index is out of bounds.
    #[track_caller]
    pub fn swap(&self, tx: &mut Tx<'_>, a: usize, b: usize) -> TxResult<()> {
        self.0.swap(tx, a, b)
    }

    /// Puts an item at `index`, so that the indices of the later ones rise by one. It moves the
    /// items towards the nearer end that can move.
    ///
    /// # Panics
    ///
    /// If `index` is greater than the length.
    #[track_caller]
    pub fn insert(&self, tx: &mut Tx<'_>, index: usize, item: T) -> TxResult<()> {
        let len = self.len(tx)?;
        assert!(
            index <= len,
            "insertion index (is {index}) should be <= len (is {len})"
        );
        if DOUBLE_ENDED && index < len - index {
            self.0.push(tx, End::Front, item)?;
            return self.0.rearrange(tx, ..=index, |items| items.rotate_left(1));
        }
        self.0.push(tx, End::Back, item)?;
        self.0.rearrange(tx, index.., |items| items.rotate_right(1))
    }

    /// Drops the items at `indices`, which must be in bounds, and closes the gap from the nearer end
    /// that can move.
    pub(crate) fn remove_range(&self, tx: &mut Tx<'_>, indices: Range<usize>) -> TxResult<()> {
        let (len, count) = (self.len(tx)?, indices.len());
        if count == 0 {
            return Ok(());
        } else if count == len {
            return self.clear(tx);
        }
        let (before, after) = (indices.start, len - indices.end);
        let (end, moved) = match DOUBLE_ENDED && before < after {
            true => (End::Front, 0..indices.end),
            false => (End::Back, before..len),
        };
        if moved.len() > count {
            self.0.rearrange(tx, moved, |items| match end {
                End::Front => items.rotate_right(count),
                End::Back => items.rotate_left(count),
            })?;
        }
        self.0.discard(tx, end, count)
    }

    /// Removes the items for which `keep` returns false. The others stay in order.
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        self.0.retain(tx, |_, item| keep(item)).map(drop)
    }

    /// As [`retain`](Self::retain), but `keep` gets the transaction and may fail.
    ///
    /// `keep` sees the items as they were when this call began, and nothing is removed
    /// before its last call. It may change the list. Each verdict then applies to
    /// whatever is in that item's place, and items added beyond the old ends stay.
    pub fn try_retain<'t>(
        &self,
        tx: &mut Tx<'t>,
        mut keep: impl FnMut(&mut Tx<'t>, &T) -> TxResult<bool>,
    ) -> TxResult<()> {
        let (old_front, mut verdicts) = (self.0.span(tx)?.start, Vec::new());
        self.try_for_each(tx, |tx, item| {
            keep(tx, item).map(|kept| verdicts.push(kept))
        })?;
        let mut old_indices = self.0.span(tx)?.map(|at| at.wrapping_sub(old_front));
        self.retain(tx, |_| {
            old_indices.next().and_then(|index| verdicts.get(index)) != Some(&false)
        })
    }

    /// Sorts the items. Equal ones keep their order.
    pub fn sort(&self, tx: &mut Tx<'_>) -> TxResult<()>
    where
        T: Ord,
    {
        self.sort_by(tx, T::cmp)
    }

    /// Sorts the items by `compare`. Equal ones keep their order.
    pub fn sort_by(
        &self,
        tx: &mut Tx<'_>,
        mut compare: impl FnMut(&T, &T) -> Ordering,
    ) -> TxResult<()> {
        self.0
            .rearrange(tx, .., |items| items.sort_by(|a, b| compare(a, b)))
    }

    /// Reverses the order of the items.
    pub fn reverse(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.rearrange(tx, .., <[_]>::reverse)
    }
}
