//! Runs a model: set-up in one order, a race in every order, and checks in one order again.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::io::{self, Write};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;
use std::{env, panic, process};

use loom::thread;
use stm_core::model::{end_thread, set_exploring};
use stm_core::raw::gate_of;
use stm_core::{
    Options, Policy, TVar, View, atomically, irrevocably, reclaim, set_policy, sleepers,
};

/// How often loom may switch away from a thread that could go on, unless `LOOM_MAX_PREEMPTIONS` says.
pub const PREEMPTIONS: usize = 2;
/// An execution with more steps than this is taken for a livelock, and fails.
const STEPS: usize = 5_000;
/// In words.
const STACK: usize = 1 << 14;

const _: () = assert!(
    Policy::ALL.len() == 6,
    "add the new policy to the lists in `under_each_policy`, and count it here"
);

/// Makes each `fn(Policy)` that is named into six tests, or after `multi:` into two.
macro_rules! under_each_policy {
    (multi: $($model:ident),* $(,)?) => {$(
        mod $model {
            $crate::harness::under_each_policy!($model: eager_multi EagerMulti, lazy_multi LazyMulti);
        }
    )*};
    ($($model:ident),* $(,)?) => {$(
        mod $model {
            $crate::harness::under_each_policy!(
                $model: eager_global EagerGlobal, lazy_global LazyGlobal, eager_multi EagerMulti,
                lazy_multi LazyMulti, serial Serial, serial_irrevocable SerialIrrevocable
            );
        }
    )*};
    ($model:ident: $($test:ident $policy:ident),*) => {$(
        #[test]
        fn $test() {
            super::$model(stm_core::Policy::$policy);
        }
    )*};
}
pub(crate) use under_each_policy;

/// The engine swallows a destructor's panic, and loom cannot unwind from a deadlock. So the first
/// panic ends the process.
fn exit_on_panic() {
    panic::set_hook(Box::new(|panic| {
        let test = std::thread::current();
        // Not `eprintln!`, whose output the test runner would keep to itself.
        let _ = writeln!(
            io::stderr(),
            "\ntest {} ... FAILED\n{panic}",
            test.name().unwrap_or("?")
        );
        process::exit(101);
    }));
}

/// Everything that `model` returns in some execution.
pub fn outcomes<T: Ord + Send + 'static>(
    preemptions: usize,
    model: impl Fn() -> T + Send + Sync + 'static,
) -> BTreeSet<T> {
    // Once only: loom ends its threads by a panic, and wraps this hook to hide that one.
    static HOOK: Once = Once::new();
    HOOK.call_once(exit_on_panic);
    let mut builder = loom::model::Builder::new();
    assert!(
        builder.max_duration.is_none() && builder.max_permutations.is_none(),
        "unset LOOM_MAX_DURATION and LOOM_MAX_PERMUTATIONS: a model that they cut short would pass"
    );
    assert!(
        builder.checkpoint_file.is_none(),
        "unset LOOM_CHECKPOINT_FILE: it skips executions"
    );
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = STEPS;
    builder.expect_explicit_explore = true;

    let found = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&found);
    builder.check(move || {
        let outcome = model();
        end_thread();
        sink.lock().unwrap().push(outcome);
    });
    let mut found = found.lock().unwrap();
    if env::var_os("LOOM_COUNT").is_some() {
        let test = std::thread::current();
        let _ = writeln!(
            io::stderr(),
            "{:>8} executions of {}",
            found.len(),
            test.name().unwrap_or("?")
        );
    }
    found.drain(..).collect()
}

/// Checks that `model` returns only what is `expected`, and each of those in some execution.
pub fn check<T: Ord + Debug + Send + 'static>(
    policy: Policy,
    expected: impl IntoIterator<Item = T>,
    model: impl Fn() -> T + Send + Sync + 'static,
) {
    check_within(PREEMPTIONS, policy, expected, model);
}

/// As [`check`], with another bound on `preemptions`.
pub fn check_within<T: Ord + Debug + Send + 'static>(
    preemptions: usize,
    policy: Policy,
    expected: impl IntoIterator<Item = T>,
    model: impl Fn() -> T + Send + Sync + 'static,
) {
    let found = outcomes(preemptions, move || {
        touch_globals(policy);
        let outcome = model();
        reclaim();
        outcome
    });
    assert_eq!(
        found,
        expected.into_iter().collect(),
        "the outcomes found, and those expected"
    );
}

/// Loom orders a global's first user before all later ones, which must not be part of the race.
fn touch_globals(policy: Policy) {
    set_policy(policy);
    let var = TVar::new(0);
    irrevocably(|tx| var.write(tx, 1));
    let (view, text) = (View::now(), TVar::new(String::new()));
    text.store(String::new());
    drop((view, text));
    reclaim();
    let sleep = Options::new()
        .timeout(Duration::ZERO)
        .run(|tx| tx.check(var.read(tx)? == 0));
    assert!(sleep.is_err());
}

/// Runs two closures on two threads, each of which has run a transaction before, and so has the logs
/// that the fast paths need.
pub fn race<S: Send + Sync + 'static, A: Send + 'static, B: Send + 'static>(
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + Send + 'static,
    second: impl FnOnce(&S) -> B + Send + 'static,
) -> (A, B) {
    race_after(warm_up, shared, first, second)
}

