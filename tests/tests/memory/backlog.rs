//! Garbage does not pile up behind threads that keep making it.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;

use stm_core::{Options, Policy, TVar, atomically};
use stm_tests::{Design, Locks, each_policy, under};

use crate::allocator::{MB, growth, peak};

/// Has 2, 8 and 32 threads replace 640 values of 1 MB between them.
fn assert_heap_stays_small(replace: fn(&TVar<Vec<u8>>)) {
    each_policy(|_| {
        for threads in [2, 8, 32] {
            let vars = [(); 4].map(|()| TVar::new(vec![1; MB]));
            let start = Barrier::new(threads);
            let write = &|var| {
                start.wait();
                (0..640 / threads).for_each(|_| replace(var));
            };
            let bytes = peak(|| {
                thread::scope(|scope| {
                    let spawn = |var| scope.spawn(move || write(var));
                    let writers = Vec::from_iter(vars.iter().cycle().take(threads).map(spawn));
                    // Unlike the end of a scope, `join` waits until a thread has freed its logs,
                    // which would otherwise count in the next test's measure of the heap.
                    for writer in writers {
                        writer.join().unwrap();
                    }
                });
            });
            assert!(bytes < 256 * MB, "{} MB, {threads} threads", bytes / MB);
        }
    });
}

#[test]
fn large_values_made_outside_the_transaction_do_not_pile_up() {
    assert_heap_stays_small(|var| var.store(black_box(vec![1; MB])));
}

/// Here a thread that loses its core is nearly always in an attempt.
#[test]
fn large_values_cloned_inside_the_transaction_do_not_pile_up() {
    assert_heap_stays_small(|var| atomically(|tx| var.update(tx, |bytes| bytes[0] ^= 1)));
}

#[test]
fn eight_threads_that_update_16_kb_stay_under_100_mb() {
    each_policy(|_| {
        let update = || {
            let var = TVar::new(vec![0u64; 2_048]);
            (0..5_000).for_each(|_| atomically(|tx| var.update(tx, |words| words[0] += 1)));
        };
        let bytes = peak(|| {
            thread::scope(|scope| {
                [(); 8]
                    .map(|()| scope.spawn(update))
                    .into_iter()
                    .for_each(|thread| thread.join().unwrap())
            })
        });
        assert!(bytes < 100 * MB, "{} MB", bytes / MB);
    });
}

/// Runs `work` on another thread, while an attempt that has read something is open on this one.
fn beside_an_open_attempt(work: impl FnOnce() + Send) {
    let (var, work) = (TVar::new(0), std::cell::Cell::new(Some(work)));
    atomically(|tx| {
        var.read(tx)?;
        work.take()
            .into_iter()
            .for_each(|work| thread::scope(|scope| scope.spawn(work).join().unwrap()));
        Ok(())
    });
}

#[test]
fn an_open_attempt_holds_nothing_that_is_younger_and_no_writer_waits_for_it() {
    each_policy(|policy| {
        let var = TVar::new(vec![1u8; MB]);
        let write = |var: &TVar<_>| {
            let at_once = Options::new().timeout(std::time::Duration::ZERO);
            let result = at_once.run(|tx| var.write(tx, black_box(vec![1u8; MB])));
            // Under a serial policy nobody writes beside an attempt, but variables still come and go.
            assert_eq!(result.is_err(), Design::of(policy).locks == Locks::Serial);
        };
        let replaced = peak(|| beside_an_open_attempt(|| (0..200).for_each(|_| write(&var))));
        let dropped = peak(|| {
            beside_an_open_attempt(|| (0..200).for_each(|_| write(&TVar::new(vec![1; MB]))))
        });
        assert!(
            replaced.max(dropped) < 64 * MB,
            "{replaced} and {dropped} bytes"
        );
    });
}

#[test]
fn threads_that_come_and_go_beside_a_long_attempt_leave_nothing_behind() {
    under(Policy::default(), || {
        let var = TVar::new(String::new());
        let visit =
            || thread::scope(|scope| scope.spawn(|| var.store("x".repeat(1_000))).join().unwrap());
        let most = peak(|| beside_an_open_attempt(|| (0..20_000).for_each(|_| visit())));
        assert!(most < 4 * MB, "{most} bytes");
    });
}

#[test]
fn a_thousand_idle_threads_hold_nothing_back() {
    under(Policy::default(), || {
        let (var, idle, done) = (
            TVar::new(String::new()),
            Barrier::new(1_001),
            Barrier::new(1_001),
        );
        thread::scope(|scope| {
            let rest = || (var.load(), idle.wait(), done.wait());
            let threads = Vec::from_iter((0..1_000).map(|_| scope.spawn(rest)));
            idle.wait();
            let (left, most) =
                growth(|| peak(|| (0..200_000).for_each(|_| var.store("x".repeat(100)))));
            done.wait();
            threads
                .into_iter()
                .for_each(|thread| drop(thread.join().unwrap()));
            assert!(
                left < MB / 10 && most < MB,
                "{left} bytes left, {most} at the peak"
            );
        });
    });
}
