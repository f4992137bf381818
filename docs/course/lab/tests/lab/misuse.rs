//! Engines that break the lab's own rules get a message that says which.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use stm_lab::check::Subject;
use stm_lab::{Conflict, Engine, Var, Word};

use crate::failure;

/// An engine whose `read` misbehaves in the way numbered `WAY`.
struct Odd<const WAY: u8>(Word<u64>);

impl<const WAY: u8> Engine for Odd<WAY> {
    type Tx = ();

    fn new(_: usize) -> Self {
        Self(Word::new("word", 0))
    }

    fn begin(&self) {}

    fn read(&self, _: &mut (), _: Var) -> Result<u64, Conflict> {
        static CALLS: AtomicU64 = AtomicU64::new(0);
        match WAY {
            0 => Ok(Word::new("late", 0).load()),
            1 => Ok(self.0.swap(CALLS.fetch_add(1, Relaxed))),
            2 => panic!("at once"),
            3 => panic!("after loading {}", self.0.load()),
            _ => Err(Conflict),
        }
    }

    fn write(&self, _: &mut (), _: Var, _: u64) -> Result<(), Conflict> {
        Ok(())
    }

    fn commit(&self, _: &mut ()) -> Result<(), Conflict> {
        Ok(())
    }

    fn roll_back(&self, _: &mut ()) {}
}

#[test]
fn each_misuse_is_named() {
    for (subject, message) in [
        (Subject::of::<Odd<0>>(), "must be made in `Engine::new`"),
        (Subject::of::<Odd<1>>(), "led to different steps"),
        (Subject::of::<Odd<2>>(), "T1 panicked: at once"),
        (Subject::of::<Odd<3>>(), "T1 panicked: after loading 0"),
        (Subject::of::<Odd<4>>(), "keeps losing"),
    ] {
        let fault = failure(1, subject).unwrap().fault;
        assert!(fault.contains(message), "{fault}");
    }
}
