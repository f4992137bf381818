//! What transactions do when they run one at a time, which is what an engine is held to.

use super::scenario::{Op, Values};

/// Runs a transaction alone. Returns what it read, and what it leaves if it commits.
fn run_alone(program: &[Op], mut values: Values) -> (Vec<u64>, Option<Values>) {
    let mut reads = Vec::new();
    for &op in program {
        if op == Op::Abort || op.retries(&reads) {
            return (reads, None);
        } else if let Op::Read(var) = op {
            reads.push(values[var.0]);
        } else if let Some((var, value)) = op.written(&reads) {
            values[var.0] = value;
        }
    }
    (reads, Some(values))
}

/// Whether `program` would begin by reading `reads`, after some of `others` in some order.
pub(super) fn could_read(program: &[Op], reads: &[u64], others: &[&[Op]], values: Values) -> bool {
    run_alone(program, values).0.starts_with(reads)
        || (0..others.len()).any(|next| {
            let rest = [&others[..next], &others[next + 1..]].concat();
            let after = run_alone(others[next], values).1;
            after.is_some_and(|after| could_read(program, reads, &rest, after))
        })
}

/// A transaction that has committed.
pub(super) struct Committed<'a> {
    /// Its thread's bit.
    pub(super) bit: u8,
    pub(super) program: &'a [Op],
    pub(super) reads: &'a [u64],
    /// The bits of those that had ended when it began, and so must come before it.
    pub(super) follows: u8,
}

/// Whether the transactions whose bits are in `left`, run alone in some order from `values`, read
/// what they really read and leave `finals`.
pub(super) fn fits(all: &[Committed<'_>], left: u8, values: Values, finals: &[u64]) -> bool {
    if left == 0 {
        return values == finals;
    }
    let mut ready = (all.iter()).filter(|next| next.bit & left != 0 && next.follows & left == 0);
    ready.any(|next| {
        let (reads, after) = run_alone(next.program, values);
        reads == next.reads && after.is_some_and(|after| fits(all, left & !next.bit, after, finals))
    })
}
