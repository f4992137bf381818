//! One run of a model: its threads, and the steps that they have taken.
//!
//! A step is one turn of one thread: a transaction, up to its commit or its `retry`, and the code that
//! follows it. Starting a thread and returning from a `join` touch no variable, so they are no choice,
//! and happen as soon as they can.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::panic::Location;
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use super::thread::{self, Alarm, Command, Identity, Pause, Stretch};
use crate::event::{Reason, Site};
use crate::memory::Variable;
use crate::sync::stepping::Stepper;

/// A run with more steps than this is taken to be endless.
pub(super) const MAX_STEPS: usize = 10_000;

/// The code under test, and how its threads are run.
pub(super) struct Program {
    pub(super) main: Arc<dyn Fn() + Send + Sync>,
    pub(super) reruns: bool,
    pub(super) patience: Duration,
}

/// A variable that the run did not make has this number, plus its serial number.
pub(super) const OUTSIDE: usize = usize::MAX / 2;

/// Variables, numbered in the order in which the run made them. Two runs that begin with the same
/// steps therefore agree on the numbers of all that was made until then.
pub(super) type Variables = BTreeSet<usize>;

/// For each thread, how many of the run's first steps it takes to hold all of that thread's steps
/// that must come before some point. It is a vector clock.
#[derive(Clone, Debug, Default)]
pub(super) struct Clock(Vec<usize>);

impl Clock {
    fn merge(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        for (own, &other) in self.0.iter_mut().zip(&other.0) {
            *own = other.max(*own);
        }
    }

    /// True if `step` must come before this point, or is this point.
    pub(super) fn includes(&self, step: &Step) -> bool {
        self.0.get(step.thread).is_some_and(|&end| step.index < end)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub(super) index: usize,
    pub(super) thread: usize,
    pub(super) site: Site,
    pub(super) reads: Variables,
    pub(super) writes: Variables,
    /// What the thread was asleep on. A write to these decides whether it wakes or times out.
    pub(super) watched: Variables,
    /// The numbers of the variables that the step made.
    pub(super) made: Range<usize>,
    pub(super) timed_out: bool,
    pub(super) rollback: Option<Reason>,
    pub(super) clock: Clock,
    /// The steps of other threads that it conflicts with, and that nothing else puts before it.
    pub(super) races: Vec<usize>,
}

impl Step {
    /// True if it did what `old` did at the same place in an earlier run. The variables' numbers are
    /// comparable unless one run made more of them, as the first to use a lazy static does.
    pub(super) fn repeats(&self, old: &Self) -> bool {
        let shape = |step: &Self| (step.reads.len(), step.writes.len(), step.rollback);
        shape(self) == shape(old) && (self.made != old.made || self.touches_same(old))
    }

    pub(super) fn touches_same(&self, other: &Self) -> bool {
        self.reads == other.reads && self.writes == other.writes
    }

    /// True if one of the steps writes what the other touches. Variables numbered from `known` on are
    /// all taken to be the same, for steps from two runs that agree only on those before.
    pub(super) fn conflicts(&self, other: &Self, known: usize) -> bool {
        let meet = |a: &Variables, b: &Variables| {
            !a.is_disjoint(b) || a.last().min(b.last()).is_some_and(|&last| last >= known)
        };
        let disturbs = |a: &Self, b: &Self| {
            let touched = [&b.reads, &b.writes, &b.watched];
            touched.into_iter().any(|set| meet(&a.writes, set))
        };
        disturbs(self, other) || disturbs(other, self)
    }
}

/// Why a run has failed.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Fault {
    Panic(usize, String),
    Deadlock,
    /// The thread did not pause within the program's patience.
    Stuck(usize),
    NotJoined(usize, &'static Location<'static>),
    Endless,
    Unrepeatable,
    BadReplay(String),
}

pub(super) struct Worker {
    identity: Identity,
    stepper: Stepper<Command, (Stretch, Pause)>,
    handle: Option<JoinHandle<()>>,
    /// `None` while it runs, and if it is stuck.
    pub(super) pause: Option<Pause>,
    clock: Clock,
    is_unwinding: bool,
    /// True if it has ended without a panic.
    has_result: bool,
    is_joined: bool,
}

pub(super) struct Execution<'p> {
    pub(super) program: &'p Program,
    /// Thread 0 runs the model's closure. The others are numbered as they are spawned.
    pub(super) workers: Vec<Worker>,
    pub(super) steps: Vec<Step>,
    pub(super) variables: HashMap<usize, Variable>,
    /// The number of each variable that the run has made, by its serial number.
    made: HashMap<u64, usize>,
    pub(super) fault: Option<Fault>,
}

