//! Watching transactions as they run: the interface under the [`Profiler`](crate::Profiler).
//!
//! [`attach`] starts sending [`Event`]s to an [`Observer`]. While none is attached, the engine pays
//! next to nothing for this. [`sleepers`] needs no observer, and says who is waiting for what.
//!
//! ```
//! use std::sync::mpsc;
//! use stm_core::observe::{self, Event, Transaction};
//! use stm_core::{TVar, atomically};
//!
//! let (sender, lines) = mpsc::channel();
//! let attached = observe::attach(move |tx: &Transaction<'_>, event: &Event<'_>| {
//!     if let Event::Commit { .. } = event {
//!         sender.send(tx.site().line()).unwrap();
//!     }
//! });
//! let hits = TVar::new(0);
//! let ((), line) = (atomically(|tx| hits.write(tx, 1)), line!());
//! drop(attached);
//! assert_eq!(lines.iter().collect::<Vec<_>>(), [line]);
//! ```

mod observer;
#[cfg(feature = "tracing")]
mod trace;

pub use observer::{Attached, Observer, attach};
#[cfg(feature = "tracing")]
pub use trace::Tracing;

pub use crate::attempt::{Logs, Transaction};
pub use crate::event::{Cause, Event, Lock, Reason, Site, Sleeper};
pub use crate::memory::Variable;

/// Lists the transactions that are asleep now, the longest sleeper first.
///
/// It is for a program that has stopped. It needs no profiler or observer, waits for no transaction,
/// and may be called anywhere.
///
/// ```
/// use stm_core::{TVar, atomically, sleepers};
///
/// let open = TVar::named("open", false);
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| tx.check(open.read(tx)?)));
///     while sleepers().is_empty() {
///         std::thread::yield_now();
///     }
///     let report = sleepers()[0].to_string();
///     open.store(true);
///     assert!(report.ends_with("waits for open: TVar<bool>"));
/// });
/// ```
pub fn sleepers() -> Vec<Sleeper> {
    let mut sleepers = crate::wait::list();
    sleepers.sort_by_key(|sleeper| sleeper.since);
    sleepers
}
