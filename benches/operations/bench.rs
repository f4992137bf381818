//! Times the two sides of each row in turn, checks that they agree, and prints their ratios.
//!
//! Criterion chooses the rows and the number of runs, and reports our side's time. Each of its
//! samples also runs the other side, so that a change in the machine's speed hits both alike.

use std::hint::black_box;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

use crate::items::Digest;

const SAMPLES: usize = 10;

/// The title of the main table.
const FEATURES: &str = "Every feature: our time ÷ the lock's";

/// Does a job so many times. Returns the time, and a digest of the answers and of what is left.
pub type Side<'a> = Box<dyn FnMut(u64) -> (Duration, u64) + 'a>;

/// The medians of one row's samples.
struct Row {
    table: &'static str,
    name: String,
    nanos: [f64; 2],
    ratio: f64,
}

/// The rows that have run so far.
pub struct Bench {
    criterion: Criterion,
    rows: Vec<Row>,
    notes: Vec<String>,
}

impl Bench {
    /// Reads criterion's flags from the command line.
    pub fn new() -> Self {
        let criterion = Criterion::default()
            .sample_size(SAMPLES)
            .warm_up_time(Duration::from_millis(30))
            .measurement_time(Duration::from_millis(150))
            .nresamples(2000)
            .configure_from_args();
        Self {
            criterion,
            rows: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Runs one row of `table`, unless the filter leaves it out. Its ratio is the first side's time
    /// over the second's.
    pub fn compare(&mut self, table: &'static str, group: &str, job: &str, mut sides: [Side; 2]) {
        let name = format!("{group}/{job}");
        let mut samples = Vec::new();
        let mut sample = |runs| {
            let mut results = [(Duration::ZERO, 0); 2];
            let first = samples.len() % 2;
            for side in [first, 1 - first] {
                results[side] = sides[side](runs);
            }
            assert_eq!(results[0].1, results[1].1, "the sides of {name} disagree");
            samples.push(results.map(|(time, _)| time.as_nanos() as f64 / runs as f64));
            results[0].0
        };
        let mut is_set_up = false;
        self.criterion
            .benchmark_group(group)
            .sampling_mode(SamplingMode::Flat)
            .bench_function(job, |bencher| {
                // The first run fills the collections, which criterion must not take for the job.
                if !std::mem::replace(&mut is_set_up, true) {
                    sample(1);
                }
                bencher.iter_custom(&mut sample);
            });

        // The earlier samples are the warm-up.
        let samples = &samples[samples.len().saturating_sub(SAMPLES)..];
        if !samples.is_empty() {
            self.rows.push(Row {
                table,
                name,
                nanos: [0, 1].map(|side| median(samples.iter().map(|nanos| nanos[side]))),
                ratio: median(samples.iter().map(|[ours, theirs]| ours / theirs)),
            });
        }
    }

    /// Starts the rows of one type. `ours` and `plain` make the same contents, and a job's
    /// argument counts through `0..size` again and again.
    pub fn pair<'a, A, B>(
        &'a mut self,
        group: &'a str,
        size: usize,
        ours: &'a dyn Fn() -> A,
        plain: &'a dyn Fn() -> B,
    ) -> Pair<'a, A, B> {
        Pair {
            bench: self,
            group,
            size,
            ours,
            plain,
        }
    }

    /// Adds a line to print under the tables.
    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// Prints each table's ratios, their geometric mean and the worst.
    pub fn print_tables(&self) {
        for rows in self.rows.chunk_by(|a, b| a.table == b.table) {
            println!("\n{}\n", rows[0].table);
            for row in rows {
                let (name, ratio, [ours, theirs]) = (&row.name, row.ratio, row.nanos);
                println!("{name:<58} {ours:>13.1} ns ÷ {theirs:>13.1} ns {ratio:>8.2}");
            }
            let logarithms: f64 = rows.iter().map(|row| row.ratio.ln()).sum();
            let mean = (logarithms / rows.len() as f64).exp();
            let worst = rows.iter().max_by(|a, b| a.ratio.total_cmp(&b.ratio));
            let Row { name, ratio, .. } = worst.expect("a table has rows");
            println!("\ngeometric mean of {} rows: {mean:.2}", rows.len());
            println!("worst: {ratio:.2}, {name}");
        }
        self.notes.iter().for_each(|note| println!("{note}"));
    }
}

