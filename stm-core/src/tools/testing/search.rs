//! Goes through the orders of a program's steps, depth first, with one run for each.
//!
//! It is dynamic partial-order reduction with source sets and sleep sets (Abdulla, Aronis, Jonsson
//! and Sagonas, 2014). Where two steps of a run race, a later run has them the other way round. Steps
//! that do not conflict are never swapped.

use std::collections::BTreeMap;

use super::execution::{Execution, Fault, Program, Step};
use super::failure::{Failure, parse_order};
use crate::event::Site;

/// After a failure, this many more runs look for a shorter one.
const RUNS_TO_SHORTEN: u64 = 300;

/// A point in the current order at which a thread is chosen.
struct Choice {
    ready: BTreeMap<usize, Site>,
    /// The threads to try here, and the steps of those that have been. The last step is the current one.
    threads: Vec<usize>,
    tried: Vec<Step>,
    /// The sleep set: steps that were tried at an earlier point, and conflict with nothing since.
    /// Every order that takes one of them here has been covered.
    covered: Vec<Step>,
}

/// The choices that make up the current order.
#[derive(Default)]
struct Search {
    choices: Vec<Choice>,
    /// The place of the one at which the next run tries another thread.
    branch: usize,
}

impl Search {
    /// Runs the next order, but for no more than `limit` steps.
    fn run<'p>(&mut self, program: &'p Program, limit: usize) -> Execution<'p> {
        let (mut run, mut covered) = (Execution::start(program), Vec::<Step>::new());
        loop {
            let (depth, ready) = (run.steps.len(), run.ready());
            let known = self.choices.get(depth);
            if known.is_some_and(|choice| choice.ready != ready) {
                run.fail(Fault::Unrepeatable);
            }
            if run.fault.is_some() || depth >= limit {
                return run;
            }
            if known.is_none() {
                let Some(thread) = run.choose(&covered) else {
                    // The program has ended, or all that can follow has been covered.
                    finish(&mut run, limit);
                    return run;
                };
                self.choices.push(Choice {
                    ready,
                    threads: vec![thread],
                    tried: Vec::new(),
                    covered,
                });
            }

            let choice = &mut self.choices[depth];
            let is_repeat = depth < self.branch;
            run.step(choice.threads[choice.tried.len() - usize::from(is_repeat)]);
            let old = choice.tried.pop_if(|_| is_repeat);
            if old.is_some_and(|old| !run.steps[depth].repeats(&old)) {
                run.fail(Fault::Unrepeatable);
            }
            let step = &run.steps[depth];
            choice.tried.push(step.clone());
            let others = choice.covered.iter().chain(&choice.tried);
            let stays = |old: &&Step| {
                let known = old.made.start;
                let is_comparable = run.steps[old.index].made.start == known;
                old.thread != step.thread && is_comparable && !old.conflicts(step, known)
            };
            covered = others.filter(stays).cloned().collect();
            for &race in step.races.iter().filter(|_| !is_repeat) {
                self.choices[race].reverse(&run.steps[race..]);
            }
        }
    }

    /// Moves to the last choice, among the first `limit`, that has a thread left to try. Returns
    /// `false` if there is none.
    fn advance(&mut self, limit: usize) -> bool {
        self.choices.truncate(limit);
        let is_done = |choice: &mut Choice| choice.tried.len() == choice.threads.len();
        while self.choices.pop_if(is_done).is_some() {}
        self.branch = self.choices.len().saturating_sub(1);
        !self.choices.is_empty()
    }
}

