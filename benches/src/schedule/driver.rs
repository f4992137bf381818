//! Decides whose thread runs next, and writes down what it did.

use std::sync::{Mutex, PoisonError};
use std::thread::{self, Scope};

use anyhow::{Context, Result, bail};
use stm_core::{Policy, TVar, atomically, observe, raw};

use super::worker::{Pause, Relay, Worker};
use super::{Clocks, Committed, Fact, Lock, Logs, Order, Row, Schedule, Trace, serial_order};

/// More looks at a lock than the engine takes before it gives up, where it ever does.
const PATIENCE: usize = 32;

/// The policy, the clock and the global locks belong to the whole process.
static ENGINE: Mutex<()> = Mutex::new(());

/// Runs `schedule` under `policy`, and then puts the process's policy back.
pub(super) fn run(schedule: &Schedule, policy: Policy) -> Result<Trace> {
    let _engine = ENGINE.lock().unwrap_or_else(PoisonError::into_inner);
    let variables = schedule.variables.iter();
    let variables = Vec::from_iter(variables.map(|(name, start)| TVar::named(name, *start)));
    let before = stm_core::policy();
    stm_core::set_policy(policy);
    let attached = observe::attach(Relay);
    let played = thread::scope(|scope| Driver::new(scope, schedule, &variables)?.play(schedule));
    drop(attached);
    stm_core::set_policy(before);

    let (rows, committed) = played?;
    let finals: Vec<i64> = variables.iter().map(TVar::load).collect();
    let order = serial_order(schedule, &committed, &finals)
        .with_context(|| format!("no serial order gives what {policy} did: this is a bug"))?;
    Ok(Trace {
        control: policy.into(),
        rows,
        committed,
        finals,
        order: Order::Found(order),
    })
}

/// One transaction, as far as the engine has told of it.
struct Player {
    number: u32,
    worker: Worker,
    /// The places of its steps in the schedule.
    steps: Vec<usize>,
    /// How many of them the schedule has come to.
    due: usize,
    /// How many of them this attempt has done.
    done: usize,
    pause: Pause,
    /// The row at which its wait began.
    since: usize,
    logs: Logs,
    locks: Vec<(Lock, bool)>,
    reads: Vec<i64>,
    /// The time of its attempt, while it is in one.
    time: Option<u64>,
}

struct Driver<'scope> {
    variables: &'scope [TVar<i64>],
    /// The clock before the first step, if the policy uses it. It is never reset between runs.
    origin: Option<u64>,
    players: Vec<Player>,
    rows: Vec<Row>,
    committed: Vec<Committed>,
    /// Whether an attempt has ended, and so freed its locks, since the waiters last looked.
    has_freed: bool,
}

impl<'scope> Driver<'scope> {
    fn new(
        scope: &'scope Scope<'scope, '_>,
        schedule: &'scope Schedule,
        variables: &'scope [TVar<i64>],
    ) -> Result<Self> {
        let mut players = Vec::new();
        for number in schedule.transactions() {
            let (steps, program) = schedule.program(number).unzip();
            players.push(Player {
                number,
                worker: Worker::spawn(scope, number, program, variables)?,
                steps,
                due: 0,
                done: 0,
                pause: Pause::Idle,
                since: 0,
                logs: Logs::default(),
                locks: Vec::new(),
                reads: Vec::new(),
                time: None,
            });
        }
        let has_clock = atomically(|tx| Ok(raw::time_of(tx).is_some()));
        Ok(Self {
            variables,
            origin: has_clock.then(raw::clock),
            players,
            rows: Vec::new(),
            committed: Vec::new(),
            has_freed: false,
        })
    }

    fn play(mut self, schedule: &Schedule) -> Result<(Vec<Row>, Vec<Committed>)> {
        for (place, step) in schedule.steps.iter().enumerate() {
            let who = self.find(|player| player.number == step.transaction)[0];
            self.players[who].due += 1;
            let first_row = self.rows.len();
            self.turn(who)?;
            if !self.rows[first_row..].iter().any(|row| row.step == place) {
                let fact = match self.players[who].pause {
                    Pause::Idle => Fact::PutOff,
                    Pause::Finished => Fact::Skipped,
                    _ => Fact::Queued,
                };
                self.write_row(who, place, vec![fact]);
            }
            self.wake_waiters()?;
        }
        self.finish()?;
        Ok((self.rows, self.committed))
    }

    /// After the last step: waits end one way or the other, and then the losers rerun one by one.
    fn finish(&mut self) -> Result<()> {
        for _ in 0..PATIENCE {
            loop {
                let (waiters, rows) = (self.waiters(), self.rows.len());
                let next = match waiters.is_empty() {
                    true => self.find(|player| player.pause == Pause::Idle),
                    false => waiters,
                };
                if next.is_empty() {
                    return Ok(());
                }
                for who in next {
                    if self.rows.len() == rows {
                        self.turn(who)?;
                    }
                }
                self.wake_waiters()?;
                if self.rows.len() == rows {
                    break;
                }
            }
        }
        bail!("the transactions wait for each other for ever: this is a bug")
    }

