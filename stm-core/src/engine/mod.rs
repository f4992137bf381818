//! Runs transactions: what all policies share.
//!
//! [`run`] loops over attempts. Each one [`begin`]s, does its reads and writes in [`access`], commits
//! as its policy says, and is cleared away in [`end`]. All of them work on the thread's [`Context`].

mod access;
mod begin;
mod compiled;
mod context;
mod end;
mod listeners;
mod rerun;
mod run;
mod savepoint;
pub(crate) mod seam;
mod settings;
mod sleep;
mod switch;

pub(crate) use access::Logging;
pub(crate) use begin::OpenSnapshot;
pub(crate) use context::{Context, Thread, drop_owner, forbid_in_transaction};
pub use context::{defer, in_transaction, reclaim};
pub(crate) use listeners::Subscription;
pub(crate) use rerun::Halt;
pub(crate) use run::run;
pub(crate) use savepoint::Savepoint;
pub(crate) use settings::Settings;
pub use switch::set_policy;
