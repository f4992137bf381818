//! One attempt at a transaction: its logs, its status and its time. It knows of no policy.

mod observed;
mod sink;

use std::cell::{Cell, RefCell};
use std::time::Instant;
use std::{hint, iter};

use bitflags::bitflags;

pub use observed::{Logs, Transaction};
pub(crate) use sink::{Level, Listener, Listening, Sink};

use crate::error::{Interrupt, TxResult};
use crate::event::{Cause, Event, Lock, Reason};
use crate::log::{BlockLog, Hooks, ReadLog, WriteLog};
use crate::memory::version::{self, LOCKED, NO_WORD, TICK};
use crate::memory::{Label, List, Target};
use crate::reclaim::{Doomed, Reclaimer, Snapshot};
use crate::sync::Ordering::Relaxed;
use crate::sync::{Arc, AtomicU64, Backoff, global};

/// The budget for revalidation. An attempt may check `FREE_REVALIDATIONS` entries of its logs again,
/// plus this many for each entry that they have.
const REVALIDATIONS_PER_ENTRY: usize = 32;
const FREE_REVALIDATIONS: usize = 8192;
/// An attempt that makes this many blocks and items reserves a [stamp](Attempt::fresh) for them.
const MANY_RECORDS: usize = 8;

global! {
    static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
}

bitflags! {
    /// How the attempt reads and writes just now, and what its end has to do. This is the policy as data:
    /// every policy runs the same code for an access, which branches on these.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Flags: u32 {
        /// A read needs no check, because no other thread can write.
        const DIRECT = 1;
        /// A read is checked against the global lock, and not against the record's own word.
        const GLOBAL = 1 << 1;
        /// A read logs the values that it saw.
        const BY_VALUE = 1 << 2;
        /// A read is not logged at all.
        const UNLOGGED = 1 << 3;
        /// Some write is buffered, so a read must look in the write log.
        const BUFFERED = 1 << 4;
        /// Every read, or every write, takes the slow path.
        const SLOW_READS = 1 << 5;
        const SLOW_WRITES = 1 << 6;
        /// A write goes to memory at once, and the write log keeps what was there.
        const IN_PLACE = 1 << 7;
        /// A record is locked before it changes, and stamped afterwards.
        const LOCKS = 1 << 8;
        /// The first write must take the global lock. This is cleared once the attempt holds that lock.
        const UPGRADES = 1 << 9;
        /// Some of the attempt's new records may be plain memory.
        const FRESH = 1 << 10;
        /// The end must empty the write log, and look for sleepers.
        const WRITES = 1 << 11;
        /// The end must date the blocks that were made, and retire those that were unlinked.
        const BLOCKS = 1 << 12;
        /// The end must go through everything else: hooks, observers, the token, a rerun.
        const REST = 1 << 13;
        /// The limits in `terms` are this attempt's, and not left over from an earlier one.
        const LIMITED = 1 << 14;
        /// It comes with every flag that is raised, so that the compiler stores the whole word and not
        /// one byte. The next load of the flags would otherwise stall until that byte is in the cache.
        const RAISED = 1 << 30;
    }
}

/// What kind of attempt it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It may lose a conflict, and run again.
    Ordinary,
    /// It has lost so much that it holds the token, and wins unless it tires of waiting.
    Priority,
    /// It wins, and must not run again.
    Irrevocable,
    /// It runs once, and only reads, at one instant.
    Snapshot,
    /// It has only read and kept losing, so it tries a snapshot. A write ends that.
    LosingReader,
}

impl Role {
    #[inline(always)]
    pub(crate) fn has_priority(self) -> bool {
        matches!(self, Self::Priority | Self::Irrevocable)
    }

    #[inline(always)]
    pub(crate) fn is_snapshot(self) -> bool {
        matches!(self, Self::Snapshot | Self::LosingReader)
    }
}

/// The parameters of one attempt, which are set as it begins.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    pub(crate) role: Role,
    /// Which run of the closure this is.
    pub(crate) number: u32,
    pub(crate) deadline: Option<Instant>,
    /// True in a future, which must not keep its thread waiting.
    pub(crate) is_task: bool,
    /// The ticket that a future keeps for the token's queue, once it has had to pause.
    pub(crate) ticket: Option<u64>,
}

impl Terms {
    pub(crate) const FIRST: Self = Self {
        role: Role::Ordinary,
        number: 1,
        deadline: None,
        is_task: false,
        ticket: None,
    };

