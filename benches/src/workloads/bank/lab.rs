//! Accounts on an engine from the course's lab.

use std::cell::Cell;

use stm_lab::{Engine, Var, atomically};

use super::banks::{Bank, Transfer};
use crate::harness::count_commit;

/// The engine, and how many accounts it has.
pub struct OnLab<E>(E, usize);

impl<E: Engine> Bank for OnLab<E> {
    fn open(balances: Vec<i64>) -> Self {
        let stm = E::new(balances.len());
        for (account, &balance) in balances.iter().enumerate() {
            atomically(&stm, |tx| {
                Ok(stm.write(tx, Var(account), balance as u64)?)
            });
        }
        Self(stm, balances.len())
    }

    fn transfer_all(&self, transfers: &[Transfer]) {
        let (stm, runs) = (&self.0, Cell::new(0));
        atomically(stm, |tx| {
            runs.set(runs.get() + 1);
            for (account, change) in transfers.iter().flat_map(|t| [(t.0, -1), (t.1, 1)]) {
                let balance = stm.read(tx, Var(account))?;
                stm.write(tx, Var(account), balance.wrapping_add_signed(change))?;
            }
            Ok(())
        });
        count_commit(runs.get());
    }

    fn balances(&self) -> Vec<i64> {
        let read = |tx: &mut _, account| Ok(self.0.read(tx, Var(account))? as i64);
        atomically(&self.0, |tx| (0..self.1).map(|n| read(tx, n)).collect()).unwrap_or_default()
    }
}
