//! Runs random transactions on a collection and on its counterpart in std, and compares them.

mod coordination;
mod maps;
mod sequences;
mod sets;
mod tables;

use std::error::Error;
use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use stm_core::{Tx, TxResult, reclaim, try_atomically};
use stm_tests::{Drops, Tracked, each_policy};

use crate::support::atomically;

const CASES_PER_POLICY: u32 = 24;
/// Operands are below this, so that keys repeat.
const OPERANDS: u64 = 300;

static DROPS: LazyLock<Drops> = LazyLock::new(Drops::default);

/// A key or an item: inline, boxed, or counted.
trait Item: Clone + Debug + Hash + Ord + Send + Sync + 'static {
    fn of(number: u64) -> Self;
}

impl Item for u64 {
    fn of(number: u64) -> Self {
        number
    }
}

impl Item for Tracked {
    fn of(number: u64) -> Self {
        DROPS.track(number)
    }
}

/// Short words that are often prefixes of each other, in letters that share bytes and half-bytes.
impl Item for String {
    fn of(mut number: u64) -> Self {
        const LETTERS: [char; 6] = ['a', 'q', '\0', 'é', 'è', '🦀'];
        let mut word = String::new();
        while number != 0 {
            word.push(LETTERS[(number - 1) as usize % LETTERS.len()]);
            number = (number - 1) / LETTERS.len() as u64;
        }
        word
    }
}

fn items<T: Item, C: FromIterator<T>>(numbers: impl IntoIterator<Item = u64>) -> C {
    numbers.into_iter().map(T::of).collect()
}

/// One operation. A model chooses the method by `percent`, and the arguments by `a` and `b`.
#[derive(Clone, Copy, Debug)]
struct Op {
    percent: u8,
    a: u64,
    b: u64,
}

impl Op {
    /// Enough items to cross a page or a chunk now and then.
    fn run<T: Item>(self) -> Vec<T> {
        items(self.a..self.a + self.b % 70)
    }
}

trait Model {
    type Std: Clone;

    /// Makes both from the same numbers.
    fn build(numbers: &[u64]) -> (Self, Self::Std)
    where
        Self: Sized;

    /// Does `op` to both, and asserts that they answer alike.
    fn apply(&self, tx: &mut Tx<'_>, std: &mut Self::Std, op: Op) -> TxResult<()>;

    /// Asserts that they hold the same, and that the structure is sound.
    fn compare(&self, tx: &Tx<'_>, std: &Self::Std) -> TxResult<()>;
}

/// How a branch or a transaction ends.
#[derive(Clone, Copy, Debug, PartialEq)]
enum End {
    Keep,
    /// A branch retries. A transaction restarts once, and then commits.
    Again,
    Fail,
    Panic,
}

type Branch = (Vec<Op>, End);
type Transaction = (Vec<Branch>, End);

/// What a planned panic carries.
struct Planned;

fn transactions() -> impl Strategy<Value = Vec<Transaction>> {
    use End::*;
    let end = || select(&[Keep, Keep, Keep, Keep, Keep, Again, Fail, Panic][..]);
    let op = (0..100u8, 0..OPERANDS, 0..OPERANDS).prop_map(|(percent, a, b)| Op { percent, a, b });
    vec((vec((vec(op, 0..16), end()), 1..4), end()), 1..20)
}

fn finish(tx: &Tx<'_>, end: End) -> Result<(), Box<dyn Error>> {
    match end {
        End::Keep => Ok(()),
        End::Again => Ok(tx.retry()?),
        End::Fail => Err("planned".into()),
        End::Panic => resume_unwind(Box::new(Planned)),
    }
}

fn unless_planned_panic<R>(work: impl FnOnce() -> R) -> Option<R> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Err(panic) if !panic.is::<Planned>() => resume_unwind(panic),
        result => result.ok(),
    }
}

fn run_branch<M: Model>(
    tx: &mut Tx<'_>,
    subject: &M,
    std: &mut M::Std,
    (ops, end): &Branch,
) -> TxResult<()> {
    let mut changed = std.clone();
    let branch = |tx: &mut Tx<'_>| {
        for &op in ops {
            subject.apply(tx, &mut changed, op)?;
        }
        finish(tx, *end)
    };
    unless_planned_panic(|| tx.optional(|tx| tx.nested(branch))).transpose()?;
    if *end == End::Keep {
        *std = changed;
    }
    Ok(())
}

fn run_case<M: Model>(numbers: &[u64], transactions: &[Transaction]) {
    // Constructors have to work inside a transaction too.
    let (subject, mut std) = match numbers.len() % 2 {
        0 => M::build(numbers),
        _ => atomically(|_| Ok(M::build(numbers))),
    };
    for (branches, end) in transactions {
        let outcome = unless_planned_panic(|| {
            try_atomically(|tx| -> Result<M::Std, Box<dyn Error>> {
                let mut changed = std.clone();
                for branch in branches {
                    run_branch(tx, &subject, &mut changed, branch)?;
                }
                subject.compare(tx, &changed)?;
                match end {
                    End::Again if tx.attempt() == 1 => tx.restart()?,
                    End::Again => {}
                    _ => finish(tx, *end)?,
                }
                Ok(changed)
            })
        });
        if let Some(Ok(changed)) = outcome {
            std = changed;
        }
        atomically(|tx| subject.compare(tx, &std));
    }
}

/// Checks a model under every policy, with other cases under each.
fn check(run_case: fn(&[u64], &[Transaction])) {
    let mut seed = 0;
    each_policy(|_| {
        seed += 1;
        let config = Config {
            cases: CASES_PER_POLICY,
            failure_persistence: None,
            ..Config::default()
        };
        let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        let numbers = prop_oneof![vec(0..OPERANDS, 0..3), vec(0..OPERANDS, 0..200)];
        let cases = (numbers, transactions());
        let result = TestRunner::new_with_rng(config, rng).run(&cases, |(numbers, script)| {
            let before = DROPS.live();
            run_case(&numbers, &script);
            reclaim();
            prop_assert_eq!(DROPS.live(), before, "a leak or a double drop");
            Ok(())
        });
        result.unwrap_or_else(|failure| panic!("{failure}"));
    });
}

/// Takes from both ends of two iterators, as the bits of `turns` say, and compares each step.
fn compare_from_both_ends<T: Debug + PartialEq>(
    mut ours: impl DoubleEndedIterator<Item = TxResult<T>>,
    mut std: impl DoubleEndedIterator<Item = T>,
    turns: u64,
) -> TxResult<()> {
    for step in 0.. {
        let (got, expected) = match turns >> (step % 3) & 1 {
            0 => (ours.next(), std.next()),
            _ => (ours.next_back(), std.next_back()),
        };
        assert_eq!(got.transpose()?, expected);
        if expected.is_none() {
            break;
        }
    }
    assert!(ours.next().is_none() && ours.next_back().is_none());
    Ok(())
}

/// Asserts that the lengths agree.
macro_rules! compare_len {
    ($subject:expr, $tx:expr, $std:expr) => {
        assert_eq!($subject.len($tx)?, $std.len());
        assert_eq!($subject.is_empty($tx)?, $std.is_empty());
    };
}

/// Defines a test for each model.
macro_rules! agree_with_std {
    ($($name:ident: $model:ty,)+) => {$(
        #[test]
        fn $name() {
            super::check(super::run_case::<$model>);
        }
    )+};
}

use {agree_with_std, compare_len};
