//! The loops and the self-check that every bank goes through.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;

use super::banks::{Bank, Transfer};
use crate::harness::{AUDITS, Keys, Load, Outcome, Rng, Tally, Trial};

/// What each account starts with. A balance may fall below zero, so no transfer waits.
pub const OPENING_BALANCE: i64 = 1000;

struct Clerk {
    rng: Rng,
    tally: Tally,
    transfers: Vec<Transfer>,
    /// `Some` for the auditor.
    slowest_audit: Option<Duration>,
}

impl Clerk {
    /// Draws two different accounts, and counts the transfer between them as done.
    #[inline]
    fn draw(&mut self, keys: &Keys) -> Transfer {
        let from = keys.draw(&mut self.rng);
        let to = keys.draw(&mut self.rng);
        let to = to + u32::from(to == from);
        let to = if to == keys.count() { 0 } else { to };
        self.tally.add(from, -1);
        self.tally.add(to, 1);
        (from as usize, to as usize)
    }

    /// Does this thread's next audit, if it is the auditor.
    #[inline]
    fn audit(&mut self, bank: &impl Bank, load: &Load) -> bool {
        let Some(slowest) = &mut self.slowest_audit else {
            return false;
        };
        let start = Instant::now();
        let total = bank.total();
        *slowest = start.elapsed().max(*slowest);
        let money = OPENING_BALANCE * i64::from(load.count);
        assert_eq!(total, money, "an audit saw half of a transfer");
        true
    }
}

/// A bank, and the transfers that it has seen so far.
struct Ledger<B> {
    load: Load,
    keys: Keys,
    bank: CachePadded<B>,
    moved: Tally,
}

impl<B: Bank> Ledger<B> {
    fn open(load: Load) -> Self {
        Self {
            load,
            keys: load.keys(),
            bank: CachePadded::new(B::open(vec![OPENING_BALANCE; load.count as usize])),
            moved: Tally::default(),
        }
    }

    /// Times transfers on the trial's threads, of which there may be none, beside an auditor if `AUDITED`.
    fn run<const AUDITED: bool>(&mut self, trial: &Trial) -> Result<Outcome> {
        let (load, keys, bank) = (self.load, &self.keys, &*self.bank);
        let init = |thread| Clerk {
            rng: trial.rng(thread),
            tally: Tally::default(),
            transfers: Vec::with_capacity(load.batch),
            slowest_audit: (thread == trial.threads).then_some(Duration::ZERO),
        };
        let threads = trial.threads + usize::from(AUDITED);
        let all = Trial { threads, ..*trial };
        let run = if load.batch == 1 {
            all.timed(init, |clerk| {
                if !(AUDITED && clerk.audit(bank, &load)) {
                    bank.transfer(clerk.draw(keys));
                }
            })?
        } else {
            all.timed(init, |clerk| {
                if !(AUDITED && clerk.audit(bank, &load)) {
                    clerk.transfers.clear();
                    for _ in 0..load.batch {
                        let transfer = clerk.draw(keys);
                        clerk.transfers.push(transfer);
                    }
                    bank.transfer_all(&clerk.transfers);
                }
            })?
        };
        let tallies = run.states.iter().map(|clerk| clerk.tally);
        self.moved = tallies.chain([self.moved]).sum();

        let mut outcome = Outcome::sum(&run.by_thread[..trial.threads], run.outcome.elapsed);
        outcome.ops *= load.batch as u64;
        if let Some(slowest) = run.states.iter().find_map(|clerk| clerk.slowest_audit) {
            // The last audit ends after the transfers stop, which a starved auditor was waiting for.
            let audits = run.by_thread[trial.threads].ops - 1;
            let rate = audits as f64 / outcome.elapsed.as_secs_f64();
            outcome = outcome
                .with_metric(AUDITS, rate)
                .with_metric("slowest_audit_ms", slowest.as_secs_f64() * 1e3);
        }
        Ok(outcome)
    }

    /// Passes `outcome` on if the accounts are right.
    fn checked(self, outcome: Outcome) -> Result<Outcome> {
        check(self.moved, &self.bank.balances()).map(|()| outcome)
    }
}

/// The body of a subject whose threads transfer, beside an auditor if `AUDITED`.
pub fn transfers<B: Bank, const AUDITED: bool>(load: Load) -> impl Fn(&Trial) -> Result<Outcome> {
    move |trial| {
        let mut ledger = Ledger::<B>::open(load);
        let outcome = ledger.run::<AUDITED>(trial)?;
        ledger.checked(outcome)
    }
}

/// The same with an auditor, but it first times the writers alone and the auditor alone, and
/// reports the share of that rate which each keeps beside the other.
pub fn scanned<B: Bank>(load: Load) -> impl Fn(&Trial) -> Result<Outcome> + 'static {
    move |trial| {
        // Only whole sums are counted, so a round has to be long enough for many of them.
        let duration = trial.duration * (load.count >> 18).max(1);
        let long = Trial { duration, ..*trial };
        let mut ledger = Ledger::<B>::open(load);
        let writers = ledger.run::<false>(trial)?;
        let reader = ledger.run::<true>(&Trial { threads: 0, ..long })?;
        let both = ledger.run::<true>(&long)?;
        let writer_share = both.rate() / writers.rate();
        let reader_share = both.metrics[AUDITS] / reader.metrics[AUDITS];
        ledger.checked(
            both.with_metric("writer_share", writer_share)
                .with_metric("reader_share", reader_share),
        )
    }
}

/// Checks that money is conserved, and lies where the transfers in `moved` took it.
pub fn check(moved: Tally, balances: &[i64]) -> Result<()> {
    let mut actual = Tally::default();
    for (account, balance) in (0..).zip(balances) {
        actual.add(account, balance - OPENING_BALANCE);
    }
    ensure!(actual.size == 0, "the total has changed by {}", actual.size);
    ensure!(actual == moved, "a transfer was lost or repeated");
    Ok(())
}
