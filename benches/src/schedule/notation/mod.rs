//! Reads a schedule as books print it.

mod cursor;
mod value;

use std::collections::BTreeMap;
use std::str::FromStr;

use self::cursor::Cursor;
use super::steps::plain;
use super::{Action, Formula, Schedule, Step};

/// The schedules that have a name.
pub const NAMED: [(&str, &str); 7] = [
    ("lost-update", "r1(x) r2(x) w1(x) w2(x) c1 c2"),
    ("dirty-read", "w1(x) r2(x) a1 c2"),
    ("write-skew", "r1(x) r1(y) r2(x) r2(y) w1(x) w2(y) c1 c2"),
    ("torn-view", "r1(x) w2(x) w2(y) c2 r1(y) c1"),
    ("deadlock", "w1(x) w2(y) w1(y) w2(x) c1 c2"),
    ("disjoint", "r1(x) r2(y) w1(x) w2(y) c1 c2"),
    ("snapshot", "s1 r1(x) w2(x) w2(y) c2 r1(y) c1"),
];

/// Each transaction takes a thread.
const MAX_TRANSACTIONS: usize = 64;
/// Each step prints its transaction's logs, so the output grows with the square of the length.
const MAX_STEPS: usize = 1000;

/// What is wrong with a schedule. It prints with a line that points at the step.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Mistake(String);

impl FromStr for Schedule {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let name = text.trim().to_lowercase().replace(['_', ' '], "-");
        let named = NAMED.iter().find(|named| named.0 == name);
        let text = named.map_or(text, |named| named.1);
        if name.chars().all(|c| c.is_alphabetic() || c == '-') && named.is_none() {
            return Err(no_steps(text));
        }
        let mut reader = Reader {
            cursor: Cursor::new(text),
            schedule: Self::default(),
            speaker: None,
            count: 0,
            ends: BTreeMap::new(),
        };
        reader.skip_title();
        while reader.skip_to_step() {
            let start = reader.cursor.offset();
            reader.count += 1;
            if let Err(problem) = reader.step() {
                let (number, pointer) = (reader.count, reader.cursor.point_from(start));
                return Err(Mistake(format!("step {number}: {problem}\n{pointer}")));
            }
        }
        let mut schedule = reader.schedule;
        if schedule.steps.is_empty() {
            return Err(no_steps(text));
        }
        schedule.given = schedule.steps.len();
        for transaction in schedule.transactions() {
            if !reader.ends.contains_key(&transaction) {
                schedule.steps.push(Step {
                    transaction,
                    action: Action::Commit,
                    claim: None,
                });
            }
        }
        Ok(schedule)
    }
}

fn no_steps(text: &str) -> Mistake {
    Mistake(format!(
        "{text:?} is no schedule: give steps, such as \"r1(x) w2(x) c1 c2\", or one of {}",
        NAMED.map(|named| named.0).join(", ")
    ))
}

/// The word that a step starts with.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Begin,
    Snapshot,
    Read,
    Write,
    Retry,
    Irrevocable,
    Commit,
    Abort,
    /// Asks to commit. It stands for the commit, unless a later step gives the outcome.
    TryCommit,
    /// Asks to abort. A later step may confirm that.
    TryAbort,
}

impl Verb {
    fn named(word: &str) -> Option<Self> {
        Some(match word.to_ascii_lowercase().as_str() {
            "b" | "begin" | "start" => Self::Begin,
            "s" | "snapshot" => Self::Snapshot,
            "r" | "read" => Self::Read,
            "w" | "write" => Self::Write,
            "retry" => Self::Retry,
            "i" | "irrevocable" => Self::Irrevocable,
            "c" | "com" | "commit" => Self::Commit,
            "a" | "abort" | "rollback" => Self::Abort,
            "e" | "end" | "tryc" | "trycommit" => Self::TryCommit,
            "trya" | "tryabort" => Self::TryAbort,
            _ => return None,
        })
    }
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    schedule: Schedule,
    /// The transaction of the last `T1:`, to which a step with no number belongs.
    speaker: Option<u32>,
    /// How many steps the text has had, the one being read included.
    count: usize,
    /// The verb that ended each transaction, and the number of that step.
    ends: BTreeMap<u32, (Verb, usize)>,
}

/// Reads a `T1:`.
fn speaker(cursor: &mut Cursor<'_>) -> Option<u32> {
    let name = plain(cursor.name()).replace('_', "");
    let number = name.strip_prefix('t')?.parse().ok()?;
    cursor.eat(":").then_some(number)
}

