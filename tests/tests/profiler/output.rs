//! Reports as text and as data, and events as `tracing` sees them.

use std::fmt::{Debug, Write};
use std::sync::{Arc, Mutex};

use serde_json::json;
use stm_core::observe::{Cause, Lock, Reason, Tracing, attach};
use stm_core::{Policy, Profiler, TVar};
use stm_tests::under;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Metadata, Subscriber};

use crate::lose_on;

#[test]
fn text_and_data_name_the_variable_and_the_line() {
    under(Policy::LazyMulti, || {
        let profiler = Profiler::start();
        let ((), line) = (lose_on(&TVar::named("a\nb", 0)), line!());
        let report = profiler.finish();
        let text = report.to_string();
        for part in [
            "commits 2, reruns 1, conflicts 1\n",
            "commits 1, reruns 1 (changed 1)\n",
            "per commit: reads 1.0 (at most 1), writes 1.0 (at most 1)\n",
            "1 100.0%  a\\nb: TVar<u64>\n",
            &format!("1 lost at {}:{line}:", file!()),
        ] {
            assert!(text.contains(part), "no {part:?} in {text}");
        }
        let data = serde_json::to_value(&report).unwrap();
        assert_eq!(data["sites"][0]["reruns_by_cause"], json!({"changed": 1}));
        let worst = &data["variables"][0];
        assert_eq!(worst["variable"]["name"], "a\nb");
        assert_eq!(worst["losers"][0]["site"]["line"], line);
    });
}

#[test]
fn the_text_is_short_for_an_idle_run_and_cut_for_a_wide_one() {
    under(Policy::LazyMulti, || {
        let profiler = Profiler::start();
        assert_eq!(profiler.report().to_string().lines().count(), 1);
        (0..12).for_each(|_| lose_on(&TVar::new(0)));
        (0..1001).for_each(|n| TVar::new(0).store(n));
        let report = profiler.finish();
        let (cut, whole) = (format!("{report}"), format!("{report:#}"));
        assert!(
            cut.contains("commits 1,025,") && cut.contains("and 2 more"),
            "{cut}"
        );
        assert_eq!(
            [cut, whole].map(|text| text.matches("TVar<").count()),
            [10, 12]
        );
    });
}

/// The names are derived from those of the variants, so renaming one must not pass unnoticed.
#[test]
fn the_names_of_reasons_never_change() {
    let causes = [
        (Cause::Changed, "changed"),
        (Cause::Locked, "locked"),
        (Cause::GlobalLock, "global-lock"),
        (Cause::LostUpgrade, "lost-upgrade"),
        (Cause::TurnedAway, "turned-away"),
        (Cause::Outpaced, "outpaced"),
        (Cause::LeftSnapshot, "left-snapshot"),
    ];
    for (cause, name) in causes {
        assert_eq!(format!("{cause:>20}"), format!("{name:>20}"));
        assert_eq!(json!(cause), name);
    }
    let others = [
        (Reason::Retry, "retry"),
        (Reason::Restart, "restart"),
        (Reason::Error, "error"),
        (Reason::Panic, "panic"),
    ];
    let conflicts = causes.map(|(cause, name)| (Reason::Conflict(cause), name));
    for (reason, name) in conflicts.into_iter().chain(others) {
        assert_eq!(reason.name(), name);
        assert_eq!(format!("{reason:>20}"), format!("{name:>20}"));
        assert_eq!(json!(reason), name);
    }
    assert_eq!(format!("{:>16}", Lock::Global), " the global lock");
    assert_eq!(format!("{:>7}", Policy::Serial), " serial");
}

/// Writes each event as a line of its fields.
struct Lines(Arc<Mutex<String>>);

impl Subscriber for Lines {
    fn event(&self, event: &tracing::Event<'_>) {
        let mut text = self.0.lock().unwrap();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            write!(text, "{field}={value:?} ").unwrap();
        });
        text.push('\n');
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "stm"
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn tracing_gets_the_coarse_events() {
    under(Policy::LazyMulti, || {
        let (text, _on) = (Arc::new(Mutex::default()), attach(Tracing::new()));
        tracing::subscriber::set_global_default(Lines(Arc::clone(&text))).unwrap();
        lose_on(&TVar::named("x", 0));
        let text = text.lock().unwrap().clone();
        let ours = Vec::from_iter(text.lines().filter(|line| line.contains(file!())));
        let kinds = ours.iter().filter_map(|line| line.split([' ', '=']).nth(1));
        assert_eq!(
            Vec::from_iter(kinds),
            ["begin", "conflict", "rollback", "begin", "commit"]
        );
        assert!(
            ours[1].contains("cause=changed variable=x: TVar<u64>"),
            "{text}"
        );
    });
}
