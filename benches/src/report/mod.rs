//! `report.html`: one page that needs no other file and no script.

mod charts;
mod plot;
mod summary;
pub mod table;

use anyhow::Result;
use itertools::Itertools;
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub use plot::Chart;
pub use summary::Summary;

use self::charts::Sweep;
use self::table::{DISTURBED, LEGEND, Table};
use crate::harness::Drawing;
use crate::results::{CaseResult, Results};
use crate::text::printable;

const STYLE: &str = "
body { font: 15px/1.45 system-ui, sans-serif; color: #111; background: #fff; max-width: 1500px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-top: 1px solid #999; margin-top: 1.6em; padding-top: .8em }
p { max-width: 60em }
svg { max-width: 100%; height: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .8em 0; display: block; overflow-x: auto }
th, td { padding: .1em .7em; text-align: right; white-space: nowrap }
.word { text-align: left }
.win { background: #d5ecd9 } .loss { background: #f8e3dc }
tr.first td { border-top: 1px solid #bbb }
.about::first-letter { text-transform: uppercase }
.answer { font-size: 1.15em }
figure { margin: 1em 0 }
.warning { border: 2px solid #111; padding: .5em; font-weight: bold }
@media (max-width: 700px) { tr > :first-child { position: sticky; left: 0; background: #fff; white-space: normal; overflow-wrap: normal } }
";

/// Text as it must be written inside HTML or XML.
pub fn escape(text: &str) -> String {
    html! { (printable(text)) }.into_string()
}

/// The whole report.
pub fn html(results: &Results) -> Result<String> {
    let (settings, sweeps) = (&results.settings, Sweep::all(&results.cases));
    let page = html! {
        (DOCTYPE) html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "stm-bench report" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { "stm-bench report" }
                @if !results.complete { p.warning { "This run has not finished. Here is what it has measured." } }
                @if results.was_disturbed() { p.warning { (DISTURBED) } }
                @if let Some(summary) = Summary::of(&results.cases, false) {
                    @for paragraph in &summary.advice { p.answer { (paragraph) } }
                    @for (caption, table) in &summary.tables { p { (caption) } (grid(table)) }
                }
                p {
                    code { "stm-bench " (settings.arguments.join(" ")) } br; (results.machine.describe()) "." br;
                    "Version " (results.program_version) ", commit " (results.commit.as_deref().unwrap_or("unknown"))
                    ". Rounds: " (settings.rounds) "; a timed one lasts " (settings.duration_ms) " ms. Seed " (settings.seed) "."
                }
                h2 { "Details" }
                p { (LEGEND) " A whisker in a plot spans the rounds." }
                nav {
                    @for (n, sweep) in sweeps.iter().enumerate() { a href={ "#sweep-" (n) } { (sweep.title) " by --" (sweep.flag) } " · " }
                    @for (n, case) in results.cases.iter().enumerate() { @if n > 0 { " · " } a href={ "#case-" (n) } { (case.title()) } }
                }
                @for (n, sweep) in sweeps.iter().enumerate() {
                    h2 id={ "sweep-" (n) } { (sweep.title) " by --" (sweep.flag) }
                    @for (threads, charts) in sweep.charts() {
                        details open[sweep.cases[0].headline_threads() == Some(threads)] {
                            summary { "Threads: " (threads) } (drawn(&charts)?)
                        }
                    }
                }
                @for (n, case) in results.cases.iter().enumerate() {
                    h2 id={ "case-" (n) } { (case.title()) }
                    p.about { (case.about) "." }
                    (drawn(&charts::by_threads(case))?) (grid(&table::winners(case)))
                    @if let Some(drawing) = &case.drawing { (figure(drawing)) }
                    (grid(&Table::of(case)))
                    @for remark in table::remarks(case) { p { (remark) } }
                }
            }
        }
    };
    Ok(printable(&page.into_string()))
}

/// Every plot of the report.
pub fn charts(cases: &[CaseResult]) -> Vec<Chart> {
    let sweeps = Sweep::all(cases);
    let swept = sweeps.iter().flat_map(|sweep| sweep.charts().into_values());
    swept.chain(cases.iter().map(charts::by_threads)).concat()
}

fn drawn(charts: &[Chart]) -> Result<Markup> {
    charts.iter().map(Chart::svg).try_collect().map(PreEscaped)
}

fn grid(Table { rows, words }: &Table) -> Markup {
    html! { table {
        tr { @for (n, cell) in rows[0].iter().enumerate() { th.word[n < *words] { (cell) } } }
        @for [above, row] in rows.array_windows() {
            tr.first[above[0] != row[0]] { @for (n, cell) in row.iter().enumerate() {
                td.word[n < *words].win[cell.ends_with(" win")].loss[cell.ends_with(" loss")] { (cell) }
            } }
        }
    } }
}

/// Lines are see-through, so cells that several share come out darker.
fn figure(drawing: &Drawing) -> Markup {
    let dots = drawing.dots.iter().map(|[x, y]| format!("M{x} {y}h0"));
    html! { figure {
        svg role="img" width="900" style="max-height: 900px" viewBox={ "-0.5 -0.5 " (drawing.width) " " (drawing.height) } {
            rect x="-0.5" y="-0.5" width=(drawing.width) height=(drawing.height) fill="#f4f4f4" {}
            g fill="none" stroke="#0072b2" stroke-opacity="0.55" stroke-width="0.55" stroke-linejoin="round" {
                @for line in &drawing.lines { polyline points=(line.as_flattened().iter().join(" ")) {} }
            }
            path d=(String::from_iter(dots)) stroke="#000" stroke-width="0.9" stroke-linecap="square" {}
        }
        figcaption { (drawing.caption) }
    } }
}
