//! Trials, rounds and statistics.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use stm_bench::cpu::CpuTime;
use stm_bench::harness::{Case, Histogram, Keys, Outcome, Rng, Subject, Trial, count_commit};
use stm_bench::job::{self, Job};
use stm_bench::locks::{Lock, Unlocked};
use stm_bench::measure::{Entrant, Method};
use stm_bench::spread::Spread;
use stm_bench::workloads;

#[test]
fn fixed_work_counts_each_step_and_rerun_once() {
    for latency in [false, true] {
        let trial = Trial {
            latency,
            ..Trial::brief(3)
        };
        let step = |left: &mut usize| {
            left.checked_sub(1)
                .inspect(|_| count_commit(3))
                .map(|rest| *left = rest)
                .is_some()
        };
        let outcome = trial.fixed(|thread| 100 * thread, step).unwrap().outcome;
        assert_eq!(
            (outcome.ops, outcome.commits, outcome.reruns),
            (300, 300, 600)
        );
        assert_eq!(outcome.latency.quantile(0.5).is_some(), latency);
    }
}

#[test]
fn the_warm_up_is_checked_but_not_counted() {
    let step = |steps: &mut u64| {
        *steps += 1;
        count_commit(1);
    };
    let run = Trial::brief(4).timed(|_| 0, step).unwrap();
    assert!(run.outcome.ops < run.states.iter().sum());
    assert_eq!(run.outcome.commits, run.outcome.ops);
}

#[test]
fn a_stall_that_begins_in_the_warm_up_shows_in_the_latencies() {
    let trial = Trial {
        latency: true,
        ..Trial::brief(1)
    };
    let stall = Duration::from_millis(50);
    let run = trial.timed(|_| stall, |left| std::thread::sleep(std::mem::take(left)));
    assert!(run.unwrap().outcome.latency.worst >= stall.as_nanos() as u64);
}

#[test]
fn a_panic_in_one_thread_fails_the_trial() {
    let trial = Trial::brief(3);
    assert!(
        trial
            .timed(|thread| assert_ne!(thread, 1), |()| {})
            .is_err()
    );
    assert!(
        trial
            .timed(|thread| thread, |thread| assert_ne!(*thread, 1))
            .is_err()
    );
}

/// A method that reads neither the processor's clocks nor the distance.
fn method(rounds: usize, latency: bool) -> Method {
    let mut method = Method::new(rounds, 0, 0);
    (method.latency, method.cpu_time, method.distance) = (latency, || None, || None);
    method
}

fn job(subjects: Vec<Subject>, threads: &[usize]) -> Job {
    Job::new(&workloads::ALL[0], Case::new("case", subjects), threads)
}

fn run(jobs: &mut [Job], mut method: Method) {
    job::run(jobs, &mut method, |_| Ok(())).unwrap();
}

#[test]
fn rounds_are_interleaved_after_a_latency_pass_and_spread_over_the_run() {
    let log = Rc::new(RefCell::new(Vec::new()));
    let body = |name: &'static str| {
        let log = Rc::clone(&log);
        move |trial: &Trial| {
            let name = if trial.latency {
                name.to_uppercase()
            } else {
                name.to_owned()
            };
            log.borrow_mut().push(format!("{name}{}", trial.threads));
            Ok(Outcome::default())
        }
    };
    let first = vec![
        Subject::lock("a", body("a")),
        Subject::sequential(body("s")),
    ];
    let mut jobs = [
        job(first, &[1, 2]),
        job(vec![Subject::lock("b", body("b"))], &[1]),
    ];
    run(&mut jobs, method(3, true));
    assert_eq!(jobs[0].field[1].series.rounds.len(), 3);
    assert_eq!(
        log.borrow().join(" "),
        "A1 S1 A2 a1 s1 a2 B1 b1 a2 s1 a1 b1 a1 s1 a2 b1"
    );
}

#[test]
fn a_run_that_is_out_of_time_stops_after_three_rounds() {
    let mut jobs = [job(
        vec![Subject::lock("a", |_| Ok(Outcome::default()))],
        &[1],
    )];
    let mut method = method(9, false);
    method.limit = Duration::ZERO;
    job::run(&mut jobs, &mut method, |_| Ok(())).unwrap();
    assert_eq!(
        (method.rounds, jobs[0].field[0].series.rounds.len()),
        (3, 3)
    );
}

#[test]
fn a_round_has_the_distance_that_held_before_and_after_it() {
    thread_local!(static READINGS: RefCell<Vec<f64>> = RefCell::new(vec![40.0, 50.0, 50.0, 200.0, 180.0, 200.0]));
    let mut method = method(3, false);
    method.distance = || READINGS.with_borrow_mut(|readings| Some(readings.remove(0)));
    let mut jobs = [job(
        vec![Subject::lock("a", |_| Ok(Outcome::default()))],
        &[2],
    )];
    run(&mut jobs, method);
    let distances = &jobs[0].result(2).measurements[0].distances_ns;
    assert_eq!(distances, &[Some(45.0), None, Some(190.0)]);
}

