//! Which thread drops garbage, and how soon.

use std::cell::RefCell;
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;

use stm_collections::{TBTreeMap, THashMap};
use stm_core::{
    Policy, TVar, Tx, TxResult, View, atomically, in_transaction, irrevocably, reclaim, snapshot,
};
use stm_tests::{CONTAINERS, Drops, Tracked, each_policy, under};

use crate::support::*;

thread_local! {
    static AT_EXIT: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
}

/// Runs `work` on another thread, and then `meanwhile` here, while that thread lives on, idle.
fn beside_an_idle_thread(work: impl FnOnce() + Send, meanwhile: impl FnOnce()) {
    thread::scope(|scope| {
        let (announce, idle) = mpsc::channel();
        let (_dismiss, dismissed) = mpsc::channel::<()>();
        scope.spawn(move || {
            work();
            announce.send(()).unwrap();
            let _ = dismissed.recv();
        });
        idle.recv().unwrap();
        meanwhile();
    });
}

/// Runs `discard` while a view is open, so that it cannot free its own garbage.
fn discard_unfreed<R>(discard: impl FnOnce() -> R) -> R {
    let _view = View::now();
    discard()
}

#[test]
fn the_last_handle_drops_its_values_before_it_returns() {
    each_policy(|_| {
        let drops = Drops::default();
        let var = TVar::new((drops.track(0), TVar::new(drops.track(1))));
        atomically(|tx| var.read_ref(tx)?.1.read_ref(tx).map(drop));
        drop(var);
        assert_eq!(drops.live(), 0);
        for new in CONTAINERS {
            let container = new(Vec::from_iter((0..5_000).map(|n| drops.track(n))));
            let name = container.name();
            atomically(|tx| tx.optional(|tx| container.clear(tx).and(tx.retry::<()>())));
            drop(container);
            assert_eq!(drops.live(), 0, "{name}");
        }
    });
}

#[test]
fn a_deleted_sender_disconnects_in_an_idle_program() {
    each_policy(|_| {
        let (map, (sender, receiver)) = (THashMap::new(), mpsc::channel::<()>());
        atomically(|tx| map.set(tx, 1, sender.clone()));
        drop(sender);
        assert!(atomically(|tx| map.delete(tx, &1)));
        assert_eq!(receiver.recv(), Err(mpsc::RecvError));
    });
}

#[test]
fn every_kind_of_garbage_is_dropped_once_nothing_can_see_it() {
    type Holder = TVar<Option<mpsc::Sender<()>>>;
    let ways: [fn(Holder) -> Option<Holder>; 5] = [
        |_| None,
        |var| Some(var).inspect(|var| var.store(None)),
        |var| Some(var).inspect(|var| elsewhere(|| var.store(None))),
        |var| snapshot(|_| Ok(None).inspect(|_| drop(var))),
        |var| {
            let last = TVar::new(Link::Last(var));
            drop((0..1_000).fold(last, |next, _| TVar::new(Link::Next(next))));
            None
        },
    ];
    #[expect(dead_code, reason = "the handles are only held")]
    enum Link {
        Next(TVar<Link>),
        Last(Holder),
    }
    each_policy(|_| {
        for discard in ways {
            let (sender, receiver) = mpsc::channel();
            let var = TVar::new(Some(sender));
            var.load_with(|_| ());
            let _kept = discard_unfreed(|| discard(var));
            assert_eq!(receiver.recv(), Err(mpsc::RecvError));
        }
    });
}

#[test]
fn what_a_long_attempt_held_back_goes_when_it_ends() {
    each_policy(|policy| {
        let drops = Drops::default();
        let vars = Vec::from_iter((0..10_000).map(|n| TVar::new(drops.track(n))));
        let replace = || vars.iter().for_each(|var| var.store(drops.track(0)));
        // Under a serial policy, nobody writes beside a long attempt.
        let pile_up = || match is_serial(policy) {
            true => discard_unfreed(replace),
            false => in_mid_transaction(|_| Ok(()), replace, |_| Ok(())).0,
        };
        pile_up();
        wait_until(|| drops.live() == 10_000);
        beside_an_idle_thread(pile_up, || wait_until(|| drops.live() == 10_000));
        elsewhere(pile_up);
        wait_until(|| drops.live() == 10_000);
    });
}

