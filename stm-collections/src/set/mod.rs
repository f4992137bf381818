//! The sets: maps whose values are `()`.

mod front;
mod hash;
mod ordered;

pub use front::TSet;
pub use hash::THashSet;
pub use ordered::{TBTreeSet, TTreeSet};
