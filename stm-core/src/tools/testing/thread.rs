//! A thread of a model. It pauses before each transaction, and reports what it has done.

use std::cell::{Cell, RefCell};
use std::panic::{Location, resume_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use crate::attempt::Transaction;
use crate::engine::forbid_in_transaction;
use crate::engine::seam::{self, Guide, Timer};
use crate::event::{Event, Reason, Site};
use crate::memory::Variable;
use crate::sync::stepping::Stepped;
use crate::sync::{Mutex, panics, until};

/// A closure reads the real clock, so a thread really waits for the time of a `retry_until`: for this
/// long at most, and this often in a row. Beyond that, it is taken to be polling for a write.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
const MOST_WAITS: u32 = 3;

/// What a paused thread is told.
pub(super) enum Command {
    /// Go on, as the step of this number. The flag says whether a write has ended the thread's sleep.
    Run(usize, bool),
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

/// Whether time can end a sleep.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Alarm {
    Unset,
    Set,
    /// The time of a `retry_until` is further off than a model waits, so only a write can.
    TooLate,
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

/// A thread that has yet to start, and its work.
pub(super) type Task = (Identity, Box<dyn FnOnce() + Send>);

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
        if let Some(Command::Run(step, is_woken)) = self.stepped.pause((self.stretch.take(), pause))
        {
            self.step.set(step);
            return is_woken;
        }
        // In a destructor, it waits for what will never come. A second panic would abort the process.
        while thread::panicking() {
            thread::park();
        }
        // Unlike `panic!`, this prints nothing.
        resume_unwind(Box::new(()))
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
            Event::Rollback { reason } => stretch.rollback = Some(reason),
            // Only now is it known which writes count.
            Event::Commit {} => {
                let logs = transaction.logs();
                stretch.writes = [logs.redo, logs.undo].concat();
                stretch.rollback = None;
            }
            _ => {}
        }
    }

    fn note_variable(&self, serial: u64) {
        self.stretch.borrow_mut().made.push(serial);
    }

    fn forget_attempt(&self) {
        let stretch = &mut *self.stretch.borrow_mut();
        stretch.made.truncate(stretch.made_before_attempt);
    }

    fn step(&self) -> usize {
        self.step.get()
    }

    fn wait_for_turn(&self, site: Site) {
        self.pause(Pause::Turn(site));
    }

    fn sleep(
        &self,
        site: Site,
        since: usize,
        deadline: Option<Instant>,
        timer: &mut Timer,
    ) -> bool {
        // The deadline has been postponed, so the timer must be too before they are compared.
        let is_first = |time: Instant| deadline.is_none_or(|deadline| time <= deadline);
        let has_timer = seam::postpone(timer.wake_at).is_some_and(is_first);
        let may_wait = has_timer && timer.alarms < MOST_WAITS;
        let left = timer.wake_at.map(until);
        let wait = left.filter(|&left| may_wait && left <= LONGEST_WAIT);
        let can_ring = wait.is_some() || has_timer && timer.alarms == 0;
        let alarm = match has_timer {
            _ if can_ring || deadline.is_some() => Alarm::Set,
            true => Alarm::TooLate,
            false => Alarm::Unset,
        };
        // A real wait keeps the turn, so the step is the same if the time had come before the first
        // attempt. Orders in which a write comes first put the whole transaction after that write.
        let keeps_turn = wait.is_some() && self.step() == since;
        if !keeps_turn && self.pause(Pause::Sleep(site, since, alarm)) {
            timer.alarms = 0;
            return true;
        }
        thread::sleep(wait.unwrap_or_default());
        timer.alarms += 1;
        can_ring
    }
}

/// The whole life of a model's thread.
pub(super) fn run(work: impl FnOnce(), stepped: Stepped<Command, (Stretch, Pause)>, reruns: bool) {
    let link = Rc::new(Link {
        stepped,
        stretch: RefCell::default(),
        step: Cell::new(0),
    });
    LINK.set(Some(link.clone()));
    seam::set_reruns(reruns);
    seam::set_guide(Some(link.clone()));
    let panic = panics::catch(work);
    seam::set_guide(None);
    LINK.set(None);
    let end = Pause::Finished(panic.map(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        text.unwrap_or("(no message)").to_owned()
    }));
    link.stepped.pause((link.stretch.take(), end));
}

#[track_caller]
fn link_for(name: &str) -> Rc<Link> {
    let instead = "call it before or after, as the closure may run many times";
    forbid_in_transaction(name, instead);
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
    let (identity, result) = (Arc::new(Location::caller()), Arc::new(Mutex::new(None)));
    let shared = result.clone();
    let work = Box::new(move || *shared.lock() = Some(f()));
    let mut stretch = link.stretch.borrow_mut();
    stretch.spawned.push((identity.clone(), work));
    JoinHandle { identity, result }
}

/// A thread that [`spawn`] has started.
#[must_use = "a model fails if one of its threads is never joined"]
pub struct JoinHandle<T> {
    identity: Identity,
    result: Arc<Mutex<Option<T>>>,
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
        let result = self.result.lock().take();
        result.expect("`JoinHandle::join` was called on a thread from another run of a model")
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinHandle({})", self.identity)
    }
}