    /// True if a wait that has come this far must be given up.
    pub(crate) fn is_too_long(&self, backoff: &Backoff) -> bool {
        backoff.has_napped() && (self.is_task || crate::sync::has_passed(self.deadline))
    }
}

/// The state of the running attempt. Each thread has one, and reuses it. Between attempts it is ready
/// for an ordinary first attempt, so that has almost nothing to set.
pub(crate) struct Attempt {
    /// True from its begin to its end, and while an observer runs.
    pub(crate) is_active: Cell<bool>,
    pub(crate) flags: Cell<Flags>,
    /// One more than the attempt's [time](Self::time), which is what every read compares with.
    after_time: Cell<u64>,
    /// Under a policy that checks reads against the global lock: its word when they were last current.
    pub(crate) sequence: Cell<u64>,
    /// The version word of a record that this thread has locked. Its low byte is the thread's id.
    pub(crate) lock: Cell<u64>,
    /// The id whose words the attempt accepts, or one that no word has.
    pub(crate) own_id: Cell<u64>,
    /// A stamp that only the records in this attempt's new blocks have, or `NO_WORD`.
    pub(crate) fresh: Cell<u64>,
    /// The same, while those records are plain memory. A savepoint that is younger than them needs
    /// their writes logged, so there it is `NO_WORD`.
    pub(crate) plain: Cell<u64>,
    pub(crate) terms: Cell<Terms>,
    /// Why the attempt cannot go on, if it cannot. The first reason sticks.
    pub(crate) interruption: Cell<Option<Reason>>,
    /// True if a panic has left an operation half done.
    pub(crate) is_half_done: Cell<bool>,
    /// True if it has given up a wait that only its [terms](Terms::is_too_long) limited.
    pub(crate) was_blocked: Cell<bool>,
    /// How many entries of the logs have been checked again so far.
    revalidated: Cell<usize>,
    pub(crate) snapshot: RefCell<Option<Arc<Snapshot>>>,
    /// The records that it has marked, as the holder of the token.
    pub(crate) marks: List<Target>,
    pub(crate) reads: ReadLog,
    pub(crate) writes: WriteLog,
    pub(crate) blocks: BlockLog,
    pub(crate) hooks: Hooks,
    pub(crate) sink: Sink,
    pub(crate) reclaimer: Reclaimer,
}

impl Attempt {
    pub(crate) fn new(reclaimer: Reclaimer) -> Self {
        Self {
            is_active: Cell::new(false),
            flags: Cell::new(Flags::empty()),
            after_time: Cell::new(1),
            sequence: Cell::new(0),
            // Relaxed: the number only has to be unique.
            lock: Cell::new(LOCKED | (NEXT_SERIAL.fetch_add(1, Relaxed) * TICK)),
            own_id: Cell::new(u8::MAX.into()),
            fresh: Cell::new(NO_WORD),
            plain: Cell::new(NO_WORD),
            terms: Cell::new(Terms::FIRST),
            interruption: Cell::new(None),
            is_half_done: Cell::new(false),
            was_blocked: Cell::new(false),
            revalidated: Cell::new(0),
            snapshot: RefCell::new(None),
            marks: List::default(),
            reads: ReadLog::default(),
            writes: WriteLog::new(),
            blocks: BlockLog::default(),
            hooks: Hooks::default(),
            sink: Sink::new(),
            reclaimer,
        }
    }

    /// Empties the write log, and undoes whatever came with [`Flags::REST`].
    #[inline]
    pub(crate) fn reset(&self) {
        self.fresh.set(NO_WORD);
        self.plain.set(NO_WORD);
        self.terms.set(Terms::FIRST);
        self.interruption.set(None);
        self.is_half_done.set(false);
        self.was_blocked.set(false);
        self.revalidated.set(0);
        self.reads.dropped.set(0);
        self.writes.reset();
        self.sink.stop();
    }

    #[inline(always)]
    pub(crate) fn raise(&self, flags: Flags) {
        self.flags.set(self.flags.get() | flags | Flags::RAISED);
    }

    /// True if any of `flags` is set.
    #[inline(always)]
    pub(crate) fn has(&self, flags: Flags) -> bool {
        self.flags.get().intersects(flags)
    }