fn warm_up() -> TVar<u32> {
    let var = TVar::new(0);
    atomically(|tx| var.modify(tx, |n| n + 1));
    var
}

/// Runs three closures on three threads. The first `asleep` of them go first, in order, each until
/// its transaction is parked. Only what happens from then on is explored.
pub fn race_three<S: Send + Sync + 'static, T: Send + 'static>(
    shared: &Arc<S>,
    asleep: usize,
    bodies: [fn(&S) -> T; 3],
) -> [T; 3] {
    let barrier = Barrier::new();
    let racers = bodies.map(|body| spawn(warm_up, &barrier, shared, body));
    barrier.wait_for(3);
    for (place, racer) in racers[..asleep].iter().enumerate() {
        racer.thread().unpark();
        while sleepers().len() == place {
            thread::yield_now();
        }
        // A sleeper spins once, and then parks.
        (0..2).for_each(|_| thread::yield_now());
    }
    barrier.explore(3, racers[asleep..].iter().map(|racer| racer.thread()));
    racers.map(finish)
}

/// Only the two closures are explored. What `prepare` returns is kept until they have ended.
pub fn race_after<K: 'static, S: Send + Sync + 'static, A: Send + 'static, B: Send + 'static>(
    prepare: fn() -> K,
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + Send + 'static,
    second: impl FnOnce(&S) -> B + Send + 'static,
) -> (A, B) {
    let barrier = Barrier::new();
    let first = spawn(prepare, &barrier, shared, first);
    let second = spawn(prepare, &barrier, shared, second);
    barrier.wait_for(2);
    barrier.explore(2, [first.thread(), second.thread()]);
    (finish(first), finish(second))
}

fn spawn<K: 'static, S: Send + Sync + 'static, T: Send + 'static>(
    prepare: fn() -> K,
    barrier: &Arc<Barrier>,
    shared: &Arc<S>,
    body: impl FnOnce(&S) -> T + Send + 'static,
) -> thread::JoinHandle<T> {
    let (barrier, shared) = (Arc::clone(barrier), Arc::clone(shared));
    let spawned = thread::Builder::new().stack_size(STACK).spawn(move || {
        let kept = prepare();
        barrier.wait();
        let result = body(&shared);
        barrier.wait();
        drop((kept, shared));
        end_thread();
        result
    });
    spawned.unwrap()
}

fn finish<T>(racer: thread::JoinHandle<T>) -> T {
    racer.thread().unpark();
    racer.join().unwrap()
}

/// Where the racers wait for the main thread, before the race and after it.
struct Barrier {
    main: thread::Thread,
    /// Hidden from loom, so that arriving is no race.
    arrivals: AtomicUsize,
}

impl Barrier {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            main: thread::current(),
            arrivals: AtomicUsize::new(0),
        })
    }

    fn wait(&self) {
        self.arrivals.fetch_add(1, Relaxed);
        self.main.unpark();
        thread::park();
    }

    fn wait_for(&self, racers: usize) {
        while self.arrivals.load(Relaxed) < racers {
            thread::park();
        }
        self.arrivals.store(0, Relaxed);
    }

    /// Starts the threads that are `waiting` here, and tries every order until all racers are back.
    fn explore<'a>(&self, racers: usize, waiting: impl IntoIterator<Item = &'a thread::Thread>) {
        set_exploring(true);
        waiting.into_iter().for_each(thread::Thread::unpark);
        self.wait_for(racers);
        set_exploring(false);
    }
}

/// Lets one racer wait for the other, which costs no preemption.
#[derive(Default)]
pub struct Flag(loom::sync::Mutex<bool>, loom::sync::Condvar);

impl Flag {
    pub fn raise(&self) {
        *self.0.lock().unwrap() = true;
        self.1.notify_one();
    }

    pub fn wait(&self) {
        let is_raised = self.0.lock().unwrap();
        if !*is_raised {
            drop(self.1.wait(is_raised));
        }
    }
}

/// Variables that start at zero.
pub fn zeros<const N: usize>() -> Arc<[TVar<u32>; N]> {
    let mut vars = [0; N].map(TVar::new);
    // A sleeper registers in the order of addresses, and loom needs the same steps in each execution.
    vars.sort_by_key(|var| format!("{:020?}", gate_of(var, 0)));
    Arc::new(vars)
}

/// Adds one in a transaction of its own, and returns what was there.
pub fn increment(var: &TVar<u32>) -> u32 {
    atomically(|tx| {
        let old = var.read(tx)?;
        var.write(tx, old + 1).map(|()| old)
    })
}

/// Races two increments, and checks that one saw the other.
pub fn check_increments(
    policy: Policy,
    first: impl Fn(&TVar<u32>) -> u32 + Copy + Send + Sync + 'static,
    second: impl Fn(&TVar<u32>) -> u32 + Copy + Send + Sync + 'static,
) {
    check(policy, [(0, 1), (1, 0)], move || {
        let vars = zeros();
        let seen = race(&vars, move |[x]| first(x), move |[x]| second(x));
        assert_eq!(vars[0].load(), 2, "a lost update");
        seen
    });
}
