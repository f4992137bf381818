//! The ways to keep accounts.

use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use stm_core::{TVar, Tx, TxResult, snapshot};

use super::accounts::Account;
use crate::harness::{count_commit, transact};
use crate::locks::{Lock, locked};

/// The account that pays 1, and the different account that gets it.
pub type Transfer = (usize, usize);

/// Accounts that threads share. Every method is atomic.
pub trait Bank: Sync {
    fn open(balances: Vec<i64>) -> Self;

    fn transfer_all(&self, transfers: &[Transfer]);

    #[inline]
    fn transfer(&self, transfer: Transfer) {
        self.transfer_all(&[transfer]);
    }

    fn balances(&self) -> Vec<i64>;

    fn total(&self) -> i64 {
        self.balances().iter().sum()
    }
}

#[inline]
fn settle(accounts: &mut [impl Account], transfers: &[Transfer]) {
    for &(from, to) in transfers {
        accounts[from].post(-1);
        accounts[to].post(1);
    }
}

impl<A: Account, L: Lock<Data = Vec<A>>> Bank for L {
    fn open(balances: Vec<i64>) -> Self {
        Self::around(balances.into_iter().map(A::open).collect())
    }

    #[inline]
    fn transfer_all(&self, transfers: &[Transfer]) {
        self.with(|accounts| settle(accounts, transfers));
    }

    fn balances(&self) -> Vec<i64> {
        self.reading(|accounts| accounts.iter().map(A::balance).collect())
    }

    fn total(&self) -> i64 {
        self.reading(|accounts| accounts.iter().map(A::balance).sum())
    }
}

/// An account on a cache line of its own.
#[repr(align(64))]
struct Guarded<A>(Mutex<A>);

/// Locks are taken in the order of the accounts, which rules out deadlock.
pub struct LockPerAccount<A>(Vec<Guarded<A>>);

impl<A: Account> Bank for LockPerAccount<A> {
    fn open(balances: Vec<i64>) -> Self {
        let accounts = balances.into_iter().map(A::open);
        Self(accounts.map(Mutex::new).map(Guarded).collect())
    }

    #[inline]
    fn transfer(&self, (from, to): Transfer) {
        let change = if from < to { -1 } else { 1 };
        let mut first = locked(&self.0[from.min(to)].0);
        let mut second = locked(&self.0[from.max(to)].0);
        first.post(change);
        second.post(-change);
    }

    fn transfer_all(&self, transfers: &[Transfer]) {
        let legs = transfers
            .iter()
            .flat_map(|&(from, to)| [(from, -1), (to, 1)]);
        let mut legs: Vec<(usize, i64)> = legs.collect();
        legs.sort_unstable_by_key(|&(account, _)| account);
        let mut held = Vec::with_capacity(legs.len());
        for legs in legs.chunk_by(|a, b| a.0 == b.0) {
            let mut account = locked(&self.0[legs[0].0].0);
            legs.iter().for_each(|&(_, change)| account.post(change));
            held.push(account);
        }
    }

    fn balances(&self) -> Vec<i64> {
        let held: Vec<_> = self.0.iter().map(|account| locked(&account.0)).collect();
        held.iter().map(|account| account.balance()).collect()
    }
}

/// Readers take no lock. Writers queue, so that no copy is made in vain.
pub struct CopyOnWrite {
    current: ArcSwap<Vec<i64>>,
    writing: Mutex<()>,
}

impl Bank for CopyOnWrite {
    fn open(balances: Vec<i64>) -> Self {
        Self {
            current: ArcSwap::from_pointee(balances),
            writing: Mutex::new(()),
        }
    }

    fn transfer_all(&self, transfers: &[Transfer]) {
        let _writing = locked(&self.writing);
        let mut copy = self.balances();
        settle(&mut copy, transfers);
        self.current.store(Arc::new(copy));
    }

    fn balances(&self) -> Vec<i64> {
        self.current.load().to_vec()
    }

    fn total(&self) -> i64 {
        self.current.load().iter().sum()
    }
}

/// A `TVar` for each account. They are summed in a snapshot if `SNAPSHOT`, or else in a transaction.
pub struct Stm<A, const SNAPSHOT: bool = false>(Vec<TVar<A>>);

impl<A: Account, const SNAPSHOT: bool> Stm<A, SNAPSHOT> {
    #[inline]
    fn pay(&self, tx: &mut Tx<'_>, (from, to): Transfer) -> TxResult<()> {
        self.0[from].modify(tx, |account| account.posted(-1))?;
        self.0[to].modify(tx, |account| account.posted(1))
    }
}

impl<A: Account, const SNAPSHOT: bool> Bank for Stm<A, SNAPSHOT> {
    fn open(balances: Vec<i64>) -> Self {
        Self(balances.into_iter().map(A::open).map(TVar::new).collect())
    }

    #[inline]
    fn transfer(&self, transfer: Transfer) {
        transact(|tx| self.pay(tx, transfer));
    }

    fn transfer_all(&self, transfers: &[Transfer]) {
        transact(|tx| transfers.iter().try_for_each(|&each| self.pay(tx, each)));
    }

    fn balances(&self) -> Vec<i64> {
        transact(|tx| self.0.iter().map(|a| Ok(a.read(tx)?.balance())).collect())
    }

    fn total(&self) -> i64 {
        let sum = |tx: &Tx| self.0.iter().map(|a| Ok(a.read(tx)?.balance())).sum();
        match SNAPSHOT {
            true => snapshot(sum),
            false => transact(|tx| sum(tx)),
        }
    }
}

/// The same on the fast-stm crate.
pub struct FastStm<A>(Vec<fast_stm::TVar<A>>);

impl<A: Account> Bank for FastStm<A> {
    fn open(balances: Vec<i64>) -> Self {
        let accounts = balances.into_iter().map(A::open);
        Self(accounts.map(fast_stm::TVar::new).collect())
    }

    #[inline]
    fn transfer_all(&self, transfers: &[Transfer]) {
        let runs = std::cell::Cell::new(0);
        fast_stm::atomically(|tx| {
            runs.set(runs.get() + 1);
            transfers.iter().try_for_each(|&(from, to)| {
                self.0[from].modify(tx, |account| account.posted(-1))?;
                self.0[to].modify(tx, |account| account.posted(1))
            })
        });
        count_commit(runs.get());
    }

    fn balances(&self) -> Vec<i64> {
        fast_stm::atomically(|tx| self.0.iter().map(|a| Ok(a.read(tx)?.balance())).collect())
    }

    fn total(&self) -> i64 {
        fast_stm::atomically(|tx| self.0.iter().map(|a| Ok(a.read(tx)?.balance())).sum())
    }
}
