//! Draws runs, with a lane for each transaction, and precedence graphs, as SVG pictures.
//!
//! The picture has a background of its own, so that it reads the same on a light and a dark page.

use unicode_width::UnicodeWidthStr;

use super::words::{headline, order, sentence, values};
use super::{Control, Fact, Graph, Row, Schedule, Trace, Verdict};
use crate::report::escape;

// All lengths are in pixels.
const MARGIN: usize = 16;
const GAP: usize = 8;
const LINE: usize = 19;
const BOX_HEIGHT: usize = 42;
const LANE_HEIGHT: usize = 58;
/// A little more than one character of the monospaced font takes.
const CHARACTER: usize = 8;
// A node of the graph, the distance to the next, and the height of an edge between the two.
const RADIUS: usize = 20;
const PITCH: usize = 120;
const ARCH: usize = 32;

const ARROW_TIP: &str = "<marker id=\"tip\" viewBox=\"0 0 8 8\" refX=\"7\" refY=\"4\" \
    markerWidth=\"5\" markerHeight=\"5\" orient=\"auto\"><path d=\"M0 0L8 4L0 8z\"/></marker>\n";
const CENTRED: &str = " text-anchor=\"middle\"";
const INK: &str = "#1f2328";
const FAINT: &str = "#59636e";

/// The fill and the outline of a box.
type Colours = (&'static str, &'static str);
const ORDINARY: Colours = ("#ffffff", "#818b98");
const WAITING: Colours = ("#fff3c4", "#9a6700");
const HARMED: Colours = ("#ffe1de", "#cf222e");
const COMMITTED: Colours = ("#d3f5dc", "#1a7f37");

/// One picture, with a panel for each run.
pub fn timeline(schedule: &Schedule, traces: &[Trace]) -> String {
    let mut canvas = Canvas::default();
    for trace in traces {
        canvas.bottom += MARGIN;
        canvas.panel(schedule, trace);
    }
    document(schedule, &canvas)
}

/// The precedence graph, with the transactions in a row and each edge named after a variable.
/// Edges to the right arch over the row, and those to the left under it. A shortest cycle is red.
pub fn graph_picture(schedule: &Schedule) -> String {
    let (graph, mut canvas) = (Graph::of(schedule), Canvas::default());
    let (cycle, mut row) = match graph.verdict() {
        Verdict::Order(order) => (0, order),
        Verdict::Cycle(cycle) => (cycle.len(), cycle),
    };
    row.extend(&graph.nodes - &row.iter().copied().collect());
    let place = |node| row.iter().take_while(|&&other| other != node).count();
    let x = |place| MARGIN + RADIUS + place * PITCH;
    let longest = (graph.edges.keys()).map(|&(from, to)| place(from).abs_diff(place(to)));
    let y = MARGIN + RADIUS + longest.max().map_or(0, |span| span * ARCH + LINE);
    canvas.shapes += ARROW_TIP;
    for (&(from, to), &(step, _)) in &graph.edges {
        let (from, to) = (place(from), place(to));
        let (rise, above, below) = (from.abs_diff(to) * ARCH, y - RADIUS, y + RADIUS);
        let (start, end, rim, label) = match from < to {
            true => (x(from) + GAP, x(to) - GAP, above, above - rise - 5),
            false => (x(from) - GAP, x(to) + GAP, below, below + rise + LINE - 5),
        };
        let is_in_cycle = from < cycle && to == (from + 1) % cycle;
        let colour = if is_in_cycle { HARMED.1 } else { FAINT };
        canvas.shapes += &format!(
            "<path d=\"M{start} {rim}A{} {rise} 0 0 1 {end} {rim}\" fill=\"none\" \
             stroke=\"{colour}\" stroke-width=\"2\" marker-end=\"url(#tip)\"/>\n",
            start.abs_diff(end) / 2
        );
        let variable = schedule.steps[step].action.variable();
        let name = variable.map_or("", |at| &schedule.variables[at].0);
        canvas.text(start.midpoint(end), label, name, colour, CENTRED);
        canvas.bottom = canvas.bottom.max(label);
    }
    for (place, number) in row.iter().enumerate() {
        let ((fill, stroke), x) = (ORDINARY, x(place));
        canvas.shapes += &format!(
            "<circle cx=\"{x}\" cy=\"{y}\" r=\"{RADIUS}\" fill=\"{fill}\" stroke=\"{stroke}\"/>\n"
        );
        canvas.text(x, y + 4, &format!("T{number}"), INK, CENTRED);
        (canvas.right, canvas.bottom) = (x + RADIUS, canvas.bottom.max(y + RADIUS));
    }
    document(schedule, &canvas)
}

fn document(schedule: &Schedule, canvas: &Canvas) -> String {
    let (width, height) = (canvas.right + MARGIN, canvas.bottom + MARGIN);
    let steps = Vec::from_iter((0..schedule.steps.len()).map(|place| schedule.spell(place)));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-size=\"13\" \
         font-family=\"Menlo, Consolas, 'DejaVu Sans Mono', monospace\">\n\
         <title>{}</title>\n\
         <rect width=\"{width}\" height=\"{height}\" rx=\"8\" fill=\"#f6f8fa\"/>\n{}</svg>",
        escape(&steps.join(" ")),
        canvas.shapes
    )
}

/// The shapes so far, and how far they reach.
#[derive(Default)]
struct Canvas {
    shapes: String,
    right: usize,
    bottom: usize,
}

