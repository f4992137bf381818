use std::fs;
use std::process::Command;

use stm_bench::schedule::NAMED;
use stm_core::Policy;

/// The exit status, the output and the errors.
pub fn schedule(arguments: &[&str]) -> (Option<i32>, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_stm-bench"));
    command.env_remove("STM_POLICY").arg("schedule");
    let output = command.args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code(),
        text(output.stdout),
        text(output.stderr),
    )
}

#[test]
fn all_six_run_unless_some_are_chosen() {
    let stories = |arguments| schedule(arguments).1.matches("serial order:").count();
    assert_eq!(stories(&["deadlock"]), Policy::ALL.len());
    assert_eq!(stories(&["--policy", "gl_wt", "deadlock"]), 1);
    assert_eq!(stories(&["c1", "c2", "--policy=serial,ml_wt,SERIAL"]), 2);
    let with_none = stories(&["deadlock", "--policy", " None,all,serial"]);
    assert_eq!(with_none, Policy::ALL.len() + 1);
}

#[test]
fn with_no_schedule_it_lists_the_names_as_the_manual_does() {
    let (listed, manual) = (
        schedule(&[]).1,
        include_str!("../../../docs/course/schedules.md"),
    );
    for (name, steps) in NAMED {
        assert!(listed.contains(name) && listed.contains(steps), "{listed}");
        assert!(
            manual.contains(&format!("| `{name}` | `{steps}` |")),
            "{name}"
        );
    }
}

#[test]
fn a_mistake_fails_before_anything_runs() {
    let error = "error: step 2: expected `)`\n  r1(x) w2(x c1\n        ^^^^\n";
    let expected = (Some(1), String::new(), error.to_owned());
    assert_eq!(schedule(&["r1(x) w2(x c1"]), expected);
    let (status, _, error) = schedule(&["c1", "--policy", "quick"]);
    assert!(status == Some(2) && error.contains("lazy-multi"), "{error}");
}

#[test]
fn the_graph_has_an_arrow_for_each_edge_and_its_cycle_is_red() {
    for (steps, nodes, arrows, red) in [
        ("a1", 0, 0, 0),
        ("r2(x) w1(x) r3(z)", 3, 1, 0),
        ("w4(x) r1(x) w2(x) r2(y) w3(y) r3(z) w1(z)", 4, 5, 3),
    ] {
        let (_, picture, _) = schedule(&[steps, "--svg", "--graph"]);
        let drawn =
            ["<circle", "marker-end", "stroke=\"#cf222e"].map(|p| picture.matches(p).count());
        assert_eq!(drawn, [nodes, arrows, red], "{steps}");
    }
    assert!(schedule(&["c1", "--graph"]).2.contains("--svg"));
}

#[test]
fn the_picture_goes_to_a_file_or_replaces_the_text() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run.svg");
    let steps = "r1(x) w1(x=5) r2(x)";
    let (_, picture, notes) = schedule(&[steps, "--svg"]);
    assert!(picture.starts_with("<svg ") && picture.ends_with("</svg>\n"));
    assert_eq!(picture.matches(">T2</text>").count(), Policy::ALL.len());
    assert!(notes.starts_with("warning: a constant"), "{notes}");

    let beside = schedule(&[steps, "--svg", file.to_str().unwrap()]);
    assert_eq!(beside, schedule(&[steps]));
    assert_eq!(fs::read_to_string(&file).unwrap(), picture);

    let nowhere = folder.path().join("missing/run.svg");
    for (arguments, cause) in [
        (&["--svg", "deadlock"][..], "a schedule goes before --svg"),
        (&["--svg"], "needs a schedule"),
        (&["c1", "--svg", nowhere.to_str().unwrap()], "cannot write"),
    ] {
        let (status, _, error) = schedule(arguments);
        assert!(status != Some(0) && error.contains(cause), "{error}");
    }
}
