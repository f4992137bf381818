//! The router, the grids and the verifier.

use std::collections::HashSet;
use std::convert::Infallible;
use std::fmt::Write;

use proptest::collection::vec;
use proptest::prelude::*;
use stm_bench::lee::{
    Board, FastStmGrid, Grid, LockedGrid, MAX_DEPTH, Point, Route, RouteError, Router, Solution,
    StmGrid, Wire, verify,
};

use crate::support::{check, for_variants, race};

for_variants!([small_boards_have_known_costs, a_full_cell_is_an_error, racing_routers_lose_no_wire]:
    locked = LockedGrid,
    fast_stm = FastStmGrid,
    stm = StmGrid [each_policy],
);

fn board(text: &str) -> Board {
    Board::parse("test", &text.replace(';', "\n")).unwrap()
}

fn lay_all(board: &Board, grid: &impl Grid) -> Result<Vec<Wire>, RouteError> {
    let mut router = Router::new(board);
    board
        .routes()
        .iter()
        .map(|&route| grid.lay(&mut router, route))
        .collect()
}

fn small_boards_have_known_costs<G: Grid>() {
    let cases = [
        ("B 1 1;J 0 0 0 0;E", 1, 1),
        ("B 2 1;J 0 0 1 0;J 1 0 0 0;E", 6, 2),
        ("B 5 2;P 2 0;J 0 0 4 0;E", 7, 1),
        ("B 3 3;J 0 1 2 1;J 1 0 1 2;E", 7, 2),
        // The second wire leaves the first at once: 2 + 7 + 2 is less than 7 * 2.
        ("B 7 2;J 0 0 6 0;J 0 0 6 0;E", 18, 2),
        ("B 65535 1;J 65534 0 0 0;E", 65_535, 1),
    ];
    for (text, cost, depth) in cases {
        let board = board(text);
        let grid = G::new(&board);
        let wires = lay_all(&board, &grid).unwrap();
        assert_eq!(
            verify(&board, &wires, &grid.depths()).unwrap(),
            Solution { cost, depth },
            "{text}"
        );
    }
}

/// A wall with one gap, and one route more than the gap can take.
fn a_full_cell_is_an_error<G: Grid>() {
    let mut text = String::from("B 5 41;");
    for y in 0..=MAX_DEPTH {
        write!(text, "J 0 {y} 4 {y};P 2 {};", y.max(1)).unwrap();
    }
    let board = board(&(text + "E"));
    let grid = G::new(&board);
    let error = lay_all(&board, &grid).unwrap_err();
    assert_eq!(
        error,
        RouteError::TooDeep(board.routes()[40], Point { x: 1, y: 0 })
    );
    assert_eq!(grid.depths().into_iter().max(), Some(MAX_DEPTH));
    assert_eq!(grid.depths()[board.cell(Point { x: 0, y: 40 })], 0);
}

fn racing_routers_lose_no_wire<G: Grid>() {
    let board = Board::generate(120, 6);
    let grid = G::new(&board);
    let shares: Vec<_> = board.routes().chunks(12).collect();
    let wires = race(shares.len() as u32, |thread, _| {
        let mut router = Router::new(&board);
        Vec::from_iter(
            shares[thread as usize]
                .iter()
                .map(|&route| grid.lay(&mut router, route).unwrap()),
        )
    });
    assert!(
        verify(&board, &wires.concat(), &grid.depths())
            .unwrap()
            .depth
            > 1
    );
}

const SIDE: u16 = 7;

/// The cost of the cheapest wire, by relaxing every cell until nothing changes.
fn cheapest(pads: &HashSet<Point>, depths: &[u8], route: Route) -> Option<u64> {
    let points = Vec::from_iter((0..SIDE * SIDE).map(|n| Point {
        x: n % SIDE,
        y: n / SIDE,
    }));
    let mut costs = vec![None; points.len()];
    for _ in &points {
        for (cell, &point) in points.iter().enumerate() {
            let near = points
                .iter()
                .zip(&costs)
                .filter(|(other, _)| other.distance(point) == 1);
            let before = near.filter_map(|(_, &cost)| cost).min();
            let open = point == route.to || !pads.contains(&point);
            let before = if point == route.from {
                Some(0)
            } else {
                before.filter(|_| open)
            };
            costs[cell] = before.map(|cost: u64| cost + (1 << depths[cell]));
        }
    }
    costs[usize::from(route.to.y * SIDE + route.to.x)]
}

