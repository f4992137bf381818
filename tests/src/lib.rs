//! Support for the cross-crate tests.

mod containers;
mod designs;
mod drops;
mod harness;
pub mod history;
#[cfg(doctest)]
mod misuse;
mod snapshots;

pub use containers::{CONTAINERS, Constructor, Container};
pub use designs::{Design, Locks, multi_lock_policies, policies};
pub use drops::{Drops, Tracked};
pub use harness::{each_multi_lock_policy, each_policy, under};
pub use snapshots::OpenSnapshot;
