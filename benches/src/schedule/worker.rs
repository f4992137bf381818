//! The thread of one transaction. It runs only between a `resume` and its next pause.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::rc::Rc;
use std::task::{self, Waker};
use std::thread::{Builder, Scope};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use stm_core::observe::{self, Event, Observer, Reason, Transaction, Variable};
use stm_core::raw::{Stepped, Stepper};
use stm_core::{TVar, Tx, atomically, raw, try_atomically, try_atomically_async, try_snapshot};

use super::formula::Locals;
use super::{Action, Fact, Lock, Logs, Source};

/// Where a thread has stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Pause {
    /// Before an attempt: the first, or one after a conflict.
    Idle,
    /// In an attempt, with this many of its steps done.
    After(usize),
    /// In the engine, which will look at this lock again.
    Waiting(Lock),
    /// After a retry, until the engine wakes it.
    Asleep,
    /// After its commit or abort.
    Finished,
}

/// What a thread did between two pauses.
#[derive(Debug, Default)]
pub(super) struct Stretch {
    pub(super) facts: Vec<Fact>,
    pub(super) logs: Logs,
    /// The time of its attempt, if that is still running.
    pub(super) time: Option<u64>,
}

/// The driver's end. Dropping it lets the thread run freely, and abort.
pub(super) struct Worker(Stepper<(), (Stretch, Pause)>);

impl Worker {
    /// Starts a thread, which is [`Pause::Idle`] when this returns.
    pub(super) fn spawn<'scope>(
        scope: &'scope Scope<'scope, '_>,
        number: u32,
        program: Vec<&'scope Action>,
        variables: &'scope [TVar<i64>],
    ) -> Result<Self> {
        let (stepper, stepped) = Stepper::pair();
        let thread = Builder::new().name(format!("T{number}"));
        let work = move || {
            let link = Link {
                stepped,
                stretch: RefCell::default(),
                buffered: Cell::new(false),
                is_asleep: Cell::new(false),
                time: Cell::new(None),
            };
            work(&Rc::new(link), number, &program, variables);
        };
        (thread.spawn_scoped(scope, work)).context("cannot start a thread")?;
        stepper.wait(Duration::MAX).context(DIED)?;
        Ok(Self(stepper))
    }

    /// Lets the thread run to its next pause.
    pub(super) fn resume(&self) -> Result<(Stretch, Pause)> {
        self.0.send(());
        self.0.wait(Duration::MAX).context(DIED)
    }
}

const DIED: &str = "a transaction's thread has died";

/// The thread's end.
struct Link {
    stepped: Stepped<(), (Stretch, Pause)>,
    stretch: RefCell<Stretch>,
    /// What the engine said of the last read or write. Only the closure knows the value.
    buffered: Cell<bool>,
    is_asleep: Cell<bool>,
    /// The time of the running attempt, when its closure last looked.
    time: Cell<Option<u64>>,
}

thread_local! {
    static LINK: RefCell<Option<Rc<Link>>> = const { RefCell::new(None) };
}

impl Link {
    fn note(&self, fact: Fact) {
        self.stretch.borrow_mut().facts.push(fact);
    }

    /// Pauses until the next step is due. The first one comes with the attempt's beginning.
    fn await_step(&self, tx: &Tx<'_>, done: usize) -> Result<()> {
        self.time.set(raw::time_of(tx));
        ensure!(done == 0 || self.pause(Pause::After(done)), "abandoned");
        Ok(())
    }

    /// Returns whether the driver is still there.
    fn pause(&self, pause: Pause) -> bool {
        let (mut stretch, time) = (self.stretch.take(), self.time.get());
        // A step with no event of the engine's leaves the logs as they are.
        (self.stretch.borrow_mut().logs, stretch.time) = (stretch.logs.clone(), time);
        self.stepped.pause((stretch, pause)).is_some()
    }
}

fn work(link: &Rc<Link>, number: u32, program: &[&Action], variables: &[TVar<i64>]) {
    // The engine lets a thread skip checks on what its own id stamped, and reuses the ids of dead
    // threads. So every thread takes its id before the run, and keeps it until the run is over.
    atomically(|_| Ok(()));
    LINK.set(Some(Rc::clone(link)));
    if link.pause(Pause::Idle) {
        // The engine's events have told the driver how it ended.
        let body = |tx: &mut Tx<'_>| attempt(tx, link, number, program, variables);
        match program {
            [Action::Snapshot, ..] => {
                drop(try_snapshot(|tx| snapshot(tx, link, program, variables)))
            }
            _ if program.contains(&&Action::Retry) => poll_to_end(link, try_atomically_async(body)),
            _ => drop(try_atomically(body)),
        }
        link.pause(Pause::Finished);
    }
}

/// A transaction that may sleep runs as a future, since a parked thread could not answer the driver.
/// Polling it does nothing until the engine has woken it.
fn poll_to_end(link: &Link, transaction: impl Future) {
    let (mut transaction, mut task) = (pin!(transaction), task::Context::from_waker(Waker::noop()));
    while transaction.as_mut().poll(&mut task).is_pending() {
        if link.is_asleep.get() && !link.pause(Pause::Asleep) {
            return;
        }
    }
}

