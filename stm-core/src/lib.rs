//! Software transactional memory: share state between threads without choosing locks.
//!
//! Keep the state in [`TVar`]s, and change it inside [`atomically`]. A transaction happens entirely
//! or not at all, and composes with any other function that takes a [`Tx`].
//!
//! ```
//! use stm_core::{TVar, Tx, TxResult, atomically};
//!
//! fn transfer(tx: &mut Tx, from: &TVar<i64>, to: &TVar<i64>, amount: i64) -> TxResult<()> {
//!     tx.check(from.read(tx)? >= amount)?; // if not, sleep until the balance changes
//!     from.modify(tx, |balance| balance - amount)?;
//!     to.modify(tx, |balance| balance + amount)
//! }
//!
//! let (a, b) = (TVar::new(100), TVar::new(0));
//! atomically(|tx| transfer(tx, &a, &b, 30));
//! assert_eq!((a.load(), b.load()), (70, 30));
//! ```
//!
//! | To | Use |
//! |---|---|
//! | fail with an error of your own | [`try_atomically`], [`abort`], [`Tx::nested`] |
//! | take something, and give it back on drop | [`Tx::guard`] |
//! | wait for a condition, or for one of several | [`Tx::check`], [`Tx::retry`], [`Tx::or_else`] |
//! | wait in async code, or for a limited time | [`atomically_async`], [`Options`] |
//! | read a lot while others write | [`snapshot`], [`View`] |
//! | do I/O | [`Tx::on_commit`], [`irrevocably`] |
//! | have replaced values dropped now | [`reclaim`] |
//! | find out why it is slow, or stuck | [`Profiler`], [`sleepers`], [`observe`] |
//! | change how conflicts are handled | [`Policy`], [`set_policy`] |
//!
//! A closure may run many times. So it is a `Fn`, and must not have side effects or wait for another
//! thread's transaction. Then no order of accesses can deadlock, though a [`Tx::retry`] still waits
//! for as long as its condition is false.

#[cfg(not(target_pointer_width = "64"))]
compile_error!("stm-core needs a 64-bit target: a data word holds a pointer or a u64");

#[cfg(target_family = "wasm")]
compile_error!(
    "stm-core does not support WebAssembly: it needs a clock, and threads that can sleep"
);

mod attempt;
mod cell;
mod engine;
mod error;
mod event;
mod future;
mod guard;
mod log;
mod memory;
mod mode;
mod options;
mod policy;
mod policy_name;
#[doc(hidden)]
pub mod raw;
mod reclaim;
#[cfg(feature = "serde")]
mod serde;
mod sync;
mod tools;
mod transaction;
mod tvar;
mod tx;
mod view;
mod wait;

#[cfg(feature = "serde")]
pub use self::serde::Snapshot;
pub use engine::{defer, in_transaction, reclaim, set_policy};
pub use error::{Abort, Interrupt, Stopped, TxResult, abort};
pub use future::{atomically_async, try_atomically_async};
pub use guard::Guard;
pub use memory::Ref;
pub use mode::policy;
pub use options::Options;
pub use policy_name::{ParsePolicyError, Policy};
#[cfg(loom)]
#[doc(hidden)]
pub use sync::model;
#[doc(inline)]
pub use tools::observe::sleepers;
#[doc(inline)]
pub use tools::profile::Profiler;
#[cfg(feature = "testing")]
pub use tools::testing;
pub use tools::{observe, profile};
pub use transaction::{atomically, irrevocably, snapshot, try_atomically, try_snapshot};
pub use tvar::{TVar, WeakTVar};
pub use tx::Tx;
pub use view::View;
