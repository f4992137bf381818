//! What a process does as a whole: its threads, and its exit. Each test runs in a process of its own.

use std::cell::RefCell;
use std::io::{BufWriter, Write};
use std::process::{self, Command, Output};
use std::{env, fs, io, thread};

use stm_collections::{TBTreeMap, THashMap, TQueue};
use stm_core::{Policy, TVar, View, atomically, defer, irrevocably, set_policy, snapshot};

use crate::support::*;

thread_local! {
    static AT_EXIT: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
}

/// Runs the calling test again for each policy and each of `cases`, in a new process. There it calls
/// `child` with the case, and exits. Here it gives `check` the output.
fn in_children(cases: &[&str], child: impl FnOnce(&str), check: impl Fn(&str, Output)) {
    if let Ok(case) = env::var("STM_TESTS_CASE") {
        let (policy, case) = case.split_once(' ').unwrap();
        set_policy(policy.parse().unwrap());
        child(case);
        process::exit(0);
    }
    for (policy, case) in Policy::ALL
        .iter()
        .flat_map(|policy| cases.iter().map(move |case| (policy, case)))
    {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([thread::current().name().unwrap(), "--exact", "--nocapture"]);
        check(
            case,
            command
                .env("STM_TESTS_CASE", format!("{policy} {case}"))
                .output()
                .unwrap(),
        );
    }
}

fn assert_succeeded(case: &str, output: Output) {
    assert!(output.status.success(), "{case}: {output:?}");
}

/// `exit` runs the thread's destructors while its attempt still holds its locks and the token.
#[test]
fn the_process_can_exit_from_inside_a_transaction() {
    const STATUS: i32 = 42;
    let child = |call: &str| {
        let var = TVar::new(0);
        // Set first, so that it is destroyed after the engine's own.
        let farewell = |var: TVar<i64>| OnDrop::new(|| defer(move || var.store(2)));
        AT_EXIT.set(Some(farewell(var.clone())));
        var.load();
        thread_local!(static SOONER: RefCell<Option<OnDrop>> = const { RefCell::new(None) });
        SOONER.set(Some(farewell(var.clone())));
        match call {
            "irrevocably" => irrevocably(|tx| var.write(tx, 1).map(|()| process::exit(STATUS))),
            "atomically" => atomically(|tx| var.write(tx, 1).map(|()| process::exit(STATUS))),
            _ => snapshot(|tx| var.read(tx).map(|_| process::exit(STATUS))),
        }
    };
    let check =
        |call: &str, output: Output| assert_eq!(output.status.code(), Some(STATUS), "in {call}");
    in_children(&["irrevocably", "atomically", "snapshot"], child, check);
}

#[test]
fn what_still_waits_is_dropped_before_the_process_ends() {
    let child = |case: &str| {
        let mut writer = BufWriter::new(io::stderr());
        writer.write_all(b"farewell").unwrap();
        let var = TVar::new(Some(writer));
        var.load_with(|_| ());
        let _view = View::now();
        match case {
            "dropped" => drop(var),
            "replaced" => var.store(None),
            _ => elsewhere(|| var.store(None)),
        }
    };
    let check = |case: &str, output: Output| assert_eq!(output.stderr, b"farewell", "{case}");
    in_children(&["dropped", "replaced", "elsewhere"], child, check);
}

#[test]
fn a_destructor_that_never_returns_does_not_hang_the_exit() {
    let child = |_: &str| {
        // One policy is enough, since the exit waits for a while.
        let blocks = stm_core::policy() == Policy::default();
        let var = TVar::new(Some(OnDrop::new(move || {
            if blocks {
                loop {
                    thread::park()
                }
            }
        })));
        let _view = View::now();
        var.store(None);
    };
    in_children(&[""], child, assert_succeeded);
}

/// With a stack size that no thread can have, the library cannot start its own.
#[test]
fn without_the_librarys_thread_reclaim_and_the_exit_drop_everything() {
    if env::var_os("STM_TESTS_CASE").is_none() {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([
            thread::current().name().unwrap(),
            "--exact",
            "--test-threads=1",
        ]);
        command
            .env("STM_TESTS_CASE", "")
            .env("RUST_MIN_STACK", (1u64 << 60).to_string());
        let output = command.output().unwrap();
        return assert!(
            output.status.success() && output.stderr == b"first, second",
            "{output:?}"
        );
    }
    let farewell = |text: &'static str| {
        Some(OnDrop::new(|| {
            io::stderr().write_all(text.as_bytes()).unwrap()
        }))
    };
    let [first, second] = ["first", "second"].map(farewell).map(TVar::new);
    let replace = |var: &TVar<_>| drop((View::now(), var.store(None)));
    replace(&first);
    stm_core::reclaim();
    io::stderr().write_all(b", ").unwrap();
    replace(&second);
}

/// The directory of the library's thread under `/proc`, if it has been started.
#[cfg(target_os = "linux")]
fn sweeper() -> Option<std::path::PathBuf> {
    let mut tasks = fs::read_dir("/proc/self/task")
        .unwrap()
        .map(|task| task.unwrap().path());
    tasks.find(|task| {
        fs::read_to_string(task.join("comm")).is_ok_and(|name| name.starts_with("stm-"))
    })
}

#[test]
#[cfg(target_os = "linux")]
fn a_program_that_stores_only_integers_starts_no_thread() {
    let child = |_: &str| {
        let threads = || fs::read_dir("/proc/self/task").unwrap().count();
        let (before, view) = (threads(), View::now());
        let (var, map, tree, queue) = (
            TVar::new((0, 0)),
            THashMap::new(),
            TBTreeMap::new(),
            TQueue::new(),
        );
        for key in 0..5_000u64 {
            var.store((key, key));
            atomically(|tx| {
                map.set(tx, key, key)
                    .and(tree.set(tx, key, key))
                    .and(queue.push(tx, key))
            });
        }
        atomically(|tx| map.clear(tx).and(tree.clear(tx)));
        drop((var, map, tree, queue, view));
        assert_eq!(threads(), before);
    };
    in_children(&[""], child, assert_succeeded);
}

/// A thread that polls keeps adding to its count of context switches.
#[test]
#[cfg(target_os = "linux")]
fn the_librarys_thread_sleeps_in_an_idle_program() {
    let child = |case: &str| {
        let (var, view) = (TVar::new(String::new()), View::now());
        var.store("one".to_owned());
        let _kept = (case == "beside a view").then_some(view);
        wait_until(|| sweeper().is_some());
        let switches = || {
            let status = fs::read_to_string(sweeper().unwrap().join("status")).unwrap();
            Vec::from_iter(
                status
                    .lines()
                    .filter(|line| line.contains("ctxt_switches"))
                    .map(str::to_owned),
            )
        };
        wait_until(|| {
            let before = switches();
            thread::sleep(std::time::Duration::from_millis(100));
            before == switches()
        });
    };
    in_children(&["beside a view", "alone"], child, assert_succeeded);
}
