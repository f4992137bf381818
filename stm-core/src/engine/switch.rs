//! Changing the policy.
//!
//! Two protocols must never meet on one variable. An attempt publishes its interval and then reads the
//! mode, and [`set_policy`] marks the mode and then waits for every interval to end. So an attempt either
//! sees the mark and waits, or is waited for. A snapshot reads in the same way under every policy.

use super::context::forbid_in_transaction;
use crate::mode::{self, Mode};
use crate::policy_name::Policy;
use crate::reclaim;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, Backoff, Mutex, global};

global! {
    /// Held for the whole of a switch.
    static SWITCH: Mutex<()> = Mutex::new(());
    /// How many [`HeldBack`]s exist. It affects only fairness, so it is `Relaxed`.
    static HELD_BACK: AtomicUsize = AtomicUsize::new(0);
}

/// Marks a transaction that waits for a switch to end. The next switch lets it begin first, so
/// switching in a loop starves nobody.
pub(super) struct HeldBack(());

impl HeldBack {
    pub(super) fn new() -> Self {
        HELD_BACK.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for HeldBack {
    fn drop(&mut self) {
        HELD_BACK.fetch_sub(1, Relaxed);
    }
}

/// Changes the policy of the whole process.
///
/// It holds new attempts back, and waits for the running ones to end. It does not wait for a snapshot or
/// a view. Variables keep their values, and sleeping transactions stay asleep.
///
/// ```
/// use stm_core::{Policy, TVar, policy, set_policy};
///
/// let answer = TVar::new(42);
/// set_policy(Policy::Serial);
/// assert_eq!((policy(), answer.load()), (Policy::Serial, 42));
/// ```
///
/// # Panics
///
/// Inside a transaction, where it would wait for itself.
#[track_caller]
pub fn set_policy(policy: Policy) {
    forbid_in_transaction(
        "set_policy",
        "call it before or after the transaction, or from `Tx::on_commit`",
    );
    mode::policy();
    let (_switch, mut backoff) = (SWITCH.lock(), Backoff::new());
    while HELD_BACK.load(Relaxed) != 0 {
        backoff.snooze();
    }
    Mode::change(0, mode::NO_ATTEMPTS);
    reclaim::wait_for_attempts();
    Mode::switch_to(policy);
}
