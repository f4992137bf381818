//! The priority token, whose holder cannot lose a conflict. Starving and irrevocable transactions queue
//! for it, first come, first served.
//!
//! While it is held, an [alert](Alerts) is raised. Under the multi-lock policies a writer then backs out
//! if it would change what the holder has [marked](super::records), and under the others it always does.

use std::collections::VecDeque;
use std::time::Instant;

use crate::mode::Alerts;
use crate::sync::{Arc, Signal, SpinLock, global};
use crate::wait;

global! {
    /// The waiters, by ticket, each with whether it wants the token. The alert changes only while this is locked,
    /// and stays raised while the token passes along the queue.
    static QUEUE: SpinLock<VecDeque<(u64, bool, Arc<Signal>)>> = SpinLock::new(VecDeque::new());
}

/// A place in the queue, or the token itself. Dropping it leaves the queue, or passes the token on.
#[derive(Debug)]
pub(crate) struct Request {
    /// False if the thread wants only to know that those ahead of it have finished.
    takes_token: bool,
    /// Raised when the request is granted. There is none if that happened at once.
    pub(crate) signal: Option<Arc<Signal>>,
}

impl Request {
    /// Joins the queue, unless the token is free. A future must not keep a place while nobody polls it,
    /// so it comes back with the same `ticket`.
    pub(crate) fn new(takes_token: bool, ticket: Option<u64>) -> Self {
        let mut queue = QUEUE.lock();
        let signal = Alerts::load().has_token().then(Arc::<Signal>::default);
        match &signal {
            Some(signal) => {
                let ticket = ticket.unwrap_or_else(wait::new_ticket);
                let place = queue.partition_point(|&(other, ..)| other < ticket);
                queue.insert(place, (ticket, takes_token, Arc::clone(signal)));
            }
            None if takes_token => Alerts::count_token(true),
            None => {}
        }
        Self {
            takes_token,
            signal,
        }
    }

    pub(crate) fn is_granted(&self) -> bool {
        self.signal.as_ref().is_none_or(|signal| signal.is_raised())
    }

    /// Parks until the request is granted or `until` has come. The caller is outside any attempt.
    pub(crate) fn wait(&self, until: Option<Instant>) {
        self.signal.iter().for_each(|signal| signal.wait(until));
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        let mut queue = QUEUE.lock();
        let place = |own| queue.iter().position(|(.., other)| Arc::ptr_eq(other, own));
        if let Some(place) = self.signal.as_ref().and_then(place) {
            queue.remove(place);
        } else if self.takes_token && queue.is_empty() {
            Alerts::count_token(false);
        } else if self.takes_token {
            let next = queue.iter().position(|&(_, takes_token, _)| takes_token);
            let count = next.map_or(queue.len(), |next| next + 1);
            let served = Vec::from_iter(queue.drain(..count));
            if next.is_none() {
                Alerts::count_token(false);
            }
            drop(queue);
            // The new holder is last, and is woken first.
            served.iter().rev().for_each(|(.., signal)| signal.raise());
        }
    }
}
