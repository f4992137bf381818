//! Lee's circuit router: join pairs of pads with the cheapest wires, one transaction a wire.
//!
//! A wire steps horizontally and vertically, and touches no pad but its own two. Wires may share
//! a cell, at a price: laying one on a cell that has `d` already costs `2^d`. So a transaction
//! reads the depths of a whole region, and writes those of one path through it.
//!
//! ```
//! use stm_bench::lee::{Board, Grid, Router, LockedGrid, verify};
//!
//! let board = Board::parse("cross", "B 3 3\nJ 0 1 2 1\nJ 1 0 1 2\nE\n")?;
//! let grid = LockedGrid::new(&board);
//! let mut router = Router::new(&board);
//! let mut wires = Vec::new();
//! for &route in board.routes() {
//!     wires.push(grid.lay(&mut router, route)?);
//! }
//! let solution = verify(&board, &wires, &grid.depths())?;
//! assert_eq!((solution.cost, solution.depth), (7, 2));
//! # anyhow::Ok(())
//! ```

mod board;
mod generate;
mod grid;
mod read;
mod router;
mod verify;

pub use board::{Board, MAX_CELLS, MAX_DEPTH, MAX_ROUTES, Point, Route};
pub use grid::{FastStmGrid, Grid, LockedGrid, StmGrid};
pub use read::MAX_FILE_BYTES;
pub use router::{RouteError, Router, Wire};
pub use verify::{Solution, verify};