    /// Lets a transaction go as far as the schedule has come, unless it must wait or it loses.
    fn turn(&mut self, who: usize) -> Result<()> {
        let looks = match &self.players[who].pause {
            // The engine waits only briefly for a variable. That time is now up.
            Pause::Waiting(Lock::Variable(_)) => PATIENCE,
            Pause::Waiting(_) if self.is_shut_out(who) => 0,
            Pause::Finished => 0,
            _ => 1,
        };
        for _ in 0..looks {
            if self.catch_up(who)? {
                break;
            }
        }
        Ok(())
    }

    /// Whenever locks have been freed, the waiters look again, the longest first, and then the sleepers.
    fn wake_waiters(&mut self) -> Result<()> {
        while std::mem::take(&mut self.has_freed) {
            for who in self.waiters() {
                if !self.is_shut_out(who) {
                    self.catch_up(who)?;
                }
            }
            for who in self.find(|player| player.pause == Pause::Asleep) {
                self.resume(who)?;
            }
        }
        Ok(())
    }

    /// Returns whether anything happened.
    fn catch_up(&mut self, who: usize) -> Result<bool> {
        let rows = self.rows.len();
        loop {
            self.resume(who)?;
            let player = &self.players[who];
            if !matches!(player.pause, Pause::After(done) if done < player.due) {
                return Ok(self.rows.len() > rows);
            }
        }
    }

    /// Runs one thread to its next pause.
    fn resume(&mut self, who: usize) -> Result<()> {
        let (stretch, pause) = self.players[who].worker.resume()?;
        let mut facts = stretch.facts;
        if facts.is_empty() && pause == self.players[who].pause {
            return Ok(());
        }
        // A sleep belongs to the retry that led to it.
        let steps = &self.players[who].steps;
        let retry = (self.rows.iter())
            .rfind(|row| row.facts.contains(&Fact::Retried) && steps.contains(&row.step));
        let step = match (&facts[..], retry) {
            ([Fact::Slept | Fact::Woke], Some(retry)) => retry.step,
            _ => steps[self.players[who].done],
        };
        for fact in &facts {
            self.learn(who, fact);
        }
        match &pause {
            Pause::After(done) => self.players[who].done = *done,
            Pause::Waiting(lock) => {
                let holders = self.holders(who, lock).map(|holder| holder.0).collect();
                facts.push(Fact::Waits(lock.clone(), holders));
                self.players[who].since = self.rows.len();
            }
            Pause::Idle | Pause::Asleep | Pause::Finished => {}
        }
        (self.players[who].pause, self.players[who].logs) = (pause, stretch.logs);
        self.players[who].time = stretch.time;
        self.write_row(who, step, facts);
        Ok(())
    }

    fn learn(&mut self, who: usize, fact: &Fact) {
        let player = &mut self.players[who];
        match fact {
            Fact::Read { value, .. } => player.reads.push(*value),
            Fact::Locked(lock, shared) => {
                player.locks.retain(|held| held.0 != *lock);
                player.locks.push((lock.clone(), *shared));
            }
            Fact::Committed | Fact::Aborted | Fact::RolledBack | Fact::Retried => {
                let (transaction, reads) = (player.number, std::mem::take(&mut player.reads));
                if *fact == Fact::Committed {
                    self.committed.push(Committed { transaction, reads });
                }
                player.locks.clear();
                player.done = 0;
                self.has_freed = true;
            }
            _ => {}
        }
    }

    fn write_row(&mut self, who: usize, step: usize, facts: Vec<Fact>) {
        let player = &self.players[who];
        self.rows.push(Row {
            step,
            facts,
            logs: player.logs.clone(),
            locks: player.locks.clone(),
            clocks: self.origin.map(|origin| self.clocks(origin)),
        });
    }

    fn clocks(&self, origin: u64) -> Clocks {
        let since = |time: u64| time.saturating_sub(origin);
        let stamps = self.variables.iter().map(raw::stamp_of);
        let time = |player: &Player| Some((player.number, since(player.time?)));
        Clocks {
            clock: since(raw::clock()),
            stamps: stamps.map(|stamp| stamp.map(since)).collect(),
            times: self.players.iter().filter_map(time).collect(),
        }
    }

    fn find(&self, is_wanted: impl Fn(&Player) -> bool) -> Vec<usize> {
        let everyone = 0..self.players.len();
        Vec::from_iter(everyone.filter(|&who| is_wanted(&self.players[who])))
    }

    fn waiters(&self) -> Vec<usize> {
        let mut waiters = self.find(|player| matches!(player.pause, Pause::Waiting(_)));
        waiters.sort_by_key(|&who| self.players[who].since);
        waiters
    }

    /// The others that have taken `lock`, and whether they share it.
    fn holders(&self, who: usize, lock: &Lock) -> impl Iterator<Item = (u32, bool)> {
        let own = self.players[who].number;
        let others = self.players.iter().filter(move |other| other.number != own);
        others.filter_map(move |other| {
            let held = other.locks.iter().find(|held| held.0 == *lock)?;
            Some((other.number, held.1))
        })
    }

    /// Whether another look is pointless. Each look counts towards the engine's limits on a wait.
    fn is_shut_out(&self, who: usize) -> bool {
        match &self.players[who].pause {
            Pause::Waiting(lock) => self.holders(who, lock).any(|(_, shared)| !shared),
            _ => false,
        }
    }
}
