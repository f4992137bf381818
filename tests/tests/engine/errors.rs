//! Errors, panics and interrupts all leave the variables as they were.

use std::cell::Cell;
use std::error::Error;

use anyhow::Context;
use stm_core::{Interrupt, TVar, Tx, TxResult, atomically, in_transaction, try_atomically};
use stm_tests::each_policy;

use crate::support::*;

#[test]
fn an_error_rolls_back_and_reaches_the_caller() {
    each_policy(|_| {
        let (number, text, runs) = (TVar::new(1), TVar::new("old"), Cell::new(0));
        let result: Result<(), Failure> = try_atomically(|tx| {
            runs.set(runs.get() + 1);
            number.write(tx, 2)?;
            number.write(tx, 3)?;
            text.write(tx, "new")?;
            Err(Failure::Refused)
        });
        assert_eq!((result, runs.get()), (Err(Failure::Refused), 1));
        assert!(is_unlocked(&number));
        assert_eq!((number.load(), text.load()), (1, "old"));
    });
}

#[test]
fn a_panic_rolls_back_unlocks_and_runs_the_abort_hooks() {
    each_policy(|_| {
        let (number, text, journal) = (TVar::new(1), TVar::new("old"), Journal::default());
        let message = panic_message(|| {
            atomically::<()>(|tx| {
                tx.on_commit(journal.hook("commit"));
                tx.on_abort(journal.hook("abort"));
                number.write(tx, 2)?;
                text.write(tx, "new")?;
                panic!("boom")
            })
        });
        assert_eq!((&*message, journal.take()), ("boom", vec!["abort"]));
        assert!(!in_transaction() && is_unlocked(&number));
        assert_eq!((number.load(), text.load()), (1, "old"));
        atomically(|tx| increment(tx, &number));
        assert_eq!((number.load(), journal.take()), (2, vec![]));
    });
}

#[test]
fn a_panic_in_clone_rolls_back() {
    struct Fragile;
    impl Clone for Fragile {
        fn clone(&self) -> Self {
            panic!("cannot clone")
        }
    }
    each_policy(|_| {
        let (number, fragile) = (TVar::new(1), TVar::new(Fragile));
        assert_panics("cannot clone", || {
            atomically(|tx| {
                number.write(tx, 2)?;
                fragile.replace(tx, Fragile)
            })
        });
        assert_eq!(number.load(), 1);
    });
}

/// Is interrupted twice, and then has an error of its own.
fn refuse_at_last<E: From<Interrupt>>(tx: &mut Tx<'_>, var: &TVar<i64>, own: E) -> Result<(), E> {
    increment(tx, var)?;
    if tx.attempt() < 3 {
        tx.restart::<()>()?;
    }
    Err(own)
}

#[test]
fn an_attempts_own_interrupt_never_reaches_the_caller() {
    each_policy(|_| {
        let var = TVar::new(0);
        let own = try_atomically(|tx| refuse_at_last(tx, &var, Failure::Refused));
        assert_eq!(own, Err(Failure::Refused));
        let any = try_atomically(|tx| refuse_at_last(tx, &var, anyhow::anyhow!("no")).context("a"));
        assert_eq!(format!("{:#}", any.unwrap_err()), "a: no");
        let boxed = try_atomically(|tx| refuse_at_last::<Box<dyn Error>>(tx, &var, "no".into()));
        assert_eq!(boxed.unwrap_err().to_string(), "no");
        assert_eq!(var.load(), 0);
    });
}

#[test]
fn a_conflict_wrapped_in_another_error_still_reruns() {
    each_policy(|_| {
        let counter = TVar::new(0);
        on_threads(4, |_| {
            for _ in 0..1_000 {
                try_atomically(|tx| increment(tx, &counter).context("counting")).unwrap();
            }
        });
        assert_eq!(counter.load(), 4_000);
    });
}

/// Checks that nothing works any more, and that nothing clears the interrupt.
fn assert_doomed(tx: &mut Tx<'_>, written: &TVar<i64>, untouched: &TVar<i64>) {
    for var in [written, untouched] {
        assert!(var.read(tx).is_err() && var.read_ref(tx).is_err());
        assert!(var.write(tx, 9).is_err());
    }
    assert!(tx.check(true).is_err() && tx.become_irrevocable().is_err());
    assert!(tx.or_else(|tx| tx.retry(), |_| Ok(())).is_err());
    assert!(tx.optional(|tx| tx.retry::<()>()).is_err());
    assert!(tx.nested(|_| TxResult::Ok(())).is_err());
    let _ = tx.try_or_else(|tx| tx.retry(), |_| Ok(()));
    assert!(untouched.read(tx).is_err());
}

