//! Four whole programs in the manner of the STAMP suite (Minh, Chung, Kozyrakis and Olukotun, 2008).
//!
//! Each is written twice behind one trait: with transactions, and as a twin on std's collections.
//! The twin runs with no lock, as the `sequential` baseline, and under each kind of single lock.
//!
//! They are written afresh, so their times are not comparable with published STAMP results. Each does a
//! fixed amount of work. One operation is a task in `vacation`, a packet's three transactions in
//! `intruder`, a point in `kmeans`, and a segment in `genome`, whose twin hashes before it locks.

pub mod genome;
pub mod intruder;
pub mod kmeans;
pub mod vacation;

use crate::harness::{Case, Subject};

/// A case whose baseline is its sequential subject.
fn case(name: String, mut subjects: Vec<Subject>) -> Case {
    subjects.sort_by_key(|subject| !subject.sequential);
    Case::new(name, subjects)
}
