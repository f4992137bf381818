//! The two words that tell an attempt of anything unusual: the mode as it begins, and the alerts once
//! it has locked what it writes.

use std::env;

use crate::policy_name::Policy;
use crate::sync::Ordering::SeqCst;
use crate::sync::{AtomicU64, CachePadded, global};

/// The bits that hold the policy's place in [`Policy::ALL`].
const POLICY: u64 = 0xF;
/// `STM_POLICY` has not been read yet.
const UNSET: u64 = 1 << 4;
/// `set_policy` is waiting for running attempts to end, so none may begin.
pub(crate) const NO_ATTEMPTS: u64 = 1 << 5;
/// An observer or a profiler is attached.
pub(crate) const OBSERVED: u64 = 1 << 7;
/// The bits from this one up count the changes, so the word never has the same value twice.
const CHANGE: u64 = 1 << 8;

global! {
    static MODE: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(UNSET));
}

/// One reading of the mode. If two readings are equal, nothing has changed in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mode(u64);

impl Mode {
    /// A value that no reading equals.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    #[inline(always)]
    pub(crate) fn load() -> Self {
        // SeqCst: pairs with `change`, and comes after the caller has published its interval.
        Self(MODE.load(SeqCst))
    }

    /// Clears the bits of `clear`, sets those of `set`, and makes every thread look at the mode anew.
    pub(crate) fn change(clear: u64, set: u64) {
        // SeqCst: pairs with `load`. An attempt either sees the change, or was in its slot before it.
        let _ = MODE.try_update(SeqCst, SeqCst, |mode| Some((mode & !clear | set) + CHANGE));
    }

    /// Puts `policy` in force, and lets attempts begin again.
    pub(crate) fn switch_to(policy: Policy) {
        Self::change(POLICY | NO_ATTEMPTS, policy as u64);
    }

    #[inline(always)]
    pub(crate) fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    /// The policy, or `None` if no attempt may begin now.
    #[inline]
    pub(crate) fn policy(self) -> Option<Policy> {
        let place = self.0 & (POLICY | UNSET | NO_ATTEMPTS);
        Policy::ALL.get(place as usize).copied()
    }
}

global! {
    /// The alerts, and the global lock. Whoever takes that lock loads the alerts next, so they share a line.
    static WORDS: CachePadded<[AtomicU64; 2]> = CachePadded::new([AtomicU64::new(0), AtomicU64::new(0)]);
}

/// The word of the one lock that four policies use.
#[inline(always)]
pub(crate) fn global_lock() -> &'static AtomicU64 {
    &WORDS[1]
}

/// One reading of what a writer must heed: whether somebody holds the priority token, in the lowest
/// bit, and above that, how many snapshots are open.
///
/// A writer loads this after it has locked, and whoever raises an alert looks at locks afterwards. So
/// each writer either sees the alert, or is seen and waited for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Alerts(u64);

impl Alerts {
    #[inline(always)]
    pub(crate) fn load() -> Self {
        // SeqCst: pairs with `add`.
        Self(WORDS[0].load(SeqCst))
    }

    fn add(amount: u64, is_raised: bool) {
        // SeqCst: pairs with `load`. It comes before the caller's loads of any lock, and a writer that
        // finds the token free sees all that its holder did.
        match is_raised {
            true => WORDS[0].fetch_add(amount, SeqCst),
            false => WORDS[0].fetch_sub(amount, SeqCst),
        };
    }

    /// Says that the token has been taken, or given up. The two must alternate.
    pub(crate) fn count_token(is_held: bool) {
        Self::add(1, is_held);
    }

    /// Counts a snapshot that is about to open, or one that has closed.
    pub(crate) fn count_snapshot(is_open: bool) {
        Self::add(2, is_open);
    }

    #[inline(always)]
    pub(crate) fn is_quiet(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub(crate) fn has_token(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline(always)]
    pub(crate) fn has_snapshots(self) -> bool {
        self.0 > 1
    }
}

/// The policy in force.
///
/// The environment variable `STM_POLICY` names the first one. If it is unset or empty, that is
/// [`Policy::LazyMulti`].
///
/// # Panics
///
/// If `STM_POLICY` names no policy. So does every transaction, and [`set_policy`](crate::set_policy).
#[track_caller]
pub fn policy() -> Policy {
    if Mode::load().has(UNSET) {
        read_environment();
    }
    Policy::ALL[(Mode::load().0 & POLICY) as usize]
}

#[cold]
#[track_caller]
fn read_environment() {
    let name = env::var_os("STM_POLICY").unwrap_or_default();
    let first = match name.to_string_lossy().trim() {
        "" => Policy::default(),
        name => match name.parse() {
            Ok(policy) => policy,
            Err(error) => panic!("STM_POLICY: {error}"),
        },
    };
    // SeqCst: pairs with `Mode::load`. It fails if another thread got here first.
    let _ = MODE.try_update(SeqCst, SeqCst, |mode| {
        (mode & UNSET != 0).then_some(mode & !UNSET | first as u64)
    });
}
