//! The phrases for what happened in a run, which the tables and the pictures share.

use std::collections::BTreeMap;

use stm_core::observe::Cause;

use super::{Anomaly, Fact, Lock, Order, Row, Schedule, Source, Trace};

pub(super) fn join(parts: impl IntoIterator<Item = String>, separator: &str) -> String {
    Vec::from_iter(parts).join(separator)
}

pub(super) fn or_none(text: String) -> String {
    if text.is_empty() { "none".into() } else { text }
}

/// `x=1 y=2`.
pub(super) fn values(schedule: &Schedule, values: &[i64]) -> String {
    let pairs = schedule.variables.iter().zip(values);
    let pairs = pairs.map(|((name, _), value)| format!("{name}={value}"));
    or_none(join(pairs, " "))
}

/// `T1 T2`.
pub(super) fn transactions(numbers: &[u32]) -> String {
    join(numbers.iter().map(|number| format!("T{number}")), " ")
}

pub(super) fn order(order: &Order) -> String {
    match order {
        Order::Found(order) => or_none(transactions(order)),
        Order::Impossible => "none fits".into(),
        Order::Unknown => "too many to try".into(),
    }
}

/// One fact of the row at `index`, in full.
pub(super) fn sentence(schedule: &Schedule, trace: &Trace, index: usize, fact: &Fact) -> String {
    match fact {
        Fact::Began(attempt @ 2..) => format!("begins attempt {attempt}"),
        Fact::Read { value, source } => match source {
            Source::Memory => headline(fact),
            Source::RedoLog => format!("reads {value} from its redo log"),
            Source::OldVersion => format!("reads {value} from an old version"),
        },
        Fact::Wrote {
            value,
            buffered: false,
        } => format!("writes {value} in place"),
        Fact::Locked(Lock::Variable(name), _) => format!("locks {name}"),
        Fact::Locked(_, true) => "joins the readers".into(),
        Fact::Locked(lock, false) => format!("takes {}", lock_name(lock)),
        Fact::Waits(lock, holders) => match holders.as_slice() {
            [] => format!("waits for {}", lock_name(lock)),
            _ => format!(
                "waits for {}, held by {}",
                lock_name(lock),
                transactions(holders)
            ),
        },
        Fact::Conflict(cause, variable) => {
            let variable = variable.as_deref().unwrap_or("a variable");
            let restamped = (*cause == Cause::Changed)
                .then(|| restamp(schedule, &trace.rows[..=index], variable));
            let reason = (restamped.flatten()).unwrap_or_else(|| reason(*cause, variable));
            format!("conflict: {reason}")
        }
        Fact::Anomaly(kind, other) => {
            let why = match kind {
                Anomaly::DirtyRead | Anomaly::DirtyWrite => format!("T{other} has not committed"),
                Anomaly::LostUpdate => format!("it never saw T{other}'s write"),
                Anomaly::UnrepeatableRead => format!("T{other} wrote between its reads"),
                Anomaly::TornView => format!("it sees only part of T{other}"),
                Anomaly::WriteSkew => format!("it and T{other} each change what the other read"),
            };
            format!("{}: {why}", headline(fact))
        }
        Fact::RolledBack => "rolls back".into(),
        Fact::Aborted => "aborts; rolls back".into(),
        Fact::Queued => "queued behind the wait".into(),
        Fact::PutOff => "put off until the rerun".into(),
        Fact::Skipped => "skipped, as it has aborted".into(),
        other => headline(other),
    }
}

/// A fact in a word or two, for a narrow column.
pub(super) fn headline(fact: &Fact) -> String {
    match fact {
        Fact::Began(_) | Fact::Locked(..) => "begins".into(),
        Fact::Read { value, .. } => format!("reads {value}"),
        Fact::Wrote { value, buffered } => match buffered {
            true => format!("buffers {value}"),
            false => format!("writes {value}"),
        },
        Fact::Waits(_, holders) => match holders.as_slice() {
            [_] => format!("waits for {}", transactions(holders)),
            _ => "waits".into(),
        },
        Fact::Anomaly(kind, _) => match kind {
            Anomaly::DirtyRead => "dirty read".into(),
            Anomaly::DirtyWrite => "dirty write".into(),
            Anomaly::LostUpdate => "lost update".into(),
            Anomaly::UnrepeatableRead => "unrepeatable read".into(),
            Anomaly::TornView => "torn view".into(),
            Anomaly::WriteSkew => "write skew".into(),
        },
        Fact::Failed(why) => why.to_string(),
        Fact::Conflict(..) | Fact::RolledBack => "conflict".into(),
        Fact::Aborted => "aborts".into(),
        Fact::Irrevocable => "is irrevocable".into(),
        Fact::Passed => "goes on".into(),
        Fact::Retried => "retries".into(),
        Fact::Slept => "sleeps".into(),
        Fact::Woke => "is woken".into(),
        Fact::Committed => "commits".into(),
        Fact::Queued => "queued".into(),
        Fact::PutOff => "put off".into(),
        Fact::Skipped => "skipped".into(),
    }
}

fn lock_name(lock: &Lock) -> &str {
    match lock {
        Lock::Variable(name) => name,
        Lock::Global => "the global lock",
        Lock::Token => "the priority token",
    }
}

fn reason(cause: Cause, variable: &str) -> String {
    match cause {
        Cause::Changed => format!("{variable} has changed"),
        Cause::Locked => format!("{variable} is locked"),
        Cause::GlobalLock => "the global lock has moved".into(),
        Cause::LostUpgrade => "another reader upgrades first".into(),
        Cause::TurnedAway => "another has the priority token".into(),
        Cause::Outpaced => "it has had to check its reads too often".into(),
        other => other.to_string(),
    }
}

/// Explains a conflict, in the last of `rows`, on a variable that still has the value that was read.
///
/// The multi-lock policies compare stamps and not values, so the engine calls that a change too.
fn restamp(schedule: &Schedule, rows: &[Row], name: &str) -> Option<String> {
    let variable = schedule.variables.iter().position(|v| v.0 == name);
    let loser = schedule.steps[rows.last()?.step].transaction;
    // The loser's first read of the variable in this attempt, and what others have done to it since.
    let (mut read, mut last_commit, mut last_rollback) = (None, None, None);
    let mut uncommitted = BTreeMap::new();
    for row in &rows[..rows.len() - 1] {
        let step = &schedule.steps[row.step];
        let (number, is_ours) = (step.transaction, step.action.variable() == variable);
        for fact in &row.facts {
            match *fact {
                Fact::Began(_) if number == loser => read = None,
                Fact::Read { value, source } if number == loser && is_ours && read.is_none() => {
                    read = (source == Source::Memory).then_some(value);
                    (last_commit, last_rollback) = (None, None);
                }
                Fact::Wrote { value, .. } if is_ours => drop(uncommitted.insert(number, value)),
                Fact::Committed => {
                    let written = uncommitted.remove(&number);
                    last_commit = written.map(|value| (number, value)).or(last_commit);
                }
                Fact::RolledBack | Fact::Aborted => {
                    last_rollback = uncommitted
                        .remove(&number)
                        .map(|_| number)
                        .or(last_rollback);
                }
                _ => {}
            }
        }
    }
    match (read?, last_commit) {
        (read, Some((writer, value))) => (value == read).then(|| {
            format!("T{writer}'s commit moved the stamp of {name}, which is {read} again")
        }),
        (_, None) => Some(format!(
            "T{}'s rollback moved the stamp of {name}",
            last_rollback?
        )),
    }
}
