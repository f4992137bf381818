//! The variables that lost the most, in bounded memory.
//!
//! When the table is full, its lighter half is forgotten. A variable that comes back may have been
//! forgotten before, so it is *weighed* as if it had the most that any forgotten one had, the
//! `floor`. That lets a newly hot variable overtake old ones. No variable is ever lighter than its
//! true count, and the floor is at most one [`KEPT`]th of all conflicts. So a variable with more
//! than that share is always in the table, and its count is short by no more than the floor.

use std::cmp::Reverse;
use std::collections::HashMap;

use itertools::Itertools;

use super::{Loser, VariableReport};
use crate::observe::{Site, Variable};

/// How many variables survive when the table is full, which is at twice this.
const KEPT: usize = 512;

#[derive(Default)]
pub(super) struct Tally {
    /// Each variable's weight, and the conflicts of each site that lost on it.
    entries: HashMap<Variable, (u64, HashMap<Site, u64>)>,
    floor: u64,
    /// The conflicts of the variables that were forgotten.
    pub(super) forgotten: u64,
}

impl Tally {
    pub(super) fn add(&mut self, variable: Variable, site: Site) {
        let new = || (self.floor, HashMap::new());
        let (weight, losers) = self.entries.entry(variable).or_insert_with(new);
        *weight += 1;
        *losers.entry(site).or_default() += 1;
        if self.entries.len() > 2 * KEPT {
            let mut entries = Vec::from_iter(self.entries.drain());
            entries.select_nth_unstable_by_key(KEPT, |(_, (weight, _))| Reverse(*weight));
            for (_, (weight, losers)) in entries.drain(KEPT..) {
                self.floor = self.floor.max(weight);
                self.forgotten += losers.values().sum::<u64>();
            }
            self.entries.extend(entries);
        }
    }

    /// The variables, worst first.
    pub(super) fn ranking(&self) -> Vec<VariableReport> {
        let mut ranking = Vec::new();
        for (variable, (_, losers)) in &self.entries {
            let losers = losers
                .iter()
                .sorted_by_key(|&(site, count)| (Reverse(count), site));
            let losers =
                Vec::from_iter(losers.map(|(&site, &conflicts)| Loser { site, conflicts }));
            ranking.push(VariableReport {
                variable: variable.clone(),
                conflicts: losers.iter().map(|loser| loser.conflicts).sum(),
                losers,
            });
        }
        ranking.sort_by_key(|report| (Reverse(report.conflicts), report.variable.id()));
        ranking
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    fn add(tally: &mut Tally, id: u64) {
        tally.add(Variable::new(id, "u8"), Site::new(None, None));
    }

    /// Between two clear-outs it gains less than the old variables have, so only the floor
    /// can lift it over them.
    #[test]
    fn a_variable_that_turns_hot_late_overtakes_those_that_fill_the_table() {
        let mut tally = Tally::default();
        (0..10).for_each(|_| (1..=KEPT as u64).for_each(|id| add(&mut tally, id)));
        for id in 1_000_000..1_100_000 {
            add(&mut tally, id);
            if id % 100 == 0 {
                add(&mut tally, 0);
            }
            assert!(tally.entries.len() <= 2 * KEPT);
        }
        let (total, floor) = (10 * KEPT as u64 + 101_000, tally.floor);
        let (ranking, unlisted) = (tally.ranking(), tally.forgotten);
        assert!(floor <= total / KEPT as u64);
        assert_eq!(ranking[0].variable.id(), 0);
        assert!((1000 - floor..=1000).contains(&ranking[0].conflicts));
        let listed: u64 = ranking.iter().map(|report| report.conflicts).sum();
        assert_eq!(listed + unlisted, total);
    }

    #[test]
    fn many_full_tables_keep_the_hot_variable_and_the_total() {
        let mut tally = Tally::default();
        for step in 0..60_000 {
            add(&mut tally, if step % 100 == 0 { 0 } else { step });
            assert!(tally.entries.len() <= 2 * KEPT);
        }
        let (ranking, unlisted) = (tally.ranking(), tally.forgotten);
        assert_eq!((ranking[0].variable.id(), ranking[0].conflicts), (0, 600));
        let listed: u64 = ranking.iter().map(|report| report.conflicts).sum();
        assert_eq!(listed + unlisted, 60_000);
    }
}
