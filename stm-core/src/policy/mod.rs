//! The six policies, and the protocol of a snapshot. Each is a [`Protocol`] in one short file, and
//! they are meant to be read side by side.
//!
//! [`records`] has the steps of locking and stamping records one by one, and [`global`] those of the
//! one lock that four policies use.

mod eager_global;
mod eager_multi;
pub(crate) mod global;
mod lazy_global;
mod lazy_multi;
mod protocol;
mod records;
mod serial;
mod serial_irrevocable;
pub(crate) mod snapshot;
pub(crate) mod token;

pub(crate) use protocol::Protocol;
pub(crate) use records::{clear_marks, lock as lock_record};

/// The protocols, in the order of [`Policy::ALL`](crate::Policy::ALL). Nothing else tells them apart.
pub(crate) const PROTOCOLS: [&Protocol; 6] = [
    &eager_global::PROTOCOL,
    &lazy_global::PROTOCOL,
    &eager_multi::PROTOCOL,
    &lazy_multi::PROTOCOL,
    &serial::PROTOCOL,
    &serial_irrevocable::PROTOCOL,
];
