//! The workloads: what the threads do, to which subjects, and how the result is checked.

pub mod bank;
pub mod classic;
mod forum;
mod import;
pub mod lee;
pub mod maps;
mod move_key;
mod pool;
pub mod stamp;

use crate::harness::Workload;

/// Every workload, in the order in which they are listed and run.
pub const ALL: &[Workload] = &[
    maps::HASH,
    maps::TREE,
    bank::BANK,
    bank::STRUCTS,
    bank::AUDIT,
    bank::SCAN,
    move_key::MOVE,
    maps::STRINGS,
    pool::POOL,
    import::IMPORT,
    forum::FORUM,
    stamp::vacation::WORKLOAD,
    stamp::intruder::WORKLOAD,
    stamp::kmeans::WORKLOAD,
    stamp::genome::WORKLOAD,
    lee::WORKLOAD,
    classic::probing::WORKLOAD,
    classic::bst::WORKLOAD,
    classic::multiset::WORKLOAD,
    classic::search::WORKLOAD,
    bank::LAB,
];

/// The workload of that name.
pub fn named(name: &str) -> Option<&'static Workload> {
    ALL.iter().find(|workload| workload.name == name)
}
