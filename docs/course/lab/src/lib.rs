//! The course's lab: build a software transactional memory in six stages. `README.md` is the guide.
//!
//! An engine implements [`Engine`] out of [`Word`]s. The same code runs on real threads, through
//! [`atomically`], and one step at a time in every order, through [`check`].

// The stages name this crate as its users do, so that the tests can compile changed copies of them.
extern crate self as stm_lab;

pub mod check;
mod engine;
mod shared;
pub mod stages;
mod step;

pub use engine::{Conflict, Engine, Stop, atomically};
pub use shared::{Bits, History, PerVar, Sleepers, Var, Version, Word, park};
