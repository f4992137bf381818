//! What each policy is like. A test that is about some of the policies picks them from here, so a
//! new policy cannot be left out of it in silence.

use stm_core::Policy;

/// The locks that a policy has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locks {
    /// One for each record.
    PerRecord,
    /// One sequence lock, which readers do not take.
    Sequence,
    /// One lock, with which a running attempt keeps every writer out.
    Serial,
}

/// The choices that a policy makes.
#[derive(Clone, Copy, Debug)]
pub struct Design {
    /// Its locks.
    pub locks: Locks,
    /// Whether a write waits in a redo log for the commit.
    pub buffers: bool,
    /// Whether an attempt that has written holds a lock while its closure runs.
    pub locks_early: bool,
}

impl Design {
    /// Describes `policy`. It panics for one that has not been described yet.
    pub fn of(policy: Policy) -> Self {
        let (locks, buffers, locks_early) = match policy {
            Policy::EagerGlobal => (Locks::Sequence, false, true),
            Policy::LazyGlobal => (Locks::Sequence, true, false),
            Policy::EagerMulti => (Locks::PerRecord, false, true),
            Policy::LazyMulti => (Locks::PerRecord, true, false),
            Policy::Serial | Policy::SerialIrrevocable => (Locks::Serial, false, true),
            _ => panic!("describe {policy} in tests/src/designs.rs"),
        };
        Self {
            locks,
            buffers,
            locks_early,
        }
    }

    /// Whether an attempt loses only to a write of something that it has itself read or written.
    pub fn tells_variables_apart(self) -> bool {
        self.locks == Locks::PerRecord || self.buffers
    }
}

/// The policies whose design passes `is_wanted`.
pub fn policies(is_wanted: fn(Design) -> bool) -> impl Iterator<Item = Policy> {
    let all = Policy::ALL.iter().copied();
    all.filter(move |&policy| is_wanted(Design::of(policy)))
}

/// The policies that have a lock for each record.
pub fn multi_lock_policies() -> impl Iterator<Item = Policy> {
    policies(|design| design.locks == Locks::PerRecord)
}
