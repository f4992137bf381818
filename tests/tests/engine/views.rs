//! A view is one instant, on any thread and for as long as it is kept.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, OnceLock};
use std::thread;
use std::time::Duration;

use stm_collections::{THashMap, TVec};
use stm_core::{Policy, TVar, View, atomically, irrevocably, reclaim, set_policy, snapshot};
use stm_tests::{Drops, OpenSnapshot, each_multi_lock_policy, each_policy, under};

use crate::support::*;

#[test]
fn eight_threads_see_one_instant_while_others_write_and_switch_the_policy() {
    under(Policy::default(), || {
        let numbers = Vec::from_iter((0..200).map(TVar::new));
        let texts = Vec::from_iter((0..200).map(|n| TVar::new(n.to_string())));
        let write = |_| {
            let [from, to] = [(); 2].map(|()| fastrand::usize(..200));
            atomically(|tx| {
                transfer(tx, &numbers[from], &numbers[to]).and(texts[to].write(tx, "new".into()))
            });
        };
        let (view, reads) = (View::now(), AtomicUsize::new(0));
        let read = |_| {
            let seen = view.clone().read(|tx| {
                numbers
                    .iter()
                    .zip(&texts)
                    .map(|(number, text)| Ok((number.read(tx)?, text.read(tx)?)))
                    .collect()
            });
            let seen: Vec<_> = seen;
            assert_eq!(seen, Vec::from_iter((0..200).map(|n| (n, n.to_string()))));
            reads.fetch_add(1, SeqCst);
        };
        let hold = || {
            for &policy in Policy::ALL.iter().cycle().take(12) {
                set_policy(policy);
                let before = reads.load(SeqCst);
                (0..100).for_each(write);
                wait_until(|| reads.load(SeqCst) >= before + 8);
                read(0);
            }
        };
        under_load(8, read, || under_load(2, write, hold));
        assert_eq!(snapshot(|tx| sum(tx, &numbers)), 19_900);
    });
}

#[test]
fn set_policy_does_not_wait_for_a_snapshot_that_is_being_read() {
    each_policy(|_| {
        let var = TVar::new(0);
        thread::scope(|scope| {
            let open = OpenSnapshot::new(scope);
            for &other in Policy::ALL {
                set_policy(other);
                atomically(|tx| increment(tx, &var));
                assert_eq!(
                    (stm_core::policy(), open.read(|tx| var.read(tx))),
                    (other, 0)
                );
            }
        });
        assert_eq!(var.load(), 6);
    });
}

#[test]
fn it_ends_with_its_last_clone_wherever_that_is_dropped() {
    let ways: [fn(View); 4] = [
        drop,
        |view| elsewhere(|| drop(view)),
        |view| snapshot(|_| Ok(drop(view))),
        |view| drop(TVar::new(view)),
    ];
    each_policy(|_| {
        for end in ways {
            let drops = Drops::default();
            let (var, view) = (TVar::new(drops.track(1)), View::now());
            var.store(drops.track(2));
            end(view.clone());
            reclaim();
            let seen = view.read(|tx| Ok(var.read_ref(tx)?.value));
            assert_eq!((seen, drops.live()), (1, 2));
            end(view);
            wait_until(|| drops.live() == 1);
        }
    });
}

#[test]
fn an_error_or_a_panic_in_one_read_leaves_the_view_as_it_was() {
    each_policy(|_| {
        let (var, view) = (TVar::new(1), View::now());
        var.store(2);
        assert_eq!(
            view.try_read(|_| Err::<(), _>(Failure::Refused)),
            Err(Failure::Refused)
        );
        assert_panics("boom", || view.read::<()>(|_| panic!("boom")));
        assert_panics("use `atomically`", || view.read(|tx| tx.check(false)));
        assert_panics("`View::now` was called inside", || {
            atomically(|_| Ok(View::now()))
        });
        assert_panics("inside a transaction", || {
            atomically(|_| Ok(view.read(|_| Ok(()))))
        });
        assert_eq!((view.read(|tx| var.read(tx)), var.load()), (1, 2));
    });
}

/// The attempt's new records have stamps from before the view, so writers keep versions of them, by
/// address. If the view did not hold their blocks, a directory could take such an address over.
#[test]
fn it_holds_the_blocks_of_an_attempt_that_began_before_it() {
    under(Policy::default(), || {
        const LEN: usize = 200_000;
        let maps = Vec::from_iter((0..12).map(|_| THashMap::<u64, u64>::from([(1, 1)])));
        let (list, newer, view) = (TVec::<u64>::new(), TVar::new(0), OnceLock::new());
        atomically(|tx| {
            (0..100).try_for_each(|_| list.push(tx, 0x1000))?;
            elsewhere(|| (view.get_or_init(View::now), newer.store(1)));
            newer.read(tx)?;
            (0..LEN).try_for_each(|_| list.push(tx, 0x1000))
        });
        for start in (0..LEN).step_by(100) {
            atomically(|tx| (start..start + 100).try_for_each(|index| list.set(tx, index, 7)));
        }
        let view = view.into_inner().unwrap();
        assert_eq!(view.read(|tx| list.len(tx)), 0);
        atomically(|tx| list.clear(tx));
        reclaim();
        for (map, key) in maps
            .iter()
            .flat_map(|map| (2..15_000).map(move |key| (map, key)))
        {
            atomically(|tx| map.insert(tx, key, key));
            if key % 500 == 0 {
                (2..200).for_each(|old| assert_eq!(view.read(|tx| map.get(tx, &old)), None));
            }
        }
    });
}

#[test]
fn what_it_held_together_with_an_attempt_of_the_same_time_goes_when_both_have_ended() {
    under(Policy::default(), || {
        let drops = Drops::default();
        let (var, view) = (TVar::new(drops.track(1)), View::now());
        // Time for the library's thread to come by, after each step.
        let pause = || thread::sleep(Duration::from_millis(60));
        let meanwhile = || (var.store(drops.track(2)), pause(), drop(view), pause());
        in_mid_transaction(|_| Ok(()), meanwhile, |_| Ok(()));
        wait_until(|| drops.live() == 1);
    });
}

/// Old versions are found by address. A view reads directories that a hash map has made since it opened, and
/// would follow a variable's old value as a pointer if one of those took over that variable's memory.
#[test]
fn a_write_to_a_variable_that_was_dropped_before_the_view_does_not_show_elsewhere() {
    let round = || {
        let map = THashMap::<u64, u64>::from_iter((0..20).map(|key| (key, key)));
        let dropped = Vec::from_iter((0..2000).map(|_| TVar::new(8_u64)));
        let (clones, other, step) = (dropped.clone(), TVar::new(0), Barrier::new(2));
        let view = thread::scope(|scope| {
            scope.spawn(|| {
                irrevocably(|tx| {
                    clones.into_iter().try_for_each(|var| var.write(tx, 0))?;
                    step.wait();
                    step.wait();
                    other.write(tx, 1)
                });
            });
            step.wait();
            drop(dropped);
            let view = View::now();
            step.wait();
            view
        });
        // This has the view index the old versions so far.
        assert_eq!(view.read(|tx| other.read(tx)), 0);
        reclaim();

        for start in (20..8000).step_by(200) {
            atomically(|tx| map.extend(tx, (start..start + 200).map(|key| (key, key))));
            for key in 0..20 {
                assert_eq!(atomically(|tx| map.get(tx, &key)), Some(key));
                assert_eq!(view.read(|tx| map.get(tx, &key)), Some(key));
            }
        }
    };
    // Whether the memory is reused is up to the allocator.
    (0..8).for_each(|_| each_multi_lock_policy(|_| round()));
}
