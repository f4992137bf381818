//! The handle through which a closure works on its transaction.

use std::fmt;
use std::marker::PhantomData;
use std::time::Instant;

use crate::engine::{Context, Savepoint};
use crate::error::TxResult;
use crate::event::Reason;
use crate::log::When;
use crate::mode;

/// One attempt at a transaction.
///
/// Reading takes `&Tx` and writing takes `&mut Tx`, so a function's signature says whether it
/// writes. `'t` is how long a borrowed [`Ref`](crate::Ref) lasts. A `Tx` stays on its thread.
///
/// ```
/// use stm_core::{TVar, Tx, TxResult, atomically};
///
/// fn take_one(tx: &mut Tx, stock: &TVar<u32>) -> TxResult<()> {
///     tx.check(stock.read(tx)? > 0)?;
///     stock.modify(tx, |left| left - 1)
/// }
///
/// let (near, far) = (TVar::new(0), TVar::new(5));
/// atomically(|tx| tx.or_else(|tx| take_one(tx, &near), |tx| take_one(tx, &far)));
/// assert_eq!(far.load(), 4);
/// ```
pub struct Tx<'t> {
    /// Neither `Send` nor `Sync`, because a context is made of cells.
    pub(crate) cx: &'t Context,
    invariant: PhantomData<fn(&'t ()) -> &'t ()>,
}

impl<'t> Tx<'t> {
    #[inline(always)]
    pub(crate) fn new(cx: &'t Context) -> Self {
        Self {
            cx,
            invariant: PhantomData,
        }
    }

    /// Rolls back, sleeps until something that this attempt read has changed, and runs again.
    ///
    /// The transaction panics if it has read nothing and has no timeout, since it could never wake;
    /// or if it is irrevocable. A `retry` that [`or_else`](Self::or_else) catches is always fine.
    ///
    /// ```
    /// use stm_core::{TVar, atomically};
    ///
    /// let mailbox = TVar::new(None);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| mailbox.store(Some(7)));
    ///     let letter = atomically(|tx| match mailbox.read(tx)? {
    ///         Some(letter) => Ok(letter),
    ///         None => tx.retry(),
    ///     });
    ///     assert_eq!(letter, 7);
    /// });
    /// ```
    pub fn retry<T>(&self) -> TxResult<T> {
        Err(self.cx.attempt.interrupt(Reason::Retry))
    }

    /// As [`retry`](Self::retry), but the transaction also runs again at `deadline`, so it need not
    /// have read anything. Of several in one attempt, the earliest counts.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    /// use stm_core::{TVar, atomically};
    ///
    /// let due = TVar::new(Instant::now() + Duration::from_millis(5));
    /// atomically(|tx| match due.read(tx)? {
    ///     due if Instant::now() < due => tx.retry_until(due),
    ///     _ => Ok(()),
    /// });
    /// assert!(Instant::now() >= due.load());
    /// ```
    pub fn retry_until<T>(&self, deadline: Instant) -> TxResult<T> {
        Err(self.cx.retry_until(deadline))
    }

    /// Rolls back and runs again, without sleeping. An irrevocable transaction panics instead.
    pub fn restart<T>(&self) -> TxResult<T> {
        Err(self.cx.attempt.interrupt(Reason::Restart))
    }

    /// Calls [`retry`](Self::retry) unless `ok`.
    #[inline]
    pub fn check(&self, ok: bool) -> TxResult<()> {
        if ok {
            self.cx.attempt.check_running()
        } else {
            self.retry()
        }
    }

    /// Which run of the closure this is: 1 at first, and again after each sleep.
    ///
    /// Conflicts alone never take it past 33.
    #[inline]
    pub fn attempt(&self) -> u32 {
        self.cx.attempt.terms.get().number
    }

