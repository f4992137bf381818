//! A way to search and change a hash map that is not tied to a borrow of the transaction. The multiset uses it.
//!
//! Nothing checks its contract: the reader and the writer must be the map's own, and a spot must be used
//! before any other write to the map. [`spot::Spot`](super::spot::Spot) has no such contract.

use stm_core::TxResult;
use stm_core::raw::{Held, Reader, Writer};

use super::spot::Intent;

/// A body that can be searched with a bare reader.
pub(crate) trait Probes<K, V, Q: ?Sized> {
    type Probe<'t>: Spot<'t, K, V>;

    fn probe_for<'t>(
        &self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
    ) -> TxResult<Self::Probe<'t>>;
}

pub(super) type ProbeIn<'t, C, K, V, Q> = <C as Probes<K, V, Q>>::Probe<'t>;

/// Where a key is, or would go.
pub(crate) trait Spot<'t, K, V> {
    fn found(&self) -> Option<(Held<'t, K>, Held<'t, V>)>;
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()>;
    fn remove(self, writer: &mut Writer<'_, 't>) -> TxResult<bool>;
}
