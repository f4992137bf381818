//! The test of exercise 10b, which runs on crossbeam-epoch itself.
//!
//! A value is only a number here, and freeing it only marks it. So a wrong answer fails the test
//! where real pointers would corrupt memory.

mod solution;
mod starter;

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

use crossbeam_epoch::{Collector, LocalHandle};

use crate::Exercise;

pub const EXERCISE: Exercise = Exercise {
    folder: "pinning",
    starter: || check(starter::read, starter::replace, starter::HELD_BACK),
    solution: || check(solution::read, solution::replace, solution::HELD_BACK),
    flaw: FLAW,
};

const FLAW: &str = "the reader's value was freed while it was in use";

/// Knows which values have been freed. Its clones share that.
#[derive(Clone, Default)]
struct Heap(Arc<Mutex<Vec<usize>>>);

impl Heap {
    fn free(&self, value: usize) {
        self.0.lock().unwrap().push(value);
    }

    fn freed(&self) -> Vec<usize> {
        let mut freed = self.0.lock().unwrap().clone();
        freed.sort_unstable();
        freed
    }
}

type Read = fn(&LocalHandle, &AtomicUsize, &dyn Fn(usize));
type Replace = fn(&LocalHandle, &AtomicUsize, usize, Heap);

fn check(read: Read, replace: Replace, held_back: usize) {
    // Each handle stands for a thread, so one real thread can take their steps in a fixed order.
    let collector = Collector::new();
    let (reader, writer) = (collector.register(), collector.register());
    let (variable, heap, freed_meanwhile) =
        (AtomicUsize::new(0), Heap::default(), Mutex::new(None));
    // Each flush advances the epoch if it may, and runs some of what has waited long enough.
    let collect = || (0..200).for_each(|_| writer.pin().flush());

    read(&reader, &variable, &|value| {
        (1..=100).for_each(|new| replace(&writer, &variable, new, heap.clone()));
        collect();
        assert!(!heap.freed().contains(&value), "{FLAW}");
        *freed_meanwhile.lock().unwrap() = Some(heap.freed().len());
    });
    let freed_meanwhile = freed_meanwhile
        .into_inner()
        .unwrap()
        .expect("nothing was read");
    collect();
    let is_all_freed = heap.freed().into_iter().eq(0..100);
    assert!(
        is_all_freed,
        "each replaced value must be freed once, after the reader has left"
    );
    assert!(
        held_back == 100 - freed_meanwhile,
        "the code is right, but HELD_BACK is not"
    );
}
