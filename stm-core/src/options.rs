//! Transactions with a limit on time or attempts.

use std::time::{Duration, Instant};

use crate::attempt::Role;
use crate::engine::{Settings, seam};
use crate::error::{Stopped, TxResult};
use crate::future::run_async;
use crate::sync;
use crate::transaction::{expect_no_interrupt, run_parking};
use crate::tx::Tx;

/// Limits for a transaction. With none set, it runs as [`atomically`](crate::atomically) does.
///
/// A time limit covers every rerun and every wait, and never fires early. It never stops a closure,
/// so one that overruns may still commit, and a past deadline still allows one attempt.
///
/// ```
/// use std::time::Duration;
/// use stm_core::{Options, Stopped, TVar};
///
/// let ready = TVar::new(false);
/// let briefly = Options::new().timeout(Duration::from_millis(5));
/// assert_eq!(briefly.run(|tx| tx.check(ready.read(tx)?)), Err(Stopped::TimedOut));
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use = "options do nothing until `run` or `try_run`"]
pub struct Options {
    timeout: Option<Duration>,
    deadline: Option<Instant>,
    max_attempts: Option<u32>,
    label: Option<&'static str>,
}

impl Options {
    /// No limits.
    pub const fn new() -> Self {
        Self {
            timeout: None,
            deadline: None,
            max_attempts: None,
            label: None,
        }
    }

    /// Gives up this long after each call of [`run`](Self::run) or one of its relatives.
    pub const fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Gives up at this time. With a [`timeout`](Self::timeout) too, the earlier one counts.
    pub const fn deadline(mut self, deadline: Instant) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// Gives up after `n` runs in a row that conflict or restart. A `retry` sleeps, and resets the
    /// count. 0 means 1.
    pub const fn max_attempts(mut self, n: u32) -> Self {
        self.max_attempts = Some(n);
        self
    }

    /// Names the transaction in [profiles](crate::Profiler). One line that runs under several labels
    /// is counted once for each.
    pub const fn label(mut self, label: &'static str) -> Self {
        self.label = Some(label);
        self
    }

    /// [`atomically`](crate::atomically) within these limits.
    #[inline]
    #[track_caller]
    pub fn run<T>(self, f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> Result<T, Stopped> {
        Ok(expect_no_interrupt(self.try_run(f)?))
    }

    /// [`try_atomically`](crate::try_atomically) within these limits.
    #[inline]
    #[track_caller]
    pub fn try_run<T, E>(
        self,
        f: impl Fn(&mut Tx<'_>) -> Result<T, E>,
    ) -> Result<Result<T, E>, Stopped> {
        run_parking(&self.settings(), f)
    }

    /// [`atomically_async`](crate::atomically_async) within these limits, on any executor.
    ///
    /// The first future that sleeps with a time limit starts one timer thread for the process.
    ///
    /// ```
    /// use std::time::Duration;
    /// use stm_core::{Options, Stopped, TVar};
    ///
    /// async fn wait_until_open(gate: &TVar<bool>) -> Result<(), Stopped> {
    ///     let briefly = Options::new().timeout(Duration::from_secs(5));
    ///     briefly.run_async(|tx| tx.check(gate.read(tx)?)).await
    /// }
    /// # use std::task::{Context, Poll, Waker};
    /// # let gate = TVar::new(true);
    /// # let waited = std::pin::pin!(wait_until_open(&gate)).poll(&mut Context::from_waker(Waker::noop()));
    /// # assert_eq!(waited, Poll::Ready(Ok(())));
    /// ```
    #[track_caller]
    pub fn run_async<T>(
        self,
        f: impl Fn(&mut Tx<'_>) -> TxResult<T>,
    ) -> impl Future<Output = Result<T, Stopped>> {
        let transaction = self.try_run_async(f);
        async move { Ok(expect_no_interrupt(transaction.await?)) }
    }

    /// [`try_atomically_async`](crate::try_atomically_async) within these limits.
    #[track_caller]
    pub fn try_run_async<T, E>(
        self,
        f: impl Fn(&mut Tx<'_>) -> Result<T, E>,
    ) -> impl Future<Output = Result<Result<T, E>, Stopped>> {
        run_async(self.settings(), f)
    }

    /// The settings for a transaction that starts now.
    #[inline]
    fn settings(self) -> Settings<'static> {
        let from_now = |timeout| sync::now().checked_add(timeout);
        let deadline = itertools::chain(self.timeout.and_then(from_now), self.deadline).min();
        Settings {
            is_timed: self.timeout.is_some() || self.deadline.is_some(),
            max_attempts: self.max_attempts,
            label: self.label,
            ..Settings::new(Role::Ordinary, seam::postpone(deadline))
        }
    }
}
