//! The baselines' locks, and sequential maps to put behind them.

mod hopscotch;
mod red_black;
mod single;
mod unlocked;

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;

use anyhow::Result;

pub use hopscotch::{Hopscotch, Segmented};
pub use parking_lot::Mutex as ParkingLot;
pub use red_black::RedBlack;
pub use single::{Lock, Spin, locked};
pub use unlocked::Unlocked;

use crate::harness::Hasher;

/// A map for one thread at a time, whose keys and values are both `T`.
pub trait PlainMap<T>: Default + Send {
    /// The value of a key.
    fn get(&self, key: &T) -> Option<&T>;
    /// Sets the value of a key, and returns the one that it replaces.
    fn insert(&mut self, key: T, value: T) -> Option<T>;
    /// Removes a key, and returns its value.
    fn remove(&mut self, key: &T) -> Option<T>;
    /// Every entry, or the invariant that is broken.
    fn checked_entries(&self) -> Result<Vec<(T, T)>>;
}

macro_rules! forward_to_std {
    ($map:ty) => {
        impl<T: Clone + Hash + Ord + Send> PlainMap<T> for $map {
            #[inline]
            fn get(&self, key: &T) -> Option<&T> {
                <$map>::get(self, key)
            }

            #[inline]
            fn insert(&mut self, key: T, value: T) -> Option<T> {
                <$map>::insert(self, key, value)
            }

            #[inline]
            fn remove(&mut self, key: &T) -> Option<T> {
                <$map>::remove(self, key)
            }

            fn checked_entries(&self) -> Result<Vec<(T, T)>> {
                Ok(self.iter().map(|(k, v)| (k.clone(), v.clone())).collect())
            }
        }
    };
}

forward_to_std!(HashMap<T, T, Hasher>);
forward_to_std!(BTreeMap<T, T>);

/// Makes the subjects `mutex`, `parking-lot`, `spin` and `sequential`, in that order, from one body.
///
/// In `one_lock_subjects!("-hashmap", |L| body)`, the type `L<T>` is each subject's [`Lock`] around
/// a `T`, and the three locks' names end in `-hashmap`.
#[macro_export]
macro_rules! one_lock_subjects {
    ($suffix:literal, |$lock:ident| $body:expr) => {{
        use $crate::harness::Subject;
        vec![
            {
                type $lock<T> = std::sync::Mutex<T>;
                Subject::single_lock(concat!("mutex", $suffix), $body)
            },
            {
                type $lock<T> = $crate::locks::ParkingLot<T>;
                Subject::single_lock(concat!("parking-lot", $suffix), $body)
            },
            {
                type $lock<T> = $crate::locks::Spin<T>;
                Subject::single_lock(concat!("spin", $suffix), $body)
            },
            {
                type $lock<T> = $crate::locks::Unlocked<T>;
                Subject::sequential($body)
            },
        ]
    }};
}