impl Choice {
    /// Sees to it that some run has the last of `steps` before the first, which was taken here.
    ///
    /// What a transaction touches depends on what it reads, so the last step may change when it moves.
    /// Hence, unlike in the paper, only that step or one that it follows from will do as a start.
    fn reverse(&mut self, steps: &[Step]) {
        let (last, between) = steps[1..].split_last().expect("a race has two steps");
        let past = Vec::from_iter(between.iter().filter(|step| last.clock.includes(step)));
        let is_start = |&(place, step): &(usize, &&Step)| {
            !past[..place].iter().any(|other| step.clock.includes(other))
        };
        let starts = past.iter().enumerate().filter(is_start);
        let mut starts = Vec::from_iter(starts.map(|(_, step)| step.thread));
        let old = self.covered.iter().find(|old| old.thread == last.thread);
        if starts.is_empty() && old.is_some_and(|old| !old.touches_same(last)) {
            // Here it would touch other variables, and this run does not show what races with those.
            let others = self.ready.keys().filter(|&&other| !self.has_planned(other));
            return self.threads.extend(Vec::from_iter(others));
        }
        // If it is not ready, the first step woke it, and they have no other order.
        if starts.is_empty() && self.ready.contains_key(&last.thread) {
            starts.push(last.thread);
        }
        if !starts.iter().any(|&thread| self.has_planned(thread)) {
            self.threads.extend(starts.first());
        }
    }

    fn has_planned(&self, thread: usize) -> bool {
        self.threads.contains(&thread) || self.covered.iter().any(|step| step.thread == thread)
    }
}

/// Goes on in any order, until the run ends or has `limit` steps.
fn finish(run: &mut Execution<'_>, limit: usize) {
    while run.fault.is_none()
        && run.steps.len() < limit
        && let Some(thread) = run.choose(&[])
    {
        run.step(thread);
    }
}

/// Runs the program in the given order, as far as that fits it.
fn follow<'p>(program: &'p Program, order: &[usize]) -> Execution<'p> {
    let mut run = Execution::start(program);
    for &thread in order {
        if run.fault.is_some() || !run.ready().contains_key(&thread) {
            break;
        }
        run.step(thread);
    }
    run
}

pub(super) fn replay(program: &Program, text: &str) -> Result<(), Failure> {
    let order = parse_order(text).ok_or_else(|| Failure::not_valid(text))?;
    let mut run = follow(program, &order);
    let taken = run.steps.len();
    if let Some(&thread) = order.get(taken) {
        run.fail(Fault::BadReplay(text.to_owned(), thread, taken + 1));
    }
    finish(&mut run, usize::MAX);
    Failure::of(&run).map_or(Ok(()), Err)
}

/// Returns how many orders it ran, and whether those were all.
pub(super) fn explore(program: &Program, max_orders: u64) -> Result<(u64, bool), Failure> {
    let mut search = Search::default();
    for orders in 1..=max_orders {
        let run = search.run(program, usize::MAX);
        if let Some(failure) = Failure::of(&run) {
            let runs = RUNS_TO_SHORTEN.min(max_orders - orders);
            return Err(shorten(failure, run, search, runs));
        }
        if !search.advance(usize::MAX) {
            return Ok((orders, true));
        }
    }
    Ok((max_orders, false))
}

/// Looks for a shorter order that fails as `run` did. The search goes on for some `runs`, each of
/// which stops before it is as long as the best so far. Then the steps that played no part are left out.
fn shorten(mut best: Failure, run: Execution<'_>, mut search: Search, runs: u64) -> Failure {
    let (program, is_deadlock) = (run.program, best.is_deadlock());
    let fails = |run: &Execution<'_>| match run.fault {
        Some(Fault::Panic(..)) => !is_deadlock,
        Some(Fault::Deadlock) => is_deadlock,
        _ => false,
    };
    if !fails(&run) {
        return best;
    }
    let (mut len, mut causes) = (run.steps.len(), run.causes());
    drop(run);
    for _ in 0..runs {
        if len == 0 || !search.advance(len - 1) {
            break;
        }
        let run = search.run(program, len - 1);
        if fails(&run) {
            len = run.steps.len();
            causes = run.causes();
            best = Failure::of(&run).unwrap_or(best);
        } else if run.fault.is_some() {
            break;
        }
    }
    let run = (causes.len() < len).then(|| follow(program, &causes));
    let shorter = run.filter(fails).and_then(|run| Failure::of(&run));
    shorter.unwrap_or(best)
}