#[test]
fn a_cleared_or_dropped_collection_goes_with_no_further_call() {
    under(Policy::default(), || {
        for (new, is_dropped) in CONTAINERS
            .iter()
            .flat_map(|new| [(new, false), (new, true)])
        {
            let drops = Drops::default();
            let mut large = Some(new(Vec::from_iter((0..20_000).map(|n| drops.track(n)))));
            atomically(|tx| {
                tx.optional(|tx| large.as_ref().unwrap().clear(tx).and(tx.retry::<()>()))
            });
            discard_unfreed(|| {
                match is_dropped {
                    true => drop(large.take()),
                    false => atomically(|tx| large.as_ref().unwrap().clear(tx)),
                }
                assert!(drops.live() >= 20_000, "it was freed too soon");
            });
            // An array is cleared by storing other values.
            wait_until(|| drops.live() < 500);
        }
    });
}

/// The destructors of other values may need the thread-locals that are going.
#[test]
fn an_ending_thread_drops_no_leftovers() {
    under(Policy::default(), || {
        let (journal, view) = (Journal::default(), Mutex::new(None));
        let var = TVar::new(OnDrop::new(|| ()));
        elsewhere(|| {
            let (here, hook) = (thread::current().id(), journal.hook("dropped here"));
            let counter = TVar::new(0);
            // Set first, so that it is destroyed after the engine's own.
            AT_EXIT.set(Some(OnDrop::new(move || counter.store(1))));
            var.store(OnDrop::new(move || {
                _ = (thread::current().id() == here).then(hook)
            }));
            *view.lock().unwrap() = Some(View::now());
            var.store(OnDrop::new(|| ()));
            view.lock().unwrap().take();
        });
        reclaim();
        assert_eq!(journal.take(), [""; 0]);
    });
}

/// The reader began before the value was made, so only its extension protects the value.
#[test]
fn a_value_that_is_younger_than_its_reader_stays() {
    each_policy(|policy| {
        if is_serial(policy) || policy == Policy::EagerGlobal {
            return;
        }
        let (watched, others) = (Drops::default(), Drops::default());
        let var = TVar::new(others.track(0));
        let churn = || (0..2_000).for_each(|value| var.store(others.track(value)));
        atomically(|tx| {
            elsewhere(|| (churn(), var.store(watched.track(1))));
            let _seen = var.read_ref(tx)?;
            elsewhere(churn);
            Ok(assert_eq!(watched.live(), 1))
        });
    });
}

/// A handle leads to a variable with no stamp on the way, so no extension covers it.
#[test]
fn a_variable_that_is_younger_than_its_reader_stays() {
    type Use = fn(&mut Tx<'_>, &TVar<Option<Tracked>>) -> TxResult<()>;
    let uses: [Use; 2] = [
        |tx, var| var.read_ref(tx).map(drop),
        |tx, var| var.write(tx, None),
    ];
    each_policy(|_| {
        for meet in uses {
            let drops = Drops::default();
            let body = |tx: &mut Tx<'_>| {
                // Garbage that this attempt holds starts a scan, which advances the clock.
                let held = TVar::new(0);
                held.read(tx)?;
                let var = elsewhere(|| (drop(held), TVar::new(Some(drops.track(1)))).1);
                meet(tx, &var)?;
                elsewhere(|| drop(var));
                Ok(assert_eq!(drops.live(), 1))
            };
            for run in [atomically, irrevocably] as [fn(_); 2] {
                run(body);
                reclaim();
            }
        }
    });
}

#[test]
fn old_leaves_under_a_young_root_outlast_it() {
    each_policy(|_| {
        let drops = Drops::default();
        let tree = TBTreeMap::from_iter((0..100).map(|key| (key, drops.track(key))));
        let view = View::now();
        (100..2_000).for_each(|key| _ = atomically(|tx| tree.set(tx, key, drops.track(key))));
        atomically(|tx| tree.clear(tx));
        reclaim();
        // An old leaf keeps the few values that were added to it, too.
        assert!(
            (100..200).contains(&drops.live()),
            "{} are alive",
            drops.live()
        );
        assert_eq!(view.read(|tx| tree.get(tx, &7)).unwrap().value, 7);
    });
}

/// Idle threads are set aside. A reader must count whether it began before that, or was idle then and
/// begins afterwards.
#[test]
fn a_borrowed_value_stays_while_many_threads_come_and_go() {
    under(Policy::default(), || {
        let (watched, others) = (Drops::default(), Drops::default());
        let other = TVar::new(others.track(0));
        let churn = || (0..50_000).for_each(|value| other.store(others.track(value)));
        let crowd = || {
            let everyone = Barrier::new(40);
            on_threads(40, |_| {
                other.load();
                if everyone.wait().is_leader() {
                    churn();
                }
                everyone.wait();
            });
        };
        for was_idle in [false, true] {
            let var = TVar::new(watched.track(1));
            reclaim();
            var.load();
            was_idle.then(crowd);
            atomically(|tx| {
                let _seen = var.read_ref(tx)?;
                elsewhere(|| {
                    (!was_idle).then(crowd);
                    var.store(others.track(2));
                    churn();
                });
                Ok(assert_eq!(watched.live(), 1, "idle: {was_idle}"))
            });
        }
    });
}

