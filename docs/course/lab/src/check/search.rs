//! The rules of a test: who may take the next step, and what counts as a fault.

use std::rc::Rc;

use super::attempts::{Attempts, Next, Point, Subject};
use super::scenario::{Op, Scenario, Values, X, Y, is_snapshot, spell_reads};
use super::serial::{Committed, could_read, fits};
use super::world::State;
use crate::engine::Stop;
use crate::step::{Action, Kind, Step};

/// No attempt in these tests needs nearly so many steps.
const MAX_STEPS: usize = 80;
/// Nor does a transaction need so many attempts, since its later ones run alone.
const MAX_ATTEMPTS: u8 = 7;

/// Runs alone after the others. It finds the final values, and any lock that was left behind.
const LAST_LOOK: &[Op] = &[Op::Read(X), Op::Read(Y), Op::Write(X, 0), Op::Write(Y, 0)];

/// One engine running one scenario. Threads are numbered from 0, and printed from T1.
#[derive(Debug)]
pub struct Search {
    pub(super) scenario: Scenario,
    /// For each transaction, and then for [`LAST_LOOK`].
    pub(super) attempts: Vec<Attempts>,
}

impl Search {
    /// Prepares to run `scenario` on `subject`.
    ///
    /// # Panics
    ///
    /// If the scenario has more than three transactions.
    pub fn new(subject: Subject, scenario: Scenario) -> Self {
        assert!(scenario.transactions.len() <= 3, "at most 3 transactions");
        let programs = scenario.transactions.iter().copied().chain([LAST_LOOK]);
        let attempts = programs.map(|program| Attempts::new(subject, program));
        let attempts = attempts.collect();
        Self { scenario, attempts }
    }

    /// The state before the first step.
    pub fn start(&self) -> State {
        let declared = self.attempts[0].declared.iter();
        State {
            memory: Rc::new(declared.map(|shared| shared.start.clone()).collect()),
            threads: Default::default(),
        }
    }

    /// The threads that may take the next step.
    pub fn choices(&self, state: &State) -> Vec<usize> {
        let is_late = |t: usize| state.threads[t].reruns >= self.scenario.interleaved_attempts;
        let has_begun = |t: usize| state.threads[t].node != 0;
        let mut ready = Vec::from_iter(self.threads().filter(|&thread| {
            (self.next_step(state, thread)).is_some_and(|step| !state.blocks(thread, step))
        }));
        // A late attempt begins only when no other is under way, and then nobody interrupts it.
        if let Some(&alone) = ready.iter().find(|&&t| is_late(t) && has_begun(t)) {
            return vec![alone];
        }
        if ready.iter().any(|&thread| has_begun(thread)) {
            ready.retain(|&thread| !is_late(thread));
        }
        ready
    }

    /// The state after the next step of `thread`, and what is wrong with it, if anything is.
    pub fn step(&mut self, state: &State, thread: usize) -> (State, Option<String>) {
        let mut state = state.clone();
        let fault = self.advance(&mut state, thread).err();
        let fault = fault.or_else(|| self.judge(&state).err());
        (state, fault)
    }

    pub(super) fn threads(&self) -> std::ops::Range<usize> {
        0..self.scenario.transactions.len()
    }

    pub(super) fn point(&self, state: &State, thread: usize) -> &Point {
        self.attempts[thread].point(state.threads[thread].node)
    }

    pub(super) fn next_step(&self, state: &State, thread: usize) -> Option<Step> {
        match self.point(state, thread).next {
            Next::Step(step) => Some(step),
            _ => None,
        }
    }

