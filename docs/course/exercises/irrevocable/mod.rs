//! The test of exercise 6.

mod solution;
mod starter;

use std::cell::{OnceCell, RefCell};

use stm_core::{Options, TVar, Tx, TxResult, atomically};

use crate::{Exercise, meanwhile};

pub const EXERCISE: Exercise = Exercise {
    folder: "irrevocable",
    starter: || check(starter::issue),
    solution: || check(solution::issue),
    flaw: FLAW,
};

const FLAW: &str = "a ticket was printed by an attempt that then lost";

/// Puts a number on paper. There is no taking that back.
type Printer<'a> = &'a dyn Fn(u32);

fn check(issue: fn(&mut Tx, &TVar<u32>, Printer) -> TxResult<()>) {
    let (next, paper) = (TVar::new(1), RefCell::new(Vec::new()));
    // While the first ticket is being printed, a rival has one try at taking a number.
    let rival_won = OnceCell::new();
    let print = |number| {
        paper.borrow_mut().push(number);
        let once = Options::new().max_attempts(1);
        let rival = || once.run(|tx| next.modify(tx, |n| n + 1)).is_ok();
        rival_won.get_or_init(|| meanwhile(rival));
    };
    atomically(|tx| issue(tx, &next, &print));

    let (paper, rival_won) = (paper.into_inner(), rival_won.into_inner());
    assert!(paper.len() < 2, "{FLAW}: the paper shows {paper:?}");
    assert_eq!(paper, [1], "the ticket is wrong");
    assert_eq!(rival_won, Some(false), "the rival got the same number");
    assert_eq!(next.load(), 2, "the next number is wrong");
}
