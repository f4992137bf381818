//! Reads and writes. Each has a fast path for an access that meets no other thread, which is the same
//! code for every policy and branches on the attempt's [`Access`] flags, and a slow path that calls the
//! policy's protocol.
//!
//! A debug build inlines neither, which makes its callers several times quicker to compile.

use super::context::Context;
use crate::attempt::{Access, Level, Pending, Role, Terms};
use crate::error::TxResult;
use crate::event::{Cause, Event, Lock};
use crate::log::Place;
use crate::memory::version::{MARK, NO_WORD};
use crate::memory::{Bits, Owner, Target, WordPtr};
use crate::policy::lock_record;
use crate::policy::token::Request;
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

    /// Reads adjacent words of one record.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read<const K: usize>(
        &self,
        record: Target,
        words: WordPtr<K>,
        logging: Logging,
    ) -> TxResult<[Bits; K]> {
        let access = self.attempt.access.get();
        if self.is_unwritten(access, record)
            && let Some(data) = self.try_look(access, record, || words.peek())
            && match access.intersects(Access::BY_VALUE | Access::UNLOGGED) {
                false => self.try_log(record, logging),
                true => {
                    access.contains(Access::UNLOGGED)
                        || self.try_log_values(record, words, data, logging)
                }
            }
        {
            return Ok(data);
        }
        self.read_slowly(record, words, logging)
    }

    /// The fast path of a logged read, with `inspect` in place of a copy of the words.
    #[inline(always)]
    pub(crate) fn try_inspect<R>(&self, record: Target, inspect: impl FnOnce() -> R) -> Option<R> {
        let access = self.attempt.access.get();
        if access.contains(Access::BY_VALUE) || !self.is_unwritten(access, record) {
            return None;
        }
        let is_logged =
            |_: &R| access.contains(Access::UNLOGGED) || self.try_log(record, Logging::Reads);
        self.try_look(access, record, inspect).filter(is_logged)
    }

    /// True if the fast path is open, and the attempt has certainly buffered no write to `record`.
    #[inline(always)]
    fn is_unwritten(&self, access: Access, record: Target) -> bool {
        !access.intersects(Access::BUFFERED | Access::SLOW_READS)
            || !access.contains(Access::SLOW_READS) && self.attempt.writes.lacks(record)
    }

    /// Runs `look` between two loads of the word that guards `record`. Returns what it saw, if the word
    /// did not change and the attempt accepts it.
    #[inline(always)]
    fn try_look<R>(&self, access: Access, record: Target, look: impl FnOnce() -> R) -> Option<R> {
        if access.contains(Access::DIRECT) {
            return Some(look());
        }
        let guard = self.attempt.guard.get().unwrap_or(record.version());
        // SeqCst: pairs with a writer's exchange, and acquires what its unlocking released.
        let before = guard.load(SeqCst);
        let data = look();
        // Relaxed: the Acquire of a data word pairs with the writer's store, which comes after its lock.
        (guard.load(Relaxed) == before && self.attempt.accepts(before)).then_some(data)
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
    #[inline(never)]
    fn try_log_values<const K: usize>(
        &self,
        record: Target,
        words: WordPtr<K>,
        data: [Bits; K],
        logging: Logging,
    ) -> bool {
        let attempt = &self.attempt;
        attempt.is_fresh(record)
            || attempt.reads.try_push_values(words, data)
                && (logging == Logging::Write || self.try_log(record, Logging::Reads))
    }

    #[cold]
    #[inline(never)]
    fn read_slowly<const K: usize>(
        &self,
        record: Target,
        words: WordPtr<K>,
        logging: Logging,
    ) -> TxResult<[Bits; K]> {
        let (attempt, access) = (&self.attempt, self.attempt.access.get());
        // The record is read and logged even if the attempt has a buffered write to it: that may cover
        // only some of its words, and a savepoint may yet undo it.
        let may_look = !access.contains(Access::SLOW_READS);
        let mut data = match may_look
            .then(|| self.try_look(access, record, || words.peek()))
            .flatten()
        {
            Some(data) => data,
            None => {
                let mut data = [Bits::ZERO; K];
                attempt.check_whole()?;
                (self.protocol.get().read)(attempt, record, words.get(), &mut data)?;
                data
            }
        };
        if access.contains(Access::BY_VALUE) && !attempt.is_fresh(record) {
            attempt.reads.push_values(words, data);
        }
        match logging {
            _ if logging == Logging::Write || access.contains(Access::UNLOGGED) => {}
            _ if logging == Logging::Reads || access.contains(Access::BY_VALUE) => {
                attempt.log_read(record)
            }
            Logging::Path => attempt.reads.path.push(record),
            _ => {}
        }
        let buffered = access.contains(Access::BUFFERED)
            && attempt
                .writes
                .overlay(record, record.index_of(words.get()), &mut data);
        attempt.report_about(Level::Accesses, record, move |variable| Event::Read {
            variable,
            buffered,
        });
        Ok(data)
    }

    /// Writes `bits` to the words of one record from `first` on.
    #[inline(never)]
    pub(crate) fn write<const N: usize, const K: usize>(
        &self,
        place: Place<'_, N>,
        owner: Owner,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()> {
        let (attempt, record) = (&self.attempt, place.target(owner));
        if !attempt.has(Access::SLOW_WRITES | Access::UPGRADES)
            && attempt.writes.lacks(record)
            && attempt.writes.has_room::<N>()
            && let word = record.load()
            && word != attempt.plain.get()
            && let Some(found) = match self.must_lock(place) {
                true if word & MARK == 0 => attempt.try_lock(record, word),
                true => None,
                false => Some(NO_WORD),
            }
        {
            self.log_write(place, owner, first, bits, found);
            return Ok(());
        }
        self.write_slowly(place, owner, first, bits)
    }

    #[inline(always)]
    fn is_in_place<const N: usize>(&self, place: Place<'_, N>) -> bool {
        self.attempt.has(Access::IN_PLACE) && !(N == 1 && place.effect().adds)
    }

    #[inline(always)]
    fn must_lock<const N: usize>(&self, place: Place<'_, N>) -> bool {
        self.is_in_place(place) && self.attempt.has(Access::LOCKS)
    }

    /// Makes the attempt's first write to a record, whose lock it has if it needs that.
    #[inline(always)]
    fn log_write<const N: usize, const K: usize>(
        &self,
        place: Place<'_, N>,
        owner: Owner,
        first: usize,
        bits: [Bits; K],
        found: u64,
    ) {
        let attempt = &self.attempt;
        attempt.add_pending(Pending::WRITES);
        if self.is_in_place(place) {
            attempt
                .writes
                .append(place, owner, first, place.peek::<K>(first), found);
            place.apply(owner, first, bits, &attempt.blocks);
        } else {
            attempt.writes.append(place, owner, first, bits, found);
            attempt.change_access(Access::empty(), Access::BUFFERED);
        }
    }

    #[inline(never)]
    fn write_slowly<const N: usize, const K: usize>(
        &self,
        place: Place<'_, N>,
        owner: Owner,
        first: usize,
        bits: [Bits; K],
    ) -> TxResult<()> {
        let (attempt, record, was_read) =
            (&self.attempt, place.target(owner), place.effect().was_read);
        attempt
            .has(Access::SLOW_WRITES)
            .then(|| attempt.check_whole())
            .transpose()?;
        if attempt.has(Access::UPGRADES) {
            attempt.add_pending(Pending::WRITES);
            (self.protocol.get().upgrade)(attempt)?;
        }
        if let Some(entry_was_read) =
            attempt
                .writes
                .try_merge(place, owner, first, bits, &attempt.blocks)
        {
            (was_read && !entry_was_read).then(|| attempt.log_read(record));
        } else if record.load() == attempt.plain.get() {
            // Nobody else can see the block yet, and a rollback frees it whatever it holds.
            place.apply(owner, first, bits, &attempt.blocks);
        } else {
            attempt
                .writes
                .make_room::<N>()
                .then(|| attempt.add_pending(Pending::REST));
            let found = self
                .must_lock(place)
                .then(|| lock_record(attempt, record, was_read))
                .transpose()?;
            self.log_write(place, owner, first, bits, found.unwrap_or(NO_WORD));
        }
        let buffered = !self.is_in_place(place);
        attempt.report_about(Level::Accesses, record, move |variable| Event::Write {
            variable,
            buffered,
        });
        Ok(())
    }

    /// True if the attempt may change a boxed value in place instead of cloning it. The box's `birth`
    /// must show that this attempt made it and has not lent it, and nobody may need to see the write.
    #[inline(always)]
    pub(crate) fn may_edit(&self, birth: u64) -> bool {
        self.attempt.blocks.is_private(birth) && !self.attempt.has(Access::SLOW_WRITES)
    }

    /// Makes sure that the attempt is never run again.
    pub(crate) fn become_irrevocable(&self) -> TxResult<()> {
        let (attempt, protocol) = (&self.attempt, self.protocol.get());
        attempt.check_whole()?;
        attempt.add_pending(Pending::REST);
        if attempt.role() == Role::Ordinary && !protocol.begins_with_lock() {
            // A running attempt cannot queue for the token, since the holder may be waiting for its locks.
            self.wants_token.set(true);
            let token = Some(Request::new(true)).filter(Request::is_granted);
            self.token.set(Some(
                token.ok_or_else(|| attempt.conflict(Cause::TurnedAway, None))?,
            ));
            attempt.report_lock(Lock::Token, false);
        }
        if !attempt.role().has_priority() {
            (protocol.take_priority)(attempt)?;
        }
        attempt.terms.set(Terms {
            role: Role::Irrevocable,
            ..attempt.terms.get()
        });
        Ok(())
    }
}