impl<'p> Execution<'p> {
    /// Runs the program up to its first choice.
    pub(super) fn start(program: &'p Program) -> Self {
        let mut this = Self {
            program,
            workers: Vec::new(),
            steps: Vec::new(),
            variables: HashMap::new(),
            made: HashMap::new(),
            fault: None,
        };
        let (identity, main) = (Arc::new(Location::caller()), program.main.clone());
        let work = Box::new(move || main());
        this.spawn(vec![(identity, work)], &Clock::default());
        this.settle();
        this
    }

    /// The threads that can take a step, and the transaction that each would run.
    pub(super) fn ready(&self) -> Vec<(usize, Site)> {
        let ready = |(thread, worker): (usize, &Worker)| match worker.pause {
            Some(Pause::Turn(site) | Pause::Sleep(site, _, Alarm::Set)) => Some((thread, site)),
            Some(Pause::Sleep(site, since, _)) if self.has_changed(since) => Some((thread, site)),
            _ => None,
        };
        self.workers.iter().enumerate().filter_map(ready).collect()
    }

    /// True if a later step has written something that step `since` read.
    fn has_changed(&self, since: usize) -> bool {
        let (reads, later) = (&self.steps[since].reads, &self.steps[since + 1..]);
        later.iter().any(|step| !step.writes.is_disjoint(reads))
    }

    /// Chooses among the `ready` threads. It stays with the last one if it can, which makes a trace
    /// easy to read, and exposes a thread that polls at once.
    pub(super) fn choose(&self, ready: impl Iterator<Item = usize>) -> Option<usize> {
        let last = self.steps.last().map(|step| step.thread);
        ready.min_by_key(|&thread| Some(thread) != last)
    }

    /// Lets a thread that is [`ready`](Self::ready) take a step.
    pub(super) fn step(&mut self, thread: usize) {
        let (site, since) = match self.workers[thread].pause {
            Some(Pause::Turn(site)) => (site, None),
            Some(Pause::Sleep(site, since, _)) => (site, Some(since)),
            _ => unreachable!("only a ready thread takes a step"),
        };
        let (index, known) = (self.steps.len(), self.made.len());
        let is_woken = since.is_some_and(|since| self.has_changed(since));
        let stretch = self.resume(thread, Command::Run(index, is_woken));

        let mut step = Step {
            index,
            thread,
            site,
            reads: self.number(stretch.reads),
            writes: self.number(stretch.writes),
            watched: since.map_or_else(Variables::new, |since| self.steps[since].reads.clone()),
            made: known..self.made.len(),
            timed_out: since.is_some() && !is_woken,
            rollback: stretch.rollback,
            clock: self.workers[thread].clock.clone(),
            races: Vec::new(),
        };
        step.clock.merge(&Clock(vec![0; thread + 1]));
        step.clock.0[thread] = index + 1;
        for earlier in self.steps.iter().rev() {
            if !step.clock.includes(earlier) && step.conflicts(earlier, usize::MAX) {
                step.races.push(earlier.index);
                step.clock.merge(&earlier.clock);
            }
        }
        let clock = step.clock.clone();
        self.steps.push(step);
        self.spawn(stretch.spawned, &clock);
        self.workers[thread].clock = clock;
        self.settle();
    }

    /// Turns variables into their numbers, and keeps their descriptions for a report.
    fn number(&mut self, touched: Vec<Variable>) -> Variables {
        let number = |variable: Variable| {
            let made = self.made.get(&variable.id()).copied();
            let number = made.unwrap_or(OUTSIDE + variable.id() as usize);
            self.variables.insert(number, variable);
            number
        };
        touched.into_iter().map(number).collect()
    }

    /// Starts each task, and runs it to its first pause.
    fn spawn(&mut self, tasks: Vec<(Identity, Box<dyn FnOnce() + Send>)>, clock: &Clock) {
        for (identity, work) in tasks {
            let (thread, reruns) = (self.workers.len(), self.program.reruns);
            let (stepper, stepped) = Stepper::pair();
            let builder = Builder::new().name(format!("model thread {thread}"));
            let handle = builder.spawn(move || thread::run(work, stepped, reruns));
            let handle = Some(handle.expect("cannot start a thread for the model"));
            let report = stepper.wait(self.program.patience).ok();
            self.workers.push(Worker {
                identity,
                stepper,
                handle,
                pause: None,
                clock: clock.clone(),
                is_unwinding: false,
                has_result: false,
                is_joined: false,
            });
            let stretch = self.receive(thread, report);
            self.spawn(stretch.spawned, clock);
        }
    }

    fn resume(&mut self, thread: usize, command: Command) -> Stretch {
        let stepper = &self.workers[thread].stepper;
        let report = stepper.resume(command, self.program.patience).ok();
        self.receive(thread, report)
    }

