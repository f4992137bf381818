//! The command line.

use std::collections::BTreeSet;
use std::{env, fs, io};

use stm_bench::harness::Settings;
use stm_bench::measure::Entrant;
use stm_bench::{targets, workloads};
use stm_core::Policy;

use crate::program::{Scratch, TINY, run};

/// The distinct values of a column of `out/results.csv`, in sorted order.
fn column(scratch: &Scratch, name: &str) -> String {
    let rows = scratch.rows("out/results.csv");
    let values: BTreeSet<_> = rows.iter().map(|row| row[name].as_str()).collect();
    Vec::from_iter(values).join(" ")
}

#[test]
fn with_no_command_it_compares_policies_and_locks() {
    let scratch = Scratch::new();
    let printed = scratch.succeeds(&format!("{TINY} --threads 2,1,2 --out out"));
    assert_eq!(column(&scratch, "workload"), "bank hash tree");
    assert_eq!(column(&scratch, "kind"), "lock stm");
    assert_eq!(
        column(&scratch, "baseline"),
        "mutex mutex-btreemap mutex-hashmap"
    );
    let rows = scratch.rows("out/results.csv");
    assert_eq!(rows.len(), 2 * (4 * Policy::ALL.len() + 15) + 3);
    for row in &rows {
        let figure = |name: &str| row[name].parse::<f64>().unwrap();
        let baseline = rows.iter().find(|other| {
            ["workload", "threads"]
                .iter()
                .all(|&name| other[name] == row[name])
                && other["subject"] == row["baseline"]
        });
        let baseline: f64 = baseline.unwrap()["ops_per_sec"].parse().unwrap();
        assert!((figure("ratio") * baseline / figure("ops_per_sec") - 1.0).abs() < 1e-9);
        assert!(figure("latency_median_ns") <= figure("latency_worst_ns"));
        assert_eq!(row["reruns_per_commit"].is_empty(), row["kind"] == "lock");
    }
    assert!(
        printed
            .out
            .contains("lazy-multi, divided by that of the best single lock"),
        "{}",
        printed.out
    );
}

