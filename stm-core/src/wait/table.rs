//! The table of sleepers, and the writer's side of it.
//!
//! Addresses here are only keys, and are never dereferenced: a sleeper has no interval, so the record
//! may have been freed.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use smallvec::SmallVec;

use crate::event::Sleeper;
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{Arc, AtomicBool, AtomicU32, AtomicUsize, CachePadded, Mutex, Signal, global};

/// Loom replays executions, so their steps cannot depend on an address.
const FILTER_SIZE: usize = if cfg!(loom) { 1 } else { 8192 };
const BUCKETS: usize = if cfg!(loom) { 1 } else { 256 };

global! {
    /// How many sleepers there are. While there are none, a commit pays only for this load.
    pub(super) static SLEEPERS: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));
    /// A counting filter: how many entries have each hash, so that a commit can skip a record that
    /// nobody watches without taking a lock. A count changes only with its bucket locked.
    #[cfg(not(loom))]
    static FILTER: [AtomicU32; FILTER_SIZE] = [const { AtomicU32::new(0) }; _];
    #[cfg(loom)]
    static FILTER: [AtomicU32; FILTER_SIZE] = [AtomicU32::new(0)];
}
global! {
    lazy static TABLE: Vec<Mutex<Entries>> = (0..BUCKETS).map(|_| Mutex::default()).collect();
}

type Entries = BTreeMap<Key, Arc<Waiter>>;

/// What the table knows of one sleep.
#[derive(Debug, Default)]
pub(crate) struct Waiter {
    /// Raised when something that the attempt read has changed.
    pub(crate) signal: Signal,
    /// True once the thread is about to park. Before that it may be running hooks, which can block,
    /// so a wake-up at a gate does not rely on it, and wakes the next thread too. `Relaxed`: a
    /// stale `false` only wakes one more.
    pub(super) is_parked: AtomicBool,
    /// What `sleepers` and observers show. It is set once the sleep is certain.
    pub(crate) sleeper: OnceLock<Sleeper>,
}

/// One entry of a sleeper: the address of the record that it watches, or of the gate at which it
/// queues; its ticket; and the gate for which it watches the record, if that is not for itself.
pub(super) type Key = (usize, u64, Option<usize>);

fn all_at(address: usize) -> RangeInclusive<Key> {
    (address, 0, None)..=(address, u64::MAX, None)
}

#[inline(always)]
fn hash(address: usize) -> usize {
    (address.wrapping_mul(0x4F1B_BCDD) >> 20) % FILTER_SIZE
}

/// Locks the bucket of `address`, runs `change` on it, and updates the filter's count. `change`
/// must add or remove only entries of that address.
pub(super) fn change(address: usize, change: impl FnOnce(&mut Entries)) {
    let mut entries = TABLE[hash(address) % BUCKETS].lock();
    let before = entries.len() as u32;
    change(&mut entries);
    let count = &FILTER[hash(address)];
    // Relaxed, both: the bucket's lock orders changes, and a sleeper's fence publishes its own.
    let others = count.load(Relaxed).wrapping_sub(before);
    count.store(others.wrapping_add(entries.len() as u32), Relaxed);
    if entries.is_empty() {
        // An empty map would keep its root node.
        *entries = BTreeMap::new();
    }
}

/// True if any transaction is asleep. The caller has locked what it writes.
#[inline(always)]
pub(crate) fn anyone() -> bool {
    // SeqCst: pairs with the fence in `Registration::new`, and comes after the writer's locks.
    SLEEPERS.load(SeqCst) != 0
}

/// How many wait, at most, for the record at `address`.
#[inline(always)]
pub(crate) fn watches(address: usize) -> u32 {
    // SeqCst: as in `anyone`.
    FILTER[hash(address)].load(SeqCst)
}

/// False if certainly nobody waits for the record at `address`.
#[inline(always)]
pub(crate) fn is_watched(address: usize) -> bool {
    watches(address) != 0
}

/// The sleepers that are to be woken, with their tickets, once the caller holds no lock.
#[derive(Default)]
pub(crate) struct Wakeups(SmallVec<[(u64, Arc<Waiter>); 4]>);

impl Wakeups {
    /// Removes the watches on these records, which have just been written. Returns their sleepers
    /// or, for a watch on behalf of a gate, the next thread at that gate.
    pub(crate) fn for_writes(addresses: impl Iterator<Item = usize>) -> Self {
        let (mut wakeups, mut gates) = (Self::default(), SmallVec::<[usize; 2]>::new());
        for address in addresses.filter(|&address| is_watched(address)) {
            change(address, |entries| {
                for ((_, ticket, gate), waiter) in entries.extract_if(all_at(address), |_, _| true)
                {
                    match gate {
                        None => wakeups.0.push((ticket, waiter)),
                        Some(gate) => gates.push(gate),
                    }
                }
            });
        }
        gates.sort_unstable();
        gates.dedup();
        gates.into_iter().for_each(|gate| wakeups.add_next_at(gate));
        wakeups
    }

    /// Takes out the oldest parked thread at a gate, and the older ones that are not yet parked.
    pub(super) fn add_next_at(&mut self, gate: usize) {
        change(gate, |entries| {
            for ((_, ticket, _), waiter) in entries.extract_if(all_at(gate), |_, _| true) {
                let takes_turn = waiter.is_parked.load(Relaxed);
                self.0.push((ticket, waiter));
                if takes_turn {
                    break;
                }
            }
        });
    }

    /// Wakes the sleepers, oldest first. This may run a task's waker, which is user code.
    pub(crate) fn wake(mut self) {
        self.0.sort_unstable_by_key(|&(ticket, _)| ticket);
        self.0.iter().for_each(|(_, waiter)| waiter.signal.raise());
    }
}

/// Those who are asleep and have not been woken, in no order.
pub(crate) fn list() -> Vec<Sleeper> {
    let mut waiters = BTreeMap::new();
    for bucket in TABLE.iter() {
        for (&(_, ticket, _), waiter) in bucket.lock().iter() {
            waiters.insert(ticket, Arc::clone(waiter));
        }
    }
    waiters.retain(|_, waiter| !waiter.signal.is_raised());
    let sleepers = waiters.values().filter_map(|waiter| waiter.sleeper.get());
    sleepers.cloned().collect()
}
