//! The report of a failed model, and the text that replays it.

use std::error::Error;
use std::fmt;

use super::execution::{Execution, Fault, MAX_STEPS, OUTSIDE, Step, Variables};
use super::thread::{Alarm, Pause};
use crate::event::Reason;

/// A report shows no more than this many steps: the last ones.
const STEPS_SHOWN: usize = 60;
/// A replay text is this, and then the thread of each step. `1*3` stands for `1 1 1`.
const PREFIX: &str = "order";

/// Why a [`model`](super::model) failed. It prints as the cause, and the shortest order that was
/// found to lead there.
///
/// ```text
/// thread 0 panicked: assertion failed: hits.load() == 2
///    1. thread 0  src/lib.rs:9:21  read hits
///    2. thread 1  src/lib.rs:8:47  read hits
///    3. thread 1  src/lib.rs:8:36  wrote hits
///    4. thread 0  src/lib.rs:9:10  wrote hits
///    5. thread 0  src/lib.rs:11:18  read hits
/// To run this order again: Model::new().replay("order 0 1*2 0*2")
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Failure {
    report: String,
    replay: String,
    is_deadlock: bool,
}

impl Failure {
    /// True if every thread was waiting, in a `retry` or a `join`.
    pub fn is_deadlock(&self) -> bool {
        self.is_deadlock
    }

    /// The text for [`Model::replay`](super::Model::replay) that runs this order again. It holds
    /// under any policy and in any process, as long as the program's transactions stay the same.
    pub fn replay(&self) -> &str {
        &self.replay
    }

    /// The failure of `run`, if it has one.
    pub(super) fn of(run: &Execution<'_>) -> Option<Self> {
        let fault = run.fault.as_ref()?;
        let mut lines = vec![cause(run, fault)];
        let hidden = run.steps.len().saturating_sub(STEPS_SHOWN);
        lines.extend((hidden > 0).then(|| format!("      ({hidden} earlier steps)")));
        lines.extend(run.steps[hidden..].iter().map(|step| describe(run, step)));
        let mut replay = PREFIX.to_owned();
        for steps in run.steps.chunk_by(|a, b| a.thread == b.thread) {
            replay += &match steps.len() {
                1 => format!(" {}", steps[0].thread),
                count => format!(" {}*{count}", steps[0].thread),
            };
        }
        if !matches!(fault, Fault::Unrepeatable | Fault::BadReplay(_)) {
            lines.push(format!(
                "To run this order again: Model::new().replay({replay:?})"
            ));
        }
        Some(Self {
            report: lines.join("\n"),
            replay,
            is_deadlock: *fault == Fault::Deadlock,
        })
    }
}

/// Reads a replay text, which may have been copied with its quotes.
pub(super) fn parse_order(text: &str) -> Result<Vec<usize>, Failure> {
    let parse = || {
        let mut words = text.trim().trim_matches('"').split_whitespace();
        words.next().filter(|&word| word == PREFIX)?;
        words.try_fold(Vec::new(), |mut order, word| {
            let (thread, count) = word.split_once('*').unwrap_or((word, "1"));
            let len = count.parse::<usize>().ok()?.checked_add(order.len())?;
            order.resize(
                Some(len).filter(|&len| len <= MAX_STEPS)?,
                thread.parse().ok()?,
            );
            Some(order)
        })
    };
    parse().ok_or_else(|| Failure {
        report: format!(
            "the replay text {text:?} is not valid: give what `Failure::replay` returned, such as \
             \"{PREFIX} 0 1*2 0\""
        ),
        replay: text.to_owned(),
        is_deadlock: false,
    })
}

fn cause(run: &Execution<'_>, fault: &Fault) -> String {
    match fault {
        Fault::Panic(thread, message) => format!("thread {thread} panicked: {message}"),
        Fault::Deadlock => {
            let waits = (0..run.workers.len()).filter_map(|thread| wait_of(run, thread));
            format!(
                "deadlock: every thread is waiting\n{}",
                waits.collect::<Vec<_>>().join("\n")
            )
        }
        Fault::Stuck(thread) => format!(
            "thread {thread} has not reached its next transaction in {:?}: a model runs one thread \
             at a time, so none may wait for another through a mutex or a channel. If it is only \
             slow, raise `Model::patience`",
            run.program.patience
        ),
        Fault::NotJoined(thread, location) => format!(
            "thread {thread}, spawned at {location}, was never joined: join every thread before \
             the model's closure returns"
        ),
        Fault::Endless => format!(
            "one order has not ended after {MAX_STEPS} transactions: a loop that polls, or that \
             tries again after each timeout, has endless orders. Wait with `retry`, or bound the loop"
        ),
        Fault::Unrepeatable => "the test does not repeat itself: given the same order, it did \
             something else. It must not depend on random numbers, a clock, other threads, or \
             state that lasts from one run to the next"
            .to_owned(),
        Fault::BadReplay(why) => format!("the replay text {why}"),
    }
}

fn wait_of(run: &Execution<'_>, thread: usize) -> Option<String> {
    let what = match run.workers[thread].pause.as_ref()? {
        Pause::Join(identity) => format!("to join thread {}", run.find(identity)?),
        Pause::Sleep(site, since, alarm) => {
            let reads = &run.steps[*since].reads;
            let change = (!reads.is_empty()).then(|| format!("a change to {}", names(run, reads)));
            let clock = "the real clock, for longer than a model waits".to_owned();
            let clock = (*alarm == Alarm::TooLate).then_some(clock);
            let either = Vec::from_iter(change.into_iter().chain(clock)).join(", or ");
            format!(
                "at {site} for {}",
                if either.is_empty() { "ever" } else { &either }
            )
        }
        _ => return None,
    };
    Some(format!("  thread {thread} waits {what}"))
}

fn describe(run: &Execution<'_>, step: &Step) -> String {
    let mut facts = Vec::from_iter(step.timed_out.then(|| "its time ran out".to_owned()));
    for (verb, variables) in [("read", &step.reads), ("wrote", &step.writes)] {
        facts.extend((!variables.is_empty()).then(|| format!("{verb} {}", names(run, variables))));
    }
    facts.extend(step.rollback.map(|reason| match reason {
        Reason::Retry => "retried".to_owned(),
        reason => format!("rolled back ({reason})"),
    }));
    let (number, Step { thread, site, .. }) = (step.index + 1, step);
    format!("{number:4}. thread {thread}  {site}  {}", facts.join("; "))
}

/// A variable without a name is shown by its type and its number in the run, which a replay keeps.
fn names(run: &Execution<'_>, variables: &Variables) -> String {
    let name = |number: &usize| {
        let variable = &run.variables[number];
        match variable.name() {
            Some(name) => name.escape_debug().to_string(),
            None if *number >= OUTSIDE => format!("{} from outside", variable.type_name()),
            None => format!("{} #{}", variable.type_name(), number + 1),
        }
    };
    Vec::from_iter(variables.iter().map(name)).join(", ")
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report)
    }
}

/// As `Display`, so that `unwrap` and `?` in a test print a report that can be read.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report)
    }
}

impl Error for Failure {}
