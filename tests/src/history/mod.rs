//! Runs random concurrent programs, records what every attempt saw, and checks the record.
//!
//! A history is *opaque* if all its attempts, failed ones too, fit one serial order in which each
//! sees exactly what the committed ones before it left, and which agrees with real time. [`check`]
//! looks for that order, by replaying the attempts on a plain array. It takes nothing from the
//! engine but what the public API returned.
//!
//! | File | Job |
//! |---|---|
//! | `record` | what is written down about an attempt |
//! | `program` | random transactions: branches, errors, panics, restarts, irrevocable steps |
//! | `variables`, `maps`, `table` | random accesses to what the transactions share |
//! | `round` | runs the programs on threads, and checks one history |
//! | `witness` | an observer, whose events must agree with the history |
//! | `replay`, `search`, `violation` | the checker |
//!
//! A seed fixes the programs, but not how the system schedules their threads.

mod crew;
mod maps;
mod program;
mod record;
mod replay;
mod round;
mod search;
mod store;
mod table;
mod variables;
mod violation;
mod witness;

pub use crew::Crew;
pub use record::{Attempt, Event, Key, Outcome, Value};
pub use round::{Round, Tally, seed};
pub use search::check;
pub use store::Subject;
pub use violation::{Fault, Violation};
