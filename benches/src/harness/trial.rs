//! Starts threads together, loops them over a step, and times them.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use crossbeam_utils::CachePadded;
use stm_core::{Tx, TxResult, atomically};

use super::{Histogram, Outcome, Rng};

// The phases of a trial. The phase carries no data, so every access to it is Relaxed; the threads'
// results travel through `join`.
const WAIT: u8 = 0;
const WARM_UP: u8 = 1;
const MEASURE: u8 = 2;
const STOP: u8 = 3;

thread_local! {
    static COMMITS: Cell<u64> = const { Cell::new(0) };
    static RUNS: Cell<u64> = const { Cell::new(0) };
}

/// Reports a transaction whose closure ran `runs` times. Only a trial's own threads are counted.
#[inline]
pub fn count_commit(runs: u64) {
    COMMITS.set(COMMITS.get() + 1);
    RUNS.set(RUNS.get() + runs);
}

/// [`atomically`], counting how often the closure runs.
#[inline]
#[track_caller]
pub fn transact<T>(body: impl Fn(&mut Tx<'_>) -> TxResult<T>) -> T {
    let runs = Cell::new(0);
    let result = atomically(|tx| {
        runs.set(runs.get() + 1);
        body(tx)
    });
    count_commit(runs.get());
    result
}

/// One measurement of one subject.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// How many threads to start.
    pub threads: usize,
    /// How long [`Trial::timed`] measures, after warming up for a quarter as long.
    pub duration: Duration,
    /// The seed, which is the same for every subject.
    pub seed: u64,
    /// Whether this is the latency pass, which times every step and whose throughput is ignored.
    pub latency: bool,
    /// Whether the calling thread takes the steps itself, and is the only one.
    pub inline: bool,
}

/// What the threads of a trial did.
#[derive(Debug)]
pub struct Run<S> {
    /// The figures of all threads together.
    pub outcome: Outcome,
    /// The counts and latencies of each thread.
    pub by_thread: Vec<Outcome>,
    /// Each thread's last state, for the self-check. It includes the warm-up.
    pub states: Vec<S>,
}

impl Trial {
    /// A trial of a few milliseconds, for tests.
    pub fn brief(threads: usize) -> Self {
        Self {
            threads,
            duration: Duration::from_millis(5),
            seed: 1,
            latency: false,
            inline: false,
        }
    }

    /// The generator of a thread.
    pub fn rng(&self, thread: usize) -> Rng {
        Rng::new(self.seed, thread as u64 + 1)
    }

    /// A thread's part of the numbers `0..total`.
    pub fn share(&self, thread: usize, total: u32) -> Range<u32> {
        let edge = |thread: usize| (u64::from(total) * thread as u64 / self.threads as u64) as u32;
        edge(thread)..edge(thread + 1)
    }

    /// How long [`Trial::timed`] warms up.
    pub fn warm_up(&self) -> Duration {
        self.duration / 4
    }

    /// Has each thread make a state with `init(thread)`, and repeat `step` until the time is up.
    /// A panic in either becomes an error.
    pub fn timed<S: Send>(
        &self,
        init: impl Fn(usize) -> S + Sync,
        step: impl Fn(&mut S) + Sync,
    ) -> Result<Run<S>> {
        let endless = |state: &mut S| {
            step(state);
            true
        };
        self.run(true, init, endless)
    }

    /// Like [`Trial::timed`] for a fixed amount of work: each thread repeats `step` until it
    /// returns `false`, which means that it found nothing left to do and counts as no operation.
    /// The time runs until the last thread ends.
    pub fn fixed<S: Send>(
        &self,
        init: impl Fn(usize) -> S + Sync,
        step: impl Fn(&mut S) -> bool + Sync,
    ) -> Result<Run<S>> {
        self.run(false, init, step)
    }

    /// Like [`Trial::fixed`] for `total` steps, of which each thread takes its [share](Trial::share).
    /// A step gets its own number, and the thread's generator and state.
    pub fn divided<S: Send>(
        &self,
        total: u32,
        init: impl Fn(usize) -> S + Sync,
        step: impl Fn(u32, &mut Rng, &mut S) + Sync,
    ) -> Result<(Outcome, Vec<S>)> {
        let run = self.fixed(
            |thread| (self.share(thread, total), self.rng(thread), init(thread)),
            |(turns, rng, state)| turns.next().map(|turn| step(turn, rng, state)).is_some(),
        )?;
        Ok((run.outcome, run.states.into_iter().map(|s| s.2).collect()))
    }

