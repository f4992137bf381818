//! The speed targets that the maintainers aim at, under the default policy on two cores.

use self::Rival::{Best, Metric};

/// What a target limits.
#[derive(Clone, Copy, Debug)]
pub enum Rival {
    /// The ratio to the fastest subject whose name starts with this, on as many threads.
    Best(&'static str),
    /// One of the workload's own figures.
    Metric(&'static str),
}

/// A thread count, a rival, and a limit. After `>=` it is a floor under our throughput over the
/// rival's, and after `<=` a ceiling over our time over the rival's.
pub type Row = (usize, Rival, &'static str, f64);

const SEQUENTIAL: Rival = Best("sequential");

/// A workload, words from the names of its cases, what follows the policy in the subject's name, and the rows.
#[rustfmt::skip]
pub const ALL: &[(&str, &str, &str, &[Row])] = &[
    ("bank", "1024 ", "", &[(2, Best("fast-stm"), ">=", 4.1), (2, Best("libitm"), ">=", 6.2)]),
    ("structs", "", "", &[(2, Best("mutex-per-account"), ">=", 0.19)]),
    ("hash", "", "", &[(2, Best("libitm"), ">=", 4.6), (2, Best("spin"), ">=", 0.92), (2, Best("papaya"), ">=", 1.2)]),
    ("hash", "", "", &[(2, Best("dashmap"), ">=", 1.17), (2, Best("scc"), ">=", 0.72)]),
    ("tree", "1024 ", "", &[(2, Best("libitm"), ">=", 3.1), (2, Best("crossbeam-skiplist"), ">=", 1.43)]),
    ("tree", "65536 ", "/btree", &[(2, Best("spin"), ">=", 1.77), (2, Best("scc"), ">=", 1.65)]),
    ("move", "", "", &[(2, Best("spin"), ">=", 0.49)]),
    ("strings", "", "", &[(2, Best("spin"), ">=", 1.24), (2, Best("dashmap"), ">=", 0.86)]),
    ("scan", "65536 ", "", &[(1, Metric("writer_share"), ">=", 0.5), (1, Metric("reader_share"), ">=", 0.35)]),
    ("scan", "1048576 ", "", &[(1, Metric("writer_share"), ">=", 0.6), (1, Metric("reader_share"), ">=", 0.5)]),
    ("import", "alone", "", &[(1, Best("mutex"), "<=", 2.5)]),
    ("import", "beside", "", &[(1, Best("mutex"), "<=", 5.0), (1, Metric("bystander_stall_ms"), "<=", 2.0)]),
    ("forum", "", "", &[(2, Best("rwlock"), ">=", 1.3)]),
    #[cfg(feature = "sqlite")]
    ("forum", "", "", &[(2, Best("sqlite"), ">=", 4.0)]),
    ("vacation", "", "/btree", &[(1, SEQUENTIAL, "<=", 1.3), (2, SEQUENTIAL, "<=", 0.9)]),
    ("genome", "", "", &[(1, SEQUENTIAL, "<=", 1.9), (2, SEQUENTIAL, "<=", 1.2)]),
    ("kmeans", "40 centres", "", &[(1, SEQUENTIAL, "<=", 1.5), (2, SEQUENTIAL, "<=", 0.85)]),
    ("kmeans", "15 centres", "", &[(1, SEQUENTIAL, "<=", 2.0), (2, SEQUENTIAL, "<=", 1.3)]),
    ("intruder", "", "/btree", &[(1, SEQUENTIAL, "<=", 4.0), (2, SEQUENTIAL, "<=", 3.5)]),
];
