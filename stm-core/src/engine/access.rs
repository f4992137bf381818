//! Reads and writes. Each has a fast path that is inlined into the caller, and a slow path that
//! calls the policy's protocol.
//!
//! The fast path never tests the policy. It asks the write log's filter whether the attempt may
//! have written the record already, and takes the slow path if so. To turn the fast path off, as
//! some policies, an observer or an interruption must, the filter is set to say so of every record.
//!
//! A debug build inlines neither, which makes its callers several times quicker to compile.

use super::Context;
use crate::attempt::{Level, Pending, Rank};
use crate::error::TxResult;
use crate::event::Event;
use crate::lock::version;
use crate::log::{Place, Write};
use crate::memory::{Bits, Target, Word};
use crate::policy::{Protocol, dispatch};

/// Where a read is logged. Every read is checked against the attempt's time, whichever it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logging {
    /// In the read log, for the rest of the attempt.
    Reads,
    /// In a temporary log, which is validated only while the attempt descends a tree to its leaf.
    Path,
    Nowhere,
}

impl Context {
    /// Reads adjacent words of one record.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read<const K: usize>(
        &self,
        record: Target,
        words: &[Word; K],
        logging: Logging,
    ) -> TxResult<[Bits; K]> {
        let attempt = &self.attempt;
        let accepts = |word| attempt.signature.accepts(attempt.time.get(), word);
        if attempt.writes.may_inline_read(record)
            && let Some(data) = version::try_read(record, words, accepts)
            && match logging {
                Logging::Reads => attempt.reads.records.try_push([record]),
                Logging::Path => attempt.reads.path.try_push([record]),
                Logging::Nowhere => true,
            }
        {
            return Ok(data);
        }
        self.read_by_protocol(record, words, logging)
    }

    #[cold]
    #[inline(never)]
    fn read_by_protocol<const K: usize>(
        &self,
        record: Target,
        words: &[Word; K],
        mut logging: Logging,
    ) -> TxResult<[Bits; K]> {
        let attempt = &self.attempt;
        attempt.check_running()?;
        // The record is read and logged even if the attempt has a buffered write to it: a savepoint
        // may yet undo that write, and a `retry` must then wait on the record.
        let mut data = dispatch!(self.protocols, self.choice.get(), protocol => {
            if protocol.validates_by_value() {
                logging = Logging::Reads;
            } else if protocol.is_snapshot() {
                logging = Logging::Nowhere;
            }
            protocol.read(attempt, record, words)?
        });
        let mut buffered = false;
        if !attempt.writes.entries.is_empty() {
            // It changes a copy, so that `data` stays in registers. On the stack, its words would be
            // stored one by one and loaded together, which stalls the processor.
            let mut copy = data;
            buffered = attempt.writes.overlay(record, words, &mut copy);
            if buffered {
                data = copy;
            }
        }
        match logging {
            Logging::Reads if attempt.reads.push(record) => attempt.add_pending(Pending::RESET),
            Logging::Path => attempt.reads.path.push(record),
            _ => {}
        }
        attempt.report_access(record, move |variable| Event::Read { variable, buffered });
        Ok(data)
    }

    /// The inlined part of a logged read, with `inspect` in place of a copy of the words.
    #[inline(always)]
    pub(crate) fn try_inspect<R>(&self, record: Target, inspect: impl FnOnce() -> R) -> Option<R> {
        let attempt = &self.attempt;
        if !attempt.writes.may_inline_read(record) {
            return None;
        }
        let accepts = |word| attempt.signature.accepts(attempt.time.get(), word);
        let data = version::try_inspect(record, inspect, accepts)?;
        attempt.reads.records.try_push([record]).then_some(data)
    }

    /// Writes adjacent words of one record.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn write<const K: usize>(&self, write: Write<'_, K>) -> TxResult<()> {
        self.attempt.add_pending(Pending::WRITES);
        if self.attempt.writes.try_buffer(write) {
            return Ok(());
        }
        // The fields are passed one by one, so that they stay in registers. Passed whole, the write
        // would be built on the stack, which slows the inlined part too.
        self.write_by_protocol(write.target, write.place, write.bits)
    }

    #[cold]
    #[inline(never)]
    fn write_by_protocol<const K: usize>(
        &self,
        target: Target,
        place: Place<'_, K>,
        bits: [Bits; K],
    ) -> TxResult<()> {
        let (attempt, write) = (
            &self.attempt,
            Write {
                target,
                place,
                bits,
            },
        );
        attempt.check_running()?;
        dispatch!(self.protocols, self.choice.get(), protocol => protocol.write(attempt, write))?;
        if attempt.writes.needs_reset() {
            attempt.add_pending(Pending::RESET);
        }
        attempt.report_access(target, move |variable| Event::Write {
            variable,
            buffered: !attempt.writes.is_undo.get() || attempt.writes.has_addition(target),
        });
        Ok(())
    }

    /// Lets reads and writes be inlined as far as the protocol allows, unless an observer wants to
    /// see each of them.
    #[inline(always)]
    pub(super) fn allow_inlining(&self, protocol: &impl Protocol) {
        let is_unseen = !self.attempt.sink.wants(Level::Accesses);
        let (reads, writes) = (protocol.reads_by_version(), protocol.buffers_writes());
        self.attempt
            .writes
            .allow_inlining(reads && is_unseen, writes && is_unseen);
    }

    /// True if the attempt may change a boxed value in place instead of cloning it. The box's
    /// `birth` must show that this attempt made it and has not lent it. The attempt must also be
    /// able to rerun, in case a closure panics half-way through the change.
    #[inline(always)]
    pub(crate) fn may_edit(&self, birth: u64) -> bool {
        let attempt = &self.attempt;
        attempt.ledger.is_private(birth)
            && !attempt.has_priority()
            && !attempt.terms.get().must_clone
            && !attempt.sink.wants(Level::Accesses)
            && attempt.check_running().is_ok()
    }

    /// Makes sure that the attempt is never run again.
    pub(crate) fn become_irrevocable(&self) -> TxResult<()> {
        let attempt = &self.attempt;
        attempt.check_running()?;
        attempt.add_pending(Pending::RESET | Pending::PROTOCOL);
        if !attempt.has_priority() {
            dispatch!(self.protocols, self.choice.get(), protocol => protocol.become_irrevocable(attempt))?;
        }
        attempt.rank.set(Rank::Irrevocable);
        Ok(())
    }
}
