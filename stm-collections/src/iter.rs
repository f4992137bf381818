//! The iterators behind the lists and the queue. Each ends after its first error, and its `nth`, `last`
//! and `count` clone no item that they pass.

use std::ops::Range;

use stm_core::{Interrupt, TxResult};

/// Yields `read(index)` for each index of a range, from either end.
pub(crate) struct ByIndex<F> {
    indices: Range<usize>,
    /// If the range could not be read, it is empty and this is the only item.
    failure: Option<Interrupt>,
    read: F,
}

impl<T, F: FnMut(usize) -> TxResult<T>> ByIndex<F> {
    #[inline]
    pub(crate) fn new(indices: TxResult<Range<usize>>, read: F) -> Self {
        Self {
            failure: indices.clone().err(),
            indices: indices.unwrap_or_default(),
            read,
        }
    }

    #[inline(always)]
    fn step(
        &mut self,
        pick: impl FnOnce(&mut Range<usize>) -> Option<usize>,
    ) -> Option<TxResult<T>> {
        let Some(index) = pick(&mut self.indices) else {
            return self.failure.take().map(Err);
        };
        Some((self.read)(index).inspect_err(|_| self.indices = 0..0))
    }
}

impl<T, F: FnMut(usize) -> TxResult<T>> Iterator for ByIndex<F> {
    type Item = TxResult<T>;

    #[inline(always)]
    fn next(&mut self) -> Option<TxResult<T>> {
        self.step(Range::next)
    }

    fn nth(&mut self, skipped: usize) -> Option<TxResult<T>> {
        self.step(|indices| indices.nth(skipped))
    }

    fn last(mut self) -> Option<TxResult<T>> {
        self.next_back()
    }

    fn count(self) -> usize {
        self.indices.len() + usize::from(self.failure.is_some())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let most = self.indices.len() + usize::from(self.failure.is_some());
        (most.min(1), Some(most))
    }
}

impl<T, F: FnMut(usize) -> TxResult<T>> DoubleEndedIterator for ByIndex<F> {
    #[inline]
    fn next_back(&mut self) -> Option<TxResult<T>> {
        self.step(Range::next_back)
    }

    fn nth_back(&mut self, skipped: usize) -> Option<TxResult<T>> {
        self.step(|indices| indices.nth_back(skipped))
    }
}

/// Yields `convert` of what `step` returns. That is told how many items to skip first.
pub(crate) struct BySteps<F, C> {
    step: Option<F>,
    convert: C,
}

impl<T, F: FnMut(usize) -> TxResult<Option<T>>, C> BySteps<F, C> {
    pub(crate) fn new(step: F, convert: C) -> Self {
        let step = Some(step);
        Self { step, convert }
    }

    #[inline]
    fn step(&mut self, skipped: usize) -> Option<TxResult<T>> {
        let item = self.step.as_mut()?(skipped).transpose();
        if !matches!(item, Some(Ok(_))) {
            self.step = None;
        }
        item
    }
}

impl<T, R, F: FnMut(usize) -> TxResult<Option<T>>, C: Fn(T) -> R> Iterator for BySteps<F, C> {
    type Item = TxResult<R>;

    #[inline]
    fn next(&mut self) -> Option<TxResult<R>> {
        self.nth(0)
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<TxResult<R>> {
        Some(self.step(skipped)?.map(&self.convert))
    }

    fn last(mut self) -> Option<TxResult<R>> {
        let last = std::iter::from_fn(|| self.step(0)).last()?;
        Some(last.map(self.convert))
    }

    fn count(mut self) -> usize {
        std::iter::from_fn(|| self.step(0)).count()
    }
}
