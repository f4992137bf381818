//! Transactions that wait as a task, on any executor.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::panic::Location;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use futures_timer::Delay;

use crate::engine::{self, Halt, Settings};
use crate::error::{Stopped, TxResult};
use crate::sync::{self, Signal, panics, per_thread};
use crate::transaction::expect_no_interrupt;
use crate::tx::Tx;

/// A timer is set for no longer than this, since a far later time may not be representable.
const LONGEST_TIMER: Duration = Duration::from_secs(24 * 60 * 60);

/// A future yields first if this many have ended on its thread without a pause.
const LONGEST_STREAK: u32 = 128;

per_thread! {
    /// How many futures have ended on this thread since one last yielded or slept.
    static STREAK: Cell<u32> = Cell::new(0);
}

/// [`atomically`](crate::atomically) as a future: a [`retry`](Tx::retry) suspends the task, not the
/// thread.
///
/// So does a wait for a lock or an irrevocable transaction, once it has spun briefly. It needs no
/// particular runtime, and is `Send` if `f` and `T` are. It commits only in the poll that completes
/// it, so dropping it, as `select!` or a timeout does, changes nothing and leaves nothing behind.
///
/// After about 128 of them have committed on a thread without a pause, the next one yields once
/// before it starts. So a task that loops over a backlog lets other tasks and timers run.
///
/// ```
/// use stm_core::{TVar, atomically_async};
///
/// async fn wait_until_open(gate: &TVar<bool>) {
///     atomically_async(|tx| tx.check(gate.read(tx)?)).await;
/// }
///
/// # use std::task::{Context, Waker};
/// let gate = TVar::new(false);
/// let mut waiting = std::pin::pin!(wait_until_open(&gate));
/// let mut context = Context::from_waker(Waker::noop());
/// assert!(waiting.as_mut().poll(&mut context).is_pending());
/// gate.store(true);
/// assert!(waiting.as_mut().poll(&mut context).is_ready());
/// ```
#[track_caller]
pub fn atomically_async<T>(f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> impl Future<Output = T> {
    let transaction = try_atomically_async(f);
    async move { expect_no_interrupt(transaction.await) }
}

/// [`try_atomically`](crate::try_atomically) as a future. See [`atomically_async`].
#[track_caller]
pub fn try_atomically_async<T, E>(
    f: impl Fn(&mut Tx<'_>) -> Result<T, E>,
) -> impl Future<Output = Result<T, E>> {
    let transaction = run_async(Settings::DEFAULT, f);
    async move { transaction.await.expect("it has no limits") }
}

/// Runs a transaction as a future. It is not an `async fn`, which could not learn who called it.
#[track_caller]
pub(crate) fn run_async<T, E>(
    mut settings: Settings<'static>,
    f: impl Fn(&mut Tx<'_>) -> Result<T, E>,
) -> impl Future<Output = Result<Result<T, E>, Stopped>> {
    settings.terms.is_task = true;
    settings.location = Some(Location::caller());
    async move {
        if STREAK.with(Cell::get) >= LONGEST_STREAK {
            // The streak lasts until this future is polled again or dropped. So the other branches of
            // a `select!` yield too, and the task really pauses.
            let _pause = scopeguard::guard((), |()| STREAK.with(|streak| streak.set(0)));
            yield_once().await;
        }
        let mut paused = None;
        let ending = loop {
            let rerun =
                match engine::run(&settings, paused.take(), |cx| f(&mut Tx::new(cx)), Ok, Err) {
                    Ok(result) => break Ok(result),
                    Err(Halt::Stopped(stopped)) => break Err(stopped),
                    Err(Halt::Paused(rerun)) => paused.insert(rerun),
                };
            let (signal, until) = rerun.waits_for(&settings);
            wait(signal, until).await;
            STREAK.with(|streak| streak.set(0));
        };
        STREAK.with(|streak| streak.set(streak.get().saturating_add(1)));
        ending
    }
}

/// Lets the executor run other tasks, and asks to be polled again.
async fn yield_once() {
    let mut has_yielded = false;
    let poll = |task: &mut Context<'_>| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    };
    poll_fn(poll).await;
}

/// Waits until `signal` is raised or `until` has come. It yields at least once, so that a
/// transaction that is woken at once cannot hog its executor.
async fn wait(signal: Option<&Signal>, until: Option<Instant>) {
    let (mut has_yielded, mut timer) = (false, None);
    poll_fn(|task| {
        while signal.is_none_or(|signal| signal.poll(task.waker()).is_pending())
            && !sync::has_passed(until)
        {
            if let (None, Some(until)) = (&timer, until) {
                timer = Some(Delay::new(sync::until(until).min(LONGEST_TIMER)));
            }
            if timer.take_if(|timer| has_rung(timer, task)).is_none() {
                has_yielded = true;
                return Poll::Pending;
            }
        }
        Poll::Ready(())
    })
    .await;
    if !has_yielded {
        yield_once().await;
    }
}

/// Polls `timer` for `task`.
fn has_rung(timer: &mut Delay, task: &Context<'_>) -> bool {
    let waker = Waker::from(Arc::new(Shielded(task.waker().clone())));
    let poll = Pin::new(timer).poll(&mut Context::from_waker(&waker));
    poll.is_ready()
}

/// A waker that never panics. One thread serves every timer in the process, and a panic would end it.
struct Shielded(Waker);

impl Wake for Shielded {
    fn wake(self: Arc<Self>) {
        panics::swallow(|| self.0.wake_by_ref());
    }
}

impl Drop for Shielded {
    fn drop(&mut self) {
        panics::swallow(|| drop(mem::replace(&mut self.0, Waker::noop().clone())));
    }
}
