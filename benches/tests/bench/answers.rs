//! What the program concludes from its figures: the summary, sweeps and `diff`.

use std::collections::BTreeMap;

use stm_bench::diff::{self, Verdict};
use stm_bench::harness::Kind;
use stm_bench::report::{self, Summary, table};
use stm_bench::results::{self, Measurement, Results};
use stm_bench::spread::Spread;

use crate::program::{Scratch, TINY};

const VERSION_1: &str = include_str!("results-v1.json");

/// A run of one case on four cores, from each subject's name, thread count and rounds.
fn results(figures: &[(&str, usize, &[f64])]) -> Results {
    let measurement = |&(subject, threads, rounds): &(&str, usize, &[f64])| Measurement {
        subject: subject.to_owned(),
        kind: if subject.contains("-multi") {
            Kind::Stm
        } else {
            Kind::Lock
        },
        threads: threads.try_into().unwrap(),
        sequential: subject == "sequential",
        oversubscribed: threads > 4,
        single_lock: Some(matches!(subject, "mutex" | "spin")),
        disturbed: false,
        ops_per_sec: Spread::of(rounds.iter().copied()).unwrap(),
        rounds: rounds.to_vec(),
        ratio: None,
        reruns_per_commit: None,
        latency_ns: None,
        metrics: BTreeMap::new(),
        metric_rounds: BTreeMap::new(),
        distances_ns: Vec::new(),
    };
    let mut results: Results = serde_json::from_str(VERSION_1).unwrap();
    results.cases.truncate(1);
    results.cases[0].baseline = Some("mutex".to_owned());
    results.cases[0].measurements = figures.iter().map(measurement).collect();
    results
}

fn contest() -> Results {
    results(&[
        ("sequential", 1, &[100.0; 3]),
        ("lazy-multi", 1, &[20.0; 3]),
        ("mutex", 1, &[80.0; 3]),
        ("spin", 1, &[70.0; 3]),
        ("lazy-multi", 4, &[60.0; 3]),
        ("eager-multi", 4, &[120.0; 3]),
        ("mutex", 4, &[10.0; 3]),
        ("spin", 4, &[40.0; 3]),
        ("mutex-per-account", 4, &[300.0; 3]),
        ("lazy-multi", 8, &[110.0; 3]),
        ("eager-multi", 8, &[130.0; 3]),
    ])
}

#[test]
fn the_summary_is_against_the_best_single_lock_with_a_core_for_each_thread() {
    let summary = Summary::of(&contest().cases, false).unwrap();
    let [rivals, policies] = [0, 1].map(|table| summary.tables[table].1.rows[1][1..].join("|"));
    assert_eq!(
        rivals,
        "4|-|1.50x (1.50-1.50)  win|0.20x (0.20-0.20) loss|0.60x (0.60-0.60) loss"
    );
    assert_eq!(policies, "4|-|-|-|100%|50%|-|-");
    let advice = summary.advice.join(" ");
    for words in [
        "single lock (spin) they win 1, tie 0 and lose 0",
        "fine-grained design (mutex-per-account) they win 0, tie 0 and lose 1",
        "sequential code they win 0, tie 0 and lose 1",
        "is 4.0 times as fast, so keep the lock",
        "Which policy? eager-multi.",
        "lazy-multi, 50%",
    ] {
        assert!(advice.contains(words), "{advice}");
    }
}

/// The rows of the first table of the summary, from the distance to the ratio to the single lock.
fn against_the_lock(results: &Results) -> Vec<String> {
    let summary = Summary::of(&results.cases, true).unwrap();
    let rows = summary.tables[0].1.rows[1..].iter();
    rows.map(|row| row[2..4].join(" ")).collect()
}

#[test]
fn a_ratio_whose_range_is_not_clear_of_one_is_a_tie() {
    for (ours, cell) in [
        (&[103.0; 3][..], "- 1.03x (1.03-1.03)  tie"),
        (&[90.0, 150.0, 160.0], "- 1.50x (0.90-1.60)  tie"),
        (&[110.0, 150.0, 160.0], "- 1.50x (1.10-1.60)  win"),
        (&[150.0, 160.0], "- 1.55x (1.50-1.60)    ?"),
    ] {
        let run = results(&[("lazy-multi", 2, ours), ("spin", 2, &[100.0; 3])]);
        assert_eq!(against_the_lock(&run), [cell]);
    }
}

#[test]
fn near_and_far_rounds_are_shown_apart_only_if_they_disagree() {
    const MOVING: [f64; 6] = [40.0, 200.0, 40.0, 200.0, 40.0, 200.0];
    let rows = |ours: &[f64], distances: [f64; 6]| {
        let mut run = results(&[("lazy-multi", 2, ours), ("spin", 2, &[100.0; 6])]);
        for measurement in &mut run.cases[0].measurements {
            measurement.distances_ns = distances.map(Some).to_vec();
        }
        against_the_lock(&run)
    };
    assert_eq!(
        rows(&[150.0, 50.0, 160.0, 40.0, 170.0, 30.0], MOVING),
        ["near 1.60x (1.50-1.70)  win", "far 0.40x (0.30-0.50) loss"]
    );
    assert_eq!(rows(&[150.0; 6], MOVING), ["both 1.50x (1.50-1.50)  win"]);
    assert_eq!(rows(&[50.0; 6], [200.0; 6]), ["far 0.50x (0.50-0.50) loss"]);
}

