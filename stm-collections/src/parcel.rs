//! A wrapper that carries a value through transactions without cloning it.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use stm_core::in_transaction;

/// Carries a value that is not `Clone`, or not `Sync`, through transactions.
///
/// A closure may run again, so it cannot give away a value that it captured. Instead, wrap the value
/// before the transaction, pass clones of the parcel through any variable or collection, and
/// [`open`](Self::open) the one that comes out. A clone shares the value, as an `Arc` does, so a
/// rerun loses nothing. No transaction can open a parcel, so a rollback has nothing to undo.
///
/// ```
/// use stm_collections::{Parcel, TQueue};
/// use stm_core::atomically;
///
/// type Job = Box<dyn FnOnce() -> u32 + Send>;
///
/// let jobs = TQueue::new();
/// let job: Parcel<Job> = Parcel::new(Box::new(|| 6 * 7));
/// atomically(|tx| jobs.push(tx, job.clone()));
///
/// let popped = atomically(|tx| jobs.pop(tx));
/// let run = popped.open().expect("only one consumer pops it");
/// assert_eq!(run(), 42);
/// assert!(job.open().is_none());
/// ```
///
/// A sender whose transaction failed or timed out opens its own parcel to get the value back. A
/// value that nobody takes is dropped with the last clone.
pub struct Parcel<T>(Arc<Mutex<Option<T>>>);

impl<T> Parcel<T> {
    /// Wraps a value.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(Some(value))))
    }

    /// Takes the value out. Of all the calls on a parcel and its clones, only the first gets it.
    ///
    /// # Panics
    ///
    /// Inside a transaction, which might yet roll back. The value stays in the parcel.
    #[track_caller]
    pub fn open(&self) -> Option<T> {
        assert!(
            !in_transaction(),
            "`Parcel::open` was called inside a transaction, which may run again: return the \
             parcel from the closure and open it then, or open it in `Tx::on_commit`"
        );
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// Makes another parcel that shares the one value.
impl<T> Clone for Parcel<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> From<T> for Parcel<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T> fmt::Debug for Parcel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Parcel(..)")
    }
}
