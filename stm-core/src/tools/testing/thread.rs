//! A thread of a model. It pauses before each transaction, and reports what it has done.

use std::cell::{Cell, RefCell};
use std::panic::{Location, resume_unwind};
use std::rc::Rc;
use std::sync::{Arc, Mutex, mpsc};
use std::{fmt, thread};

use crate::attempt::Transaction;
use crate::engine::seam::{Alarm, Guide};
use crate::engine::{Thread, forbid_in_transaction};
use crate::event::{Event, Reason, Site};
use crate::memory::Variable;
use crate::sync::panics;
use crate::sync::stepping::Stepped;

/// What a paused thread is told.
pub(super) enum Command {
    /// Go on, as the step of this number. `is_woken` says whether a write has ended its sleep.
    Run { step: usize, is_woken: bool },
    /// Unwind, because the run is over.
    Unwind,
}

/// Where a thread has paused.
pub(super) enum Pause {
    /// Before a transaction.
    Turn(Site),
    /// After a `retry` in the step of this number.
    Sleep(Site, usize, Alarm),
    /// In a `join` of the thread that has this identity.
    Join(Identity),
    /// At its end, with the message of its panic if it had one.
    Finished(Option<String>),
}

/// What a thread did between two pauses.
#[derive(Default)]
pub(super) struct Stretch {
    pub(super) reads: Vec<Variable>,
    pub(super) writes: Vec<Variable>,
    /// The serial numbers of the variables that it made, and how many of those before its last attempt.
    pub(super) made: Vec<u64>,
    made_before_attempt: usize,
    /// Why its last attempt was rolled back, if it was.
    pub(super) rollback: Option<Reason>,
    pub(super) spawned: Vec<Task>,
    /// True if it paused in a destructor, during a panic. It cannot be made to unwind from there.
    pub(super) is_unwinding: bool,
}

/// Where a thread was spawned. The address of the allocation tells it from all other threads.
pub(super) type Identity = Arc<&'static Location<'static>>;

/// A thread that has yet to start.
pub(super) struct Task {
    pub(super) identity: Identity,
    pub(super) work: Box<dyn FnOnce() + Send>,
}

/// The thread's end of the stepping.
struct Link {
    stepped: Stepped<Command, (Stretch, Pause)>,
    stretch: RefCell<Stretch>,
    step: Cell<usize>,
}

thread_local! {
    static LINK: RefCell<Option<Rc<Link>>> = const { RefCell::new(None) };
}

impl Link {
    /// Pauses until the driver says to go on. Returns whether a write has woken the thread.
    fn pause(&self, pause: Pause) -> bool {
        self.stretch.borrow_mut().is_unwinding = thread::panicking();
        match self.stepped.pause((self.stretch.take(), pause)) {
            Some(Command::Run { step, is_woken }) => {
                self.step.set(step);
                is_woken
            }
            // Unlike `panic!`, this prints nothing.
            Some(Command::Unwind) | None if !thread::panicking() => resume_unwind(Box::new(())),
            // It waits in a destructor for what will never come. A second panic would abort the process.
            _ => loop {
                thread::park();
            },
        }
    }
}

impl Guide for Link {
    fn hear(&self, transaction: &Transaction<'_>, event: &Event<'_>) {
        let mut stretch = self.stretch.borrow_mut();
        match *event {
            Event::Read { variable, .. } if stretch.reads.last() != Some(variable) => {
                stretch.reads.push(variable.clone());
            }
            Event::Begin { .. } => stretch.made_before_attempt = stretch.made.len(),
            // Only a thread outside the model can cause this, so other runs will not have it.
            Event::Rollback {
                reason: Reason::Conflict(_),
            } => {
                let len = stretch.made_before_attempt;
                stretch.made.truncate(len);
            }
            Event::Rollback { reason } => stretch.rollback = Some(reason),
            // Only now is it known which writes count.
            Event::Commit {} => {
                let logs = transaction.logs();
                stretch.writes = logs.redo.into_iter().chain(logs.undo).collect();
                stretch.rollback = None;
            }
            _ => {}
        }
    }

    fn note_variable(&self, serial: u64) {
        self.stretch.borrow_mut().made.push(serial);
    }

    fn step(&self) -> usize {
        self.step.get()
    }

    fn wait_for_turn(&self, site: Site) {
        self.pause(Pause::Turn(site));
    }

    fn sleep(&self, site: Site, since: usize, alarm: Alarm) -> bool {
        self.pause(Pause::Sleep(site, since, alarm))
    }
}

/// The whole life of a model's thread.
pub(super) fn run(work: impl FnOnce(), stepped: Stepped<Command, (Stretch, Pause)>, reruns: bool) {
    let (stretch, step, cx) = (RefCell::default(), Cell::new(0), Thread::current());
    let link = Rc::new(Link {
        stepped,
        stretch,
        step,
    });
    LINK.set(Some(link.clone()));
    cx.set_reruns(reruns);
    cx.set_guide(Some(link.clone()));
    let panic = panics::catch(work);
    cx.set_guide(None);
    LINK.set(None);
    let message = panic.map(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        text.unwrap_or("(no message)").to_owned()
    });
    link.stepped
        .pause((link.stretch.take(), Pause::Finished(message)));
}

#[track_caller]
fn link_for(name: &str) -> Rc<Link> {
    forbid_in_transaction(
        name,
        "call it before or after, as the closure may run many times",
    );
    let Some(link) = LINK.with_borrow(Clone::clone) else {
        panic!(
            "`{name}` was called outside a model: call it in the closure given to `model` or \
             `Model::check`, or on a thread that `testing::spawn` started there"
        );
    };
    link
}

/// Starts a thread of the running [`model`](super::model). It must be [joined](JoinHandle::join).
///
/// If `f` panics, the model fails.
///
/// # Panics
///
/// Outside a model, and inside a transaction.
#[track_caller]
pub fn spawn<T: Send + 'static>(f: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    let link = link_for("testing::spawn");
    let (identity, (sender, result)) = (Arc::new(Location::caller()), mpsc::channel());
    link.stretch.borrow_mut().spawned.push(Task {
        identity: identity.clone(),
        work: Box::new(move || drop(sender.send(f()))),
    });
    let result = Mutex::new(result);
    JoinHandle { identity, result }
}

/// A thread that [`spawn`] has started.
#[must_use = "a model fails if one of its threads is never joined"]
pub struct JoinHandle<T> {
    identity: Identity,
    /// The mutex makes the handle `Sync`, as std's is.
    result: Mutex<mpsc::Receiver<T>>,
}

impl<T> JoinHandle<T> {
    /// Waits for the thread to end, and returns its result.
    ///
    /// # Panics
    ///
    /// Outside the run of the model that spawned the thread, and inside a transaction.
    #[track_caller]
    pub fn join(self) -> T {
        link_for("JoinHandle::join").pause(Pause::Join(self.identity));
        let result = self
            .result
            .into_inner()
            .ok()
            .and_then(|result| result.try_recv().ok());
        result.expect("`JoinHandle::join` was called on a thread from another run of a model")
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinHandle({})", self.identity)
    }
}
