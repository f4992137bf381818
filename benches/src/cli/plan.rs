//! Turns the flags of `compare` into a list of work, or refuses them.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use itertools::{Itertools, chain, iproduct};
use stm_core::Policy;

use super::args::CompareArgs;
use super::{check_names, console, distinct};
use crate::harness::{Flag, Kind, Scale, Settings, Workload, is_other_stm};
use crate::job::Job;
use crate::measure::{Entrant, Method};
use crate::workloads;

const DEFAULT_WORKLOADS: &str = "hash tree bank";
/// What the short answer rests on: integers, real values, two structures at once, and a program.
const OVERVIEW: &str = "hash tree strings bank structs move vacation";
/// The overview takes no round that would end later than this.
const OVERVIEW_LIMIT: Duration = Duration::from_secs(85);
/// The most combinations of the flags' lists that one workload runs.
const MOST_POINTS: usize = 1000;

/// All that a run will do.
#[derive(Debug)]
pub struct Plan {
    pub settings: Settings,
    pub method: Method,
    pub jobs: Vec<Job>,
}

impl Plan {
    pub fn new(args: &CompareArgs) -> Result<Self> {
        let scale = match (args.method.quick, args.published) {
            (true, _) => Scale::Quick,
            (_, true) => Scale::Published,
            _ => Scale::Normal,
        };
        let settings = Settings {
            scale,
            keys: args.keys.iter().copied().all_equal_value().ok(),
            mix: args.mix.iter().copied().all_equal_value().ok(),
            zipf: args.zipf.iter().copied().all_equal_value().ok(),
            batch: args.batch.iter().copied().all_equal_value().ok(),
            board: args.board.clone(),
            seed: args.method.seed,
        };
        let is_overview = args.wants_answer() && args.workload.is_empty();
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let mut jobs = Vec::new();
        for workload in choose_workloads(args)? {
            let threads = match &args.method.threads[..] {
                [] if is_overview => &[1, cores],
                [] => workload.threads.at(scale),
                given => given,
            };
            let threads = threads.iter().copied().sorted().dedup().collect_vec();
            for (settings, sweep) in points(args, &settings, workload.flags)? {
                for mut case in (workload.cases)(&settings).context(workload.name)? {
                    // Some workloads leave the skew out of their cases' names, which must differ.
                    if let Some(zipf) = sweep.get("zipf").filter(|_| !case.name.contains("zipf")) {
                        case.name += &format!(" zipf {zipf}");
                    }
                    let job = jobs.push_mut(Job::new(workload, case, &threads));
                    job.heading.sweep = sweep.clone();
                }
            }
        }
        choose_entrants(args, &mut jobs)?;
        let normal = if is_overview { (11, 15) } else { (5, 30) };
        let mut method = args.method.or(scale.pick((2, 12), normal, (3, 200)));
        if is_overview && args.method.rounds.is_none() {
            method.limit = OVERVIEW_LIMIT;
        }
        // A summary alone shows no latency, and the other policies only with a core for each thread.
        method.latency = !args.summary || args.out.is_some();
        if is_overview && !method.latency && args.method.threads.is_empty() {
            let is_other = |e: &Entrant| e.policy.is_some_and(|p| p != Policy::default());
            for job in &mut jobs {
                job.field.retain(|e| e.threads == cores || !is_other(e));
            }
        }
        Ok(Self {
            settings,
            method,
            jobs,
        })
    }
}

/// Refuses a flag that none of the chosen workloads heeds, and says so if only some do.
fn choose_workloads(args: &CompareArgs) -> Result<Vec<&'static Workload>> {
    let all = workloads::ALL.iter().map(|workload| workload.name);
    check_names("--workload", &args.workload, all.clone().chain(["all"]))?;
    let names = match &args.workload[..] {
        [] if args.wants_answer() => OVERVIEW.split(' ').collect(),
        [] => DEFAULT_WORKLOADS.split(' ').collect(),
        names if names.iter().any(|name| name == "all") => all.collect(),
        names => distinct(names.iter().map(String::as_str)),
    };
    let chosen = Vec::from_iter(names.into_iter().filter_map(workloads::named));
    let flags = [
        (Flag::Keys, !args.keys.is_empty()),
        (Flag::Mix, !args.mix.is_empty()),
        (Flag::Zipf, !args.zipf.is_empty()),
        (Flag::Batch, !args.batch.is_empty()),
        (Flag::Board, args.board.is_some()),
        (Flag::Duration, args.method.duration.is_some()),
    ];
    for (flag, _) in flags.into_iter().filter(|&(_, given)| given) {
        let heeds = |workload: &&Workload| workload.flags.contains(&flag);
        let (deaf, heeding) = (chosen.iter().filter(|w| !heeds(w)), workloads::ALL.iter());
        let deaf = deaf.map(|workload| workload.name).join(", ");
        let heeding = heeding.filter(heeds).map(|w| w.name).join(", ");
        let message = format!("{flag} does not apply to {deaf}");
        ensure!(
            chosen.iter().any(heeds),
            "{message}; it applies to --workload {heeding}"
        );
        if !deaf.is_empty() {
            console::warn(&format!("note: {message}"));
        }
    }
    Ok(chosen)
}

