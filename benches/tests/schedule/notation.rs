use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use stm_bench::schedule::{Schedule, introduction};

use crate::parse;

fn spelled(text: &str) -> String {
    let schedule = parse(text);
    Vec::from_iter((0..schedule.steps.len()).map(|place| schedule.spell(place))).join(" ")
}

fn mistake(text: &str) -> String {
    text.parse::<Schedule>().unwrap_err().to_string()
}

#[test]
fn every_style_of_print_is_the_same_schedule() {
    for text in [
        "r1(x) w2(y) w1(x) c1 a2",
        "R1[x], W2[y], W1[X], C1, A2",
        "r₁(x); w₂(y); w₁(x); c₁; a₂;",
        "r1(x)w2(y)w1(x)c1a2",
        "r1(x)->w2(y) -> w1(x) --> c1=>a2",
        "r1[x] → w2[y]⟶w1[x] ⇒ c1 ➔ a2",
        "H1: r1[x]...w2[y]…w1[x] c1 a2.",
        "S₁ = r_1(x) w_{2}(y) w_1(x) c_1 a_{2}",
        "\u{feff} r 1 ( x )\n\tw2 [y]\r\nw1(x)\u{a0}c1 a2 ",
        "read1(x) Write2(y) WRITE1(x) commit1 abort02",
        "T1:R(X), T2:W(y), T1:W(x), T1:Commit, T2:Abort",
        "S: T1: r(x); T₂ : w(y); T_1: w(x) c T2: a",
        "T1: r1(x) w2(y) w1(x) c1 a2",
        "R_T1(x) W_{T2}(y) WT1(x) Com_T1 Abort_{T_2}",
        "r1(x)→0 w2(y)→ok w1(x) -> OK tryC1 tryA2",
        "r1(x):0 w2(y) tryC2() w1(x) tryC1→C1 A2",
        "r1(x)=0; w2(y); e2; w1(x); e1; c1; rollback2",
    ] {
        assert_eq!(
            spelled(text).replace('X', "x"),
            "r1(x) w2(y) w1(x) c1 a2",
            "{text}"
        );
    }
    assert_eq!(spelled("c1=>a2"), "c1 a2");
    assert_eq!(parse(" Lost_Update "), parse("lost-update"));
}

#[test]
fn names_and_numbers_may_be_long() {
    assert_eq!(
        spelled("b0 r₁₂(Größe) w12[größe] w305(x₁) r305(x1) r0(残高_2')"),
        "b0 r12(Größe) w12(Größe) w305(x₁) r305(x₁) r0(残高_2') c0 c12 c305"
    );
}

#[test]
fn values_set_writes_and_starts() {
    let text = "r1[x=50] w1[x = -10] r2[x=10] w2(y, 7) r2(y=7) w2(y:=−8) c2";
    assert_eq!(
        introduction(&parse(text)),
        "schedule: r1(x) w1(x=-10) r2(x) w2(y=7) r2(y) w2(y=-8) c2\n\
         added at the end: c1\n\
         starting values: x=50 y=0"
    );
}

#[test]
fn a_read_may_give_its_value_after_an_arrow() {
    let schedule = parse("r1(x)→50 r1(y) -> -7 r1(z)->c1");
    assert_eq!(schedule.starts(), [50, -7, 0]);
}

#[test]
fn a_formula_is_spelled_with_the_brackets_that_it_needs() {
    for (typed, plainest) in [
        ("x := X + 30", "x=x+30"),
        ("x -= 1+2", "x=x-(1+2)"),
        ("y, ((x×2)) − (x÷3)", "y=x*2-x/3"),
        ("x ← -(x+1)*-2", "x=(0-(x+1))*-2"),
        ("x=-9223372036854775808", "x=-9223372036854775808"),
    ] {
        let expected = format!("r1(x) w1({plainest}) c1");
        assert_eq!(spelled(&format!("r1(x) w1({typed})")), expected);
    }
}

