//! An exact sum to which threads add without conflicting: the length of a map, and a `TCounter`.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32};

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Reader, Sum, Writer};

/// Threads beyond this many share stripes. They then share a cache line, but still do not conflict.
const STRIPES: usize = 16;

/// A counter gets its stripes once two threads' additions have been under way together this often. So the
/// many small collections that threads only touch in turn stay small.
const OVERLAPS: u16 = 50;

/// Additions go to the stripes once a counter's `handovers` is at least this.
const STRIPED: u64 = 1 << 40;

/// A wrapping sum. It starts as one cell, and gets a stripe for each thread if threads contend.
///
/// It must live in the body of the handle that its readers and writers come from.
#[derive(Debug)]
pub(crate) struct Counter {
    first: Sum,
    /// How many attempts have committed after they found that another thread was the last to add, plus
    /// [`STRIPED`] for the stripes. A transaction adds that, so a reader that found no stripes conflicts with
    /// that transaction, which comes before any addition to a stripe.
    handovers: Sum,
    stripes: OnceLock<Box<[Stripe; STRIPES]>>,
    /// The last thread to add to `first`, the low bits of `handovers` as it took over, and how often those
    /// were unchanged at the next handover. All are only hints, so they are accessed with `Relaxed`.
    last_thread: AtomicU32,
    last_seen: AtomicU16,
    overlaps: AtomicU16,
}

crate::support::owns_fields!(Counter: ());

/// A cell with a cache line to itself.
#[derive(Debug)]
#[repr(align(64))]
struct Stripe(Sum);

impl Counter {
    /// Makes a counter that starts at `value`.
    pub(crate) fn new(value: i64) -> Self {
        Self {
            first: Sum::new(value.cast_unsigned()),
            handovers: Sum::new(0),
            stripes: OnceLock::new(),
            last_thread: AtomicU32::new(0),
            last_seen: AtomicU16::new(u16::MAX),
            overlaps: AtomicU16::new(0),
        }
    }

    /// Adds `amount`. It logs no read, so it conflicts only with [`sum`](Self::sum).
    #[inline(always)]
    pub(crate) fn add<'t>(&self, writer: &mut impl AccessMut<'t>, amount: i64) -> TxResult<()> {
        let thread = writer.thread();
        let cell = match self.stripes.get() {
            Some(stripes) if self.handovers.peek() >= STRIPED => &stripes[thread % STRIPES].0,
            _ if self.last_thread.load(Relaxed) == thread as u32 => &self.first,
            _ => {
                self.hand_over(writer)?;
                &self.first
            }
        };
        cell.add(writer, amount.cast_unsigned())
    }

    /// Notes that another thread is adding now. If the one before it has yet to commit, the two overlap, and
    /// the counter gets its stripes if that keeps happening.
    #[cold]
    fn hand_over<'t>(&self, writer: &mut impl AccessMut<'t>) -> TxResult<()> {
        self.last_thread.store(writer.thread() as u32, Relaxed);
        let (committed, mut overlaps) = (self.handovers.peek(), self.overlaps.load(Relaxed));
        if self.last_seen.swap(committed as u16, Relaxed) == committed as u16 {
            overlaps = overlaps.saturating_add(1);
            self.overlaps.store(overlaps, Relaxed);
        }
        // The stripes must be there before mere counting could say that they are in use.
        if overlaps < OVERLAPS && committed < STRIPED / 2 {
            return self.handovers.add(writer, 1);
        }
        let stripes = || Box::new([(); STRIPES].map(|()| Stripe(Sum::new(0))));
        self.stripes.get_or_init(stripes);
        self.handovers.add(writer, STRIPED)
    }

    /// Returns roughly the sum that is committed. It conflicts with nothing.
    pub(crate) fn peek(&self) -> i64 {
        self.roughly(Sum::peek)
    }

    /// Returns roughly the sum, with this attempt's additions, or 0 if that is negative. It conflicts
    /// with nothing.
    pub(crate) fn estimate(&self, writer: &Writer<'_, '_>) -> usize {
        usize::try_from(self.roughly(|cell| cell.estimate(writer))).unwrap_or(0)
    }

    /// Adds up what `look` sees in each cell.
    fn roughly(&self, look: impl Fn(&Sum) -> u64) -> i64 {
        let cells = self.stripes().chain([&self.first]);
        cells.map(look).fold(0, u64::wrapping_add).cast_signed()
    }

    /// Returns the exact sum. It conflicts with every addition.
    pub(crate) fn sum(&self, reader: Reader<'_>) -> TxResult<i64> {
        let mut sum = self.first.get(reader)?;
        if self.handovers.get(reader)? >= STRIPED {
            for stripe in self.stripes() {
                sum = sum.wrapping_add(stripe.get(reader)?);
            }
        }
        Ok(sum.cast_signed())
    }

    /// Makes the sum `value`. It reads the old sum, so it conflicts with every addition.
    pub(crate) fn set(&self, writer: &mut Writer<'_, '_>, value: i64) -> TxResult<()> {
        match value.wrapping_sub(self.sum(writer.reader())?) {
            0 => Ok(()),
            change => self.add(writer, change),
        }
    }

    fn stripes(&self) -> impl Iterator<Item = &Sum> {
        let stripes = self.stripes.get().map_or(&[][..], |stripes| &stripes[..]);
        stripes.iter().map(|stripe| &stripe.0)
    }
}