/// One combination of values, and by its name the value of each flag that has several.
type Point = (Settings, BTreeMap<String, String>);

/// Every combination of the values of the `heeded` flags. Numbers come in ascending order.
fn points(args: &CompareArgs, settings: &Settings, heeded: &[Flag]) -> Result<Vec<Point>> {
    let mut grid = (heeded, vec![(settings.clone(), BTreeMap::new())]);
    let (keys, batch) = (args.keys.iter().sorted(), args.batch.iter().sorted());
    let zipf = args.zipf.iter().sorted_by(|a, b| a.total_cmp(b));
    vary(&mut grid, Flag::Keys, keys, |s| &mut s.keys)?;
    vary(&mut grid, Flag::Mix, &args.mix, |s| &mut s.mix)?;
    vary(&mut grid, Flag::Zipf, zipf, |s| &mut s.zipf)?;
    vary(&mut grid, Flag::Batch, batch, |s| &mut s.batch)?;
    Ok(grid.1)
}

/// Replaces each point by one for each of a flag's values, if it is heeded and has several.
fn vary<'a, T: Copy + Display + PartialEq + 'a>(
    (heeded, points): &mut (&[Flag], Vec<Point>),
    flag: Flag,
    values: impl IntoIterator<Item = &'a T>,
    field: fn(&mut Settings) -> &mut Option<T>,
) -> Result<()> {
    let values = distinct(values);
    if values.len() > 1 && heeded.contains(&flag) {
        ensure!(
            points.len() * values.len() <= MOST_POINTS,
            "the lists of --keys, --mix, --zipf and --batch make more than {MOST_POINTS} combinations"
        );
        for ((mut settings, mut varied), &value) in iproduct!(std::mem::take(points), values) {
            *field(&mut settings) = Some(value);
            varied.insert(flag.to_string().replace('-', ""), value.to_string());
            points.push((settings, varied));
        }
    }
    Ok(())
}

/// Whether a name from `--subject` picks this entrant itself, its policy, or libitm as a whole.
fn picks(name: &str, entrant: &Entrant) -> bool {
    name == entrant.name
        || entrant.policy.is_some() && entrant.policy == name.parse().ok()
        || name == "libitm" && entrant.name.starts_with("libitm-")
}

fn is_wanted(args: &CompareArgs, entrant: &Entrant) -> bool {
    if args.subject.iter().any(|name| picks(name, entrant)) {
        return true;
    } else if let (Some(policy), false) = (entrant.policy, args.policy.is_empty()) {
        return args.policy.contains(&policy);
    }
    let (group, by_default) = match entrant.subject.kind {
        Kind::Stm => ("stm", true),
        Kind::Lock => ("locks", true),
        // With every peer, a run of the default workloads would take twice as long.
        Kind::Peer if args.wants_answer() && !is_other_stm(&entrant.name) => ("peers", true),
        Kind::Peer => ("peers", !args.workload.is_empty()),
    };
    match &args.subject[..] {
        [] => by_default,
        names => names.iter().any(|name| name == "all" || name == group),
    }
}

/// Keeps the entrants that the flags ask for and that can run here.
fn choose_entrants(args: &CompareArgs, jobs: &mut Vec<Job>) -> Result<()> {
    let all = jobs.iter().flat_map(|job| &job.field);
    let mut unknown = args.subject.clone();
    unknown.retain(|name| !all.clone().any(|entrant| picks(name, entrant)));
    let valid = chain(["all", "stm", "locks", "peers"], all.map(|e| &*e.name));
    check_names("--subject with these workloads", &unknown, valid)?;
    super::keep_runnable(jobs, |_, entrant| is_wanted(args, entrant));

    let all = jobs.iter().flat_map(|job| &job.field);
    let (policies, default) = (all.flat_map(|e| e.policy).collect_vec(), Policy::default());
    ensure!(
        !jobs.is_empty(),
        "none of the chosen subjects can run these workloads; `stm-bench list` names them all"
    );
    ensure!(
        !args.profile || !policies.is_empty(),
        "--profile needs a subject that runs under a policy: add `stm` to --subject"
    );
    ensure!(
        !args.summary || policies.contains(&default),
        "--summary is about the default policy: add {default} to --policy, or use --full"
    );
    Ok(())
}
