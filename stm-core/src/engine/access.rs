//! Reads and writes. Each has a fast path for an access that meets no other thread, which is the same
//! code for every policy and branches on the attempt's [`Flags`], and a slow path that calls the
//! policy's protocol.
//!
//! A debug build inlines neither, which makes its callers several times quicker to compile.

#![allow(unsafe_code)]

use super::context::Context;
use crate::attempt::{Flags, Level};
use crate::error::TxResult;
use crate::event::Event;
use crate::log::Effect;
use crate::memory::version::{MARK, NO_WORD};
use crate::memory::{Bits, Owner, Target};
use crate::mode;
use crate::policy::lock_record;
use crate::sync::AtomicU64;
use crate::sync::Ordering::{Relaxed, SeqCst};

/// Where a read is logged. Every read is checked against the attempt's time, whichever it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logging {
    /// In the read log, for the rest of the attempt.
    Reads,
    /// In a temporary log, which is validated only while the attempt descends a tree to its leaf.
    Path,
    /// In the entry of the write that follows at once.
    Write,
    Nowhere,
}

/// Runs `look` between two loads of `guard`. Returns what it saw, if that word did not change and is accepted.
#[inline(always)]
fn look_under<R>(
    guard: &AtomicU64,
    look: impl Fn() -> R,
    accepts: impl Fn(u64) -> bool,
) -> Option<R> {
    // SeqCst: pairs with a writer's exchange, and acquires what its unlocking released.
    let before = guard.load(SeqCst);
    let data = look();
    // Relaxed: the Acquire of a data word pairs with the writer's store, which comes after its lock.
    (guard.load(Relaxed) == before && accepts(before)).then_some(data)
}

impl Context {
    /// Comes before any access to `owner`. A handle leads to it with no stamp on the way, so the
    /// attempt's interval may not cover its birth yet.
    #[inline(always)]
    pub(crate) fn meet(&self, owner: Owner) {
        #[cold]
        fn widen(cx: &Context, owner: Owner) {
            cx.attempt.reclaimer.widen(owner.birth.meet());
        }
        if owner.birth.get() > self.attempt.reclaimer.upper() {
            widen(self, owner);
        }
    }