/// The middle one of some figures, of which there is at least one.
pub fn median(figures: impl Iterator<Item = f64>) -> f64 {
    let mut figures: Vec<f64> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() - 1) / 2].midpoint(figures[figures.len() / 2])
}

/// One of our types, and the type of std's that does its jobs under a lock.
pub struct Pair<'a, A, B> {
    bench: &'a mut Bench,
    group: &'a str,
    size: usize,
    ours: &'a dyn Fn() -> A,
    plain: &'a dyn Fn() -> B,
}

impl<A: Digest, B: Digest> Pair<'_, A, B> {
    /// A row whose job runs again and again on one value.
    pub fn repeat(
        &mut self,
        job: &str,
        ours: impl Fn(&A, usize) -> u64,
        plain: impl Fn(&mut B, usize) -> u64,
    ) {
        self.repeat_locking(job, ours, |lock, at| plain(&mut lock.lock().unwrap(), at));
    }

    /// Like [`Pair::repeat`], for a job of several transactions, which takes the lock as often.
    pub fn repeat_locking(
        &mut self,
        job: &str,
        ours: impl Fn(&A, usize) -> u64,
        plain: impl Fn(&Mutex<B>, usize) -> u64,
    ) {
        let locked = || Mutex::new((self.plain)());
        let sides = [
            repeated(self.ours, self.size, ours),
            repeated(&locked, self.size, plain),
        ];
        self.bench.compare(FEATURES, self.group, job, sides);
    }

    /// A row whose job gets a new value each time.
    pub fn once(&mut self, job: &str, ours: impl Fn(&A), plain: impl Fn(&mut B)) {
        let locked = || Mutex::new((self.plain)());
        let plain = |lock: &Mutex<B>| plain(&mut lock.lock().unwrap());
        let sides = [afresh(self.ours, &ours), afresh(&locked, &plain)];
        self.bench.compare(FEATURES, self.group, job, sides);
    }

    /// The row that makes the value and drops it.
    pub fn build_and_drop(&mut self) {
        let sides = [built(self.ours), built(self.plain)];
        (self.bench).compare(FEATURES, self.group, "collect and drop", sides);
    }
}

/// Times `work`, and the freeing of what it replaced, which under a lock is part of the work.
fn time(work: &mut dyn FnMut()) -> Duration {
    let start = Instant::now();
    work();
    stm_core::reclaim();
    start.elapsed()
}

/// A side that runs `job` again and again on one value. Its argument counts through `0..size`.
pub fn repeated<'a, S: Digest>(
    make: &'a dyn Fn() -> S,
    size: usize,
    job: impl Fn(&S, usize) -> u64 + 'a,
) -> Side<'a> {
    let (mut state, mut at) = (None, 0);
    Box::new(move |runs| {
        // The contents are compared once, since reading them all would disturb the caches.
        let is_first = state.is_none();
        let state = &*state.get_or_insert_with(make);
        let mut answers = 0_u64;
        let elapsed = time(&mut || {
            for _ in 0..runs {
                answers = answers.wrapping_add(job(black_box(state), at));
                at = if at + 1 == size { 0 } else { at + 1 };
            }
        });
        (elapsed, answers ^ if is_first { state.digest() } else { 0 })
    })
}

/// A side that makes a value for each run of `job`, before the clock starts.
pub fn afresh<'a, S: Digest>(make: &'a dyn Fn() -> S, job: &'a dyn Fn(&S)) -> Side<'a> {
    Box::new(move |runs| {
        let states: Vec<S> = (0..runs).map(|_| make()).collect();
        let elapsed = time(&mut || states.iter().for_each(job));
        let digest = states[0].digest();
        drop(states);
        stm_core::reclaim();
        (elapsed, digest)
    })
}

fn built<S: Digest>(make: &dyn Fn() -> S) -> Side<'_> {
    let mut digest = None;
    Box::new(move |runs| {
        let elapsed = time(&mut || (0..runs).for_each(|_| drop(black_box(make()))));
        (elapsed, *digest.get_or_insert_with(|| make().digest()))
    })
}
