//! The protocol of a snapshot, under every policy: it only reads, and cannot lose.
//!
//! A record whose stamp is no later than the snapshot's time is read as any attempt would read it.
//! For the others, a writer has kept an [old version](crate::reclaim).

use super::protocol::{Protocol, copy};
use crate::attempt::{Attempt, Flags};
use crate::error::TxResult;
use crate::event::Cause;
use crate::memory::version::LOCKED;
use crate::memory::{Bits, Target, Word};
use crate::sync::Backoff;

pub(crate) const PROTOCOL: Protocol = Protocol {
    flags: Flags::UNLOGGED.union(Flags::UPGRADES),
    begin: |_| true,
    read,
    upgrade: leave,
    validate: leave,
    take_priority: leave,
    ..Protocol::NONE
};

fn read(attempt: &Attempt, record: Target, words: &[Word], data: &mut [Bits]) -> TxResult<()> {
    let (snapshot, mut backoff) = (attempt.snapshot.borrow(), Backoff::new());
    let snapshot = snapshot.as_ref().expect("this protocol has a snapshot");
    loop {
        let word = record.load();
        if attempt.accepts(word) {
            copy(words, data);
            if record.load() == word {
                return Ok(());
            }
        } else if snapshot
            .read_old(record, record.index_of(words), data)
            .is_some()
        {
            return Ok(());
        } else if !attempt.blocks.made.is_empty() {
            // It is about to write, and this may be a record of its own new node.
            return leave(attempt);
        } else {
            assert!(
                word & LOCKED != 0,
                "a writer keeps the version that it replaces"
            );
            attempt.wait_long(&mut backoff, Some(record))?;
        }
    }
}

/// Ends a losing reader that turns out to need more than a snapshot. It has logged no read, so none can
/// be checked against the present.
fn leave(attempt: &Attempt) -> TxResult<()> {
    Err(attempt.conflict(Cause::LeftSnapshot, None))
}