    /// Reads the `K` words of one record from `first` on.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        first: usize,
        logging: Logging,
    ) -> TxResult<[Bits; K]> {
        if self.is_unwritten(record.any())
            && let Some(data) = self.try_read(record, first, logging)
        {
            return Ok(data);
        }
        std::hint::cold_path();
        self.read_slowly(record, first, logging)
    }

    /// The fast path of a logged read, with `inspect` in place of a copy of the words.
    #[inline(always)]
    pub(crate) fn try_inspect<R>(&self, record: Target, inspect: impl Fn() -> R) -> Option<R> {
        self.is_unwritten(record).then_some(())?;
        self.try_look(record, Logging::Reads, inspect, |_| false)
    }

    /// True if the fast path is open, and the attempt has certainly buffered no write to `record`.
    #[inline(always)]
    fn is_unwritten(&self, record: Target) -> bool {
        let attempt = &self.attempt;
        !attempt.has(Flags::BUFFERED | Flags::SLOW_READS)
            || !attempt.has(Flags::SLOW_READS) && attempt.writes.lacks(record)
    }

    #[inline(always)]
    fn try_read<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        first: usize,
        logging: Logging,
    ) -> Option<[Bits; K]> {
        self.try_look(
            record.any(),
            logging,
            #[inline(always)]
            move || record.record().peek_from(first),
            #[inline(always)]
            move |data| self.try_log_values(record, first, *data, logging),
        )
    }

    /// Returns what `look` sees of `record` in memory, and logs it, if that needs no help from the protocol.
    #[inline(always)]
    fn try_look<R>(
        &self,
        record: Target,
        logging: Logging,
        look: impl Fn() -> R,
        log_values: impl FnOnce(&R) -> bool,
    ) -> Option<R> {
        let (flags, accepts) = (self.attempt.flags.get(), |word| self.attempt.accepts(word));
        let seen = if !flags.intersects(Flags::DIRECT | Flags::GLOBAL | Flags::UNLOGGED) {
            look_under(&record.record().version, look, accepts)?
        } else if flags.contains(Flags::DIRECT) {
            look()
        } else if flags.contains(Flags::UNLOGGED) {
            return look_under(&record.record().version, look, accepts);
        } else {
            let seen = look_under(mode::global_lock(), look, |word| {
                word == self.attempt.sequence.get()
            })?;
            if flags.contains(Flags::BY_VALUE) {
                return log_values(&seen).then_some(seen);
            }
            seen
        };
        self.try_log(record, logging).then_some(seen)
    }

    /// Logs a read, unless that needs an allocation.
    #[inline(always)]
    fn try_log(&self, record: Target, logging: Logging) -> bool {
        match logging {
            Logging::Reads => self.attempt.reads.records.try_push([record]),
            Logging::Path => self.attempt.reads.path.try_push([record]),
            Logging::Write | Logging::Nowhere => true,
        }
    }

    /// As `try_log`, for a policy that validates by value. An unchanged record then proves nothing about
    /// the way to it, so every read counts. The attempt's own new records change under its own hands.
    #[inline(always)]
    fn try_log_values<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        first: usize,
        data: [Bits; K],
        logging: Logging,
    ) -> bool {
        self.attempt.is_fresh(record.any())
            || self.attempt.reads.try_push_values(record, first, data)
                && (logging == Logging::Write || self.try_log(record.any(), Logging::Reads))
    }

    /// Reads a record that the attempt may have written, or that another thread has got in the way of.
    ///
    /// The record is read and logged even if the attempt has a buffered write to it: that may cover
    /// only some of its words, and a savepoint may yet undo it.
    #[inline(never)]
    fn read_slowly<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        first: usize,
        logging: Logging,
    ) -> TxResult<[Bits; K]> {
        if !self.attempt.has(Flags::SLOW_READS)
            && let Some(mut data) = self.try_read(record, first, logging)
        {
            self.attempt.writes.overlay(record.any(), first, &mut data);
            return Ok(data);
        }
        self.read_by_protocol(record, first, logging)
    }

    #[inline(never)]
    fn read_by_protocol<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        first: usize,
        mut logging: Logging,
    ) -> TxResult<[Bits; K]> {
        let (attempt, mut data, typed) = (&self.attempt, [Bits::ZERO; K], record);
        let (record, words) = (record.any(), typed.record().words::<K>(first));
        attempt.check_whole()?;
        (self.protocol().read)(attempt, record, words, &mut data)?;
        if attempt.has(Flags::BY_VALUE) && !attempt.is_fresh(record) {
            while !attempt.reads.try_push_values(typed, first, data) {
                attempt.reads.make_room_for_values();
            }
            if logging != Logging::Write {
                logging = Logging::Reads;
            }
        }
        match logging {
            _ if attempt.has(Flags::UNLOGGED) => {}
            Logging::Reads => attempt.log_read(record),
            Logging::Path => attempt.reads.path.push(record),
            Logging::Write | Logging::Nowhere => {}
        }
        let buffered = attempt.writes.overlay(record, first, &mut data);
        attempt.report_about(Level::Accesses, record, move |variable| Event::Read {
            variable,
            buffered,
        });
        Ok(data)
    }

    /// Reads a record's one word, for a write that follows and logs the read too. Also returns what
    /// [`is_first_write`](Self::is_first_write) does, so that the two share one look in the write log.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read_to_write(&self, record: Target<1>) -> TxResult<(Bits, bool)> {
        if let Some([bits]) = self.try_read(record, 0, Logging::Write) {
            if self.is_first_write(record.any()) {
                return Ok((bits, true));
            } else if self.is_unwritten(record.any()) {
                return Ok((bits, false));
            }
        }
        std::hint::cold_path();
        let [bits] = self.read_slowly(record, 0, Logging::Write)?;
        Ok((bits, false))
    }

    /// True if the fast path is open, and a write to `record` certainly needs a new entry, which fits.
    #[inline(always)]
    pub(crate) fn is_first_write(&self, record: Target) -> bool {
        let (attempt, writes) = (&self.attempt, &self.attempt.writes);
        !attempt.has(Flags::SLOW_READS | Flags::SLOW_WRITES | Flags::UPGRADES | Flags::FRESH)
            && writes.lacks(record)
            && writes.has_room()
    }

    /// Writes `bits` to the words of one record from `first` on. `false` will always do for `is_first_write`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn write<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        effect: &'static Effect,
        first: usize,
        bits: [Bits; K],
        is_first_write: bool,
    ) -> TxResult<()> {
        if is_first_write && self.log_write(record, effect, first, bits, false)? {
            return Ok(());
        }
        // A copy for the call lets the fast path keep the words in registers.
        let bits: [Bits; K] = std::array::from_fn(|index| bits[index]);
        self.write_slowly(record, effect, first, bits)
    }

    #[inline(always)]
    fn is_in_place(&self, effect: &Effect) -> bool {
        self.attempt.has(Flags::IN_PLACE) && !effect.adds()
    }

    /// Makes a record's first write, and its entry. Unless it `may_wait`, it does nothing and says `false` if
    /// it needs the record's lock and cannot have that at once.
    #[inline(always)]
    fn log_write<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        effect: &'static Effect,
        first: usize,
        bits: [Bits; K],
        may_wait: bool,
    ) -> TxResult<bool> {
        let (attempt, mut found) = (&self.attempt, NO_WORD);
        if !self.is_in_place(effect) {
            attempt.writes.append(record, effect, first, bits, found);
            attempt.raise(Flags::BUFFERED | Flags::WRITES);
            return Ok(true);
        } else if !attempt.has(Flags::LOCKS) {
            assert!(!attempt.has(Flags::UPGRADES));
        } else if may_wait {
            found = lock_record(attempt, &record.any(), effect.was_read)?;
        } else {
            found = record.load();
            if found & MARK != 0 || !attempt.try_lock(record.any(), found) {
                return Ok(false);
            }
        }
        let old = record.record().peek_from::<K>(first);
        attempt.writes.append(record, effect, first, old, found);
        attempt.raise(Flags::WRITES);
        // SAFETY: the attempt has locked the record, or has no upgrade to make and so holds the global lock.
        unsafe { effect.apply(record, first, bits, &attempt.blocks) };
        Ok(true)
    }

    #[inline(never)]
    fn write_slowly<const N: usize, const K: usize>(
        &self,
        record: Target<N>,
        effect: &'static Effect,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()> {
        let (attempt, writes) = (&self.attempt, &self.attempt.writes);
        if attempt.has(Flags::SLOW_WRITES) {
            attempt.check_whole()?;
        }
        if attempt.has(Flags::UPGRADES) {
            attempt.raise(Flags::WRITES);
            (self.protocol().upgrade)(attempt)?;
        }
        if let Some(was_read) = writes.try_merge(record, effect, first, bits, &attempt.blocks) {
            if effect.was_read && !was_read {
                attempt.log_read(record.any());
            }
        } else if record.load() == attempt.plain.get() {
            // SAFETY: nobody else can see the block yet, and a rollback frees it whatever it holds.
            unsafe { effect.apply(record, first, bits, &attempt.blocks) };
        } else {
            if writes.make_room() {
                attempt.raise(Flags::REST);
            }
            self.log_write(record, effect, first, bits, true)?;
        }
        attempt.report_about(Level::Accesses, record.any(), move |variable| {
            let buffered = !self.is_in_place(effect);
            Event::Write { variable, buffered }
        });
        Ok(())
    }

    /// True if the attempt may change a boxed value in place instead of cloning it. The box's `birth`
    /// must show that this attempt made it and has not lent it, and nobody may need to see the write.
    #[inline(always)]
    pub(crate) fn may_edit(&self, birth: u64) -> bool {
        self.attempt.blocks.is_private(birth) && !self.attempt.has(Flags::SLOW_WRITES)
    }
}
