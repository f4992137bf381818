//! Transactional variables.

use std::cell::Cell;
use std::fmt;

use derive_where::derive_where;

use crate::cell::{Field, Shared, WeakShared, debug_snapshot};
use crate::engine::{self, seam};
use crate::error::TxResult;
use crate::memory::{Label, Ref};
use crate::transaction::atomically;
use crate::tx::Tx;

/// A variable that transactions share.
///
/// It is a handle, like `Arc`: a clone refers to the same variable, and handles are equal when they
/// do. So `vec![TVar::new(0); n]` is `n` handles to *one* variable, and a cycle of handles leaks.
///
/// Integers of up to 64 bits, floats, `bool` and `char` are stored in place. Any other value is
/// boxed and never changed: a write makes a new box, and the old one is dropped soon after, perhaps
/// on the library's own thread. Changes made through a value's own interior mutability are not rolled back.
///
/// ```
/// use stm_core::{TVar, atomically};
///
/// let (a, b) = (TVar::new(1), TVar::new(2));
/// atomically(|tx| {
///     let old_a = a.replace(tx, b.read(tx)?)?;
///     b.write(tx, old_a)
/// });
/// assert_eq!((a.load(), b.load()), (2, 1));
/// ```
#[derive_where(Clone, PartialEq, Eq, Hash)]
pub struct TVar<T>(pub(crate) Shared<Field<T>>);

impl<T: Send + Sync + 'static> TVar<T> {
    /// Makes a variable. This works inside a transaction too.
    pub fn new(value: T) -> Self {
        variable_as::<Self, T>(value)
    }

    /// Makes a variable that the [`Profiler`](crate::Profiler) and [`sleepers`](crate::sleepers)
    /// show by name. Names need not be unique, and are freed with their variables.
    ///
    /// ```
    /// let stock = stm_core::TVar::named("stock", 0u64);
    /// assert_eq!(stock.load(), 0);
    /// ```
    pub fn named(name: impl AsRef<str>, value: T) -> Self {
        let variable = Self::new(value);
        variable.0.label().rename(name.as_ref());
        variable
    }

    /// Returns a clone of the value.
    #[inline(always)]
    pub fn read(&self, tx: &Tx<'_>) -> TxResult<T>
    where
        T: Clone,
    {
        self.0.field().read(tx)
    }

    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub fn read_ref<'t>(&self, tx: &Tx<'t>) -> TxResult<Ref<'t, T>> {
        self.0.field().get(tx)
    }

    /// Sets the value, without reading the old one.
    #[inline(always)]
    pub fn write(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        self.0.field().set(tx, value)
    }

    /// Sets the value to `f` of a clone of the old one.
    #[inline(always)]
    pub fn modify(&self, tx: &mut Tx<'_>, f: impl FnOnce(T) -> T) -> TxResult<()>
    where
        T: Clone,
    {
        self.0.field().modify(tx, f)
    }

    /// Lets `f` change a clone of the value, and writes that back.
    ///
    /// Later changes in the same attempt need no new clone, unless the value has been borrowed since.
    ///
    /// ```
    /// use stm_core::{TVar, atomically};
    ///
    /// let stack = TVar::new(vec![1, 2]);
    /// assert_eq!(atomically(|tx| stack.update(tx, Vec::pop)), Some(2));
    /// assert_eq!(stack.load(), [1]);
    /// ```
    #[inline]
    pub fn update<R>(&self, tx: &mut Tx<'_>, f: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        self.0.field().update(tx, f)
    }

    /// Sets the value, and returns a clone of the old one.
    #[inline]
    pub fn replace(&self, tx: &mut Tx<'_>, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        let old = self.read(tx)?;
        self.write(tx, value).map(|()| old)
    }

    /// Returns a clone of the value, in a transaction of its own.
    ///
    /// # Panics
    ///
    /// Inside a transaction. Use [`read`](Self::read) there.
    #[track_caller]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        engine::forbid_in_transaction("TVar::load", "call `read(tx)` instead");
        atomically(|tx| self.read(tx))
    }

    /// Lends the value to `f`, in a transaction of its own. It is [`load`](Self::load) without the
    /// clone. `f` runs once, and must not start a transaction.
    ///
    /// ```
    /// let names = stm_core::TVar::new(vec!["ash", "elm"]);
    /// assert_eq!(names.load_with(Vec::len), 2);
    /// ```
    ///
    /// # Panics
    ///
    /// Inside a transaction. Use [`read_ref`](Self::read_ref) there.
    #[track_caller]
    pub fn load_with<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        engine::forbid_in_transaction("TVar::load_with", "call `read_ref(tx)` instead");
        let f = Cell::new(Some(f));
        atomically(|tx| {
            let value = self.read_ref(tx)?;
            seam::spare_attempt();
            let f = f.take().expect("an attempt that has read it commits");
            Ok(f(&value))
        })
    }

    /// Sets the value, in a transaction of its own.
    ///
    /// # Panics
    ///
    /// Inside a transaction. Use [`write`](Self::write) there.
    #[track_caller]
    pub fn store(&self, value: T) {
        engine::forbid_in_transaction("TVar::store", "call `write(tx, value)` instead");
        self.0.field().store_now(value);
    }
}

impl<T> TVar<T> {
    /// Makes a handle that does not keep the variable alive, for a back pointer.
    pub fn downgrade(&self) -> WeakTVar<T> {
        WeakTVar(self.0.downgrade())
    }
}

/// Makes a variable that reports show as being of the public type `H`.
pub fn variable_as<H, T: Send + Sync + 'static>(value: T) -> TVar<T> {
    TVar(Shared::new_as::<H>(Field::new(value)))
}

impl<'a> Label<'a> {
    /// The label of `variable`.
    pub fn on<T>(variable: &'a TVar<T>) -> Self {
        variable.0.label()
    }
}

impl<T: Default + Send + Sync + 'static> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for TVar<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Shows the committed value. Inside a transaction, and so inside another variable, it shows
/// `TVar(..)`.
impl<T: fmt::Debug + 'static> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_snapshot(f, "TVar", |tx, show| {
            show(&self.0.field().get(tx)?);
            Ok(())
        })
    }
}

/// A handle that does not keep its variable alive. It breaks cycles, as `Arc`'s `Weak` does.
///
/// Handles are equal if they refer to the same variable, whether or not that is still alive.
///
/// ```
/// use stm_core::TVar;
///
/// let parent = TVar::new(1);
/// let back = parent.downgrade();
/// assert_eq!(back.upgrade(), Some(parent.clone()));
/// drop(parent);
/// assert_eq!(back.upgrade(), None);
/// ```
#[derive_where(Clone, PartialEq, Eq, Hash)]
pub struct WeakTVar<T>(WeakShared<Field<T>>);

impl<T> WeakTVar<T> {
    /// Returns the variable, if some [`TVar`] still refers to it.
    ///
    /// This is not transactional: a handle inside a replaced value counts until that is dropped.
    pub fn upgrade(&self) -> Option<TVar<T>> {
        self.0.upgrade().map(TVar)
    }
}

impl<T> fmt::Debug for WeakTVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WeakTVar(..)")
    }
}
