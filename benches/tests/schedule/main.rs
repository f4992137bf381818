//! Tests of `stm-bench schedule`. They have a process to themselves, because any other transaction
//! would disturb a run.

mod command;
mod docs;
mod named;
mod notation;
mod random;
mod values;
mod verdict;
mod waiting;

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use stm_bench::schedule::{self, Control, Order, Schedule, Trace};

fn parse(text: &str) -> Schedule {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

/// The serial order of a run that must have one.
fn order(trace: &Trace) -> &[u32] {
    match &trace.order {
        Order::Found(order) => order,
        other => panic!("{}: {other:?}", trace.control),
    }
}

/// Runs a schedule, and fails instead of hanging.
fn run(schedule: &Schedule, control: impl Into<Control>) -> Trace {
    let policy = control.into();
    let ((sender, result), copy) = (mpsc::channel(), schedule.clone());
    thread::spawn(move || sender.send(schedule::run(&copy, policy)));
    let ended = result.recv_timeout(Duration::from_secs(120));
    let trace = ended.map_err(anyhow::Error::from).flatten();
    trace.unwrap_or_else(|error| panic!("{policy}: {error}\n{}", schedule::introduction(schedule)))
}
