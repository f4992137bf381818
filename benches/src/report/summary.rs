//! The answer that a run gives: how transactions compare with their rivals, and which policy to take.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::iter::zip;

use itertools::{Itertools, chain};
use stm_core::Policy;

use super::table::{self, Table, or_dash, span};
use crate::distance::FAR_NS;
use crate::harness::AUDITS;
use crate::results::{CaseResult, Distance, Lead, Measurement};
use crate::spread::Spread;

/// What sums a run up.
#[derive(Debug)]
pub struct Summary {
    /// What follows from the tables, a paragraph each.
    pub advice: Vec<String>,
    /// The default policy against its rivals, and then the policies side by side, each with its caption.
    pub tables: Vec<(String, Table)>,
}

/// The default policy on one structure, in one case, at one thread count.
struct Row<'a> {
    case: &'a CaseResult,
    ours: &'a Measurement,
    /// The distance of the rounds that count, unless all do.
    at: Option<Distance>,
}

impl<'a> Row<'a> {
    /// One row for a measurement, or two if its near and its far rounds disagree.
    fn split(case: &'a CaseResult, ours: &'a Measurement) -> Vec<Self> {
        let row = |at| Self { case, ours, at };
        let rows = Vec::from_iter(ours.distances().into_iter().map(Some).map(row));
        let differ =
            |(a, b): (Option<Lead>, Option<Lead>)| Some(a?.ratio.against(&b?.ratio).is_ne());
        match &rows[..] {
            [_] => rows,
            [near, far]
                if zip(near.leads(), far.leads())
                    .filter_map(differ)
                    .contains(&true) =>
            {
                rows
            }
            _ => vec![row(None)],
        }
    }

    /// The leads over the best single lock, the best fine-grained design and sequential code.
    fn leads(&self) -> [Option<Lead<'a>>; 3] {
        let Self { case, ours, at } = *self;
        let single = case.lead(ours, at, |m| case.is_single_lock(m));
        let fine = case.lead(ours, at, |m| case.is_fine_grained(m));
        [single, fine, case.lead(ours, at, |m| m.sequential)]
    }

    /// The cells that say what the row is about.
    fn label(&self) -> [String; 3] {
        let title = match self.ours.subject.split_once('/') {
            Some((_, structure)) => format!("{} /{structure}", self.case.title()),
            None => self.case.title(),
        };
        let cores = match self.at {
            Some(Distance::Near) => "near",
            Some(Distance::Far) => "far",
            None if self.ours.distances().is_empty() => "-",
            None => "both",
        };
        let threads = table::threads(self.ours.threads.get(), self.ours.oversubscribed);
        [title, threads, cores.to_owned()]
    }

    /// A policy's throughput on the row's structure, divided by that of the fastest policy there.
    fn share(&self, policy: Policy) -> Option<Lead<'a>> {
        let Self { case, ours, at } = *self;
        let is_alike = |m: &Measurement| m.policy().map(|p| p.1) == ours.policy().map(|p| p.1);
        let mut field = case.field(ours.threads.get());
        let own = field.find(|m| is_alike(m) && m.is_under(policy))?;
        Lead::of(own, case.lead(ours, at, is_alike)?.rival, at)
    }
}

/// The cases as the headlines take them. Starving an auditor speeds the transfers up, so a case
/// with one becomes two: the transfers, and the audits.
fn headline_cases(case: &CaseResult) -> Vec<CaseResult> {
    let (mut transfers, mut audits) = (case.clone(), case.clone());
    audits.measurements.retain_mut(|m| {
        // Older files have only the median.
        let median = Vec::from_iter(m.metrics.get(AUDITS).copied());
        m.rounds = m.metric_rounds.remove(AUDITS).unwrap_or(median);
        !m.rounds.is_empty()
    });
    if audits.measurements.is_empty() {
        return vec![transfers];
    }
    transfers.case += ": transfers";
    audits.case += ": audits";
    vec![transfers, audits]
}