thread_local! {
    /// Clocks that only the subjects of a test move.
    static CLOCKS: Cell<CpuTime> = Cell::new(CpuTime {
        at: Instant::now(),
        available: Duration::ZERO,
        cores: 2,
    });
}

/// Measures a subject whose trials each last a second and could have had these seconds of processor
/// time. Returns which trials were kept, and whether the series is marked as disturbed.
fn kept_trials(threads: usize, rounds: usize, available: &'static [f64]) -> (Vec<u64>, bool) {
    let trials = Cell::new(0);
    let subject = Subject::lock("a", move |_| {
        let (ops, mut clocks) = (trials.replace(trials.get() + 1), CLOCKS.get());
        clocks.at += Duration::from_secs(1);
        clocks.available += Duration::from_secs_f64(available[ops as usize]);
        CLOCKS.set(clocks);
        Ok(Outcome {
            ops,
            ..Outcome::default()
        })
    });
    let mut method = method(rounds, false);
    method.cpu_time = || Some(CLOCKS.get());
    let mut field = Entrant::all(&[subject], &[threads]);
    (0..rounds).for_each(|_| method.round(&mut field).unwrap());
    let series = &field[0].series;
    let kept = series.rounds.iter().map(|round| round.ops);
    (kept.collect(), series.disturbed)
}

#[test]
fn a_disturbed_trial_is_repeated_and_marked_if_that_does_not_help() {
    assert_eq!(kept_trials(2, 2, &[1.3, 1.9, 2.0]), (vec![1, 2], false));
    assert_eq!(kept_trials(8, 1, &[1.9]), (vec![0], false));
    assert_eq!(kept_trials(1, 1, &[1.0]), (vec![0], false));
    let lasting = &[1.0, 1.0, 1.0, 1.0, 2.0, 1.0, 2.0];
    assert_eq!(kept_trials(2, 4, lasting), (vec![2, 3, 4, 6], true));
}

#[test]
#[cfg(target_os = "linux")]
fn the_clocks_count_this_process() {
    let start = CpuTime::now().unwrap();
    while CpuTime::now().unwrap().available == start.available {}
    assert!(CpuTime::now().unwrap().available > start.available);
}

#[test]
fn sequential_code_stays_on_the_calling_thread() {
    let subject = Subject::sequential(|trial| {
        let count = Unlocked::around(0);
        let run = trial.timed(|_| (), |()| count.with(|count| *count += 1))?;
        assert_eq!(run.states.len(), 1);
        assert!(count.with(|count| *count) > run.outcome.ops);
        Ok(run.outcome)
    });
    subject.run(&Trial::brief(4)).unwrap();

    let count = Unlocked::around(0);
    let elsewhere = Trial::brief(1).timed(|_| (), |()| count.with(|count| *count += 1));
    assert!(elsewhere.is_err());
    assert_eq!(count.with(|count| *count), 0);
}

#[test]
fn a_ratio_is_taken_round_by_round() {
    let ratio = |ours: [u64; 3], theirs: [u64; 3]| {
        let subject = |name, rates: [u64; 3]| {
            let round = Cell::new(0);
            Subject::lock(name, move |_| {
                Ok(Outcome {
                    ops: rates[round.replace(round.get() + 1)],
                    elapsed: Duration::from_secs(1),
                    ..Outcome::default()
                })
            })
        };
        let mut jobs = [job(
            vec![subject("theirs", theirs), subject("ours", ours)],
            &[1],
        )];
        run(&mut jobs, method(3, false));
        jobs[0].result(1).measurements[1].ratio
    };
    assert_eq!(
        ratio([20, 30, 400], [10, 60, 100]),
        Some(Spread {
            median: 2.0,
            min: 0.5,
            max: 4.0
        })
    );
    assert_eq!(ratio([1; 3], [0; 3]), None);
    assert_eq!(Spread::of([4.0, 1.0, 2.0, 9.0]).unwrap().median, 3.0);
}

#[test]
fn quantiles_are_close_and_the_worst_is_exact() {
    let (mut odd, mut all) = (Histogram::default(), Histogram::default());
    for nanos in 1..=100_000 {
        if nanos % 2 == 1 { &mut odd } else { &mut all }.add(nanos, 1);
    }
    all.merge(&odd);
    for (share, exact) in [(0.0001, 10), (0.5, 50_000), (0.99, 99_000)] {
        assert!((exact - exact / 32..=exact).contains(&all.quantile(share).unwrap()));
    }
    assert_eq!(all.worst, 100_000);
}

#[test]
fn keys_follow_their_distribution() {
    const DRAWS: u32 = 400_000;
    for exponent in [0.0, 0.99, 2.0] {
        let (keys, mut rng) = (Keys::new(20, Some(exponent)), Rng::new(1, 0));
        let mut counts = [0_u32; 20];
        (0..DRAWS).for_each(|_| counts[keys.draw(&mut rng) as usize] += 1);
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let weights = (1..=20).map(|rank| f64::from(rank).powf(-exponent));
        let total: f64 = weights.clone().sum();
        for (count, weight) in counts.into_iter().zip(weights) {
            assert!((f64::from(count) / f64::from(DRAWS) - weight / total).abs() < 0.003);
        }
    }
}
