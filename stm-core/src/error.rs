//! The ways in which an attempt, or a whole transaction, ends without a result.

use std::error::Error;
use std::{fmt, io};

/// What every transactional operation returns. Pass the error on with `?`.
pub type TxResult<T> = Result<T, Interrupt>;

/// Tells the closure to stop: this attempt met a conflict, or called [`retry`] or [`restart`].
///
/// The reason is recorded in the [`Tx`], not here. So an `Interrupt` may be wrapped in any error
/// type on its way out, and an attempt that swallows one still does not commit.
///
/// ```
/// use stm_core::{Interrupt, TVar, try_atomically};
///
/// #[derive(Debug, PartialEq, thiserror::Error)]
/// enum Error {
///     #[error("sold out")]
///     SoldOut,
///     #[error(transparent)]
///     Interrupt(#[from] Interrupt),
/// }
///
/// let stock = TVar::new(0u32);
/// let sale = try_atomically(|tx| {
///     let left = stock.read(tx)?.checked_sub(1).ok_or(Error::SoldOut)?;
///     Ok(stock.write(tx, left)?)
/// });
/// assert_eq!(sale, Err(Error::SoldOut));
/// ```
///
/// [`retry`]: crate::Tx::retry
/// [`restart`]: crate::Tx::restart
/// [`Tx`]: crate::Tx
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("the transaction's attempt was interrupted")]
pub struct Interrupt(pub(crate) ());

/// Says what to do, since this is the text that an `unwrap` shows.
impl fmt::Debug for Interrupt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "Interrupt(the attempt must stop, so that it can run again: pass this on with `?`)",
        )
    }
}

/// Lets a closure return [`io::Result`]. The kind is `Other`, since `write_all` and its like would
/// loop on `Interrupted`.
impl From<Interrupt> for io::Error {
    fn from(interrupt: Interrupt) -> Self {
        Self::other(interrupt)
    }
}

/// An error type for [`try_atomically`](crate::try_atomically) and the other `try_` functions. It
/// holds an `E` of your own or an [`Interrupt`], so that `E` need know nothing of this library.
///
/// ```
/// use stm_core::{Abort, TVar, abort, try_atomically};
///
/// let balance = TVar::new(10);
/// let paid = try_atomically(|tx| {
///     if balance.read(tx)? < 25 {
///         return abort("too little money");
///     }
///     Ok(balance.modify(tx, |b| b - 25)?)
/// });
/// assert_eq!(paid.map_err(Abort::into_inner), Err("too little money"));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Abort<E>(TxResult<E>);

/// Returns the `Err` that rolls a transaction back with `error`. See [`Abort`].
pub fn abort<T, E>(error: E) -> Result<T, Abort<E>> {
    Err(Abort::new(error))
}

impl<E> Abort<E> {
    /// Wraps an error of your own.
    pub fn new(error: E) -> Self {
        Self(Ok(error))
    }

    /// Returns your error.
    ///
    /// # Panics
    ///
    /// If it holds an [`Interrupt`]. Neither a `try_` function nor [`nested`](crate::Tx::nested)
    /// returns one, so call this on their results.
    #[track_caller]
    pub fn into_inner(self) -> E {
        self.0.expect("`Abort::into_inner` was called too early")
    }
}

impl<E> From<Interrupt> for Abort<E> {
    fn from(interrupt: Interrupt) -> Self {
        Self(Err(interrupt))
    }
}

impl<E: fmt::Debug> fmt::Debug for Abort<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Ok(error) => error.fmt(f),
            Err(interrupt) => interrupt.fmt(f),
        }
    }
}

impl<E: fmt::Display> fmt::Display for Abort<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Ok(error) => error.fmt(f),
            Err(interrupt) => interrupt.fmt(f),
        }
    }
}

impl<E: Error> Error for Abort<E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.as_ref().ok()?.source()
    }
}

/// Why a transaction run through [`Options`](crate::Options) gave up. It changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Stopped {
    /// The timeout or the deadline passed.
    #[error("the transaction timed out")]
    TimedOut,
    /// Every allowed attempt conflicted or restarted.
    #[error("the transaction used up its attempts")]
    TooManyAttempts,
}
