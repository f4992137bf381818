//! Compares transactional memory policies with lock-based designs.
//!
//! This library is the inside of the `stm-bench` program. Its items are public only so that the
//! program and its tests can reach them, and may change in any release. What later releases keep
//! is the command line and the formats of the result files.

pub mod classic;
pub mod cli;
pub mod cpu;
pub mod diff;
pub mod distance;
pub mod folder;
pub mod harness;
pub mod job;
pub mod lee;
pub mod libitm;
pub mod locks;
pub mod measure;
pub mod report;
pub mod results;
pub mod schedule;
pub mod spread;
pub mod targets;
pub mod text;
pub mod workloads;

#[cfg(doctest)]
#[doc = include_str!("../../docs/course/adding-a-workload.md")]
mod adding_a_workload {}
