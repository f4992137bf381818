//! Lays a schedule and its runs out as text.

use std::ops::Range;

use super::words::{headline, join, order, sentence, transactions, values};
use super::{Action, Clocks, Control, Fact, Graph, Lock, Row, Schedule, Trace, Verdict};
use crate::report::table::Table;

/// The schedule as it was understood, and where its values come from.
pub fn introduction(schedule: &Schedule) -> String {
    let spell = |places: Range<usize>| join(places.map(|place| schedule.spell(place)), " ");
    let mut text = format!("schedule: {}", spell(0..schedule.given));
    if schedule.given < schedule.steps.len() {
        let added = spell(schedule.given..schedule.steps.len());
        text += &format!("\nadded at the end: {added}");
    }
    let starts = values(schedule, &schedule.starts());
    text += &format!("\nstarting values: {starts}");
    if (schedule.steps.iter()).any(|step| matches!(step.action, Action::Write(_, None))) {
        text += "\nTn writes n plus the largest value that it has read.";
    }
    text
}

/// The precedence graph of the schedule as typed, and whether it has a cycle.
pub fn analysis(schedule: &Schedule) -> String {
    let graph = Graph::of(schedule);
    let mut aborted = schedule.transactions();
    aborted.retain(|number| !graph.nodes.contains(number));
    let mut text = String::from("precedence graph");
    if !aborted.is_empty() {
        text += &format!(", without the aborted {}", transactions(&aborted));
    }
    text += if graph.edges.is_empty() {
        ": no edges"
    } else {
        ":"
    };
    for (&(from, to), &(first, second)) in &graph.edges {
        let (first, second) = (schedule.spell(first), schedule.spell(second));
        text += &format!("\n  T{from} -> T{to}  {first} comes before {second}");
    }
    let verdict = match graph.verdict() {
        Verdict::Order(order) if order.is_empty() => "yes, as nothing commits".into(),
        Verdict::Order(order) => format!("yes, in the order {}", transactions(&order)),
        Verdict::Cycle(cycle) => {
            let round = cycle.iter().chain(&cycle[..1]);
            let round = join(round.map(|number| format!("T{number}")), " -> ");
            format!("no, because of the cycle {round}")
        }
    };
    format!("{text}\nconflict-serializable: {verdict}")
}

/// Every row of one run, and its result. `show_clock` adds the engine's times, if it keeps any.
pub fn story(schedule: &Schedule, trace: &Trace, show_clock: bool) -> String {
    let mut rows = vec![vec!["step".to_owned(), trace.control.to_string()]];
    for (index, row) in trace.rows.iter().enumerate() {
        let facts = (row.facts.iter()).map(|fact| sentence(schedule, trace, index, fact));
        rows.push(vec![label(schedule, row.step), join(facts, "; ")]);
    }
    let mut add_column = |heading: &str, cell: &dyn Fn(&Row) -> String| {
        let cells = [heading.to_owned()].into_iter();
        for (row, cell) in rows
            .iter_mut()
            .zip(cells.chain(trace.rows.iter().map(cell)))
        {
            row.push(cell);
        }
    };
    let has_clock = trace.rows.iter().any(|row| row.clocks.is_some());
    if show_clock && has_clock {
        for (at, heading) in ["clock", "stamps", "times"].into_iter().enumerate() {
            add_column(heading, &|row| {
                let cells = row.clocks.as_ref().map(|now| clock_cells(schedule, now));
                cells.unwrap_or_default()[at].clone()
            });
        }
    }
    if trace.control != Control::None {
        add_column("logs", &logs);
    }
    if show_clock && !has_clock {
        rows[0][1] += " (which has no clock)";
    }
    let mut asleep = schedule.transactions();
    asleep.retain(|&number| {
        let own = (trace.rows.iter()).filter(|row| schedule.steps[row.step].transaction == number);
        own.flat_map(|row| &row.facts)
            .rfind(|fact| **fact != Fact::Queued)
            == Some(&Fact::Slept)
    });
    let asleep = String::from_iter(asleep.iter().map(|n| format!("T{n} is still asleep\n")));
    let words = rows[0].len();
    format!(
        "{}\n{asleep}final values: {}\nserial order: {}",
        Table { rows, words }.text(),
        values(schedule, &trace.finals),
        order(&trace.order)
    )
}

/// A column for each run: what first came of each step, and the result.
pub fn side_by_side(schedule: &Schedule, traces: &[Trace]) -> String {
    let mut rows = Vec::new();
    let mut add = |name: &str, cell: &dyn Fn(&Trace) -> String| {
        let cells = traces.iter().map(cell);
        rows.push([name.to_owned()].into_iter().chain(cells).collect());
    };
    add("step", &|trace| trace.control.to_string());
    for step in 0..schedule.steps.len() {
        add(&label(schedule, step), &|trace| {
            let rows = trace.rows.iter().filter(|row| row.step == step);
            let mut outcomes = rows.filter_map(|row| row.facts.last());
            match (outcomes.next(), outcomes.next()) {
                (Some(Fact::Waits(..)), Some(Fact::RolledBack)) => "waits, conflict".into(),
                (first, _) => first.map(headline).unwrap_or_default(),
            }
        });
    }
    let is_wait = |fact: &&Fact| matches!(fact, Fact::Waits(..));
    add("waits", &|t| t.facts().filter(is_wait).count().to_string());
    add("reruns", &|t| t.reruns().to_string());
    for (at, (name, _)) in schedule.variables.iter().enumerate() {
        add(&format!("final {name}"), &|t| t.finals[at].to_string());
    }
    add("order", &|t| order(&t.order));
    let words = traces.len() + 1;
    Table { rows, words }.text()
}

fn label(schedule: &Schedule, step: usize) -> String {
    let width = schedule.steps.len().to_string().len();
    format!("{:>width$} {}", step + 1, schedule.spell(step))
}

fn clock_cells(schedule: &Schedule, now: &Clocks) -> [String; 3] {
    let stamps = schedule.variables.iter().zip(&now.stamps);
    let stamps = stamps.map(|((name, _), stamp)| match stamp {
        Some(stamp) => format!("{name}@{stamp}"),
        None => format!("{name}@locked"),
    });
    let times = (now.times.iter()).map(|(number, time)| format!("T{number}@{time}"));
    [now.clock.to_string(), join(stamps, " "), join(times, " ")]
}

fn logs(row: &Row) -> String {
    let locks = row.locks.iter().map(|held| match held {
        (Lock::Variable(name), _) => name.clone(),
        (Lock::Global, true) => "shared".into(),
        (Lock::Global, false) => "global".into(),
        (Lock::Token, _) => "token".into(),
    });
    let logs = [
        ("read", &row.logs.read),
        ("redo", &row.logs.redo),
        ("undo", &row.logs.undo),
        ("locks", &locks.collect()),
    ];
    let in_use = logs.iter().filter(|(_, entries)| !entries.is_empty());
    let in_use = in_use.map(|(log, entries)| format!("{log}[{}]", entries.join(" ")));
    join(in_use, " ")
}
