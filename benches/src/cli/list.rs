//! `stm-bench list`.

use anyhow::Result;
use itertools::Itertools;

use super::console::say;
use crate::harness::{Kind, Scale, Settings};
use crate::measure::Entrant;
use crate::workloads;

pub fn run() -> Result<()> {
    for workload in workloads::ALL {
        let cases = (workload.cases)(&Settings::default())?;
        let subjects = Vec::from_iter(cases.iter().flat_map(|case| case.subjects.clone()));
        let all = Entrant::all(&subjects, &[1]);
        let of_kind = |kind| {
            let entrants = all.iter().filter(|e| e.subject.kind == kind);
            entrants.map(|e| &e.name).unique().join(", ")
        };
        let lines = [
            ("cases", cases.iter().map(|case| &case.name).join("; ")),
            (
                "threads",
                workload.threads.at(Scale::Normal).iter().join(", "),
            ),
            ("flags", workload.flags.iter().join(", ")),
            ("stm", of_kind(Kind::Stm)),
            ("locks", of_kind(Kind::Lock)),
            ("peers", of_kind(Kind::Peer)),
        ];
        say(&format!("{}: {}", workload.name, workload.about))?;
        for (label, items) in lines.iter().filter(|(_, items)| !items.is_empty()) {
            say(&format!("  {label:<8} {items}"))?;
        }
    }
    Ok(())
}
