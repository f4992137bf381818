//! `on_commit`, `on_abort` and `defer`.

use std::cell::Cell;

use stm_core::{
    Options, TVar, Tx, TxResult, atomically, defer, in_transaction, irrevocably, reclaim,
    set_policy, try_atomically,
};
use stm_tests::{Drops, each_policy};

use crate::support::*;

fn add_all_three(tx: &mut Tx<'_>, journal: &Journal) {
    tx.on_abort(journal.hook("abort"));
    defer(journal.hook("defer"));
    tx.on_commit(journal.hook("commit"));
}

#[test]
fn hooks_and_deferred_work_run_in_the_order_given() {
    each_policy(|_| {
        let journal = Journal::default();
        atomically(|tx| {
            tx.on_commit(journal.hook("first"));
            add_all_three(tx, &journal);
            defer(journal.hook("last"));
            journal.note("body");
            if tx.attempt() == 1 {
                tx.restart()
            } else {
                Ok(())
            }
        });
        let (restarted, committed) = (
            ["body", "abort", "defer", "last"],
            ["body", "first", "defer", "commit", "last"],
        );
        assert_eq!(journal.take(), [&restarted[..], &committed].concat());
    });
}

#[test]
fn defer_outside_a_transaction_runs_at_once() {
    each_policy(|_| {
        let journal = Journal::default();
        defer(journal.hook("now"));
        let inner = journal.clone();
        atomically(|tx| {
            let inner = inner.clone();
            tx.on_commit(move || {
                defer(inner.hook("in a hook"));
                inner.note("after");
            });
            Ok(())
        });
        assert_eq!(journal.take(), ["now", "in a hook", "after"]);
    });
}

#[test]
fn abort_hooks_run_once_whatever_rolls_the_attempt_back() {
    each_policy(|_| {
        let (var, journal) = (TVar::new(0), Journal::default());
        let start = |tx: &mut Tx<'_>| increment(tx, &var).map(|()| add_all_three(tx, &journal));
        let assert_aborted = || assert_eq!(journal.take(), ["abort", "defer"]);

        let _ = try_atomically(|tx| {
            start(tx)
                .map_err(Failure::from)
                .and(Err::<(), _>(Failure::Refused))
        });
        assert_aborted();
        assert_panics("boom", || {
            atomically(|tx| start(tx).map(|()| panic!("boom")))
        });
        assert_aborted();
        commits_at_once(|tx| start(tx).and(tx.retry::<()>()));
        assert_aborted();
        let _ = Options::new()
            .max_attempts(1)
            .run(|tx| start(tx).and(tx.restart::<()>()));
        assert_aborted();
        assert_eq!(var.load(), 0);
    });
}

#[test]
fn under_contention_each_attempt_runs_exactly_one_of_its_hooks() {
    each_policy(|_| {
        let counter = TVar::new(0);
        on_threads(4, |_| {
            let journal = Journal::default();
            for _ in 0..1_000 {
                let runs = Cell::new(0);
                atomically(|tx| {
                    runs.set(runs.get() + 1);
                    add_all_three(tx, &journal);
                    increment(tx, &counter)
                });
                let mut expected = ["abort", "defer"].repeat(runs.get() - 1);
                expected.extend(["defer", "commit"]);
                assert_eq!(journal.take(), expected);
            }
        });
    });
}

#[test]
fn an_undone_branch_runs_its_abort_hooks_at_the_end_and_never_its_commit_hooks() {
    each_policy(|_| {
        let (journal, drops) = (Journal::default(), Drops::default());
        atomically(|tx| {
            tx.optional(|tx| {
                // It is kept by its own savepoint, and then undone with the branch around that.
                tx.nested(|tx| TxResult::Ok(add_all_three(tx, &journal)))??;
                let captured = drops.track(0);
                tx.on_commit(move || drop(captured));
                tx.retry::<()>()
            })?;
            let _ = tx.nested(|tx| Err::<(), _>(add_all_three(tx, &journal)))?;
            tx.optional(|tx| Ok(tx.on_commit(journal.hook("kept"))))?;
            assert_eq!((journal.take(), drops.live()), (vec![], 1));
            Ok(())
        });
        assert_eq!(journal.take(), ["abort", "defer", "abort", "defer", "kept"]);
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn hooks_run_outside_any_transaction_and_any_lock() {
    each_policy(|policy| {
        let var = TVar::new(0);
        let hook = || {
            let var = var.clone();
            move || {
                assert!(!in_transaction() && is_unlocked(&var));
                set_policy(policy);
                reclaim();
                irrevocably(|tx| var.modify(tx, |n| n + 10));
            }
        };
        let body = |tx: &mut Tx<'_>| {
            tx.on_commit(hook());
            tx.on_abort(hook());
            defer(hook());
            increment(tx, &var)
        };
        atomically(|tx| {
            body(tx).and(if tx.attempt() == 1 {
                tx.restart()
            } else {
                Ok(())
            })
        });
        assert_eq!(var.load(), 41);
        irrevocably(body);
        assert_eq!(var.load(), 62);
        assert_panics("boom", || {
            irrevocably(|tx| body(tx).map(|()| panic!("boom")))
        });
        assert_eq!(var.load(), 82);
    });
}

#[test]
fn a_hooks_own_transaction_has_hooks_of_its_own() {
    each_policy(|_| {
        let journal = Journal::default();
        atomically(|tx| {
            let inner = journal.clone();
            tx.on_commit(move || atomically(|tx| Ok(tx.on_commit(inner.hook("inner")))));
            tx.on_commit(journal.hook("outer"));
            Ok(())
        });
        assert_eq!(journal.take(), ["inner", "outer"]);
    });
}

#[test]
fn a_commit_hooks_panic_reaches_the_caller_and_the_commit_stands() {
    each_policy(|_| {
        let (var, journal) = (TVar::new(0), Journal::default());
        assert_panics("first", || {
            atomically(|tx| {
                tx.on_commit(|| panic!("first"));
                tx.on_commit(|| panic!("second"));
                add_all_three(tx, &journal);
                increment(tx, &var)
            });
        });
        assert!(is_unlocked(&var));
        assert_eq!((var.load(), journal.take()), (1, vec!["defer", "commit"]));
        atomically(|tx| Ok(tx.on_commit(journal.hook("next"))));
        assert_eq!(journal.take(), ["next"]);
    });
}

#[test]
fn an_abort_hooks_panic_reaches_the_caller_and_the_rollback_stands() {
    let endings: [(&str, Ending); 3] = [
        ("hook", |tx| tx.restart()),
        ("hook", |tx| tx.retry()),
        ("closure", |_| panic!("closure")),
    ];
    each_policy(|_| {
        let (var, journal) = (TVar::new(0), Journal::default());
        for (expected, end) in endings {
            assert_panics(expected, || {
                atomically(|tx| {
                    tx.on_abort(|| panic!("hook"));
                    add_all_three(tx, &journal);
                    increment(tx, &var)?;
                    end(tx)
                });
            });
            assert!(is_unlocked(&var));
            assert_eq!((var.load(), journal.take()), (0, vec!["abort", "defer"]));
        }
    });
}