#[test]
fn a_case_with_an_auditor_is_judged_on_its_audits_too() {
    let mut run = results(&[("lazy-multi", 1, &[700.0; 3]), ("mutex", 1, &[100.0; 3])]);
    for (m, audits) in run.cases[0].measurements.iter_mut().zip([10.0, 1000.0]) {
        m.metrics.insert("audits_per_sec".into(), audits);
        m.metric_rounds
            .insert("audits_per_sec".into(), vec![audits; 3]);
    }
    assert_eq!(
        against_the_lock(&run),
        ["- 7.00x (7.00-7.00)  win", "- 0.010x (0.010-0.010) loss"]
    );
    let page = report::html(&run).unwrap();
    assert!(page.contains("accounts: transfers<") && page.contains("accounts: audits<"));
}

#[test]
fn a_table_divides_by_the_best_lock_and_explains_a_speed_up_above_the_cores() {
    let mut case = contest().cases.remove(0);
    let rows = table::Table::of(&case).rows;
    assert_eq!(rows[5][4], "0.20x (0.20-0.20) loss");
    assert_eq!(rows[9][4], "the best lock");
    // It runs 5.5 times as fast on eight threads as on one, and there are four cores.
    let remarks = table::remarks(&case).join(" ");
    assert!(
        remarks.contains("speed-up of lazy-multi passes the number of cores"),
        "{remarks}"
    );
    case.measurements.retain(|m| !m.oversubscribed);
    assert!(!table::remarks(&case).join(" ").contains("speed-up"));
}

#[test]
fn the_summary_explains_all_speed_ups_above_the_cores_in_one_sentence() {
    let run = results(&[("lazy-multi", 1, &[1.0; 3]), ("lazy-multi", 4, &[9.0; 3])]);
    let mut cases = vec![run.cases[0].clone(); 2];
    cases[1].case = "another".into();
    let advice = Summary::of(&cases, false).unwrap().advice.join(" ");
    assert_eq!(advice.matches("speed-up").count(), 1, "{advice}");
    assert!(cases.iter().all(|case| advice.contains(&case.title())));
}

#[test]
fn a_lock_never_beats_sequential_code_on_one_thread() {
    let fast = &[200.0; 3];
    let run = results(&[
        ("sequential", 1, &[100.0; 3]),
        ("spin", 1, fast),
        ("spin", 2, fast),
    ]);
    assert_eq!(run.cases[0].first_beats_sequential("spin"), Some(2));
}

#[test]
fn tables_and_plots_say_who_beats_sequential_code() {
    let results = contest();
    assert_eq!(
        table::against_sequential(&results.cases[0]).unwrap(),
        "First faster than sequential code: eager-multi, mutex-per-account on 4 threads; \
         lazy-multi on 8 threads; the others never, at these thread counts."
    );
    let charts = report::charts(&results.cases);
    assert_eq!(charts.len(), 2);
    for chart in charts {
        let svg = chart.svg().unwrap();
        assert!(svg.contains("\nlazy-multi [8]\n") && svg.contains("\nsequential\n"));
    }
}

#[test]
fn a_subject_that_is_plotted_below_sequential_code_does_not_beat_it() {
    let mut case = contest().cases.remove(0);
    let plain = case.sequential().unwrap().ops_per_sec.median;
    let mut all = case.measurements.iter_mut();
    let winner = all.rfind(|m| m.subject == "lazy-multi").unwrap();
    winner.ops_per_sec.median = plain * 0.99;
    assert_eq!(case.first_beats_sequential("lazy-multi"), None);
}

#[test]
fn a_disturbed_figure_is_marked_wherever_it_shows() {
    let mut results = contest();
    assert!(!report::html(&results).unwrap().contains("DISTURBED"));
    let mut all = results.cases[0].measurements.iter_mut();
    all.rfind(|m| m.subject == "spin").unwrap().disturbed = true;
    let page = report::html(&results).unwrap();
    for words in ["DISTURBED", ">1.50x! (", ">40!<", ">0.60x ("] {
        assert!(page.contains(words), "no {words}");
    }
}

#[test]
fn the_overview_is_short_and_the_report_opens_with_it() {
    let scratch = Scratch::new();
    let out = scratch
        .succeeds(&format!("--summary --quick {TINY} --out out"))
        .out;
    assert!(out.lines().count() <= 56 && !out.contains("ops/s"), "{out}");
    let page = scratch.read("out/report.html");
    let top = &page[..page.find("<h2").unwrap()];
    for words in [
        "structs, 64 accounts",
        "vacation, 64 rows",
        "serial-irrevocable",
        "Which policy?",
    ] {
        assert!(
            out.contains(words) && top.contains(words),
            "no {words} in {out}"
        );
    }
    assert!(top.find("Which policy?") < top.find("<table"));
    let out = scratch
        .succeeds(&format!("--full --workload move --threads 1 {TINY}"))
        .out;
    assert!(
        out.contains("ops/s") && out.contains("Which policy?"),
        "{out}"
    );
}

