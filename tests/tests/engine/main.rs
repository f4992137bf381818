//! What `stm-core` promises, through its public API and under every policy.

#![expect(
    clippy::unit_arg,
    reason = "`Ok(step())` keeps a one-step transaction on one line"
)]

mod blocking;
mod borrowing;
mod destructors;
mod environment;
mod errors;
mod exit;
mod formatting;
mod freeing;
mod guards;
mod hooks;
mod irrevocable;
mod isolation;
mod limits;
mod losing_readers;
mod misuse;
mod policies;
mod progress;
mod reclamation;
mod savepoints;
mod saving;
mod snapshots;
mod support;
mod tasks;
mod threads;
mod variables;
mod views;
mod waking;
