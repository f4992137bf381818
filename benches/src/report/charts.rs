//! Chooses what the plots show: throughput against threads, or against a flag that took a list.

use std::collections::BTreeMap;

use itertools::{Itertools, chain};
use stm_core::Policy;

use super::plot::{Chart, LOOKS};
use super::table;
use crate::results::{CaseResult, Measurement};

/// A label on the horizontal axis, and the case and thread count that are plotted there.
type Place<'a> = (String, &'a CaseResult, usize);

/// Gives a subject's name as the key shows it.
type Label<'a> = &'a dyn Fn(&str) -> String;

/// The plots along some places. A case has too many subjects for one, so each family of them gets
/// its own. The default policy, the best single lock and sequential code are in every one.
fn plots(title: &str, quantity: &str, places: &[Place], label: Label) -> Vec<Chart> {
    let Some(&(_, case, _)) = places.first() else {
        return Vec::new();
    };
    let field = case.field(case.headline_threads().unwrap_or(1));
    let default = field.clone().find(|m| m.is_under(Policy::default()));
    let lock = field
        .filter(|m| case.is_single_lock(m))
        .max_by(Measurement::by_rate);
    let references = [default, lock, case.sequential()].map(|m| Some(&m?.subject));
    let family = |m: &&Measurement| match m.policy() {
        Some((_, "")) => "policies".to_owned(),
        Some((_, variant)) => format!("policies ({variant})"),
        None if m.subject.starts_with("libitm") => "libitm".to_owned(),
        None => "locks and peers".to_owned(),
    };
    let others = case.measurements.iter().unique_by(|m| &m.subject);
    let others = others.filter(|m| !references.contains(&Some(&m.subject)));
    let line = |(look, name): (usize, Option<&String>)| {
        let rate = |(_, case, threads): &Place| Some(case.find(name?, *threads)?.ops_per_sec);
        Some((look, label(name?), places.iter().map(rate).collect()))
    };
    let chart = |family: &str, members: &[&Measurement]| {
        let names = chain(references, members.iter().map(|m| Some(&m.subject)));
        Chart {
            title: format!("{title}: {family}"),
            quantity: quantity.to_owned(),
            ticks: places.iter().map(|place| place.0.clone()).collect(),
            lines: names.enumerate().filter_map(line).collect(),
        }
    };
    let mut charts = Vec::new();
    for name in others.clone().map(|m| family(&m)).unique() {
        let members = Vec::from_iter(others.clone().filter(|m| family(m) == name));
        let parts = members.chunks(LOOKS.len() - references.len());
        charts.extend(parts.map(|members| chart(&name, members)));
    }
    if charts.is_empty() {
        charts.push(chart("throughput", &[]));
    }
    charts
}

/// A case's plots of throughput against threads.
pub fn by_threads(case: &CaseResult) -> Vec<Chart> {
    let place = |(count, over)| (table::threads(count, over), case, count);
    let places = Vec::from_iter(case.thread_counts().into_iter().map(place));
    let quantity = "threads (*: more than cores; [n]: beats sequential from n)";
    let label = |name: &str| match case.first_beats_sequential(name) {
        Some(threads) => format!("{name} [{threads}]"),
        None => name.to_owned(),
    };
    plots(&case.title(), quantity, &places, &label)
}

/// Cases that differ only in the value of one flag.
#[derive(Debug)]
pub struct Sweep<'a> {
    /// What the cases have in common.
    pub title: String,
    /// The flag, without its dashes.
    pub flag: &'a str,
    /// The cases, of which there are at least two.
    pub cases: Vec<&'a CaseResult>,
}

impl<'a> Sweep<'a> {
    /// Every sweep of which at least two cases were measured.
    pub fn all(cases: &'a [CaseResult]) -> Vec<Self> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for case in cases.iter().filter(|case| !case.measurements.is_empty()) {
            for flag in case.sweep.keys() {
                let key = (flag.as_str(), title_without(case, flag));
                groups.entry(key).or_default().push(case);
            }
        }
        groups.retain(|_, cases| cases.len() > 1);
        let sweep = |((flag, title), cases)| Self { title, flag, cases };
        groups.into_iter().map(sweep).collect()
    }

    /// For each thread count, the plots of throughput against the flag.
    pub fn charts(&self) -> BTreeMap<usize, Vec<Chart>> {
        let Self { title, flag, cases } = self;
        let charts = |m: &Measurement| {
            let count = m.threads.get();
            let place = |&case: &&'a CaseResult| (case.sweep[*flag].clone(), case, count);
            let (places, axis) = (cases.iter().map(place).collect_vec(), format!("--{flag}"));
            let threads = table::threads(count, m.oversubscribed);
            let title = format!("{title} by {flag}, threads: {threads}");
            (count, plots(&title, &axis, &places, &str::to_owned))
        };
        let parallel = cases[0].measurements.iter().filter(|m| !m.sequential);
        parallel.unique_by(|m| m.threads).map(charts).collect()
    }
}

/// The title of a case, less what it says about `flag`.
///
/// A case's name starts with two words for its size, and ends with the values of the other flags.
fn title_without(case: &CaseResult, flag: &str) -> String {
    let is_size = |word: &&str| !matches!(*word, "mix" | "zipf" | "batch");
    let size = case.case.split(' ').take_while(is_size);
    let size = size.skip(if flag == "keys" { 2 } else { 0 }).join(" ");
    let is_other = |(name, _): &(&String, _)| *name != flag && *name != "keys";
    let others = case.sweep.iter().filter(is_other);
    let others = others.map(|(other, value)| format!("{other} {value}"));
    let parts = chain([case.workload.clone(), size], others);
    parts.filter(|part| !part.is_empty()).join(", ")
}
