//! The transactional maps.

use std::cell::RefCell;

use anyhow::Result;
use stm_collections::{TBTreeMap, THashMap, TTreeMap};
use stm_core::atomically;

use super::{Item, Map, Op, Verb};
use crate::harness::{Hasher, hasher, transact};

/// The maps share their method names but no trait.
macro_rules! transactional_map {
    (
        $map:ty, $item:ty, $empty:expr,
        |$this:ident, $tx:ident, $key:ident| $search:expr, $insert:expr, $remove:expr $(,)?
    ) => {
        impl Map<$item> for $map {
            fn empty() -> Self {
                $empty
            }

            #[inline]
            fn apply(&self, verb: Verb, $key: &$item) -> bool {
                let $this = self;
                match verb {
                    Verb::Search => transact(|$tx| Ok($search)),
                    Verb::Insert => transact(|$tx| Ok($insert)),
                    Verb::Remove => transact(|$tx| Ok($remove)),
                }
            }

            fn apply_all(&self, ops: &mut [Op<'_, $item>]) {
                let ops = RefCell::new(ops);
                transact(|$tx| {
                    for op in ops.borrow_mut().iter_mut() {
                        let ($this, $key) = (self, &*op.key);
                        op.present = match op.verb {
                            Verb::Search => $search,
                            Verb::Insert => $insert,
                            Verb::Remove => $remove,
                        };
                    }
                    Ok(())
                })
            }

            fn checked_entries(&self) -> Result<Vec<($item, $item)>> {
                Ok(atomically(|tx| {
                    self.check_invariants(tx)?;
                    self.to_vec(tx)
                }))
            }
        }
    };
    ($map:ty, $empty:expr) => {
        transactional_map!(
            $map,
            u64,
            $empty,
            |map, tx, key| key.found(map.get(tx, key)?.as_ref()),
            map.insert(tx, *key, *key)?.is_some(),
            map.remove(tx, key)?.is_some(),
        );
    };
}

transactional_map!(THashMap<u64, u64, Hasher>, Self::with_hasher(hasher()));
transactional_map!(TTreeMap<u64, u64>, Self::new());
transactional_map!(TBTreeMap<u64, u64>, Self::new());

// No subject of `strings` clones a value in order to look at it.
transactional_map!(
    THashMap<String, String, Hasher>, String, Self::with_hasher(hasher()),
    |map, tx, key| key.found(map.get_ref(tx, key)?.as_deref()),
    map.set(tx, key.clone(), key.clone())?,
    map.delete(tx, key)?,
);