impl Summary {
    /// Sums up the most threads that had a core each, or with `every_count` lists the other thread
    /// counts too. `None` if the default policy was not measured.
    pub fn of(cases: &[CaseResult], every_count: bool) -> Option<Self> {
        let cases = Vec::from_iter(cases.iter().flat_map(headline_cases));
        let (default, mut all) = (Policy::default(), Vec::new());
        for case in &cases {
            let ours = case.measurements.iter().filter(|m| m.is_under(default));
            let ours = ours.sorted_by_key(|m| &m.subject);
            all.extend(ours.flat_map(|ours| Row::split(case, ours)));
        }
        let is_headline = |row: &&Row| Some(row.ours.threads.get()) == row.case.headline_threads();
        let rows = Vec::from_iter(all.iter().filter(is_headline));
        let heading = "case|threads|cores|÷ single lock|÷ fine-grained|÷ sequential";
        let mut table = Table::new(3, heading);
        for row in all.iter().filter(|row| every_count || is_headline(row)) {
            let leads = row.leads().map(|lead| or_dash(lead, table::judged));
            table.add(chain(row.label(), leads));
        }
        let seen = Spread::of(
            all.iter()
                .flat_map(|row| row.ours.distances_ns.clone())
                .flatten(),
        );
        let seen = or_dash(seen, |ns| span([ns.min, ns.max], 0, " to ") + " ns");
        let caption = format!(
            "Throughput of the default policy, {default}, divided by that of the best single lock, of \
             the best fine-grained design, and of sequential code: the median of the rounds, and its range. \
             A tie's range comes within 5% of 1, and ? marks fewer than three rounds. Cores are far if a \
             cache line takes {FAR_NS} ns or more between them (measured: {seen})."
        );
        let (choice, policies) = policies(&rows).unzip();
        let too_fast = table::too_fast(rows.iter().map(|row| (row.case, row.ours)));
        let advice = chain!(with_threads(&rows), on_one_thread(&all), choice, too_fast).collect();
        let tables = chain([(caption, table)], policies).collect();
        (!rows.is_empty()).then_some(Self { advice, tables })
    }
}

fn with_threads(rows: &[&Row<'_>]) -> Option<String> {
    let score = |kind: usize, rival: &str| {
        let rows = rows.iter().filter(|row| row.ours.threads.get() > 1);
        let leads = rows.filter_map(|row| row.leads()[kind]);
        let verdicts = leads.clone().filter_map(|lead| lead.verdict).counts();
        let [wins, ties, losses] = [Greater, Equal, Less].map(|v| verdicts.get(&v).unwrap_or(&0));
        let names = leads.map(|lead| &lead.rival.subject).unique().join(", ");
        let rival = rival.replace("NAMES", &names);
        let score = format!("Against {rival} they win {wins}, tie {ties} and lose {losses}. ");
        (!verdicts.is_empty()).then_some(score)
    };
    let scores = String::from_iter(chain!(
        score(0, "the best single lock (NAMES)"),
        score(1, "the best fine-grained design (NAMES)"),
        score(2, "sequential code")
    ));
    (!scores.is_empty()).then(|| format!(
        "Should you use transactions? For speed, only where your work is like a row that they win. \
         {scores}Elsewhere, choose them to compose operations or to wait."
    ))
}

fn on_one_thread(rows: &[Row<'_>]) -> Option<String> {
    let rows = rows.iter().filter(|row| row.ours.threads.get() == 1);
    let lags = Spread::of(rows.filter_map(|row| Some(row.leads()[0]?.ratio.median.recip())))?;
    let range = span([lags.min, lags.max], 1, " to ");
    let found = format!("On one thread the best single lock is {range} times as fast");
    Some(match lags.median > 1.0 {
        true => found + ", so keep the lock if your threads seldom meet.",
        false => found + ".",
    })
}

/// The policy with the highest geometric mean of its share of each row's best throughput, and the
/// table of those shares. `None` unless two policies ran.
fn policies(rows: &[&Row<'_>]) -> Option<(String, (String, Table))> {
    let all = Policy::ALL.iter().copied();
    let mut table = Table::new(3, &format!("case|threads|cores|{}", all.clone().join("|")));
    let cell = |share: Lead<'_>| {
        let range = span(
            [share.ratio.min, share.ratio.max].map(|x| 100.0 * x),
            0,
            "-",
        );
        let is_tie = share.verdict == Some(Equal) && range != "100";
        let word = if is_tie { "tie " } else { "" };
        table::marked(format!("{word}{range}%"), share.disturbed)
    };
    for row in rows {
        let shares = all.clone().map(|policy| or_dash(row.share(policy), cell));
        table.add(chain(row.label(), shares));
    }
    let mean = |policy, part: fn(Spread) -> f64| {
        let shares = rows.iter().filter_map(|row| row.share(policy));
        let logs = Vec::from_iter(shares.map(|share| part(share.ratio).max(0.001).ln()));
        100.0 * (logs.iter().sum::<f64>() / logs.len() as f64).exp()
    };
    let ranks = all.map(|policy| (policy, mean(policy, |share| share.median)));
    let ranks = ranks.filter(|(_, mean)| mean.is_finite());
    let ((first, share), (second, next)) =
        ranks.sorted_by(|a, b| b.1.total_cmp(&a.1)).next_tuple()?;
    let choice = match mean(first, |share| share.min) <= mean(second, |share| share.max) {
        true => format!("{first}, in a tie with {second}"),
        false => first.to_string(),
    };
    let advice = format!(
        "Which policy? {choice}. On average it reaches {share:.0}% of the speed of each row's best \
         policy, and the runner-up, {second}, {next:.0}%."
    );
    let caption = "Each policy's throughput as a share of the row's fastest, over the rounds.";
    Some((advice, (caption.to_owned(), table)))
}
