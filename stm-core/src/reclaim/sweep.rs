//! Freeing what threads have left in their bins: on the library's own thread, or on request.
//!
//! That thread, the *sweeper*, starts with the first value that has a destructor and has to wait. It
//! sleeps while there is nothing to do. Nobody waits for it but `reclaim` and, briefly, the exit.

use std::mem;
use std::sync::{Condvar, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::Reclaimer;
use super::bin::{Bin, LISTED, ORPHANS};
use super::reclaimer::at_exit;
use super::slots::Holder;
use super::snapshots::Snapshot;
use crate::sync::Ordering::Acquire;
use crate::sync::{self, Arc, Backoff, Mutex, global};

/// How long the sweeper lets garbage gather. Busy threads free their own meanwhile.
const DELAY: Duration = Duration::from_millis(20);
/// How long `reclaim` waits for a running attempt, and how long the exit waits for the sweeper.
const PATIENCE: Duration = Duration::from_millis(200);
const PATIENCE_AT_EXIT: Duration = Duration::from_secs(2);

global! {
    /// Held for a whole sweep, so that `reclaim` does not return before the sweeper's destructors.
    static SWEEPING: Mutex<()> = Mutex::new(());
}

/// Calls a function with the calling thread's reclaimer.
pub(crate) type WithReclaimer = fn(fn(&Reclaimer));

/// Set by the first try to start the sweeper, with whether that worked.
static SWEEPER: OnceLock<(bool, WithReclaimer)> = OnceLock::new();
static ORDERS: std::sync::Mutex<Orders> = std::sync::Mutex::new(Orders {
    has_garbage: false,
    is_exiting: false,
});
static NEW_ORDERS: Condvar = Condvar::new();

struct Orders {
    has_garbage: bool,
    is_exiting: bool,
}

fn orders() -> MutexGuard<'static, Orders> {
    ORDERS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn order(change: fn(&mut Orders)) {
    change(&mut orders());
    NEW_ORDERS.notify_all();
}

/// Waits while `is_early`, for at most `limit`.
fn wait_while(limit: Duration, is_early: fn(&mut Orders) -> bool) {
    drop(NEW_ORDERS.wait_timeout_while(orders(), limit, is_early));
}

/// Tells the sweeper of garbage, and first starts it if the garbage `has_destructor`. Returns `false`
/// if nobody has tried to start it.
pub(crate) fn announce(has_destructor: bool, with_reclaimer: WithReclaimer) -> bool {
    if has_destructor && !cfg!(loom) {
        SWEEPER.get_or_init(|| {
            at_exit(finish);
            let thread = std::thread::Builder::new().name("stm-reclaimer".to_owned());
            let is_running = thread.spawn(move || with_reclaimer(run)).is_ok();
            (is_running, with_reclaimer)
        });
    }
    let has_tried = SWEEPER.get().is_some();
    if has_tried {
        order(|orders| orders.has_garbage = true);
    }
    has_tried
}

/// The sweeper's life.
fn run(reclaimer: &Reclaimer) {
    let (mut is_waiting, mut next) = (false, sync::now());
    loop {
        if !is_waiting {
            wait_while(Duration::MAX, |now| !now.has_garbage && !now.is_exiting);
            next = sync::now() + DELAY;
        }
        let delay = sync::until(next);
        wait_while(delay, |orders| !orders.is_exiting);
        orders().has_garbage = false;
        if orders().is_exiting {
            reclaim(reclaimer);
            order(|orders| orders.is_exiting = false);
        }
        let (_turn, mut has_freed) = (SWEEPING.lock(), false);
        (is_waiting, next) = (false, sync::now() + DELAY);
        for bin in listed() {
            let (freed, waits_for) = reclaimer.sweep(&bin, true);
            has_freed |= freed;
            is_waiting |= waits_for > Some(Holder::Snapshot);
            unlist_if_empty(&bin);
        }
        // What those destructors have retired may be the next link of a long chain.
        is_waiting |= has_freed && drain(reclaimer, DELAY, Some(next));
        reclaimer.shrink();
    }
}

/// Has the sweeper drop what is left. The exiting thread's own thread-locals have gone by now.
extern "C" fn finish() {
    if let Some((false, with_reclaimer)) = SWEEPER.get() {
        return with_reclaimer(reclaim);
    }
    order(|orders| orders.is_exiting = true);
    wait_while(PATIENCE_AT_EXIT, |orders| orders.is_exiting);
}

fn listed() -> Vec<Arc<Bin>> {
    LISTED.lock().clone()
}

fn unlist_if_empty(bin: &Arc<Bin>) {
    let mut queues = bin.queues.lock();
    queues.by_kind.retain(|queue| queue.waits_for().is_some());
    // Acquire: pairs with the Release in `Reclaimer::destroy_from`.
    if queues.by_kind.is_empty()
        && bin.runs.load(Acquire).is_multiple_of(2)
        && mem::take(&mut *queues).is_listed
    {
        let mut listed = LISTED.lock();
        listed.retain(|other| !Arc::ptr_eq(other, bin));
        listed.shrink_to_fit();
    }
}

/// Sweeps the thread's own bin again and again: until no attempt holds anything in it, nothing has come
/// free for as long as `patience`, or the time is `until`. Returns `true` in the last two cases.
fn drain(reclaimer: &Reclaimer, patience: Duration, until: Option<Instant>) -> bool {
    let (mut since, mut backoff) = (None, Backoff::new());
    while !sync::has_passed(until) {
        match reclaimer.sweep(&reclaimer.bin, true) {
            (true, _) => (since, backoff) = (None, Backoff::new()),
            (false, waits_for) if waits_for != Some(Holder::Attempt) => {
                return waits_for == Some(Holder::Reader);
            }
            _ if sync::now() > *since.get_or_insert_with(sync::now) + patience => break,
            _ => backoff.snooze(),
        }
    }
    true
}

/// Frees all garbage retired so far, and whatever that leads to, but not what other threads retire
/// meanwhile: there may be no end to that. An isolated thread frees only its own.
pub(crate) fn reclaim(reclaimer: &Reclaimer) {
    if reclaimer.is_destroying() {
        return;
    }
    let turn = (!reclaimer.is_isolated.get()).then(|| SWEEPING.lock());
    let take_over = |bin: &Bin| {
        let queues = mem::take(&mut bin.queues.lock().by_kind);
        reclaimer.bin.queues.lock().adopt(queues);
    };
    // The orphans come last, since a thread may end meanwhile.
    let bins = turn
        .iter()
        .flat_map(|_| listed().into_iter().chain([Arc::clone(&ORPHANS)]));
    for bin in bins.filter(|bin| !Arc::ptr_eq(bin, &reclaimer.bin)) {
        take_over(&bin);
        // Acquire, both: they pair with the Release in `Reclaimer::destroy_from`.
        let (run, mut backoff) = (bin.runs.load(Acquire), Backoff::new());
        while run % 2 == 1 && bin.runs.load(Acquire) == run {
            backoff.snooze();
        }
        take_over(&bin);
        unlist_if_empty(&bin);
    }
    reclaimer.retire_small(&mut Vec::new());
    drain(reclaimer, PATIENCE, None);
    reclaimer.show(&reclaimer.bin, &mut reclaimer.bin.queues.lock());
    unlist_if_empty(&reclaimer.bin);
}

/// Closes a snapshot, and has what it held freed. It runs none of the user's code.
pub(crate) fn close_snapshot(reclaimer: &Reclaimer, snapshot: &Snapshot) {
    if let Some(first_content) = snapshot.close() {
        reclaimer.orphan(Vec::new(), first_content);
        if !(reclaimer.announce)(false) {
            for bin in listed() {
                reclaimer.sweep(&bin, false);
            }
        }
    }
}
