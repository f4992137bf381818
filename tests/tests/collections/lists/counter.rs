//! `TCounter` is exact, and its additions do not conflict.

use std::thread;

use stm_collections::TCounter;
use stm_tests::{each_policy, multi_lock_policies, under};

use crate::support::{atomically, in_threads, once};

#[test]
fn two_adders_rerun_less_than_once_in_a_thousand_commits() {
    const EACH: u32 = 200_000;
    for policy in multi_lock_policies() {
        under(policy, || {
            let counter = TCounter::default();
            let add = |_| atomically(|tx| counter.add(tx, 1).map(|()| tx.attempt() - 1));
            let reruns: u32 = in_threads(2, |_| (0..EACH).map(add).sum::<u32>())
                .iter()
                .sum();
            assert!(reruns < 2 * EACH / 1_000, "{reruns} reruns");
            assert_eq!(atomically(|tx| counter.read(tx)), i64::from(2 * EACH));
        });
    }
}

#[test]
fn it_is_exact_through_savepoints_and_reruns_on_many_threads() {
    each_policy(|_| {
        let (up, down) = (TCounter::new(5), TCounter::new(-5));
        in_threads(4, |id| {
            for round in 0..2_000 {
                atomically(|tx| {
                    up.add(tx, 2)?;
                    tx.optional(|tx| up.add(tx, 100).and_then(|()| tx.retry::<()>()))?;
                    _ = tx.nested(|tx| down.write(tx, 0).map_err(drop).and(Err::<(), ()>(())))?;
                    tx.optional(|tx| down.add(tx, -2))?;
                    if round % 7 == id {
                        assert_eq!(up.read(tx)?, -down.read(tx)?);
                    }
                    if round % 50 == 0 && tx.attempt() == 1 {
                        tx.restart()?;
                    }
                    Ok(())
                });
                // Threads that alternate make the counter take its stripes.
                thread::yield_now();
            }
        });
        let sums = atomically(|tx| Ok([up.read(tx)?, down.read(tx)?]));
        assert_eq!(sums, [16_005, -16_005]);
        assert_eq!(
            atomically(|tx| up.write(tx, 1).and_then(|()| up.read(tx))),
            1
        );
    });
}

#[test]
fn a_reader_that_retries_wakes_for_an_addition_from_any_thread() {
    each_policy(|_| {
        let (counter, seen) = (TCounter::new(0), TCounter::new(0));
        // Each thread waits for the one before, so every addition has to wake somebody.
        in_threads(3, |id| {
            for turn in (id as i64..600).step_by(3) {
                atomically(|tx| tx.check(counter.read(tx)? == turn));
                atomically(|tx| seen.add(tx, turn).and_then(|()| counter.add(tx, 1)));
            }
        });
        assert_eq!(atomically(|tx| seen.read(tx)), (0..600).sum::<i64>());
    });
}

#[test]
fn it_wraps_and_has_the_shape_of_an_integer() {
    once(|| {
        let counter = TCounter::new(i64::MAX).named("hits");
        atomically(|tx| counter.clone().add(tx, 1));
        assert_eq!(atomically(|tx| counter.read(tx)), i64::MIN);
        atomically(|tx| counter.write(tx, -7));
        assert_eq!(format!("{counter:03?}"), "TCounter(-07)");
        let saved = serde_json::to_string(&stm_core::Snapshot::new(&counter));
        assert_eq!(saved.unwrap(), "-7");
        let loaded: TCounter = serde_json::from_str("-7").unwrap();
        assert_eq!(atomically(|tx| loaded.read(tx)), -7);
    });
}
