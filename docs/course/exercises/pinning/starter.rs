use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::LocalHandle;

use super::Heap;

/// A reader stalls inside `read`, while a writer replaces the value 100 times. How many of the 100
/// replaced values cannot be freed until the reader goes on?
pub const HELD_BACK: usize = 1;

/// Calls `look` with the variable's value. `thread.pin()` pins until its guard is dropped.
pub fn read(thread: &LocalHandle, variable: &AtomicUsize, look: &dyn Fn(usize)) {
    let value = {
        let _guard = thread.pin();
        variable.load(SeqCst)
    };
    look(value);
}

/// Stores `new`, and frees the value that it replaces. A guard's `defer` takes a closure, and runs
/// it two epochs later.
pub fn replace(thread: &LocalHandle, variable: &AtomicUsize, new: usize, heap: Heap) {
    let _guard = thread.pin();
    let old = variable.swap(new, SeqCst);
    heap.free(old);
}