#[test]
fn the_router_finds_a_cheapest_wire_or_none() {
    let point = || (0..SIDE, 0..SIDE).prop_map(|(x, y)| Point { x, y });
    let depths = vec(0..5_u8, usize::from(SIDE * SIDE));
    check((vec(point(), 6..30), depths), |(pads, depths)| {
        let lines: String = pads
            .iter()
            .map(|Point { x, y }| format!("J {x} {y} {x} {y};"))
            .collect();
        let board = board(&format!("B {SIDE} {SIDE};{lines}E"));
        let mut router = Router::new(&board);
        for &[from, to] in pads[..6].array_windows() {
            let route = Route { from, to };
            let Ok(wire) = router.find(route, |cell| Ok::<_, Infallible>(depths[cell]));
            let cost = wire.map(|wire| wire.iter().map(|&at| 1 << depths[board.cell(at)]).sum());
            let expected = cheapest(&board.pads().collect(), &depths, route);
            prop_assert_eq!(cost, expected.ok_or(RouteError::WalledIn(route)));

            let text = format!(
                "B {SIDE} {SIDE};{lines}J {} {} {} {};E",
                from.x, from.y, to.x, to.y
            );
            prop_assert_eq!(
                Board::parse("test", &text.replace(';', "\n")).is_ok(),
                expected.is_some()
            );
        }
        Ok(())
    });
}

#[test]
fn an_interrupted_search_leaves_nothing_behind() {
    let board = board("B 9 1;J 0 0 8 0;E");
    let (mut router, route) = (Router::new(&board), board.routes()[0]);
    assert_eq!(
        router.find(route, |cell| if cell < 5 {
            Ok(MAX_DEPTH)
        } else {
            Err("stop")
        }),
        Err("stop")
    );
    let mut reads = 0;
    let Ok(wire) = router.find(route, |_| {
        reads += 1;
        Ok::<_, Infallible>(0)
    });
    assert_eq!((wire.unwrap().len(), reads), (9, 9));
}

#[test]
fn the_verifier_finds_each_kind_of_fault() {
    let board = board("B 3 2;P 1 1;J 0 0 2 0;E");
    let fault = |cells: &[(u16, u16)], depths: [u8; 6]| {
        let wire = cells.iter().map(|&(x, y)| Point { x, y }).collect();
        verify(&board, &[wire], &depths)
            .err()
            .map(|error| error.root_cause().to_string())
    };
    let (straight, depths) = ([(0, 0), (1, 0), (2, 0)], [1, 1, 1, 0, 0, 0]);
    assert_eq!(fault(&straight, depths), None);
    for (found, expected) in [
        (
            fault(&straight, [1, 0, 1, 0, 0, 0]),
            "cell (1, 0) has depth 0, but 1 wires",
        ),
        (
            fault(&straight, [1, 1, 1, 1, 0, 0]),
            "cell (0, 1) has depth 1, but 0 wires",
        ),
        (fault(&[], depths), "it does not join the two ends"),
        (
            fault(&straight[..2], depths),
            "it does not join the two ends",
        ),
        (
            fault(&[(0, 0), (2, 0)], depths),
            "it jumps from (0, 0) to (2, 0)",
        ),
        (
            fault(&[(0, 0), (0, 1), (1, 1), (2, 1), (2, 0)], depths),
            "it touches the pad at (1, 1)",
        ),
        (
            fault(&[(0, 0), (1, 0), (2, 0), (3, 0), (2, 0)], depths),
            "it leaves the board at (3, 0)",
        ),
        (
            fault(&[(0, 0), (0, 1), (0, 0), (1, 0), (2, 0)], depths),
            "it passes (0, 0) twice",
        ),
    ] {
        assert_eq!(found.as_deref(), Some(expected));
    }
    assert!(verify(&board, &[], &[0; 6]).is_err());
}
