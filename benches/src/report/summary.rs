//! The answer that a run gives: how transactions compare with their rivals, and which policy to take.

use std::cmp::Ordering;

use itertools::Itertools;
use stm_core::Policy;

use super::table::{self, Table, or_dash};
use crate::distance::FAR_NS;
use crate::harness::AUDITS;
use crate::results::{CaseResult, Distance, Lead, Measurement};
use crate::spread::Spread;

/// The three kinds of rival, in the order of a row's leads.
const RIVALS: [&str; 3] = [
    "the best single lock",
    "the best fine-grained design",
    "sequential code",
];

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
    leads: [Option<Lead<'a>>; 3],
}

impl<'a> Row<'a> {
    /// One row for a measurement, or two if its near and its far rounds disagree.
    fn split(case: &'a CaseResult, ours: &'a Measurement) -> Vec<Self> {
        let row = |at| {
            let single = case.lead(ours, at, |m| case.is_single_lock(m));
            let fine = case.lead(ours, at, |m| case.is_fine_grained(m));
            let leads = [single, fine, case.lead(ours, at, |m| m.sequential)];
            Self {
                case,
                ours,
                at,
                leads,
            }
        };
        let rows = Vec::from_iter(ours.distances().into_iter().map(Some).map(row));
        let differ = |(a, b): (&Option<Lead>, &Option<Lead>)| {
            a.zip(*b)
                .is_some_and(|(a, b)| a.ratio.against(&b.ratio).is_ne())
        };
        match &rows[..] {
            [_] => rows,
            [near, far] if near.leads.iter().zip(&far.leads).any(differ) => rows,
            _ => vec![row(None)],
        }
    }

    fn structure(&self) -> &str {
        self.ours.policy().map_or("", |(_, structure)| structure)
    }

    /// The cells that say what the row is about.
    fn label(&self) -> Vec<String> {
        let title = format!("{} /{}", self.case.title(), self.structure());
        let cores = match self.at {
            Some(Distance::Near) => "near",
            Some(Distance::Far) => "far",
            None if self.ours.distances().is_empty() => "-",
            None => "both",
        };
        let threads = table::threads(self.ours.threads.get(), self.ours.oversubscribed);
        vec![
            title.trim_end_matches(" /").to_owned(),
            threads,
            cores.to_owned(),
        ]
    }

    /// Each policy's throughput divided by that of the fastest one, or of itself if it is the fastest.
    fn policies(&self) -> Vec<Option<Lead<'a>>> {
        let is_alike = |m: &Measurement| m.policy().is_some_and(|(_, s)| s == self.structure());
        let best = self.case.lead(self.ours, self.at, is_alike);
        let field = self
            .case
            .field(self.ours.threads.get())
            .filter(|m| is_alike(m));
        let lead = |policy: &Policy| {
            let is_under =
                |m: &&Measurement| m.policy().is_some_and(|(p, _)| p == policy.to_string());
            let best = field
                .clone()
                .find(|m| Some(&*m.subject) == best.map(|best| best.rival))?;
            Lead::of(field.clone().find(is_under)?, best, self.at)
        };
        Policy::ALL.iter().map(lead).collect()
    }
}

/// The cases as the headlines take them. Starving an auditor speeds the transfers up, so a case
/// with one becomes two: the transfers, and the audits.
fn headline_cases(case: &CaseResult) -> Vec<CaseResult> {
    let (mut transfers, mut audits) = (case.clone(), case.clone());
    audits
        .measurements
        .retain(|m| m.metrics.contains_key(AUDITS));
    if audits.measurements.is_empty() {
        return vec![transfers];
    }
    for m in &mut audits.measurements {
        m.rounds = m
            .metric_rounds
            .remove(AUDITS)
            .unwrap_or(vec![m.metrics[AUDITS]]);
    }
    transfers.case += ": transfers";
    audits.case += ": audits";
    vec![transfers, audits]
}

impl Summary {
    /// Sums up the most threads that had a core each, or with `every_count` lists the other thread
    /// counts too. `None` if the default policy was not measured.
    pub fn of(cases: &[CaseResult], every_count: bool) -> Option<Self> {
        let (cases, default) = (
            Vec::from_iter(cases.iter().flat_map(headline_cases)),
            Policy::default(),
        );
        let mut all = Vec::new();
        for case in &cases {
            let is_ours =
                |m: &&Measurement| m.policy().is_some_and(|(p, _)| p == default.to_string());
            let ours = case
                .measurements
                .iter()
                .filter(is_ours)
                .sorted_by_key(|m| &m.subject);
            all.extend(ours.flat_map(|ours| Row::split(case, ours)));
        }
        let is_headline = |row: &&Row| Some(row.ours.threads.get()) == row.case.headline_threads();
        let rows = Vec::from_iter(all.iter().filter(is_headline));
        let mut table = Table::new(
            3,
            "case|threads|cores|÷ single lock|÷ fine-grained|÷ sequential",
        );
        for row in all.iter().filter(|row| every_count || is_headline(row)) {
            let leads = row.leads.map(|lead| or_dash(lead, table::judged));
            table.rows.push([row.label(), leads.to_vec()].concat());
        }
        let distances = all
            .iter()
            .flat_map(|row| row.ours.distances_ns.iter().flatten().copied());
        let distances = or_dash(Spread::of(distances), |ns| {
            format!("{:.0} to {:.0} ns", ns.min, ns.max)
        });
        let caption = format!(
            "Throughput of the default policy, {default}, divided by that of the best single lock, of \
             the best fine-grained design, and of sequential code: the median of the rounds, and its range. \
             A tie's range comes within 5% of 1, and ? marks fewer than three rounds. Cores are far if a \
             cache line takes {FAR_NS} ns or more between them (measured: {distances})."
        );
        let (choice, policies) = policies(&rows).unzip();
        let too_fast = rows
            .iter()
            .filter_map(|row| table::too_fast(row.case, [row.ours]));
        let advice = [with_threads(&rows), on_one_thread(&all), choice]
            .into_iter()
            .flatten();
        (!rows.is_empty()).then(|| Self {
            advice: advice.chain(too_fast.unique()).collect(),
            tables: [(caption, table)].into_iter().chain(policies).collect(),
        })
    }
}

