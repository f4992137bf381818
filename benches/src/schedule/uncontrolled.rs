//! Runs a schedule with no concurrency control, and names the harm that it comes to.
//!
//! The engine takes no part. Every step runs at once on a plain array, and an abort puts back the
//! values that its transaction overwrote.

use std::collections::BTreeMap;

use super::formula::Locals;
use super::{
    Action, Anomaly, Committed, Control, Fact, Logs, Row, Schedule, Source, Trace, serial,
};

/// A read or a write that has happened.
struct Access {
    transaction: u32,
    variable: usize,
    /// What a write replaced. A read has `None`.
    overwrote: Option<i64>,
}

struct Run {
    memory: Vec<i64>,
    /// Oldest first, and without the transactions that have aborted.
    history: Vec<Access>,
    /// The transactions that have begun and not ended.
    open: BTreeMap<u32, Locals>,
    committed: Vec<Committed>,
}

pub(super) fn run(schedule: &Schedule) -> Trace {
    let mut run = Run {
        memory: schedule.starts(),
        history: Vec::new(),
        open: BTreeMap::new(),
        committed: Vec::new(),
    };
    let mut rows = Vec::new();
    for (place, step) in schedule.steps.iter().enumerate() {
        let (number, mut facts) = (step.transaction, Vec::new());
        if schedule.program(number).all(|(other, _)| other >= place) {
            run.open.insert(number, Locals::new(number));
            facts.push(Fact::Began(1));
        }
        facts.extend(run.step(number, &step.action));
        rows.push(Row {
            step: place,
            facts,
            logs: Logs::default(),
            locks: Vec::new(),
            clocks: None,
        });
    }
    Trace {
        control: Control::None,
        rows,
        order: serial::search(schedule, &run.committed, &run.memory),
        committed: run.committed,
        finals: run.memory,
    }
}

impl Run {
    fn step(&mut self, transaction: u32, action: &Action) -> Vec<Fact> {
        let Some(locals) = self.open.get_mut(&transaction) else {
            return vec![Fact::Skipped];
        };
        let (buffered, source) = (false, Source::Memory);
        let (variable, overwrote, fact, anomaly) = match *action {
            Action::Begin | Action::Snapshot => return Vec::new(),
            Action::Irrevocable => return vec![Fact::Irrevocable],
            Action::Retry if locals.reads.last() != Some(&0) => return vec![Fact::Passed],
            Action::Retry => return vec![Fact::Retried, self.abort(transaction)],
            Action::Abort => return vec![self.abort(transaction)],
            Action::Commit => {
                let reads = std::mem::take(&mut locals.reads);
                self.committed.push(Committed { transaction, reads });
                self.open.remove(&transaction);
                return vec![Fact::Committed];
            }
            Action::Read(at) => {
                let value = self.memory[at];
                locals.read(at, value);
                let anomaly = self.harm_of_read(transaction, at);
                (at, None, Fact::Read { value, source }, anomaly)
            }
            Action::Write(at, ref formula) => match locals.write(at, formula.as_ref()) {
                Err(why) => return vec![Fact::Failed(why), self.abort(transaction)],
                Ok(value) => {
                    let old = std::mem::replace(&mut self.memory[at], value);
                    let anomaly = self.harm_of_write(transaction, at);
                    (at, Some(old), Fact::Wrote { value, buffered }, anomaly)
                }
            },
        };
        self.history.push(Access {
            transaction,
            variable,
            overwrote,
        });
        let anomaly = anomaly.map(|(kind, other)| Fact::Anomaly(kind, other));
        [fact].into_iter().chain(anomaly).collect()
    }

    fn abort(&mut self, transaction: u32) -> Fact {
        let own = |access: &mut Access| access.transaction == transaction;
        for access in Vec::from_iter(self.history.extract_if(.., own))
            .iter()
            .rev()
        {
            if let Some(old) = access.overwrote {
                self.memory[access.variable] = old;
            }
        }
        self.open.remove(&transaction);
        Fact::Aborted
    }

    fn harm_of_read(&self, reader: u32, variable: usize) -> Option<(Anomaly, u32)> {
        let writer = self.last_writer(variable).filter(|&last| last != reader)?;
        if self.open.contains_key(&writer) {
            return Some((Anomaly::DirtyRead, writer));
        }
        let missed = self.missed_writes(reader, writer);
        let kind = match missed.contains(&variable) {
            true => Anomaly::UnrepeatableRead,
            false => Anomaly::TornView,
        };
        (!missed.is_empty()).then_some((kind, writer))
    }

    fn harm_of_write(&self, writer: u32, variable: usize) -> Option<(Anomaly, u32)> {
        if let Some(last) = self.last_writer(variable).filter(|&last| last != writer) {
            let mut accesses = self.history.iter().rev().filter(|a| a.variable == variable);
            let latest = accesses.find(|a| a.transaction == writer || a.overwrote.is_some());
            let has_seen_it = latest.is_some_and(|access| access.transaction == writer);
            if !has_seen_it && self.missed_writes(writer, last).contains(&variable) {
                return Some((Anomaly::LostUpdate, last));
            } else if self.open.contains_key(&last) {
                return Some((Anomaly::DirtyWrite, last));
            }
        }
        let reads =
            (self.history.iter()).filter(|a| a.variable == variable && a.overwrote.is_none());
        let mut readers = reads.map(|read| read.transaction).filter(|&n| n != writer);
        let is_skewed = |&reader: &u32| {
            let missed = self.missed_writes(writer, reader);
            !missed.is_empty() && !missed.contains(&variable)
        };
        readers.find(is_skewed).map(|n| (Anomaly::WriteSkew, n))
    }

    fn last_writer(&self, variable: usize) -> Option<u32> {
        let mut accesses = self.history.iter();
        let write = accesses.rfind(|a| a.variable == variable && a.overwrote.is_some());
        write.map(|write| write.transaction)
    }

    /// The variables that `writer` overwrote after `reader` had read them.
    fn missed_writes(&self, reader: u32, writer: u32) -> Vec<usize> {
        let (mut read, mut missed) = (Vec::new(), Vec::new());
        for access in &self.history {
            match access.overwrote {
                None if access.transaction == reader => read.push(access.variable),
                Some(_) if access.transaction == writer && read.contains(&access.variable) => {
                    missed.push(access.variable);
                }
                _ => {}
            }
        }
        missed
    }
}