fn attempt(
    tx: &mut Tx<'_>,
    link: &Rc<Link>,
    number: u32,
    program: &[&Action],
    variables: &[TVar<i64>],
) -> Result<()> {
    // A hook, not the `Rollback` event: only by then has the attempt let go of the token too.
    let in_hook = Rc::clone(link);
    tx.on_abort(move || {
        let has = |fact| in_hook.stretch.borrow().facts.contains(&fact);
        if has(Fact::RolledBack) {
            in_hook.pause(Pause::Idle);
        } else if has(Fact::Retried) {
            in_hook.pause(Pause::After(0));
        }
    });
    let mut locals = Locals::new(number);
    for (done, &action) in program.iter().enumerate() {
        link.await_step(tx, done)?;
        match *action {
            Action::Read(at) => {
                let value = variables[at].read(tx)?;
                let source = if link.buffered.get() {
                    Source::RedoLog
                } else {
                    Source::Memory
                };
                locals.read(at, value);
                link.note(Fact::Read { value, source });
            }
            Action::Write(at, ref formula) => {
                let value = locals.write(at, formula.as_ref());
                let value = value.inspect_err(|&why| link.note(Fact::Failed(why)))?;
                variables[at].write(tx, value)?;
                let buffered = link.buffered.get();
                link.note(Fact::Wrote { value, buffered });
            }
            Action::Retry => {
                tx.check(locals.reads.last() != Some(&0))?;
                link.note(Fact::Passed);
            }
            Action::Irrevocable => {
                tx.become_irrevocable()?;
                link.note(Fact::Irrevocable);
            }
            Action::Abort => return Err(anyhow!("aborted")),
            Action::Begin | Action::Snapshot | Action::Commit => {}
        }
    }
    Ok(())
}

/// As [`attempt`], for a program that the parser has checked to have no write.
fn snapshot(tx: &Tx<'_>, link: &Link, program: &[&Action], variables: &[TVar<i64>]) -> Result<()> {
    for (done, &action) in program.iter().enumerate() {
        link.await_step(tx, done)?;
        ensure!(*action != Action::Abort, "aborted");
        if let Action::Read(at) = *action {
            let (value, stamp) = (variables[at].read(tx)?, raw::stamp_of(&variables[at]));
            let is_old = raw::time_of(tx).is_some_and(|time| stamp.is_none_or(|at| at > time));
            let source = if is_old {
                Source::OldVersion
            } else {
                Source::Memory
            };
            link.note(Fact::Read { value, source });
        }
    }
    Ok(())
}

/// Hands each of the engine's events to the link of the thread that it came from.
pub(super) struct Relay;

impl Observer for Relay {
    fn observe(&self, transaction: &Transaction<'_>, event: &Event<'_>) {
        if let Some(link) = LINK.with_borrow(Clone::clone) {
            hear(&link, transaction, event);
        }
    }

    fn wants_accesses(&self) -> bool {
        true
    }
}

fn hear(link: &Link, transaction: &Transaction<'_>, event: &Event<'_>) {
    link.stretch.borrow_mut().logs = match event {
        Event::Commit { .. } | Event::Rollback { .. } => {
            link.time.set(None);
            Logs::default()
        }
        _ => logs_of(transaction),
    };
    link.is_asleep.set(matches!(event, Event::Sleep { .. }));
    match *event {
        Event::Begin { attempt, .. } => link.note(Fact::Began(attempt)),
        Event::Read { buffered, .. } | Event::Write { buffered, .. } => link.buffered.set(buffered),
        Event::Lock { lock, shared, .. } => link.note(Fact::Locked(owned(lock), shared)),
        Event::Wait { lock, .. } => drop(link.pause(Pause::Waiting(owned(lock)))),
        Event::Conflict {
            cause, variable, ..
        } => link.note(Fact::Conflict(cause, variable.map(name))),
        Event::Rollback { reason, .. } => link.note(match reason {
            Reason::Conflict(_) => Fact::RolledBack,
            Reason::Retry => Fact::Retried,
            _ => Fact::Aborted,
        }),
        Event::Sleep { .. } => link.note(Fact::Slept),
        Event::Wake { .. } => {
            link.note(Fact::Woke);
            link.pause(Pause::Idle);
        }
        Event::Commit { .. } => link.note(Fact::Committed),
        _ => {}
    }
}

fn name(variable: &Variable) -> String {
    variable.name().unwrap_or("?").to_owned()
}

fn owned(lock: observe::Lock<'_>) -> Lock {
    match lock {
        observe::Lock::Record(variable) => Lock::Variable(name(variable)),
        observe::Lock::Token => Lock::Token,
        _ => Lock::Global,
    }
}

fn logs_of(transaction: &Transaction<'_>) -> Logs {
    let names = |log: &[Variable]| log.iter().map(name).collect();
    let logs = transaction.logs();
    Logs {
        read: names(&logs.reads),
        redo: names(&logs.redo),
        undo: names(&logs.undo),
    }
}
