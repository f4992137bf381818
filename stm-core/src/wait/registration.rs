//! The sleeper's side: its place in the table, and the turns that it must pass on.

use std::mem;
use std::sync::OnceLock;
use std::time::Instant;

use super::table::{self, Key, SLEEPERS, Waiter, Wakeups};
use crate::event::Sleeper;
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{Arc, AtomicBool, AtomicU64, Signal, fence, global};

global! {
    static NEXT_TICKET: AtomicU64 = AtomicU64::new(0);
}

/// A number that is greater than that of every call that slept earlier.
pub(crate) fn new_ticket() -> u64 {
    // Relaxed: the number publishes nothing.
    NEXT_TICKET.fetch_add(1, Relaxed)
}

/// The duty to wake the next thread at a gate, which is named by its address. Dropping the turn
/// does so, so a timeout or a panic cannot leave the others asleep.
#[derive(Debug)]
pub(crate) struct Turn(usize);

impl Drop for Turn {
    fn drop(&mut self) {
        let mut next = Wakeups::default();
        next.add_next_at(self.0);
        next.wake();
    }
}

/// A place in the table of sleepers, given up on drop.
#[derive(Debug)]
pub(crate) struct Registration {
    waiter: Arc<Waiter>,
    keys: Vec<Key>,
    gates: Vec<usize>,
    /// One for each gate, once the reads are confirmed: others may then rely on this sleeper's watch.
    turns: Vec<Turn>,
}

impl Registration {
    /// Watches each record, for the sleeper itself or for a gate. The caller must then check that
    /// the records are unchanged, and call [`confirm`](Self::confirm) if they are.
    pub(crate) fn new(ticket: u64, watches: impl Iterator<Item = (usize, Option<usize>)>) -> Self {
        let key = |(address, gate)| Key {
            address,
            ticket,
            gate,
        };
        let mut keys: Vec<Key> = watches.map(key).collect();
        keys.sort_unstable();
        keys.dedup();
        let mut gates: Vec<usize> = keys.iter().filter_map(|key| key.gate).collect();
        gates.sort_unstable();
        gates.dedup();
        // The entries that queue at the gates are inserted first. A writer that finds a record
        // watched for a gate then also finds this sleeper in that gate's queue.
        keys.splice(..0, gates.iter().map(|&gate| key((gate, None))));
        if keys.is_empty() {
            // A sleep that only a time can end watches no record. A dummy entry lets `sleepers`
            // list it.
            keys.push(key((0, None)));
        }
        keys.shrink_to(8);
        let waiter = Arc::new(Waiter {
            ticket,
            signal: Signal::default(),
            is_parked: AtomicBool::new(false),
            sleeper: OnceLock::new(),
        });
        // Relaxed: the fence below publishes it.
        SLEEPERS.fetch_add(1, Relaxed);
        keys.iter().for_each(|&key| table::insert(key, &waiter));
        // SeqCst: pairs with the loads in `anyone` and `is_watched`, and comes before the caller's check.
        fence(SeqCst);
        Self {
            waiter,
            keys,
            gates,
            turns: Vec::new(),
        }
    }

    /// Gives the sleeper one turn for each of its gates, once its reads are validated. They take
    /// the place of those that the thread `held` from its last sleep, since dropping one would wake
    /// the next thread for nothing. Turns for other gates stay in `held`.
    pub(crate) fn confirm(&mut self, held: &mut Vec<Turn>) {
        let is_needed = |turn: &mut Turn| self.gates.binary_search(&turn.0).is_ok();
        held.extract_if(.., is_needed).for_each(mem::forget);
        self.turns.extend(self.gates.drain(..).map(Turn));
    }

    /// Shows the sleep to `sleepers`.
    pub(crate) fn publish(&self, sleeper: Sleeper) -> &Sleeper {
        self.waiter.sleeper.get_or_init(|| sleeper)
    }

    pub(crate) fn sleeper(&self) -> Option<&Sleeper> {
        self.waiter.sleeper.get()
    }

    pub(crate) fn signal(&self) -> &Signal {
        &self.waiter.signal
    }

    /// Parks the thread, until the signal is raised or `until` has come.
    pub(crate) fn park(&self, until: Option<Instant>) {
        // Relaxed: see the field.
        self.waiter.is_parked.store(true, Relaxed);
        self.signal().wait(until);
    }

    /// Leaves the table. The caller holds the turns until its next attempt has ended.
    pub(crate) fn into_turns(mut self) -> Vec<Turn> {
        mem::take(&mut self.turns)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.keys.iter().for_each(|&key| table::remove(key));
        // Relaxed: a count that is too high only costs a writer a look.
        SLEEPERS.fetch_sub(1, Relaxed);
    }
}
