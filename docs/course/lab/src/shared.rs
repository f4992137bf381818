//! The only things that an engine's threads may share. Each method is one indivisible step.
//!
//! In a program these are atomics and mutexes. Every access is `SeqCst`, so all threads agree on
//! one order of the steps, as the tests assume. One that is made during a test has a place in the
//! test's memory instead, and hands each step to the test.

use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ops::Index;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, Thread};

use crate::step::{self, Action, Kind, Place};

/// A transactional variable, by its number. The first three print as `x`, `y` and `z`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(pub usize);

impl Debug for Var {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match ["x", "y", "z"].get(self.0) {
            Some(name) => f.write_str(name),
            None => write!(f, "v{}", self.0),
        }
    }
}

/// One `T` for each variable. `items[var]` is that variable's.
#[derive(Debug)]
pub struct PerVar<T>(Vec<T>);

impl<T> PerVar<T> {
    /// Calls `make` once for each of `vars` variables.
    pub fn new(vars: usize, make: impl Fn() -> T) -> Self {
        let named = |number| step::naming(Var(number), &make);
        Self((0..vars).map(named).collect())
    }
}

impl<T> Index<Var> for PerVar<T> {
    type Output = T;

    fn index(&self, var: Var) -> &T {
        &self.0[var.0]
    }
}

/// What a variable's version word holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// Nobody is writing the variable. The number is different after each time that someone has.
    Stamp(u64),
    /// An attempt has locked the variable, and its value may yet be undone.
    Locked,
}

/// A type that fits in a [`Word`].
pub trait Bits: Copy + Debug {
    /// Packs the value.
    fn to_bits(self) -> u64;
    /// Unpacks what `to_bits` returned.
    fn from_bits(bits: u64) -> Self;
}

impl Bits for u64 {
    fn to_bits(self) -> u64 {
        self
    }

    fn from_bits(bits: u64) -> Self {
        bits
    }
}

impl Bits for bool {
    fn to_bits(self) -> u64 {
        self.into()
    }

    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
}

impl Bits for Version {
    fn to_bits(self) -> u64 {
        match self {
            Self::Stamp(stamp) => stamp << 1,
            Self::Locked => 1,
        }
    }

    fn from_bits(bits: u64) -> Self {
        match bits & 1 {
            0 => Self::Stamp(bits >> 1),
            _ => Self::Locked,
        }
    }
}

/// 64 bits of shared memory.
///
/// ```
/// let is_held = stm_lab::Word::new("is_held", false);
/// assert!(!is_held.swap(true)); // the first to swap finds it free
/// assert!(is_held.swap(true));
/// ```
#[derive(Debug)]
pub struct Word<T> {
    bits: AtomicU64,
    place: Option<Place>,
    content: PhantomData<fn(T) -> T>,
}

impl<T: Bits> Word<T> {
    /// Makes a word. A failed test calls it `name`.
    pub fn new(name: &str, value: T) -> Self {
        let show = |bits: &[u64]| format!("{:?}", T::from_bits(bits[0]));
        Self {
            bits: AtomicU64::new(value.to_bits()),
            place: step::declare(Kind::Word, name, &[value.to_bits()], show),
            content: PhantomData,
        }
    }

    /// Returns the value.
    #[track_caller]
    pub fn load(&self) -> T {
        self.access(Action::Load, |bits| bits.load(SeqCst))
    }

    /// Replaces the value.
    #[track_caller]
    pub fn store(&self, value: T) {
        match self.place {
            Some(place) => drop(step::take(place, Action::Store(value.to_bits()))),
            None => self.bits.store(value.to_bits(), SeqCst),
        }
    }

    /// Replaces the value, and returns the one that was there.
    #[track_caller]
    pub fn swap(&self, value: T) -> T {
        let new = value.to_bits();
        self.access(Action::Swap(new), |bits| bits.swap(new, SeqCst))
    }

    /// Replaces the value only if it is `expected`, and returns whether it was.
    #[track_caller]
    pub fn compare_and_set(&self, expected: T, value: T) -> bool {
        let (old, new) = (expected.to_bits(), value.to_bits());
        let found = self.access(Action::CompareAndSet(old, new), |bits| {
            (bits.compare_exchange(old, new, SeqCst, SeqCst)).unwrap_or_else(|found| found)
        });
        found.to_bits() == old
    }

