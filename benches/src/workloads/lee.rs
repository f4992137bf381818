//! `lee`: threads take routes from one list, and lay each in a transaction.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::{Context, Result};

use crate::harness::{
    Case, Drawing, Flag, Input, Outcome, Settings, Subject, Threads, Trial, Workload,
};
use crate::lee::{
    Board, FastStmGrid, Grid, LockedGrid, Point, Router, Solution, StmGrid, Wire, verify,
};

/// The `lee` workload.
pub const WORKLOAD: Workload = Workload {
    name: "lee",
    about: "route the wires of a circuit board, one transaction a wire",
    threads: Threads::PROGRAM,
    flags: &[Flag::Board],
    cases,
};

const REGISTERS: &str = match cfg!(feature = "hash-registers") {
    true => "built with hash-registers, as its documentation advises for long transactions",
    false => {
        "its documentation advises hash-registers for transactions this long, so build with --features hash-registers"
    }
};

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let (source, board) = match &settings.board {
        Some(path) => {
            let name = path.file_name().unwrap_or(path.as_os_str());
            (name.display().to_string(), Board::read(path)?)
        }
        None => {
            let side = settings.scale.pick(150, 300, 600);
            ("generated".to_owned(), Board::generate(side, settings.seed))
        }
    };
    let (width, height, routes) = (board.width(), board.height(), board.routes().len());
    let plural = if routes == 1 { "" } else { "s" };
    let name = format!("{source}, {width} x {height}, {routes} route{plural}");

    let board = Input::new(|| board);
    let subjects = vec![
        Subject::sequential(board.to(run::<LockedGrid>)),
        Subject::single_lock("mutex", board.to(run::<LockedGrid>)),
        Subject::peer("fast-stm", board.to(run::<FastStmGrid>)).note(REGISTERS),
        Subject::stm(board.to(run::<StmGrid>)),
    ];
    Ok(vec![Case::new(name, subjects)])
}

fn run<G: Grid>(trial: &Trial, board: &Board) -> Result<Outcome> {
    let grid = G::new(board);
    let routes = board.routes();
    // Relaxed throughout: it hands out numbers, and carries no data.
    let next = AtomicUsize::new(0);
    let run = trial.fixed(
        |_| (Router::new(board), Vec::new()),
        |(router, laid)| {
            let index = next.fetch_add(1, Relaxed);
            let Some(&route) = routes.get(index) else {
                return false;
            };
            let wire = grid.lay(router, route);
            if wire.is_err() {
                next.store(routes.len(), Relaxed); // The run has failed, so stop every thread.
            }
            laid.push((index, wire));
            true
        },
    )?;

    let mut laid: Vec<_> = run.states.into_iter().flat_map(|(_, laid)| laid).collect();
    laid.sort_unstable_by_key(|&(index, _)| index);
    let wires: Result<Vec<Wire>, _> = laid.into_iter().map(|(_, wire)| wire).collect();
    let wires = wires.context("the board is too crowded")?;
    let solution = verify(board, &wires, &grid.depths())?;
    let outcome = run.outcome.with_drawing(draw(board, &wires, solution));
    let outcome = outcome.with_metric("cost", solution.cost as f64);
    Ok(outcome.with_metric("depth", solution.depth.into()))
}

fn draw(board: &Board, wires: &[Wire], Solution { cost, depth }: Solution) -> Drawing {
    let place = |point: Point| [point.x, point.y].map(u32::from);
    let outline = |wire: &Wire| {
        let is_corner = |[a, _, c]: &&[Point; 3]| a.x != c.x && a.y != c.y;
        let corners = wire.array_windows().filter(is_corner).map(|[_, at, _]| at);
        let points = itertools::chain!(wire.first(), corners, wire.last());
        points.copied().map(place).collect()
    };
    Drawing {
        caption: format!(
            "The routed board: cost {cost}, greatest depth {depth}. Dots are pads, and lines are wires."
        ),
        width: board.width().into(),
        height: board.height().into(),
        dots: board.pads().map(place).collect(),
        lines: wires.iter().map(outline).collect(),
    }
}