#[test]
fn lists_run_every_combination_and_are_plotted_against_each_flag() {
    let scratch = Scratch::new();
    scratch.succeeds(
        "--workload hash,bank --keys 64,16,64 --mix 80/10/10,0/50/50 --batch 2 --subject lazy-multi \
         --threads 1 --rounds 1 --duration 1 --out out",
    );
    let run = results::read(&scratch.0.path().join("out/results.json")).unwrap();
    let titles: Vec<_> = run.cases.iter().map(|case| case.title()).collect();
    let expected = [
        "hash, 16 keys mix 80/10/10 batch 2",
        "hash, 16 keys mix 0/50/50 batch 2",
        "hash, 64 keys mix 80/10/10 batch 2",
        "hash, 64 keys mix 0/50/50 batch 2",
        "bank, 16 accounts batch 2",
        "bank, 64 accounts batch 2",
    ];
    assert_eq!(titles, expected);
    assert_eq!((run.settings.keys, run.settings.batch), (None, Some(2)));

    scratch.succeeds("report out/results.json --svg");
    let page = scratch.read("out/report.html");
    assert_eq!(page.matches("<h2 id=\"sweep-").count(), 5);
    let plot = scratch.read("out/hash-64-keys-by-mix-threads-1-throughput.svg");
    assert!(plot.contains("\n80/10/10\n") && plot.contains("\n0/50/50\n") && page.contains(&plot));

    let list = Vec::from_iter((2..40).map(|n| n.to_string())).join(",");
    scratch.refuses(
        &format!("--keys {list} --batch {list}"),
        &["1000 combinations"],
    );
}

#[test]
fn a_change_counts_only_if_it_is_clear_of_the_noise_and_of_the_machine() {
    const OLD: &[f64] = &[100.0, 105.0, 110.0];
    const DOUBLED: &[f64] = &[200.0, 210.0, 220.0];
    let verdicts = |ours, baseline| {
        let old = results(&[("lazy-multi", 1, OLD), ("mutex", 1, OLD), ("spin", 1, OLD)]);
        let new = results(&[
            ("lazy-multi", 1, ours),
            ("mutex", 1, baseline),
            ("spin", 2, OLD),
        ]);
        Vec::from_iter(diff::shared(&old, &new).into_iter().map(diff::judge))
    };
    use Verdict::{Drift, Faster, Noise, Slower, TooFewRounds};
    assert_eq!(verdicts(DOUBLED, OLD), [Faster, Noise]);
    assert_eq!(verdicts(&[50.0, 60.0, 70.0], OLD), [Slower, Noise]);
    assert_eq!(verdicts(&[109.0, 150.0, 160.0], OLD), [Noise, Noise]);
    assert_eq!(verdicts(DOUBLED, DOUBLED), [Drift, Drift]);
    assert_eq!(verdicts(&[200.0, 210.0], OLD), [TooFewRounds, Noise]);

    let mut with_outlier = [200.0; 21];
    with_outlier[3] = 10.0;
    let [old, mut new] = [[100.0; 21], with_outlier].map(|all| results(&[("lazy-multi", 1, &all)]));
    assert_eq!(diff::judge(diff::shared(&old, &new)[0]), Faster);
    new.cases[0].measurements[0].disturbed = true;
    assert_eq!(diff::judge(diff::shared(&old, &new)[0]), Verdict::Disturbed);
}

#[test]
fn a_change_of_distance_is_not_a_change_of_speed() {
    let [old, new] = [(100.0, 200.0), (200.0, 40.0)].map(|(rate, distance)| {
        let mut run = results(&[("lazy-multi", 2, &[rate; 3])]);
        run.cases[0].measurements[0].distances_ns = vec![Some(distance); 3];
        run
    });
    assert_eq!(diff::judge(diff::shared(&old, &new)[0]), Verdict::Drift);
}

#[test]
fn diff_opens_files_of_the_first_release_and_names_a_broken_one() {
    let scratch = Scratch::new();
    scratch.write("old.json", VERSION_1);
    scratch.write(
        "new.json",
        format!("\u{feff}{}", VERSION_1.replace('\n', "\r\n")),
    );
    let out = scratch.succeeds("diff old.json new.json").out;
    for words in ["audit, 1024 accounts", "1.00x", "0 FASTER", "0 SLOWER"] {
        assert!(out.contains(words), "no {words} in {out}");
    }
    scratch.write("results.json", VERSION_1);
    assert_eq!(scratch.succeeds("diff . .").out, out);
    scratch.write("cut.json", &VERSION_1[..900]);
    scratch.refuses("diff old.json cut.json", &["cut.json", "EOF"]);
    let other = results(&[("another-multi", 1, &[1.0])]);
    scratch.write("other.json", serde_json::to_string(&other).unwrap());
    scratch.refuses("diff old.json other.json", &["share no measurement"]);
}