    /// Runs `first`. If that retries, undoes its writes and runs `second` instead.
    ///
    /// If both retry, the transaction sleeps until something that either of them read has changed.
    pub fn or_else<T>(
        &mut self,
        first: impl FnOnce(&mut Tx<'t>) -> TxResult<T>,
        second: impl FnOnce(&mut Tx<'t>) -> TxResult<T>,
    ) -> TxResult<T> {
        self.cx.attempt.check_running()?;
        self.try_or_else(first, second)
    }

    /// [`or_else`](Self::or_else) with an error type of your own. Such an error passes through.
    pub fn try_or_else<T, E>(
        &mut self,
        first: impl FnOnce(&mut Tx<'t>) -> Result<T, E>,
        second: impl FnOnce(&mut Tx<'t>) -> Result<T, E>,
    ) -> Result<T, E> {
        let savepoint = Savepoint::new(self.cx);
        let result = first(self);
        if savepoint.catch_retry() {
            second(self)
        } else {
            result
        }
    }

    /// Runs `f`. If that retries, undoes its writes and returns `None` instead of sleeping.
    ///
    /// ```
    /// use stm_core::{TVar, atomically};
    ///
    /// let open = TVar::new(false);
    /// let passed = atomically(|tx| tx.optional(|tx| tx.check(open.read(tx)?)));
    /// assert_eq!(passed, None);
    /// ```
    pub fn optional<T>(
        &mut self,
        f: impl FnOnce(&mut Tx<'t>) -> TxResult<T>,
    ) -> TxResult<Option<T>> {
        self.or_else(|tx| f(tx).map(Some), |_| Ok(None))
    }

    /// A savepoint: if `f` returns an error of your own, undoes its writes and hands you the error.
    ///
    /// The outer `Err` is an interruption, to be passed on with `?`.
    ///
    /// ```
    /// use stm_core::{TVar, atomically};
    ///
    /// let seats = TVar::new(1);
    /// let booking = atomically(|tx| {
    ///     tx.nested(|tx| -> Result<(), Box<dyn std::error::Error>> {
    ///         seats.write(tx, 0)?;
    ///         Err("card declined".into())
    ///     })
    /// });
    /// assert!(booking.is_err());
    /// assert_eq!(seats.load(), 1);
    /// ```
    pub fn nested<T, E>(
        &mut self,
        f: impl FnOnce(&mut Tx<'t>) -> Result<T, E>,
    ) -> TxResult<Result<T, E>> {
        self.cx.attempt.check_running()?;
        let savepoint = Savepoint::new(self.cx);
        let result = f(self);
        if result.is_ok() {
            savepoint.keep()
        } else {
            drop(savepoint)
        }
        self.cx.attempt.check_running().map(|()| result)
    }

    /// Makes sure that the closure is never run again, so that what follows may do I/O.
    ///
    /// Until the transaction ends, it holds others up as [`irrevocably`](crate::irrevocably) does. What comes
    /// *before* this call may still run again. An error or a panic still rolls the variables back.
    ///
    /// ```
    /// use std::cell::RefCell;
    /// use stm_core::{TVar, atomically};
    ///
    /// let (next, journal) = (TVar::new(1), RefCell::new(Vec::new()));
    /// atomically(|tx| {
    ///     let number = next.read(tx)?;
    ///     tx.become_irrevocable()?;
    ///     journal.borrow_mut().push(number); // exactly once
    ///     next.write(tx, number + 1)
    /// });
    /// assert_eq!(journal.take(), [1]);
    /// ```
    pub fn become_irrevocable(&mut self) -> TxResult<()> {
        self.cx.become_irrevocable()
    }

    /// Runs `f` after this attempt has committed, unless the branch that gave it was undone.
    ///
    /// Hooks run in the order given, outside any transaction and any lock, before the call that ran
    /// the transaction returns. If one panics the others still run, and then the panic goes on.
    ///
    /// ```
    /// use stm_core::{TVar, atomically};
    ///
    /// let (orders, (sender, receiver)) = (TVar::new(0), std::sync::mpsc::channel());
    /// atomically(|tx| {
    ///     let order = orders.replace(tx, 1)?;
    ///     let sender = sender.clone();
    ///     tx.on_commit(move || sender.send(order).unwrap());
    ///     Ok(())
    /// });
    /// assert_eq!(receiver.try_recv(), Ok(0));
    /// ```
    pub fn on_commit(&mut self, f: impl FnOnce() + 'static) {
        self.cx.add_hook(When::Commit, Box::new(f));
    }

    /// Runs `f` after this attempt has been rolled back for any reason, before any rerun or sleep.
    ///
    /// If only the branch that gave it is undone, it runs when the attempt ends, even in a commit.
    pub fn on_abort(&mut self, f: impl FnOnce() + 'static) {
        self.cx.add_hook(When::Abort, Box::new(f));
    }
}

impl fmt::Debug for Tx<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tx")
            .field("policy", &mode::policy())
            .field("attempt", &self.attempt())
            .finish_non_exhaustive()
    }
}
