//! Sequential maps under locks.

use anyhow::Result;

use super::{Item, Map, Op, Verb};
use crate::locks::{Lock, PlainMap, Segmented};

impl<T: Item, L: Lock<Data: PlainMap<T>>> Map<T> for L {
    fn empty() -> Self {
        Self::around(Default::default())
    }

    /// Clones before it locks, and drops the old value after it unlocks.
    #[inline]
    fn apply(&self, verb: Verb, key: &T) -> bool {
        let old = match verb {
            Verb::Search => return self.reading(|map| key.found(map.get(key))),
            Verb::Insert => {
                let (key, value) = (key.clone(), key.clone());
                self.with(|map| map.insert(key, value))
            }
            Verb::Remove => self.with(|map| map.remove(key)),
        };
        old.is_some()
    }

    fn apply_all(&self, ops: &[Op<'_, T>]) {
        if ops.iter().all(|op| op.verb == Verb::Search) {
            return self.reading(|map| {
                for op in ops {
                    op.present.set(op.key.found(map.get(&op.key)));
                }
            });
        }
        self.with(|map| {
            for op in ops {
                let key = &*op.key;
                op.present.set(match op.verb {
                    Verb::Search => key.found(map.get(key)),
                    Verb::Insert => map.insert(key.clone(), key.clone()).is_some(),
                    Verb::Remove => map.remove(key).is_some(),
                });
            }
        });
    }

    fn checked_entries(&self) -> Result<Vec<(T, T)>> {
        self.with(|map| map.checked_entries())
    }
}

impl Map<u64> for Segmented {
    fn empty() -> Self {
        Self::default()
    }

    #[inline]
    fn apply(&self, verb: Verb, key: &u64) -> bool {
        self.segment(*key).apply(verb, key)
    }

    fn checked_entries(&self) -> Result<Vec<(u64, u64)>> {
        let parts: Result<Vec<_>> = self.segments().map(Map::checked_entries).collect();
        Ok(parts?.concat())
    }
}
