//! Ways to put two threads in an exact order, and to watch what happens.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use stm_core::{Interrupt, Options, Policy, TVar, Tx, TxResult, atomically};
use stm_tests::{Design, Locks};

/// An error type of the user's own.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    #[error("refused")]
    Refused,
    #[error(transparent)]
    Interrupt(#[from] Interrupt),
}

/// The last step of a closure.
pub type Ending = fn(&Tx<'_>) -> TxResult<()>;

/// `count` separate variables.
pub fn variables(count: usize, value: i64) -> Vec<TVar<i64>> {
    (0..count).map(|_| TVar::new(value)).collect()
}

pub fn sum(tx: &Tx<'_>, vars: &[TVar<i64>]) -> TxResult<i64> {
    vars.iter().map(|var| var.read(tx)).sum()
}

pub fn increment(tx: &mut Tx<'_>, var: &TVar<i64>) -> TxResult<()> {
    var.modify(tx, |n| n + 1)
}

pub fn transfer(tx: &mut Tx<'_>, from: &TVar<i64>, to: &TVar<i64>) -> TxResult<()> {
    from.modify(tx, |n| n - 1)?;
    increment(tx, to)
}

/// Whether a running attempt keeps every writer out.
pub fn is_serial(policy: Policy) -> bool {
    Design::of(policy).locks == Locks::Serial
}

pub fn has_record_locks(policy: Policy) -> bool {
    Design::of(policy).locks == Locks::PerRecord
}

/// Runs `f` on another thread, and waits for it.
pub fn elsewhere<R: Send>(f: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(f).join().unwrap())
}

/// Runs `f` on `count` threads at once, each with its number.
pub fn on_threads(count: usize, f: impl Fn(usize) + Sync) {
    thread::scope(|scope| {
        for index in 0..count {
            let f = &f;
            scope.spawn(move || f(index));
        }
    });
}

/// Runs `f` while `count` other threads each call `load` in a loop, with their number.
pub fn under_load<R>(count: usize, load: impl Fn(usize) + Sync, f: impl FnOnce() -> R) -> R {
    let (started, stop) = (AtomicUsize::new(0), Arc::new(AtomicBool::new(false)));
    thread::scope(|scope| {
        let stopper = Arc::clone(&stop);
        let _stop = OnDrop::new(move || stopper.store(true, SeqCst));
        scope.spawn(|| {
            on_threads(count, |index| {
                started.fetch_add(1, SeqCst);
                while !stop.load(SeqCst) {
                    load(index);
                }
            });
        });
        while started.load(SeqCst) < count {
            thread::yield_now();
        }
        f()
    })
}

/// Returns once `condition` holds. If it never does, the harness ends the test as hung.
pub fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_millis(1));
    }
}

/// Whether `f` commits without waiting for anyone. A past deadline allows exactly one attempt, so
/// the answer does not depend on the machine's speed.
pub fn commits_at_once<T>(f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> bool {
    Options::new().timeout(Duration::ZERO).run(f).is_ok()
}

/// Whether another thread can write `var` now: so nobody holds its lock, or the priority token.
/// Ask before this thread's next transaction, which would give back what the last one had kept.
pub fn is_unlocked(var: &TVar<i64>) -> bool {
    elsewhere(|| commits_at_once(|tx| var.modify(tx, |n| n)))
}

/// Stops another thread's transaction between `before` and `after`, and calls `meanwhile` there.
/// Returns its result, and how many attempts the transaction took.
pub fn in_mid_transaction<R>(
    before: impl Fn(&mut Tx<'_>) -> TxResult<()> + Send,
    meanwhile: impl FnOnce() -> R,
    after: impl Fn(&mut Tx<'_>) -> TxResult<()> + Send,
) -> (R, u32) {
    thread::scope(|scope| {
        let (arrive, arrived) = mpsc::channel();
        let (resume, resumed) = mpsc::channel::<()>();
        let first = scope.spawn(move || {
            atomically(|tx| {
                before(tx)?;
                // Both fail at once in a rerun, when the other ends are gone.
                let _ = (arrive.send(()), resumed.recv());
                after(tx)?;
                Ok(tx.attempt())
            })
        });
        arrived.recv().unwrap();
        let result = meanwhile();
        drop(resume);
        (result, first.join().unwrap())
    })
}

/// The message of the panic that `f` must end in.
#[track_caller]
pub fn panic_message<R>(f: impl FnOnce() -> R) -> String {
    let Err(payload) = catch_unwind(AssertUnwindSafe(f)) else {
        panic!("it did not panic");
    };
    match payload.downcast::<String>() {
        Ok(text) => *text,
        Err(payload) => (*payload.downcast::<&str>().unwrap()).to_owned(),
    }
}

#[track_caller]
pub fn assert_panics<R>(expected: &str, f: impl FnOnce() -> R) {
    let message = panic_message(f);
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

/// A value that calls a function when it is dropped.
pub struct OnDrop(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl OnDrop {
    pub fn new(f: impl FnOnce() + Send + 'static) -> Self {
        Self(Mutex::new(Some(Box::new(f))))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(f) = self.0.get_mut().unwrap().take() {
            f();
        }
    }
}

/// What happened, in order.
#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Vec<&'static str>>>);

impl Journal {
    pub fn note(&self, event: &'static str) {
        self.0.lock().unwrap().push(event);
    }

    /// A hook that notes `event`.
    pub fn hook(&self, event: &'static str) -> impl FnOnce() + Send + 'static {
        let journal = self.clone();
        move || journal.note(event)
    }

    /// The events since the last call.
    pub fn take(&self) -> Vec<&'static str> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// A waker that counts its calls, and unparks the thread that made it.
pub struct Alarm {
    rings: AtomicUsize,
    thread: Thread,
}

impl Alarm {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            rings: AtomicUsize::new(0),
            thread: thread::current(),
        })
    }

    pub fn rings(&self) -> usize {
        self.rings.load(SeqCst)
    }

    pub fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        pin!(future).poll(&mut Context::from_waker(&Waker::from(Arc::clone(self))))
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.rings.fetch_add(1, SeqCst);
        self.thread.unpark();
    }
}

/// An executor that polls again only after a wake-up, so a lost one hangs.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let (alarm, mut future) = (Alarm::new(), pin!(future));
    loop {
        let rings = alarm.rings();
        if let Poll::Ready(output) = alarm.poll(&mut future) {
            return output;
        }
        while alarm.rings() == rings {
            thread::park();
        }
    }
}
