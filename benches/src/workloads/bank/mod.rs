//! Transfers between accounts: alone in `bank` and `structs`, and beside a thread that keeps
//! summing the accounts in `audit` and `scan`.
//!
//! `mutex-per-account` takes its std locks in order. `arc-swap` copies all accounts for each transfer,
//! and its auditor takes no lock. `scan` sums in a snapshot, or in a transaction for the subjects that
//! end in `/atomically`.

mod accounts;
mod banks;
mod driver;
mod lab;

use std::sync::{Mutex, RwLock};

use anyhow::{Result, ensure};
use stm_lab::stages::old_versions::{solution, starter};

pub use self::driver::{OPENING_BALANCE, check};

use self::accounts::{Account, Statement};
use self::banks::{CopyOnWrite, FastStm, LockPerAccount, Stm};
use self::driver::{scanned, transfers};
use self::lab::OnLab;
use crate::harness::{Case, Flag, Load, Scale, Settings, Subject, Threads, Workload};
use crate::libitm::{self, Structure};
use crate::locks::Unlocked;
use crate::one_lock_subjects;

const FLAGS: &[Flag] = &[Flag::Keys, Flag::Zipf, Flag::Batch, Flag::Duration];

/// Transfers between integers.
pub const BANK: Workload = Workload {
    name: "bank",
    about: "move 1 between two accounts",
    threads: Threads::STANDARD,
    flags: FLAGS,
    cases: |settings| cases(settings, &[1024, 4], bank),
};

/// Transfers between structs.
pub const STRUCTS: Workload = Workload {
    name: "structs",
    about: "move 1 between two accounts, each a struct of 24 bytes",
    threads: Threads::STANDARD,
    flags: FLAGS,
    cases: |settings| cases(settings, &[1024], unaudited::<Statement>),
};

/// Transfers beside an auditor.
pub const AUDIT: Workload = Workload {
    name: "audit",
    about: "move 1 between two accounts, while one more thread keeps summing them all",
    threads: Threads::STANDARD,
    flags: FLAGS,
    cases: |settings| cases(settings, &[1024], audit),
};

/// Transfers beside an auditor whose sums take long, and each of the two alone.
pub const SCAN: Workload = Workload {
    name: "scan",
    about: "move 1 between two of many accounts, while one more thread keeps summing a snapshot of them",
    threads: Threads::new(&[1], &[1, 2], &[1, 2, 4, 8]),
    flags: FLAGS,
    cases: |settings| match settings.scale {
        Scale::Quick => cases(settings, &[8192], scan),
        _ => cases(settings, &[65_536, 1_048_576], scan),
    },
};

/// Transfers on the engine that a student builds in the course.
pub const LAB: Workload = Workload {
    name: "lab",
    about: "move 1 between two accounts, on your engine from the course's lab",
    cases: |settings| cases(settings, &[1024, 4], lab),
    ..BANK
};

fn cases(settings: &Settings, sizes: &[u32], case: fn(Load) -> Case) -> Result<Vec<Case>> {
    ensure!(
        settings.keys != Some(1),
        "a transfer needs two accounts, so --keys must be 2 or more"
    );
    let loads = Load::each(settings, sizes).into_iter();
    Ok(loads.map(Load::without_mix).map(case).collect())
}

/// The subjects that `bank` and `structs` share.
fn unaudited<A: Account>(load: Load) -> Case {
    let mut subjects = one_lock_subjects!("", |L| transfers::<L<Vec<A>>, false>(load));
    subjects.extend([
        Subject::lock(
            "mutex-per-account",
            transfers::<LockPerAccount<A>, false>(load),
        ),
        Subject::stm(transfers::<Stm<A>, false>(load)),
        Subject::peer("fast-stm", transfers::<FastStm<A>, false>(load)),
    ]);
    Case::new(load.name("accounts"), subjects)
}

fn bank(load: Load) -> Case {
    let mut case = unaudited::<i64>(load);
    let structure = Structure::Bank {
        opening_balance: OPENING_BALANCE,
    };
    let peers = libitm::subjects(structure, load, move |_, moved, words| {
        ensure!(words.len() == load.count as usize, "accounts are missing");
        let balances = Vec::from_iter(words.iter().map(|&word| word as i64));
        check(moved, &balances)
    });
    case.subjects.extend(peers);
    case
}

fn lab(load: Load) -> Case {
    let subjects = vec![
        Subject::single_lock("mutex", transfers::<Mutex<Vec<i64>>, false>(load)),
        Subject::stm(transfers::<Stm<i64>, false>(load)),
        Subject::peer("lab-yours", transfers::<OnLab<starter::Stm>, false>(load)),
        Subject::peer(
            "lab-solution",
            transfers::<OnLab<solution::Stm>, false>(load),
        ),
    ];
    Case::new(load.name("accounts"), subjects)
}

const STARVING: &str = "ops/s and the ratios count transfers alone, which starving the auditor \
    speeds up, so read audits_per_sec beside them";

fn audit(load: Load) -> Case {
    let subjects = vec![
        Subject::single_lock("rwlock", transfers::<RwLock<Vec<i64>>, true>(load)).note(STARVING),
        Subject::lock("arc-swap", transfers::<CopyOnWrite, true>(load)),
        Subject::stm(transfers::<Stm<i64>, true>(load)),
        Subject::peer("fast-stm", transfers::<FastStm<i64>, true>(load)),
    ];
    with_auditor(load, subjects)
}

fn scan(load: Load) -> Case {
    let subjects = vec![
        Subject::single_lock("rwlock", scanned::<RwLock<Vec<i64>>>(load)).note(STARVING),
        Subject::stm(scanned::<Stm<i64, true>>(load)),
        Subject::stm_variant("atomically", scanned::<Stm<i64>>(load)),
    ];
    with_auditor(load, subjects)
}

fn with_auditor(load: Load, mut subjects: Vec<Subject>) -> Case {
    let alone = Subject::sequential(transfers::<Unlocked<Vec<i64>>, false>(load));
    subjects.push(alone.note("has no auditor"));
    Case::new(load.name("accounts"), subjects).with_extra_threads(1)
}
