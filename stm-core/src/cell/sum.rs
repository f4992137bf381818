//! A number that transactions add to without reading it.

use super::access::{Access, AccessMut};
use super::writer::Writer;
use crate::error::TxResult;
use crate::memory::{Bits, Record};

/// A wrapping sum. Additions commute, so one needs no read and no validation.
#[derive(Debug)]
#[repr(transparent)]
pub struct Sum(Record<1>);

impl Sum {
    /// Makes a sum of initial content.
    #[inline]
    pub fn new(value: u64) -> Self {
        Self(Record::new([Bits::from_int(value as usize)]))
    }

    /// Adds `amount`. It conflicts with no other addition.
    #[inline(always)]
    pub fn add<'t>(&self, access: &mut impl AccessMut<'t>, amount: u64) -> TxResult<()> {
        access.add(&self.0, amount)
    }

    /// The exact sum, with this attempt's additions. It conflicts with every other attempt's.
    #[inline(always)]
    pub fn get<'t>(&self, access: impl Access<'t>) -> TxResult<u64> {
        Ok(access.load_one(&self.0, 0)?.int() as u64)
    }

    /// What shared memory holds at this instant. It is not checked, and conflicts with nothing.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        self.0.peek(0).int() as u64
    }

    /// As [`peek`](Self::peek), with the additions that this attempt has buffered.
    #[inline]
    pub fn estimate(&self, writer: &Writer<'_, '_>) -> u64 {
        let (target, mut data) = (writer.0.target(&self.0), [self.0.peek(0)]);
        writer.attempt().writes.overlay(target.any(), 0, &mut data);
        data[0].int() as u64
    }
}

impl Default for Sum {
    fn default() -> Self {
        Self::new(0)
    }
}
