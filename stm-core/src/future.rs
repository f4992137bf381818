//! Transactions that wait as a task, on any executor.

use std::future::poll_fn;
use std::panic::Location;
use std::pin::Pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_timer::Delay;

use crate::engine::{self, Halt, Settings, Thread};
use crate::error::{Stopped, TxResult};
use crate::sync::{self, Signal};
use crate::transaction::expect_no_interrupt;
use crate::tx::Tx;

/// A timer is set for no longer than this, since a far later time may not be representable.
const LONGEST_TIMER: Duration = Duration::from_secs(24 * 60 * 60);

/// [`atomically`](crate::atomically) as a future: a [`retry`](Tx::retry) suspends the task, not the
/// thread.
///
/// Shorter waits, for a lock or an irrevocable transaction, do block the thread. It needs no
/// particular runtime, and is `Send` if `f` and `T` are. It commits only in the poll that completes
/// it, so dropping it, as `select!` or a timeout does, changes nothing and leaves nothing behind.
///
/// With the `tokio` feature it spends the task's cooperative budget, so a task that loops over
/// transactions that never sleep still lets others run.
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
    async move {
        transaction
            .await
            .expect("a transaction without limits is not stopped")
    }
}

/// Runs a transaction as a future. It is not an `async fn`, which could not learn who called it.
#[track_caller]
pub(crate) fn run_async<T, E>(
    mut settings: Settings,
    f: impl Fn(&mut Tx<'_>) -> Result<T, E>,
) -> impl Future<Output = Result<Result<T, E>, Stopped>> {
    (settings.parks, settings.location) = (false, Some(Location::caller()));
    async move {
        loop {
            #[cfg(feature = "tokio")]
            tokio::task::coop::consume_budget().await;
            let sleep = match engine::run(&settings, |cx| f(&mut Tx::new(cx)), Ok, Err) {
                Ok(result) => return Ok(result),
                Err(Halt::Stopped(stopped)) => return Err(stopped),
                Err(Halt::Asleep(sleep)) => sleep,
            };
            wait(sleep.signal(), sleep.until(&settings)).await;
            settings.ticket = Some(sleep.ticket);
            sleep.finish(&Thread::current(), &settings)?;
        }
    }
}

/// Waits until `signal` is raised or `until` has come. It yields at least once, so that a
/// transaction that is woken at once cannot hog its executor.
async fn wait(signal: &Signal, until: Option<Instant>) {
    let (mut has_yielded, mut timer) = (false, None);
    poll_fn(|task| {
        while signal.poll(task.waker()).is_pending() && !sync::has_passed(until) {
            let left = until.map(|until| until.saturating_duration_since(sync::now()));
            let new_timer = || left.map(|left| Delay::new(left.min(LONGEST_TIMER)));
            timer = timer.take().or_else(new_timer);
            if timer
                .take_if(|timer| Pin::new(timer).poll(task).is_ready())
                .is_none()
            {
                has_yielded = true;
                return Poll::Pending;
            }
        }
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
