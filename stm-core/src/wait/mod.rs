//! Where transactions that called `retry` wait for a change to something that they read.
//!
//! A sleeper registers, and then checks that its reads still hold. A writer locks, and then looks for
//! sleepers. So either the sleeper sees the lock or the change, or the writer sees the sleeper.
//!
//! A transaction takes a *ticket*, a serial number, when it first sleeps. Sleepers wake in the
//! order of their tickets.
//!
//! Every sleeper on a changed record must rerun, since only its closure knows what it wants. A
//! *gate* is the exception: a condition that is the same for all who wait there, such as "this
//! queue is not empty". A change wakes only the oldest thread at a gate, which avoids a thundering
//! herd.
//!
//! So that no wake-up is lost, each thread at a gate owns a [`Turn`], which wakes the next thread
//! when it is dropped. A woken thread drops its turn when its next attempt ends, unless that
//! attempt retries at the same gate. Then the condition is false for the others too, so the thread
//! keeps its turn, and watches the records on their behalf.

mod registration;
mod table;

pub(crate) use registration::{Registration, Turn, new_ticket};
pub(crate) use table::{Wakeups, anyone, is_watched, list, watches};
