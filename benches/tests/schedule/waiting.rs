//! Steps that retry, and steps that make a transaction irrevocable.

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;
use stm_bench::schedule::{Action, Control, Fact, Schedule, Trace, story};
use stm_core::Policy;

use crate::random::{assert_serializable, schedules};
use crate::{order, parse, run};

/// What one transaction did, without the steps that were not tried.
fn facts_of<'a>(schedule: &Schedule, trace: &'a Trace, number: u32) -> Vec<&'a Fact> {
    let own = (trace.rows.iter()).filter(|row| schedule.steps[row.step].transaction == number);
    let facts = own.flat_map(|row| &row.facts);
    facts.filter(|fact| **fact != Fact::Queued).collect()
}

#[test]
fn a_sleeper_is_woken_by_a_write_of_what_it_read_and_by_no_other() {
    let schedule = parse("r1(x) retry1 w2(y) c2 w3(x) c3 w1(x=x-1) c1 r4(z) retry4");
    for &policy in Policy::ALL {
        let trace = run(&schedule, policy);
        let is_sleep = |fact: &&Fact| matches!(fact, Fact::Slept | Fact::Woke | Fact::Committed);
        let rows = (trace.rows.iter()).filter_map(|row| {
            let fact = row.facts.iter().find(is_sleep)?;
            Some(format!("{} {fact:?}", schedule.spell(row.step)))
        });
        assert_eq!(
            Vec::from_iter(rows).join(", "),
            "retry1 Slept, c2 Committed, c3 Committed, retry1 Woke, c1 Committed, retry4 Slept",
            "{policy}"
        );
        assert_eq!(trace.finals, [2, 2, 0], "{policy}");
        let told = story(&schedule, &trace, false);
        assert!(
            told.contains("behind the wait\nT4 is still asleep\nfinal"),
            "{told}"
        );
    }
}

#[test]
fn with_no_control_a_retry_aborts() {
    let trace = run(
        &parse("r1(x) retry1 w2(x) c2 r3(x) retry3 i3"),
        Control::None,
    );
    assert_eq!(order(&trace), [2, 3]);
}

/// Random schedules in which T1 and T2 retry after their first read, and T3 and T4 then become
/// irrevocable.
#[test]
fn nobody_sleeps_through_a_change_and_nobody_irrevocable_loses() {
    let (mut runner, texts) = (TestRunner::deterministic(), schedules());
    let (mut woken, mut asleep, mut irrevocable) = (0, 0, 0);
    for _ in 0..60 {
        let (mut text, mut begun) = (String::new(), Vec::new());
        for step in texts
            .new_tree(&mut runner)
            .unwrap()
            .current()
            .split_whitespace()
        {
            let (verb, number) = (&step[..1], step[1..2].to_owned());
            text += &match (verb, number.as_str(), begun.contains(&number)) {
                ("r", "1" | "2", false) => format!("{step} retry{number} "),
                ("r" | "w", "3" | "4", false) => format!("{step} i{number} "),
                _ => format!("{step} "),
            };
            begun.push(number);
        }
        let schedule = parse(&text);
        for &policy in Policy::ALL {
            let (trace, mut ended) = (run(&schedule, policy), schedule.clone());
            assert_eq!(run(&schedule, policy), trace, "{policy}: {text}");
            for number in schedule.transactions() {
                let facts = facts_of(&schedule, &trace, number);
                let mut since = facts.iter().skip_while(|f| ***f != Fact::Irrevocable);
                irrevocable += usize::from(since.next().is_some());
                assert!(since.all(|f| **f != Fact::RolledBack), "{policy}: {text}");
                woken += usize::from(facts.contains(&&Fact::Woke));
                if facts.last() == Some(&&Fact::Slept) {
                    asleep += 1;
                    let program = Vec::from_iter(schedule.program(number));
                    let awaited = program[0].1.variable().unwrap();
                    assert_eq!(trace.finals[awaited], 0, "{policy}: {text}");
                    ended.steps[program.last().unwrap().0].action = Action::Abort;
                }
            }
            assert_serializable(&ended, &trace);
        }
    }
    assert!(woken.min(asleep).min(irrevocable) > 20);
}
