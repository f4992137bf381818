//! Pins what each policy does with each named schedule.

use stm_bench::schedule::{Anomaly, Control, Fact, NAMED, Order, Row};
use stm_core::Policy::{
    self, EagerGlobal, EagerMulti, LazyGlobal, LazyMulti, Serial, SerialIrrevocable,
};
use stm_core::observe::Reason;

use crate::random::assert_serializable;
use crate::{order, parse, run};

/// A row's step, and then `=` a value read, `>` one written in place, `~` one buffered, `?` whom it
/// waits for, `!` why it lost, or `-` if it was not tried.
fn outcome(row: &Row) -> String {
    String::from_iter(row.facts.iter().map(|fact| match fact {
        Fact::Read { value, .. } => format!("={value}"),
        Fact::Wrote { value, buffered } => format!("{}{value}", if *buffered { '~' } else { '>' }),
        Fact::Waits(_, holders) => format!("?T{}", holders[0]),
        Fact::Conflict(cause, _) => format!("!{}", Reason::Conflict(*cause)),
        Fact::Queued | Fact::PutOff => "-".into(),
        _ => String::new(),
    }))
}

/// Each expectation is the rows, then the final values and the serial order.
fn pin(name: &str, expected: &[(&[Policy], &str, &str)]) {
    let schedule = parse(name);
    for &policy in Policy::ALL {
        let found = expected.iter().find(|e| e.0.contains(&policy));
        let (_, rows, end) = found.expect("describe the new policy here");
        let trace = run(&schedule, policy);
        let spell = |row: &Row| schedule.spell(row.step) + &outcome(row);
        let seen = Vec::from_iter(trace.rows.iter().map(spell));
        assert_eq!(seen, Vec::from_iter(rows.split_whitespace()), "{policy}");
        let seen_end = format!("{:?} {:?}", trace.finals, order(&trace));
        assert_eq!(seen_end, *end, "{policy}");
    }
}

#[test]
fn each_shows_its_anomaly_with_no_control_and_under_no_policy() {
    let harms: [(&[Anomaly], &[i64]); NAMED.len()] = [
        (&[Anomaly::LostUpdate], &[2]),
        (&[Anomaly::DirtyRead], &[0]),
        (&[Anomaly::WriteSkew], &[1, 2]),
        (&[Anomaly::TornView], &[2, 2]),
        (&[Anomaly::DirtyWrite, Anomaly::DirtyWrite], &[2, 1]),
        (&[], &[1, 2]),
        (&[Anomaly::TornView], &[2, 2]),
    ];
    for ((name, _), (anomalies, finals)) in NAMED.into_iter().zip(harms) {
        let schedule = parse(name);
        let harmed = run(&schedule, Control::None);
        let named = harmed.facts().filter_map(|fact| match fact {
            Fact::Anomaly(kind, _) => Some(*kind),
            _ => None,
        });
        assert_eq!(Vec::from_iter(named), anomalies, "{name}");
        assert_eq!(harmed.finals, finals, "{name}");
        assert_eq!(
            harmed.order == Order::Impossible,
            name != "disjoint",
            "{name}"
        );
        for &policy in Policy::ALL {
            let trace = run(&schedule, policy);
            assert_serializable(&schedule, &trace);
        }
    }
}

const LAZY: &[Policy] = &[LazyGlobal, LazyMulti];

