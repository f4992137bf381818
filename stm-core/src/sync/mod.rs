//! Atomics, locks, thread-locals, parking and back-off. Nothing here knows of transactions.
//!
//! With `--cfg loom` the primitives come from [`model`], so the model checker runs the protocols that
//! ship. Elsewhere, `cfg!(loom)` only shrinks tables, batches and limits to fit a model.

mod backoff;
pub(crate) mod panics;
mod signal;
pub(crate) mod stepping;

pub(crate) use backoff::{Backoff, has_passed, since, until};
pub(crate) use signal::Signal;

#[cfg(not(loom))]
mod native;
#[cfg(not(loom))]
pub(crate) use native::*;

#[cfg(loom)]
pub mod model;
#[cfg(loom)]
pub(crate) use model::*;

// Names that are imported one by one hide those of the glob.
#[cfg(all(stm_yield, not(loom)))]
mod yields;
#[cfg(all(stm_yield, not(loom)))]
pub(crate) use yields::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence};
