//! Checks a routed board, without using the router.

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::{Board, MAX_DEPTH, Point, Route, Wire};

/// The figures of a correctly routed board.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Solution {
    /// What all wires cost. A cell of depth `d` has cost `1 + 2 + ... + 2^(d-1)`.
    pub cost: u64,
    /// The most wires on one cell.
    pub depth: u8,
}

/// Checks that `wires[i]` is a proper wire for route `i`, and that each cell's entry in `depths`
/// equals the number of wires on it. A lost or doubled update breaks the second.
pub fn verify(board: &Board, wires: &[Wire], depths: &[u8]) -> Result<Solution> {
    let routes = board.routes();
    let (found, due) = (wires.len(), routes.len());
    ensure!(found == due, "{found} wires for {due} routes");
    let (found, due) = (depths.len(), board.cells());
    ensure!(found == due, "{found} depths for {due} cells");

    let mut counted = vec![0_usize; board.cells()];
    for (&route, wire) in routes.iter().zip(wires) {
        check_wire(board, route, wire).with_context(|| format!("the wire of {route} is wrong"))?;
        for &point in wire {
            counted[board.cell(point)] += 1;
        }
    }
    for ((point, wires), &depth) in board.points().zip(counted).zip(depths) {
        ensure!(
            wires == usize::from(depth),
            "cell {point} has depth {depth}, but {wires} wires"
        );
        ensure!(
            depth <= MAX_DEPTH,
            "cell {point} has more than {MAX_DEPTH} wires"
        );
    }
    Ok(Solution {
        cost: depths.iter().map(|&depth| (1_u64 << depth) - 1).sum(),
        depth: depths.iter().copied().max().unwrap_or(0),
    })
}

fn check_wire(board: &Board, route: Route, wire: &[Point]) -> Result<()> {
    ensure!(
        (wire.first(), wire.last()) == (Some(&route.from), Some(&route.to)),
        "it does not join the two ends"
    );
    for &point in wire {
        ensure!(board.contains(point), "it leaves the board at {point}");
        let own = point == route.from || point == route.to;
        ensure!(own || !board.is_pad(point), "it touches the pad at {point}");
    }
    for [from, to] in wire.array_windows() {
        ensure!(from.distance(*to) == 1, "it jumps from {from} to {to}");
    }
    if let Some(point) = wire.iter().duplicates().next() {
        bail!("it passes {point} twice");
    }
    Ok(())
}
