//! Stops an engine's code at a chosen step, with no threads.
//!
//! What an attempt does next depends only on what its earlier steps returned. So [`replay`] runs
//! the attempt from its start, gives each step the answer that it had before, and unwinds out of
//! the first step that has no answer yet.

use std::any::Any;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe, Location};
use std::thread;

/// Where a shared thing is in a test's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place(pub(crate) u32);

impl Place {
    /// For the steps that touch no memory.
    pub(crate) const NONE: Self = Self(u32::MAX);
}

/// The numbers in one shared thing: a word's bits, some threads, or stamps and values in turn.
pub(crate) type Content = Vec<u64>;

/// A shared thing that an engine has made.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    pub(crate) name: String,
    pub(crate) start: Content,
    pub(crate) kind: Kind,
    show: fn(&[u64]) -> String,
}

impl Declared {
    /// Prints something that it may hold.
    pub(crate) fn show(&self, content: &[u64]) -> String {
        (self.show)(content)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Word,
    Sleepers,
    History,
}

/// One method of the shared types, with its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Load,
    Store(u64),
    Swap(u64),
    CompareAndSet(u64, u64),
    Add(i64),
    WaitWhile(u64),
    AddMe,
    WakeAll,
    Park,
    Push(u64, u64),
    Clear,
    /// Stands for an attempt that has no other step.
    Nothing,
}

/// An action, and the line of the engine that takes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub(crate) place: Place,
    pub(crate) action: Action,
    pub(crate) line: u32,
}

/// The steps that an attempt has taken, each with what it returned.
pub(crate) type Answers = VecDeque<(Step, Content)>;

#[derive(Default)]
struct Replay {
    declared: Vec<Declared>,
    /// Goes before the name of what is declared, as the `x.` of `x.version`.
    prefix: String,
    /// Whether the engine has been made, after which the test's memory cannot grow.
    is_sealed: bool,
    answers: Answers,
}

thread_local! {
    static REPLAY: RefCell<Option<Replay>> = const { RefCell::new(None) };
}

/// How a replay ended.
pub(crate) enum Outcome<T> {
    /// The code wants to take this step next.
    Stopped(Step),
    Returned(T),
    Panicked(String),
}

const NOT_REPEATABLE: &str = "the same answers led to different steps. Share only the lab's \
    types, and keep logs in a Vec or a BTreeMap: a HashMap changes its order";

/// Runs `code` through the steps in `answers`. Also returns the shared things that it made.
pub(crate) fn replay<T>(answers: Answers, code: impl FnOnce() -> T) -> (Outcome<T>, Vec<Declared>) {
    REPLAY.set(Some(Replay {
        answers,
        ..Replay::default()
    }));
    let outcome = match panic::catch_unwind(AssertUnwindSafe(code)) {
        Ok(result) => Outcome::Returned(result),
        Err(payload) => match payload.downcast_ref() {
            Some(&step) => Outcome::Stopped(step),
            None => Outcome::Panicked(message(&*payload)),
        },
    };
    (outcome, REPLAY.take().unwrap_or_default().declared)
}

fn message(payload: &dyn Any) -> String {
    match payload.downcast_ref::<&str>() {
        Some(text) => (*text).to_owned(),
        None => payload.downcast_ref().cloned().unwrap_or_default(),
    }
}

pub(crate) fn is_testing() -> bool {
    REPLAY.with_borrow(Option::is_some)
}

/// Runs `make`, and names what it declares after `owner`.
pub(crate) fn naming<T>(owner: impl Debug, make: impl FnOnce() -> T) -> T {
    REPLAY.with_borrow_mut(|all| {
        all.iter_mut()
            .for_each(|r| r.prefix = format!("{owner:?}."))
    });
    let made = make();
    REPLAY.with_borrow_mut(|all| all.iter_mut().for_each(|r| r.prefix.clear()));
    made
}

/// Ends the time in which shared things may be made.
pub(crate) fn seal() {
    REPLAY.with_borrow_mut(|all| all.iter_mut().for_each(|replay| replay.is_sealed = true));
}

/// Gives a new shared thing a place, if a test is running.
pub(crate) fn declare(
    kind: Kind,
    name: &str,
    start: &[u64],
    show: fn(&[u64]) -> String,
) -> Option<Place> {
    REPLAY.with_borrow_mut(|replay| {
        let replay = replay.as_mut()?;
        if replay.is_sealed {
            panic::resume_unwind(Box::new("shared things must be made in `Engine::new`"));
        }
        let place = Place(replay.declared.len().try_into().ok()?);
        let (name, start) = (format!("{}{name}", replay.prefix), start.to_vec());
        replay.declared.push(Declared {
            name,
            start,
            kind,
            show,
        });
        Some(place)
    })
}

/// Returns the answer to the next step, or unwinds to [`replay`] if it has none yet.
#[track_caller]
pub(crate) fn take(place: Place, action: Action) -> Content {
    // A destructor that runs while the replay unwinds is no part of the attempt.
    if thread::panicking() {
        return Content::new();
    }
    let step = Step {
        place,
        action,
        line: Location::caller().line(),
    };
    match REPLAY.with_borrow_mut(|replay| replay.as_mut()?.answers.pop_front()) {
        Some((expected, answer)) if expected == step => answer,
        Some(_) => panic::resume_unwind(Box::new(NOT_REPEATABLE)),
        None => panic::resume_unwind(Box::new(step)),
    }
}
