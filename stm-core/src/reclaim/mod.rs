//! Freeing what running attempts may still be reading: interval-based reclamation (Wen, Izraelevitz,
//! Cai, Beadle and Scott, PPoPP 2018).
//!
//! Every block has a *birth*, and when a commit unlinks it, a *death*. Both are readings of the clock.
//! Every attempt publishes an *interval* in its thread's [slot](slots): from the time at which it
//! began, to the latest time that it has seen. A [snapshot](snapshots) is an interval of one instant.
//! An interval *holds* the blocks that were alive at some time in it, and no others. So a stalled
//! attempt holds back only what existed in its time, and no writer ever waits for it.
//!
//! 1. A commit *retires* what it unlinked, into its thread's [`bin`].
//! 2. Every so often the thread *scans*: it reads all the intervals, and sorts its garbage into what is
//!    held and what is free.
//! 3. Each later commit [destroys](reclaimer) about as much of the free garbage as it retires, and of
//!    the same types. What a thread leaves is [swept up](sweep) by the library's own thread.
//!
//! Destructors are user code. They never run inside an attempt, nor under a lock or the token.

mod bin;
mod reclaimer;
mod roster;
mod slots;
mod snapshots;
mod sweep;

pub(crate) use reclaimer::{Doomed, Reclaimer};
pub(crate) use slots::wait_for_attempts;
pub(crate) use snapshots::{Announcement, Snapshot};
pub(crate) use sweep::{announce, close_snapshot, reclaim};
