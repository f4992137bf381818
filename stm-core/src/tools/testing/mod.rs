//! Tests for your own transactional code. It needs the `testing` feature.
//!
//! Two mistakes pass ordinary tests and fail under load:
//!
//! | Mistake | Found by |
//! |---|---|
//! | A closure that is not safe to run twice | [`rerun`], or `STM_RERUN=1` |
//! | A check in one transaction and the change in another; threads that wait for each other | [`model`] |
//!
//! # Waiting and time in a model
//!
//! - After a `retry`, a thread waits until a variable that it read is written. If all threads wait,
//!   that is a deadlock, and the failure lists who waits for what.
//! - A time limit of `Options` makes timing out in a `retry` one more choice, which takes no real time.
//! - For a `retry_until` within a second, the model really waits, up to three times in a row, so keep
//!   such times short. Orders in which a write comes first are tried too.
//! - After a longer `retry_until`, the closure may run again at once, though the clock has not moved.
//!   If it retries again, only a write wakes it.
//! - A `restart` runs again at once. After 100 in a row without `max_attempts`, it waits as `retry`
//!   does.
//! - A future waits inside its `poll`, and so holds up its thread. Give each task a thread of its own.
//! - A transaction in a hook takes its own turn. One in the destructor of a stored value is a part of
//!   the step that let go of the value.
//!
//! After a failure, the model unwinds and joins its threads. The exception is a thread that cannot end:
//! one that is stuck outside the library, or that waits for ever in a destructor while it unwinds.

mod execution;
mod failure;
mod search;
mod thread;

use std::sync::Arc;
use std::time::Duration;

pub use failure::Failure;
pub use thread::{JoinHandle, spawn};

use crate::engine::{forbid_in_transaction, seam};
use execution::Program;

/// Runs `f`, and rolls back each transaction that this thread starts in it once, just before it
/// would commit. With `STM_RERUN=1` in the environment, that happens on all threads, all the time.
///
/// The extra attempt ends as a [`restart`](crate::Tx::restart) does, and uses up no limit of
/// [`Options`](crate::Options). What is promised to run once still does: an irrevocable transaction,
/// a snapshot, and [`load_with`](crate::TVar::load_with).
///
/// ```
/// use stm_core::{TVar, atomically, testing::rerun};
///
/// let (stock, (sender, receipts)) = (TVar::new(5), std::sync::mpsc::channel());
/// rerun(|| atomically(|tx| stock.replace(tx, 4).map(|old| sender.send(old).unwrap())));
/// assert_eq!(receipts.try_iter().count(), 2); // one sale, and two receipts
/// ```
pub fn rerun<T>(f: impl FnOnce() -> T) -> T {
    let _restore = scopeguard::guard(seam::set_reruns(true), |old| _ = seam::set_reruns(old));
    f()
}

/// Runs `f` once for each order of its threads' transactions that can give a different result.
///
/// `f` makes the variables, starts threads with [`spawn`], joins them, and asserts. It must do the
/// same each time that it is given the same order. Its threads must share data, and wait for each
/// other, only through transactions and [`join`](JoinHandle::join).
///
/// ```
/// use stm_core::testing::{model, spawn};
/// use stm_core::{TVar, atomically};
///
/// model(|| {
///     let hits = TVar::named("hits", 0);
///     let same = hits.clone();
///     let other = spawn(move || atomically(|tx| same.modify(tx, |n| n + 1)));
///     atomically(|tx| hits.modify(tx, |n| n + 1)); // `hits.store(hits.load() + 1)` would fail
///     other.join();
///     assert_eq!(hits.load(), 2);
/// });
/// ```
///
/// # Panics
///
/// With the [`Failure`], if there is one. Also if 100,000 orders were not all of them.
#[track_caller]
pub fn model(f: impl Fn() + Send + Sync + 'static) {
    Model::new().verify(f);
}

/// A [`model`] with settings, or one whose failure is wanted as a value.
///
/// ```
/// use stm_core::testing::{Model, spawn};
/// use stm_core::TVar;
///
/// fn race() {
///     let hits = TVar::named("hits", 0);
///     let same = hits.clone();
///     let other = spawn(move || same.store(same.load() + 1));
///     hits.store(hits.load() + 1);
///     other.join();
///     assert_eq!(hits.load(), 2);
/// }
///
/// let failure = Model::new().check(race).unwrap_err();
/// let again = Model::new().replay(failure.replay()).check(race).unwrap_err();
/// assert_eq!(again.to_string(), failure.to_string());
/// ```
#[derive(Clone, Debug)]
#[must_use = "a model does nothing until `check` or `verify`"]
pub struct Model {
    max_orders: u64,
    patience: Duration,
    replay: Option<String>,
}

impl Default for Model {
    fn default() -> Self {
        Self::new()
    }
}

impl Model {
    /// The settings that [`model`] uses.
    pub fn new() -> Self {
        Self {
            max_orders: 100_000,
            patience: Duration::from_secs(30),
            replay: None,
        }
    }

    /// Stops after `n` orders. The default is 100,000.
    pub fn max_orders(mut self, n: u64) -> Self {
        self.max_orders = n;
        self
    }

    /// Fails if a thread takes longer than this from one transaction to the next, as one does that
    /// waits for a mutex or a channel. The default is 30 seconds. Raise it to use a debugger.
    pub fn patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// Runs only the order that [`Failure::replay`] gave. If the program goes on after that order,
    /// as a corrected one may, it runs to its end.
    pub fn replay(mut self, text: impl AsRef<str>) -> Self {
        self.replay = Some(text.as_ref().to_owned());
        self
    }

    /// Goes through the orders of `f`, as [`model`] does. Being cut short by
    /// [`max_orders`](Self::max_orders) is no error here, so look at [`Explored::is_complete`].
    ///
    /// # Panics
    ///
    /// Inside a transaction.
    #[track_caller]
    pub fn check(&self, f: impl Fn() + Send + Sync + 'static) -> Result<Explored, Failure> {
        forbid_in_transaction("Model::check", "run the model outside it");
        let program = Program {
            main: Arc::new(f),
            reruns: seam::reruns(),
            patience: self.patience,
        };
        let (orders, is_complete) = match &self.replay {
            Some(text) => search::replay(&program, text).map(|()| (1, false))?,
            None => search::explore(&program, self.max_orders)?,
        };
        Ok(Explored {
            orders,
            is_complete,
        })
    }

    /// [`model`] with these settings.
    ///
    /// # Panics
    ///
    /// With the [`Failure`], if there is one, and if [`max_orders`](Self::max_orders) cuts it short.
    #[track_caller]
    pub fn verify(&self, f: impl Fn() + Send + Sync + 'static) {
        match self.check(f) {
            Ok(explored) => assert!(
                explored.is_complete || self.replay.is_some(),
                "the model was cut short after {} orders, with more to try: give it fewer threads \
                 or transactions, or raise `Model::max_orders`",
                explored.orders
            ),
            Err(failure) => panic!("{failure}"),
        }
    }
}

/// What a model that found no failure has covered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Explored {
    orders: u64,
    is_complete: bool,
}

impl Explored {
    /// How many orders were run.
    pub fn orders(&self) -> u64 {
        self.orders
    }

    /// True if every order that can give a different result was run. It is false after a replay, and
    /// if [`Model::max_orders`] cut the search short.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }
}
