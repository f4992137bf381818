//! Which orders a model runs: all that matter, and few others.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use stm_core::testing::Model;
use stm_core::{Options, Policy, TVar, atomically};
use stm_tests::under;

use crate::{assert_says, explore, increment, panic_of, spawn_with};

/// Three threads with three transactions each. Returns what each variable has logged.
fn three_by_three(variable_of: [usize; 3]) -> [Vec<usize>; 3] {
    let logs = [(); 3].map(|()| TVar::new(Vec::new()));
    let threads = [0, 1, 2].map(|thread| {
        spawn_with(&logs[variable_of[thread]], move |log| {
            (0..3).for_each(|_| atomically(|tx| log.update(tx, |log| log.push(thread))));
        })
    });
    threads.into_iter().for_each(|thread| thread.join());
    logs.map(|log| log.load())
}

#[test]
fn each_order_that_differs_is_run_once() {
    for (variable_of, expected) in [([0, 0, 0], 1680), ([0, 1, 0], 20), ([0, 1, 2], 1)] {
        let (orders, outcomes) = explore(move || three_by_three(variable_of));
        assert_eq!((orders, outcomes.len() as u64), (expected, expected));
    }
}

#[test]
fn readers_are_not_swapped() {
    let (orders, _) = explore(|| {
        let variable = TVar::new(0);
        let threads = [(); 3].map(|()| spawn_with(&variable, |v| v.load() + v.load()));
        threads.map(|thread| thread.join())
    });
    assert_eq!(orders, 1);
}

#[test]
fn a_thread_comes_after_its_spawn_and_before_its_join() {
    let (orders, outcomes) = explore(|| {
        let count = TVar::new(0);
        increment(&count);
        let parent = spawn_with(&count, |count| {
            increment(&count);
            spawn_with(&count, |count| increment(&count))
        });
        parent.join().join();
        count.load()
    });
    assert_eq!((orders, outcomes), (1, vec![3]));
}

#[test]
fn a_model_that_is_cut_short_says_so() {
    let twenty = || drop(three_by_three([0, 1, 0]));
    for (max, orders, is_complete) in [(0, 0, false), (19, 19, false), (20, 20, true)] {
        let explored = Model::new().max_orders(max).check(twenty).unwrap();
        assert_eq!(
            (explored.orders(), explored.is_complete()),
            (orders, is_complete)
        );
    }
    let message = panic_of(|| Model::new().max_orders(5).verify(twenty));
    assert_says(message, &["cut short after 5 orders", "max_orders"]);
}

const VARIABLES: usize = 4;

/// A transaction of a random program. What it touches can depend on what it reads.
#[derive(Clone, Copy, Debug)]
enum Op {
    Load(usize),
    Store(usize, usize),
    Mix(usize, usize),
    /// Reads the variable that this one's value names.
    Follow(usize),
    /// Writes the second variable only if the first is zero.
    StoreIfZero(usize, usize),
    /// Reads the second variable if the first is zero, and otherwise writes the third.
    Branch(usize, usize, usize),
    /// Waits until the variable is not zero, perhaps with a timeout.
    Wait(usize, bool),
}

/// What a timed-out wait returns.
const TIMED_OUT: usize = usize::MAX;

impl Op {
    fn random(rng: &mut Rng) -> Self {
        let (a, b) = (rng.usize(..VARIABLES), rng.usize(..VARIABLES));
        match rng.u8(..12) {
            0 => Self::Load(a),
            1..=3 => Self::Store(a, b),
            4 => Self::Mix(a, b),
            5 | 6 => Self::Follow(a),
            7 | 8 => Self::StoreIfZero(a, b),
            9 | 10 => Self::Branch(a, b, rng.usize(..VARIABLES)),
            _ => Self::Wait(a, rng.bool()),
        }
    }

    /// Its result and its write, or `None` if it has to wait.
    fn apply(
        self,
        mut read: impl FnMut(usize) -> usize,
    ) -> Option<(usize, Option<(usize, usize)>)> {
        Some(match self {
            Self::Load(a) => (read(a), None),
            Self::Store(a, value) => (0, Some((a, value))),
            Self::Mix(a, b) => (0, Some((b, 2 * read(a) + 1))),
            Self::Follow(a) => {
                let b = read(a) % VARIABLES;
                (read(b), None)
            }
            Self::StoreIfZero(a, b) => (0, (read(a) == 0).then_some((b, a + 1))),
            Self::Branch(a, b, c) => match read(a) {
                0 => (read(b), None),
                value => (value, Some((c, 7))),
            },
            Self::Wait(a, _) => (Some(read(a)).filter(|&value| value != 0)?, None),
        })
    }