    #[inline(always)]
    pub(crate) fn change_flags(&self, clear: Flags, set: Flags) {
        self.flags.set(self.flags.get().difference(clear) | set);
    }

    #[inline(always)]
    pub(crate) fn role(&self) -> Role {
        self.terms.get().role
    }

    /// The thread's id, or 0 if it has none.
    #[inline(always)]
    pub(crate) fn id(&self) -> u8 {
        self.lock.get() as u8
    }

    /// The reading of the clock at which the attempt's reads were last known to be current.
    #[inline(always)]
    pub(crate) fn time(&self) -> u64 {
        self.after_time.get() - 1
    }

    #[inline(always)]
    pub(crate) fn set_time(&self, time: u64) {
        self.after_time.set(time + 1);
    }

    /// True if the attempt may use a record whose version word is `word`.
    #[inline(always)]
    pub(crate) fn accepts(&self, word: u64) -> bool {
        // The stamp of this thread's latest commits turns into the word just after the time. So they pass
        // the first test, and the processor need not guess which records the thread has written lately.
        let word = word ^ self.own_id.get();
        word <= self.after_time.get() || {
            hint::cold_path();
            // The ids cancelled, so this is the thread's own stamp or lock.
            word as u8 == 0
        }
    }

    /// Locks a record that has `word`, if that takes no wait or extension. Returns whether it did.
    #[inline(always)]
    pub(crate) fn try_lock(&self, record: Target, word: u64) -> bool {
        self.accepts(word) && record.exchange(word, self.lock.get())
    }

    /// The stamp for a commit, which must hold all its locks. It is then newer than the time of every
    /// attempt that read one of these records before it was locked.
    #[inline(always)]
    pub(crate) fn new_stamp(&self) -> u64 {
        version::stamp_after(version::now(), self.id())
    }

    /// The stamp for a record in a new block, which is later than the block's birth.
    #[inline(always)]
    pub(crate) fn stamp_for_new_record(&self) -> u64 {
        match self.fresh.get() {
            NO_WORD => version::stamp_after(self.reclaimer.upper(), self.id()),
            fresh => fresh,
        }
    }

    /// Comes before a new block of so many `items`. Reserving a stamp advances the clock, which all
    /// threads read, so an attempt that makes only a few records logs its writes to them as usual.
    #[inline(always)]
    pub(crate) fn expect_records(&self, items: usize) {
        if self.fresh.get() == NO_WORD && items + self.blocks.made.len() >= MANY_RECORDS {
            self.raise(Flags::REST | Flags::FRESH);
            let stamp = version::stamp_after(version::skipped_time(), self.id());
            self.fresh.set(stamp);
            self.plain.set(stamp);
        }
    }

    /// True if `record` is in one of the attempt's new blocks, and may change without a log entry.
    #[inline(always)]
    pub(crate) fn is_fresh(&self, record: Target) -> bool {
        self.fresh.get() != NO_WORD && record.load() == self.fresh.get()
    }

    /// Every record that the attempt has read and logged, in either log.
    pub(crate) fn records_read(&self) -> impl Iterator<Item = Target> {
        let updated = self.writes.iter().filter(|entry| entry.effect.was_read);
        let read = self.reads.records.iter();
        read.chain(updated.map(|entry| entry.target))
    }

    /// Adds a record to the read log.
    #[inline]
    pub(crate) fn log_read(&self, record: Target) {
        if self.reads.push(record) {
            self.raise(Flags::REST);
        }
    }

    /// Fails if the attempt cannot go on.
    #[inline(always)]
    pub(crate) fn check_running(&self) -> TxResult<()> {
        match self.interruption.get() {
            Some(_) => Err(Interrupt(())),
            None => Ok(()),
        }
    }

    /// As `check_running`, before an access, which must not see an operation that is half done.
    #[inline(always)]
    pub(crate) fn check_whole(&self) -> TxResult<()> {
        match self.is_half_done.get() {
            true => Err(self.interrupt(Reason::Panic)),
            false => self.check_running(),
        }
    }

    /// Sends every access, and the commit, down the slow path, where it is checked and reported.
    pub(crate) fn slow_down(&self) {
        self.raise(Flags::SLOW_READS | Flags::SLOW_WRITES);
    }

    /// Notes that a panic is leaving an operation half done.
    #[cold]
    pub(crate) fn leave_half_done(&self) {
        self.is_half_done.set(true);
        self.slow_down();
    }

