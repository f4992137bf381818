//! The result files and the report.

use std::process::Stdio;
use std::time::{Duration, Instant};
use std::{fs, thread};

use stm_bench::folder::Folder;
use stm_bench::report::table;
use stm_bench::results::{self, Results};

use crate::program::{Scratch, TINY};

/// Written by the first release. Never edit it: every later release must open it.
const VERSION_1: &str = include_str!("results-v1.json");

fn open(bytes: impl AsRef<[u8]>) -> Result<Results, String> {
    let scratch = Scratch::new();
    scratch.write("saved.json", bytes);
    results::read(&scratch.0.path().join("saved.json")).map_err(|error| format!("{error:#}"))
}

#[test]
fn version_1_still_opens() {
    let scratch = Scratch::new();
    scratch.write("results.json", VERSION_1);
    scratch.succeeds("report results.json --svg");
    let page = scratch.read("report.html");
    for part in [
        "audit, 1024 accounts",
        "audits_per_sec",
        "winner",
        "<polyline points=",
        "<figcaption>",
    ] {
        assert!(page.contains(part), "no {part}");
    }
    assert!(!page.contains("<script") && !page.contains("src="));
    assert!(page.contains(&scratch.read("audit-1024-accounts-locks-and-peers.svg")));

    let (old, new): (serde_json::Value, _) = (
        serde_json::from_str(VERSION_1).unwrap(),
        serde_json::to_value(open(VERSION_1).unwrap()).unwrap(),
    );
    let first = "/cases/0/measurements/0";
    for (field, value) in old.pointer(first).unwrap().as_object().unwrap() {
        assert_eq!(&new.pointer(first).unwrap()[field], value, "{field}");
    }
}

#[test]
fn a_file_of_the_second_release_still_opens() {
    let scratch = Scratch::new();
    scratch.write("results.json", include_str!("results-v1-later.json"));
    scratch.succeeds("report .");
    let page = scratch.read("report.html");
    for part in ["move by --keys", "best single lock", "Which policy?"] {
        assert!(page.contains(part), "no {part}");
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 = format!("\u{feff}{VERSION_1}");
    for saved in [
        VERSION_1.replace('\n', "\r\n").into_bytes(),
        format!("\u{feff}\n\n{}", VERSION_1.trim_end().replace("  ", "\t")).into_bytes(),
        VERSION_1
            .replacen('{', "{\"added_later\": [1],", 1)
            .into_bytes(),
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        utf16.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        VERSION_1
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
    ] {
        assert_eq!(open(saved), Ok(open(VERSION_1).unwrap()));
    }
}

#[test]
fn a_broken_file_is_refused_with_its_name_line_and_cause() {
    for (good, bad, cause) in [
        (
            "\"format_version\": 1",
            "\"format_version\": 2",
            "needs a newer stm-bench",
        ),
        ("\"threads\": 1", "\"threads\": 0", "nonzero"),
        ("\"cores\": ", "\"cores\": x", "expected value"),
        ("\"kind\": \"stm\"", "\"kind\": 5", "expected"),
    ] {
        let line = VERSION_1
            .lines()
            .position(|line| line.contains(good))
            .unwrap()
            + 1;
        let error = open(VERSION_1.replacen(good, bad, 1)).unwrap_err();
        assert!(
            error.contains(&format!("saved.json: line {line}")),
            "{error}"
        );
        assert!(error.contains(cause), "{error}");
    }
    let negative = VERSION_1.replacen("\"min\": ", "\"min\": -", 1);
    assert!(open(negative).unwrap_err().contains("0 <= min"));
    let csv = open("workload,subject\nbank,mutex\n").unwrap_err();
    assert!(csv.contains("saved.json is not JSON"), "{csv}");
    let other = open("{\"name\": 1}").unwrap_err();
    assert!(other.contains("not a results.json"), "{other}");
    assert!(open("").unwrap_err().contains("empty"));
    assert!(open(&VERSION_1[..900]).unwrap_err().contains("EOF"));
    assert!(open(b"{\n\xff}").unwrap_err().contains("line 2"));
}

#[test]
fn text_from_a_file_stays_text() {
    const MARKUP: &str = "=1+<script>\"a\",&b</script>";
    let mut results = open(VERSION_1).unwrap();
    results.commit = Some(MARKUP.into());
    results.machine.cpu = Some(MARKUP.into());
    results.settings.arguments.push(MARKUP.into());
    for case in &mut results.cases {
        (case.workload, case.case, case.about) = (MARKUP.into(), MARKUP.into(), MARKUP.into());
        case.notes.push(MARKUP.into());
        case.sweep.insert(MARKUP.into(), MARKUP.into());
        case.measurements[0].subject = MARKUP.into();
        case.measurements[0].metrics.insert(MARKUP.into(), 1.0);
        case.drawing
            .iter_mut()
            .for_each(|drawing| drawing.caption = MARKUP.into());
    }
    let scratch = Scratch::new();
    Folder::claim(scratch.0.path(), false)
        .unwrap()
        .save(&results)
        .unwrap();
    let page = scratch.read("report.html");
    assert!(!page.contains("<script") && page.contains("&lt;script&gt;"));
    assert_eq!(scratch.rows("results.csv")[0]["case"], format!("'{MARKUP}"));
}

#[test]
fn results_are_replaced_only_on_request_and_redraw_the_same() {
    let scratch = Scratch::new();
    let compare = format!("--workload move {TINY} --threads 1,2 --out out");
    scratch.succeeds(&compare);
    let (json, page) = (
        scratch.read("out/results.json"),
        scratch.read("out/report.html"),
    );
    scratch.refuses(&compare, &["results.json", "--overwrite"]);
    assert_eq!(scratch.read("out/results.json"), json);

    fs::remove_file(scratch.0.path().join("out/report.html")).unwrap();
    scratch.succeeds("report out/results.json");
    scratch.write("out/old.json", VERSION_1);
    scratch.succeeds("report out/old.json");
    assert_eq!(scratch.read("out/report.html"), page);
    assert!(scratch.read("out/old-report.html").contains("audit"));

    scratch.succeeds(&format!("{compare} --overwrite --seed 7"));
    let results = open(scratch.read("out/results.json")).unwrap();
    assert!(results.complete && results.settings.seed == 7);
}

#[test]
fn a_run_that_is_cut_short_keeps_what_it_finished() {
    let scratch = Scratch::new();
    let mut command = scratch.command("--subject mutex --threads 1 --rounds 1000 --out out");
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    let (csv, start) = (scratch.0.path().join("out/results.csv"), Instant::now());
    while fs::read_to_string(&csv).map_or(0, |text| text.lines().count()) < 2
        && start.elapsed() < Duration::from_secs(120)
    {
        thread::sleep(Duration::from_millis(10));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let results = open(scratch.read("out/results.json")).unwrap();
    assert!(!results.complete && !results.cases[0].measurements.is_empty());
    assert!(scratch.read("out/report.html").contains("has not finished"));
}

#[test]
fn a_sequential_subject_can_win_at_any_thread_count() {
    let mut case = open(VERSION_1).unwrap().cases.pop().unwrap();
    let sequential = case.measurements.iter_mut().find(|m| m.sequential).unwrap();
    sequential.ops_per_sec.median = 1e12;
    let rows = table::winners(&case).rows;
    assert_eq!(rows[2][..3], ["2", "sequential", "fast-stm"]);
}
