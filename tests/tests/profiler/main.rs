//! The profiler, the observer interface under it, and the list of sleepers.
//!
//! Every test runs under `under` or `each_policy`, so no other test's transactions are observed.

mod blame;
mod counts;
mod events;
mod memory;
mod misbehaving;
mod output;
mod sleepers;

use std::thread;

use stm_core::observe::Sleeper;
use stm_core::{TVar, Tx, TxResult, atomically};

/// Runs a transaction that loses exactly once: after its first `read`, another thread commits
/// `disturb`. The policy must not be a serial one, and `read` must take no lock.
#[track_caller]
fn lose_once<A, B>(
    read: impl Fn(&mut Tx<'_>) -> TxResult<A>,
    disturb: impl Fn(&mut Tx<'_>) -> TxResult<B> + Sync,
) {
    let own = TVar::new(0);
    atomically(|tx| {
        read(tx)?;
        if tx.attempt() == 1 {
            thread::scope(|scope| drop(scope.spawn(|| drop(atomically(&disturb)))));
        }
        own.write(tx, 1)
    });
}

#[track_caller]
fn lose_on(variable: &TVar<u64>) {
    lose_once(|tx| variable.read(tx), |tx| variable.modify(tx, |n| n + 1));
}

/// Waits until exactly `count` transactions sleep. The harness ends a wait that never does.
fn wait_for_sleepers(count: usize) -> Vec<Sleeper> {
    loop {
        let sleepers = stm_core::sleepers();
        if sleepers.len() == count {
            return sleepers;
        }
        thread::yield_now();
    }
}
