//! How one transaction is to be run.

use std::panic::Location;
use std::time::Instant;

use crate::attempt::{Role, Terms};
use crate::event::Site;
use crate::reclaim::Snapshot;
use crate::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) struct Settings<'a> {
    /// Those of its first attempt.
    pub(crate) terms: Terms,
    /// True if a time limit was asked for. One too far off to represent leaves no deadline.
    pub(crate) is_timed: bool,
    pub(crate) max_attempts: Option<u32>,
    /// What a snapshot is to read, if that is open already.
    pub(crate) view: Option<&'a Arc<Snapshot>>,
    /// Where the transaction was started, if not by the caller of [`run`](super::run).
    pub(crate) location: Option<&'static Location<'static>>,
    pub(crate) label: Option<&'static str>,
}

impl Settings<'_> {
    pub(crate) const DEFAULT: Self = Self::new(Role::Ordinary, None);

    pub(crate) const fn new(role: Role, deadline: Option<Instant>) -> Self {
        let terms = Terms {
            role,
            deadline,
            ..Terms::FIRST
        };
        Self {
            terms,
            is_timed: deadline.is_some(),
            max_attempts: None,
            view: None,
            location: None,
            label: None,
        }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn site(&self) -> Site {
        Site::new(self.location, self.label)
    }
}
