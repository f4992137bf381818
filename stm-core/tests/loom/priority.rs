//! An attempt that has the priority token never loses, and never validates, yet is serializable.

use std::cell::Cell;

use stm_core::{Policy, TVar, Tx, TxResult, atomically, irrevocably, try_atomically};

use crate::harness::{check, check_increments, increment, race, under_each_policy, zeros};
use crate::isolation::{write_and_fail, write_both};

under_each_policy!(
    irrevocable_and_writer,
    irrevocable_and_rollback,
    becoming_irrevocable_and_writer,
    becoming_irrevocable_between_reads,
    two_irrevocables,
);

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
