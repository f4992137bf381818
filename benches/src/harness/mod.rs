//! What a workload is made of, and the threads that run it.
//!
//! A [`Workload`] turns the [`Settings`] into [`Case`]s, and a case holds the [`Subject`]s that
//! compete in it. A subject is a closure that runs one [`Trial`]: it builds its structure, calls
//! [`Trial::timed`] or [`Trial::fixed`], checks the structure, and returns an [`Outcome`]. Only
//! that outer closure is boxed. The loop over operations is compiled for each subject.
//!
//! ```
//! use std::sync::Mutex;
//! use stm_bench::harness::{Case, Subject, Trial};
//!
//! let mutex = Subject::lock("mutex", |trial: &Trial| {
//!     let total = Mutex::new(0_u64);
//!     let run = trial.timed(
//!         |_thread| 0_u64,
//!         |added| {
//!             *total.lock().unwrap() += 1;
//!             *added += 1;
//!         },
//!     )?;
//!     let added: u64 = run.states.iter().sum();
//!     anyhow::ensure!(added == *total.lock().unwrap(), "an addition was lost");
//!     Ok(run.outcome)
//! });
//! let case = Case::new("one counter", vec![mutex]);
//! assert!(case.subjects[0].run(&Trial::brief(2))?.ops > 0);
//! # anyhow::Ok(())
//! ```

mod latency;
mod load;
mod outcome;
mod random;
mod settings;
mod trial;
mod workload;

pub use latency::Histogram;
pub use load::{Load, Tally};
pub use outcome::{AUDITS, Drawing, Outcome};
pub use random::{Hasher, Keys, Rng, hasher};
pub use settings::{Mix, Scale, Settings};
pub use trial::{Run, Trial, count_commit, transact};
pub use workload::{Case, Flag, Input, Kind, Subject, Threads, Workload, is_other_stm};
