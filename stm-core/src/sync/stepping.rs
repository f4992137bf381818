//! Runs a thread in steps: it goes on only between a `send` and its next `pause`.
//!
//! The model checker and the schedule tool both drive real threads this way.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

/// The driver's end. It sends commands of type `C`, and gets reports of type `R`.
#[derive(Debug)]
pub struct Stepper<C, R>(Sender<C>, Receiver<R>);

/// The end of the thread that is driven.
#[derive(Debug)]
pub struct Stepped<C, R>(Receiver<C>, Sender<R>);

impl<C, R> Stepper<C, R> {
    /// Makes both ends.
    pub fn pair() -> (Self, Stepped<C, R>) {
        let ((command, commands), (report, reports)) = (channel(), channel());
        (Self(command, reports), Stepped(commands, report))
    }

    /// Waits for the thread's next pause, for at most `patience`.
    pub fn wait(&self, patience: Duration) -> Result<R, RecvTimeoutError> {
        self.1.recv_timeout(patience)
    }

    /// Lets the thread go on. If it has gone, the next wait says so.
    pub fn send(&self, command: C) {
        let _ = self.0.send(command);
    }
}

impl<C, R> Stepped<C, R> {
    /// Reports, and waits for the next command. Returns `None` if the driver has gone.
    pub fn pause(&self, report: R) -> Option<C> {
        self.1.send(report).ok()?;
        self.0.recv().ok()
    }
}
