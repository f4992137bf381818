//! The small programs that the tests run.

use std::fmt;

use crate::shared::Var;

/// The first of a test's two variables.
pub const X: Var = Var(0);
/// The second.
pub const Y: Var = Var(1);

/// The value of each variable.
pub(super) type Values = [u64; 2];

/// One line of a transaction. A transaction commits after its last line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Reads the variable.
    Read(Var),
    /// Writes this number.
    Write(Var, u64),
    /// Writes the last value that the attempt has read, plus this number.
    Increase(Var, u64),
    /// Calls `retry` if every value that the attempt has read is 0.
    RetryIfZero,
    /// Gives the transaction up.
    Abort,
    /// As the first line, makes the transaction a snapshot.
    Snapshot,
}

impl Op {
    /// The variable and the value that it writes, in an attempt that has read `reads`.
    pub(super) fn written(self, reads: &[u64]) -> Option<(Var, u64)> {
        match self {
            Self::Write(var, value) => Some((var, value)),
            Self::Increase(var, amount) => Some((var, reads.last()?.wrapping_add(amount))),
            _ => None,
        }
    }

    /// Whether it calls `retry`, in an attempt that has read `reads`.
    pub(super) fn retries(self, reads: &[u64]) -> bool {
        self == Self::RetryIfZero && reads.iter().all(|&value| value == 0)
    }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(var) => write!(f, "read {var:?}"),
            Self::Write(var, value) => write!(f, "write {var:?} = {value}"),
            Self::Increase(var, amount) => write!(f, "write {var:?} = that + {amount}"),
            Self::RetryIfZero => f.write_str("retry if it read only 0"),
            Self::Abort => f.write_str("abort"),
            Self::Snapshot => f.write_str("open a snapshot"),
        }
    }
}

/// Up to three transactions, each on a thread of its own, and what is asked of the engine.
///
/// Always asked: every transaction ends, and those that commit are strictly serializable.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    /// What the transactions stand for.
    pub name: &'static str,
    /// The lines of T1, T2 and so on.
    pub transactions: &'static [&'static [Op]],
    /// Whether even an attempt that will be rolled back must see a state that could have existed.
    pub is_opaque: bool,
    /// Whether no transaction may lose, and none but a snapshot may wait.
    pub is_smooth: bool,
    /// How many attempts of each transaction are interleaved. Later ones run alone.
    ///
    /// Without such a limit, two transactions could make each other lose for ever.
    pub interleaved_attempts: u8,
}

impl Scenario {
    /// Makes a scenario that asks only what is always asked.
    pub const fn new(name: &'static str, transactions: &'static [&'static [Op]]) -> Self {
        Self {
            name,
            transactions,
            is_opaque: false,
            is_smooth: false,
            interleaved_attempts: if transactions.len() > 2 { 1 } else { 2 },
        }
    }

    /// Sets [`is_opaque`](Self::is_opaque).
    pub const fn opaque(mut self) -> Self {
        self.is_opaque = true;
        self
    }

    /// Sets [`is_smooth`](Self::is_smooth).
    pub const fn smooth(mut self) -> Self {
        self.is_smooth = true;
        self
    }
}

pub(super) fn is_snapshot(program: &[Op]) -> bool {
    program.first() == Some(&Op::Snapshot)
}

/// `x = 0, y = 2`, for an attempt of `program` that has read `reads`.
pub(super) fn spell_reads(program: &[Op], reads: &[u64]) -> String {
    let vars = program.iter().filter_map(|op| match op {
        Op::Read(var) => Some(var),
        _ => None,
    });
    let pairs = vars
        .zip(reads)
        .map(|(var, value)| format!("{var:?} = {value}"));
    Vec::from_iter(pairs).join(", ")
}
