//! Work that waits for the end of an attempt.

use std::cell::RefCell;

use crate::sync::panics::{self, Payload};

/// The outcomes after which a hook runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum When {
    Commit,
    Abort,
    Always,
    Never,
}

type Hook = (When, Box<dyn FnOnce()>);

/// Commit hooks, abort hooks and deferred work, in the order given.
#[derive(Default)]
pub(crate) struct Hooks(RefCell<Vec<Hook>>);

impl Hooks {
    pub(crate) fn push(&self, when: When, hook: Box<dyn FnOnce()>) {
        self.0.borrow_mut().push((when, hook));
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.borrow().len()
    }

    /// Undoes the branch that gave the hooks after the first `len`. Whatever the attempt then does,
    /// their commit hooks will not run, and their abort hooks will.
    pub(crate) fn roll_back(&self, len: usize) {
        for (when, _) in &mut self.0.borrow_mut()[len..] {
            *when = match when {
                When::Commit | When::Never => When::Never,
                When::Abort | When::Always => When::Always,
            };
        }
    }

    /// Takes all the hooks out, so that each may start a transaction with hooks of its own.
    #[inline]
    pub(crate) fn take(&self) -> Option<Vec<Hook>> {
        (self.len() != 0).then(|| self.0.take())
    }

    /// Runs each of `hooks` that is due, even after one has panicked. Returns the first panic.
    pub(crate) fn run(&self, mut hooks: Vec<Hook>, outcome: When) -> Option<Payload> {
        let mut first_panic = None;
        for (when, hook) in hooks.drain(..) {
            if when != outcome && when != When::Always {
                panics::swallow(|| drop(hook));
            } else if first_panic.is_some() {
                panics::swallow(hook);
            } else {
                first_panic = panics::catch(hook);
            }
        }
        // A small buffer is kept for the next attempt.
        if hooks.capacity() <= 8 && self.len() == 0 {
            self.0.replace(hooks);
        }
        first_panic
    }
}
