//! `import`: one very large transaction, alone and beside small ones.
//!
//! Beside the import, a writer changes one of the store's rows every millisecond, and a bystander
//! writes other data. `bystander_stall_ms` is the longest that one of the bystander's writes took.

mod store;

use anyhow::{Context, Result};

use self::store::{Locked, Store, Transactional};
use crate::harness::{Case, Flag, Outcome, Subject, Threads, Trial, Workload};

/// The `import` workload.
pub const IMPORT: Workload = Workload {
    name: "import",
    about: "add many rows to a store with four indexes at one instant, beside a writer and a bystander",
    threads: Threads::new(&[1], &[1], &[1]),
    flags: &[Flag::Keys],
    cases: |settings| {
        let own_rows = settings.scale.pick(1000, 20_000, 20_000);
        let rows = settings.keys.unwrap_or(own_rows);
        let case = |name, contested| {
            let subjects = vec![
                Subject::single_lock("mutex", run::<Locked>(rows, contested)),
                Subject::stm(run::<Transactional>(rows, contested)),
            ];
            Case::new(format!("{rows} rows {name}"), subjects)
        };
        Ok(vec![case("alone", false), case("beside a writer", true)])
    },
};

fn run<S: Store>(rows: u32, contested: bool) -> impl Fn(&Trial) -> Result<Outcome> {
    move |trial| {
        let import = store::import::<S>(rows as usize, contested, trial.seed);
        let import = import.context("the rows or their indexes are wrong")?;
        let outcome = Outcome {
            ops: rows.into(),
            elapsed: import.elapsed,
            ..Outcome::default()
        };
        let stall = import.longest_stall.as_secs_f64() * 1e3;
        Ok(match contested {
            true => outcome.with_metric("bystander_stall_ms", stall),
            false => outcome,
        })
    }
}
