//! The methods and iterators that every map has.
//!
//! [`THashMap`](crate::THashMap), [`TBTreeMap`](crate::TBTreeMap) and [`TTreeMap`](crate::TTreeMap) are
//! aliases of [`TMap`], each for one [`Structure`]. Name the items here only in code that is to work
//! with any of the three.

mod front;
mod iter;
mod keyed;
mod kind;
mod ordered;
pub mod pick;
mod spot;
mod structure;

pub use front::TMap;
pub use iter::{Iter, IterRef};
pub(crate) use kind::{Core, Goal, Kind, Search, Sorted};
pub use kind::{Finds, Ordered, Sorts, Stores, Structure};
pub(crate) use ordered::{check_bounds, extend_sorted, sort_unique};
pub(crate) use spot::{Intent, KeyedCell, Spot};
pub(crate) use structure::{Cursor, Entry, Pair, Side, clone_both, copy_pointers};
