//! The board reader and the generator.

use std::fmt::Write;

use proptest::prelude::*;
use stm_bench::lee::{Board, MAX_FILE_BYTES, MAX_ROUTES, Point, Route};

use crate::support::check;

const CLEAN: &str = "B 12 8\nP 5 5\nP 5 5\nJ 1 2 11 7\nJ 1 2 0 0\nE\n";

fn read(bytes: impl AsRef<[u8]>) -> anyhow::Result<Board> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("board.txt");
    std::fs::write(&path, bytes).unwrap();
    Board::read(&path)
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let error = Board::parse("b.txt", text).unwrap_err().to_string();
    assert!(
        error.starts_with(&format!("b.txt, line {line}: ")) && error.contains(cause),
        "{error}"
    );
}

#[test]
fn the_ends_of_routes_are_pads() {
    let board = read(CLEAN).unwrap();
    let point = |x, y| Point { x, y };
    assert_eq!((board.width(), board.height()), (12, 8));
    assert!(
        board
            .pads()
            .eq([point(0, 0), point(1, 2), point(5, 5), point(11, 7)])
    );
    let from = point(1, 2);
    assert_eq!(
        board.routes(),
        [point(11, 7), point(0, 0)].map(|to| Route { from, to })
    );
}

#[test]
fn a_board_reads_the_same_however_it_was_saved() {
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let saved = [
        marked.clone().into_bytes(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace(' ', "\t").into(),
        CLEAN.replace(' ', " \u{a0} ").into(),
        CLEAN.replace('\n', " \n\n  ").into(),
        CLEAN.replace('\n', " # note\n").into(),
        CLEAN.to_lowercase().into(),
        CLEAN.trim_end().into(),
        format!("{CLEAN}\u{1a}").into(),
        [b"# caf\xe9\n", CLEAN.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
    ];
    let clean = read(CLEAN).unwrap();
    for bytes in saved {
        assert_eq!(read(&bytes).unwrap(), clean, "{}", bytes.escape_ascii());
    }
}

#[test]
fn a_file_of_lee_tm_has_chips_and_no_size() {
    let original = read("C 10 10 30 20\nP 10 10\nC 0 0 9 9\nJ 10 10 599 599\nE\n");
    let sized = read("B 600 600\nP 10 10\nJ 10 10 599 599\nE\n");
    assert_eq!(original.unwrap(), sized.unwrap());
}

#[test]
fn a_broken_board_is_refused_with_line_and_cause() {
    assert_refused("", 1, "empty");
    assert_refused("\nP 1 1\nB 5 5\n", 3, "`B` line must come first");
    assert_refused(
        "J 1 1 600 1\n",
        1,
        "(599, 599); for another size, start with `B",
    );
    assert_refused("Pads 1 1\n", 1, "not with `Pads`");
    assert_refused("E\n", 1, "nothing to route");
    assert_refused("B 5\n", 1, "takes 2 numbers, but the line has 1");
    assert_refused("B 0 5\n", 1, "no cells");
    assert_refused("B 5 5\r\n\r\nB 5 5\r\n", 3, "second `B`");
    assert_refused("B 5 5\rQ 1 1\r", 2, "not with `Q`");
    assert_refused("B 5 5\nP 1 1 1\n", 2, "takes 2 numbers, but the line has 3");
    assert_refused("B 5 5\nP 1 -1\n", 2, "`-1` is not a whole number");
    assert_refused("B 5 5\nP 1 1.5\n", 2, "`1.5` is not a whole number");
    assert_refused("B 5 5\nP 1 \x07\n", 2, "`\\u{7}`");
    assert_refused("B 5 4\nJ 0 0 4 4\n", 2, "(4, 4) is off the board");
    assert_refused("B 5 5\nP 1 1\nE\n", 3, "nothing to route");
    assert_refused(
        "B 5 5\nJ 0 0 1 1\nE\nJ 2 2 3 3\n",
        4,
        "after the `E` on line 3",
    );
}

#[test]
fn a_board_cut_short_anywhere_is_refused() {
    for end in 0..CLEAN.trim_end().len() {
        assert!(
            Board::parse("b.txt", &CLEAN[..end]).is_err(),
            "cut at {end}"
        );
    }
    assert_refused("B 5 5\nJ 0 0 1 1\n\n", 2, "cut short");
}

#[test]
fn a_walled_in_route_is_refused_before_any_work() {
    assert_refused(
        "B 5 5\nJ 1 0 0 1\nJ 0 0 4 4\nE",
        3,
        "from (0, 0) to (4, 4) cannot be laid",
    );
    assert_refused("B 7 1\nJ 0 0 6 0\nP 3 0\nE", 2, "wall it in");
    assert!(Board::parse("b.txt", "B 2 1\nJ 0 0 1 0\nJ 1 0 1 0\nE").is_ok());
}

#[test]
fn sizes_past_the_limits_are_refused() {
    assert_refused("B 2049 2048\n", 1, "past the limit of 4194304");
    assert_refused(
        "B 99999999999999999999999 1\n",
        1,
        "past the limit of 65535",
    );
    assert_refused(
        &format!("B 9 9\n{}", "J 0 0 5 5\n".repeat(41)),
        42,
        "limit of 40 wires",
    );

    let mut text = String::from("B 1000 1000\n");
    for route in 0..=MAX_ROUTES {
        let (x, y) = (route % 1000, route / 1000);
        writeln!(text, "J {x} {y} {x} {y}").unwrap();
    }
    assert_refused(&text, MAX_ROUTES + 2, "limit of 100000");

    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(MAX_FILE_BYTES as u64 + 1).unwrap();
    assert!(
        Board::read(file.path())
            .unwrap_err()
            .to_string()
            .contains("limit of 64 MiB")
    );
}

#[test]
fn errors_name_the_file() {
    let error = read(b"B 5 5\n\xff\xff 1 1").unwrap_err().to_string();
    assert!(error.contains("board.txt, line 2: "), "{error}");
    let error = Board::read("no-such-board.txt".as_ref())
        .unwrap_err()
        .to_string();
    assert!(
        error.starts_with("no-such-board.txt: cannot read"),
        "{error}"
    );
}

#[test]
fn a_generated_board_depends_only_on_its_seed() {
    check((0..80_u16, any::<u64>()), |(side, seed)| {
        let board = Board::generate(side, seed);
        prop_assert_eq!(board.routes().len(), board.cells() / 200);
        prop_assert_eq!(board.pads().count(), 2 * board.routes().len());
        prop_assert_eq!(board, Board::generate(side, seed));
        Ok(())
    });
    assert_ne!(Board::generate(60, 1), Board::generate(60, 2));
}
