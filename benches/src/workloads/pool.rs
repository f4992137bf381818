//! `pool`: one thread hands a job to a pool of sleeping workers, and waits for the answer.
//!
//! The thread count is the number of workers. Only one job is ever out, so the rate should not
//! depend on that number.

use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::{Barrier, Condvar, Mutex, PoisonError};
use std::thread;

use anyhow::{Context, Result, ensure};
use crossbeam_channel::{Receiver, Sender};
use stm_collections::TQueue;

use crate::harness::{Case, Flag, Outcome, Subject, Threads, Trial, Workload, transact};
use crate::locks::locked;

/// The `pool` workload.
pub const POOL: Workload = Workload {
    name: "pool",
    about: "hand a job to one of many sleeping threads through a queue, and wait for its answer",
    threads: Threads::new(&[2, 16], &[2, 16, 256], &[2, 16, 256]),
    flags: &[Flag::Duration],
    cases: |_| {
        let subjects = vec![
            Subject::single_lock("mutex-condvar", run::<Monitor>),
            Subject::sequential(|trial| ask(trial, |job| work(black_box(job))))
                .note("does each job itself, and hands nothing over"),
            Subject::stm(run::<TQueue<Message>>),
            Subject::peer("crossbeam-channel", run::<Channel>),
        ];
        let case = Case::new("1 job at a time", subjects);
        Ok(vec![case.with_extra_threads(1)])
    },
};

/// A job or an answer. `None` tells a worker to stop.
type Message = Option<u64>;

/// An unbounded queue whose receivers sleep while it is empty.
trait Queue: Default + Sync {
    fn put(&self, message: Message);
    fn take(&self) -> Message;
}

impl Queue for TQueue<Message> {
    fn put(&self, message: Message) {
        transact(|tx| self.push(tx, message));
    }

    fn take(&self) -> Message {
        transact(|tx| self.pop(tx))
    }
}

#[derive(Default)]
struct Monitor {
    messages: Mutex<VecDeque<Message>>,
    filled: Condvar,
}

impl Queue for Monitor {
    fn put(&self, message: Message) {
        locked(&self.messages).push_back(message);
        self.filled.notify_one();
    }

    fn take(&self) -> Message {
        let messages = locked(&self.messages);
        let messages = self.filled.wait_while(messages, |all| all.is_empty());
        let mut messages = messages.unwrap_or_else(PoisonError::into_inner);
        messages.pop_front().flatten()
    }
}

struct Channel(Sender<Message>, Receiver<Message>);

impl Default for Channel {
    fn default() -> Self {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Self(sender, receiver)
    }
}

impl Queue for Channel {
    fn put(&self, message: Message) {
        self.0.send(message).expect("the receiver is beside it");
    }

    fn take(&self) -> Message {
        self.1.recv().expect("the sender is beside it")
    }
}

fn work(job: u64) -> u64 {
    !job
}

/// Times one thread that gets `answer` to do one job after another.
fn ask(trial: &Trial, answer: impl Fn(u64) -> u64 + Sync) -> Result<Outcome> {
    let client = Trial {
        threads: 1,
        ..*trial
    };
    let run = client.timed(
        |_| (0, 0_u64),
        |(job, wrong)| {
            *job += 1;
            *wrong += u64::from(answer(*job) != work(*job));
        },
    )?;
    let (_, wrong) = run.states[0];
    ensure!(wrong == 0, "{wrong} jobs got another job's answer");
    Ok(run.outcome)
}

fn run<Q: Queue>(trial: &Trial) -> Result<Outcome> {
    let (jobs, answers, started) = (Q::default(), Q::default(), Barrier::new(2));
    let worker = || {
        started.wait();
        while let Some(job) = jobs.take() {
            answers.put(Some(work(job)));
        }
    };
    thread::scope(|scope| {
        let workers = (0..trial.threads).try_for_each(|_| {
            thread::Builder::new().spawn_scoped(scope, worker)?;
            started.wait();
            std::io::Result::Ok(())
        });
        let outcome = workers.context("cannot start a thread").and_then(|()| {
            ask(trial, |job| {
                jobs.put(Some(job));
                answers.take().unwrap_or_default()
            })
        });
        (0..trial.threads).for_each(|_| jobs.put(None));
        outcome
    })
}
