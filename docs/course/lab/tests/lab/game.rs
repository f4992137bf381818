//! Writes down every state of every level, for the page in `docs/course/game` to show.
//!
//! With `STM_UPDATE_DOCS=1`, this writes `levels.js` instead of comparing it.

use std::collections::HashMap;
use std::{env, fs};

use serde_json::{Value, json};
use stm_lab::check::{Scenario, Search, Standing};

use crate::levels::{LEVELS, Level};
use crate::mistakes::{MISTAKES, Mistake};

/// The values that states share. A state holds their places.
#[derive(Default)]
struct Pool(Vec<Value>);

impl Pool {
    fn place(&mut self, value: Value) -> usize {
        let known = self.0.iter().position(|known| *known == value);
        known.unwrap_or_else(|| {
            self.0.push(value);
            self.0.len() - 1
        })
    }
}

fn is_comment(line: &str) -> bool {
    line.trim_start_matches([' ', '+', '-']).starts_with("//")
}

/// The function around line `number`, and the place of that line in it.
///
/// Its comments are left out, since they describe the solution.
fn function_at(source: &str, number: u32) -> (Vec<&str>, usize) {
    let lines = Vec::from_iter(source.lines());
    let at = number as usize - 1;
    let start = (0..=at)
        .rfind(|&n| lines[n].starts_with("    fn "))
        .unwrap();
    let end = (at..lines.len()).find(|&n| lines[n] == "    }").unwrap();
    let code = Vec::from_iter((start..=end).filter(|&n| !is_comment(lines[n])));
    let unindented = code.iter().map(|&n| lines[n].get(4..).unwrap_or(""));
    (unindented.collect(), code.binary_search(&at).unwrap())
}

/// The fields of a `Tx`, from what `Debug` prints: `[["time", "0"], ["reads", "[(x, 0)]"]]`.
fn fields(logs: &str) -> Vec<(&str, &str)> {
    let inside = logs
        .strip_prefix("Tx { ")
        .and_then(|rest| rest.strip_suffix(" }"));
    let mut depth = 0;
    let parts = inside.unwrap_or("").split(|c| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && depth == 0
    });
    parts
        .filter_map(|part| part.trim().split_once(": "))
        .collect()
}

fn thread(standing: &Standing, source: &str, pool: &mut Pool) -> Value {
    let code = standing.line.map(|line| function_at(source, line));
    let code = code.map(|(lines, at)| [pool.place(json!(lines)), at]);
    let logs = pool.place(json!([standing.reads, fields(&standing.logs)]));
    json!([standing.status, standing.call, standing.op, code, logs])
}

/// Each state is `[memory, threads, moves, fault]`, and each move `[next state, what it does]`.
fn states(level: &Level, mistake: &Mistake, pool: &mut Pool) -> Vec<Value> {
    let mut scenario = Scenario::new(level.title, level.transactions);
    // The clock of stage 4 is what makes an engine opaque.
    (scenario.is_opaque, scenario.interleaved_attempts) = (mistake.stage >= 4, 1);
    let mut search = Search::new(mistake.subject, scenario);
    let mut found = vec![(search.start(), None::<String>)];
    let mut places = HashMap::new();
    let mut states = Vec::new();
    while let Some((state, fault)) = found.get(states.len()).cloned() {
        let mut moves = vec![Value::Null; level.transactions.len()];
        for thread in search.choices(&state) {
            if fault.is_none() {
                let next = search.step(&state, thread);
                let place = *places.entry(next.clone()).or_insert_with(|| {
                    found.push(next);
                    found.len() - 1
                });
                moves[thread] = json!([place, pool.place(json!(search.narrate(&state, thread)))]);
            }
        }
        let threads = Vec::from_iter((0..moves.len()).map(|number| {
            let shown = thread(&search.standing(&state, number), mistake.source, pool);
            pool.place(shown)
        }));
        let memory = Vec::from_iter(search.memory(&state).into_iter().map(|shared| shared.1));
        let fault = fault.map(|fault| pool.place(json!(fault)));
        states.push(json!([pool.place(json!(memory)), threads, moves, fault]));
    }
    let faults = Vec::from_iter(found.iter().filter_map(|state| state.1.as_ref()));
    assert_eq!(faults.is_empty(), mistake.is_harmless(), "{}", level.id);
    for fault in faults {
        assert!(fault.contains(level.wins_with), "{}: {fault}", level.id);
    }
    states
}

fn describe(level: &Level) -> Value {
    let mistake = MISTAKES
        .iter()
        .find(|one| one.name == level.mistake)
        .unwrap();
    let search = Search::new(mistake.subject, Scenario::new("", level.transactions));
    let names = search
        .memory(&search.start())
        .into_iter()
        .map(|shared| shared.0);
    let programs =
        (level.transactions.iter()).map(|ops| Vec::from_iter(ops.iter().map(ToString::to_string)));
    let mut pool = Pool::default();
    json!({
        "id": level.id,
        "title": level.title,
        "stage": mistake.stage,
        "story": level.story,
        "goal": level.goal,
        "hint": level.hint,
        "reason": level.reason,
        "diff": Vec::from_iter(mistake.diff.lines().filter(|line| !is_comment(line))),
        "names": Vec::from_iter(names),
        "programs": Vec::from_iter(programs),
        "states": states(level, mistake, &mut pool),
        "pool": pool.0,
    })
}

#[test]
fn the_page_has_the_states_of_the_solutions() {
    let levels = String::from_iter(LEVELS.iter().map(|level| format!("{},\n", describe(level))));
    let script = format!(
        "// Generated from the lab's solutions: STM_UPDATE_DOCS=1 cargo test -p stm-lab\n\
         const LEVELS = [\n{levels}];\n"
    );
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../game/levels.js");
    if env::var_os("STM_UPDATE_DOCS").is_some() {
        fs::write(path, &script).unwrap();
    }
    let is_current = fs::read_to_string(path).is_ok_and(|kept| kept.lines().eq(script.lines()));
    assert!(is_current, "{path} is stale: set STM_UPDATE_DOCS=1");
}
