//! Goes through every state, and tells in words how the first faulty one was reached.

use std::collections::HashSet;
use std::fmt;

use super::attempts::Next;
use super::scenario::spell_reads;
use super::search::Search;
use super::world::State;
use crate::engine::Stop;
use crate::step::{Action, Step};

/// The solutions need less than a tenth of this.
const MAX_STATES: usize = 2_000_000;

/// A shortest schedule that breaks an engine. It prints with a row for each step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// What is wrong after the last step.
    pub fault: String,
    /// The thread that took each step.
    pub schedule: Vec<usize>,
    story: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", self.story, self.fault)
    }
}

/// Where one thread stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Standing {
    /// `ready`, `waiting`, `asleep`, `backing off`, `committed` or `aborted`.
    pub status: &'static str,
    /// The engine's method that it is in, as `read(x)`.
    pub call: String,
    /// The line of the engine that has its next step.
    pub line: Option<u32>,
    /// The place in its transaction of the line that it is at.
    pub op: Option<usize>,
    /// What its reads have returned, as `x = 0, y = 2`.
    pub reads: String,
    /// Its `Tx`, as `Debug` prints it.
    pub logs: String,
}

impl Search {
    /// Visits every state, nearest first, and returns how many there are.
    ///
    /// Schedules that lead to the same state have the same future, so it is visited once.
    pub fn run(&mut self) -> Result<usize, Failure> {
        let start = self.start();
        if let Err(fault) = self.judge(&start) {
            return Err(self.failure(Vec::new(), fault));
        }
        let mut seen = HashSet::from([start.clone()]);
        // Each state, with the place of the one before it and the thread that stepped.
        let mut found = vec![(start, None)];
        let mut place = 0;
        while let Some((state, _)) = found.get(place).cloned() {
            for thread in self.choices(&state) {
                let (next, mut fault) = self.step(&state, thread);
                if found.len() > MAX_STATES {
                    fault = Some("There are too many states. Does a loop never end?".into());
                }
                if let Some(fault) = fault {
                    let back = std::iter::successors(Some((place, thread)), |at| found[at.0].1);
                    let mut schedule = Vec::from_iter(back.map(|(_, thread)| thread));
                    schedule.reverse();
                    return Err(self.failure(schedule, fault));
                }
                if seen.insert(next.clone()) {
                    found.push((next, Some((place, thread))));
                }
            }
            place += 1;
        }
        Ok(found.len())
    }

    fn failure(&mut self, schedule: Vec<usize>, fault: String) -> Failure {
        let mut story = String::new();
        for (thread, program) in self.scenario.transactions.iter().enumerate() {
            let lines = Vec::from_iter(program.iter().map(ToString::to_string));
            story += &format!("T{}: {}\n", thread + 1, lines.join("; "));
        }
        let (mut state, mut rows) = (self.start(), Vec::new());
        for &thread in &schedule {
            let Standing { call, line, .. } = self.standing(&state, thread);
            let (line, deed) = (line.unwrap_or(0), self.narrate(&state, thread));
            rows.push(format!(
                "  T{}  {call:<16}  line {line:<3}  {deed}\n",
                thread + 1
            ));
            state = self.step(&state, thread).0;
        }
        story += "\n";
        for same in rows.chunk_by(|a, b| a == b) {
            story += &same[0];
            if same.len() > 1 {
                story += &format!("      ({} times)\n", same.len());
            }
        }
        Failure {
            fault,
            schedule,
            story,
        }
    }

    /// Says where `thread` stands in `state`.
    pub fn standing(&self, state: &State, thread: usize) -> Standing {
        let point = self.point(state, thread);
        let status = match point.next {
            Next::Committed => "committed",
            Next::Stopped(_) | Next::Panicked(_) => "aborted",
            _ if self.choices(state).contains(&thread) => "ready",
            Next::Step(step) if !state.blocks(thread, step) => "backing off",
            Next::Step(step) if step.action == Action::Park => "asleep",
            Next::Step(_) => "waiting",
        };
        Standing {
            status,
            call: point.call.clone(),
            line: self.next_step(state, thread).map(|step| step.line),
            op: point.op,
            reads: spell_reads(self.attempts[thread].program, &point.reads),
            logs: point.logs.clone(),
        }
    }

    /// Says what the next step of `thread` does in `state`, and how its attempt ends if it does.
    pub fn narrate(&mut self, state: &State, thread: usize) -> String {
        let Some(step) = self.next_step(state, thread) else {
            return String::new();
        };
        let answer = state.clone().apply(thread, step);
        let node = self.attempts[thread].after(state.threads[thread].node, step, answer);
        let ending = match self.attempts[thread].point(node).next {
            Next::Committed => "; has committed",
            Next::Stopped(Stop::Conflict) => "; has lost",
            Next::Stopped(Stop::Retry) => "; will run again",
            Next::Stopped(Stop::Abort) => "; has aborted",
            Next::Step(_) | Next::Panicked(_) => "",
        };
        self.deed(state, step) + ending
    }

    fn deed(&self, state: &State, step: Step) -> String {
        let Some(shared) = self.attempts[0].declared.get(step.place.0 as usize) else {
            let is_park = step.action == Action::Park;
            return if is_park {
                "wakes up"
            } else {
                "shares nothing"
            }
            .into();
        };
        let (name, content) = (&shared.name, state.content(step));
        let (old, show) = (shared.show(content), |bits| shared.show(&[bits]));
        match step.action {
            Action::Store(new) => format!("stores {} in {name}", show(new)),
            Action::Swap(new) => format!("swaps {} into {name}: it was {old}", show(new)),
            Action::CompareAndSet(expected, new) if content == [expected] => {
                format!("sets {name} from {old} to {}", show(new))
            }
            Action::CompareAndSet(..) => format!("fails to set {name}: it is {old}"),
            Action::Add(amount) => format!("adds {amount} to {name}: it was {old}"),
            Action::WaitWhile(_) => format!("waits no more: {name} is {old}"),
            Action::AddMe => format!("joins {name}"),
            Action::WakeAll => format!("wakes {name}: {old}"),
            Action::Push(stamp, value) => format!("pushes ({stamp}, {value}) onto {name}"),
            Action::Clear => format!("clears {name}"),
            Action::Load | Action::Park | Action::Nothing => format!("loads {name}: {old}"),
        }
    }
}
