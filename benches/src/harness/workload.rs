//! Workloads, their cases and their subjects.

use std::cell::LazyCell;
use std::fmt;
use std::rc::Rc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Outcome, Scale, Settings, Trial};

/// One kind of work, as named by `--workload`.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// The name on the command line and in the results.
    pub name: &'static str,
    /// One line that says what the threads do.
    pub about: &'static str,
    /// The thread counts used unless `--threads` is given.
    pub threads: Threads,
    /// The flags that `cases` heeds. A flag that no chosen workload heeds is refused.
    pub flags: &'static [Flag],
    /// Builds the cases. It runs before any measurement, and for `list`, so it refuses bad
    /// settings and leaves costly set-up to the subjects.
    pub cases: fn(&Settings) -> Result<Vec<Case>>,
}

/// A workload's thread counts at each [`Scale`].
#[derive(Clone, Copy, Debug)]
pub struct Threads([Counts; 3]);

type Counts = &'static [usize];

const MANY: Counts = &[1, 2, 3, 4, 8, 16, 32];

impl Threads {
    /// The thread counts of the main comparison.
    pub const STANDARD: Self = Self::new(&[1, 2, 8], MANY, MANY);
    /// The thread counts of a whole program, whose trials take longer.
    pub const PROGRAM: Self = Self::new(&[1, 2], &[1, 2, 4, 8], &[1, 2, 4, 8]);

    /// The counts at each of the three scales.
    pub const fn new(quick: Counts, normal: Counts, published: Counts) -> Self {
        Self([quick, normal, published])
    }

    /// The counts at one scale.
    pub fn at(self, scale: Scale) -> Counts {
        self.0[scale as usize]
    }
}

/// A command-line flag that only some workloads heed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    /// `--keys`: [`Settings::keys`].
    Keys,
    /// `--mix`: [`Settings::mix`].
    Mix,
    /// `--zipf`: [`Settings::zipf`].
    Zipf,
    /// `--batch`: [`Settings::batch`].
    Batch,
    /// `--board`: [`Settings::board`].
    Board,
    /// `--duration`: the workload calls [`Trial::timed`].
    Duration,
}

impl fmt::Display for Flag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("--{self:?}").to_lowercase())
    }
}

/// One size, mix or contention level of a workload. It gets a table and a plot of its own.
#[derive(Clone, Debug)]
pub struct Case {
    /// What sets this case apart, such as `1024 keys`.
    pub name: String,
    /// The competitors. The first is the baseline, whose ratios the result files record.
    pub subjects: Vec<Subject>,
}

impl Case {
    /// A case whose first subject is the baseline.
    pub fn new(name: impl Into<String>, subjects: Vec<Subject>) -> Self {
        let name = name.into();
        Self { name, subjects }
    }

    /// Says that every subject but the sequential one runs `count` threads beside the counted ones.
    #[must_use]
    pub fn with_extra_threads(mut self, count: usize) -> Self {
        for subject in self.subjects.iter_mut().filter(|s| !s.sequential) {
            subject.extra_threads = count;
        }
        self
    }
}

/// The family that a subject belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// This project's transactions, under one policy.
    Stm,
    /// A baseline written here, with locks or with no synchronisation.
    Lock,
    /// Another library.
    Peer,
}

/// Whether the peer of this name is another transactional memory.
pub fn is_other_stm(name: &str) -> bool {
    name == "fast-stm" || name.starts_with("libitm-") || name.starts_with("lab-")
}

/// What the subjects of a case work on. The first trial makes it, and the others share it.
#[derive(Debug)]
pub struct Input<T>(Rc<LazyCell<T, Box<dyn FnOnce() -> T>>>);

impl<T: 'static> Input<T> {
    /// An input that `make` will make.
    pub fn new(make: impl FnOnce() -> T + 'static) -> Self {
        Self(Rc::new(LazyCell::new(Box::new(make))))
    }

    /// The body of a subject that gives the input to `run`.
    pub fn to(&self, run: fn(&Trial, &T) -> Result<Outcome>) -> Box<Body> {
        let input = Rc::clone(&self.0);
        Box::new(move |trial| run(trial, &input))
    }
}

type Body = dyn Fn(&Trial) -> Result<Outcome>;

/// One competitor in a case.
#[derive(Clone)]
pub struct Subject {
    /// The name on the command line and in the results, in lower case with hyphens.
    pub name: String,
    /// Its family.
    pub kind: Kind,
    /// Whether it runs on one thread only, whatever the thread counts.
    pub sequential: bool,
    /// Whether it is one lock around the whole structure. Headline ratios divide by the best of these.
    pub single_lock: bool,
    /// Threads that run beside the counted ones, such as an auditor.
    pub extra_threads: usize,
    /// A caveat to print under the table.
    pub note: Option<&'static str>,
    body: Rc<Body>,
    prepare: Rc<dyn Fn() -> Result<()>>,
}

impl Subject {
    fn new(name: &str, kind: Kind, body: Rc<Body>) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            sequential: false,
            single_lock: false,
            extra_threads: 0,
            note: None,
            body,
            prepare: Rc::new(|| Ok(())),
        }
    }

    /// A baseline. An `Err` from `body` is a failed self-check, and ends the program.
    pub fn lock(name: &str, body: impl Fn(&Trial) -> Result<Outcome> + 'static) -> Self {
        Self::new(name, Kind::Lock, Rc::new(body))
    }

    /// A baseline that is one lock around the whole structure.
    pub fn single_lock(name: &str, body: impl Fn(&Trial) -> Result<Outcome> + 'static) -> Self {
        Self {
            single_lock: true,
            ..Self::lock(name, body)
        }
    }

    /// Plain code with no synchronisation, named `sequential`. Its trials run on the calling thread
    /// alone, so one measurement of it stands for every thread count.
    pub fn sequential(body: impl Fn(&Trial) -> Result<Outcome> + 'static) -> Self {
        let alone = move |trial: &Trial| {
            body(&Trial {
                threads: 1,
                inline: true,
                ..*trial
            })
        };
        Self {
            sequential: true,
            ..Self::lock("sequential", alone)
        }
    }

    /// Another library.
    pub fn peer(name: &str, body: impl Fn(&Trial) -> Result<Outcome> + 'static) -> Self {
        Self::new(name, Kind::Peer, Rc::new(body))
    }

    /// Transactions. The runner repeats this subject for each policy, sets that policy before
    /// each trial, and names the subject after it: `lazy-multi`.
    pub fn stm(body: impl Fn(&Trial) -> Result<Outcome> + 'static) -> Self {
        Self::stm_variant("", body)
    }

    /// A further transactional subject of a case. Its names read `lazy-multi/<variant>`.
    pub fn stm_variant(variant: &str, body: impl Fn(&Trial) -> Result<Outcome> + 'static) -> Self {
        Self::new(variant, Kind::Stm, Rc::new(body))
    }

    /// Adds a caveat.
    #[must_use]
    pub fn note(mut self, note: &'static str) -> Self {
        self.note = Some(note);
        self
    }

    /// Adds a step that gets what the subject needs from outside the program.
    #[must_use]
    pub fn needs(mut self, prepare: impl Fn() -> Result<()> + 'static) -> Self {
        self.prepare = Rc::new(prepare);
        self
    }

    /// Gets ready to run. An error says why the subject has to be left out.
    pub fn prepare(&self) -> Result<()> {
        (self.prepare)()
    }

    /// Builds the structure, measures it and checks it.
    pub fn run(&self, trial: &Trial) -> Result<Outcome> {
        (self.body)(trial)
    }
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({})", self.kind, self.name)
    }
}
