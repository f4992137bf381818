//! The six stages: where their files are, and their tests.

use crate::check::Op::{Abort, Increase, Read, RetryIfZero, Snapshot, Write};
use crate::check::{Scenario, Subject, X, Y};

/// One stage of the lab.
#[derive(Debug)]
pub struct Stage {
    /// Its folder under `stages/`.
    pub folder: &'static str,
    /// The engine in `starter.rs`.
    pub starter: Subject,
    /// The engine in `solution.rs`.
    pub solution: Subject,
    tests: &'static [Scenario],
}

/// Declares a module for each stage, with its two files inside, and lists the stages.
macro_rules! stages {
    ($($name:ident, $folder:literal, $path:literal, $tests:ident;)*) => {
        $(
            #[doc = concat!("The engines in `stages/", $folder, "`.")]
            #[path = $path]
            pub mod $name {
                pub mod solution;
                // A starter has fields and imports that only the finished code uses.
                #[allow(unused)]
                pub mod starter;
            }
        )*

        /// The stages in their order.
        pub const STAGES: &[Stage] = &[$(Stage {
            folder: $folder,
            starter: Subject::of::<$name::starter::Stm>(),
            solution: Subject::of::<$name::solution::Stm>(),
            tests: $tests,
        }),*];
    };
}

stages! {
    one_lock, "1_one_lock", "../stages/1_one_lock", ONE_LOCK;
    undo_log, "2_undo_log", "../stages/2_undo_log", UNDO_LOG;
    version_words, "3_version_words", "../stages/3_version_words", VERSION_WORDS;
    clock, "4_clock", "../stages/4_clock", CLOCK;
    retry, "5_retry", "../stages/5_retry", RETRY;
    old_versions, "6_old_versions", "../stages/6_old_versions", OLD_VERSIONS;
}

/// The tests of the stage with this number, from 1: those of the earlier stages, and then its own.
pub fn tests(stage: usize) -> impl Iterator<Item = Scenario> {
    let so_far = STAGES.iter().take(stage);
    so_far.flat_map(|stage| stage.tests.iter().copied())
}

const ONE_LOCK: &[Scenario] = &[
    Scenario::new(
        "reading one's own write",
        &[&[Read(X), Write(X, 1), Read(X), Increase(X, 1)]],
    ),
    Scenario::new(
        "two deposits",
        &[&[Read(X), Increase(X, 1)], &[Read(X), Increase(X, 2)]],
    ),
    Scenario::new(
        "a reader of a pair",
        &[&[Read(X), Read(Y)], &[Write(X, 2), Write(Y, 2)]],
    ),
    Scenario::new(
        "each writes what the other reads",
        &[&[Read(X), Increase(Y, 1)], &[Read(Y), Increase(X, 2)]],
    ),
    Scenario::new(
        "writes in opposite orders",
        &[&[Write(X, 1), Write(Y, 1)], &[Write(Y, 2), Write(X, 2)]],
    ),
    Scenario::new(
        "a deposit and two writers",
        &[&[Read(X), Increase(X, 1)], &[Write(X, 10)], &[Write(X, 20)]],
    ),
];

const UNDO_LOG: &[Scenario] = &[
    Scenario::new("an abort", &[&[Write(X, 1), Write(Y, 1), Abort]]),
    Scenario::new(
        "an abort after two writes to x",
        &[&[Write(X, 1), Write(X, 2), Abort]],
    ),
    Scenario::new(
        "an abort beside a deposit",
        &[&[Write(X, 9), Abort], &[Read(X), Increase(X, 2)]],
    ),
    Scenario::new(
        "an abort beside a reader",
        &[&[Write(X, 9), Abort], &[Read(X)]],
    ),
];

const VERSION_WORDS: &[Scenario] = &[
    Scenario::new(
        "deposits to different variables",
        &[&[Read(X), Increase(X, 1)], &[Read(Y), Increase(Y, 2)]],
    )
    .smooth(),
    Scenario::new("two readers", &[&[Read(X), Read(Y)], &[Read(Y), Read(X)]]).smooth(),
];

const CLOCK: &[Scenario] = &[
    Scenario::new(
        "no zombie sees half of a commit",
        &[&[Read(X), Read(Y)], &[Write(X, 2), Write(Y, 2)]],
    )
    .opaque(),
    Scenario::new(
        "no zombie sees an aborted write",
        &[&[Read(X)], &[Write(X, 9), Abort]],
    )
    .opaque(),
    Scenario::new(
        "no zombie among two writers",
        &[&[Read(X), Read(X)], &[Write(X, 2)], &[Write(Y, 3)]],
    )
    .opaque(),
];

const RETRY: &[Scenario] = &[
    Scenario::new("waiting for x", &[&[Read(X), RetryIfZero], &[Write(X, 1)]]),
    Scenario::new(
        "waiting for either, and x comes",
        &[&[Read(X), Read(Y), RetryIfZero], &[Write(X, 1)]],
    ),
    Scenario::new(
        "waiting for y, which is written second",
        &[&[Read(Y), RetryIfZero], &[Write(X, 1), Write(Y, 1)]],
    ),
    Scenario::new(
        "waiting for either, and y comes",
        &[&[Read(X), Read(Y), RetryIfZero], &[Write(Y, 1)]],
    ),
    Scenario::new(
        "waiting after a write",
        &[&[Read(X), Increase(X, 5), RetryIfZero], &[Write(X, 1)]],
    ),
    Scenario::new(
        "two wait for x",
        &[
            &[Read(X), RetryIfZero],
            &[Read(X), RetryIfZero],
            &[Write(X, 1)],
        ],
    ),
];

const OLD_VERSIONS: &[Scenario] = &[
    Scenario::new(
        "a snapshot of a pair",
        &[&[Snapshot, Read(X), Read(Y)], &[Write(X, 2), Write(Y, 2)]],
    )
    .opaque()
    .smooth(),
    Scenario::new(
        "a snapshot beside an abort",
        &[&[Snapshot, Read(X)], &[Write(X, 9), Abort]],
    )
    .opaque()
    .smooth(),
    Scenario::new(
        "a snapshot of two commits",
        &[
            &[Snapshot, Read(X), Read(Y)],
            &[Write(X, 2), Write(Y, 2)],
            &[Write(X, 3)],
        ],
    ),
    Scenario::new(
        "a snapshot of two commits that must keep their order",
        &[
            &[Snapshot, Read(X), Read(Y)],
            &[Read(X), Increase(Y, 2)],
            &[Write(X, 3)],
        ],
    ),
    Scenario::new(
        "two snapshots",
        &[&[Snapshot, Read(X)], &[Snapshot], &[Write(X, 3)]],
    )
    .smooth(),
];