    /// Takes one step, and judges what the thread itself has done.
    fn advance(&mut self, state: &mut State, thread: usize) -> Result<(), String> {
        let Some(step) = self.next_step(state, thread) else {
            return Ok(());
        };
        if state.threads[thread].node == 0 {
            let ended = (self.threads()).filter(|&other| self.next_step(state, other).is_none());
            state.threads[thread].follows = ended.map(|other| 1 << other).sum();
        }
        let answer = state.apply(thread, step);
        let (own, attempts) = (&mut state.threads[thread], &mut self.attempts[thread]);
        own.node = attempts.after(own.node, step, answer);
        let (point, program, name) = (attempts.point(own.node), attempts.program, thread + 1);

        let mut others = self.scenario.transactions.to_vec();
        if thread < others.len() && (self.scenario.is_opaque || point.next == Next::Committed) {
            others.remove(thread);
            if !could_read(program, &point.reads, &others, Values::default()) {
                let reads = spell_reads(program, &point.reads);
                return Err(format!(
                    "T{name} has read {reads}. No serial order gives that."
                ));
            }
        }
        match point.next {
            Next::Step(_) if attempts.depth(own.node) == MAX_STEPS => Err(format!(
                "T{name} has taken {MAX_STEPS} steps in one attempt. A loop that waits for \
                 another thread must call `wait_while`."
            )),
            Next::Stopped(Stop::Conflict) if self.scenario.is_smooth || is_snapshot(program) => {
                Err(format!("T{name} has lost, and here it never needs to."))
            }
            Next::Stopped(stop @ (Stop::Conflict | Stop::Retry)) => {
                (own.node, own.follows, own.reruns) = (0, 0, own.reruns + 1);
                match stop {
                    _ if own.reruns < MAX_ATTEMPTS => Ok(()),
                    Stop::Retry => Err(format!("T{name} keeps running when it should sleep.")),
                    _ => Err(format!("T{name} keeps losing, even when it runs alone.")),
                }
            }
            _ => Ok(()),
        }
    }

    /// Judges the threads together.
    pub(super) fn judge(&mut self, state: &State) -> Result<(), String> {
        let is_stuck = self.choices(state).is_empty();
        for thread in self.threads() {
            let name = thread + 1;
            let step = match &self.point(state, thread).next {
                Next::Panicked(message) => return Err(format!("T{name} panicked: {message}")),
                Next::Step(step) if state.blocks(thread, *step) => step,
                _ => continue,
            };
            if is_stuck && step.action == Action::Park {
                return Err(format!("T{name} sleeps, and nobody is left to wake it."));
            } else if is_stuck {
                return Err(format!("T{name} waits for ever, at line {}.", step.line));
            } else if self.scenario.is_smooth && !is_snapshot(self.attempts[thread].program) {
                return Err(format!("T{name} has to wait, and here it never needs to."));
            }
        }
        match is_stuck {
            true => self.judge_result(state.clone()),
            false => Ok(()),
        }
    }

    /// Judges a state in which every transaction has ended.
    fn judge_result(&mut self, mut state: State) -> Result<(), String> {
        let last = self.threads().end;
        while let Some(step) = self.next_step(&state, last) {
            if state.blocks(last, step) || self.advance(&mut state, last).is_err() {
                return Err(format!(
                    "A later transaction cannot commit, though it runs alone. Memory holds {}.",
                    self.spell_memory(&state)
                ));
            }
        }
        if let Next::Panicked(message) = &self.point(&state, last).next {
            return Err(format!("A later transaction panicked: {message}"));
        }
        let committed = (self.threads()).filter(|&t| self.point(&state, t).next == Next::Committed);
        let committed = Vec::from_iter(committed.map(|thread| Committed {
            bit: 1 << thread,
            program: self.attempts[thread].program,
            reads: &self.point(&state, thread).reads,
            follows: state.threads[thread].follows,
        }));
        let finals = &self.point(&state, last).reads;
        let everyone = committed.iter().map(|one| one.bit).sum();
        if !fits(&committed, everyone, Values::default(), finals) {
            let readers = committed.iter().filter(|one| !one.reads.is_empty());
            let readers = String::from_iter(readers.map(|one| {
                let (name, reads) = (one.bit.ilog2() + 1, spell_reads(one.program, one.reads));
                format!("T{name} read {reads}. ")
            }));
            let finals = spell_reads(LAST_LOOK, finals);
            return Err(format!(
                "{readers}In the end {finals}. No serial order gives that."
            ));
        }
        let mut memory = self.attempts[0].declared.iter().zip(state.memory.iter());
        if memory.any(|(shared, content)| shared.kind == Kind::History && !content.is_empty()) {
            return Err(format!(
                "No snapshot is open, and a later commit to each variable leaves old versions: {}.",
                self.spell_memory(&state)
            ));
        }
        Ok(())
    }

    /// Each shared thing's name, and what it holds.
    pub fn memory(&self, state: &State) -> Vec<(String, String)> {
        let all = self.attempts[0].declared.iter().zip(state.memory.iter());
        (all.map(|(shared, content)| (shared.name.clone(), shared.show(content)))).collect()
    }

    fn spell_memory(&self, state: &State) -> String {
        let all = self.memory(state).into_iter();
        Vec::from_iter(all.map(|(name, content)| format!("{name} = {content}"))).join(", ")
    }
}
