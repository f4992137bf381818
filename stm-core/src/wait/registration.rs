//! The sleeper's side: its place in the table, and the turns that it must pass on.

use std::mem;
use std::time::Instant;

use itertools::Itertools;

use super::table::{self, Key, SLEEPERS, Waiter, Wakeups};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{Arc, AtomicU64, fence, global};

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
    pub(crate) waiter: Arc<Waiter>,
    keys: Vec<Key>,
    gates: Vec<usize>,
    /// One for each gate, once the reads are confirmed: others may then rely on this sleeper's watch.
    turns: Vec<Turn>,
}

impl Registration {
    /// Watches each record, for the sleeper itself or for a gate. The caller must then check that
    /// the records are unchanged, and call [`confirm`](Self::confirm) if they are.
    pub(crate) fn new(ticket: u64, watches: impl Iterator<Item = (usize, Option<usize>)>) -> Self {
        let key = |(address, gate)| (address, ticket, gate);
        let mut keys = watches.map(key).sorted_unstable().dedup().collect_vec();
        let gates = keys.iter().filter_map(|&(.., gate)| gate);
        let gates = gates.sorted_unstable().dedup().collect_vec();
        // The entries that queue at the gates are inserted first. A writer that finds a record
        // watched for a gate then also finds this sleeper in that gate's queue.
        keys.splice(..0, gates.iter().map(|&gate| key((gate, None))));
        if keys.is_empty() {
            // A sleep that only a time can end watches no record. A dummy entry lets `sleepers`
            // list it.
            keys.push(key((0, None)));
        }
        keys.shrink_to(8);
        let waiter = Arc::<Waiter>::default();
        // Relaxed: the fence below publishes it.
        SLEEPERS.fetch_add(1, Relaxed);
        for &key @ (address, ..) in &keys {
            table::change(address, |entries| _ = entries.insert(key, waiter.clone()));
        }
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

    /// Parks the thread, until the signal is raised or `until` has come.
    pub(crate) fn park(&self, until: Option<Instant>) {
        // Relaxed: see the field.
        self.waiter.is_parked.store(true, Relaxed);
        self.waiter.signal.wait(until);
    }

    /// Leaves the table. The caller holds the turns until its next attempt has ended.
    pub(crate) fn into_turns(mut self) -> Vec<Turn> {
        mem::take(&mut self.turns)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        for key @ &(address, ..) in &self.keys {
            table::change(address, |entries| _ = entries.remove(key));
        }
        // Relaxed: a count that is too high only costs a writer a look.
        SLEEPERS.fetch_sub(1, Relaxed);
    }
}