impl Canvas {
    fn panel(&mut self, schedule: &Schedule, trace: &Trace) {
        let title = match trace.control {
            Control::None => "no concurrency control".into(),
            Control::Policy(policy) => policy.to_string(),
        };
        self.caption(&title, INK, " font-weight=\"bold\"");
        let (top, lanes) = (self.bottom + GAP, schedule.transactions());
        let names = Vec::from_iter(lanes.iter().map(|number| format!("T{number}")));
        let mut x = MARGIN + names.iter().map(|name| width(name)).max().unwrap_or(0) + 2 * GAP;

        // A step that was not tried is drawn later, where it runs.
        let was_tried =
            |row: &&Row| !matches!(row.facts[..], [Fact::Queued | Fact::PutOff | Fact::Skipped]);
        let mut boxes = Vec::new();
        for row in trace.rows.iter().filter(was_tried) {
            let lines = [schedule.spell(row.step), outcome(row)];
            let wide = width(&lines[0]).max(width(&lines[1])) + GAP;
            boxes.push((row, x, wide, lines));
            x += wide + GAP;
        }
        for (lane, (&number, name)) in lanes.iter().zip(&names).enumerate() {
            let y = top + lane * LANE_HEIGHT;
            let middle = y + BOX_HEIGHT / 2;
            self.text(MARGIN, middle + 4, name, INK, " font-weight=\"bold\"");
            self.line(MARGIN + width(name) + GAP, x, middle, "stroke=\"#d1d9e0\"");
            let own = (boxes.iter()).filter(|b| schedule.steps[b.0.step].transaction == number);
            for ((row, left, wide, _), next) in own.clone().zip(own.clone().skip(1)) {
                let style = match row.facts.last() {
                    Some(Fact::RolledBack | Fact::Retried | Fact::Woke) => continue,
                    Some(Fact::Waits(..) | Fact::Slept) => {
                        "stroke=\"#9a6700\" stroke-dasharray=\"5 4\""
                    }
                    _ => "stroke=\"#818b98\"",
                };
                let style = format!("{style} stroke-width=\"3\"");
                self.line(left + wide, next.1, middle, &style);
            }
            for (row, left, wide, lines) in own {
                self.step(*left, y, *wide, lines, colours(row));
            }
        }
        self.right = self.right.max(x);
        self.bottom = top + lanes.len() * LANE_HEIGHT - GAP;
        self.explain(schedule, trace);
    }

    /// Under the lanes: the cause of each red box, and the result.
    fn explain(&mut self, schedule: &Schedule, trace: &Trace) {
        for (index, row) in trace.rows.iter().enumerate() {
            for fact in row.facts.iter().filter(|fact| is_harm(fact)) {
                let why = sentence(schedule, trace, index, fact);
                let step = schedule.spell(row.step);
                self.caption(&format!("at {step}, {why}"), HARMED.1, "");
            }
        }
        let (finals, order) = (values(schedule, &trace.finals), order(&trace.order));
        let result = format!("final values: {finals}; serial order: {order}");
        self.caption(&result, FAINT, "");
    }

    fn step(&mut self, x: usize, y: usize, wide: usize, lines: &[String; 2], colours: Colours) {
        let (fill, stroke) = colours;
        self.shapes += &format!(
            "<rect x=\"{x}\" y=\"{y}\" width=\"{wide}\" height=\"{BOX_HEIGHT}\" rx=\"5\" \
             fill=\"{fill}\" stroke=\"{stroke}\"/>\n"
        );
        let (middle, bold) = (x + wide / 2, format!("{CENTRED} font-weight=\"bold\""));
        self.text(middle, y + 17, &lines[0], INK, &bold);
        self.text(middle, y + 34, &lines[1], INK, CENTRED);
    }

    /// Adds a line of text at the bottom.
    fn caption(&mut self, text: &str, colour: &str, style: &str) {
        self.bottom += LINE;
        self.right = self.right.max(MARGIN + width(text));
        self.text(MARGIN, self.bottom - 5, text, colour, style);
    }

    fn text(&mut self, x: usize, y: usize, text: &str, colour: &str, style: &str) {
        let text = escape(text);
        self.shapes +=
            &format!("<text x=\"{x}\" y=\"{y}\" fill=\"{colour}\"{style}>{text}</text>\n");
    }

    fn line(&mut self, from: usize, to: usize, y: usize, style: &str) {
        self.shapes += &format!("<path d=\"M{from} {y}H{to}\" {style}/>\n");
    }
}

fn width(text: &str) -> usize {
    text.width() * CHARACTER
}

fn is_harm(fact: &Fact) -> bool {
    matches!(
        fact,
        Fact::Conflict(..) | Fact::Anomaly(..) | Fact::Failed(_)
    )
}

/// What came of a step. An anomaly's box shows its value, and the caption names it.
fn outcome(row: &Row) -> String {
    let last = (row.facts.iter()).rfind(|fact| !matches!(fact, Fact::Anomaly(..)));
    match last {
        Some(Fact::Waits(..)) => "waits".into(),
        other => other.map(headline).unwrap_or_default(),
    }
}

fn colours(row: &Row) -> Colours {
    match row.facts.last() {
        _ if row.facts.iter().any(is_harm) => HARMED,
        Some(Fact::Waits(..) | Fact::Slept) => WAITING,
        Some(Fact::Committed) => COMMITTED,
        _ => ORDINARY,
    }
}
