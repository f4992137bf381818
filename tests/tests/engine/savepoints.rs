//! `or_else`, `try_or_else`, `optional` and `nested`.

use std::cell::RefCell;

use fastrand::Rng;
use stm_core::{TVar, Tx, TxResult, atomically, reclaim, try_atomically};
use stm_tests::{Drops, Tracked, each_policy};

use crate::support::*;

#[test]
fn or_else_runs_the_second_branch_only_after_a_retry() {
    each_policy(|_| {
        let var = TVar::new(0);
        let second = |tx: &mut Tx<'_>| var.read(tx).map(|seen| seen + 100);
        let undone = atomically(|tx| {
            var.write(tx, 1)?;
            tx.or_else(|tx| var.write(tx, 2).and(tx.retry()), second)
        });
        assert_eq!((undone, var.load()), (101, 1));
        let kept = atomically(|tx| tx.or_else(|tx| var.replace(tx, 2), second));
        assert_eq!((kept, var.load()), (1, 2));
    });
}

#[test]
fn a_restart_or_an_error_passes_through_or_else() {
    each_policy(|_| {
        let var = TVar::new(0);
        let first = |tx: &mut Tx<'_>| {
            if tx.attempt() == 1 {
                tx.restart()
            } else {
                Ok("first")
            }
        };
        assert_eq!(
            atomically(|tx| tx.or_else(first, |_| Ok("second"))),
            "first"
        );

        let refuse = |tx: &mut Tx<'_>| {
            var.write(tx, 1)?;
            Err(Failure::Refused)
        };
        let refused = try_atomically(|tx| tx.try_or_else(refuse, |_| Ok(())));
        assert_eq!((refused, var.load()), (Err(Failure::Refused), 0));
        let wrapped = |tx: &mut Tx<'_>| tx.retry().map_err(Failure::from);
        assert_eq!(
            try_atomically(|tx| tx.try_or_else(wrapped, |_| Ok(2))),
            Ok(2)
        );
    });
}

#[test]
fn a_retry_passes_through_nested() {
    each_policy(|_| {
        let caught = atomically(|tx| {
            tx.optional(|tx| tx.nested(|tx| tx.retry::<()>().map_err(Failure::from)))
        });
        assert_eq!(caught, None);
    });
}

/// The second branch was chosen because of what the first read, so that must still hold at commit.
#[test]
fn the_reads_of_an_undone_branch_are_validated() {
    each_policy(|policy| {
        let (flag, copy) = (TVar::new(0), TVar::new(0));
        atomically(|tx| {
            let is_set = tx.optional(|tx| tx.check(flag.read(tx)? == 1))?.is_some();
            if tx.attempt() == 1 {
                elsewhere(|| commits_at_once(|tx| flag.write(tx, 1)));
            }
            copy.write(tx, i64::from(is_set))
        });
        assert_eq!(copy.load(), i64::from(!is_serial(policy)));
    });
}

#[test]
fn a_panic_that_is_caught_undoes_its_branch() {
    each_policy(|_| {
        let var = TVar::new(0);
        atomically(|tx| {
            increment(tx, &var)?;
            assert_panics("boom", || {
                tx.optional(|tx| var.write(tx, 9).map(|()| panic!("boom")))
            });
            increment(tx, &var)
        });
        assert_eq!(var.load(), 2);
    });
}

/// Changes a value twice. The second change is made in place, and panics half-way.
fn spoil(tx: &mut Tx<'_>, var: &TVar<Vec<u8>>) {
    var.update(tx, |list| list.push(1)).unwrap();
    assert_panics("boom", || {
        var.update(tx, |list| {
            list.clear();
            panic!("boom")
        })
    });
}

#[test]
fn after_a_half_done_operation_every_access_fails_and_the_transaction_panics() {
    each_policy(|_| {
        let (var, other) = (TVar::new(vec![0]), TVar::new(0));
        assert_panics("half done", || atomically(|tx| Ok(spoil(tx, &var))));
        assert_panics("half done", || {
            atomically(|tx| {
                spoil(tx, &var);
                assert!(
                    var.read(tx).is_err() && other.read(tx).is_err() && other.write(tx, 1).is_err()
                );
                Ok(())
            })
        });
        assert_eq!((var.load(), other.load()), (vec![0], 0));
    });
}

