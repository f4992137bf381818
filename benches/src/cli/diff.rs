//! `stm-bench diff`.

use std::path::Path;

use anyhow::{Result, ensure};

use super::console::{say, say_wrapped};
use crate::diff::{self, Verdict};
use crate::report::table::{self, Table};
use crate::results::{self, Lead};

/// The word for each [`Verdict`], in their order, and what it means.
const VERDICTS: [(&str, &str); 6] = [
    ("FASTER", "beyond the noise"),
    ("SLOWER", "beyond the noise"),
    ("noise", "the old and the new rounds overlap"),
    (
        "drift",
        "the baseline or the cores moved too, so it may be the machine",
    ),
    ("disturbed", "other programs took processor time"),
    ("unknown", "it takes --rounds 3 or more to see the noise"),
];

pub fn run(old_file: &Path, new_file: &Path) -> Result<()> {
    let (old, new) = (results::read(old_file)?, results::read(new_file)?);
    let shared = diff::shared(&old, &new);
    ensure!(
        !shared.is_empty(),
        "{} and {} share no measurement of the same case, subject and thread count",
        old_file.display(),
        new_file.display()
    );
    for (name, run) in [("old", &old), ("new", &new)] {
        say_wrapped(&format!(
            "{name}: stm-bench {}; commit {}; {}; measurements that the other run lacks: {}",
            run.settings.arguments.join(" "),
            run.commit.as_deref().unwrap_or("unknown"),
            run.machine.describe(),
            run.measurements().count().saturating_sub(shared.len())
        ))?;
    }
    if old.machine != new.machine {
        say("The runs are from different machines or builds.")?;
    }
    let mut counts = [0; VERDICTS.len()];
    for pairs in shared.chunk_by(|a, b| std::ptr::eq(a[1].0, b[1].0)) {
        let mut table = Table::new(2, "threads|subject|old|new|new/old|verdict");
        for &pair @ [(_, old), (_, new)] in pairs {
            let verdict = diff::judge(pair) as usize;
            counts[verdict] += 1;
            table.add([
                table::threads(new.threads.get(), new.oversubscribed),
                new.subject.clone(),
                table::marked(table::rate(old.ops_per_sec.median), old.disturbed),
                table::marked(table::rate(new.ops_per_sec.median), new.disturbed),
                table::or_dash(Lead::of(new, old, None), table::ranged),
                VERDICTS[verdict].0.to_owned(),
            ]);
        }
        say(&format!("\n{}\n{}", pairs[0][1].0.title(), table.text()))?;
    }
    say("")?;
    for (verdict, (word, meaning)) in VERDICTS.into_iter().enumerate() {
        if counts[verdict] > 0 || verdict < Verdict::Noise as usize {
            say(&format!("{:>4} {word}: {meaning}", counts[verdict]))?;
        }
    }
    Ok(())
}
