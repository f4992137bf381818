//! A schedule, and what its steps mean.

use super::Formula;

/// Steps of several transactions, in the order in which they are to be tried.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// Every transaction's last step is a commit or an abort.
    pub steps: Vec<Step>,
    /// How many of the steps were given. The rest commit the transactions that were left open.
    pub given: usize,
    /// The name and the starting value of each variable.
    pub variables: Vec<(String, i64)>,
}

/// One step, such as `r1(x)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// The number of its transaction.
    pub transaction: u32,
    /// What it does.
    pub action: Action,
    /// The value that the text says a read returns, as in `r1[x=50]`.
    pub claim: Option<i64>,
}

/// What a step does. A variable is its place in [`Schedule::variables`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Only begins, as any first step does.
    Begin,
    /// Begins a transaction that only reads, as a [`snapshot`](stm_core::snapshot).
    Snapshot,
    /// Reads a variable.
    Read(usize),
    /// Writes a variable, with a value if the schedule gives one.
    Write(usize, Option<Formula>),
    /// Calls [`retry`](stm_core::Tx::retry) if the transaction's last read returned 0.
    Retry,
    /// Calls [`become_irrevocable`](stm_core::Tx::become_irrevocable).
    Irrevocable,
    /// Ends the transaction, and keeps its writes.
    Commit,
    /// Ends the transaction, and undoes its writes.
    Abort,
}

impl Action {
    /// The variable that it reads or writes.
    pub fn variable(&self) -> Option<usize> {
        match self {
            Self::Read(at) | Self::Write(at, _) => Some(*at),
            _ => None,
        }
    }

    /// Whether it is a write.
    pub fn is_write(&self) -> bool {
        matches!(self, Self::Write(..))
    }

    pub(super) fn is_last(&self) -> bool {
        matches!(self, Self::Commit | Self::Abort)
    }
}

impl Schedule {
    /// The numbers of the transactions, in the order of their first steps.
    pub fn transactions(&self) -> Vec<u32> {
        let mut numbers = Vec::new();
        for step in &self.steps {
            if !numbers.contains(&step.transaction) {
                numbers.push(step.transaction);
            }
        }
        numbers
    }

    /// The steps of one transaction, each with its place in the schedule.
    pub fn program(&self, transaction: u32) -> impl Iterator<Item = (usize, &Action)> {
        let steps = self.steps.iter().enumerate();
        let own = steps.filter(move |(_, step)| step.transaction == transaction);
        own.map(|(place, step)| (place, &step.action))
    }

    /// The value of each variable before the first step.
    pub fn starts(&self) -> Vec<i64> {
        self.variables.iter().map(|variable| variable.1).collect()
    }

    /// The step at `place`, in the plainest notation.
    pub fn spell(&self, place: usize) -> String {
        let step = &self.steps[place];
        let (number, name) = (step.transaction, |at: &usize| &self.variables[*at].0);
        match &step.action {
            Action::Begin => format!("b{number}"),
            Action::Snapshot => format!("s{number}"),
            Action::Read(at) => format!("r{number}({})", name(at)),
            Action::Write(at, None) => format!("w{number}({})", name(at)),
            Action::Write(at, Some(formula)) => {
                let value = formula.spell(&self.variables, 0);
                format!("w{number}({}={value})", name(at))
            }
            Action::Retry => format!("retry{number}"),
            Action::Irrevocable => format!("i{number}"),
            Action::Commit => format!("c{number}"),
            Action::Abort => format!("a{number}"),
        }
    }
}

/// A name as it is compared: in lower case, and with no subscripts.
pub(super) fn plain(text: &str) -> String {
    text.to_lowercase().chars().map(plain_digit).collect()
}

pub(super) fn plain_digit(c: char) -> char {
    let subscript = ('₀'..='₉').zip('0'..='9').find(|pair| pair.0 == c);
    subscript.map_or(c, |pair| pair.1)
}
