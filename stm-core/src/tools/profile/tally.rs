//! The variables that lost the most, in bounded memory.
//!
//! When the table is full, its lighter half is forgotten. A variable that comes back may have been
//! forgotten before, so it is *weighed* as if it had the most that any forgotten one had, the
//! `floor`. That lets a newly hot variable overtake old ones. No variable is ever lighter than its
//! true count, and the floor is at most one [`KEPT`]th of all conflicts. So a variable with more
//! than that share is always in the table, and its count is short by no more than the floor.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::{Loser, VariableReport};
use crate::observe::{Site, Variable};

pub(super) fn add_each<K: Copy + Ord>(sum: &mut BTreeMap<K, u64>, more: &BTreeMap<K, u64>) {
    for (&key, count) in more {
        *sum.entry(key).or_default() += count;
    }
}

/// How many variables survive when the table is full, which is at twice this.
const KEPT: usize = 512;

#[derive(Clone, Default)]
pub(super) struct Tally {
    entries: HashMap<Variable, Entry>,
    floor: u64,
    /// The conflicts of the variables that were forgotten.
    forgotten: u64,
}

#[derive(Clone, Default)]
struct Entry {
    by_site: BTreeMap<Site, u64>,
    weight: u64,
}

impl Entry {
    fn conflicts(&self) -> u64 {
        self.by_site.values().sum()
    }
}

impl Tally {
    pub(super) fn add(&mut self, variable: Variable, site: Site) {
        let entry = self.entry(variable);
        *entry.by_site.entry(site).or_default() += 1;
        entry.weight += 1;
        self.make_room();
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for (variable, more) in &other.entries {
            let entry = self.entry(variable.clone());
            add_each(&mut entry.by_site, &more.by_site);
            entry.weight += more.weight - other.floor;
        }
        if other.floor != 0 {
            // The other table may have forgotten this much of any variable.
            self.floor += other.floor;
            for entry in self.entries.values_mut() {
                entry.weight += other.floor;
            }
        }
        self.forgotten += other.forgotten;
        self.make_room();
    }

    fn entry(&mut self, variable: Variable) -> &mut Entry {
        self.entries.entry(variable).or_insert_with(|| Entry {
            by_site: BTreeMap::new(),
            weight: self.floor,
        })
    }

    fn make_room(&mut self) {
        if self.entries.len() <= 2 * KEPT {
            return;
        }
        let mut entries: Vec<(Variable, Entry)> = self.entries.drain().collect();
        entries.select_nth_unstable_by_key(KEPT, |(_, entry)| Reverse(entry.weight));
        for (_, entry) in entries.drain(KEPT..) {
            self.floor = self.floor.max(entry.weight);
            self.forgotten += entry.conflicts();
        }
        self.entries.extend(entries);
    }

    /// The variables, worst first, and how many conflicts are not theirs.
    pub(super) fn into_ranking(self) -> (Vec<VariableReport>, u64) {
        let report = |(variable, entry): (Variable, Entry)| {
            let conflicts = entry.conflicts();
            let loser = |(site, conflicts)| Loser { site, conflicts };
            let mut losers: Vec<Loser> = entry.by_site.into_iter().map(loser).collect();
            losers.sort_by_key(|loser| Reverse(loser.conflicts));
            VariableReport {
                variable,
                conflicts,
                losers,
            }
        };
        let mut ranking: Vec<VariableReport> = self.entries.into_iter().map(report).collect();
        ranking.sort_by_key(|report| (Reverse(report.conflicts), report.variable.id()));
        (ranking, self.forgotten)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    fn add(tally: &mut Tally, id: u64) {
        tally.add(Variable::new(id, None, "u8"), Site::new(None, None));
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
        let (ranking, unlisted) = tally.into_ranking();
        assert!(floor <= total / KEPT as u64);
        assert_eq!(ranking[0].variable.id(), 0);
        assert!((1000 - floor..=1000).contains(&ranking[0].conflicts));
        let listed: u64 = ranking.iter().map(|report| report.conflicts).sum();
        assert_eq!(listed + unlisted, total);
    }

    #[test]
    fn merging_many_full_tables_keeps_the_hot_variable_and_the_total() {
        let mut sum = Tally::default();
        for thread in 1..=20 {
            let mut tally = Tally::default();
            for step in 0..3000 {
                add(
                    &mut tally,
                    if step % 100 == 0 {
                        0
                    } else {
                        thread << 32 | step
                    },
                );
            }
            sum.merge(&tally);
            assert!(sum.entries.len() <= 2 * KEPT);
        }
        let (ranking, unlisted) = sum.into_ranking();
        assert_eq!((ranking[0].variable.id(), ranking[0].conflicts), (0, 600));
        let listed: u64 = ranking.iter().map(|report| report.conflicts).sum();
        assert_eq!(listed + unlisted, 60_000);
    }
}
