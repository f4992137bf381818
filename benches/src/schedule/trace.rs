//! The record of one run.

use std::fmt;

use stm_core::Policy;
use stm_core::observe::Cause;

use super::Undefined;

/// What keeps the transactions of a run apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// Nothing does. The engine has no such policy, so the tool runs the steps itself.
    None,
    /// The engine does, under this policy.
    Policy(Policy),
}

impl From<Policy> for Control {
    fn from(policy: Policy) -> Self {
        Self::Policy(policy)
    }
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.pad("none"),
            Self::Policy(policy) => policy.fmt(f),
        }
    }
}

/// What a policy did with a schedule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The policy, or the lack of one.
    pub control: Control,
    /// What happened, in order. A step has a row for each time that something came of it.
    pub rows: Vec<Row>,
    /// The transactions that committed, in the order in which they did.
    pub committed: Vec<Committed>,
    /// The value of each variable at the end.
    pub finals: Vec<i64>,
    /// An order in which those transactions, run alone, read and leave the same values.
    pub order: Order,
}

/// A transaction that committed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Committed {
    /// Its number.
    pub transaction: u32,
    /// What each read of its last attempt returned.
    pub reads: Vec<i64>,
}

/// The serial order that a run is equivalent to. Under a policy there always is one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// The numbers of the transactions, in such an order.
    Found(Vec<u32>),
    /// No order gives the run's values.
    Impossible,
    /// There were too many orders to try.
    Unknown,
}

impl Trace {
    /// Every fact of every row.
    pub fn facts(&self) -> impl Iterator<Item = &Fact> {
        self.rows.iter().flat_map(|row| &row.facts)
    }

    /// How many attempts lost a conflict.
    pub fn reruns(&self) -> usize {
        self.facts().filter(|f| **f == Fact::RolledBack).count()
    }
}

/// One try at one step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// Its place in the schedule.
    pub step: usize,
    /// What came of it.
    pub facts: Vec<Fact>,
    /// The logs of its transaction afterwards.
    pub logs: Logs,
    /// The locks that its transaction holds afterwards, and whether each is shared.
    pub locks: Vec<(Lock, bool)>,
    /// The engine's times afterwards. Only the multi-lock policies have any.
    pub clocks: Option<Clocks>,
}

/// The engine's times, in ticks since the run began.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Clocks {
    /// The shared clock.
    pub clock: u64,
    /// The stamp of each variable, or `None` while it is locked.
    pub stamps: Vec<Option<u64>>,
    /// The number and the time of each transaction that is in an attempt.
    pub times: Vec<(u32, u64)>,
}

/// Where a read found its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// In the variable.
    Memory,
    /// Among the attempt's own buffered writes.
    RedoLog,
    /// In a copy that a writer kept for a snapshot.
    OldVersion,
}

/// The variable of each entry in the engine's logs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Logs {
    /// What was read.
    pub read: Vec<String>,
    /// The writes that wait for the commit.
    pub redo: Vec<String>,
    /// The writes that were made in place.
    pub undo: Vec<String>,
}

/// Something that a transaction holds or waits for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Lock {
    /// The lock of the variable with this name.
    Variable(String),
    /// The policy's one lock.
    Global,
    /// The priority token.
    Token,
}

/// One thing that happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fact {
    /// The attempt with this number began.
    Began(u32),
    /// A read succeeded.
    Read {
        /// What it returned.
        value: i64,
        /// Where that came from.
        source: Source,
    },
    /// A write succeeded.
    Wrote {
        /// What it wrote.
        value: i64,
        /// Whether that went to the redo log.
        buffered: bool,
    },
    /// A lock was taken, and whether it is shared.
    Locked(Lock, bool),
    /// A lock was in the way, which these transactions hold.
    Waits(Lock, Vec<u32>),
    /// The attempt lost, on this variable if the policy can tell.
    Conflict(Cause, Option<String>),
    /// With no concurrency control, the step and this other transaction interfered.
    Anomaly(Anomaly, u32),
    /// A write's value could not be computed, so the transaction aborts.
    Failed(Undefined),
    /// The attempt was undone, and will run again.
    RolledBack,
    /// The attempt was undone for good, because the schedule said so or a write failed.
    Aborted,
    /// The transaction became irrevocable.
    Irrevocable,
    /// A retry did nothing, since the last read was not 0.
    Passed,
    /// The attempt retried, and was undone.
    Retried,
    /// The transaction went to sleep after its retry.
    Slept,
    /// The engine woke it.
    Woke,
    /// The transaction committed.
    Committed,
    /// The step was not tried, because its transaction is waiting at an earlier one.
    Queued,
    /// The step was not tried, because its transaction lost at an earlier one.
    PutOff,
    /// The step was not tried, because its transaction failed at an earlier one.
    Skipped,
}

impl Fact {
    /// The value that was read or written.
    pub fn value(&self) -> Option<i64> {
        match self {
            Self::Read { value, .. } | Self::Wrote { value, .. } => Some(*value),
            _ => None,
        }
    }
}

/// A way in which two transactions interfere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anomaly {
    /// A read of a value that is not committed.
    DirtyRead,
    /// A write over a value that is not committed.
    DirtyWrite,
    /// A write over a value that was stored after this transaction read the variable.
    LostUpdate,
    /// A second read of a variable, after another transaction has committed a write to it.
    UnrepeatableRead,
    /// A read of another transaction's write, after a read that missed one of its other writes.
    TornView,
    /// Each of two transactions writes a different variable, which the other has read.
    WriteSkew,
}
