//! One run of a model: its threads, and the steps that they have taken.
//!
//! A step is one turn of one thread: a transaction, up to its commit or its `retry`, and the code that
//! follows it. Starting a thread and returning from a `join` touch no variable, so they are no choice,
//! and happen as soon as they can.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::panic::Location;
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use super::thread::{self, Alarm, Command, Identity, Pause, Stretch, Task};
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

/// For each thread, the last of its steps that must come before some point. It is a vector clock.
#[derive(Clone, Debug, Default)]
pub(super) struct Clock(BTreeMap<usize, usize>);

impl Clock {
    fn merge(&mut self, other: &Self) {
        for (&thread, &last) in &other.0 {
            let own = self.0.entry(thread).or_default();
            *own = last.max(*own);
        }
    }

    /// True if `step` must come before this point, or is this point.
    pub(super) fn includes(&self, step: &Step) -> bool {
        self.0.get(&step.thread) >= Some(&step.index)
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
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("thread {0} panicked: {1}")]
    Panic(usize, String),
    #[error("deadlock: every thread is waiting")]
    Deadlock,
    #[error(
        "thread {0} has not reached its next transaction in {1:?}: a model runs one thread at a \
         time, so none may wait for another through a mutex or a channel. If it is only slow, raise \
         `Model::patience`"
    )]
    Stuck(usize, Duration),
    #[error(
        "thread {0}, spawned at {1}, was never joined: join every thread before the model's closure \
         returns"
    )]
    NotJoined(usize, Identity),
    #[error(
        "one order has not ended after {MAX_STEPS} transactions: a loop that polls, or that tries \
         again after each timeout, has endless orders. Wait with `retry`, or bound the loop"
    )]
    Endless,
    #[error(
        "the test does not repeat itself: given the same order, it did something else. It must not \
         depend on random numbers, a clock, other threads, or state that lasts from one run to the next"
    )]
    Unrepeatable,
    #[error("the replay text {0:?} does not fit this program: thread {1} cannot take step {2}")]
    BadReplay(String, usize, usize),
}

pub(super) struct Worker {
    identity: Identity,
    stepper: Stepper<Command, (Stretch, Pause)>,
    /// `None` once it has ended.
    handle: Option<JoinHandle<()>>,
    /// `None` while it runs, and if it is stuck.
    pub(super) pause: Option<Pause>,
    clock: Clock,
    is_unwinding: bool,
    is_joined: bool,
}

impl Worker {
    /// True if it has ended without a panic.
    fn has_result(&self) -> bool {
        matches!(self.pause, Some(Pause::Finished(None)))
    }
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

    /// Fails the run, unless it has failed already.
    pub(super) fn fail(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
    }

