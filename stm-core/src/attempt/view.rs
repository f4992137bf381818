//! What an observer can see of a transaction.

use std::fmt;

use super::Attempt;
use super::sink::variable_of;
use crate::event::Site;
use crate::lock::version;
use crate::memory::Variable;

/// The transaction that an [`Event`](crate::observe::Event) is about. Between attempts its logs are empty.
pub struct Transaction<'a>(&'a Attempt);

/// A copy of an attempt's logs: the variable of each entry, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Logs {
    /// Every read, those of the attempt's own writes included. A long log drops repeats.
    pub reads: Vec<Variable>,
    /// The writes that wait for the commit. Writes to one word share an entry, within a savepoint.
    pub redo: Vec<Variable>,
    /// The writes made in place, under a policy that is not lazy.
    pub undo: Vec<Variable>,
    /// The records that it has locked.
    pub locks: Vec<Variable>,
}

impl<'a> Transaction<'a> {
    #[inline]
    pub(super) fn new(attempt: &'a Attempt) -> Self {
        Self(attempt)
    }

    /// Where it was started.
    #[inline]
    pub fn site(&self) -> Site {
        self.0.sink.site.get()
    }

    /// A number for its thread, which no other thread ever has.
    pub fn thread(&self) -> u64 {
        version::holder(self.0.signature.lock()).unwrap_or_default()
    }

    /// How many reads it has logged. A variable that is read twice counts twice, and a collection
    /// counts once for each bucket or node.
    #[inline]
    pub fn reads(&self) -> usize {
        self.0.reads.records.len() + self.0.reads.dropped.get()
    }

    /// How many words it has written, counted in the same way.
    #[inline]
    pub fn writes(&self) -> usize {
        self.0.writes.entries.len() + self.0.writes.merged.get()
    }

    /// Whether the attempt is a [`snapshot`](crate::snapshot), or a reader that is being rerun as one.
    /// A snapshot logs no reads.
    #[inline]
    pub fn is_snapshot(&self) -> bool {
        self.0.terms.get().is_snapshot
    }

    /// At the `Commit` or `Rollback` of a snapshot, how many old versions writers kept for it.
    pub fn old_versions(&self) -> usize {
        usize::from(self.is_snapshot()) * self.0.sink.old_versions.get()
    }

    /// Copies the logs.
    pub fn logs(&self) -> Logs {
        let (attempt, owner) = (self.0, variable_of);
        let writes = |in_place: bool| {
            let entries = attempt.writes.entries.iter();
            let is_undo = attempt.writes.is_undo.get();
            let chosen = entries.filter(|entry| (is_undo && !entry.adds()) == in_place);
            chosen.map(|entry| owner(entry.target)).collect()
        };
        Logs {
            reads: attempt.reads.records.iter().map(owner).collect(),
            redo: writes(false),
            undo: writes(true),
            locks: attempt
                .locks
                .iter()
                .map(|lock| owner(lock.target))
                .collect(),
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
