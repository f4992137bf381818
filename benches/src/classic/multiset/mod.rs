//! A multiset as a sorted linked list with a count in each node, locked in four ways.
//!
//! | Variant | Locks for a search | Locks for a change |
//! |---|---|---|
//! | [`OneLock`] | the list | the list |
//! | [`HandOverHand`] | every node on the way | every node on the way |
//! | [`Optimistic`] | two nodes, then walks again | two nodes, then walks again |
//! | [`Lazy`] | none | two nodes |
//!
//! The transactional twin is [`TVarList`]: the same list, with no lock in sight.
//!
//! ```
//! use stm_bench::classic::multiset::{Lazy, Multiset};
//!
//! let bag = Lazy::default();
//! bag.add(3);
//! bag.add(3);
//! assert!(bag.remove(3));
//! assert_eq!(bag.count(3), 1);
//! assert!(!bag.contains(4));
//! ```

mod hand_over_hand;
mod one_lock;
mod tvar_list;
mod unlocked_search;

pub use hand_over_hand::HandOverHand;
pub use one_lock::{List, OneLock, Sequential};
pub use tvar_list::TVarList;
pub use unlocked_search::{Lazy, Optimistic, UnlockedSearch};

/// A multiset of `u64` that threads share.
pub trait Multiset: Default + Send + Sync {
    /// Adds one copy of `key`.
    fn add(&self, key: u64);

    /// Removes one copy of `key`, and tells whether there was one.
    fn remove(&self, key: u64) -> bool;

    /// Counts the copies of `key`.
    fn count(&self, key: u64) -> usize;

    /// Tells whether there is a copy of `key`.
    fn contains(&self, key: u64) -> bool {
        self.count(key) > 0
    }

    /// Lists each key with its count, in ascending order. Exact only while no thread writes.
    fn entries(&self) -> Vec<(u64, usize)>;
}
