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

use crate::policy_name::Policy;

/// The protocol of a policy. This is the only place where the engine tells them apart.
pub(crate) fn protocol_of(policy: Policy) -> &'static Protocol {
    match policy {
        Policy::EagerGlobal => &eager_global::PROTOCOL,
        Policy::LazyGlobal => &lazy_global::PROTOCOL,
        Policy::EagerMulti => &eager_multi::PROTOCOL,
        Policy::LazyMulti => &lazy_multi::PROTOCOL,
        Policy::Serial => &serial::PROTOCOL,
        Policy::SerialIrrevocable => &serial_irrevocable::PROTOCOL,
    }
}
