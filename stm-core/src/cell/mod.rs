//! The cells that variables and collections are made of, and the access to them.
//!
//! A [`Shared`] handle owns a body. The body, and the nodes that it links to, hold records and typed
//! cells such as [`Field`]. They are read through a [`Reader`] and changed through a [`Writer`], both
//! of which come from the handle. What a constructor builds is *initial content*, made with `new` or
//! through [`Unshared`]. What a transaction links in later must be made through its `Writer`.

mod access;
mod debug;
mod edit;
mod field;
mod gate;
mod held;
mod link;
mod option_field;
mod reader;
mod shared;
mod sum;
mod writer;

pub use access::{Access, AccessMut, Unshared};
pub use debug::debug_snapshot;
pub use field::Field;
pub(crate) use field::FieldHandle;
pub use gate::Gate;
pub use held::{Held, is_primitive};
pub use link::{Link, Unlinked, Vacant};
pub use option_field::{Encoded, OptionField};
pub use reader::{Path, Reader, Unlogged};
pub use shared::{Large, Shared, Size, WeakShared};
pub use sum::Sum;
pub use writer::Writer;
