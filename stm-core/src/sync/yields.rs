//! Atomics that sometimes pause before and after an access. They exist only under `--cfg stm_yield`.
//!
//! The gap between two steps of a protocol is a few nanoseconds, and another thread seldom falls
//! into it. These stretch every such gap now and then, so that two cores reach rare interleavings.
//! Each thread draws its pauses from `STM_SEED` and its place in the order in which threads start.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::Ordering::{self, Relaxed};
use std::time::Duration;

use super::native;

/// Of this many pauses, one is a nap, a few are yields, and the rest are spins.
const KINDS: u64 = 256;
const YIELDS: u64 = 32;
/// Long enough for another core to run a whole transaction.
const LONGEST_SPIN: u64 = 256;
const LONGEST_STREAK: u32 = 256;

thread_local! {
    /// Zero until first used. It has no destructor, so other thread-locals' destructors can use it.
    static STATE: Cell<u64> = const { Cell::new(0) };
    /// How many pauses in a row were this thread's.
    static STREAK: Cell<u32> = const { Cell::new(0) };
}

#[cold]
fn seed() -> u64 {
    static THREADS: native::AtomicU64 = native::AtomicU64::new(0);
    let mut hasher = DefaultHasher::new();
    (std::env::var_os("STM_SEED"), THREADS.fetch_add(1, Relaxed)).hash(&mut hasher);
    hasher.finish() | 1
}

/// Whether no other thread has come to a pause for a long time, so that nobody would use the gap.
fn is_alone() -> bool {
    static LAST: native::AtomicUsize = native::AtomicUsize::new(0);
    let me = STATE.with(|state| std::ptr::from_ref(state).addr());
    // Relaxed, and no swap, which would be a fence on x86: it is only a hint.
    if LAST.load(Relaxed) == me {
        STREAK.set(STREAK.get().saturating_add(1));
    } else {
        LAST.store(me, Relaxed);
        STREAK.set(0);
    }
    STREAK.get() > LONGEST_STREAK
}

fn maybe_pause() {
    let state = match STATE.get() {
        0 => seed(),
        state => state,
    };
    // An odd multiplier keeps the state odd, and so never zero. This one also keeps its lowest four
    // bits, which give each thread a temperament: a gap is of use only if someone else is quick.
    STATE.set(state.wrapping_mul(0x9E37_79B9_7F4A_7C11));
    let one_in = 8 << (state >> 1 & 3);
    let draw = state >> 32;
    if !(draw >> 16).is_multiple_of(one_in) || is_alone() {
        return;
    }
    match draw % KINDS {
        0 => native::nap(Duration::from_micros(20)),
        1..=YIELDS => native::yield_now(),
        _ => native::spin((draw / KINDS % LONGEST_SPIN) as u32),
    }
}

fn between_pauses<R>(access: impl FnOnce() -> R) -> R {
    maybe_pause();
    let result = access();
    maybe_pause();
    result
}

pub(crate) fn fence(order: Ordering) {
    between_pauses(|| native::fence(order));
}

/// Forwards methods to the real atomic.
macro_rules! forward {
    ($($method:ident($($arg:ident: $ty:ty),*) -> $result:ty;)*) => {$(
        pub(crate) fn $method(&self, $($arg: $ty),*) -> $result {
            between_pauses(|| self.0.$method($($arg),*))
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$param:ident>)?, $value:ty $(, $arithmetic:ident)*) => {
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub(crate) struct $name$(<$param>)?(native::$name$(<$param>)?);

        #[allow(dead_code, reason = "not every type uses every method")]
        impl$(<$param>)? $name$(<$param>)? {
            pub(crate) const fn new(value: $value) -> Self {
                Self(native::$name::new(value))
            }

            forward! {
                load(order: Ordering) -> $value;
                store(value: $value, order: Ordering) -> ();
                swap(value: $value, order: Ordering) -> $value;
                compare_exchange(old: $value, new: $value, set: Ordering, get: Ordering)
                    -> Result<$value, $value>;
                try_update(set: Ordering, get: Ordering, f: impl FnMut($value) -> Option<$value>)
                    -> Result<$value, $value>;
                $($arithmetic(value: $value, order: Ordering) -> $value;)*
            }
        }
    };
}

atomic!(AtomicBool, bool);
atomic!(AtomicPtr<T>, *mut T);
atomic!(AtomicU32, u32, fetch_add, fetch_sub, fetch_max);
atomic!(AtomicUsize, usize, fetch_add, fetch_sub, fetch_max);
atomic!(
    AtomicU64, u64, fetch_add, fetch_sub, fetch_max, fetch_and, fetch_or
);
