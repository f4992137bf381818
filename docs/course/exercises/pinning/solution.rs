use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::LocalHandle;

use super::Heap;

/// All of them, though the reader has seen only the first. Its pin stops the epoch, and says
/// nothing of what it has read.
pub const HELD_BACK: usize = 100;

/// The pin protects the use of the value, and not only the load. With real pointers the compiler
/// sees to that, since what `Atomic::load` returns borrows the guard.
pub fn read(thread: &LocalHandle, variable: &AtomicUsize, look: &dyn Fn(usize)) {
    let _guard = thread.pin();
    look(variable.load(SeqCst));
}

/// The writer's own pin keeps no reader safe. It must unlink the value, and then retire it.
pub fn replace(thread: &LocalHandle, variable: &AtomicUsize, new: usize, heap: Heap) {
    let guard = thread.pin();
    let old = variable.swap(new, SeqCst);
    guard.defer(move || heap.free(old));
}
