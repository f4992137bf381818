//! Every way in which one attempt can go, as a tree that branches on what each step returns.

use std::collections::VecDeque;
use std::mem::ManuallyDrop;

use super::scenario::{Op, Values, is_snapshot};
use crate::engine::{Engine, Stop};
use crate::step::{self, Action, Answers, Content, Declared, Outcome, Place, Step};

/// An engine to be tested.
#[derive(Clone, Copy, Debug)]
pub struct Subject(fn(&[Op], Answers) -> (Point, Vec<Declared>));

impl Subject {
    /// The engine `E`.
    pub const fn of<E: Engine>() -> Self {
        Self(run::<E>)
    }
}

/// What comes next in an attempt.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Next {
    Step(Step),
    #[default]
    Committed,
    Stopped(Stop),
    Panicked(String),
}

/// How far an attempt has come.
#[derive(Debug, Default)]
pub(super) struct Point {
    pub(super) next: Next,
    /// The engine's method that it is in, as `read(x)`.
    pub(super) call: String,
    /// The place in its program of the line that it is at, if it is at one.
    pub(super) op: Option<usize>,
    /// What its reads have returned.
    pub(super) reads: Vec<u64>,
    /// Its `Tx`, as `Debug` prints it.
    pub(super) logs: String,
}

/// Runs one attempt as far as `answers` go.
fn run<E: Engine>(program: &[Op], answers: Answers) -> (Point, Vec<Declared>) {
    // A `Tx` that is stopped half way must not take steps in its destructor.
    let (mut point, mut tx) = (Point::default(), ManuallyDrop::new(None));
    let has_steps = (answers.front()).is_some_and(|first| first.0.action != Action::Nothing);
    let (outcome, declared) = step::replay(answers, || {
        let engine = E::new(Values::default().len());
        step::seal();
        let ending = attempt(&engine, program, &mut tx, &mut point);
        *tx = None;
        if !has_steps {
            step::take(Place::NONE, Action::Nothing);
        }
        ending
    });
    point.logs = tx.as_ref().map(|tx| format!("{tx:?}")).unwrap_or_default();
    point.next = match outcome {
        Outcome::Stopped(step) => Next::Step(step),
        Outcome::Returned(Ok(())) => Next::Committed,
        Outcome::Returned(Err(stop)) => Next::Stopped(stop),
        Outcome::Panicked(message) => Next::Panicked(message),
    };
    (point, declared)
}

/// Makes the calls that `atomically` would, and notes each in `point` first.
fn attempt<E: Engine>(
    engine: &E,
    program: &[Op],
    tx: &mut Option<E::Tx>,
    point: &mut Point,
) -> Result<(), Stop> {
    let is_snapshot = is_snapshot(program);
    let tx = tx.insert(if is_snapshot {
        (point.call, point.op) = ("open_snapshot".into(), Some(0));
        engine.open_snapshot()
    } else {
        point.call = "begin".into();
        engine.begin()
    });
    let mut ending = program.iter().enumerate().try_for_each(|(place, &op)| {
        point.op = Some(place);
        if op == Op::Abort {
            return Err(Stop::Abort);
        } else if op.retries(&point.reads) {
            return Err(Stop::Retry);
        } else if let (Op::Read(var), true) = (op, is_snapshot) {
            point.call = format!("read_snapshot({var:?})");
            point.reads.push(engine.read_snapshot(tx, var)?);
        } else if let Op::Read(var) = op {
            point.call = format!("read({var:?})");
            point.reads.push(engine.read(tx, var)?);
        } else if let Some((var, value)) = op.written(&point.reads) {
            point.call = format!("write({var:?}, {value})");
            engine.write(tx, var, value)?;
        }
        Ok(())
    });
    if ending.is_ok() {
        point.op = None;
    }
    if is_snapshot {
        point.call = "close_snapshot".into();
        engine.close_snapshot(tx);
        return ending;
    }
    if ending.is_ok() {
        point.call = "commit".into();
        ending = engine.commit(tx).map_err(Stop::from);
    }
    if ending == Err(Stop::Retry) {
        point.call = "retry".into();
        engine.retry(tx);
    } else if ending.is_err() {
        point.call = "roll_back".into();
        engine.roll_back(tx);
    }
    ending
}

#[derive(Debug)]
struct Node {
    point: Point,
    /// The node before it, with that node's step and the answer to it.
    parent: Option<(usize, Step, Content)>,
    children: Vec<(Content, usize)>,
    depth: usize,
}

/// The attempts of one program. Node 0 is the start, and the others are made when first reached.
#[derive(Debug)]
pub(super) struct Attempts {
    subject: Subject,
    pub(super) program: &'static [Op],
    /// The shared things that the engine makes.
    pub(super) declared: Vec<Declared>,
    nodes: Vec<Node>,
}

impl Attempts {
    pub(super) fn new(subject: Subject, program: &'static [Op]) -> Self {
        let (point, declared) = subject.0(program, VecDeque::new());
        let start = Node {
            point,
            parent: None,
            children: Vec::new(),
            depth: 0,
        };
        Self {
            subject,
            program,
            declared,
            nodes: vec![start],
        }
    }

    pub(super) fn point(&self, node: usize) -> &Point {
        &self.nodes[node].point
    }

    /// How many steps lead to `node`.
    pub(super) fn depth(&self, node: usize) -> usize {
        self.nodes[node].depth
    }

    /// Where the attempt comes to when `step`, which is next at `node`, returns `answer`.
    pub(super) fn after(&mut self, node: usize, step: Step, answer: Content) -> usize {
        if let Some(known) = self.nodes[node].children.iter().find(|c| c.0 == answer) {
            return known.1;
        }
        let mut answers = VecDeque::from([(step, answer.clone())]);
        let mut earlier = node;
        while let Some((parent, step, answer)) = &self.nodes[earlier].parent {
            answers.push_front((*step, answer.clone()));
            earlier = *parent;
        }
        let child = self.nodes.len();
        self.nodes[node].children.push((answer.clone(), child));
        self.nodes.push(Node {
            depth: answers.len(),
            point: self.subject.0(self.program, answers).0,
            parent: Some((node, step, answer)),
            children: Vec::new(),
        });
        child
    }
}
