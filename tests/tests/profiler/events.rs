//! What an observer hears, step by step.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use stm_core::observe::{Attached, Event, Lock, Logs, Observer, Transaction, Variable, attach};
use stm_core::{Options, Policy, TVar, atomically, irrevocably};
use stm_tests::{each_policy, under};

use crate::lose_on;

/// One event, without the noise.
struct Line {
    thread: u64,
    text: String,
    holder: Option<u64>,
    logs: Logs,
}

struct Diary {
    lines: Mutex<Vec<Line>>,
    accesses: bool,
}

fn name(variable: &Variable) -> &str {
    variable.name().unwrap_or("?")
}

fn describe(event: &Event<'_>) -> String {
    let lock_name = |lock| match lock {
        Lock::Record(variable) => name(variable).to_owned(),
        other => format!("{other:?}"),
    };
    let star = |starred| if starred { "*" } else { "" };
    match *event {
        Event::Begin { .. } => "begin".to_owned(),
        Event::Read {
            variable, buffered, ..
        } => format!("r{}({})", star(buffered), name(variable)),
        Event::Write {
            variable, buffered, ..
        } => format!("w{}({})", star(buffered), name(variable)),
        Event::Lock { lock, shared, .. } => format!("lock{}({})", star(shared), lock_name(lock)),
        Event::Wait { lock, .. } => format!("wait({})", lock_name(lock)),
        Event::Conflict {
            cause, variable, ..
        } => format!("{cause}({})", variable.map_or("?", name)),
        Event::Rollback { reason, .. } => format!("rollback({reason})"),
        Event::Commit { .. } => "commit".to_owned(),
        Event::Sleep { .. } => "sleep".to_owned(),
        Event::Wake { timed_out, .. } => format!("wake{}", star(timed_out)),
        _ => "other".to_owned(),
    }
}

impl Observer for Diary {
    fn observe(&self, transaction: &Transaction<'_>, event: &Event<'_>) {
        self.lines.lock().unwrap().push(Line {
            thread: transaction.thread(),
            text: describe(event),
            holder: match *event {
                Event::Wait { holder, .. } => holder,
                _ => None,
            },
            logs: transaction.logs(),
        });
    }

    fn wants_accesses(&self) -> bool {
        self.accesses
    }
}

impl Diary {
    fn attach(accesses: bool) -> (Arc<Self>, Attached) {
        let lines = Mutex::default();
        let diary = Arc::new(Self { lines, accesses });
        (Arc::clone(&diary), attach(diary))
    }

    /// The events of the first thread that had any.
    fn text(&self) -> String {
        let lines = self.lines.lock().unwrap();
        let own = lines.iter().filter(|line| line.thread == lines[0].thread);
        Vec::from_iter(own.map(|line| &*line.text)).join(" ")
    }

    fn count(&self, text: &str) -> usize {
        let lines = self.lines.lock().unwrap();
        lines.iter().filter(|line| line.text == text).count()
    }
}

/// A star marks what is buffered, or a lock that is shared.
#[test]
fn each_policy_reports_its_own_steps_to_those_who_want_them() {
    each_policy(|policy| {
        let x = TVar::named("x", 0);
        let (fine, coarse) = (Diary::attach(true), Diary::attach(false));
        atomically(|tx| {
            x.modify(tx, |n| n + 1)?;
            x.read(tx)
        });
        let steps = match policy {
            Policy::EagerGlobal => "r(x) lock(Global) w(x) r(x)",
            Policy::LazyGlobal => "r(x) w*(x) r*(x) lock(Global)",
            Policy::EagerMulti => "r(x) lock(x) w(x) r(x)",
            Policy::LazyMulti => "r(x) w*(x) r*(x) lock(x)",
            Policy::Serial => "lock(Global) r(x) w(x) r(x)",
            Policy::SerialIrrevocable => "lock*(Global) r(x) lock(Global) w(x) r(x)",
            _ => panic!("describe the new policy here"),
        };
        assert_eq!(fine.0.text(), format!("begin {steps} commit"));
        assert_eq!(coarse.0.text(), "begin commit");
        let Logs {
            reads, redo, undo, ..
        } = fine.0.lines.lock().unwrap().pop().unwrap().logs;
        let buffered = usize::from(steps.contains("w*"));
        assert_eq!(
            (reads.len(), redo.len(), undo.len()),
            (2, buffered, 1 - buffered)
        );
        assert_eq!(name(&reads[1]), "x");
    });
}

#[test]
fn accesses_are_still_reported_after_or_else_catches_a_retry() {
    under(Policy::LazyMulti, || {
        let (x, y, (diary, _on)) = (
            TVar::named("x", 0),
            TVar::named("y", 0),
            Diary::attach(true),
        );
        atomically(|tx| {
            tx.or_else(
                |tx| tx.check(x.read(tx)? == 1),
                |tx| y.replace(tx, 1).map(drop),
            )
        });
        assert_eq!(diary.text(), "begin r(x) r(y) w*(y) lock(y) commit");
    });
}

#[test]
fn a_conflict_a_sleep_and_a_panic_each_tell_their_story() {
    under(Policy::LazyMulti, || {
        let (x, (diary, _on)) = (TVar::named("x", 0), Diary::attach(false));
        lose_on(&x);
        assert_eq!(
            diary.text(),
            "begin changed(x) rollback(changed) begin commit"
        );

        let (diary, _on) = Diary::attach(false);
        let briefly = Options::new().timeout(Duration::from_millis(1));
        while diary.count("sleep") == 0 {
            assert!(briefly.run(|tx| tx.check(x.read(tx)? == 0)).is_err());
        }
        assert!(diary.text().ends_with("begin rollback(retry) sleep wake*"));

        let (diary, _on) = Diary::attach(false);
        assert!(std::panic::catch_unwind(|| atomically::<()>(|_| panic!("planted"))).is_err());
        assert_eq!(diary.text(), "begin rollback(panic)");
    });
}

/// Holds `x` irrevocably until another thread's write has polled three times for `lock`.
fn waits_for(lock: &str) -> Arc<Diary> {
    let (x, (diary, _on)) = (TVar::named("x", 0), Diary::attach(true));
    thread::scope(|scope| {
        irrevocably(|tx| {
            x.modify(tx, |n| n + 1)?;
            scope.spawn(|| atomically(|tx| x.modify(tx, |n| n + 1)));
            while diary.count(&format!("wait({lock})")) < 3 {
                thread::yield_now();
            }
            Ok(())
        });
    });
    assert_eq!(x.load(), 2);
    diary
}

#[test]
fn every_kind_of_wait_polls_and_says_what_it_waits_for() {
    each_policy(|_| assert_eq!(waits_for("Token").count("lock(Token)").min(1), 1));
    under(Policy::EagerGlobal, || drop(waits_for("Global")));
    under(Policy::EagerMulti, || {
        let diary = waits_for("x");
        let lines = diary.lines.lock().unwrap();
        let wait = lines.iter().find(|line| line.text == "wait(x)").unwrap();
        assert_eq!(wait.holder, Some(lines[0].thread));
        assert_ne!(wait.thread, lines[0].thread);
    });
}

#[test]
fn a_detached_observer_is_dropped_though_its_threads_live_on() {
    under(Policy::LazyMulti, || {
        let (x, (diary, on)) = (TVar::new(0), Diary::attach(false));
        x.store(1);
        drop(on);
        assert_eq!(Arc::strong_count(&diary), 1);
        let (later, _on) = atomically(|_| Ok(Diary::attach(false)));
        x.store(2);
        assert_eq!([diary.text(), later.text()], ["begin commit"; 2]);
    });
}