    fn run(self, variables: &[TVar<usize>]) -> usize {
        let options = match self {
            Self::Wait(_, true) => Options::new().timeout(Duration::from_secs(3600)),
            _ => Options::new(),
        };
        let result = options.run(|tx| {
            // An interrupted attempt runs again, whatever it goes on to do.
            let Some((result, write)) = self.apply(|at| variables[at].read(tx).unwrap_or(0)) else {
                return tx.retry();
            };
            write.map_or(Ok(()), |(at, value)| variables[at].write(tx, value))?;
            Ok(result)
        });
        result.unwrap_or(TIMED_OUT)
    }
}

/// The variables, and the results of each thread so far.
type State = ([usize; VARIABLES], Vec<Vec<usize>>);

/// Every state in which `program` can end, found without the engine, or `None` if it can deadlock.
fn brute_force(program: &[Vec<Op>]) -> Option<BTreeSet<State>> {
    let mut stack: Vec<State> = vec![([0; VARIABLES], vec![Vec::new(); program.len()])];
    let (mut seen, mut ends) = (HashSet::new(), BTreeSet::new());
    while let Some(state) = stack.pop() {
        if !seen.insert(state.clone()) {
            continue;
        }
        let (mut is_over, before) = (true, stack.len());
        for (thread, ops) in program.iter().enumerate() {
            let Some(&op) = ops.get(state.1[thread].len()) else {
                continue;
            };
            is_over = false;
            let timeout = matches!(op, Op::Wait(_, true)).then_some((TIMED_OUT, None));
            if let Some((result, write)) = op.apply(|at| state.0[at]).or(timeout) {
                let mut next = state.clone();
                next.1[thread].push(result);
                write.into_iter().for_each(|(at, value)| next.0[at] = value);
                stack.push(next);
            }
        }
        if is_over {
            ends.insert(state);
        } else if stack.len() == before {
            return None;
        }
    }
    Some(ends)
}

fn by_model(program: Vec<Vec<Op>>) -> Option<BTreeSet<State>> {
    let ends = Arc::new(Mutex::new(BTreeSet::new()));
    let sink = Arc::clone(&ends);
    let checked = Model::new().check(move || {
        let variables = [0; VARIABLES].map(TVar::new);
        let threads = Vec::from_iter(program.iter().cloned().map(|ops| {
            spawn_with(&variables, move |all| {
                Vec::from_iter(ops.iter().map(|op| op.run(&all)))
            })
        }));
        let results = Vec::from_iter(threads.into_iter().map(|thread| thread.join()));
        let values = variables.map(|variable| variable.load());
        sink.lock().unwrap().insert((values, results));
    });
    match checked {
        Ok(explored) => assert!(explored.is_complete()),
        Err(failure) if failure.is_deadlock() => return None,
        Err(failure) => panic!("{failure}"),
    }
    Some(ends.lock().unwrap().clone())
}

/// In these, a transaction touches other variables once it is moved before the one that it races with.
#[test]
fn a_step_that_changes_when_it_moves_loses_no_outcome() {
    use Op::*;
    let programs = [
        vec![
            vec![Load(0), StoreIfZero(1, 0)],
            vec![StoreIfZero(1, 3), Load(0)],
            vec![Wait(0, true), Store(1, 3)],
            vec![Mix(3, 0)],
        ],
        vec![
            vec![Branch(1, 3, 1), Store(2, 1), Follow(1)],
            vec![Store(0, 2), Store(0, 1), Store(3, 3)],
            vec![Branch(0, 3, 1), StoreIfZero(1, 1)],
        ],
    ];
    for program in programs {
        assert_eq!(
            by_model(program.clone()),
            brute_force(&program),
            "{program:?}"
        );
    }
}

/// `STM_PROGRAMS` sets how many programs to try.
#[test]
fn random_programs_reach_exactly_the_outcomes_of_brute_force() {
    let programs = std::env::var("STM_PROGRAMS").map_or(300, |n| n.parse().unwrap());
    let (mut deadlocks, mut outcomes) = (0, 0);
    for seed in 0..programs {
        let rng = &mut Rng::with_seed(seed as u64);
        let threads = rng.usize(2..=4);
        let ops = |_| Vec::from_iter((0..rng.usize(1..=6 - threads)).map(|_| Op::random(rng)));
        let program = Vec::from_iter((0..threads).map(ops));
        let expected = brute_force(&program);
        deadlocks += usize::from(expected.is_none());
        outcomes += expected.as_ref().map_or(0, BTreeSet::len);
        let found = under(Policy::ALL[seed % Policy::ALL.len()], || {
            by_model(program.clone())
        });
        assert_eq!(found, expected, "seed {seed}: {program:?}");
    }
    assert!(
        deadlocks > programs / 20 && outcomes > 2 * programs,
        "the programs are too tame"
    );
}
