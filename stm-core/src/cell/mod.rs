//! The cells that variables and collections are made of, and the access to them.
//!
//! A [`Shared`] handle owns a body. The body, and the nodes that it links to, hold records and typed
//! cells such as [`Field`]. They are read through a [`Reader`] and changed through a [`Writer`], both
//! of which come from the handle. What a constructor builds is *initial content*, made with `new` or
//! through [`Unshared`]. What a transaction links in later must be made through its `Writer`.

mod access;
mod debug;
mod field;
mod gate;
mod handle;
mod sum;
mod writer;

pub use access::{Access, AccessMut, Path, Reader, Unlogged, Unshared};
pub use debug::debug_snapshot;
pub use field::{Field, Link, Owned, Unlinked};
pub use gate::Gate;
pub use handle::{Shared, WeakShared};
pub use sum::Sum;
pub use writer::{Writer, guard_half_done};