impl Reader<'_> {
    /// Passes a leading `H1:` or `S =`.
    fn skip_title(&mut self) {
        let mut ahead = self.cursor;
        if speaker(&mut ahead).is_none() {
            self.cursor.maybe(|ahead| {
                ahead.name();
                let is_title = ahead.eat_any(&[":", "="]);
                (is_title && ahead.take_while(|c| ">=".contains(c)).is_empty()).then_some(())
            });
        }
    }

    /// Returns whether a step is left.
    fn skip_to_step(&mut self) -> bool {
        while self.cursor.skip_separators() {
            match self.cursor.maybe(speaker) {
                None => return true,
                found => self.speaker = found,
            }
        }
        false
    }

    fn step(&mut self) -> Result<(), String> {
        let word = self.cursor.take_while(|c| c.is_ascii_alphabetic());
        // The `T` of `RT1(x)` belongs to the number.
        let verb = Verb::named(word).or_else(|| Verb::named(word.strip_suffix('T')?));
        let verb = verb.ok_or(
            "a step starts with r (read), w (write), c (commit), a (abort), b (begin), \
             s (snapshot), i (irrevocable) or retry. Leave out locks, which the policy takes",
        )?;
        let transaction = self.transaction(word)?;
        let mut brackets = [("(", ")"), ("[", "]")].into_iter();
        let close = brackets.find_map(|(open, close)| self.cursor.eat(open).then_some(close));
        let mut claim = None;
        let action = match (verb, close) {
            (Verb::Read | Verb::Write, None) => {
                let example = format!("{word}{transaction}(x)");
                return Err(format!("expected a variable in brackets, as in {example}"));
            }
            (Verb::Read, Some(close)) => {
                let at;
                (at, claim) = self.read(close)?;
                Action::Read(at)
            }
            (Verb::Write, Some(close)) => self.write(transaction, close)?,
            // Papers write `tryC1()`, as a call.
            (_, Some(close)) if !self.cursor.eat(close) => {
                return Err("only a read or a write takes a variable".into());
            }
            (Verb::Begin, _) => Action::Begin,
            (Verb::Snapshot, _) => Action::Snapshot,
            (Verb::Retry, _) => Action::Retry,
            (Verb::Irrevocable, _) => Action::Irrevocable,
            (Verb::Commit | Verb::TryCommit, _) => Action::Commit,
            (Verb::Abort | Verb::TryAbort, _) => Action::Abort,
        };
        self.cursor.maybe(|ahead| {
            (ahead.eat_arrow() && ahead.name().eq_ignore_ascii_case("ok")).then_some(())
        });
        let step = Step {
            transaction,
            action,
            claim,
        };
        self.add(verb, step)
    }

    /// Reads `1`, `₁`, `_1` or `_{1}`, with or without a `T` before the number.
    fn transaction(&mut self, word: &str) -> Result<u32, String> {
        let has_underscore = self.cursor.eat("_");
        let is_braced = has_underscore && self.cursor.eat("{");
        if has_underscore && self.cursor.eat_any(&["T", "t"]) {
            self.cursor.eat("_");
        }
        let digits = self.cursor.digits();
        if digits.is_empty() {
            let expected = || format!("expected a transaction's number after `{word}`");
            return (self.speaker.filter(|_| !has_underscore)).ok_or_else(expected);
        }
        if is_braced && !self.cursor.eat("}") {
            return Err("expected `}` after the transaction's number".into());
        }
        let too_large = |_| format!("a transaction's number is at most {}", u32::MAX);
        digits.parse().map_err(too_large)
    }

    /// Reads `x)`, `x=5)` or `x)→5`. Returns the variable, and the value if there is one.
    fn read(&mut self, close: &str) -> Result<(usize, Option<i64>), String> {
        let (known, at) = (self.schedule.variables.len(), self.variable()?);
        let mut claim = None;
        if self.cursor.eat_any(&["=", ":=", ","]) {
            claim = Some(value::number(&mut self.cursor)?);
        }
        self.close(close)?;
        let returns = |ahead: &mut Cursor<'_>| {
            let has_sign = ahead.eat_arrow() || ahead.eat_any(&["=", ":"]);
            (has_sign && value::is_at_number(*ahead)).then_some(())
        };
        if claim.is_none() && self.cursor.maybe(returns).is_some() {
            claim = Some(value::number(&mut self.cursor)?);
        }
        if at == known {
            self.schedule.variables[at].1 = claim.unwrap_or(0);
        }
        Ok((at, claim))
    }

    /// Reads `x)`, `x=5)`, `x,5)`, `x=x+5)` or `x+=5)`.
    fn write(&mut self, transaction: u32, close: &str) -> Result<Action, String> {
        let at = self.variable()?;
        let (schedule, cursor) = (&self.schedule, &mut self.cursor);
        let look_up = |name: &str| {
            let mut seen = (schedule.program(transaction)).filter_map(|step| step.1.variable());
            let found = seen.find(|&at| plain(&schedule.variables[at].0) == plain(name));
            found.ok_or_else(|| {
                format!("T{transaction} has not read `{name}`: put r{transaction}({name}) first")
            })
        };
        let compound = cursor.maybe(|ahead| value::operator(ahead).filter(|_| ahead.eat("=")));
        let formula = if let Some(operator) = compound {
            let old = Formula::Variable(look_up(&schedule.variables[at].0)?);
            let change = value::formula(cursor, &look_up)?;
            Some(Formula::binary(old, operator, change))
        } else if cursor.eat_any(&["=", ":=", "←"]) {
            Some(value::formula(cursor, &look_up)?)
        } else if cursor.eat(",") {
            // Some books mean a write of both variables by `w1(x, y)`.
            let mut ahead = *cursor;
            if ahead.name().starts_with(char::is_alphabetic) && ahead.eat_any(&[close, ","]) {
                return Err("a step writes one variable. To copy a value, use `=`".into());
            }
            Some(value::formula(cursor, &look_up)?)
        } else {
            None
        };
        self.close(close)?;
        Ok(Action::Write(at, formula))
    }

    fn close(&mut self, bracket: &str) -> Result<(), String> {
        let is_closed = self.cursor.eat(bracket);
        (is_closed.then_some(())).ok_or_else(|| format!("expected `{bracket}`"))
    }

    /// Reads a variable's name, and returns its place. A new variable starts at 0.
    fn variable(&mut self) -> Result<usize, String> {
        let name = self.cursor.name();
        if name.is_empty() {
            return Err("expected a variable's name, of letters and digits".into());
        }
        let (variables, key) = (&mut self.schedule.variables, plain(name));
        let known = variables.iter().position(|known| plain(&known.0) == key);
        Ok(known.unwrap_or_else(|| {
            variables.push((name.to_owned(), 0));
            variables.len() - 1
        }))
    }

    fn add(&mut self, verb: Verb, step: Step) -> Result<(), String> {
        let (schedule, number) = (&mut self.schedule, step.transaction);
        let previous = schedule.program(number).last().map(|(place, _)| place);
        let has = |test: fn(&Action) -> bool| schedule.program(number).any(|step| test(step.1));
        let is_snapshot = has(|action| *action == Action::Snapshot);
        let may_retry = has(|action| matches!(action, Action::Read(_)))
            && !has(|action| action.is_write() || *action == Action::Irrevocable);
        match (self.ends.get(&number), verb, previous) {
            // The outcome takes the place of the request.
            (Some((Verb::TryCommit, _)), Verb::Commit | Verb::Abort, Some(place))
            | (Some((Verb::TryAbort, _)), Verb::Abort, Some(place)) => {
                schedule.steps.remove(place);
            }
            (Some((end, at)), ..) => {
                let ended = match end {
                    Verb::Commit => "committed",
                    Verb::Abort => "aborted",
                    _ => "ended",
                };
                return Err(format!("T{number} {ended} at step {at}"));
            }
            (None, Verb::Begin | Verb::Snapshot, Some(_)) => {
                return Err(format!("T{number} has begun already"));
            }
            (None, Verb::Write | Verb::Retry | Verb::Irrevocable, _) if is_snapshot => {
                return Err(format!(
                    "T{number} is a snapshot, so it cannot write, retry or become irrevocable. \
                     To let it, begin with b{number}"
                ));
            }
            (None, Verb::Retry, _) if !may_retry => {
                return Err(format!(
                    "a retry comes after a read, and before any w{number} or i{number}"
                ));
            }
            (None, _, None) if schedule.transactions().len() == MAX_TRANSACTIONS => {
                return Err(format!(
                    "a schedule has at most {MAX_TRANSACTIONS} transactions"
                ));
            }
            _ if schedule.steps.len() == MAX_STEPS => {
                return Err(format!("a schedule has at most {MAX_STEPS} steps"));
            }
            _ => {}
        }
        if step.action.is_last() {
            self.ends.insert(number, (verb, self.count));
        }
        schedule.steps.push(step);
        Ok(())
    }
}