#[test]
fn a_mistake_names_its_step_and_points_at_it() {
    for (before, step, after, message) in [
        ("r1(x) ", "q2(x)", " c1", "step 2: a step starts with r"),
        ("r1(x) ", "w2(x", " c1", "step 2: expected `)`"),
        ("r1(x) ", "w2[x)", "c1", "step 2: expected `]`"),
        ("", "r(x)", " c1", "step 1: expected a transaction's number"),
        (
            "c2 ",
            "r1",
            " c1",
            "step 2: expected a variable in brackets",
        ),
        ("", "r1()", "", "step 1: expected a variable's name"),
        ("r2(y) ", "w1(x=y)", "", "step 2: T1 has not read `y`"),
        ("", "w1(x+=1)", "", "step 1: T1 has not read `x`"),
        ("", "w1(x=9223372036854775808)", "", "step 1: expected a 64"),
        ("", "r1(x=y)", "", "step 1: expected a 64-bit whole number"),
        ("r1(x) ", "w1(x=x*1.1)", "", "step 2: values are whole"),
        ("", "r1(x)→0.5", " c1", "step 1: values are whole"),
        (
            "r1(x) ",
            "w1(x=x+)",
            "",
            "step 2: expected a whole number or",
        ),
        (
            "r1(y) ",
            "w1(x,y)",
            "",
            "step 2: a step writes one variable",
        ),
        ("e1 c1 ", "c1", "", "step 3: T1 committed at step 2"),
        ("tryC1 ", "r1(x)", "", "step 2: T1 ended at step 1"),
        ("r1(x) ", "s1", "", "step 2: T1 has begun already"),
        ("s1 ", "w1(x)", "", "step 2: T1 is a snapshot, so it cannot"),
        ("s1 r1(x) ", "retry1", "", "step 3: T1 is a snapshot"),
        ("s1 ", "i1", "", "step 2: T1 is a snapshot"),
        ("r2(x) ", "retry1", "", "step 2: a retry comes after a read"),
        ("r1(x) w1(y) ", "retry1", "", "step 3: a retry comes after"),
        ("r1(x) i1 ", "retry1", "", "step 3: a retry comes after"),
        ("tryA1 ", "c1", "", "step 2: T1 ended at step 1"),
        (
            "",
            "r4294967296(x)",
            "",
            "step 1: a transaction's number is",
        ),
        ("", "r_{1(x)", "", "step 1: expected `}`"),
        ("r1(x) ", "c1(x)", "", "step 2: only a read or a write"),
        ("r1(x)c1", "w1(x)", "c2", "step 3: T1 committed at step 2"),
        ("a1, ", "c1", ", c2", "step 2: T1 aborted at step 1"),
        ("r1(x) ", "b1", "", "step 2: T1 has begun already"),
        ("r₁(é) → ", "←", " c1", "step 2: a step starts with r"),
    ] {
        let text = format!("{before}{step}{after}");
        let [indent, carets] = [before, step].map(|part| part.chars().count());
        let pointer = format!("\n  {text}\n  {}{}", " ".repeat(indent), "^".repeat(carets));
        let said = mistake(&text);
        assert!(
            said.starts_with(message) && said.ends_with(&pointer),
            "{said}"
        );
    }
}

#[test]
fn the_pointer_counts_columns() {
    let said = mistake("r1(残高)\nw1(e\u{301}) x1(残)");
    let pointer = format!("\n  {}^^^^^^", " ".repeat("r1(....) w1(e) ".len()));
    assert!(said.ends_with(&pointer), "{said}");
}

#[test]
fn what_has_no_steps_is_told_the_names() {
    for text in ["", " ", "lost-updat", ", ;", "H1:"] {
        assert!(mistake(text).contains("write-skew, torn-view"), "{text:?}");
    }
}

#[test]
fn size_is_bounded() {
    let commits = |count: u32| String::from_iter((0..count).map(|n| format!("c{n} ")));
    assert_eq!(parse(&commits(64)).steps.len(), 64);
    assert!(mistake(&commits(65)).starts_with("step 65: a schedule has at most 64 transactions"));
    assert_eq!(parse(&"r1(x)".repeat(1000)).given, 1000);
    for deep in ["(", "-", "1+"] {
        let said = mistake(&format!("w1(x={}", deep.repeat(100_000)));
        assert!(said.starts_with("step 1: a value has at most 100 terms"));
    }
    let said = mistake(&"r1(x)".repeat(2000));
    assert!(said.starts_with("step 1001: a schedule has at most 1000 steps"));
    assert!(said.lines().all(|line| line.len() < 120), "{said}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_is_a_schedule_or_a_mistake(
        text in r"([rwcaeR][12₁]([(\[][xé残](=[-+*(x1)]{1,5})?[)\]])?|T1:|[-=>→,:_{} \n(]|\PC){0,8}"
    ) {
        match text.parse::<Schedule>() {
            Ok(_) => prop_assert_eq!(spelled(&spelled(&text)), spelled(&text)),
            Err(said) => {
                let said = said.to_string();
                prop_assert!(said.ends_with('^') || said.contains("is no schedule"), "{}", said);
            }
        }
    }
}
