//! `probing`: fill a fixed table to 40%, then to 80% while reading it.

use anyhow::{Result, ensure};

use crate::classic::probing::{
    MutexPerBucket, OneMutex, Sequential, SpinPerBucket, SpinPrefetch, Table, Transactional,
};
use crate::harness::{Case, Input, Outcome, Settings, Subject, Threads, Trial, Workload};

/// The `probing` workload.
pub const WORKLOAD: Workload = Workload {
    name: "probing",
    about: "insert into and read a fixed hash table with linear probing",
    threads: Threads::new(&[1, 8], &[1, 2, 4, 8], &[8]),
    flags: &[],
    cases,
};

const READS_PER_INSERT: u32 = 9;

#[derive(Clone, Copy)]
struct Phase {
    buckets: u32,
    /// The keys that are in the table at the start.
    before: u32,
    inserts: u32,
    /// The reads after each insert.
    reads: u32,
}

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let buckets = settings.scale.pick(50_000, 500_000, 5_000_000);
    let inserts = buckets / 5 * 2;
    let case = |name: &str, before, reads| {
        let phase = Input::new(move || Phase {
            buckets,
            before,
            inserts,
            reads,
        });
        let subjects = vec![
            Subject::single_lock("one-mutex", phase.to(run::<OneMutex>)),
            Subject::lock("bucket-mutex", phase.to(run::<MutexPerBucket>)),
            Subject::lock("bucket-spin", phase.to(run::<SpinPerBucket>)),
            Subject::lock("bucket-spin-prefetch", phase.to(run::<SpinPrefetch>)),
            Subject::sequential(phase.to(run::<Sequential>)),
            Subject::stm(phase.to(run::<Transactional>)),
        ];
        Case::new(format!("{name}, {buckets} buckets"), subjects)
    };
    Ok(vec![
        case("phase one: inserts", 0, 0),
        case("phase two: inserts and reads", inserts, READS_PER_INSERT),
    ])
}

fn run<T: Table>(trial: &Trial, phase: &Phase) -> Result<Outcome> {
    // An odd multiplier permutes the `u32`s, so different numbers give different keys.
    let key = |number: u32| (number ^ trial.seed as u32).wrapping_mul(0x9e37_79b1);
    let total = phase.before + phase.inserts;
    let table = T::with_buckets(phase.buckets as usize);
    for number in 0..phase.before {
        table.insert(key(number), number.into())?;
    }

    let run = trial.fixed(
        |thread| (trial.share(thread, phase.inserts), trial.rng(thread), 0, 0),
        |(inserts, rng, reads_due, wrong)| {
            let right = if *reads_due > 0 {
                *reads_due -= 1;
                let number = rng.below(total);
                // A key of this phase may not be there yet.
                table
                    .read(key(number))
                    .map_or(number >= phase.before, |value| value == u64::from(number))
            } else if let Some(offset) = inserts.next() {
                *reads_due = phase.reads;
                let number = phase.before + offset;
                table.insert(key(number), number.into()) == Ok(None)
            } else {
                return false;
            };
            *wrong += u64::from(!right);
            true
        },
    )?;

    let wrong: u64 = run.states.iter().map(|&(.., wrong)| wrong).sum();
    ensure!(wrong == 0, "{wrong} operations gave a wrong result");
    let count = table.count();
    ensure!(
        count == total as usize,
        "the table holds {count} keys after {total} inserts"
    );
    for number in 0..total {
        let found = table.read(key(number));
        ensure!(found == Some(number.into()), "key {} is lost", key(number));
    }
    Ok(run.outcome)
}
