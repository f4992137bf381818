//! The report of a failed model, and the text that replays it.

use std::fmt;

use itertools::Itertools;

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
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{report}")]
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
        let is_deadlock = matches!(fault, Fault::Deadlock);
        let mut lines = vec![fault.to_string()];
        if is_deadlock {
            lines.extend((0..run.workers.len()).filter_map(|thread| wait_of(run, thread)));
        }
        let hidden = run.steps.len().saturating_sub(STEPS_SHOWN);
        if hidden > 0 {
            lines.push(format!("      ({hidden} earlier steps)"));
        }
        lines.extend(run.steps[hidden..].iter().map(|step| describe(run, step)));
        let mut replay = PREFIX.to_owned();
        for (count, thread) in run.steps.iter().map(|step| step.thread).dedup_with_count() {
            replay += &match count {
                1 => format!(" {thread}"),
                _ => format!(" {thread}*{count}"),
            };
        }
        if !matches!(fault, Fault::Unrepeatable | Fault::BadReplay(..)) {
            let call = format!("Model::new().replay({replay:?})");
            lines.push(format!("To run this order again: {call}"));
        }
        Some(Self {
            report: lines.join("\n"),
            replay,
            is_deadlock,
        })
    }

    /// The failure for a `text` that [`parse_order`] refuses.
    pub(super) fn not_valid(text: &str) -> Self {
        let advice = "give what `Failure::replay` returned, such as \"order 0 1*2 0\"";
        Self {
            report: format!("the replay text {text:?} is not valid: {advice}"),
            replay: text.to_owned(),
            is_deadlock: false,
        }
    }
}

/// Reads a replay text, which may have been copied with its quotes.
pub(super) fn parse_order(text: &str) -> Option<Vec<usize>> {
    let mut words = text.trim().trim_matches('"').split_whitespace();
    words.next().filter(|&word| word == PREFIX)?;
    let mut order = Vec::new();
    for word in words {
        let (thread, count) = word.split_once('*').unwrap_or((word, "1"));
        let fits = |count: &usize| *count <= MAX_STEPS - order.len();
        let count = count.parse().ok().filter(fits)?;
        order.resize(order.len() + count, thread.parse().ok()?);
    }
    Some(order)
}

fn wait_of(run: &Execution<'_>, thread: usize) -> Option<String> {
    const CLOCK: &str = "the real clock, for longer than a model waits";
    let what = match run.workers[thread].pause.as_ref()? {
        Pause::Join(identity) => format!("to join thread {}", run.find(identity)?),
        Pause::Sleep(site, since, alarm) => {
            let reads = &run.steps[*since].reads;
            let change = format!("a change to {}", names(run, reads));
            match (reads.is_empty(), *alarm == Alarm::TooLate) {
                (true, false) => format!("at {site} for ever"),
                (true, true) => format!("at {site} for {CLOCK}"),
                (false, false) => format!("at {site} for {change}"),
                (false, true) => format!("at {site} for {change}, or {CLOCK}"),
            }
        }
        _ => return None,
    };
    Some(format!("  thread {thread} waits {what}"))
}

fn describe(run: &Execution<'_>, step: &Step) -> String {
    let mut facts = Vec::from_iter(step.timed_out.then(|| "its time ran out".to_owned()));
    for (verb, variables) in [("read", &step.reads), ("wrote", &step.writes)] {
        if !variables.is_empty() {
            facts.push(format!("{verb} {}", names(run, variables)));
        }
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
    variables.iter().map(name).join(", ")
}

/// As `Display`, so that `unwrap` and `?` in a test print a report that can be read.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report)
    }
}