#[test]
fn every_subject_passes_its_self_check_and_cleans_up() {
    for extra in ["", "--batch 3 --zipf 0.9 --mix 10/60/30"] {
        let (scratch, temporary) = (Scratch::new(), Scratch::new());
        let names = "hash,tree,bank,structs,audit,scan,move,strings";
        let mut command = scratch.command(&format!(
            "--workload {names} {TINY} --threads 3 --out out {extra}"
        ));
        command.env("PATH", env::var_os("PATH").unwrap());
        let printed = run(command.env("TMPDIR", temporary.0.path()));
        assert!(printed.success, "{}", printed.err);
        let subjects = column(&scratch, "subject");
        for peer in [
            "dashmap",
            "scc",
            "papaya",
            "crossbeam-skiplist",
            "fast-stm",
            "arc-swap",
            "rwlock-hashmap",
            "rwlock-btreemap",
        ] {
            assert!(subjects.contains(peer), "{subjects}");
        }
        let skipped = printed.err.contains("libitm is skipped");
        assert_eq!(
            subjects.matches("libitm-").count(),
            if skipped { 0 } else { 5 }
        );
        assert!(
            !printed.err.contains(".hpp") && !printed.err.contains(".cpp"),
            "{}",
            printed.err
        );
        assert!(column(&scratch, "metrics").contains("slowest_audit_ms="));
        assert_eq!(printed.out.contains("batch atomic"), !extra.is_empty());
        assert_eq!(temporary.0.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn the_folder_of_a_killed_run_goes_with_the_next_run() {
    let (scratch, temporary) = (Scratch::new(), Scratch::new());
    let folder = |name: &str| temporary.0.path().join(name);
    for name in [
        "stm-bench-killed",
        "stm-bench-running",
        "stm-bench-notes",
        "other",
    ] {
        fs::create_dir(folder(name)).unwrap();
        let file = if name.ends_with("notes") {
            "notes.txt"
        } else {
            "in-use.lock"
        };
        fs::write(folder(name).join(file), "").unwrap();
    }
    let running = fs::File::open(folder("stm-bench-running/in-use.lock")).unwrap();
    running.lock().unwrap();
    assert!(run(scratch.command("list").env("TMPDIR", temporary.0.path())).success);
    assert!(!folder("stm-bench-killed").exists());
    assert_eq!(temporary.0.path().read_dir().unwrap().count(), 3);
}

#[test]
fn without_a_compiler_libitm_is_skipped_in_one_line() {
    let scratch = Scratch::new();
    let printed = scratch.succeeds(&format!("--workload bank,tree {TINY} --threads 1"));
    assert_eq!(printed.err.lines().count(), 1);
    assert!(printed.err.contains("libitm is skipped: cannot run g++"));
    assert!(!printed.out.contains("libitm"));
    scratch.refuses("--subject libitm", &["g++", "none of the chosen subjects"]);
}

#[test]
fn filters_choose_the_subjects() {
    for (flags, subjects) in [
        (
            "--policy gl_wt,LAZY_MULTI",
            "eager-global lazy-multi mutex mutex-per-account parking-lot sequential spin",
        ),
        ("--subject Fast-STM,ml_wt", "eager-multi fast-stm"),
        ("--subject peers --policy serial", "fast-stm serial"),
        (
            "--subject locks",
            "mutex mutex-per-account parking-lot sequential spin",
        ),
    ] {
        let scratch = Scratch::new();
        let locks = if flags.contains("--subject") {
            ""
        } else {
            "--subject locks"
        };
        scratch.succeeds(&format!(
            "compare --workload bank {TINY} --threads 1 --out out {flags} {locks}"
        ));
        assert_eq!(column(&scratch, "subject"), subjects, "{flags}");
    }
}

#[test]
fn more_threads_than_cores_are_marked() {
    let scratch = Scratch::new();
    let many = std::thread::available_parallelism().unwrap().get() + 1;
    let printed = scratch.succeeds(&format!(
        "{TINY} --subject mutex --threads 1,{many} --out out"
    ));
    let rows = scratch.rows("out/results.csv");
    assert_eq!(
        [&rows[0]["oversubscribed"], &rows[1]["oversubscribed"]],
        ["false", "true"]
    );
    assert!(printed.out.contains(&format!("\n{many}* ")));
}

#[test]
fn bad_flags_are_refused_before_any_work() {
    let scratch = Scratch::new();
    for (flags, words) in [
        ("--threads 0", &["--threads", "from 1 to 1024"][..]),
        ("--threads 2,-1", &["from 1 to 1024"]),
        ("--threads 1000000", &["from 1 to 1024"]),
        ("--keys 99999999999", &["--keys", "from 1 to 8388608"]),
        ("--keys 1", &["bank", "two accounts"]),
        ("--mix 50/30/30", &["110", "40/30/30"]),
        ("--mix 4294967295/1/100", &["add up to"]),
        ("--mix 50/50", &["search/insert/remove"]),
        ("--zipf NaN", &["--zipf", "from 0 to 10"]),
        ("--keys 16,,64", &["--keys", "expected a whole number"]),
        ("--keys 16;64", &["'16;64'", "expected a whole number"]),
        ("--keys 64,1", &["bank", "two accounts"]),
        ("--mix 40/30/30,50/50", &["'50/50'", "search/insert/remove"]),
        ("--zipf 0,99", &["'99'", "from 0 to 10"]),
        ("--summary --policy serial", &["--summary", "lazy-multi"]),
        ("--batch 0", &["--batch", "from 1"]),
        ("--rounds 0", &["--rounds", "from 1"]),
        ("--seed -1", &["--seed", "from 0"]),
        ("--policy fastest", &["fastest", "serial-irrevocable"]),
        ("--workload all,heap", &["heap", "hash, tree"]),
        (
            "--workload tree --subject dashmap",
            &["dashmap", "mutex-rbtree"],
        ),
        (
            "--workload bank --mix 40/30/30",
            &["--mix does not apply to bank", "hash"],
        ),
        ("--board board.txt", &["--board does not apply", "lee"]),
        ("--workload lee --board missing.txt", &["missing.txt"]),
        ("--quick --published", &["--quick", "--published"]),
    ] {
        scratch.refuses(&format!("compare --out out {flags}"), words);
        assert!(!scratch.0.path().join("out").exists(), "{flags}");
    }
    scratch.write("file", "");
    scratch.refuses("--out file/out", &["cannot write to the folder file/out"]);
    scratch.refuses("targets --only hash,fast-stm", &["--only hash,fast-stm"]);
    scratch.refuses("targets --workload audit", &["audit", "import"]);
    scratch.refuses(
        "targets --workload move --threads 3",
        &["--threads 3", "[2]"],
    );
}

#[test]
fn an_unknown_policy_in_the_environment_is_an_error() {
    let printed = run(Scratch::new()
        .command("--quick")
        .env("STM_POLICY", "fastest"));
    assert!(!printed.success && printed.out.is_empty());
    assert!(printed.err.contains("STM_POLICY") && printed.err.contains("lazy-multi"));
}

#[test]
fn a_closed_pipe_loses_no_results() {
    let scratch = Scratch::new();
    for arguments in [
        "list",
        "--quick",
        &format!("{TINY} --subject serial --threads 1 --out out"),
    ] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let printed = run(scratch.command(arguments).stdout(writer));
        assert!(printed.success && printed.err.is_empty(), "{}", printed.err);
    }
    assert_eq!(column(&scratch, "workload"), "bank hash tree");
}

#[test]
fn list_names_every_workload_and_subject() {
    let listed = Scratch::new().succeeds("list").out;
    for workload in workloads::ALL {
        assert!(listed.contains(&format!("{}: ", workload.name)));
        for case in (workload.cases)(&Settings::default()).unwrap() {
            let entrants = Entrant::all(&case.subjects, &[1]);
            let names: BTreeSet<_> = entrants.iter().map(|entrant| &entrant.name).collect();
            assert_eq!(
                names.len(),
                entrants.len(),
                "{} repeats a name",
                workload.name
            );
            assert!(names.iter().all(|name| listed.contains(*name)));
        }
    }
}

#[test]
fn a_target_that_cannot_be_measured_is_not_met() {
    let arguments = "targets --workload bank --threads 2 --rounds 1 --duration 2";
    let printed = run(&mut Scratch::new().command(arguments));
    assert!(!printed.success);
    let row = |rival| {
        printed
            .out
            .lines()
            .find(|line| line.contains(rival))
            .unwrap()
    };
    assert!(row("libitm").ends_with("NOT MEASURED"));
    assert!(row("fast-stm").ends_with("ok") || row("fast-stm").ends_with("MISS"));
    assert!(printed.out.contains("of 2 targets met") && printed.err.contains("g++"));
}

#[test]
fn every_target_names_subjects_that_exist() {
    for &(workload, words, variant, rows) in targets::ALL {
        let mut cases = (workloads::named(workload).unwrap().cases)(&Settings::default()).unwrap();
        cases.retain(|case| case.name.contains(words));
        assert!(!cases.is_empty(), "{workload} has no case {words}");
        for case in cases {
            let names = Entrant::all(&case.subjects, &[1])
                .into_iter()
                .map(|e| e.name);
            let names = Vec::from_iter(names);
            assert!(names.contains(&format!("{}{variant}", Policy::default())));
            for (_, rival, sign, _) in rows {
                assert!(matches!(*sign, ">=" | "<="));
                if let targets::Rival::Best(rival) = rival {
                    assert!(names.iter().any(|name| name.starts_with(rival)), "{rival}");
                }
            }
        }
    }
}

#[test]
fn profile_prints_a_report_for_each_policy_and_needs_one() {
    let scratch = Scratch::new();
    let bank = format!("compare --workload bank {TINY} --threads 2 --profile");
    let out = scratch
        .succeeds(&format!("{bank} --policy serial,lazy-multi"))
        .out;
    for policy in ["serial", "lazy-multi"] {
        assert!(
            out.contains(&format!("{policy}, threads: 2\nProfile of ")),
            "{out}"
        );
    }
    assert!(
        out.contains("workloads/bank/") && !out.contains("trial.rs"),
        "{out}"
    );
    scratch.refuses(&format!("{bank} --subject locks"), &["--profile", "stm"]);
}
