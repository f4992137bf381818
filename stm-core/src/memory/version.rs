//! The version word in every record, and the clock that dates commits and blocks.
//!
//! | Version word | Bit 63 | Bits 62 to 9 | Bit 8 | Bits 7 to 0 |
//! |---|---|---|---|---|
//! | unlocked | 0 | the *stamp*: when it was last written | [`MARK`] | the writer's id, or 0 |
//! | locked | 1 | the holder's serial number | 0 | the holder's id, or 0 |
//!
//! An attempt has a *time*, which is a reading of the clock (TL2's read version). It *accepts* a
//! word that is unlocked and no newer than that time, or that carries its own thread's id. A writer
//! reads the clock after it has locked, and stamps one tick later. So once an attempt has accepted a
//! record, any change by another thread leaves a word that it does not accept. To validate a read is
//! therefore to test the word again, and the read log needs no copy of it.
//!
//! The clock is *deferred*: a commit does not advance it. A reader that meets a newer stamp does.
//! The id spares a thread from doing so for its own commits, which ended before its attempt began.
//!
//! Every `SeqCst` here is one side of "store mine, then load yours". A writer locks, then loads the
//! clock and the records that it read. A reader loads or advances the clock, then loads records.

use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicU64, CachePadded, global};

pub(crate) const LOCKED: u64 = 1 << 63;
/// The holder of the priority token has read the record, so nobody else may commit a write to it.
pub(crate) const MARK: u64 = 1 << 8;
/// One step of the clock.
pub(crate) const TICK: u64 = 1 << 9;
/// The bits below the stamp. A time has them all set, so `word <= time` tests at once that a word is
/// unlocked and no newer, whatever its mark and its id.
pub(crate) const BELOW_STAMP: u64 = TICK - 1;
/// A time at which every unlocked word is accepted.
pub(crate) const END_OF_TIME: u64 = LOCKED - 1;
/// A value that no version word has. Its low byte is likewise an id that no thread has.
pub(crate) const NO_WORD: u64 = u64::MAX;

global! {
    static CLOCK: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(BELOW_STAMP));
}

/// The present time.
#[inline(always)]
pub(crate) fn now() -> u64 {
    // SeqCst: pairs with the changes below. A writer that stamps no later than this time has its
    // locks already, and the caller's loads of records will see them.
    CLOCK.load(SeqCst)
}

/// Advances the clock to the stamp of `word`, unless it is there already. Returns the time.
#[inline]
pub(crate) fn advance_to(word: u64) -> u64 {
    let (stamp, now) = (word | BELOW_STAMP, now());
    if now >= stamp {
        return now;
    }
    // SeqCst: pairs with `now`.
    CLOCK.fetch_max(stamp, SeqCst).max(stamp)
}

/// Advances the clock past every commit that has finished. Returns the time.
pub(crate) fn tick() -> u64 {
    // SeqCst: pairs with `now`.
    CLOCK.fetch_add(TICK, SeqCst) + TICK
}

/// Returns a time that the clock never shows, and skips it. So nobody else stamps one tick after it.
pub(crate) fn skipped_time() -> u64 {
    // SeqCst: pairs with `now`.
    CLOCK.fetch_add(2 * TICK, SeqCst) + TICK
}

/// The unlocked word that is one tick later than `time`, and has the thread's `id`.
#[inline(always)]
pub(crate) fn stamp_after(time: u64, id: u8) -> u64 {
    // The low bits of a time are all set, so adding 1 carries into the stamp.
    time + 1 + u64::from(id)
}

/// The serial number of the thread that has the lock, if `word` is locked.
#[inline(always)]
pub(crate) fn holder(word: u64) -> Option<u64> {
    (word & LOCKED != 0).then_some((word & !LOCKED) / TICK)
}

/// When a block or an owner came to be: a time no later than any stamp in it or on a link to it.
///
/// The top bit says that no other thread can have seen it, and the bits below the stamp hold flags.
/// Every access is `Relaxed`, and hidden from loom: whatever shares the block publishes its birth.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct Birth(pub(super) std::sync::atomic::AtomicU64);

impl Birth {
    /// In a box: the running attempt made it, and may change it in place. The rest of the word is then
    /// its place among the attempt's blocks. In an owner: no attempt has met it yet.
    pub(crate) const UNSEEN: u64 = 1 << 63;
    /// The whole word of a box whose value has been moved out.
    pub(crate) const EMPTY: u64 = END_OF_TIME;

    #[inline(always)]
    pub(crate) fn new(birth: u64) -> Self {
        Self(birth.into())
    }

    /// The birth for a block of the content that an owner is made with, at `time`.
    #[inline(always)]
    pub(crate) fn initial(time: u64) -> u64 {
        time & !Self::UNSEEN & !BELOW_STAMP
    }

    /// True if a block's birth came from [`initial`](Self::initial).
    #[inline(always)]
    pub(crate) fn is_initial(birth: u64) -> bool {
        birth & 1 == 0
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set(&self, birth: u64) {
        self.0.store(birth, Relaxed);
    }

    /// Notes that an attempt has met this owner. Returns the time of its birth.
    pub(crate) fn meet(&self) -> u64 {
        if self.get() >= Self::UNSEEN {
            self.0.fetch_and(!Self::UNSEEN, Relaxed);
        }
        self.get() | BELOW_STAMP
    }
}
