//! A snapshot that can be kept.

use std::fmt;
use std::sync::Arc;

use crate::attempt::Role;
use crate::engine::{OpenSnapshot, Settings, forbid_in_transaction};
use crate::error::TxResult;
use crate::transaction::{expect_no_interrupt, run_once};
use crate::tx::Tx;

/// Everything as it was at one instant, to read as often as needed and from any thread.
///
/// It is a [`snapshot`](crate::snapshot) that ends when its last clone is dropped. Between reads its
/// holder may run transactions, `.await`, or call [`set_policy`](crate::set_policy). No writer waits for
/// it or reruns because of it. It costs about one old copy of each item that changes while it lasts.
///
/// A variable or a collection that is made later shows the content that it was made with.
///
/// ```
/// use stm_core::{TVar, View};
///
/// let (a, b) = (TVar::new(70), TVar::new(30));
/// let view = View::now();
/// a.store(0);
/// std::thread::scope(|scope| {
///     let first = scope.spawn(|| view.read(|tx| a.read(tx)));
///     assert_eq!(view.read(|tx| b.read(tx)) + first.join().unwrap(), 100);
/// });
/// ```
#[derive(Clone)]
pub struct View(Arc<OpenSnapshot>);

impl View {
    /// Opens a view that sees every commit that returned before this call.
    ///
    /// # Panics
    ///
    /// Inside a transaction or a snapshot.
    #[must_use]
    #[track_caller]
    pub fn now() -> Self {
        forbid_in_transaction(
            "View::now",
            "call it before the transaction, or from `Tx::on_commit`",
        );
        Self(Arc::new(OpenSnapshot::new()))
    }

    /// As [`snapshot`](crate::snapshot), at the view's instant.
    #[inline]
    #[track_caller]
    pub fn read<T>(&self, f: impl FnOnce(&Tx<'_>) -> TxResult<T>) -> T {
        expect_no_interrupt(self.try_read(f))
    }

    /// As [`try_snapshot`](crate::try_snapshot), at the view's instant.
    #[inline]
    #[track_caller]
    pub fn try_read<T, E>(&self, f: impl FnOnce(&Tx<'_>) -> Result<T, E>) -> Result<T, E> {
        let settings = Settings {
            view: Some(&self.0.0),
            ..Settings::new(Role::Snapshot, None)
        };
        run_once(&settings, |tx| f(tx))
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").finish_non_exhaustive()
    }
}
