//! The buckets that `with_capacity` asked for, and which of them are certainly free.
//!
//! Removals do not give those buckets back, so such a table can be almost empty. One bit for each
//! reserved segment lets a walk pass over it without reading its 1,024 buckets.

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Record};

use super::meta::FULL_SEGMENT;

const BITS: usize = usize::BITS as usize;

pub(super) struct Reserve {
    pub(super) buckets: usize,
    /// Bit `i` is set only if no entry belongs in a slot that is `i` modulo the reserved segments.
    unused: Box<[Record<1>]>,
}

impl Reserve {
    /// Reserves so many `buckets`, a power of two, for an empty table.
    pub(super) fn new(buckets: usize) -> Self {
        let words = 0..(buckets / FULL_SEGMENT).div_ceil(BITS);
        let unused = Box::from_iter(words.map(|_| Record::new([Bits::from_int(usize::MAX)])));
        Self { buckets, unused }
    }

    pub(super) fn segments(&self) -> usize {
        self.buckets.div_ceil(FULL_SEGMENT)
    }

    /// How many slots from `slot` on certainly have no entry.
    pub(super) fn unused_from<'t>(&self, access: &impl Access<'t>, slot: usize) -> TxResult<usize> {
        let index = slot % self.segments();
        let Some(word) = self.unused.get(index / BITS) else {
            return Ok(0);
        };
        let bits = access.load_one(word, 0)?.int() >> (index % BITS);
        Ok((bits.trailing_ones() as usize).min(self.segments() - index))
    }

    /// Changes the bit for `slot`. It writes nothing if the bit is right already.
    #[inline]
    pub(super) fn set_unused<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        slot: usize,
        is_unused: bool,
    ) -> TxResult<()> {
        let index = slot & (self.segments() - 1);
        if let Some(word) = self.unused.get(index / BITS)
            && let (bits, bit) = (access.load_one(word, 0)?.int(), 1 << (index % BITS))
            && (bits & bit != 0) != is_unused
        {
            access.store_one(word, 0, Bits::from_int(bits ^ bit))?;
        }
        Ok(())
    }

    /// Clears every bit, for a table that is about to have fewer segments than were reserved.
    pub(super) fn forget<'t>(&self, access: &mut impl AccessMut<'t>) -> TxResult<()> {
        let mut words = self.unused.iter();
        words.try_for_each(|word| access.store_one(word, 0, Bits::ZERO))
    }
}
