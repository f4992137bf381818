//! Tells whether other programs took processor time that a trial needed.
//!
//! A subject whose threads sleep on a lock uses little processor time through no fault of the
//! machine. So what counts is the time that a trial could have had: what it used, plus what the
//! cores spent idle.
//!
//! A disturbed trial is run again, at most twice. While a disturbance lasts, later trials are marked
//! and not repeated. Linux counts idle time in steps of 10 ms, so a very short round may pass unmarked.

use std::time::{Duration, Instant};

/// A trial is disturbed if it could not have had this share of a core for each of its threads.
const FAIR_SHARE: f64 = 0.85;

/// The step in which Linux reports idle time.
const TICK: Duration = Duration::from_millis(10);

/// The clocks at one moment.
#[derive(Clone, Copy, Debug)]
pub struct CpuTime {
    /// The moment.
    pub at: Instant,
    /// The processor time of this process and its finished children, plus the idle time of its cores.
    pub available: Duration,
    /// How many threads the process can run at once.
    pub cores: usize,
}

impl CpuTime {
    /// Reads the clocks. Only Linux tells what is needed.
    #[cfg(target_os = "linux")]
    pub fn now() -> Option<Self> {
        use nix::sys::resource::{UsageWho, getrusage};
        use nix::sys::time::TimeValLike;
        use procfs::CurrentSI;

        let cores = std::thread::available_parallelism().ok()?.get();
        let ours = nix::sched::sched_getaffinity(nix::unistd::Pid::this()).ok()?;
        let times = procfs::KernelStats::current().ok()?.cpu_time;
        let times = (0..).zip(times).filter(|t| ours.is_set(t.0) == Ok(true));
        let idle = times.map(|(_, core)| core.idle_ms() + core.iowait_ms().unwrap_or(0));
        let idle: u64 = idle.sum();
        let mut available = Duration::from_millis(idle);
        for who in [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN] {
            let usage = getrusage(who).ok()?;
            let micros = (usage.user_time() + usage.system_time()).num_microseconds();
            available += Duration::from_micros(micros as u64);
        }
        let at = Instant::now();
        (idle > 0).then_some(Self {
            at,
            available,
            cores,
        })
    }

    /// Reads the clocks. Only Linux tells what is needed.
    #[cfg(not(target_os = "linux"))]
    pub fn now() -> Option<Self> {
        None
    }

    /// Whether `threads` threads were denied their share of the cores between `start` and this reading.
    pub fn was_disturbed(&self, start: &Self, threads: usize) -> bool {
        let due = (self.at - start.at) * threads.min(self.cores) as u32;
        self.available.saturating_sub(start.available) + TICK < due.mul_f64(FAIR_SHARE)
    }
}
