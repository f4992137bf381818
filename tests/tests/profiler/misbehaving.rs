//! Observers that panic, dawdle, or use the engine themselves.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex};
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use stm_core::observe::{Event, Observer, Transaction, attach};
use stm_core::{
    Options, Policy, Profiler, Stopped, TVar, atomically, atomically_async, defer, irrevocably,
    reclaim, set_policy,
};
use stm_tests::{Drops, each_policy, under};

/// Calls a function at every event there is.
struct AtEveryStep<F>(F);

impl<F: Fn() + Send + Sync + 'static> Observer for AtEveryStep<F> {
    fn observe(&self, _: &Transaction<'_>, _: &Event<'_>) {
        self.0();
    }

    fn wants_accesses(&self) -> bool {
        true
    }
}

/// Has three threads conflict, sleep and queue for the token while `meddle` runs at every event.
fn survives(meddle: impl Fn() + Send + Sync + 'static) {
    let (turn, total, calls) = (TVar::new(0), TVar::new(0), Arc::new(AtomicU32::new(0)));
    let counted = Arc::clone(&calls);
    let meddler = attach(AtEveryStep(move || {
        counted.fetch_add(1, Relaxed);
        meddle();
    }));
    let profiler = Profiler::start();
    let work = |me: u32| {
        for _ in 0..10 {
            atomically(|tx| {
                tx.check(turn.read(tx)? == me)
                    .and_then(|()| turn.write(tx, (me + 1) % 3))
            });
            atomically(|tx| total.modify(tx, |n| n + 1));
            irrevocably(|tx| total.modify(tx, |n| n + 1));
        }
    };
    thread::scope(|scope| (0..3).for_each(|me| drop(scope.spawn(move || work(me)))));
    assert_eq!(profiler.finish().commits(), 90);
    drop(meddler);
    assert!(calls.load(Relaxed) >= 4 * 90);
    assert_eq!(irrevocably(|tx| total.replace(tx, 0)), 60);
}

#[test]
fn one_that_panics_changes_no_result_and_leaves_no_lock() {
    each_policy(|_| survives(|| resume_unwind(Box::new("planted"))));
}

#[test]
fn one_that_gives_up_its_core_at_every_step_only_slows_things() {
    each_policy(|_| survives(thread::yield_now));
}

#[test]
fn one_that_drops_variables_and_defers_transactions_does_not_recurse() {
    each_policy(|_| {
        let (drops, tally) = (Drops::default(), TVar::new(0));
        let (tracker, deferred) = (drops.clone(), tally.clone());
        survives(move || {
            drop((TVar::named("brief", tracker.track(0)), stm_core::sleepers()));
            let deferred = deferred.clone();
            defer(move || atomically(|tx| deferred.modify(tx, |n| n + 1)));
        });
        reclaim();
        assert!(tally.load() >= 4 * 90);
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn one_that_starts_a_transaction_is_refused() {
    each_policy(|_| {
        let (other, first_calls) = (TVar::new(0), AtomicU32::new(0));
        let target = other.clone();
        survives(move || {
            if first_calls.fetch_add(1, Relaxed) < 20 || !stm_core::in_transaction() {
                target.store(1);
            }
        });
        assert_eq!(other.load(), 0);
    });
}

#[test]
fn one_that_panics_during_a_panic_lets_the_first_through() {
    each_policy(|_| {
        let x = TVar::new(0);
        let _on = attach(AtEveryStep(|| resume_unwind(Box::new("observer"))));
        let failing = || atomically::<()>(|tx| x.write(tx, 1).map(|()| panic!("closure")));
        let panic = catch_unwind(AssertUnwindSafe(failing)).unwrap_err();
        assert_eq!((panic.downcast_ref(), x.load()), (Some(&"closure"), 0));
    });
}

#[test]
fn one_may_detach_itself() {
    under(Policy::LazyMulti, || {
        let slot = Arc::new(Mutex::new(None));
        let own = Arc::clone(&slot);
        *slot.lock().unwrap() = Some(attach(AtEveryStep(move || {
            drop(own.lock().unwrap().take())
        })));
        TVar::new(0).store(1);
        assert_eq!(Arc::strong_count(&slot), 1);
    });
}

#[test]
fn an_observed_future_woken_inside_a_transaction_still_cannot_nest() {
    each_policy(|_| {
        let _observer = attach(AtEveryStep(|| ()));
        let (gate, outer) = (TVar::new(false), TVar::new(0));
        let mut future = pin!(atomically_async(|tx| tx.check(gate.read(tx)?)));
        let mut task = Context::from_waker(Waker::noop());
        assert!(future.as_mut().poll(&mut task).is_pending());
        gate.store(true);
        let poll = RefCell::new(|| future.as_mut().poll(&mut task));
        let nested = catch_unwind(AssertUnwindSafe(|| {
            atomically(|tx| {
                outer.write(tx, 1)?;
                Ok(poll.borrow_mut()())
            })
        }));
        assert!(nested.is_err());
        assert_eq!(outer.load(), 0);
    });
}

#[test]
fn work_deferred_in_a_wait_that_times_out_runs_with_the_next_transaction() {
    under(Policy::Serial, || {
        let (var, runs) = (TVar::new(0), Arc::new(AtomicU32::new(0)));
        let (locked, released) = (Barrier::new(2), Barrier::new(2));
        thread::scope(|scope| {
            scope.spawn(|| atomically(|_| Ok([locked.wait(), released.wait()])));
            locked.wait();
            let counted = Arc::clone(&runs);
            let _observer = attach(move |_: &Transaction<'_>, event: &Event<'_>| {
                if let Event::Wait { polls: 0, .. } = event {
                    let counted = Arc::clone(&counted);
                    defer(move || counted.store(1, Relaxed));
                }
            });
            let timed = Options::new()
                .timeout(Duration::ZERO)
                .run(|tx| var.read(tx));
            released.wait();
            assert_eq!(timed, Err(Stopped::TimedOut));
        });
        set_policy(Policy::LazyMulti);
        var.load();
        assert_eq!(runs.load(Relaxed), 1);
    });
}
