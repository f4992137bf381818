//! Conflicts never cause more than 33 attempts.

use std::cell::Cell;

use stm_collections::TBTreeMap;
use stm_core::{TVar, Tx, TxResult, atomically, irrevocably};
use stm_tests::each_policy;

use crate::support::*;

const BOUND: u32 = 33;

#[test]
fn an_undisturbed_transaction_runs_once_however_large() {
    each_policy(|_| {
        let vars = variables(50_000, 0);
        for part in vars.chunks(10_000) {
            elsewhere(|| part.iter().for_each(|var| var.store(1)));
        }
        let runs = Cell::new(0);
        let total = atomically(|tx| {
            runs.set(runs.get() + 1);
            vars.iter().try_for_each(|var| increment(tx, var))?;
            sum(tx, &vars)
        });
        assert_eq!((total, runs.get()), (100_000, 1));
    });
}

/// Sums 10,000 variables and then calls `finish`. Two writers run freely, and a third is made to
/// commit in the middle of every attempt, for as long as the engine lets it.
fn outlast_hot_writers(finish: fn(&mut Tx<'_>, &[TVar<i64>]) -> TxResult<()>, added: i64) {
    each_policy(|policy| {
        let vars = variables(10_000, 0);
        let spoil =
            |tx: &mut Tx<'_>, index: usize| transfer(tx, &vars[index], &vars[9_999 - index]);
        let (front, back) = vars.split_at(5_000);
        let runs = Cell::new(0);
        let write = |index| atomically(|tx| spoil(tx, index));
        under_load(2, write, || {
            atomically(|tx| {
                runs.set(runs.get() + 1);
                assert!(runs.get() <= BOUND && runs.get() == tx.attempt());
                let half = sum(tx, front)?;
                elsewhere(|| (0..3).any(|_| commits_at_once(|tx| spoil(tx, 2))));
                assert_eq!(half + sum(tx, back)?, 0);
                finish(tx, &vars)
            });
        });
        assert!(policy != stm_core::Policy::Serial || runs.get() == 1);
        assert_eq!(atomically(|tx| sum(tx, &vars)), added);
    });
}

#[test]
fn a_long_reader_outlasts_hot_writers() {
    outlast_hot_writers(|_, _| Ok(()), 0);
}

#[test]
fn a_long_writer_outlasts_hot_writers() {
    outlast_hot_writers(
        |tx, vars| vars.iter().try_for_each(|var| increment(tx, var)),
        10_000,
    );
}

#[test]
fn a_long_transaction_that_is_spoiled_loses_its_work_only_once() {
    each_policy(|_| {
        let (rows, counter) = (TBTreeMap::new(), TVar::new(0));
        let attempts = atomically(|tx| {
            let seen = counter.read(tx)?;
            (0..20_000).try_for_each(|key| rows.set(tx, key, seen).map(drop))?;
            elsewhere(|| commits_at_once(|tx| increment(tx, &counter)));
            Ok(tx.attempt())
        });
        assert!(attempts <= 2, "{attempts} attempts");
    });
}

#[test]
fn a_transaction_that_is_spoiled_every_time_ends_up_with_priority() {
    each_policy(|policy| {
        let (var, spoiled) = (TVar::new(0), Cell::new(0));
        let attempts = atomically(|tx| {
            assert!(tx.attempt() <= BOUND);
            let seen = var.read(tx)?;
            spoiled.set(
                spoiled.get() + u32::from(elsewhere(|| commits_at_once(|tx| increment(tx, &var)))),
            );
            var.write(tx, seen + 100)?;
            Ok(tx.attempt())
        });
        assert_eq!(
            (attempts, var.load()),
            (spoiled.get() + 1, i64::from(spoiled.get()) + 100)
        );
        assert_eq!(spoiled.get() == 0, is_serial(policy));
    });
}

#[test]
fn writers_in_opposite_orders_stay_within_the_bound_beside_irrevocable_ones() {
    each_policy(|_| {
        let vars = variables(8, 0);
        on_threads(16, |index| {
            let mut order: Vec<_> = vars.iter().collect();
            fastrand::Rng::with_seed(index as u64).shuffle(&mut order);
            let body = |tx: &mut Tx<'_>| {
                assert!(tx.attempt() <= BOUND);
                order.iter().try_for_each(|var| increment(tx, var))
            };
            for _ in 0..250 {
                if index < 2 {
                    irrevocably(body)
                } else {
                    atomically(body)
                }
            }
        });
        assert!(vars.iter().all(|var| var.load() == 4_000));
    });
}

/// It holds the token when it calls `retry`, and the writer that wakes it needs the token gone.
#[test]
fn a_starved_transaction_gives_up_its_priority_to_sleep() {
    each_policy(|_| {
        let (hot, gate) = (TVar::new(0), TVar::new(0));
        atomically(|tx| {
            if gate.read(tx)? == 1 {
                return Ok(());
            }
            hot.read(tx)?;
            if elsewhere(|| commits_at_once(|tx| increment(tx, &hot))) {
                return increment(tx, &hot);
            }
            let opener = gate.clone();
            tx.on_abort(move || assert!(elsewhere(|| commits_at_once(|tx| opener.write(tx, 1)))));
            tx.retry()
        });
        assert_eq!(gate.load(), 1);
    });
}
