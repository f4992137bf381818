//! Random transactions, and the recording of each of their attempts.

use std::cell::RefCell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;
use std::{hint, mem, thread};

use fastrand::Rng;
use stm_core::{Interrupt, Options, Tx, TxResult, snapshot, try_atomically};

use super::record::{Log, tick};
use super::store::Store;
use super::{Attempt, Event, Outcome};

/// The bound that `Tx::attempt` documents, and the one `restart` that a program may add.
const MOST_ATTEMPTS: u32 = 2 * 33;
const DEEPEST_BRANCH: u8 = 3;
/// A `retry` may have nobody to wake it.
const LONGEST_SLEEP: Duration = Duration::from_micros(200);

/// Why a block of steps stopped early.
enum Stop {
    Interrupted,
    /// The program's own error.
    Refused,
}

impl From<Interrupt> for Stop {
    fn from(_: Interrupt) -> Self {
        Self::Interrupted
    }
}

/// What a planned panic carries. Any other panic is a failure, and is passed on.
struct Planned;

fn catch_planned<R>(f: impl FnOnce() -> R) -> Option<R> {
    match catch_unwind(AssertUnwindSafe(f)) {
        Err(panic) if !panic.is::<Planned>() => resume_unwind(panic),
        result => result.ok(),
    }
}

/// One thread's part of a history.
pub(super) struct Recorder<'s> {
    thread: usize,
    store: &'s dyn Store,
    log: Log,
    pub(super) attempts: Vec<Attempt>,
}

impl<'s> Recorder<'s> {
    pub(super) fn new(thread: usize, store: &'s dyn Store) -> Self {
        Self {
            thread,
            store,
            log: Log::new(thread),
            attempts: Vec::new(),
        }
    }

    /// Runs the transaction that `seed` stands for.
    pub(super) fn random(&mut self, seed: u64) {
        let mut rng = Rng::with_seed(seed);
        let kind = rng.u8(0..32);
        if kind < 2 {
            let called = tick();
            self.store.shortcut(&mut rng, &mut self.log);
            // It has no closure, so this is only a guess at when one would have run.
            let wrote = matches!(self.log.events[..], [.., Event::Write(..)]);
            let span = called..tick();
            let closure = if wrote { called..called } else { span.clone() };
            return self.record(span, closure, Outcome::Committed);
        }
        if kind >= 30 {
            return self.snapshot(&mut rng);
        }
        let sleeps = kind == 2;
        self.transact(sleeps, |run, tx| {
            let rng = &mut rng.clone();
            match kind {
                2 => run.sleep_once(tx, rng),
                3..10 => (0..rng.u8(2..6)).try_for_each(|_| run.observe(tx, rng)),
                _ => run.block(tx, rng, 0),
            }
        });
    }

    /// Reads in a snapshot, slowly enough for other threads to commit meanwhile.
    fn snapshot(&mut self, rng: &mut Rng) {
        let called = tick();
        snapshot(|tx| {
            for _ in 0..rng.u8(2..8) {
                if rng.u8(0..4) == 0 {
                    thread::yield_now();
                }
                let observed = match rng.u8(0..32) {
                    0 => self.store.audit(tx, &mut self.log),
                    _ => self.store.observe(tx, rng, &mut self.log),
                };
                observed.expect("a snapshot is never interrupted");
            }
            Ok(())
        });
        let span = called..tick();
        self.record(span.clone(), span, Outcome::Snapshot);
    }

    /// Runs `f` as a transaction.
    pub(super) fn fixed(&mut self, mut f: impl FnMut(&mut Tx<'_>, &mut Log) -> TxResult<()>) {
        self.transact(false, |run, tx| Ok(f(tx, run.log)?));
    }

    fn transact(
        &mut self,
        timed: bool,
        mut body: impl FnMut(&mut Run<'_>, &mut Tx<'_>) -> Result<(), Stop>,
    ) {
        let (mut since, mut notes) = (tick(), Notes::default());
        // A recorder is meant to remember every attempt, so it gets round the `Fn` bound.
        let attempt = RefCell::new(|tx: &mut Tx<'_>| {
            assert!(!notes.irrevocable, "an irrevocable attempt was run again");
            assert!(tx.attempt() <= MOST_ATTEMPTS, "too many attempts");
            (notes.gave_up, notes.swallowed) = (false, false);
            let entered = tick();
            let mut run = Run {
                store: self.store,
                log: &mut self.log,
                notes: &mut notes,
            };
            let result = catch_unwind(AssertUnwindSafe(|| body(&mut run, tx)));
            notes.gave_up |= matches!(result, Err(_) | Ok(Err(Stop::Refused)));
            let outcome = match notes.gave_up {
                true => Outcome::GaveUp,
                false => Outcome::Conflicted,
            };
            let left = tick();
            self.record(since..left, entered..left, outcome);
            since = left;
            result.unwrap_or_else(|panic| resume_unwind(panic))
        });
        let closure = |tx: &mut Tx<'_>| attempt.borrow_mut()(tx);
        let committed = catch_planned(|| match timed {
            true => matches!(
                Options::new().timeout(LONGEST_SLEEP).try_run(closure),
                Ok(Ok(()))
            ),
            false => try_atomically(closure).is_ok(),
        });
        if committed == Some(true) {
            assert!(!notes.swallowed, "an interrupted attempt committed");
            let last = self.attempts.last_mut().expect("the closure ran");
            (last.span.end, last.outcome) = (tick(), Outcome::Committed);
        } else {
            assert!(timed || notes.gave_up, "a conflict reached the caller");
        }
    }

