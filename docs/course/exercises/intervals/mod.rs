//! The test of exercise 10c.

mod solution;
mod starter;

use crate::Exercise;

pub const EXERCISE: Exercise = Exercise {
    folder: "intervals",
    starter: || check(starter::may_free),
    solution: || check(solution::may_free),
    flaw: FLAW,
};

const FLAW: &str = "it frees a value that an attempt may have read";

/// The readings of the clock from `first` to `last`, both included.
#[derive(Clone, Copy, Debug)]
struct Interval {
    first: u64,
    last: u64,
}

/// Tries every life of a value, beside no attempt, one and two.
fn check(may_free: fn(Interval, &[Interval]) -> bool) {
    let all = (0..5).flat_map(|first| (first..5).map(move |last| Interval { first, last }));
    let pairs = all
        .clone()
        .flat_map(|a| all.clone().map(move |b| vec![a, b]));
    let crowds = [vec![]].into_iter().chain(all.clone().map(|one| vec![one]));
    let mut kept_needlessly = None;
    for attempts in crowds.chain(pairs) {
        for life in all.clone() {
            let mut times = attempts.iter().flat_map(|one| one.first..=one.last);
            let is_seen = times.any(|time| (life.first..=life.last).contains(&time));
            let case = format!("its life is {life:?}, and the attempts are {attempts:?}");
            match (is_seen, may_free(life, &attempts)) {
                (true, true) => panic!("{FLAW}: {case}"),
                (false, false) => kept_needlessly = kept_needlessly.or(Some(case)),
                _ => {}
            }
        }
    }
    if let Some(case) = kept_needlessly {
        panic!("it keeps a value that nobody can have read: {case}");
    }
}