/// A second `update` may reuse the first one's box, but only where nobody could tell.
#[test]
fn a_value_is_changed_in_place_only_where_that_cannot_be_seen() {
    each_policy(|_| {
        let var = TVar::new(Vec::new());
        let push = |tx: &mut Tx<'_>, item| var.update(tx, |list| list.push(item));
        atomically(|tx| {
            push(tx, 1)?;
            tx.optional(|tx| push(tx, 0).and(tx.retry::<()>()))?;
            push(tx, 2)?;
            let lent = var.read_ref(tx)?;
            push(tx, 3)?;
            assert_eq!(*lent, [1, 2]);
            push(tx, 4)
        });
        assert_eq!(var.load(), [1, 2, 3, 4]);
    });
}

#[test]
fn a_transaction_runs_no_destructor_of_another_type() {
    each_policy(|_| {
        let (mutex, text) = (Arc::new(Mutex::new(())), TVar::new(String::new()));
        let value = || {
            let mutex = Arc::clone(&mutex);
            OnDrop::new(move || drop(mutex.lock()))
        };
        let var = TVar::new(value());
        discard_unfreed(|| (0..300).for_each(|_| var.store(value())));
        let locked = mutex.lock();
        (0..3_000).for_each(|n| text.store(n.to_string()));
        drop(locked);
        wait_until(|| Arc::strong_count(&mutex) == 2);
    });
}

#[test]
fn a_transaction_drops_about_as_many_values_as_it_replaces() {
    each_policy(|_| {
        let (here, journal) = (thread::current().id(), Journal::default());
        let value = || {
            let hook = journal.hook("dropped here");
            OnDrop::new(move || _ = (thread::current().id() == here).then(hook))
        };
        let vars = Vec::from_iter((0..2_000).map(|_| TVar::new(value())));
        discard_unfreed(|| vars.iter().for_each(|var| var.store(value())));
        for var in &vars {
            var.store(value());
            assert!(journal.take().len() <= 2);
        }
    });
}

/// A thread may hold a mutex while it drops a handle, and another's destructor may take that mutex.
#[test]
fn dropping_handles_runs_no_destructor_of_another_threads_garbage() {
    each_policy(|_| {
        let (here, journal) = (thread::current().id(), Journal::default());
        let value = || {
            let hook = journal.hook("dropped here");
            OnDrop::new(move || (thread::current().id() == here).then(hook).unwrap_or(()))
        };
        let var = TVar::new(value());
        let replace = || (0..1_001).for_each(|_| var.store(value()));
        let drop_handles = || {
            for _ in 0..5_000 {
                drop((
                    TVar::new(String::new()),
                    THashMap::<_, _>::from_iter([(1, 2)]),
                ));
            }
            assert_eq!(journal.take(), [""; 0]);
        };
        beside_an_idle_thread(replace, drop_handles);
        elsewhere(replace);
        drop_handles();
        reclaim();
    });
}

#[test]
fn the_librarys_thread_outlasts_a_panic_and_may_run_transactions() {
    each_policy(|_| {
        let ((report, reports), counter) = (mpsc::channel(), TVar::new(0));
        let reporter = OnDrop::new(move || {
            atomically(|tx| increment(tx, &counter));
            let name = thread::current().name().map(str::to_owned);
            report.send((name, in_transaction())).unwrap();
        });
        let vars = [OnDrop::new(|| panic!("destructor")), reporter].map(TVar::new);
        vars.iter().for_each(|var| var.load_with(|_| ()));
        discard_unfreed(|| drop(vars));
        let (dropper, was_in_transaction) = reports.recv().unwrap();
        assert!(dropper.as_deref() == Some("stm-reclaimer") && !was_in_transaction);
    });
}

#[test]
fn a_destructor_that_blocks_holds_up_no_writer() {
    each_policy(|_| {
        let (gate, drops) = (Arc::new(Barrier::new(2)), Drops::default());
        let inside = Arc::clone(&gate);
        let blocker = TVar::new(Some(OnDrop::new(move || {
            _ = (inside.wait(), inside.wait())
        })));
        discard_unfreed(|| blocker.store(None));
        gate.wait();
        let var = TVar::new(drops.track(0));
        (0..10_000).for_each(|value| var.store(drops.track(value)));
        assert!(drops.live() < 500, "{} are alive", drops.live());
        gate.wait();
        wait_until(|| drops.live() == 1);
    });
}
