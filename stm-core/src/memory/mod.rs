//! How shared state is laid out. Nothing here knows who reads it.
//!
//! Shared state is made of [`Record`]s: a [version word](version), and the data words that it
//! guards. A word holds [`Bits`]: a primitive itself, or a pointer to a *block*, which is a boxed
//! value or a [`Node`] of a collection. Every record belongs to one variable or collection, its
//! *owner*. A block that is no longer linked is [`Garbage`].

mod block;
mod label;
mod list;
mod record;
mod value;
mod variable;
pub(crate) mod version;

pub use block::{Garbage, Node, Owns, Parts};
pub use label::Label;
pub use record::{Bits, Record};
pub use value::{Held, Ref, is_primitive, lend};
pub use variable::Variable;

pub(crate) use block::{Block, Class, Heap, Kind, Unlinked};
pub(crate) use list::List;
pub(crate) use record::{Header, Owner, Target, Word, WordPtr, prefetch};
pub(crate) use value::{drops_silently, value_kind};
pub(crate) use version::Birth;
