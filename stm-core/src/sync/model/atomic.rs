//! Loom's atomics, with two gaps closed.
//!
//! **`SeqCst`.** Loom treats such an access as `AcqRel`, and its `SeqCst` fence orders all memory
//! between any two threads that run one, which would hide a weakened ordering. So no fence is added.
//! Loom's atomic holds only the number of a write. A write is *published* when it is `SeqCst`, or at
//! its thread's next `SeqCst` fence. A `SeqCst` load may not read past a published write to an older
//! one, nor may any load if the write was published before its thread's last `SeqCst` fence. An
//! execution in which loom chooses such a value is not explored further.
//!
//! **Hidden loads.** Loom looks for a race between a write and only the last access before it. In
//! "load, then exchange" that is the writer's own load, which hides the other threads'. So each
//! thread's last load enters a [`Race`] with the next write.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::num::Wrapping;
use std::ops::{Add, BitAnd, BitOr, Sub};
use std::ptr;
use std::sync::atomic::Ordering::{self, AcqRel, Relaxed, SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::schedule::{Race, is_exploring};

/// A 64-bit atomic integer.
pub type AtomicU64 = Atomic<u64>;
pub(crate) type AtomicU32 = Atomic<u32>;
pub(crate) type AtomicUsize = Atomic<usize>;
pub(crate) type AtomicBool = Atomic<bool>;

/// When a write was published, if it has been.
type Published = Arc<OnceLock<u64>>;

/// What one thread has to do with the order of `SeqCst` operations.
#[derive(Default)]
struct View {
    last_fence: Cell<u64>,
    unpublished: RefCell<Vec<Published>>,
}

loom::thread_local!(static VIEW: View = View::default());

/// The next place in the one order of `SeqCst` operations, which is the order in which they run.
fn tick() -> u64 {
    thread_local!(static TIME: Cell<u64> = const { Cell::new(0) });
    TIME.set(TIME.get() + 1);
    TIME.get()
}

/// As std's.
pub fn fence(order: Ordering) {
    if order != SeqCst {
        return loom::sync::atomic::fence(order);
    }
    loom::sync::atomic::fence(AcqRel);
    let now = tick();
    VIEW.with(|view| {
        view.last_fence.set(now);
        for write in view.unpublished.take() {
            write.get_or_init(|| now);
        }
    });
}

/// An atomic with the methods of std's.
#[derive(Debug)]
pub struct Atomic<T> {
    /// An index into `History::writes`.
    number: loom::sync::atomic::AtomicUsize,
    /// Never locked across a step, at which loom may switch threads.
    history: Mutex<History<T>>,
}

#[derive(Debug)]
struct History<T> {
    writes: Vec<(T, Published)>,
    /// Each thread's last load since the last write, by the address of its [`View`].
    loads: Vec<(usize, Race)>,
}

fn this_thread() -> usize {
    VIEW.with(|view| ptr::from_ref(view).addr())
}

#[allow(missing_docs, reason = "each is as std's")]
impl<T: Copy + Ord + BitAnd<Output = T> + BitOr<Output = T>> Atomic<T> {
    pub fn new(value: T) -> Self {
        let number = loom::sync::atomic::AtomicUsize::new(0);
        // Loom itself hides one `SeqCst` write behind another, which saves many executions.
        number.store(0, SeqCst);
        let history = Mutex::new(History {
            writes: vec![(value, Published::default())],
            loads: Vec::new(),
        });
        Self { number, history }
    }

    pub fn load(&self, order: Ordering) -> T {
        if !is_exploring() {
            let number = self.newest(order);
            return self.history().writes[number].0;
        }
        let mut number = self.number.load(order);
        let horizon = match order {
            SeqCst => tick(),
            _ => VIEW.with(|view| view.last_fence.get()),
        };
        let hides = |write: &(T, Published)| write.1.get().is_some_and(|&time| time <= horizon);
        if self.history().writes[number + 1..].iter().any(hides) {
            loom::skip_branch();
            number = self.newest(order);
        }
        let (race, thread) = (Race::default(), this_thread());
        race.enter();
        let mut history = self.history();
        history.loads.retain(|&(other, _)| other != thread);
        history.loads.push((thread, race));
        history.writes[number].0
    }

    pub fn store(&self, value: T, order: Ordering) {
        self.swap(value, order);
    }

    pub fn swap(&self, value: T, order: Ordering) -> T {
        self.modify(order, |_| value)
    }

    pub fn fetch_max(&self, value: T, order: Ordering) -> T {
        self.modify(order, |old| old.max(value))
    }

    pub fn fetch_and(&self, value: T, order: Ordering) -> T {
        self.modify(order, |old| old & value)
    }

    pub fn fetch_or(&self, value: T, order: Ordering) -> T {
        self.modify(order, |old| old | value)
    }

    pub fn fetch_add(&self, value: T, order: Ordering) -> T
    where
        Wrapping<T>: Add<Output = Wrapping<T>>,
    {
        self.modify(order, |old| (Wrapping(old) + Wrapping(value)).0)
    }

    pub fn fetch_sub(&self, value: T, order: Ordering) -> T
    where
        Wrapping<T>: Sub<Output = Wrapping<T>>,
    {
        self.modify(order, |old| (Wrapping(old) - Wrapping(value)).0)
    }

    pub fn compare_exchange(&self, old: T, new: T, set: Ordering, fetch: Ordering) -> Result<T, T> {
        // It goes round again only if loom let another write in before the step.
        loop {
            let last = self.history().writes.len() - 1;
            let found = self.history().writes[last].0;
            if found != old {
                if self.newest(fetch) == last {
                    return Err(found);
                }
            } else if self.number.compare_exchange(last, last + 1, set, Relaxed) == Ok(last) {
                self.record(new, set);
                return Ok(old);
            }
        }
    }

    pub fn try_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut f: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut old = self.load(fetch);
        while let Err(found) = self.compare_exchange(old, f(old).ok_or(old)?, set, fetch) {
            old = found;
        }
        Ok(old)
    }

    fn history(&self) -> MutexGuard<'_, History<T>> {
        self.history.lock().expect("a panic ends the model")
    }

    /// An exchange that fails reads the newest write.
    fn newest(&self, order: Ordering) -> usize {
        let (Ok(number) | Err(number)) = self.number.compare_exchange(usize::MAX, 0, order, order);
        number
    }

    /// Every write is a read-modify-write to loom, so that all threads agree on their order.
    fn modify(&self, order: Ordering, f: impl FnOnce(T) -> T) -> T {
        let number = self.number.fetch_add(1, order);
        let old = self.history().writes[number].0;
        self.record(f(old), order);
        old
    }

    fn record(&self, value: T, order: Ordering) {
        let published = Published::default();
        if order == SeqCst {
            published.get_or_init(tick);
        } else {
            VIEW.with(|view| view.unpublished.borrow_mut().push(Arc::clone(&published)));
        }
        self.history().writes.push((value, published));
        let loads = std::mem::take(&mut self.history().loads);
        for (_, race) in loads.iter().filter(|(thread, _)| *thread != this_thread()) {
            race.enter();
        }
    }
}

impl<T: Copy + Ord + BitAnd<Output = T> + BitOr<Output = T> + Default> Default for Atomic<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// An atomic pointer, kept as its address.
#[derive(Debug, Default)]
pub(crate) struct AtomicPtr<T>(AtomicUsize, PhantomData<fn(T) -> T>);

impl<T> AtomicPtr<T> {
    pub(crate) fn new(pointer: *mut T) -> Self {
        Self(Atomic::new(pointer.expose_provenance()), PhantomData)
    }

    pub(crate) fn load(&self, order: Ordering) -> *mut T {
        ptr::with_exposed_provenance_mut(self.0.load(order))
    }

    pub(crate) fn store(&self, pointer: *mut T, order: Ordering) {
        self.0.store(pointer.expose_provenance(), order);
    }
}
