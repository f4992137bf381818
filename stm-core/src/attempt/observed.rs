//! What an observer can see of a transaction.

use std::fmt;

use super::Attempt;
use crate::event::Site;
use crate::log::Entry;
use crate::memory::{Label, Target, Variable, version};

/// The transaction that an [`Event`](crate::observe::Event) is about. Between attempts its logs are empty.
pub struct Transaction<'a>(pub(super) &'a Attempt);

/// A copy of an attempt's logs: the variable of each entry, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Logs {
    /// Every read, those of the attempt's own writes included. A long log drops repeats. The read
    /// of a variable's `modify` or `update` shares the entry of its write, and is listed after the others.
    pub reads: Vec<Variable>,
    /// The writes that wait for the commit. Writes to one record share an entry.
    pub redo: Vec<Variable>,
    /// The writes made in place, under a policy that is not lazy.
    pub undo: Vec<Variable>,
    /// The records that it has locked.
    pub locks: Vec<Variable>,
}

impl Transaction<'_> {
    /// Where it was started.
    #[inline]
    pub fn site(&self) -> Site {
        self.0.sink.site.get()
    }

    /// A number for its thread, which no other thread ever has.
    pub fn thread(&self) -> u64 {
        version::holder(self.0.lock.get()).unwrap_or_default()
    }

    /// How many reads it has logged. A variable that is read twice counts twice, and a collection
    /// counts once for each bucket or node.
    #[inline]
    pub fn reads(&self) -> usize {
        let (reads, writes) = (&self.0.reads, &self.0.writes);
        let updates = writes.iter().filter(|entry| entry.effect.was_read).count();
        reads.records.len() + reads.dropped.get() + updates
    }

    /// How many writes it has made, counted in the same way.
    #[inline]
    pub fn writes(&self) -> usize {
        self.0.writes.len() + self.0.writes.merged.get()
    }

    /// Whether the attempt is a [`snapshot`](crate::snapshot), or a reader that is being rerun as one.
    /// A snapshot logs no reads.
    #[inline]
    pub fn is_snapshot(&self) -> bool {
        self.0.role().is_snapshot()
    }

    /// At the `Commit` or `Rollback` of a snapshot, how many old versions writers kept for it.
    pub fn old_versions(&self) -> usize {
        let snapshot = self.0.snapshot.borrow();
        snapshot.as_ref().map_or(0, |open| open.old_versions())
    }

    /// Copies the logs.
    pub fn logs(&self) -> Logs {
        let (attempt, describe) = (self.0, |record: Target| Label(&record.owner).describe());
        let entries = |is_wanted: &dyn Fn(&Entry) -> bool| {
            let wanted = attempt.writes.iter().filter(is_wanted);
            wanted.map(|entry| describe(entry.target)).collect()
        };
        Logs {
            reads: attempt.records_read().map(describe).collect(),
            redo: entries(&|entry| entry.is_written() && attempt.writes.is_redo(entry)),
            undo: entries(&|entry| entry.is_written() && !attempt.writes.is_redo(entry)),
            locks: entries(&|entry| entry.is_locked() && attempt.sink.has_begun.get()),
        }
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("site", &self.site())
            .field("thread", &self.thread())
            .finish_non_exhaustive()
    }
}