fn with_threads(rows: &[&Row<'_>]) -> Option<String> {
    let score = |kind: usize| {
        let rows = rows.iter().filter(|row| row.ours.threads.get() > 1);
        let leads = rows.filter_map(|row| row.leads[kind]);
        let names = leads.clone().map(|lead| lead.rival).unique().join(", ");
        let names = format!(" ({names})").replace(" (sequential)", "");
        let [wins, ties, losses] =
            [Ordering::Greater, Ordering::Equal, Ordering::Less].map(|verdict| {
                leads
                    .clone()
                    .filter(|lead| lead.verdict == Some(verdict))
                    .count()
            });
        let rival = RIVALS[kind];
        (wins + ties + losses > 0).then(|| {
            format!("Against {rival}{names} they win {wins}, tie {ties} and lose {losses}. ")
        })
    };
    let scores: String = (0..RIVALS.len()).filter_map(score).collect();
    (!scores.is_empty()).then(|| format!(
        "Should you use transactions? For speed, only where your work is like a row that they win. \
         {scores}Elsewhere, choose them to compose operations or to wait."
    ))
}

fn on_one_thread(rows: &[Row<'_>]) -> Option<String> {
    let rows = rows.iter().filter(|row| row.ours.threads.get() == 1);
    let lags = Spread::of(rows.filter_map(|row| Some(row.leads[0]?.ratio.median.recip())))?;
    let moral = if lags.median > 1.0 {
        ", so keep the lock if your threads seldom meet"
    } else {
        ""
    };
    let range = [lags.min, lags.max]
        .iter()
        .map(|lag| format!("{lag:.1}"))
        .dedup()
        .join(" to ");
    Some(format!(
        "On one thread the best single lock is {range} times as fast{moral}."
    ))
}

/// The policy with the highest geometric mean of its share of each row's best throughput, and the
/// table of those shares. `None` unless two policies ran.
fn policies(rows: &[&Row<'_>]) -> Option<(String, (String, Table))> {
    let mut table = Table::new(
        3,
        &format!("case|threads|cores|{}", Policy::ALL.iter().join("|")),
    );
    let shares = Vec::from_iter(rows.iter().map(|row| row.policies()));
    let cell = |Lead {
                    ratio,
                    verdict,
                    disturbed,
                    ..
                }: Lead<'_>| {
        let range = [ratio.min, ratio.max]
            .iter()
            .map(|x| format!("{:.0}", 100.0 * x))
            .dedup()
            .join("-");
        let is_tie = verdict == Some(Ordering::Equal) && range != "100";
        table::marked(
            format!("{}{range}%", if is_tie { "tie " } else { "" }),
            disturbed,
        )
    };
    for (row, shares) in rows.iter().zip(&shares) {
        let cells = shares.iter().map(|&share| or_dash(share, cell));
        table
            .rows
            .push(row.label().into_iter().chain(cells).collect());
    }
    let mean = |policy: usize, part: fn(Spread) -> f64| {
        let shares = shares.iter().filter_map(|row| row[policy]);
        let logs = Vec::from_iter(shares.map(|share| part(share.ratio).max(0.001).ln()));
        100.0 * (logs.iter().sum::<f64>() / logs.len() as f64).exp()
    };
    let ranks = (0..Policy::ALL.len()).map(|policy| (policy, mean(policy, |share| share.median)));
    let ranks = ranks
        .filter(|(_, mean)| mean.is_finite())
        .sorted_by(|a, b| b.1.total_cmp(&a.1));
    let ((first, share), (second, next)) = ranks.into_iter().next_tuple()?;
    let is_tie = mean(first, |share| share.min) <= mean(second, |share| share.max);
    let (first, second) = (Policy::ALL[first], Policy::ALL[second]);
    let advice = format!(
        "Which policy? {first}{}. On average it reaches {share:.0}% of the speed of each row's best \
         policy, and the runner-up, {second}, {next:.0}%.",
        if is_tie {
            format!(", in a tie with {second}")
        } else {
            String::new()
        }
    );
    let caption =
        "Throughput of each policy as a share of the row's fastest: the range of the rounds.";
    Some((advice, (caption.to_owned(), table)))
}
