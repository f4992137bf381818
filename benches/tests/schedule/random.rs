use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use stm_bench::schedule::{Action, Committed, Fact, Lock, Schedule, Trace, serial_order};
use stm_core::Policy;

use crate::{order, parse, run};

/// Up to five transactions on three variables. Some are snapshots, some abort, and some are left
/// open.
pub fn schedules() -> impl Strategy<Value = String> {
    let step = (1..=5_u32, 0..20_u8, prop::sample::select(&["x", "y", "z"]));
    prop::collection::vec(step, 1..30).prop_map(|steps| {
        let (mut text, mut begun, mut ended) = (String::new(), BTreeSet::new(), BTreeSet::new());
        for (number, kind, variable) in steps {
            let is_snapshot = text.contains(&format!("s{number}"));
            text += &match kind {
                _ if ended.contains(&number) => continue,
                0..3 if begun.insert(number) => format!("s{number} "),
                9..17 if is_snapshot => format!("r{number}({variable}) "),
                0..9 => format!("r{number}({variable}) "),
                9..11 if text.contains(&format!("r{number}(x)")) => {
                    format!("w{number}({variable}=2*x+{number}) ")
                }
                9..15 => format!("w{number}({variable}) "),
                15..17 => format!("w{number}({variable}={}) ", kind - 15),
                17..19 => format!("c{number} "),
                _ => format!("a{number} "),
            };
            begun.insert(number);
            if kind >= 17 {
                ended.insert(number);
            }
        }
        text
    })
}

/// Checks a trace from its rows alone, with none of the program's own checking.
pub fn assert_serializable(schedule: &Schedule, trace: &Trace) {
    let rows_of = |number| {
        let rows = trace.rows.iter().enumerate();
        rows.filter(move |(_, row)| schedule.steps[row.step].transaction == number)
    };
    let mut memory = schedule.starts();
    let mut latest_start = 0;
    for &number in order(trace) {
        let begins = |facts: &[Fact]| matches!(facts[0], Fact::Began(_));
        let mut starts = rows_of(number).filter(|(_, row)| begins(&row.facts));
        let start = starts.next_back().unwrap().0;
        let end = rows_of(number).next_back().unwrap().0;
        latest_start = start.max(latest_start);
        assert!(
            end >= latest_start,
            "T{number} is after one that began later"
        );
        for (_, row) in rows_of(number).filter(|(place, _)| *place >= start) {
            for fact in &row.facts {
                match (fact, &schedule.steps[row.step].action) {
                    (Fact::Read { value, .. }, &Action::Read(at)) => assert_eq!(*value, memory[at]),
                    (Fact::Wrote { value, .. }, &Action::Write(at, _)) => memory[at] = *value,
                    (Fact::Read { .. } | Fact::Wrote { .. }, _) => panic!("misplaced: {row:?}"),
                    _ => {}
                }
            }
        }
    }
    assert_eq!(memory, trace.finals);

    let commits = schedule.steps.iter().filter(|s| s.action == Action::Commit);
    let mut commits = Vec::from_iter(commits.map(|step| step.transaction));
    let mut order = order(trace).to_vec();
    commits.sort_unstable();
    order.sort_unstable();
    assert_eq!(order, commits);
}

/// Returns the trace of each policy.
fn check(text: &str) -> Vec<Trace> {
    let schedule = parse(text);
    let under = |&policy| {
        let trace = run(&schedule, policy);
        assert_serializable(&schedule, &trace);
        for row in trace
            .rows
            .iter()
            .filter(|row| row.facts.contains(&Fact::RolledBack))
        {
            let mut loser = schedule.program(schedule.steps[row.step].transaction);
            assert!(
                loser.all(|step| *step.1 != Action::Snapshot),
                "a snapshot lost"
            );
        }
        assert_eq!(run(&schedule, policy), trace, "the second run differs");
        trace
    };
    Policy::ALL.iter().map(under).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 120,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn random_schedules_end_serializable_and_repeat(text in schedules()) {
        check(&text);
    }
}

fn each(numbers: std::ops::Range<u32>, steps: &str) -> String {
    String::from_iter(numbers.map(|n| steps.replace('#', &n.to_string())))
}

#[test]
fn a_starving_transaction_gets_the_token() {
    let traces = check(&each(2..14, "r1(x) w#(x) c# r1(x) "));
    let serial = [Policy::Serial, Policy::SerialIrrevocable].map(Into::into);
    for trace in traces.iter().filter(|t| !serial.contains(&t.control)) {
        let took_it = Fact::Locked(Lock::Token, false);
        assert!(trace.facts().any(|f| *f == took_it), "{}", trace.control);
    }
}

#[test]
fn crowds_end() {
    // Everybody upgrades at once; a ring of waits; writers that starve behind one reader's upgrade.
    check(&(each(0..64, "r#(x) ") + &each(0..64, "w#(x) ")));
    let ring = (0..24).map(|n| format!("w{n}(v{}) ", (n + 1) % 24));
    check(&(each(0..24, "w#(v#) ") + &String::from_iter(ring)));
    check(&format!(
        "r1(x) r2(x) w2(x) {}",
        "w3(x) r4(x) w5(y) r5(x) ".repeat(25)
    ));
}

#[test]
fn an_anomaly_has_no_serial_order() {
    let order = |name, reads: [&[i64]; 2], finals: &[i64]| {
        let committed = [2, 1].map(|transaction| Committed {
            transaction,
            reads: reads[transaction as usize - 1].to_vec(),
        });
        serial_order(&parse(name), &committed, finals)
    };
    assert_eq!(order("lost-update", [&[2], &[0]], &[3]), Some(vec![2, 1]));
    assert_eq!(order("lost-update", [&[0], &[0]], &[1]), None);
    assert_eq!(order("lost-update", [&[2], &[0]], &[2]), None);
    assert_eq!(order("write-skew", [&[0, 0], &[0, 0]], &[1, 2]), None);
    assert_eq!(
        order("torn-view", [&[0, 0], &[]], &[2, 2]),
        Some(vec![1, 2])
    );
    assert_eq!(order("torn-view", [&[0, 2], &[]], &[2, 2]), None);
}
