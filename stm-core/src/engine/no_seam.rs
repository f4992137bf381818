//! Stands in for `seam.rs` without the `testing` feature. None of its hooks does anything.

use std::time::Instant;

use super::context::Context;
use super::settings::Settings;
use crate::error::Stopped;
use crate::event::{Reason, Site};
use crate::memory::Label;

pub(super) fn before_transaction(_: &Context, _: &Settings<'_>) {}

pub(super) fn before_attempt(_: &Context, _: Site) -> bool {
    false
}

pub(super) fn before_commit(_: &Context) {}

pub(super) fn after_attempt(_: &Context) {}

#[inline(always)]
pub(crate) fn spare_attempt(_: &Context) {}

#[inline(always)]
pub(crate) fn is_guided() -> bool {
    false
}

#[inline(always)]
pub(crate) fn note_variable(_: Label<'_>) {}

#[inline(always)]
pub(crate) fn postpone(deadline: Option<Instant>) -> Option<Instant> {
    deadline
}

#[derive(Default)]
pub(super) struct Notes(());

impl Notes {
    pub(super) fn note_failure(&mut self, _: &Context, _: Reason) {}

    pub(super) fn pause<'a>(
        &mut self,
        _: &Context,
        settings: Settings<'a>,
        _: Reason,
        _: &mut u32,
    ) -> Result<Option<Settings<'a>>, Stopped> {
        Ok(Some(settings))
    }
}
