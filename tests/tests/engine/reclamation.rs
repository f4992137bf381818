//! When replaced values and dropped variables are freed.

use std::cell::Cell;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use stm_core::{Policy, TVar, atomically, reclaim};
use stm_tests::{Drops, Tracked, each_policy, under};

use crate::support::*;

#[test]
fn fewer_than_500_replaced_values_are_held_back() {
    each_policy(|_| {
        for width in [1, 7, 300, 2_000] {
            let drops = Drops::default();
            let vars: Vec<_> = (0..width).map(|_| TVar::new(drops.track(0))).collect();
            for value in 0..10_000 / width as u64 {
                atomically(|tx| {
                    vars.iter()
                        .try_for_each(|var| var.write(tx, drops.track(value)))
                });
                assert!(drops.live() - width < 500, "{} are alive", drops.live());
            }
            reclaim();
            assert_eq!(drops.live(), width);
        }
    });
}

#[test]
fn fewer_than_500_dropped_variables_are_held_back() {
    each_policy(|_| {
        let (drops, outer) = (Drops::default(), TVar::new(None));
        for value in 0..3_000 {
            drop(TVar::new(drops.track(value)));
            outer.store(Some(TVar::new(drops.track(value))));
            assert!(drops.live() < 500, "{} are alive", drops.live());
        }
    });
}

#[test]
fn reclaim_takes_the_garbage_of_idle_and_finished_threads() {
    each_policy(|_| {
        let drops = Drops::default();
        let var = TVar::new(drops.track(0));
        let replace = || (0..1_001).for_each(|value| var.store(drops.track(value)));
        thread::scope(|scope| {
            let (announce, idle) = mpsc::channel();
            let (_dismiss, dismissed) = mpsc::channel::<()>();
            scope.spawn(move || {
                replace();
                announce.send(()).unwrap();
                let _ = dismissed.recv();
            });
            idle.recv().unwrap();
            elsewhere(replace);
            reclaim();
            assert_eq!(drops.live(), 1);
        });
    });
}

#[test]
fn a_running_attempt_keeps_what_it_has_seen_and_does_not_hang_reclaim() {
    each_policy(|policy| {
        let (drops, replaced) = (Drops::default(), Cell::new(None));
        let var = TVar::new(drops.track(1));
        atomically(|tx| {
            let seen = var.read_ref(tx)?;
            replaced.set(Some(elsewhere(|| {
                let replaced = commits_at_once(|tx| var.write(tx, drops.track(2)));
                reclaim();
                replaced
            })));
            assert_eq!(
                (seen.value, drops.live()),
                (1, if is_serial(policy) { 1 } else { 2 })
            );
            Ok(())
        });
        reclaim();
        assert_eq!(
            (replaced.get(), drops.live()),
            (Some(!is_serial(policy)), 1)
        );
    });
}

/// The second call takes over part of what the first is freeing. The first must wait for that.
#[test]
fn reclaim_is_complete_beside_another_reclaim() {
    each_policy(|_| {
        let journal = Journal::default();
        let (ask_for_help, asked) = mpsc::channel();
        let (announce, taken_over) = mpsc::channel();
        let finish = journal.hook("inner value dropped");
        let inner = TVar::new(OnDrop::new(move || {
            announce.send(()).unwrap();
            // Time for a call that does not wait to show itself.
            thread::sleep(Duration::from_millis(10));
            finish();
        }));
        let outer = TVar::new(OnDrop::new(move || {
            drop(inner);
            ask_for_help.send(()).unwrap();
            taken_over.recv().unwrap();
        }));
        thread::scope(|scope| {
            scope.spawn(move || asked.recv().map(|()| reclaim()));
            drop(outer);
            reclaim();
            journal.note("reclaimed");
        });
        assert_eq!(journal.take(), ["inner value dropped", "reclaimed"]);
    });
}

struct Link {
    _next: Option<TVar<Link>>,
    _tracked: Tracked,
}

fn drop_a_chain_on_a_small_stack(length: u64) {
    let drops = Drops::default();
    let chain = (0..length).fold(None, |next, value| {
        Some(TVar::new(Link {
            _next: next,
            _tracked: drops.track(value),
        }))
    });
    let dropper = thread::Builder::new().stack_size(64 * 1024).spawn(|| {
        drop(chain);
        reclaim();
    });
    dropper.unwrap().join().unwrap();
    assert_eq!(drops.live(), 0);
}

/// Each variable has been used, so each drop must find out whether an attempt still holds it.
#[test]
fn a_million_variables_or_links_go_in_linear_time_beside_short_transactions() {
    under(Policy::default(), || {
        let (busy, drops) = (TVar::new(0), Drops::default());
        let link = |next| {
            let link = TVar::new(Link {
                _next: next,
                _tracked: drops.track(0),
            });
            link.load_with(|_| ());
            link
        };
        let chain = (0..1_000_000).fold(None, |next, _| Some(link(next)));
        let separate = Vec::from_iter((0..1_000_000).map(|_| link(None)));
        under_load(
            1,
            |_| atomically(|tx| increment(tx, &busy)),
            || {
                let dropper = thread::Builder::new().stack_size(64 * 1024);
                dropper
                    .spawn(|| drop((chain, separate)))
                    .unwrap()
                    .join()
                    .unwrap();
                wait_until(|| drops.live() == 0);
            },
        );
    });
}

#[test]
fn a_chain_of_handles_is_dropped_on_a_small_stack() {
    each_policy(|_| drop_a_chain_on_a_small_stack(10_000));
    under(Policy::default(), || {
        drop_a_chain_on_a_small_stack(1_000_000)
    });
}

#[test]
fn a_wide_commit_frees_its_garbage_wherever_it_falls_between_chores() {
    under(Policy::default(), || {
        let (drops, other) = (Drops::default(), TVar::new(0));
        let vars: Vec<_> = (0..600).map(|_| TVar::new(drops.track(0))).collect();
        for others in 0..256 {
            (0..others).for_each(|_| _ = other.load());
            atomically(|tx| {
                vars.iter()
                    .try_for_each(|var| var.write(tx, drops.track(1)))
            });
            assert!(drops.live() < 600 + 500, "{} are alive", drops.live());
        }
    });
}