    /// The threads that can take a step, and the transaction that each would run.
    pub(super) fn ready(&self) -> BTreeMap<usize, Site> {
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

    /// Chooses a ready thread that has none of the `covered` steps. It stays with the last one if it
    /// can, which makes a trace easy to read, and exposes a thread that polls at once.
    pub(super) fn choose(&self, covered: &[Step]) -> Option<usize> {
        let last = self.steps.last().map(|step| step.thread);
        let is_new = |thread: &usize| covered.iter().all(|step| step.thread != *thread);
        let threads = self.ready().into_keys().filter(is_new);
        threads.min_by_key(|&thread| Some(thread) != last)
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
        step.clock.0.insert(thread, index);
        for earlier in self.steps.iter().rev() {
            if !step.clock.includes(earlier) && step.conflicts(earlier, usize::MAX) {
                step.races.push(earlier.index);
                step.clock.merge(&earlier.clock);
            }
        }
        self.workers[thread].clock = step.clock.clone();
        self.spawn(stretch.spawned, &step.clock);
        self.steps.push(step);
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
    fn spawn(&mut self, tasks: Vec<Task>, clock: &Clock) {
        for (identity, work) in tasks {
            let (thread, reruns) = (self.workers.len(), self.program.reruns);
            let (stepper, stepped) = Stepper::pair();
            let builder = Builder::new().name(format!("model thread {thread}"));
            let handle = builder.spawn(move || thread::run(work, stepped, reruns));
            self.workers.push(Worker {
                identity,
                stepper,
                handle: Some(handle.expect("cannot start a thread for the model")),
                pause: None,
                clock: clock.clone(),
                is_unwinding: false,
                is_joined: false,
            });
            let stretch = self.receive(thread).unwrap_or_default();
            self.spawn(stretch.spawned, clock);
        }
    }

    fn resume(&mut self, thread: usize, command: Command) -> Stretch {
        self.workers[thread].stepper.send(command);
        self.receive(thread).unwrap_or_default()
    }

    /// Resumes a thread that is to run no transaction before its next pause.
    fn resume_between_steps(&mut self, thread: usize, command: Command) {
        let stretch = self.resume(thread, command);
        self.spawn(stretch.spawned, &self.workers[thread].clock.clone());
    }

    /// Waits for a thread's next pause. Returns what it has done, unless it is stuck.
    fn receive(&mut self, thread: usize) -> Option<Stretch> {
        let (worker, patience) = (&mut self.workers[thread], self.program.patience);
        worker.pause = None;
        let Ok((stretch, pause)) = worker.stepper.wait(patience) else {
            self.fail(Fault::Stuck(thread, patience));
            return None;
        };
        worker.is_unwinding = stretch.is_unwinding;
        if let Pause::Finished(panic) = worker.pause.insert(pause) {
            // Its thread-locals' destructors run now, and so overlap no other step.
            worker.stepper.send(Command::Unwind);
            worker.handle.take().map(JoinHandle::join);
            if let Some(message) = panic.clone() {
                self.fail(Fault::Panic(thread, message));
            }
        }
        for &serial in &stretch.made {
            self.made.insert(serial, self.made.len());
        }
        Some(stretch)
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
        self.first(|worker| Arc::ptr_eq(&worker.identity, identity))
    }

    /// The number of the oldest thread that passes `test`.
    fn first(&self, test: impl Fn(&Worker) -> bool) -> Option<usize> {
        self.workers.iter().position(test)
    }

    /// True if `worker` is in a `join` that can return. One of another run's thread returns, to panic.
    fn can_return(&self, worker: &Worker) -> bool {
        let has_result = |other: usize| self.workers[other].has_result();
        matches!(&worker.pause, Some(Pause::Join(other)) if self.find(other).is_none_or(has_result))
    }

    /// Lets every `join` return that can, and then looks for a reason why the run cannot go on.
    fn settle(&mut self) {
        while let Some(thread) = self.first(|worker| self.can_return(worker)) {
            if let Some(Pause::Join(identity)) = &self.workers[thread].pause
                && let Some(other) = self.find(identity)
            {
                self.workers[other].is_joined = true;
                let clock = self.workers[other].clock.clone();
                self.workers[thread].clock.merge(&clock);
            }
            self.resume_between_steps(thread, Command::Run(self.steps.len(), false));
        }
        if self.workers[0].has_result() {
            if let Some(thread) = (1..self.workers.len()).find(|&n| !self.workers[n].is_joined) {
                self.fail(Fault::NotJoined(
                    thread,
                    self.workers[thread].identity.clone(),
                ));
            }
        } else if self.ready().is_empty() {
            self.fail(Fault::Deadlock);
        } else if self.steps.len() >= MAX_STEPS {
            self.fail(Fault::Endless);
        }
    }
}

/// Ends the threads that are left, by making each unwind.
///
/// A destructor may close a queue and join those who read it. So the oldest thread goes first, and
/// while one is unwinding, the others go on taking steps.
impl Drop for Execution<'_> {
    fn drop(&mut self) {
        let is_paused = |worker: &Worker| worker.handle.is_some() && worker.pause.is_some();
        for _ in 0..MAX_STEPS {
            let unwinding = self.first(|worker| is_paused(worker) && worker.is_unwinding);
            let waiting = self.first(|worker| is_paused(worker) && !worker.is_unwinding);
            let stuck = self.first(|worker| worker.pause.is_none());
            // The one that has waited longest goes next, so that one that polls holds up nobody.
            let last_step = |thread: &usize| self.workers[*thread].clock.0.get(thread);
            if let Some(thread) = unwinding.and(self.ready().into_keys().min_by_key(last_step)) {
                self.step(thread);
            } else if let Some(thread) = waiting {
                self.resume_between_steps(thread, Command::Unwind);
            } else if stuck.and_then(|thread| self.receive(thread)).is_none() {
                // No thread is left that the others have freed, by giving up a lock or a channel.
                break;
            }
        }
    }
}
