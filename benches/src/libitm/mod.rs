//! GCC's transactional memory, libitm, running the C++ in this folder.
//!
//! The sources are part of the program and are compiled when first needed, so building needs no
//! C++ compiler. Each trial is one process, since libitm reads its method once. The job goes to
//! its input and the result comes from its output, both as native 64-bit words. The keys, the fill
//! and the generators' states come from here, and the final contents get the usual self-check.
//!
//! It compiles with `g++ -O2 -fgnu-tm` in a private temporary folder, `stm-bench-*`, which the next run
//! removes if this one is killed. The method `htm` needs hardware transactions, and is not measured.

mod scratch;

use std::fs;
use std::hash::BuildHasher;
use std::io::Write;
use std::process::{Command, Output, Stdio};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

pub use self::scratch::remove_abandoned_folders;

use self::scratch::Scratch;
use crate::harness::{Load, Outcome, Subject, Tally, Trial, hasher};
use crate::locks::locked;

/// The values of `ITM_DEFAULT_METHOD`.
const METHODS: [&str; 5] = ["gl_wt", "ml_wt", "serial", "serialirr", "serialirr_onwrite"];

const SOURCES: [(&str, &str); 4] = [
    ("main.cpp", include_str!("main.cpp")),
    ("harness.hpp", include_str!("harness.hpp")),
    ("hopscotch.hpp", include_str!("hopscotch.hpp")),
    ("red_black.hpp", include_str!("red_black.hpp")),
];

const PROGRAM: &str = "libitm-bench";

/// Why libitm's figures are not quite like the others.
pub const CAVEAT: &str = "after each commit its writers also wait for older transactions, so that C code \
    may then use the data outside transactions; Rust's types make that needless. libitm also has the \
    method htm, for processors with hardware transactions, which is not measured";

/// What the C++ program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    /// An array of accounts.
    Bank {
        /// What each account starts with.
        opening_balance: i64,
    },
    /// A hopscotch hash table.
    Hopscotch,
    /// A red-black tree.
    RedBlack,
}

/// A subject for each of libitm's methods.
///
/// After each trial, `check` gets the keys of the fill, the tally of the changes, and the contents
/// as words: each balance, or each key followed by its value.
pub fn subjects(
    structure: Structure,
    load: Load,
    check: impl Fn(&[u32], Tally, &[u64]) -> Result<()> + Copy + 'static,
) -> impl Iterator<Item = Subject> {
    METHODS.into_iter().map(move |method| {
        let (program, needed) = (Program::shared(), Program::shared());
        let body = move |trial: &Trial| {
            let fill = load.fill(trial.seed);
            let reply = program.run(method, &job(structure, &load, &fill, trial))?;
            let (outcome, tally, contents) =
                parse(&reply).context("libitm's reply is cut short")?;
            check(&fill, tally, contents)?;
            Ok(outcome)
        };
        Subject::peer(&format!("libitm-{method}"), body)
            .note(CAVEAT)
            .needs(move || needed.folder().map(drop))
    })
}

/// The words that `Job` in `harness.hpp` reads.
fn job(structure: Structure, load: &Load, fill: &[u32], trial: &Trial) -> Vec<u64> {
    let (code, opening_balance) = match structure {
        Structure::Bank { opening_balance } => (0, opening_balance),
        Structure::Hopscotch => (1, 0),
        Structure::RedBlack => (2, 0),
    };
    let mut words = vec![
        code,
        trial.warm_up().as_nanos() as u64,
        trial.duration.as_nanos() as u64,
        trial.latency.into(),
        load.count.into(),
        load.mix.search.into(),
        load.mix.insert.into(),
        load.batch as u64,
        opening_balance as u64,
        hasher().hash_one(u64::from(load.count)),
    ];
    let mut list = |items: Vec<u64>| {
        words.push(items.len() as u64);
        words.extend(items);
    };
    let seeds = (0..trial.threads).map(|thread| trial.rng(thread).state());
    list(seeds.collect());
    list(fill.iter().map(|&key| key.into()).collect());
    let pack = |&[keep, alias]: &[u32; 2]| u64::from(keep) << 32 | u64::from(alias);
    list(load.keys().aliases().iter().map(pack).collect());
    words
}

/// The figures, the tally, and the balances or entries that the program wrote.
fn parse(reply: &[u64]) -> Option<(Outcome, Tally, &[u64])> {
    let (&[nanos, ops, commits, runs, size, key_sum, length], rest) = reply.split_first_chunk()?;
    let (latencies, contents) = rest.split_at_checked(length as usize)?;
    let mut outcome = Outcome {
        ops,
        elapsed: Duration::from_nanos(nanos),
        commits,
        reruns: runs.checked_sub(commits)?,
        ..Outcome::default()
    };
    for pair in latencies.chunks_exact(2) {
        outcome.latency.add(pair[0], pair[1]);
    }
    let (size, key_sum) = (size as i64, key_sum as i64);
    Some((outcome, Tally { size, key_sum }, contents))
}

/// The compiled program. Its private folder goes when the last subject does.
#[derive(Debug, Default)]
struct Program(OnceLock<Result<Scratch, String>>);

impl Program {
    fn shared() -> Arc<Self> {
        static SHARED: Mutex<Weak<Program>> = Mutex::new(Weak::new());
        let mut shared = locked(&SHARED);
        let program = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&program);
        program
    }

    fn folder(&self) -> Result<&Scratch> {
        let build = || compile().map_err(|error| format!("libitm is skipped: {error:#}"));
        let built = self.0.get_or_init(build).as_ref();
        built.map_err(|cause| anyhow!("{cause}"))
    }

    fn run(&self, method: &str, job: &[u64]) -> Result<Vec<u64>> {
        let mut child = Command::new(self.folder()?.path().join(PROGRAM))
            .env("ITM_DEFAULT_METHOD", method)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot start the libitm program")?;
        // The program reads all of its input before it writes, so neither side waits for the other.
        let bytes: Vec<u8> = job.iter().flat_map(|word| word.to_ne_bytes()).collect();
        let sent = child.stdin.take().context("no pipe")?.write_all(&bytes);
        let reply = succeeded(child.wait_with_output()?)?;
        sent.context("cannot send the job to the libitm program")?;
        let words = reply.as_chunks().0.iter();
        Ok(words.map(|&bytes| u64::from_ne_bytes(bytes)).collect())
    }
}

fn compile() -> Result<Scratch> {
    let folder = Scratch::new().context("cannot make a temporary folder")?;
    for (name, text) in SOURCES {
        fs::write(folder.path().join(name), text).context("cannot write its sources")?;
    }
    let compiled = Command::new("g++")
        .args(["-O2", "-fgnu-tm", "-std=c++17", "-pthread", "main.cpp"])
        .args(["-o", PROGRAM])
        .current_dir(folder.path())
        .env("TMPDIR", folder.path())
        .output();
    succeeded(compiled.context("cannot run g++")?).context("g++ -fgnu-tm failed")?;
    let probe = Command::new(folder.path().join(PROGRAM))
        .arg("probe")
        .output();
    succeeded(probe.context("cannot run what g++ built")?)?;
    Ok(folder)
}

/// The output of a process, or the line of its complaint that says most.
fn succeeded(output: Output) -> Result<Vec<u8>> {
    let complaint = String::from_utf8_lossy(&output.stderr);
    let line = complaint.lines().find(|line| line.contains("error"));
    let line = line.or(complaint.lines().next()).unwrap_or("no message");
    ensure!(output.status.success(), "{line} ({})", output.status);
    Ok(output.stdout)
}
