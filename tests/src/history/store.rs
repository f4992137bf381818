//! What the transactions of a round share.

use std::sync::Arc;

use fastrand::Rng;
use stm_core::{Tx, TxResult};

use super::maps::Map;
use super::record::Log;
use super::table::Table;
use super::variables::Variables;
use crate::{Drops, Tracked};

/// The kind of shared state that a round works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// A few variables, some inline and some boxed.
    Variables,
    /// A `THashMap`, often with a weak hasher.
    HashMap,
    /// A `TTreeMap`.
    TreeMap,
    /// A `TBTreeMap`.
    BTreeMap,
    /// A `TTable` with two indexes.
    Table,
}

impl Subject {
    /// Every subject.
    pub const ALL: &[Self] = &[
        Self::Variables,
        Self::HashMap,
        Self::TreeMap,
        Self::BTreeMap,
        Self::Table,
    ];

    /// Makes an empty store of a random size and shape. `drops` counts its boxed keys and values.
    pub(super) fn build(self, rng: &mut Rng, drops: &Drops) -> Arc<dyn Store> {
        match rng.bool() {
            _ if self == Self::Variables => Arc::new(Variables::new(rng, drops)),
            _ if self == Self::Table => Arc::new(Table::new(rng, drops)),
            true => Arc::new(Map::<u64, u64>::new(self, rng, drops)),
            false => Arc::new(Map::<Tracked, Tracked>::new(self, rng, drops)),
        }
    }
}

/// Shared state that records how it is used. What `rng` yields decides the access, so that every
/// attempt of a transaction makes the same ones.
pub(super) trait Store: Send + Sync {
    /// Writes the first contents.
    fn fill(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()>;

    /// Makes one access that writes nothing.
    fn observe(&self, tx: &Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()>;

    /// Makes one access that may write.
    fn change(&self, tx: &mut Tx<'_>, rng: &mut Rng, log: &mut Log) -> TxResult<()>;

    /// Makes one access that is a transaction of its own.
    fn shortcut(&self, rng: &mut Rng, log: &mut Log);

    /// Reads everything.
    fn audit(&self, tx: &Tx<'_>, log: &mut Log) -> TxResult<()>;
}

/// A number as the engine stores it: in place, or in a box.
pub(super) trait Payload: Clone + Ord + std::hash::Hash + Send + Sync + 'static {
    fn pack(number: u64, drops: &Drops) -> Self;
    fn unpack(&self) -> u64;
}

impl Payload for u64 {
    fn pack(number: u64, _: &Drops) -> Self {
        number
    }

    fn unpack(&self) -> u64 {
        *self
    }
}

impl Payload for Tracked {
    fn pack(number: u64, drops: &Drops) -> Self {
        drops.track(number)
    }

    fn unpack(&self) -> u64 {
        self.value
    }
}
