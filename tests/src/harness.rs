//! Runs a test under a chosen policy, with the engine to itself.

use std::io::{self, Write};
use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use std::{process, thread};

use stm_core::{Policy, set_policy};

use crate::designs::multi_lock_policies;

/// A test that takes this long under one policy is taken to hang.
const WATCHDOG: Duration = Duration::from_secs(180);

/// The policy, the priority token and the clock are process-wide, so tests take turns.
static ENGINE: Mutex<()> = Mutex::new(());

/// Runs `test` once under each policy.
pub fn each_policy(mut test: impl FnMut(Policy) + Send) {
    for &policy in Policy::ALL {
        under(policy, || test(policy));
    }
}

/// Runs `test` under the policies that have a lock for each record.
pub fn each_multi_lock_policy(mut test: impl FnMut(Policy) + Send) {
    for policy in multi_lock_policies() {
        under(policy, || test(policy));
    }
}

/// Runs `test` under `policy`, while no other test that uses this harness runs.
///
/// It gets a thread of its own, which ends before the next test's turn. An ending thread frees its
/// logs and hands its garbage over, and that would count in another test's measure of the heap.
///
/// A failure names the policy. A hang ends the process, since a stuck thread cannot be stopped.
pub fn under<R: Send>(policy: Policy, test: impl FnOnce() -> R + Send) -> R {
    let _turn = ENGINE.lock().unwrap_or_else(PoisonError::into_inner);
    let name = thread::current().name().unwrap_or("a test").to_owned();
    let (running, finished) = mpsc::channel::<()>();
    let tester = thread::Builder::new().name(name.clone());
    let watchdog = thread::spawn(move || {
        if finished.recv_timeout(WATCHDOG) == Err(RecvTimeoutError::Timeout) {
            // Not `eprintln!`, which the test runner would capture and lose.
            let _ = writeln!(io::stderr(), "{name} hangs under {policy}");
            process::abort();
        }
    });
    set_policy(policy);
    // `join` waits for the thread's thread-locals to be destroyed. The end of a scope does not.
    let result = thread::scope(|scope| {
        let thread = tester.spawn_scoped(scope, test);
        thread.expect("a thread can be started").join()
    });
    drop(running);
    watchdog.join().expect("the watchdog does not panic");
    result.unwrap_or_else(|panic| {
        eprintln!("failed under {policy}");
        resume_unwind(panic)
    })
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_turn_ends_after_the_thread_locals_of_its_test_are_destroyed() {
        thread_local!(static KEPT: Cell<Option<Arc<()>>> = const { Cell::new(None) });
        let shared = Arc::new(());
        under(Policy::default(), || KEPT.set(Some(Arc::clone(&shared))));
        assert_eq!(Arc::strong_count(&shared), 1);
    }
}
