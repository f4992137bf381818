//! Maps, sets, sequences and queues that [`stm_core`]'s transactions share.
//!
//! They have std's method names, with the transaction as the first argument. Any number of
//! operations on any number of them happen at one instant:
//!
//! ```
//! use stm_collections::{THashMap, TQueue, TTreeMap};
//! use stm_core::atomically;
//!
//! let arrivals = TQueue::from([(17, "pears")]);
//! let (by_name, by_number) = (THashMap::new(), TTreeMap::new());
//! atomically(|tx| {
//!     let (number, name) = arrivals.pop(tx)?; // sleeps while the queue is empty
//!     by_name.insert(tx, name, number)?;
//!     by_number.insert(tx, number, name)
//! });
//! assert_eq!(atomically(|tx| by_name.get(tx, "pears")), Some(17));
//! ```
//!
//! | For | Use |
//! |---|---|
//! | a map | [`THashMap`]; [`TBTreeMap`] or [`TTreeMap`] for order and ranges; [`TTrie`] for string prefixes |
//! | rows with indexes | [`TTable`] |
//! | a set | [`THashSet`], [`TBTreeSet`], [`TTreeSet`]; [`TMultiset`] to count repeats |
//! | a sequence | [`TArray`] of fixed length, [`TVec`], [`TDeque`] |
//! | passing work on | [`TQueue`], [`TPriorityQueue`], [`TSlot`]; [`TChannel`] to reach everyone |
//! | a total that many threads add to | [`TCounter`] |
//! | limiting access | [`TSemaphore`] |
//! | a value that is not `Clone` | [`Parcel`] |
//!
//! # What they have in common
//!
//! The maps and the table are aliases of [`TMap`], the sets of [`TSet`] and the two lists of [`TList`], which have
//! their methods.
//!
//! - Each is a handle, like `Arc`: a clone refers to the same collection.
//! - Constructors, `FromIterator` among them, work inside a transaction and outside.
//! - A method that hands out a value clones it, because the transaction may yet roll back. The
//!   `_ref` forms borrow instead. A removed value is dropped some time after the commit, or by
//!   [`reclaim`](stm_core::reclaim).
//! - Iterators are lazy, yield [`TxResult`](stm_core::TxResult)s and end after the first `Err`. They
//!   borrow the transaction, so reads can go on beside them and writes cannot.
//! - `.named("orders")` gives one a name in [profiles](stm_core::Profiler).
//! - If a `Clone`, `Ord`, `Hash` or closure of yours panics, the transaction rolls back. To go on
//!   instead, catch the panic around [`Tx::nested`](stm_core::Tx::nested).
//! - Each type says which operations *conflict*, so that one transaction runs again. That holds under
//!   the multi-lock [policies](stm_core::Policy), the default among them. The others are coarser.
//!
//! The `serde` feature serializes a collection in the shape of its counterpart in std. Wrap the value
//! that is saved in `stm_core::Snapshot::new`, so that all of it comes from one instant.

mod array;
pub mod btree_map;
mod channel;
mod counter;
mod deque;
pub mod hash_map;
mod iter;
mod list;
pub mod map;
mod multiset;
mod parcel;
mod priority_queue;
mod queue;
#[cfg(feature = "serde")]
pub mod queue_with_state;
mod semaphore;
#[cfg(feature = "serde")]
mod serde;
mod set;
mod slot;
mod support;
pub mod table;
mod tcounter;
pub mod tree_map;
mod trie;
mod vec;

pub use array::TArray;
pub use btree_map::TBTreeMap;
pub use channel::{Subscriber, TChannel};
pub use deque::TDeque;
pub use hash_map::THashMap;
pub use list::TList;
pub use map::TMap;
pub use multiset::TMultiset;
pub use parcel::Parcel;
pub use priority_queue::TPriorityQueue;
pub use queue::TQueue;
pub use semaphore::{Permit, TSemaphore};
pub use set::{TBTreeSet, THashSet, TSet, TTreeSet};
pub use slot::TSlot;
pub use table::{Duplicate, Index, TTable, UniqueIndex};
pub use tcounter::TCounter;
pub use tree_map::TTreeMap;
pub use trie::TTrie;
pub use vec::TVec;
