//! A list that seldom changes and that many threads read, each from a copy of its own.

use std::cell::{Cell, Ref, RefCell};
use std::ops::DerefMut;

use crate::sync::Ordering::SeqCst;
use crate::sync::{Arc, AtomicU64, SpinLock};

pub(super) struct Roster<T> {
    /// How often the list has changed.
    pub(super) changes: AtomicU64,
    pub(super) list: SpinLock<Vec<Arc<T>>>,
}

impl<T> Roster<T> {
    /// Locks the list for a change. Whoever reads it from now on waits for that change.
    pub(super) fn change(&self) -> impl DerefMut<Target = Vec<Arc<T>>> {
        let list = self.list.lock();
        // SeqCst: pairs with the load in `Cache::of`.
        self.changes.fetch_add(1, SeqCst);
        list
    }
}

/// One thread's copy of a [`Roster`], and the count of changes at which it was made.
pub(super) struct Cache<T>(RefCell<Vec<Arc<T>>>, Cell<u64>);

impl<T> Cache<T> {
    pub(super) fn new() -> Self {
        Self(RefCell::default(), Cell::new(0))
    }

    /// Brings the copy up to date, and borrows it.
    #[inline]
    pub(super) fn of(&self, roster: &Roster<T>) -> Ref<'_, Vec<Arc<T>>> {
        // SeqCst: pairs with `change`, and comes after the caller's reading of the clock.
        let changes = roster.changes.load(SeqCst);
        if self.1.replace(changes) != changes {
            self.0.borrow_mut().clone_from(&roster.list.lock());
        }
        self.0.borrow()
    }

    /// Lets go of the copy.
    pub(super) fn forget(&self) {
        self.0.take();
        self.1.set(0);
    }
}
