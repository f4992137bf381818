//! `multiset`: contains, count, add and remove on a linked list, in three mixes.

use std::hint::black_box;

use anyhow::{Result, ensure};

use crate::classic::multiset::{
    HandOverHand, Lazy, Multiset, OneLock, Optimistic, Sequential, TVarList,
};
use crate::harness::{
    Case, Flag, Input, Keys, Mix, Outcome, Settings, Subject, Threads, Trial, Workload,
};

/// The `multiset` workload.
pub const WORKLOAD: Workload = Workload {
    name: "multiset",
    about: "contains, count, add and remove on a linked list with a count in each node",
    threads: Threads::new(
        &[2, 20],
        &[1, 2, 5, 20, 40],
        &[5, 10, 15, 20, 25, 30, 35, 40],
    ),
    flags: &[Flag::Mix, Flag::Zipf],
    cases,
};

/// The keys run from 0 to 1,000. The list starts with one copy of each even key.
const KEYS: u32 = 1001;

/// The mix, the skew and the number of operations. Half of the searches are `contains`, and half `count`.
type Load = (Mix, Option<f64>, u32);

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let operations = settings.scale.pick(4_000, 40_000, 200_000);
    let case = |name: &str, mix: Mix| {
        let zipf = settings.zipf;
        let load = Input::new(move || (mix, zipf, operations));
        let subjects = vec![
            Subject::single_lock("one-lock", load.to(run::<OneLock>)),
            Subject::lock("hand-over-hand", load.to(run::<HandOverHand>)),
            Subject::lock("optimistic", load.to(run::<Optimistic>)),
            Subject::lock("lazy", load.to(run::<Lazy>)),
            Subject::sequential(load.to(run::<Sequential>)),
            Subject::stm_variant("list", load.to(run::<TVarList>)),
        ];
        Case::new(format!("{name} {mix}"), subjects)
    };
    Ok(match settings.mix {
        Some(mix) => vec![case("mix", mix)],
        None => vec![
            case("read-heavy", [80, 10, 10].into()),
            case("even", [50, 25, 25].into()),
            case("write-heavy", [20, 40, 40].into()),
        ],
    })
}

fn run<M: Multiset>(trial: &Trial, &(mix, zipf, operations): &Load) -> Result<Outcome> {
    let (keys, bag) = (Keys::new(KEYS, zipf), M::default());
    let mut counts = vec![0_i64; KEYS as usize];
    for key in (0..KEYS).step_by(2).rev() {
        bag.add(key.into());
        counts[key as usize] = 1;
    }

    let init = |_| vec![0_i64; KEYS as usize];
    let (outcome, gains) = trial.divided(operations, init, |turn, rng, gains| {
        let (key, choice) = (keys.draw(rng), rng.below(100));
        if choice < mix.insert {
            bag.add(key.into());
            gains[key as usize] += 1;
        } else if choice < mix.insert + mix.remove {
            gains[key as usize] -= i64::from(bag.remove(key.into()));
        } else if turn.is_multiple_of(2) {
            black_box(bag.contains(key.into()));
        } else {
            black_box(bag.count(key.into()));
        }
    })?;

    for (key, gain) in gains.iter().flat_map(|gains| gains.iter().enumerate()) {
        counts[key] += gain;
    }
    let expected = (0..).zip(counts).filter(|&(_, count)| count != 0);
    let found = bag.entries().into_iter().map(|(key, n)| (key, n as i64));
    ensure!(
        found.eq(expected),
        "the counts differ from the start plus the adds less the removes"
    );
    Ok(outcome)
}
