//! The figures of each call site.

use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use stm_core::observe::{Cause, Reason};
use stm_core::profile::{Report, SiteReport};
use stm_core::{Options, Policy, Profiler, TVar, atomically, atomically_async, try_atomically};
use stm_tests::{each_policy, multi_lock_policies, under};

use crate::{lose_on, lose_once, wait_for_sleepers};

fn at(report: &Report, line: u32) -> &SiteReport {
    let mut sites = report.sites.iter();
    let found = sites.find(|at| (at.site.file(), at.site.line()) == (file!(), line));
    found.unwrap_or_else(|| panic!("no line {line} in {report}"))
}

#[test]
fn commits_and_reruns_equal_those_counted_in_the_closures() {
    each_policy(|_| {
        let (turn, total, runs) = (TVar::new(0), TVar::new(0), AtomicU64::new(0));
        let work = |me: u64| {
            for step in 0..500 {
                atomically(|tx| {
                    runs.fetch_add(1, Relaxed);
                    total.modify(tx, |n| n + 1)?;
                    match step % 50 {
                        0 => tx
                            .check(turn.read(tx)? == me)
                            .and_then(|()| turn.write(tx, (me + 1) % 4)),
                        1 if tx.attempt() == 1 => tx.restart(),
                        2 => tx.become_irrevocable(),
                        3 => {
                            thread::yield_now();
                            Ok(())
                        }
                        _ => Ok(()),
                    }
                });
            }
        };
        let profilers = [Profiler::start(), Profiler::start()];
        thread::scope(|scope| (0..4).for_each(|me| drop(scope.spawn(move || work(me)))));
        let reruns = runs.into_inner() - 2000;
        assert!(reruns >= 40);
        for report in profilers.map(Profiler::finish) {
            assert_eq!((report.commits(), report.reruns()), (2000, reruns));
            let site = &report.sites[0];
            let lost = site.reruns_by_cause.iter();
            let lost = lost.filter(|(reason, _)| matches!(reason, Reason::Conflict(_)));
            assert_eq!(
                report.conflicts(),
                lost.map(|(_, count)| count).sum::<u64>()
            );
            assert_eq!(site.rollbacks, reruns);
        }
    });
}

#[test]
fn it_counts_between_start_and_finish_on_threads_that_live_on() {
    under(Policy::LazyMulti, || {
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        let worker = thread::spawn(move || {
            for count in asked {
                (0..count).for_each(|n| TVar::new(0).store(n));
                answer.send(()).unwrap();
            }
        });
        let run = |count: u32| (ask.send(count).unwrap(), answered.recv().unwrap());
        run(1);
        let outer = Profiler::start();
        run(20);
        let inner = Profiler::start();
        run(300);
        assert_eq!(inner.finish().commits(), 300);
        run(4000);
        assert_eq!(outer.finish().commits(), 4320);
        drop(ask);
        worker.join().unwrap();
    });
}

#[test]
fn a_transaction_in_a_thread_local_destructor_is_counted() {
    struct AtExit(TVar<u32>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            self.0.store(1);
        }
    }
    thread_local!(static AT_EXIT: AtExit = AtExit(TVar::new(0)));
    under(Policy::LazyMulti, || {
        let profiler = Profiler::start();
        let worker = thread::spawn(|| AT_EXIT.with(|at_exit| at_exit.0.load()));
        worker.join().unwrap();
        assert_eq!(profiler.finish().commits(), 2);
    });
}

#[test]
fn an_attempt_that_ends_its_transaction_is_no_rerun() {
    each_policy(|_| {
        let profiler = Profiler::start();
        assert_eq!(try_atomically(|_| Err::<(), _>("no")), Err("no"));
        let limited = Options::new().max_attempts(3).run(|tx| tx.restart::<()>());
        assert!(limited.is_err());
        let report = profiler.finish();
        let row = |site: &SiteReport| (site.commits, site.rollbacks, site.reruns());
        assert_eq!(
            Vec::from_iter(report.sites.iter().map(row)),
            [(0, 3, 2), (0, 1, 0)]
        );
    });
}