    /// Resumes a thread that is to run no transaction before its next pause.
    fn resume_between_steps(&mut self, thread: usize, command: Command) {
        let stretch = self.resume(thread, command);
        self.spawn(stretch.spawned, &self.workers[thread].clock.clone());
    }

    fn receive(&mut self, thread: usize, report: Option<(Stretch, Pause)>) -> Stretch {
        let (worker, (stretch, pause)) = (&mut self.workers[thread], report.unzip());
        let stretch = stretch.unwrap_or_default();
        (worker.pause, worker.is_unwinding) = (pause, stretch.is_unwinding);
        for &serial in &stretch.made {
            let number = self.made.len();
            self.made.entry(serial).or_insert(number);
        }
        let fault = match &worker.pause {
            Some(Pause::Finished(panic)) => {
                worker.has_result = panic.is_none();
                // Its thread-locals' destructors run now, and so overlap no other step.
                let _ = worker.stepper.resume(Command::Unwind, Duration::ZERO);
                worker.handle.take().map(JoinHandle::join);
                panic.clone().map(|message| Fault::Panic(thread, message))
            }
            Some(_) => None,
            None => Some(Fault::Stuck(thread)),
        };
        self.fault = self.fault.take().or(fault);
        stretch
    }

    /// The order, without the steps that a thread's panic did not depend on.
    pub(super) fn causes(&self) -> Vec<usize> {
        let is_cause = |step: &&Step| match self.fault {
            Some(Fault::Panic(thread, _)) => self.workers[thread].clock.includes(step),
            _ => true,
        };
        Vec::from_iter(self.steps.iter().filter(is_cause).map(|step| step.thread))
    }

    /// The number of the thread that has this identity, if it is one of this run's.
    pub(super) fn find(&self, identity: &Identity) -> Option<usize> {
        let is_it = |worker: &Worker| Arc::ptr_eq(&worker.identity, identity);
        self.workers.iter().position(is_it)
    }

    /// Lets every `join` return that can, and then looks for a reason why the run cannot go on.
    fn settle(&mut self) {
        let can_return = |this: &Self, thread: usize| {
            let Some(Pause::Join(identity)) = &this.workers[thread].pause else {
                return None;
            };
            let other = this.find(identity);
            let has_ended = other.is_none_or(|other| this.workers[other].has_result);
            has_ended.then_some((thread, other))
        };
        while let Some((thread, other)) = (0..self.workers.len()).find_map(|n| can_return(self, n))
        {
            if let Some(other) = other {
                self.workers[other].is_joined = true;
                let clock = self.workers[other].clock.clone();
                self.workers[thread].clock.merge(&clock);
            }
            self.resume_between_steps(thread, Command::Run(self.steps.len(), false));
        }
        let fault = if self.workers[0].has_result {
            let mut spawned = self.workers.iter().enumerate().skip(1);
            let forgotten = spawned.find(|(_, worker)| !worker.is_joined);
            forgotten.map(|(thread, worker)| Fault::NotJoined(thread, *worker.identity))
        } else if self.ready().is_empty() {
            Some(Fault::Deadlock)
        } else {
            (self.steps.len() >= MAX_STEPS).then_some(Fault::Endless)
        };
        self.fault = self.fault.take().or(fault);
    }
}

/// Ends the threads that are left, by making each unwind.
///
/// A destructor may close a queue and join those who read it. So the oldest thread goes first, and
/// while one is unwinding, the others go on taking steps.
impl Drop for Execution<'_> {
    fn drop(&mut self) {
        for _ in 0..MAX_STEPS {
            let is_paused = |worker: &Worker| worker.handle.is_some() && worker.pause.is_some();
            let is_unwinding = |thread: usize| self.workers[thread].is_unwinding;
            let paused = (0..self.workers.len()).filter(|&n| is_paused(&self.workers[n]));
            let ready = self.ready().into_iter().map(|(thread, _)| thread);
            // The one that has waited longest goes next, so that one that polls holds up nobody.
            let last_step = |&thread: &usize| self.workers[thread].clock.0.get(thread).copied();
            if let Some(thread) = ready.min_by_key(last_step)
                && paused.clone().any(is_unwinding)
            {
                self.step(thread);
            } else if let Some(thread) = paused.clone().find(|&n| !is_unwinding(n)) {
                self.resume_between_steps(thread, Command::Unwind);
            } else if let Some(thread) = self.workers.iter().position(|one| one.pause.is_none())
                && let Ok(report) = self.workers[thread].stepper.wait(self.program.patience)
            {
                // It was stuck, on a lock or a channel that the others have now given up.
                self.receive(thread, Some(report));
            } else {
                break;
            }
        }
    }
}
