//! What collections and teaching tools are built on.
//!
//! It is outside the compatibility promise: a crate that uses it must pin this one's exact version.

pub use crate::cell::*;
pub use crate::memory::{
    Bits, Garbage, Held, Label, Node, Owns, Parts, Record, is_primitive, lend,
};
#[cfg(feature = "serde")]
pub use crate::serde::serialize_handle;
pub use crate::sync::stepping::{Stepped, Stepper};
pub use crate::tvar::variable_as;

use crate::attempt::Flags;
use crate::memory::version::{self, LOCKED, TICK};
use crate::sync::Ordering::Relaxed;
use crate::tvar::TVar;
use crate::tx::Tx;

/// One of a variable's gates.
#[inline(always)]
pub fn gate_of<T>(variable: &TVar<T>, end: usize) -> Gate {
    variable.0.gate(end)
}

/// About how many transactions sleep until `record` changes. It may count some that wait for another.
#[inline(always)]
pub fn sleepers_on<const N: usize>(record: &Record<N>) -> usize {
    match !cfg!(loom) && crate::wait::anyone() {
        true => crate::wait::watches(std::ptr::from_ref(record).addr()) as usize,
        false => 0,
    }
}

/// True on the threads of a `testing::model`, where each run must do what the one before did.
#[inline]
pub fn in_model() -> bool {
    crate::engine::seam::is_guided()
}

/// The clock, in ticks.
pub fn clock() -> u64 {
    version::now() / TICK
}

/// The stamp of a variable's last commit, or `None` while it is locked.
pub fn stamp_of<T>(variable: &TVar<T>) -> Option<u64> {
    // Relaxed: it is only shown.
    let word = variable.0.record().version.load(Relaxed);
    (word & LOCKED == 0).then_some(word / TICK)
}

/// The attempt's time in ticks, if its protocol goes by the clock.
pub fn time_of(tx: &Tx<'_>) -> Option<u64> {
    let attempt = &tx.cx.attempt;
    (!attempt.has(Flags::GLOBAL | Flags::DIRECT)).then(|| attempt.time() / TICK)
}