    /// Waits until the word holds anything but `value`. It may hold `value` again a moment later.
    #[track_caller]
    pub fn wait_while(&self, value: T) {
        if let Some(place) = self.place {
            return drop(step::take(place, Action::WaitWhile(value.to_bits())));
        }
        while self.bits.load(SeqCst) == value.to_bits() {
            thread::yield_now();
        }
    }

    #[track_caller]
    fn access(&self, action: Action, on_hardware: impl FnOnce(&AtomicU64) -> u64) -> T {
        T::from_bits(match self.place {
            Some(place) => step::take(place, action).first().copied().unwrap_or(0),
            None => on_hardware(&self.bits),
        })
    }
}

impl Word<u64> {
    /// Adds `amount`, which may be negative, and returns the **new** value.
    #[track_caller]
    pub fn add(&self, amount: i64) -> u64 {
        let add = |bits: &AtomicU64| bits.fetch_add(amount.cast_unsigned(), SeqCst);
        (self.access(Action::Add(amount), add)).wrapping_add_signed(amount)
    }
}

/// A set of threads that want to be woken.
#[derive(Debug)]
pub struct Sleepers(Mutex<Vec<Thread>>, Option<Place>);

impl Sleepers {
    /// Makes an empty set. A failed test calls it `name`.
    pub fn new(name: &str) -> Self {
        let show = |threads: &[u64]| {
            let names = threads.iter().map(|thread| format!("T{}", thread + 1));
            format!("[{}]", Vec::from_iter(names).join(", "))
        };
        Self(
            Mutex::default(),
            step::declare(Kind::Sleepers, name, &[], show),
        )
    }

    /// Adds the calling thread. It does not sleep yet: [`park`] does that.
    #[track_caller]
    pub fn add_me(&self) {
        if let Some(place) = self.1 {
            return drop(step::take(place, Action::AddMe));
        }
        let (me, mut threads) = (thread::current(), self.0.lock().unwrap());
        if threads.iter().all(|thread| thread.id() != me.id()) {
            threads.push(me);
        }
    }

    /// Wakes every thread in the set, and empties it.
    #[track_caller]
    pub fn wake_all(&self) {
        match self.1 {
            Some(place) => drop(step::take(place, Action::WakeAll)),
            None => (self.0.lock().unwrap().drain(..)).for_each(|thread| thread.unpark()),
        }
    }
}

/// Sleeps until this thread is woken. If it has been woken since it last slept, returns at once.
#[track_caller]
pub fn park() {
    if step::is_testing() {
        step::take(Place::NONE, Action::Park);
    } else {
        thread::park();
    }
}

/// A variable's old versions. Each is a stamp, and the value that the variable had under it.
#[derive(Debug)]
pub struct History(Mutex<Vec<(u64, u64)>>, Option<Place>);

impl History {
    /// Makes an empty history. A failed test calls it `name`.
    pub fn new(name: &str) -> Self {
        let show = |numbers: &[u64]| format!("{:?}", pairs(numbers));
        Self(
            Mutex::default(),
            step::declare(Kind::History, name, &[], show),
        )
    }

    /// Adds a version at the end.
    #[track_caller]
    pub fn push(&self, stamp: u64, value: u64) {
        match self.1 {
            Some(place) => drop(step::take(place, Action::Push(stamp, value))),
            None => self.0.lock().unwrap().push((stamp, value)),
        }
    }

    /// Forgets every version.
    #[track_caller]
    pub fn clear(&self) {
        match self.1 {
            Some(place) => drop(step::take(place, Action::Clear)),
            None => self.0.lock().unwrap().clear(),
        }
    }

    /// Returns each `(stamp, value)`, in the order in which they were pushed.
    #[track_caller]
    pub fn versions(&self) -> Vec<(u64, u64)> {
        match self.1 {
            Some(place) => pairs(&step::take(place, Action::Load)),
            None => self.0.lock().unwrap().clone(),
        }
    }
}

fn pairs(numbers: &[u64]) -> Vec<(u64, u64)> {
    numbers.chunks(2).map(|pair| (pair[0], pair[1])).collect()
}