    fn record(&mut self, span: Range<u64>, closure: Range<u64>, outcome: Outcome) {
        self.attempts.push(Attempt {
            thread: self.thread,
            span,
            closure,
            events: mem::take(&mut self.log.events),
            outcome,
        });
    }
}

/// What a transaction has done that limits how it may end.
#[derive(Default)]
struct Notes {
    irrevocable: bool,
    /// Whether it has used its one `restart` or `retry`.
    reran: bool,
    /// Whether this attempt asked to be rolled back.
    gave_up: bool,
    /// Whether this attempt ignored an `Interrupt`.
    swallowed: bool,
}

/// One attempt of a random program.
struct Run<'a> {
    store: &'a dyn Store,
    log: &'a mut Log,
    notes: &'a mut Notes,
}

impl Run<'_> {
    fn block(&mut self, tx: &mut Tx<'_>, rng: &mut Rng, depth: u8) -> Result<(), Stop> {
        (0..rng.u8(1..=5)).try_for_each(|_| self.step(tx, &mut rng.fork(), depth))
    }

    fn step(&mut self, tx: &mut Tx<'_>, rng: &mut Rng, depth: u8) -> Result<(), Stop> {
        match rng.u8(0..100) {
            0..5 if depth < DEEPEST_BRANCH => self.or_else(tx, rng, depth + 1)?,
            5..10 if depth < DEEPEST_BRANCH => self.nested(tx, rng, depth + 1)?,
            10..12 => return Err(Stop::Refused),
            12 => resume_unwind(Box::new(Planned)),
            13 if !self.notes.irrevocable && !self.notes.reran => {
                (self.notes.reran, self.notes.gave_up) = (true, true);
                tx.restart()?
            }
            14 => {
                tx.become_irrevocable()?;
                self.notes.irrevocable = true;
            }
            15..18 => self.notes.swallowed |= self.store.change(tx, rng, self.log).is_err(),
            18..55 => {
                dawdle(rng);
                self.store.change(tx, rng, self.log)?;
            }
            _ => self.observe(tx, rng)?,
        }
        Ok(())
    }

    fn observe(&mut self, tx: &Tx<'_>, rng: &mut Rng) -> Result<(), Stop> {
        dawdle(rng);
        Ok(self.store.observe(tx, rng, self.log)?)
    }

    fn or_else(&mut self, tx: &mut Tx<'_>, rng: &mut Rng, depth: u8) -> Result<(), Stop> {
        let (from, retries, mut other) = (self.log.events.len(), rng.u8(0..3) != 0, rng.fork());
        let this = RefCell::new(self);
        tx.try_or_else(
            |tx| {
                this.borrow_mut().block(tx, rng, depth)?;
                Ok(tx.check(!retries)?)
            },
            |tx| {
                let mut this = this.borrow_mut();
                this.log.push(Event::Undo(from));
                this.block(tx, &mut other, depth)
            },
        )
    }

    /// A savepoint that ends well, in an error, or in a panic that is caught outside it.
    fn nested(&mut self, tx: &mut Tx<'_>, rng: &mut Rng, depth: u8) -> Result<(), Stop> {
        let from = self.log.events.len();
        let branch = |tx: &mut Tx<'_>| {
            self.block(tx, rng, depth)?;
            match rng.u8(0..6) {
                0 => resume_unwind(Box::new(Planned)),
                1 | 2 => Err(Stop::Refused),
                _ => Ok(()),
            }
        };
        if !matches!(
            catch_planned(|| tx.nested(branch)).transpose()?,
            Some(Ok(()))
        ) {
            self.log.push(Event::Undo(from));
        }
        Ok(())
    }

    fn sleep_once(&mut self, tx: &mut Tx<'_>, rng: &mut Rng) -> Result<(), Stop> {
        self.observe(tx, rng)?;
        self.store.change(tx, rng, self.log)?;
        self.notes.gave_up = !mem::replace(&mut self.notes.reran, true);
        Ok(tx.check(!self.notes.gave_up)?)
    }
}

/// Sometimes lets other threads in between two steps.
fn dawdle(rng: &mut Rng) {
    match rng.u8(0..64) {
        0 => thread::yield_now(),
        1..8 => (0..rng.u8(..)).for_each(|_| hint::spin_loop()),
        _ => {}
    }
}
