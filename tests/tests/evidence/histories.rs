//! Random programs leave opaque histories, under every policy.

use fastrand::Rng;
use stm_tests::each_policy;
use stm_tests::history::{Crew, Round, Subject, Tally, seed};

/// Thread counts, each with its share of the rounds.
const CREWS: [(usize, usize); 3] = [(2, 4), (4, 2), (16, 1)];

/// What goes on while the programs run.
#[derive(Clone, Copy, PartialEq)]
enum Beside {
    Nothing,
    PolicySwitches,
    Observer,
}

fn check_rounds(subjects: &[Subject], scale: usize, beside: Beside) {
    let (mut rng, mut tally) = (Rng::with_seed(seed()), Tally::default());
    each_policy(|_| {
        for (threads, share) in CREWS {
            let crew = Crew::new(threads);
            for &subject in subjects.iter().cycle().take(share * scale) {
                let round = Round {
                    subject,
                    seed: rng.u64(..),
                    switches_policy: beside == Beside::PolicySwitches,
                    is_observed: beside == Beside::Observer,
                };
                tally += round.run(&crew);
            }
        }
    });
    println!("{tally}");
    assert!(
        tally.committed > 0 && tally.gave_up > 0 && tally.snapshots > 0,
        "{tally}"
    );
    assert!(tally.conflicted > 0, "the threads never met: {tally}");
}

#[test]
fn variables() {
    check_rounds(&[Subject::Variables], 6, Beside::Nothing);
}

#[test]
fn hash_map() {
    check_rounds(&[Subject::HashMap], 3, Beside::Nothing);
}

#[test]
fn tree_map() {
    check_rounds(&[Subject::TreeMap], 3, Beside::Nothing);
}

#[test]
fn btree_map() {
    check_rounds(&[Subject::BTreeMap], 3, Beside::Nothing);
}

#[test]
fn table() {
    check_rounds(&[Subject::Table], 3, Beside::Nothing);
}

#[test]
fn while_the_policy_changes() {
    check_rounds(Subject::ALL, 1, Beside::PolicySwitches);
}

#[test]
fn with_an_observer_attached() {
    check_rounds(Subject::ALL, 1, Beside::Observer);
}
