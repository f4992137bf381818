//! What has ended leaves nothing on the heap.

use std::pin::pin;
use std::sync::Barrier;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use stm_core::{
    Options, Policy, Stopped, TVar, Tx, TxResult, atomically, atomically_async, reclaim,
};
use stm_tests::{each_policy, under};

use crate::allocator::growth;

/// Room for the test runner's own threads, and for buffers that the engine keeps.
const SLACK: usize = 32 * 1024;

#[track_caller]
fn assert_leaves_nothing(rounds: usize, f: impl Fn()) {
    f();
    let (bytes, ()) = growth(|| (0..rounds).for_each(|_| f()));
    assert!(bytes < SLACK, "{bytes} bytes are left");
}

fn closed_gates() -> Vec<TVar<bool>> {
    (0..32).map(|_| TVar::new(false)).collect()
}

fn wait_for_any(tx: &Tx<'_>, gates: &[TVar<bool>]) -> TxResult<()> {
    let mut open = false;
    for gate in gates {
        open |= gate.read(tx)?;
    }
    tx.check(open)
}

#[test]
fn waiters_that_time_out_leave_nothing() {
    each_policy(|_| {
        let gates = closed_gates();
        for timeout in [Duration::ZERO, Duration::from_micros(50)] {
            assert_leaves_nothing(200, || {
                let waited = Options::new()
                    .timeout(timeout)
                    .run(|tx| wait_for_any(tx, &gates));
                assert_eq!(waited, Err(Stopped::TimedOut));
            });
        }
    });
}

#[test]
fn futures_that_are_dropped_or_woken_leave_nothing() {
    each_policy(|_| {
        let gates = closed_gates();
        for is_woken in [false, true] {
            assert_leaves_nothing(500, || {
                let mut future = pin!(atomically_async(|tx| wait_for_any(tx, &gates)));
                let mut task = Context::from_waker(Waker::noop());
                assert!(future.as_mut().poll(&mut task).is_pending());
                if is_woken {
                    gates[0].store(true);
                    assert!(future.poll(&mut task).is_ready());
                    gates[0].store(false);
                }
            });
        }
    });
}

#[test]
fn threads_that_have_ended_leave_nothing() {
    each_policy(|_| {
        let text = TVar::new(String::new());
        assert_leaves_nothing(200, || {
            let text = text.clone();
            thread::spawn(move || text.store("x".repeat(500)))
                .join()
                .unwrap();
        });
    });
}

/// Starts `count` threads that use the engine at the same time, and waits until they have ended.
fn crowd(count: usize, var: &TVar<u8>, replaces_collector: bool) {
    let everyone = Barrier::new(count + 1);
    let member = || {
        // The second time, all of them join the same collector.
        for _ in 0..2 {
            var.load();
            everyone.wait();
        }
        everyone.wait();
    };
    let replace_collector = || {
        // A collector is kept for some time. After that, a new thread replaces it.
        thread::sleep(Duration::from_millis(20));
        var.load();
        reclaim();
    };
    thread::scope(|scope| {
        let members = Vec::from_iter((0..count).map(|_| scope.spawn(member)));
        everyone.wait();
        everyone.wait();
        if replaces_collector {
            scope.spawn(replace_collector).join().unwrap();
        }
        everyone.wait();
        for member in members {
            member.join().unwrap();
        }
    });
}

#[test]
fn a_crowd_of_threads_that_has_ended_leaves_nothing() {
    under(Policy::default(), || {
        let var = TVar::new(0);
        for replaces in [false, true] {
            let (bytes, ()) = growth(|| crowd(200, &var, replaces));
            assert!(bytes < SLACK, "{bytes} bytes; replaced: {replaces}");
        }
    });
}

#[test]
fn reclaim_gives_back_logs_of_any_size() {
    each_policy(|_| {
        // The engine gives back the larger logs by itself, and keeps the smaller for reuse.
        for count in [8_000, 50_000] {
            let (bytes, ()) = growth(|| {
                let vars: Vec<_> = (0..count).map(|n| TVar::new(Some(n))).collect();
                atomically(|tx| {
                    vars.iter()
                        .try_for_each(|var| var.replace(tx, None).map(drop))
                });
            });
            assert!(bytes < SLACK, "{bytes} bytes are left of {count} writes");
        }
    });
}
