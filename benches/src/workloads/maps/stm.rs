//! The transactional maps. No subject clones a value in order to look at it, or to drop it.

use anyhow::Result;
use stm_collections::{TBTreeMap, THashMap, TTreeMap};
use stm_core::atomically;

use super::{Item, Map, Op, Verb};
use crate::harness::{Hasher, transact};

/// The maps share their method names but no trait.
macro_rules! transactional_map {
    ($map:ty) => {
        impl<T: Item> Map<T> for $map {
            fn empty() -> Self {
                Self::default()
            }

            #[inline]
            fn apply(&self, verb: Verb, key: &T) -> bool {
                match verb {
                    Verb::Search => transact(|tx| Ok(key.found(self.get_ref(tx, key)?.as_deref()))),
                    Verb::Insert => transact(|tx| self.set(tx, key.clone(), key.clone())),
                    Verb::Remove => transact(|tx| self.delete(tx, key)),
                }
            }

            fn apply_all(&self, ops: &[Op<'_, T>]) {
                transact(|tx| {
                    for op in ops {
                        let key = &*op.key;
                        op.present.set(match op.verb {
                            Verb::Search => key.found(self.get_ref(tx, key)?.as_deref()),
                            Verb::Insert => self.set(tx, key.clone(), key.clone())?,
                            Verb::Remove => self.delete(tx, key)?,
                        });
                    }
                    Ok(())
                })
            }

            fn checked_entries(&self) -> Result<Vec<(T, T)>> {
                atomically(|tx| self.check_invariants(tx));
                Ok(atomically(|tx| self.to_vec(tx)))
            }
        }
    };
}

transactional_map!(THashMap<T, T, Hasher>);
transactional_map!(TTreeMap<T, T>);
transactional_map!(TBTreeMap<T, T>);