    /// Dooms the attempt. Every later access fails.
    #[cold]
    pub(crate) fn interrupt(&self, reason: Reason) -> Interrupt {
        self.interruption.update(|first| first.or(Some(reason)));
        self.slow_down();
        Interrupt(())
    }

    /// Dooms the attempt for a conflict over `culprit`, if the policy can tell which record it was.
    #[cold]
    #[inline(never)]
    pub(crate) fn conflict(&self, cause: Cause, culprit: Option<Target>) -> Interrupt {
        if self.check_running().is_ok() && self.sink.has_begun.get() {
            let variable = culprit.map(|record| Label(&record.owner).describe());
            let variable = variable.as_ref();
            self.report(Level::Attempts, &Event::Conflict { cause, variable });
        }
        self.interrupt(Reason::Conflict(cause))
    }

    /// Pauses once for the lock of `record` or, with none, for the global lock.
    ///
    /// An ordinary attempt soon gives up and frees its own locks, so only the token's holder waits
    /// for long, and there is no deadlock.
    pub(crate) fn wait(&self, backoff: &mut Backoff, record: Option<Target>) -> TxResult<()> {
        if backoff.has_spun_out() && !self.role().has_priority() {
            return Err(self.give_up_on(record));
        }
        self.wait_long(backoff, record)
    }

    /// As [`wait`](Self::wait), but only its terms make the attempt give up.
    pub(crate) fn wait_long(&self, backoff: &mut Backoff, record: Option<Target>) -> TxResult<()> {
        if self.has(Flags::LIMITED)
            && self.role() != Role::Irrevocable
            && self.terms.get().is_too_long(backoff)
        {
            self.was_blocked.set(true);
            return Err(self.give_up_on(record));
        }
        if self.sink.wants(Level::Attempts) {
            let variable = record.map(|record| Label(&record.owner).describe());
            let event = Event::Wait {
                lock: variable.as_ref().map_or(Lock::Global, Lock::Record),
                holder: record.and_then(|record| version::holder(record.load())),
                polls: backoff.polls(),
            };
            self.report(Level::Attempts, &event);
        }
        backoff.snooze();
        Ok(())
    }

    fn give_up_on(&self, record: Option<Target>) -> Interrupt {
        self.conflict(record.map_or(Cause::GlobalLock, |_| Cause::Locked), record)
    }

    /// How many entries the logs have.
    pub(crate) fn work(&self) -> usize {
        self.reads.records.len() + self.writes.len()
    }

    /// Charges one more validation of the logs to the attempt's budget, and fails if that is spent.
    /// Otherwise writers could keep a long reader revalidating for ever: only a transaction that fails
    /// becomes a snapshot, or gets the priority token.
    #[inline]
    pub(crate) fn charge_revalidation(&self, culprit: Option<Target>) -> TxResult<()> {
        self.raise(Flags::REST);
        let entries = self.work() + 1;
        self.revalidated.set(self.revalidated.get() + entries);
        if self.revalidated.get() > FREE_REVALIDATIONS + REVALIDATIONS_PER_ENTRY * entries {
            return Err(self.conflict(Cause::Outpaced, culprit));
        }
        Ok(())
    }

    /// Retires what a committed attempt has unlinked. It runs none of the user's code.
    #[inline(always)]
    pub(crate) fn retire(&self) -> Doomed {
        if self.blocks.has_small_batch() {
            self.retire_small();
        }
        let unlinked = iter::from_fn(|| self.blocks.unlinked.pop());
        self.reclaimer.retire(unlinked)
    }

    /// Retires the small blocks that commits have unlinked. No attempt may be running.
    pub(crate) fn retire_small(&self) {
        let retire = |batch: &mut _| self.reclaimer.retire_small(batch);
        self.blocks.take_small(retire);
    }

    /// Gives back the memory of each log that has room for more than `keep` entries. No attempt may be running.
    pub(crate) fn shrink_logs(&self, keep: usize) {
        self.reads.shrink(keep);
        self.writes.shrink(keep);
        self.blocks.shrink(keep);
        self.marks.shrink(keep);
    }
}

impl Drop for Attempt {
    /// An observer may have dropped a handle between two attempts, with no attempt to follow.
    fn drop(&mut self) {
        self.retire_small();
        for block in self.blocks.discarded.iter() {
            self.reclaimer.abandon(block);
        }
    }
}
