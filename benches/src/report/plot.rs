//! Draws a plot of throughput as SVG. Every line has its own marker, so none depends on its colour.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::table;
use crate::spread::Spread;
use crate::text::printable;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Point = (i32, i32);

const SQUARE: &[Point] = &[(-4, -4), (4, -4), (4, 4), (-4, 4)];
const UP: &[Point] = &[(0, -6), (5, 4), (-5, 4)];
const DOWN: &[Point] = &[(0, 6), (5, -4), (-5, -4)];
const HOURGLASS: &[Point] = &[(-4, -5), (4, -5), (-4, 5), (4, 5)];
const DIAMOND: &[Point] = &[(0, -6), (6, 0), (0, 6), (-6, 0)];

/// How each line looks: its colour, its dash (0 for none), and the corners of its marker, which is
/// hollow at odd places. The first three are for the default policy, the best lock and sequential code.
pub const LOOKS: [(RGBColor, i32, &[Point]); 9] = [
    (RGBColor(0, 90, 170), 0, DIAMOND),
    (BLACK, 9, SQUARE),
    (RGBColor(110, 110, 110), 14, HOURGLASS),
    (RGBColor(0, 130, 90), 3, DOWN),
    (RGBColor(205, 80, 0), 0, UP),
    (RGBColor(150, 110, 0), 0, DIAMOND),
    (RGBColor(170, 60, 140), 6, SQUARE),
    (RGBColor(0, 140, 170), 2, UP),
    (RGBColor(190, 30, 50), 0, DOWN),
];

/// An index into [`LOOKS`], a label, and the throughput at each place on the horizontal axis.
pub type Line = (usize, String, Vec<Option<Spread>>);

/// One plot.
#[derive(Debug)]
pub struct Chart {
    /// The heading.
    pub title: String,
    /// What the horizontal axis shows.
    pub(super) quantity: String,
    /// The label of each place on that axis. The places are evenly spaced.
    pub(super) ticks: Vec<String>,
    pub(super) lines: Vec<Line>,
}

impl Chart {
    /// The plot as a whole SVG document. Its scale is logarithmic if the slower lines would be flat otherwise.
    pub fn svg(&self) -> Result<String> {
        let rates = self.lines.iter().flat_map(|line| line.2.iter().flatten());
        let high = rates.clone().map(|rate| rate.max).fold(1.0, f64::max);
        let low = rates.map(|rate| rate.median).fold(high, f64::min).max(0.01);
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (740, 470)).into_drawing_area();
        if high > 15.0 * low {
            let range = 10_f64.powf(low.log10().floor())..1.2 * high;
            self.draw(&area, range.log_scale(), "operations a second (log scale)")?;
        } else {
            self.draw(&area, 0.0..1.03 * high, "operations a second")?;
        }
        area.present()?;
        drop(area);
        // plotters has escaped the markup in the text.
        Ok(printable(&svg))
    }

    fn draw<Y>(&self, area: &Area<'_>, rates: Y, unit: &str) -> Result<()>
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let font = |size: usize| TextStyle::from(("sans-serif", size as u32));
        area.fill(&WHITE)?;
        let size = (1650 / self.title.len().max(1)).clamp(12, 20);
        area.draw_text(&self.title, &font(size), (10, 10))?;
        let mut builder = ChartBuilder::on(area);
        builder.margin_top(44).margin_right(240);
        builder.x_label_area_size(50).y_label_area_size(80);
        let mut chart = builder.build_cartesian_2d(-0.5..self.ticks.len() as f64 - 0.5, rates)?;
        let tick = |x: &f64| self.ticks.get(*x as usize).filter(|_| x.fract() == 0.0);
        let longest = self.ticks.iter().map(String::len).max().unwrap_or(0);
        let mut mesh = chart.configure_mesh();
        mesh.disable_x_mesh()
            .label_style(font(16))
            .x_labels(self.ticks.len().min(56 / (longest + 2)).max(2))
            .x_label_formatter(&|place| tick(place).cloned().unwrap_or_default())
            .y_label_formatter(&|&rate| table::rate(rate))
            .y_labels(8)
            .max_light_lines(if unit.contains("log") { 9 } else { 0 })
            .x_desc(&self.quantity)
            .y_desc(unit)
            .draw()?;

        let mut ends = Vec::new();
        // The default policy goes last, on top of the others.
        for (index, (look, label, rates)) in self.lines.iter().enumerate().rev() {
            // Each line is shifted a little, so that equal rates do not hide each other.
            let shift = (index as f64 - self.lines.len() as f64 / 2.0) * 0.02;
            let mut path = Vec::new();
            for (place, rate) in (0..).zip(rates).filter_map(|(n, rate)| Some((n, (*rate)?))) {
                let x = f64::from(place) + shift;
                let at = |rate: f64| chart.backend_coord(&(x, rate.max(0.01)));
                let whisker = [at(rate.min), at(rate.max)];
                area.draw(&PathElement::new(whisker, LOOKS[*look].0))?;
                path.push(at(rate.median));
            }
            stroke(area, *look, &path, &path)?;
            ends.extend(path.last().map(|&(_, y)| (y, *look, label)));
        }
        // The key lists the lines in the order in which they end.
        ends.sort_unstable();
        for (y, (_, look, label)) in (56..).step_by(24).zip(ends) {
            stroke(area, look, &[(512, y), (552, y)], &[(532, y)])?;
            let size = (380 / label.len().max(1)).clamp(10, 16);
            area.draw_text(label, &font(size), (558, y - 6))?;
        }
        Ok(())
    }
}

fn stroke(area: &Area<'_>, look: usize, path: &[Point], markers: &[Point]) -> Result<()> {
    let (colour, dash, corners) = LOOKS[look];
    let style = colour.stroke_width(if look == 0 { 3 } else { 2 });
    match dash {
        0 => area.draw(&PathElement::new(path, style))?,
        _ => area.draw(&DashedPathElement::new(path.to_vec(), dash, 4, style))?,
    }
    for &(x, y) in markers {
        let mut outline: Vec<Point> = corners.iter().map(|&(dx, dy)| (x + dx, y + dy)).collect();
        let fill = if look % 2 == 1 { WHITE } else { colour };
        area.draw(&Polygon::new(outline.clone(), fill))?;
        outline.extend_from_within(..2);
        area.draw(&PathElement::new(outline, colour.stroke_width(2)))?;
    }
    Ok(())
}