#[test]
fn a_swallowed_restart_dooms_the_attempt() {
    each_policy(|_| {
        let (written, untouched) = (TVar::new(0), TVar::new(0));
        let attempt = atomically(|tx| {
            if tx.attempt() == 1 {
                written.write(tx, 1)?;
                let _ = tx.restart::<()>();
                assert_doomed(tx, &written, &untouched);
            }
            Ok(tx.attempt())
        });
        assert_eq!((attempt, written.load(), untouched.load()), (2, 0, 0));
    });
}

#[test]
fn a_swallowed_retry_dooms_the_attempt() {
    each_policy(|_| {
        let (written, untouched) = (TVar::new(0), TVar::new(0));
        assert!(!commits_at_once(|tx| {
            increment(tx, &written)?;
            let _ = tx.retry::<()>();
            assert_doomed(tx, &written, &untouched);
            Ok(())
        }));
        assert_eq!((written.load(), untouched.load()), (0, 0));
    });
}

#[test]
fn a_swallowed_conflict_dooms_the_attempt() {
    each_policy(|policy| {
        let (changed, untouched) = (TVar::new(0), TVar::new(0));
        let attempt = atomically(|tx| {
            changed.read(tx)?;
            if tx.attempt() == 1 && elsewhere(|| commits_at_once(|tx| changed.write(tx, 1))) {
                assert!(changed.read(tx).is_err());
                assert_doomed(tx, &changed, &untouched);
            }
            Ok(tx.attempt())
        });
        assert_eq!(attempt, if is_serial(policy) { 1 } else { 2 });
    });
}

#[test]
fn an_interrupt_from_another_attempt_is_not_taken_for_this_ones() {
    each_policy(|_| {
        let kept = Cell::new(None);
        commits_at_once(|tx| {
            tx.restart::<()>()
                .inspect_err(|e| kept.set(Some(e.clone())))
        });
        let (kept, var) = (kept.take().unwrap(), TVar::new(0));
        let body = |tx: &mut Tx<'_>| var.write(tx, 1).and(Err::<(), _>(kept.clone()));
        assert_panics("kept from another attempt", || atomically(body));
        assert_eq!(try_atomically(body), Err(kept.clone()));
        assert_eq!(var.load(), 0);
    });
}

#[test]
fn an_abort_rolls_back_and_stands_for_the_error_in_it() {
    use std::error::Error;
    use stm_core::{Abort, abort};

    #[derive(Debug, thiserror::Error)]
    #[error("declined")]
    struct Declined(#[source] std::fmt::Error);

    each_policy(|_| {
        let var = TVar::new(0);
        let error = try_atomically(|tx| {
            var.write(tx, 1)?;
            if tx.attempt() == 1 {
                tx.restart::<()>()?;
            }
            abort::<(), _>(Declined(std::fmt::Error))
        })
        .unwrap_err();
        assert_eq!(format!("{error} {error:?}"), "declined Declined(Error)");
        assert!(error.source().unwrap().is::<std::fmt::Error>());
        assert_eq!((error.into_inner().0, var.load()), (std::fmt::Error, 0));
        assert_panics("pass this on with `?`", || {
            atomically(|tx| Ok(Abort::<()>::from(tx.restart::<()>().unwrap_err()).into_inner()))
        });
    });
}

#[test]
fn an_io_error_carries_an_interrupt_in_a_kind_that_nobody_repeats() {
    use std::io::{Error, ErrorKind, Write};

    each_policy(|_| {
        let var = TVar::new(0);
        let result = try_atomically(|tx| {
            var.write(tx, 1)?;
            if tx.attempt() == 1 {
                let error = Error::from(tx.restart::<()>().unwrap_err());
                assert_eq!(error.kind(), ErrorKind::Other);
                return Err(error);
            }
            write!(&mut [0u8; 0][..], "{}", var.read(tx)?)
        });
        assert_eq!(result.unwrap_err().kind(), ErrorKind::WriteZero);
        assert_eq!(var.load(), 0);
    });
}