#[test]
#[rustfmt::skip]
fn lost_update() {
    let end = "[3] [1, 2]";
    pin("lost-update", &[
        (&[EagerGlobal], "r1(x)=0 r2(x)=0 w1(x)>1 w2(x)!global-lock c1 r2(x)=1 w2(x)>3 c2", end),
        (&[EagerMulti], "r1(x)=0 r2(x)=0 w1(x)>1 w2(x)?T1 c1 w2(x)!changed r2(x)=1 w2(x)>3 c2", end),
        (LAZY, "r1(x)=0 r2(x)=0 w1(x)~1 w2(x)~2 c1 c2!changed r2(x)=1 w2(x)~3 c2", end),
        (&[Serial], "r1(x)=0 r2(x)?T1 w1(x)>1 w2(x)- c1 r2(x)=1 w2(x)>3 c2", end),
        (&[SerialIrrevocable], "r1(x)=0 r2(x)=0 w1(x)?T2 w2(x)!lost-upgrade w1(x)>1 c1
            r2(x)=1 w2(x)>3 c2", end),
    ]);
}

#[test]
#[rustfmt::skip]
fn dirty_read() {
    let in_place = &[EagerGlobal, EagerMulti, Serial, SerialIrrevocable];
    pin("dirty-read", &[
        (in_place, "w1(x)>1 r2(x)?T1 a1 r2(x)=0 c2", "[0] [2]"),
        (LAZY, "w1(x)~1 r2(x)=0 a1 c2", "[0] [2]"),
    ]);
}

#[test]
#[rustfmt::skip]
fn write_skew() {
    let end = "[1, 3] [1, 2]";
    pin("write-skew", &[
        (&[EagerGlobal], "r1(x)=0 r1(y)=0 r2(x)=0 r2(y)=0 w1(x)>1 w2(y)!global-lock c1
            r2(x)=1 r2(y)=0 w2(y)>3 c2", end),
        // T1's rollback leaves a new stamp on x, so both lose.
        (&[EagerMulti], "r1(x)=0 r1(y)=0 r2(x)=0 r2(y)=0 w1(x)>1 w2(y)>2 c1!locked c2!changed
            r1(x)=0 r1(y)=0 w1(x)>1 c1 r2(x)=1 r2(y)=0 w2(y)>3 c2", end),
        (LAZY, "r1(x)=0 r1(y)=0 r2(x)=0 r2(y)=0 w1(x)~1 w2(y)~2 c1 c2!changed
            r2(x)=1 r2(y)=0 w2(y)~3 c2", end),
        (&[Serial], "r1(x)=0 r1(y)=0 r2(x)?T1 r2(y)- w1(x)>1 w2(y)- c1
            r2(x)=1 r2(y)=0 w2(y)>3 c2", end),
        (&[SerialIrrevocable], "r1(x)=0 r1(y)=0 r2(x)=0 r2(y)=0 w1(x)?T2 w2(y)!lost-upgrade
            w1(x)>1 c1 r2(x)=1 r2(y)=0 w2(y)>3 c2", end),
    ]);
}

#[test]
#[rustfmt::skip]
fn torn_view() {
    let end = "[2, 2] [2, 1]";
    pin("torn-view", &[
        (&[EagerGlobal], "r1(x)=0 w2(x)>2 w2(y)>2 c2 r1(y)!global-lock r1(x)=2 r1(y)=2 c1", end),
        (&[EagerMulti], "r1(x)=0 w2(x)>2 w2(y)>2 c2 r1(y)!changed r1(x)=2 r1(y)=2 c1", end),
        (LAZY, "r1(x)=0 w2(x)~2 w2(y)~2 c2 r1(y)!changed r1(x)=2 r1(y)=2 c1", end),
        (&[Serial, SerialIrrevocable], "r1(x)=0 w2(x)?T1 w2(y)- c2- r1(y)=0 c1
            w2(x)>2 w2(y)>2 c2", "[2, 2] [1, 2]"),
    ]);
}

#[test]
#[rustfmt::skip]
fn deadlock() {
    let (one_lock, end) = (&[EagerGlobal, Serial, SerialIrrevocable], "[2, 2] [1, 2]");
    pin("deadlock", &[
        (one_lock, "w1(x)>1 w2(y)?T1 w1(y)>1 w2(x)- c1 w2(y)>2 w2(x)>2 c2", end),
        (&[EagerMulti], "w1(x)>1 w2(y)>2 w1(y)?T2 w2(x)?T1 w1(y)!locked c1- w2(x)>2 c2
            w1(x)>1 w1(y)>1 c1", "[1, 1] [2, 1]"),
        (LAZY, "w1(x)~1 w2(y)~2 w1(y)~1 w2(x)~2 c1 c2", end),
    ]);
}

#[test]
#[rustfmt::skip]
fn disjoint() {
    let end = "[1, 2] [1, 2]";
    pin("disjoint", &[
        (&[EagerGlobal], "r1(x)=0 r2(y)=0 w1(x)>1 w2(y)!global-lock c1 r2(y)=0 w2(y)>2 c2", end),
        (&[EagerMulti], "r1(x)=0 r2(y)=0 w1(x)>1 w2(y)>2 c1 c2", end),
        (LAZY, "r1(x)=0 r2(y)=0 w1(x)~1 w2(y)~2 c1 c2", end),
        (&[Serial], "r1(x)=0 r2(y)?T1 w1(x)>1 w2(y)- c1 r2(y)=0 w2(y)>2 c2", end),
        (&[SerialIrrevocable], "r1(x)=0 r2(y)=0 w1(x)?T2 w2(y)!lost-upgrade w1(x)>1 c1
            r2(y)=0 w2(y)>2 c2", end),
    ]);
}

#[test]
#[rustfmt::skip]
fn snapshot() {
    let end = "[2, 2] [1, 2]";
    pin("snapshot", &[
        (&[EagerMulti, EagerGlobal, Serial, SerialIrrevocable], "s1 r1(x)=0 w2(x)>2 w2(y)>2 c2 r1(y)=0 c1", end),
        (LAZY, "s1 r1(x)=0 w2(x)~2 w2(y)~2 c2 r1(y)=0 c1", end),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_reader_may_come_before_a_writer_that_committed_first() {
    let end = "[2] [1, 2]";
    pin("r1(x) w2(x) c2 c1", &[
        (&[EagerGlobal, EagerMulti], "r1(x)=0 w2(x)>2 c2 c1", end),
        (LAZY, "r1(x)=0 w2(x)~2 c2 c1", end),
        (&[Serial, SerialIrrevocable], "r1(x)=0 w2(x)?T1 c2- c1 w2(x)>2 c2", end),
    ]);
}
