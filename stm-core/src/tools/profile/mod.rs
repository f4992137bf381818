//! Finding out which transactions rerun, and over which variables. Start at [`Profiler`].

mod counts;
mod recorder;
mod report;
mod tally;
mod text;

use std::sync::Arc;
use std::time::Instant;

use counts::Profile;
use derive_where::derive_where;
use recorder::Recorder;
pub use report::{Loser, Report, SetSize, SiteReport, VariableReport};

use crate::attempt::Level;
use crate::engine::Subscription;
use crate::sync;

/// Counts what every transaction in the process does, from [`start`](Self::start) until it is
/// finished or dropped.
///
/// It needs no rebuild, and its memory does not grow with the length of the run. Several may run at
/// once.
///
/// ```
/// use stm_core::{Profiler, TVar, atomically};
///
/// let stock = TVar::named("stock", 0u64);
/// let profiler = Profiler::start();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| (0..100).for_each(|_| atomically(|tx| stock.modify(tx, |n| n + 1))));
///     }
/// });
/// let report = profiler.finish();
/// println!("{report}");
/// assert_eq!(report.commits(), 400);
/// ```
#[must_use = "a profiler stops when it is dropped"]
#[derive_where(Debug)]
pub struct Profiler {
    #[derive_where(skip)]
    profile: Arc<Profile>,
    started: Instant,
    #[derive_where(skip)]
    _subscription: Subscription,
}

impl Profiler {
    /// Starts counting, with the next attempt of each thread.
    pub fn start() -> Self {
        let profile = Arc::default();
        let weak = Arc::downgrade(&profile);
        let open = move || Recorder::listener(weak.clone());
        Self {
            profile,
            started: sync::now(),
            _subscription: Subscription::new(Level::Attempts, open),
        }
    }

    /// The report so far. Counting goes on.
    pub fn report(&self) -> Report {
        self.profile.report(sync::since(self.started))
    }

    /// Stops, and returns the report. It waits for no transaction.
    ///
    /// The counts include every attempt that has ended, whether or not its thread still runs.
    #[must_use = "the report is the profiler's only output"]
    pub fn finish(self) -> Report {
        self.report()
    }
}
