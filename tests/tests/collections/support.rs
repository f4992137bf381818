//! What the test modules share.

use std::any::Any;
use std::hash::{BuildHasherDefault, DefaultHasher, Hasher};
use std::thread;

use stm_core::{Policy, Tx, TxResult};
use stm_tests::under;

/// Hashes the same way in every run.
pub type FixedHash = BuildHasherDefault<DefaultHasher>;
/// Gives every key the same hash.
pub type ConstantHash = BuildHasherDefault<Constant>;

#[derive(Default)]
pub struct Constant;

impl Hasher for Constant {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        7
    }
}

/// `stm_core::atomically`, compiled once for each result type and not inlined at each call. That
/// keeps these tests quick to build.
pub fn atomically<T>(f: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
    #[inline(never)]
    fn run<T>(f: &dyn Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
        stm_core::atomically(f)
    }
    run(&f)
}

/// Runs a test on which the policy has no bearing.
pub fn once(test: impl Fn() + Sync) {
    under(Policy::default(), &test as &(dyn Fn() + Sync));
}

/// Runs `work(0)` to `work(count - 1)` side by side, and returns their results.
pub fn in_threads<R: Send>(count: u64, work: impl Fn(u64) -> R + Sync) -> Vec<R> {
    spawn_all(count, &work)
}

fn spawn_all<R: Send>(count: u64, work: &(dyn Fn(u64) -> R + Sync)) -> Vec<R> {
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|id| scope.spawn(move || work(id))));
        threads.into_iter().map(|t| t.join().unwrap()).collect()
    })
}

pub fn on_small_stack(work: &(dyn Fn() + Sync)) {
    let small = thread::Builder::new().stack_size(256 * 1024);
    thread::scope(|scope| small.spawn_scoped(scope, work).unwrap().join().unwrap());
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

pub fn message(panic: &(dyn Any + Send)) -> &str {
    let literal = panic.downcast_ref::<&str>().copied();
    literal.unwrap_or_else(|| panic.downcast_ref::<String>().unwrap())
}
