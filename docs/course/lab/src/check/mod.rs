//! Runs a few transactions on an engine in every order of their steps.
//!
//! ```
//! use stm_lab::check::Op::{Increase, Read};
//! use stm_lab::check::{Scenario, Search, Subject, X};
//! use stm_lab::stages::one_lock::solution::Stm;
//!
//! const DEPOSITS: Scenario = Scenario::new(
//!     "two deposits",
//!     &[&[Read(X), Increase(X, 1)], &[Read(X), Increase(X, 2)]],
//! );
//! assert!(Search::new(Subject::of::<Stm>(), DEPOSITS).run().is_ok());
//! ```

mod attempts;
mod report;
mod scenario;
mod search;
mod serial;
mod world;

pub use attempts::Subject;
pub use report::{Failure, Standing};
pub use scenario::{Op, Scenario, X, Y};
pub use search::Search;
pub use world::State;