#[test]
fn only_a_savepoint_that_is_older_than_the_panic_mends_a_half_done_operation() {
    each_policy(|_| {
        let var = TVar::new(vec![0]);
        atomically(|tx| {
            let undone = tx.nested(|tx| {
                spoil(tx, &var);
                assert!(tx.nested(|_| Err::<(), _>(())).is_ok() && var.read(tx).is_err());
                Err::<(), _>(Failure::Refused)
            });
            assert_eq!(undone, Ok(Err(Failure::Refused)));
            var.update(tx, |list| list.push(2))
        });
        assert_eq!(var.load(), [0, 2]);
    });
}

/// `modify` logs its read together with its write, and here there is no write, or none is left.
#[test]
fn the_read_of_a_modify_counts_after_a_panic_or_an_undone_branch() {
    let ways: [fn(&mut Tx<'_>, &TVar<i64>); 2] = [
        |tx, var| assert_panics("boom", || var.modify(tx, |_| panic!("boom"))),
        |tx, var| drop(tx.optional(|tx| increment(tx, var).and(tx.retry::<()>()))),
    ];
    each_policy(|_| {
        for look in ways {
            let vars = variables(2, 0);
            let (was_changed, attempts) = in_mid_transaction(
                |tx| Ok(look(tx, &vars[0])),
                || commits_at_once(|tx| increment(tx, &vars[0])),
                |tx| increment(tx, &vars[1]),
            );
            assert_eq!(attempts, 1 + u32::from(was_changed));
        }
    });
}

/// Random reads, writes and savepoints, beside a plain vector that is copied at each savepoint.
struct Model {
    /// Each pair holds one value twice: in place, and boxed.
    vars: Vec<(TVar<u64>, TVar<Tracked>)>,
    expected: Vec<u64>,
    drops: Drops,
    random: Rng,
}

impl Model {
    fn check(&self, tx: &Tx<'_>, index: usize) -> TxResult<()> {
        let (inline, boxed) = &self.vars[index];
        assert_eq!(
            [inline.read(tx)?, boxed.read_ref(tx)?.value],
            [self.expected[index]; 2]
        );
        Ok(())
    }

    fn check_all(&self, tx: &Tx<'_>) -> TxResult<()> {
        (0..self.vars.len()).try_for_each(|index| self.check(tx, index))
    }

    fn steps(&mut self, tx: &mut Tx<'_>, most: usize) -> TxResult<()> {
        for _ in 0..self.random.usize(..=most) {
            let (index, value) = (self.random.usize(..self.vars.len()), self.random.u64(..));
            match self.random.u8(..20) {
                0 => self.branch(tx, most / 2)?,
                1..=7 => self.check(tx, index)?,
                _ => {
                    self.vars[index].0.write(tx, value)?;
                    self.vars[index].1.write(tx, self.drops.track(value))?;
                    self.expected[index] = value;
                }
            }
        }
        Ok(())
    }

    fn branch(&mut self, tx: &mut Tx<'_>, most: usize) -> TxResult<()> {
        let (before, keep) = (self.expected.clone(), self.random.bool());
        let kept = if self.random.bool() {
            tx.optional(|tx| self.steps(tx, most).and(tx.check(keep)))?
                .is_some()
        } else {
            tx.nested(|tx| self.steps_then(tx, most, keep))?.is_ok()
        };
        assert_eq!(kept, keep);
        if !keep {
            self.expected = before;
        }
        Ok(())
    }

    fn steps_then(&mut self, tx: &mut Tx<'_>, most: usize, keep: bool) -> Result<(), Failure> {
        self.steps(tx, most)?;
        self.check_all(tx)?;
        keep.then_some(()).ok_or(Failure::Refused)
    }
}

/// The sizes put savepoints on both sides of 33 writes, where the redo log gets its index.
#[test]
fn long_write_logs_with_savepoints_agree_with_a_model() {
    each_policy(|_| {
        for (seed, count) in [1, 3, 20, 150].into_iter().enumerate() {
            let drops = Drops::default();
            let mut model = Model {
                vars: (0..count)
                    .map(|_| (TVar::new(0), TVar::new(drops.track(0))))
                    .collect(),
                expected: vec![0; count],
                drops: drops.clone(),
                random: Rng::with_seed(seed as u64),
            };
            for most in [10, 30, 60, 120].repeat(25) {
                let (before, keep) = (model.expected.clone(), model.random.u8(..4) > 0);
                let lent = RefCell::new(&mut model);
                if try_atomically(|tx| lent.borrow_mut().steps_then(tx, most, keep)).is_err() {
                    model.expected = before;
                }
                atomically(|tx| model.check_all(tx));
            }
            reclaim();
            assert_eq!(drops.live(), count as isize);
        }
    });
}
