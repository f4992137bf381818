//! The depth of every cell, kept in three ways. All three use the same search.

use std::cell::RefCell;
use std::convert::Infallible;

use parking_lot::Mutex;
use stm_core::TVar;

use super::{Board, Route, RouteError, Router, Wire};
use crate::harness::{count_commit, transact};

/// The number of wires on each cell of a board.
pub trait Grid: Sync {
    /// A grid without wires.
    fn new(board: &Board) -> Self;

    /// Finds a cheapest wire and lays it, in one atomic step. On an error nothing changes.
    fn lay(&self, router: &mut Router<'_>, route: Route) -> Result<Wire, RouteError>;

    /// The depths, row by row. Exact only while no thread lays a wire.
    fn depths(&self) -> Vec<u8>;
}

/// A plain array behind a mutex, which is held for a whole route. On one thread it costs next to nothing.
#[derive(Debug)]
pub struct LockedGrid(Mutex<Vec<u8>>);

impl Grid for LockedGrid {
    fn new(board: &Board) -> Self {
        Self(Mutex::new(vec![0; board.cells()]))
    }

    fn lay(&self, router: &mut Router<'_>, route: Route) -> Result<Wire, RouteError> {
        let mut depths = self.0.lock();
        let Ok(found) = router.find(route, |cell| Ok::<_, Infallible>(depths[cell]));
        for &point in found.iter().flatten() {
            depths[router.board().cell(point)] += 1;
        }
        found
    }

    fn depths(&self) -> Vec<u8> {
        self.0.lock().clone()
    }
}

/// A variable of the fast-stm crate for each cell.
#[derive(Debug)]
pub struct FastStmGrid(Vec<fast_stm::TVar<u8>>);

impl Grid for FastStmGrid {
    fn new(board: &Board) -> Self {
        Self((0..board.cells()).map(|_| fast_stm::TVar::new(0)).collect())
    }

    fn lay(&self, router: &mut Router<'_>, route: Route) -> Result<Wire, RouteError> {
        // fast-stm takes a `Fn`, which cannot borrow anything mutably.
        let state = RefCell::new((router, 0));
        let found = fast_stm::atomically(|tx| {
            let (router, runs) = &mut *state.borrow_mut();
            *runs += 1;
            let found = router.find(route, |cell| self.0[cell].read(tx))?;
            for &point in found.iter().flatten() {
                self.0[router.board().cell(point)].modify(tx, |depth| depth + 1)?;
            }
            Ok(found)
        });
        count_commit(state.into_inner().1);
        found
    }

    fn depths(&self) -> Vec<u8> {
        self.0.iter().map(fast_stm::TVar::read_atomic).collect()
    }
}

/// A `TVar` for each cell.
#[derive(Debug)]
pub struct StmGrid(Vec<TVar<u8>>);

impl Grid for StmGrid {
    fn new(board: &Board) -> Self {
        Self((0..board.cells()).map(|_| TVar::new(0)).collect())
    }

    fn lay(&self, router: &mut Router<'_>, route: Route) -> Result<Wire, RouteError> {
        let router = RefCell::new(router);
        transact(|tx| {
            let mut router = router.borrow_mut();
            let found = router.find(route, |cell| self.0[cell].read(tx))?;
            for &point in found.iter().flatten() {
                self.0[router.board().cell(point)].modify(tx, |depth| depth + 1)?;
            }
            Ok(found)
        })
    }

    fn depths(&self) -> Vec<u8> {
        self.0.iter().map(TVar::load).collect()
    }
}
