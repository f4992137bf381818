//! Concurrent transactions behave as if they ran one at a time, even the attempts that fail.

use std::cell::{OnceCell, RefCell};
use std::sync::Barrier;
use std::thread;

use stm_core::{TVar, atomically, try_atomically};
use stm_tests::each_policy;

use crate::support::*;

#[test]
fn money_is_conserved_among_eight_threads() {
    each_policy(|_| {
        let accounts = variables(16, 100);
        on_threads(8, |seed| {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            for round in 0..5_000 {
                let (from, to) = (&accounts[random.usize(..16)], &accounts[random.usize(..16)]);
                atomically(|tx| transfer(tx, from, to));
                if round % 16 == 0 {
                    atomically(|tx| sum(tx, &accounts).map(|total| assert_eq!(total, 1_600)));
                }
            }
        });
        assert_eq!(atomically(|tx| sum(tx, &accounts)), 1_600);
    });
}

#[test]
fn no_update_is_lost() {
    each_policy(|_| {
        let (inline, boxed) = (TVar::new(0), TVar::new(vec![0; 8]));
        on_threads(8, |index| {
            for round in 0..2_000 {
                atomically(|tx| {
                    let seen = inline.read(tx)?;
                    if round % 200 == 0 {
                        thread::yield_now();
                    }
                    inline.write(tx, seen + 1)
                });
                atomically(|tx| boxed.update(tx, |counts| counts[index] += 1));
            }
        });
        assert_eq!((inline.load(), boxed.load()), (16_000, vec![2_000; 8]));
    });
}

#[test]
fn a_commit_between_a_read_and_its_write_is_not_overwritten() {
    each_policy(|policy| {
        let counter = TVar::new(0);
        let intruded = OnceCell::new();
        atomically(|tx| {
            let seen = counter.read(tx)?;
            intruded.get_or_init(|| elsewhere(|| commits_at_once(|tx| increment(tx, &counter))));
            counter.write(tx, seen + 1)
        });
        assert_eq!(intruded.into_inner(), Some(!is_serial(policy)));
        assert_eq!(counter.load(), if is_serial(policy) { 1 } else { 2 });
    });
}

/// Each may go off duty only while the other is on. They write different variables.
#[test]
fn a_commit_between_the_reads_and_the_write_causes_no_write_skew() {
    each_policy(|_| {
        let on_duty = variables(2, 1);
        atomically(|tx| {
            let both = sum(tx, &on_duty)? == 2;
            if tx.attempt() == 1 {
                elsewhere(|| {
                    commits_at_once(|tx| on_duty[1].write(tx, i64::from(sum(tx, &on_duty)? < 2)))
                });
            }
            on_duty[0].write(tx, i64::from(!both))
        });
        assert_eq!(atomically(|tx| sum(tx, &on_duty)), 1);
    });
}

#[test]
fn racing_commits_cause_no_write_skew() {
    each_policy(|_| {
        let (on_duty, start) = (variables(2, 1), Barrier::new(2));
        on_threads(2, |me| {
            start.wait();
            for _ in 0..30_000 {
                atomically(|tx| {
                    let present = sum(tx, &on_duty)?;
                    assert!(present >= 1, "both went off duty");
                    on_duty[me].write(tx, i64::from(present < 2))
                });
            }
        });
    });
}

#[test]
fn an_attempt_that_is_overtaken_sees_no_torn_view() {
    each_policy(|policy| {
        let (left, right) = (TVar::new(0), TVar::new(0));
        let views = RefCell::new(Vec::new());
        atomically(|tx| {
            let first = left.read(tx)?;
            if tx.attempt() == 1 {
                elsewhere(|| commits_at_once(|tx| transfer(tx, &left, &right)));
            }
            views.borrow_mut().push((first, right.read(tx)?));
            Ok(())
        });
        assert_eq!(
            views.take(),
            [if is_serial(policy) { (0, 0) } else { (-1, 1) }]
        );
    });
}

/// The assertions are inside the closure, so they cover the attempts that never commit.
#[test]
fn no_attempt_sees_a_torn_view_or_a_write_that_is_undone() {
    each_policy(|_| {
        let (number, text) = (TVar::new(0i64), TVar::new(String::from("0")));
        let write = |index| {
            let _ = try_atomically(|tx| {
                let old = number.replace(tx, -1)?;
                text.write(tx, String::from("dirty"))?;
                if index == 0 {
                    return Err(Failure::Refused);
                }
                number.write(tx, old + 1)?;
                Ok(text.write(tx, (old + 1).to_string())?)
            });
        };
        under_load(2, write, || {
            on_threads(2, |_| {
                for _ in 0..10_000 {
                    atomically(|tx| {
                        let seen = number.read(tx)?;
                        assert!(seen >= 0);
                        assert_eq!(text.read_ref(tx)?.parse(), Ok(seen));
                        assert_eq!(number.read(tx)?, seen);
                        Ok(())
                    });
                }
            });
        });
    });
}

/// A thread accepts its own stamps without moving its snapshot, which must not hide anyone else's.
#[test]
fn a_finished_commit_is_visible_to_every_later_transaction() {
    each_policy(|_| {
        let (mine, theirs) = (TVar::new(0), TVar::new(0));
        for round in 1..=20 {
            elsewhere(|| theirs.store(round));
            mine.store(round);
            let both = atomically(|tx| Ok((mine.read(tx)?, theirs.read(tx)?, tx.attempt())));
            assert_eq!(both, (round, round, 1));
        }
    });
}

/// The read of a `modify` is in the write log, and must be validated from there.
#[test]
fn an_extension_notices_that_a_modified_variable_has_changed() {
    each_policy(|_| {
        let vars = variables(2, 0);
        in_mid_transaction(
            |tx| increment(tx, &vars[0]),
            || commits_at_once(|tx| vars.iter().try_for_each(|var| increment(tx, var))),
            |tx| {
                let seen = std::cell::Cell::new(0);
                vars[1].update(tx, |second| seen.set(*second))?;
                Ok(assert_eq!(vars[0].read(tx)?, seen.get() + 1))
            },
        );
    });
}
