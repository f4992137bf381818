//! The functions that run a transaction on the calling thread.

use std::convert::identity;

use crate::attempt::Role;
use crate::engine::{self, Halt, Settings};
use crate::error::{Stopped, TxResult};
use crate::tx::Tx;

/// Runs `f` as one transaction: all of its writes happen at one instant, or none does.
///
/// `f` runs again after a conflict, a [`retry`](Tx::retry) or a [`restart`](Tx::restart). So it is a
/// `Fn`, which cannot consume or change what it captured: return results, and clone inside it. It
/// must not have side effects, or wait for another thread's transaction. Even a run that is thrown
/// away sees only a state that really existed.
///
/// ```
/// use stm_core::{TVar, atomically};
///
/// let hits = TVar::new(0);
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| atomically(|tx| hits.modify(tx, |n| n + 1)));
///     }
/// });
/// assert_eq!(hits.load(), 4);
/// ```
///
/// # Panics
///
/// If `f` does, after rolling back; nothing is poisoned. Also inside another transaction, and if `f`
/// returns an [`Interrupt`](crate::Interrupt) that was kept from another attempt.
#[inline]
#[track_caller]
pub fn atomically<T>(f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
    expect_no_interrupt(run_to_end(&Settings::DEFAULT, f))
}

/// [`atomically`] with an error type of your own. An `Err` rolls back and is returned.
///
/// Any type that an [`Interrupt`](crate::Interrupt) converts into will do: `io::Error`,
/// `anyhow::Error`, `Box<dyn Error>`, or any type inside an [`Abort`](crate::Abort). An attempt's own
/// `Interrupt` never reaches the caller.
///
/// ```
/// use stm_core::{TVar, try_atomically};
///
/// let balance = TVar::new(10);
/// let result: Result<(), Box<dyn std::error::Error>> = try_atomically(|tx| {
///     balance.modify(tx, |b| b - 25)?;
///     if balance.read(tx)? < 0 {
///         return Err("overdrawn".into());
///     }
///     Ok(())
/// });
/// assert!(result.is_err());
/// assert_eq!(balance.load(), 10);
/// ```
#[inline]
#[track_caller]
pub fn try_atomically<T, E>(f: impl Fn(&mut Tx<'_>) -> Result<T, E>) -> Result<T, E> {
    run_to_end(&Settings::DEFAULT, f)
}

/// Runs `f` as a transaction exactly once, so it may do I/O and consume what it captured.
///
/// It waits its turn, since only one runs at a time. Under `lazy-multi` and `eager-multi` it then holds
/// up only the transactions that write what it has read. Under the others it holds up every writer.
///
/// ```
/// use stm_core::{TVar, irrevocably};
///
/// let (title, text) = (TVar::new(String::new()), String::from("moved, not cloned"));
/// irrevocably(|tx| title.write(tx, text));
/// assert_eq!(title.load(), "moved, not cloned");
/// ```
///
/// # Panics
///
/// As [`atomically`] does, and, after rolling back, if `f` ends in a `retry` or a `restart`.
#[track_caller]
pub fn irrevocably<T>(f: impl FnOnce(&mut Tx<'_>) -> TxResult<T>) -> T {
    expect_no_interrupt(run_once(&Settings::new(Role::Irrevocable, None), f))
}

/// Reads everything as it was at one instant. `f` runs exactly once, so it may do I/O.
///
/// It sees every commit that returned before the call. Under every policy, writers neither wait for it
/// nor rerun, however long it lasts: they keep one old copy of each item that they change, until it
/// ends. To read one instant more than once, or from several threads, use a [`View`](crate::View).
///
/// ```
/// use stm_core::{TVar, atomically, snapshot};
///
/// let (a, b) = (TVar::new(70), TVar::new(30));
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| a.write(tx, 0).and(b.write(tx, 100))));
///     assert_eq!(snapshot(|tx| Ok(a.read(tx)? + b.read(tx)?)), 100);
/// });
/// ```
///
/// # Panics
///
/// As [`atomically`] does, and if `f` ends in a `retry`, a `restart` or a failed `check`.
#[inline]
#[track_caller]
pub fn snapshot<T>(f: impl FnOnce(&Tx<'_>) -> TxResult<T>) -> T {
    expect_no_interrupt(try_snapshot(f))
}

/// [`snapshot`] with an error type of your own, as [`try_atomically`] has.
///
/// ```
/// use std::io::Write;
/// use stm_core::{TVar, try_snapshot};
///
/// let (stock, mut file) = (TVar::new(5), Vec::new());
/// try_snapshot(|tx| writeln!(file, "stock,{}", stock.read(tx)?))?;
/// assert_eq!(file, b"stock,5\n");
/// # Ok::<(), std::io::Error>(())
/// ```
#[inline]
#[track_caller]
pub fn try_snapshot<T, E>(f: impl FnOnce(&Tx<'_>) -> Result<T, E>) -> Result<T, E> {
    run_once(&Settings::new(Role::Snapshot, None), |tx| f(tx))
}

#[inline(always)]
#[track_caller]
pub(crate) fn run_once<T, E>(
    settings: &Settings<'_>,
    f: impl FnOnce(&mut Tx<'_>) -> Result<T, E>,
) -> Result<T, E> {
    let mut f = Some(f);
    run_to_end(settings, |tx| f.take().expect("it has one attempt")(tx))
}

/// Runs a transaction that has no limits.
#[inline(always)]
#[track_caller]
fn run_to_end<T, E>(
    settings: &Settings<'_>,
    mut f: impl FnMut(&mut Tx<'_>) -> Result<T, E>,
) -> Result<T, E> {
    let on_halt = |_| unreachable!("a transaction without limits was stopped");
    engine::run(settings, None, |cx| f(&mut Tx::new(cx)), identity, on_halt)
}

/// Runs a transaction that may have limits, and parks the thread if it retries.
#[inline(always)]
#[track_caller]
pub(crate) fn run_parking<T, E>(
    settings: &Settings<'_>,
    mut f: impl FnMut(&mut Tx<'_>) -> Result<T, E>,
) -> Result<Result<T, E>, Stopped> {
    let on_halt = |halt| match halt {
        Halt::Stopped(stopped) => Err(stopped),
        Halt::Paused(_) => unreachable!("only a future is paused"),
    };
    engine::run(settings, None, |cx| f(&mut Tx::new(cx)), Ok, on_halt)
}

/// Unwraps the result of a finished transaction. An interrupted attempt never returns to the
/// caller, so an `Interrupt` here was kept from another attempt or branch.
#[inline(always)]
#[track_caller]
pub(crate) fn expect_no_interrupt<T>(result: TxResult<T>) -> T {
    match result {
        Ok(value) => value,
        Err(_) => panic!(
            "the transaction returned an `Interrupt` kept from another attempt or branch: pass each \
             one on at once with `?`, and use `try_atomically` for errors of your own"
        ),
    }
}
