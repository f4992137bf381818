//! What an observer is told. These are plain data: the attempt sends them.

mod site;
mod sleeper;

use std::time::Duration;

use strum::{Display, IntoStaticStr};

pub use site::Site;
pub use sleeper::Sleeper;

use crate::memory::Variable;
use crate::policy_name::Policy;

/// Why an attempt lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Display, IntoStaticStr)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(into = "&str"))]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// Another thread changed a record that it read.
    Changed,
    /// Another thread has locked a record that it needs.
    Locked,
    /// The policy's one lock is taken, or has moved.
    GlobalLock,
    /// Another reader upgraded the serial lock first.
    LostUpgrade,
    /// Another attempt has the priority token.
    TurnedAway,
    /// It spent too long checking its reads again.
    Outpaced,
    /// It was rerun as a snapshot, and then wrote, retried or asked to become irrevocable.
    LeftSnapshot,
}

/// One step of a transaction.
///
/// An attempt is a `Begin`, then its accesses, waits and at most one `Conflict`, then a `Commit` or
/// a `Rollback`. `Read`, `Write` and `Lock` go only to an observer that
/// [wants accesses](crate::observe::Observer::wants_accesses).
///
/// Later releases may add events and fields, so match each one with `{ .. }`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The closure is about to run.
    #[non_exhaustive]
    Begin {
        /// The policy of this attempt.
        policy: Policy,
        /// As [`Tx::attempt`](crate::Tx::attempt).
        attempt: u32,
        /// Why the previous attempt was rolled back, if this is a rerun.
        after: Option<Reason>,
        /// Whether the transaction has lost so often that it now holds the priority token.
        escalated: bool,
    },
    /// A read has succeeded.
    #[non_exhaustive]
    Read {
        /// What was read.
        variable: &'a Variable,
        /// Whether any part of what was read came from the attempt's own redo log.
        buffered: bool,
    },
    /// A write has succeeded.
    #[non_exhaustive]
    Write {
        /// What was written.
        variable: &'a Variable,
        /// Whether the value went to the redo log. Otherwise it was written in place.
        buffered: bool,
    },
    /// The attempt has taken a lock, and keeps it until it ends. The locks that it begins with
    /// follow its `Begin`.
    #[non_exhaustive]
    Lock {
        /// Which one.
        lock: Lock<'a>,
        /// Whether other readers may hold it too.
        shared: bool,
    },
    /// The transaction has looked at a lock and cannot go on, and is about to pause and look again.
    /// This may come before a `Begin`.
    #[non_exhaustive]
    Wait {
        /// What is in the way.
        lock: Lock<'a>,
        /// The [thread](crate::observe::Transaction::thread) that has it. Only a record's lock tells.
        holder: Option<u64>,
        /// How often this wait has paused so far.
        polls: u32,
    },
    /// The attempt has lost. Its logs and locks are still as they were.
    #[non_exhaustive]
    Conflict {
        /// How it lost.
        cause: Cause,
        /// What it lost on, if the policy can tell.
        variable: Option<&'a Variable>,
    },
    /// The attempt's writes are undone, and its locks are free. If it has the priority token,
    /// it gives that up after this event.
    #[non_exhaustive]
    Rollback {
        /// Why it did not commit.
        reason: Reason,
    },
    /// The attempt's writes are visible, and its locks are free. If it has the priority token,
    /// it gives that up after this event.
    #[non_exhaustive]
    Commit {},
    /// The transaction goes to sleep after a `retry`.
    #[non_exhaustive]
    Sleep {
        /// What it waits for.
        sleeper: &'a Sleeper,
    },
    /// The sleep is over. A task may wake on another thread, and one that is dropped never wakes.
    #[non_exhaustive]
    Wake {
        /// How long it lasted.
        slept: Duration,
        /// Whether the deadline ended it, and with it the transaction.
        timed_out: bool,
    },
}

/// Something that a transaction takes, or waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[non_exhaustive]
pub enum Lock<'a> {
    /// The lock of one variable, or of one bucket or node of a collection.
    #[strum(transparent)]
    Record(&'a Variable),
    /// The one lock of a global or serial policy.
    #[strum(to_string = "the global lock")]
    Global,
    /// The priority token, held by a starving or an irrevocable transaction.
    #[strum(to_string = "the priority token")]
    Token,
    /// [`set_policy`](crate::set_policy), which holds new attempts back.
    #[strum(to_string = "a switch of policy")]
    PolicySwitch,
}

/// Why an attempt was rolled back. It prints, and serializes, as its [name](Self::name).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Display, IntoStaticStr)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(into = "&str"))]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Reason {
    /// It lost to another transaction.
    #[strum(transparent)]
    Conflict(Cause),
    /// It called [`retry`](crate::Tx::retry).
    Retry,
    /// It called [`restart`](crate::Tx::restart).
    Restart,
    /// The closure returned an error of its own.
    Error,
    /// The closure panicked.
    Panic,
}

impl Reason {
    /// A short name that never changes, such as `changed`, `global-lock` or `retry`.
    pub fn name(self) -> &'static str {
        self.into()
    }
}
