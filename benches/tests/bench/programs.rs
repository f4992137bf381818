//! The whole programs and the pool, as the harness runs them.

use std::collections::BTreeSet;

use stm_bench::harness::{Case, Outcome, Scale, Settings, Subject, Trial};
use stm_bench::workloads;

fn cases(workload: &str) -> Vec<Case> {
    let settings = Settings {
        scale: Scale::Quick,
        ..Settings::default()
    };
    (workloads::named(workload).unwrap().cases)(&settings).unwrap()
}

/// The outcome of every subject of a case, each of which has checked its own result.
fn outcomes(case: &Case, threads: usize) -> Vec<Outcome> {
    let run = |subject: &Subject| subject.run(&Trial::brief(threads)).unwrap();
    case.subjects.iter().map(run).collect()
}

#[test]
fn on_one_thread_every_subject_ends_as_the_twin_does() {
    for (workload, metric) in [
        ("vacation", "takings"),
        ("intruder", "attacks"),
        ("genome", "distinct_segments"),
    ] {
        for case in cases(workload) {
            assert!(case.subjects[0].sequential, "{workload}");
            let outcomes = outcomes(&case, 1);
            let twin = outcomes[0].metrics[metric];
            assert!(twin > 0.0, "{workload}");
            for outcome in outcomes {
                assert_eq!(outcome.metrics[metric], twin, "{workload}");
            }
        }
    }
}

#[test]
fn several_threads_do_the_same_work_as_the_twin() {
    for workload in ["vacation", "intruder", "kmeans", "genome"] {
        for case in cases(workload) {
            let done: BTreeSet<u64> = outcomes(&case, 7).iter().map(|each| each.ops).collect();
            assert!(
                done.len() == 1 && !done.contains(&0),
                "{workload}: {done:?}"
            );
        }
    }
}

#[test]
fn an_import_adds_every_row_and_times_its_bystander() {
    for (case, has_bystander) in cases("import").iter().zip([false, true]) {
        for outcome in outcomes(case, 1) {
            assert_eq!(outcome.ops, 1000);
            assert_eq!(
                outcome.metrics.contains_key("bystander_stall_ms"),
                has_bystander
            );
        }
    }
}

#[test]
fn a_pool_answers_every_job_and_stops() {
    for outcome in outcomes(&cases("pool")[0], 9) {
        assert!(outcome.ops > 0);
    }
}
