//! The solutions with a mistake made in them, which `build.rs` writes.

use stm_lab::check::Subject;

pub struct Mistake {
    /// The number of its stage, from 1.
    pub stage: usize,
    pub name: &'static str,
    /// A part of the message that it fails with.
    pub fault: &'static str,
    pub diff: &'static str,
    pub source: &'static str,
    pub subject: Subject,
}

impl Mistake {
    /// Whether it only looks like a mistake.
    pub fn is_harmless(&self) -> bool {
        self.fault == "nothing"
    }
}

include!(concat!(env!("OUT_DIR"), "/mistakes.rs"));
