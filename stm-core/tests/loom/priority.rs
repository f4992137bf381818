//! An attempt that has the priority token never loses, and never validates, yet is serializable.

use std::cell::Cell;
use std::sync::Arc;

use stm_core::{Policy, TVar, Tx, TxResult, atomically, irrevocably, try_atomically};

use crate::harness::{Flag, check, check_increments, increment, race, under_each_policy, zeros};
use crate::isolation::{read_equal, write_and_fail, write_both};

under_each_policy!(
    irrevocable_and_writer,
    irrevocable_and_rollback,
    becoming_irrevocable_and_writer,
    becoming_irrevocable_between_reads,
    two_irrevocables,
    irrevocable_and_write_skew,
);

under_each_policy!(multi: a_mark_outlasts_a_rollback, a_bystander_commits_meanwhile);

/// Returns what was there. Nothing in it may fail.
fn add_one(tx: &mut Tx<'_>, var: &TVar<u32>) -> TxResult<u32> {
    let old = var.read(tx).expect("an irrevocable read lost");
    var.write(tx, old + 1).expect("an irrevocable write lost");
    Ok(old)
}

fn increment_irrevocably(var: &TVar<u32>) -> u32 {
    irrevocably(|tx| add_one(tx, var))
}

fn irrevocable_and_writer(policy: Policy) {
    check_increments(policy, increment_irrevocably, increment);
}

fn two_irrevocables(policy: Policy) {
    check_increments(policy, increment_irrevocably, increment_irrevocably);
}

fn becoming_irrevocable_and_writer(policy: Policy) {
    let increment_late = |var: &TVar<u32>| {
        let was_irrevocable = Cell::new(false);
        atomically(|tx| {
            assert!(
                !was_irrevocable.get(),
                "an irrevocable transaction ran again"
            );
            let old = var.read(tx)?;
            tx.become_irrevocable()?;
            was_irrevocable.set(true);
            var.write(tx, old + 1).map(|()| old)
        })
    };
    check_increments(policy, increment_late, increment);
}

fn becoming_irrevocable_between_reads(policy: Policy) {
    check(policy, [0, 1], || {
        let read = |[x, y]: &[TVar<u32>; 2]| {
            atomically(|tx| {
                let first = x.read(tx)?;
                tx.become_irrevocable()?;
                assert_eq!(y.read(tx), Ok(first), "a torn view, or a lost read");
                Ok(first)
            })
        };
        race(&zeros(), read, |[x, y]| write_both(x, y, 1)).0
    });
}

/// An eager rollback moves a stamp under the holder, which must neither fail nor see the write.
fn irrevocable_and_rollback(policy: Policy) {
    check(policy, [(0, 1)], || {
        let vars = zeros();
        let fail = |[x]: &[_; 1]| assert!(try_atomically(|tx| write_and_fail(tx, x)).is_err());
        (
            race(&vars, |[x]| increment_irrevocably(x), fail).0,
            vars[0].load(),
        )
    });
}

/// The holder writes nothing that it has read, so only its mark or the token stops the rival.
fn irrevocable_and_write_skew(policy: Policy) {
    check(policy, [(0, 1), (1, 0)], || {
        let copy = |tx: &mut Tx<'_>, from: &TVar<u32>, to: &TVar<u32>| {
            let seen = from.read(tx)?;
            to.write(tx, 1).map(|()| seen)
        };
        race(
            &zeros(),
            move |[x, y]| irrevocably(|tx| copy(tx, x, y)),
            move |[x, y]| atomically(|tx| copy(tx, y, x)),
        )
    });
}

/// A rollback in place stamps afresh. The writer after it must still find the mark.
fn a_mark_outlasts_a_rollback(policy: Policy) {
    check(policy, [0, 1], || {
        let read = |[x]: &[TVar<u32>; 1]| irrevocably(|tx| read_equal(tx, x, x));
        let write = |[x]: &[_; 1]| {
            assert!(try_atomically(|tx| write_and_fail(tx, x)).is_err());
            x.store(1);
        };
        race(&zeros(), read, write).0
    });
}

/// The holder waits for the bystander's commit, so a token that stopped every writer would deadlock.
fn a_bystander_commits_meanwhile(policy: Policy) {
    check(policy, [0], || {
        let hold = |(vars, done): &(Arc<[TVar<u32>; 2]>, Flag)| {
            irrevocably(|tx| add_one(tx, &vars[0]).inspect(|_| done.wait()))
        };
        race(
            &Arc::new((zeros(), Flag::default())),
            hold,
            |(vars, done)| (increment(&vars[1]), done.raise()),
        )
        .0
    });
}