#[test]
fn sites_are_told_apart_by_line_and_label_with_their_set_sizes() {
    each_policy(|_| {
        let (profiler, vars) = (Profiler::start(), [0; 5].map(TVar::new));
        for (label, count) in [("few", 1), ("many", 5), ("many", 3)] {
            let copy = Options::new().label(label).run(|tx| {
                let sum = vars[..count].iter().map(|var| var.read(tx));
                vars[0].write(tx, sum.sum::<Result<i32, _>>()?)
            });
            copy.unwrap();
        }
        let (_, line) = (vars[0].load(), line!());
        let report = profiler.finish();
        let many = &report.sites[0];
        assert_eq!((many.site.label(), many.commits), (Some("many"), 2));
        assert_eq!((many.reads.total, many.reads.max), (8, 5));
        assert_eq!((many.writes.total, many.writes.max), (2, 1));
        assert_eq!((report.sites.len(), at(&report, line).commits), (3, 1));
    });
}

#[test]
fn a_sleep_is_counted_at_the_line_of_a_thread_or_a_task() {
    each_policy(|_| {
        let (profiler, open) = (Profiler::start(), TVar::new(false));
        let (task, task_line) = (atomically_async(|tx| tx.check(open.read(tx)?)), line!());
        let (mut task, mut context) = (pin!(task), Context::from_waker(Waker::noop()));
        assert!(task.as_mut().poll(&mut context).is_pending());
        let thread_line = thread::scope(|scope| {
            let sleeper = scope.spawn(|| (atomically(|tx| tx.check(open.read(tx)?)), line!()));
            wait_for_sleepers(2);
            open.store(true);
            sleeper.join().unwrap().1
        });
        assert!(task.as_mut().poll(&mut context).is_ready());
        let report = profiler.finish();
        for site in [at(&report, task_line), at(&report, thread_line)] {
            assert_eq!((site.commits, site.sleeps), (1, 1));
            assert_eq!(site.reruns_by_cause[&Reason::Retry], 1);
            assert!(!site.time_asleep.is_zero());
        }
    });
}

#[test]
fn a_transaction_that_keeps_losing_escalates_once() {
    under(Policy::LazyMulti, || {
        let (profiler, hot) = (Profiler::start(), TVar::new(0));
        let losses = Cell::new(0);
        atomically(|tx| {
            hot.modify(tx, |n| n + 1)?;
            if profiler
                .report()
                .sites
                .iter()
                .all(|site| site.escalations == 0)
            {
                losses.set(losses.get() + 1);
                thread::scope(|scope| drop(scope.spawn(|| hot.store(0))));
            }
            Ok(())
        });
        let site = &profiler.finish().sites[0];
        assert_eq!(site.escalations, 1);
        assert_eq!(
            site.reruns_by_cause,
            [(Reason::Conflict(Cause::Changed), losses.get())].into()
        );
        assert!(!site.time_backing_off.is_zero());
    });
}

#[test]
fn the_time_lost_covers_every_long_attempt() {
    const PAUSE: Duration = Duration::from_millis(5);
    under(Policy::LazyMulti, || {
        let (profiler, hot) = (Profiler::start(), TVar::new(0));
        let slowly = |tx: &mut stm_core::Tx<'_>| hot.read(tx).map(|_| thread::sleep(PAUSE));
        (0..3).for_each(|_| lose_once(slowly, |tx| hot.modify(tx, |n| n + 1)));
        lose_on(&hot);
        let report = profiler.finish();
        assert!((3 * PAUSE..report.elapsed).contains(&report.sites[0].time_lost));
    });
}

#[test]
fn snapshots_are_counted_with_the_old_versions_kept_for_them() {
    for policy in multi_lock_policies() {
        under(policy, || {
            let (vars, profiler) = ([0; 3].map(TVar::new), Profiler::start());
            for changed in [3, 1] {
                stm_core::snapshot(|_| {
                    let change = || (0..9).for_each(|n| vars[n % changed].store(n));
                    thread::scope(|scope| drop(scope.spawn(change)));
                    Ok(())
                });
            }
            let report = profiler.finish();
            let site = report
                .sites
                .iter()
                .find(|site| site.snapshots != 0)
                .unwrap();
            let kept = site.old_versions;
            assert_eq!(
                (site.commits, site.snapshots, kept.total, kept.max),
                (2, 2, 4, 3)
            );
            let line = "snapshots 2, old versions kept for each 2.0 (at most 3)";
            assert!(report.to_string().contains(line), "{report}");
        });
    }
}

#[test]
fn writes_from_before_the_profiler_started_are_not_counted() {
    under(Policy::default(), || {
        let var = TVar::new(0);
        let write_twice = || atomically(|tx| var.write(tx, 1).and(var.write(tx, 2)));
        (0..10).for_each(|_| write_twice());
        let profiler = Profiler::start();
        write_twice();
        assert_eq!(profiler.finish().sites[0].writes.max, 2);
    });
}
