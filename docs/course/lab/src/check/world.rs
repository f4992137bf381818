//! The state of a whole test between two steps, and what a step does to it.

use std::rc::Rc;

use crate::step::{Action, Content, Step};

/// The shared memory, and how far each thread has come.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub(super) memory: Rc<Vec<Content>>,
    /// The transactions' threads, and after them the one that looks at the result.
    pub(super) threads: [Thread; 4],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Thread {
    /// Its place in the tree of its attempts.
    pub(super) node: usize,
    /// How many of its attempts have lost or retried.
    pub(super) reruns: u8,
    /// Whether its next `park` returns.
    pub(super) is_woken: bool,
    /// A bit for each transaction that had ended when this attempt began.
    pub(super) follows: u8,
}

impl State {
    /// Whether `thread` must wait before it can take `step`.
    pub(super) fn blocks(&self, thread: usize, step: Step) -> bool {
        match step.action {
            Action::WaitWhile(bits) => self.content(step) == [bits],
            Action::Park => !self.threads[thread].is_woken,
            _ => false,
        }
    }

    /// What is in the shared thing that `step` touches.
    pub(super) fn content(&self, step: Step) -> &[u64] {
        (self.memory.get(step.place.0 as usize)).map_or(&[], Vec::as_slice)
    }

    /// Takes `step` for `thread`, and returns what the engine's code learns from it.
    pub(super) fn apply(&mut self, thread: usize, step: Step) -> Content {
        let old = self.content(step).to_vec();
        let new = match step.action {
            Action::Store(bits) | Action::Swap(bits) => vec![bits],
            Action::CompareAndSet(expected, bits) if old == [expected] => vec![bits],
            Action::Add(amount) => vec![old[0].wrapping_add_signed(amount)],
            Action::Push(stamp, value) => [&old[..], &[stamp, value]].concat(),
            Action::Clear => Vec::new(),
            Action::AddMe => {
                let is_in = |other: &u64| old.contains(other) || *other == thread as u64;
                (0..self.threads.len() as u64).filter(is_in).collect()
            }
            Action::WakeAll => {
                for &sleeper in &old {
                    self.threads[sleeper as usize].is_woken = true;
                }
                Vec::new()
            }
            Action::Park => {
                self.threads[thread].is_woken = false;
                Vec::new()
            }
            _ => old.clone(),
        };
        if new != old {
            Rc::make_mut(&mut self.memory)[step.place.0 as usize] = new;
        }
        match step.action {
            Action::Load | Action::Swap(_) | Action::CompareAndSet(..) | Action::Add(_) => old,
            _ => Content::new(),
        }
    }
}
