//! Runs a textbook schedule on the real engine, one step at a time.
//!
//! Each transaction has a thread, and only one thread runs at a time. A thread stops before each of
//! its steps and, inside the engine's observer, whenever it finds a lock taken. So nothing depends
//! on timing, and all that is shown is what the engine reported.
//!
//! ```
//! use stm_bench::schedule::{Control, Order, Schedule, run};
//! use stm_core::Policy;
//!
//! let schedule: Schedule = "r1(x) r2(x) w1(x) w2(x) c2 c1".parse()?;
//! let trace = run(&schedule, Policy::LazyMulti)?;
//! assert_eq!(trace.order, Order::Found(vec![2, 1]));
//! assert_eq!(trace.finals, [3]);
//! assert_eq!(run(&schedule, Control::None)?.order, Order::Impossible);
//! # anyhow::Ok(())
//! ```

mod driver;
mod formula;
mod graph;
mod notation;
mod notes;
mod print;
mod serial;
mod steps;
mod timeline;
mod trace;
mod uncontrolled;
mod words;
mod worker;

pub use formula::{Formula, Operator, Undefined};
pub use graph::{Graph, Verdict};
pub use notation::{Mistake, NAMED};
pub use notes::notes;
pub use print::{analysis, introduction, side_by_side, story};
pub use serial::serial_order;
pub use steps::{Action, Schedule, Step};
pub use timeline::{graph_picture, timeline};
pub use trace::{Anomaly, Clocks, Committed, Control, Fact, Lock, Logs, Order, Row, Source, Trace};

/// Runs `schedule` under a policy, or under [`Control::None`].
///
/// The result is always the same, provided that nothing else in the process runs transactions.
///
/// # Errors
///
/// If a thread cannot be started, or if the engine fails: it is stuck, or no serial order fits.
pub fn run(schedule: &Schedule, control: impl Into<Control>) -> anyhow::Result<Trace> {
    match control.into() {
        Control::None => Ok(uncontrolled::run(schedule)),
        Control::Policy(policy) => driver::run(schedule, policy),
    }
}
