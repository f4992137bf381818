//! The methods and iterators that every map has.
//!
//! [`THashMap`](crate::THashMap), [`TBTreeMap`](crate::TBTreeMap) and [`TTreeMap`](crate::TTreeMap) are
//! aliases of [`TMap`], each for one [`Structure`]. Name the items here only in code that is to work
//! with any of the three.

mod front;
mod handle;
mod iter;
mod keyed;
mod kind;
mod ordered;
pub mod pick;
mod spot;
mod structure;

pub(crate) use handle::{Clones, Sorted, edit, extend_sorted, open};
pub use handle::{Sorts, TMap};
pub use iter::{Iter, IterRef};
pub(crate) use kind::{Core, Entries, Kind, Search, sort_unique};
pub use kind::{Finds, Ordered, Stores, Structure};
pub(crate) use ordered::check_bounds;
pub(crate) use spot::{CellEntry, Intent, KeyedCell, Pair, Spot};
pub(crate) use structure::{Cursor, Entry, Goal, Side, clone_both};
