//! Reads a board file, and refuses a broken one before any wire is laid.

use std::collections::HashMap;
use std::num::IntErrorKind;
use std::path::Path;

use anyhow::{Result, anyhow};

use super::{Board, MAX_CELLS, MAX_DEPTH, MAX_ROUTES, Point, Route};
use crate::text;

/// The size of the largest board file.
pub const MAX_FILE_BYTES: usize = 64 << 20;

/// The width and height of a board without a `B` line, as in the files of the Lee-TM benchmark.
const LEE_TM_SIDE: u16 = 600;

const NO_ROUTES: &str = "the board has no `J` line, so there is nothing to route";

impl Board {
    /// Reads a board from a file in UTF-8 or UTF-16.
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        Self::parse(&name, &text::read(path, MAX_FILE_BYTES)?)
    }

    /// Reads a board from text. An error reads `name, line 3: cause`.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let refuse = |(line, cause)| anyhow!("{name}, line {line}: {cause}");
        let mut reader = Reader::default();
        let mut last = 1;
        for (line, content) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
            let record = content.split('#').next().unwrap_or_default();
            let mut fields = record.split(is_blank).filter(|field| !field.is_empty());
            if let Some(letter) = fields.next() {
                last = line;
                let read = reader.record(line, letter, fields);
                read.map_err(|cause| refuse((line, cause)))?;
            }
        }
        reader.finish(last).map_err(refuse)
    }
}

/// White space, and marks that an editor does not show: byte order, zero width, DOS end of file.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

/// A field as an error shows it: short, and with control characters escaped.
fn quote(field: &str) -> String {
    let start: String = field.chars().take(20).collect();
    let more = if start.len() < field.len() { "..." } else { "" };
    format!("`{}{more}`", start.escape_debug())
}

/// The `N` numbers of a record that should look like `form`.
fn numbers<'a, const N: usize>(
    form: &str,
    mut fields: impl Iterator<Item = &'a str>,
) -> Result<[u16; N], String> {
    let miscount = |found| format!("`{form}` takes {N} numbers, but the line has {found}");
    let mut numbers = [0; N];
    for (found, number) in numbers.iter_mut().enumerate() {
        let field = fields.next().ok_or_else(|| miscount(found))?;
        *number = field.parse::<u16>().map_err(|error| match error.kind() {
            IntErrorKind::PosOverflow => quote(field) + " is past the limit of 65535",
            _ => quote(field) + &format!(" is not a whole number from 0 up, as `{form}` needs"),
        })?;
    }
    match fields.count() {
        0 => Ok(numbers),
        extra => Err(miscount(N + extra)),
    }
}

/// What the lines so far have said.
#[derive(Default)]
struct Reader {
    board: Option<Board>,
    /// Whether the file began without a `B` line.
    is_unsized: bool,
    /// The line of each route.
    route_lines: Vec<usize>,
    /// How many routes end on each pad.
    ends: HashMap<Point, u8>,
    /// The line of the `E`.
    end: Option<usize>,
}

impl Reader {
    fn record<'a>(
        &mut self,
        line: usize,
        letter: &str,
        fields: impl Iterator<Item = &'a str>,
    ) -> Result<(), String> {
        if let Some(end) = self.end {
            let cause = format!(" comes after the `E` on line {end}, which ends the board");
            return Err(quote(letter) + &cause);
        }
        if self.board.is_none() && matches!(letter, "C" | "c" | "P" | "p" | "J" | "j") {
            self.board = Some(Board::empty(LEE_TM_SIDE, LEE_TM_SIDE));
            self.is_unsized = true;
        }
        let is_unsized = self.is_unsized;
        let on = |board: &Board, x, y| match on(board, x, y) {
            Err(cause) if is_unsized => {
                Err(cause + "; for another size, start with `B width height`")
            }
            found => found,
        };
        match (letter, &mut self.board) {
            ("B" | "b", None) => self.board = Some(sized(numbers("B width height", fields)?)?),
            ("B" | "b", Some(_)) if is_unsized => return Err("the `B` line must come first".into()),
            ("B" | "b", Some(_)) => return Err("a second `B` line; a file holds one board".into()),
            // The outline of a chip, which does not keep wires out.
            ("C" | "c", _) => {}
            ("P" | "p", Some(board)) => {
                let [x, y] = numbers("P x y", fields)?;
                board.add_pad(on(board, x, y)?);
            }
            ("J" | "j", Some(board)) => {
                let [x1, y1, x2, y2] = numbers("J x1 y1 x2 y2", fields)?;
                let (from, to) = (on(board, x1, y1)?, on(board, x2, y2)?);
                board.add_route(Route { from, to });
                self.count_route(line, from, to)?;
            }
            ("E" | "e", Some(_)) => {
                let [] = numbers("E", fields)?;
                self.end = Some(line);
            }
            ("E" | "e", None) => return Err(NO_ROUTES.into()),
            _ => {
                return Err(
                    "a line starts with B, C, P, J or E, not with ".to_owned() + &quote(letter)
                );
            }
        }
        Ok(())
    }

    fn count_route(&mut self, line: usize, from: Point, to: Point) -> Result<(), String> {
        if self.route_lines.len() == MAX_ROUTES {
            return Err(format!("more routes than the limit of {MAX_ROUTES}"));
        }
        self.route_lines.push(line);
        for pad in std::iter::once(from).chain((to != from).then_some(to)) {
            let routes = self.ends.entry(pad).or_default();
            if *routes == MAX_DEPTH {
                return Err(format!(
                    "more routes end at {pad} than the limit of {MAX_DEPTH} wires on a cell"
                ));
            }
            *routes += 1;
        }
        Ok(())
    }

    /// The board, or a line and what is wrong with it. `last` is the line of the last record.
    fn finish(self, last: usize) -> Result<Board, (usize, String)> {
        let refuse = |cause: &str| Err((last, cause.to_owned()));
        let Some(board) = self.board else {
            return refuse("the file is empty");
        };
        if self.end.is_none() {
            return refuse("the file stops here without its `E` line, so it may be cut short");
        }
        if board.routes().is_empty() {
            return refuse(NO_ROUTES);
        }
        if let Some(index) = board.first_walled_in() {
            let cause = super::RouteError::WalledIn(board.routes()[index]);
            return Err((self.route_lines[index], cause.to_string()));
        }
        Ok(board)
    }
}

fn sized([width, height]: [u16; 2]) -> Result<Board, String> {
    match usize::from(width) * usize::from(height) {
        0 => Err(format!("a board of {width} x {height} has no cells")),
        1..=MAX_CELLS => Ok(Board::empty(width, height)),
        cells => Err(format!(
            "a board of {width} x {height} has {cells} cells, past the limit of {MAX_CELLS}"
        )),
    }
}

fn on(board: &Board, x: u16, y: u16) -> Result<Point, String> {
    let point = Point { x, y };
    if board.contains(point) {
        return Ok(point);
    }
    let (x, y) = (board.width() - 1, board.height() - 1);
    Err(format!(
        "{point} is off the board, whose cells run from (0, 0) to ({x}, {y})"
    ))
}