    fn run<S: Send>(
        &self,
        timed: bool,
        init: impl Fn(usize) -> S + Sync,
        step: impl Fn(&mut S) -> bool + Sync,
    ) -> Result<Run<S>> {
        let phase = CachePadded::new(AtomicU8::new(WAIT));
        let (ready, all_ready) = mpsc::channel::<()>();
        let (phase, init, step) = (&*phase, &init, &step);
        let part = move |index, ready: mpsc::Sender<()>| {
            let mut state = init(index);
            drop(ready);
            let outcome = self.work(timed, phase, &mut |during| {
                repeat(phase, during, &mut state, step)
            });
            (outcome, Instant::now(), state)
        };
        let conduct = move || {
            // Nothing is sent: this returns once every thread has dropped its sender, or panicked.
            let _ = all_ready.recv();
            self.conduct(timed, phase)
        };
        let ((start, stop), parts) = thread::scope(|scope| {
            if self.inline {
                let conductor = thread::Builder::new().spawn_scoped(scope, conduct);
                let conductor = conductor.context("cannot start a thread")?;
                let parts = vec![Ok(part(0, ready))];
                return Ok((conductor.join().expect("it only sleeps"), parts));
            }
            let mut workers = Vec::new();
            for index in 0..self.threads {
                let ready = ready.clone();
                let worker = thread::Builder::new().spawn_scoped(scope, move || part(index, ready));
                let worker = worker.inspect_err(|_| phase.store(STOP, Relaxed));
                workers.push(worker.context("cannot start a thread")?);
            }
            drop(ready);
            let times = conduct();
            let parts = workers.into_iter().map(|worker| worker.join());
            anyhow::Ok((times, parts.collect()))
        })?;

        let (mut by_thread, mut states, mut end) = (Vec::new(), Vec::new(), start);
        for part in parts {
            let (outcome, ended, state) = part.map_err(|_| anyhow!("a thread panicked"))?;
            end = end.max(ended);
            by_thread.push(outcome);
            states.push(state);
        }
        let outcome = Outcome::sum(&by_thread, stop.unwrap_or(end) - start);
        Ok(Run {
            outcome,
            by_thread,
            states,
        })
    }

    /// Moves through the phases. Returns when measuring began and, in a timed trial, ended.
    fn conduct(&self, timed: bool, phase: &AtomicU8) -> (Instant, Option<Instant>) {
        if timed {
            phase.store(WARM_UP, Relaxed);
            thread::sleep(self.warm_up());
        }
        let start = Instant::now();
        phase.store(MEASURE, Relaxed);
        let stop = timed.then(|| {
            thread::sleep(self.duration);
            phase.store(STOP, Relaxed);
            Instant::now()
        });
        (start, stop)
    }

    /// One thread's part. `steps(p)` takes one step, and more while the phase is `p`.
    fn work(&self, timed: bool, phase: &AtomicU8, steps: &mut dyn FnMut(u8) -> u64) -> Outcome {
        while phase.load(Relaxed) == WAIT {
            thread::yield_now();
        }
        if timed && !self.latency {
            steps(WARM_UP);
        }
        COMMITS.set(0);
        RUNS.set(0);
        let (mut ops, mut latency) = (0, Histogram::default());
        if self.latency {
            loop {
                let start = Instant::now();
                if steps(WAIT) == 0 {
                    break;
                }
                // A step counts by when it ends, or one stalled since the warm-up would go unseen.
                let (time, now) = (start.elapsed(), phase.load(Relaxed));
                if now != WARM_UP {
                    latency.add(time.as_nanos() as u64, 1);
                    ops += 1;
                }
                if now == STOP {
                    break;
                }
            }
        } else {
            ops = steps(MEASURE);
        }
        Outcome {
            ops,
            commits: COMMITS.get(),
            reruns: RUNS.get() - COMMITS.get(),
            latency,
            ..Outcome::default()
        }
    }
}

/// The hot loop, and the only caller of `step`, so that the compiler inlines it here.
#[inline(never)]
fn repeat<S>(phase: &AtomicU8, during: u8, state: &mut S, step: &impl Fn(&mut S) -> bool) -> u64 {
    let mut ops = 0;
    while step(state) {
        ops += 1;
        if phase.load(Relaxed) != during {
            break;
        }
    }
    ops
}
