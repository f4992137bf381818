//! `bst`: a third of the threads put, a third get, and a third ask for ranges.

use std::hint::black_box;
use std::num::Wrapping;

use anyhow::{Result, ensure};

use crate::classic::bst::{MutexTree, RwLockTree, Sequential, Transactional, Tree};
use crate::harness::{Case, Input, Outcome, Rng, Settings, Subject, Threads, Trial, Workload};

/// The `bst` workload.
pub const WORKLOAD: Workload = Workload {
    name: "bst",
    about: "put, get and range on a search tree with a lock in each node",
    threads: Threads::new(&[3, 12], &[3, 6, 12, 24], &[12, 24, 36, 48]),
    flags: &[],
    cases,
};

/// The most keys that one range covers.
const RANGE_WIDTH: u64 = 100;

#[derive(Clone, Copy)]
struct Load {
    /// Operations use the keys below this.
    keys: u32,
    /// The tree starts as a chain of this length. Otherwise it holds a random half of the keys.
    chain: Option<u32>,
    operations: u32,
}

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let operations = settings.scale.pick(24_000, 240_000, 1_200_000);
    let case = |name: &str, keys, chain| {
        let load = Input::new(move || Load {
            keys,
            chain,
            operations,
        });
        let not_atomic = "ranges are not atomic";
        let subjects = vec![
            Subject::lock("node-mutex", load.to(run::<MutexTree>)).note(not_atomic),
            Subject::lock("node-rwlock", load.to(run::<RwLockTree>)).note(not_atomic),
            Subject::sequential(load.to(run::<Sequential>)),
            Subject::stm(load.to(run::<Transactional>)),
        ];
        Case::new(format!("{name} contention, {keys} keys"), subjects)
    };
    let size = settings.scale.pick(10_000, 100_000, 1_000_000);
    Ok(vec![case("low", size, None), case("high", 5, Some(size))])
}

fn run<T: Tree>(trial: &Trial, load: &Load) -> Result<Outcome> {
    let (tree, start) = match load.chain {
        Some(len) => (T::ascending(len.into()), len),
        None => {
            let (tree, half) = (T::default(), load.keys / 2);
            for &key in &Rng::new(trial.seed, 0).permutation(load.keys)[..half as usize] {
                tree.put(key.into(), 0);
            }
            (tree, half)
        }
    };

    let last = u64::from(load.keys - 1);
    // Role 0 puts, 1 gets and 2 asks for ranges. A thread without a role does each in turn.
    let role = |thread| trial.threads.is_multiple_of(3).then_some(thread as u32 % 3);
    let init = |thread| (role(thread), 0_u64, Wrapping(0));
    let (outcome, states) = trial.divided(load.operations, init, |turn, rng, state| {
        let (key, (role, new_keys, gain)) = (u64::from(rng.below(load.keys)), state);
        match role.unwrap_or(turn % 3) {
            0 => {
                let value = rng.next_u64();
                let old = tree.put(key, value);
                *new_keys += u64::from(old.is_none());
                *gain += value.wrapping_sub(old.unwrap_or(0));
            }
            1 => _ = black_box(tree.get(key)),
            _ => _ = black_box(tree.range(key..=last.min(key + RANGE_WIDTH - 1))),
        }
    })?;

    let entries = tree.range(0..=u64::MAX);
    let is_sorted = entries.is_sorted_by(|a, b| a.0 < b.0);
    ensure!(is_sorted, "the keys are out of order");
    let due = u64::from(start) + states.iter().map(|state| state.1).sum::<u64>();
    let found = entries.len() as u64;
    ensure!(found == due, "the tree holds {found} keys, not {due}");
    let gain: Wrapping<u64> = states.iter().map(|state| state.2).sum();
    let held = entries.iter().map(|entry| Wrapping(entry.1)).sum();
    ensure!(gain == held, "the values do not add up: a put was lost");
    Ok(outcome)
}
