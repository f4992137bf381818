//! Who is waiting for what.

use std::fmt;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::Site;
use crate::memory::Variable;
use crate::sync;

/// How many variables a sleeper's line of text names.
const SHOWN: usize = 8;

/// A transaction that called [`retry`](crate::Tx::retry), and waits for a change.
#[derive(Clone, Debug)]
pub struct Sleeper {
    site: Site,
    thread: Option<Thread>,
    pub(crate) since: Instant,
    names: Vec<Variable>,
}

impl Sleeper {
    /// Describes a sleep that starts now. `parks` says whether the calling thread does the sleeping, and not a task.
    pub(crate) fn new(site: Site, parks: bool, names: Vec<Variable>) -> Self {
        Self {
            site,
            thread: parks.then(thread::current),
            since: sync::now(),
            names,
        }
    }

    /// Where the transaction was started.
    pub fn site(&self) -> Site {
        self.site
    }

    /// The thread that is parked, or `None` for an async task.
    pub fn thread(&self) -> Option<&Thread> {
        self.thread.as_ref()
    }

    /// The time from when it fell asleep until now.
    pub fn asleep_for(&self) -> Duration {
        sync::since(self.since)
    }

    /// What it read, once each. Of a collection, it waits only on the parts that it read.
    pub fn variables(&self) -> Vec<Variable> {
        self.names.clone()
    }
}

/// One line, such as `thread 'worker' at src/main.rs:12:5, asleep for 3.2s, waits for jobs: TVar<u32>`.
impl fmt::Display for Sleeper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.thread().map(|thread| (thread.name(), thread.id())) {
            Some((Some(name), _)) => write!(f, "thread '{name}'")?,
            Some((None, id)) => write!(f, "{id:?}")?,
            None => f.write_str("a task")?,
        }
        let (site, time) = (self.site, self.asleep_for());
        write!(f, " at {site}, asleep for {time:.1?}, waits for ")?;
        write!(f, "{}", self.names.iter().take(SHOWN).format(", "))?;
        match self.names.len() {
            0 => f.write_str("its deadline"),
            1..=SHOWN => Ok(()),
            all => write!(f, " and {} more", all - SHOWN),
        }
    }
}
