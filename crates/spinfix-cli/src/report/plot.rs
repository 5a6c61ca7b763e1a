//! Draws distributions by percentile. The legend is also a table of the main percentiles.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, height};
use super::distribution::Distribution;
use crate::nanos::Nanos;

const WIDTH: u32 = 960;
const CHART_HEIGHT: u32 = 500;
const ROW_HEIGHT: u32 = 22;
const NAME_CHARS: usize = 48;
const FONT: &str = "sans-serif";
const TEXT_COLOUR: RGBColor = RGBColor(40, 40, 40);
const GRID: RGBColor = RGBColor(225, 225, 225);
/// From Okabe and Ito's palette, whose colours colour-blind readers can distinguish.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

pub struct Curve {
    pub name: String,
    pub distribution: Distribution,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub fn draw(title: &str, curves: &[Curve]) -> anyhow::Result<String> {
    let mut svg = String::new();
    {
        let height = CHART_HEIGHT + ROW_HEIGHT * (curves.len() as u32 + 2);
        let page = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        page.fill(&WHITE)?;
        let (chart, legend) = page.split_vertically(CHART_HEIGHT);
        draw_chart(&chart, title, curves)?;
        draw_legend(&legend, curves)?;
        page.present()?;
    }
    Ok(svg)
}

fn draw_chart(area: &Area<'_>, title: &str, curves: &[Curve]) -> anyhow::Result<()> {
    let distributions = || curves.iter().map(|curve| &curve.distribution);
    let percentiles = Axis::of_percentiles(distributions().map(Distribution::samples).max().unwrap_or(0));
    let latencies = Axis::of_latencies(
        distributions().map(Distribution::min).min().unwrap_or(0),
        distributions().map(Distribution::max).max().unwrap_or(0),
    );
    let mut chart = ChartBuilder::on(area)
        .caption(printable(title), (FONT, 24).into_font().color(&TEXT_COLOUR))
        .margin(16)
        .margin_right(48)
        .x_label_area_size(48)
        .y_label_area_size(84)
        .build_cartesian_2d(percentiles, latencies)?;
    chart
        .configure_mesh()
        .bold_line_style(GRID)
        .label_style((FONT, 16).into_font().color(&TEXT_COLOUR))
        .x_desc("percentile")
        .y_desc("latency (logarithmic)")
        .x_label_formatter(&|nines| percentile_label(nines.round() as usize))
        .y_label_formatter(&|height| Nanos(10_f64.powf(*height).round() as u64).to_string())
        .draw()?;
    for (index, curve) in curves.iter().enumerate() {
        let points = visible_points(&curve.distribution);
        // The maximum is marked, which also makes a single sample visible.
        chart.draw_series(points.last().map(|end| Circle::new(*end, 3, stroke(index).filled())))?;
        chart.draw_series(LineSeries::new(points, stroke(index)))?;
    }
    Ok(())
}

fn draw_legend(area: &Area<'_>, curves: &[Curve]) -> anyhow::Result<()> {
    let font = |side| (FONT, 16).into_font().color(&TEXT_COLOUR).pos(Pos::new(side, VPos::Center));
    let middle = |row: usize| (row as u32 * ROW_HEIGHT + ROW_HEIGHT / 2) as i32;
    let draw_cells = |row, cells: [String; 5]| {
        let mut placed = cells.into_iter().zip((552..).step_by(90));
        placed.try_for_each(|(cell, right)| {
            area.draw(&Text::new(cell, (right, middle(row)), font(HPos::Right)))
        })
    };
    draw_cells(0, ["samples", "p50", "p99", "p99.9", "max"].map(String::from))?;
    for (index, Curve { name, distribution }) in curves.iter().enumerate() {
        let y = middle(index + 1);
        area.draw(&PathElement::new([(64, y), (92, y)], stroke(index)))?;
        area.draw(&Text::new(shortened(&printable(name)), (100, y), font(HPos::Left)))?;
        let [p50, p99, p999] = [2, 100, 1000].map(|n| Nanos(distribution.exceeded_by_one_in(n)).to_string());
        let samples = distribution.samples().to_string();
        let max = Nanos(distribution.max()).to_string();
        draw_cells(index + 1, [samples, p50, p99, p999, max])?;
    }
    Ok(())
}

/// When the colours run out, they repeat with another line width.
fn stroke(index: usize) -> ShapeStyle {
    COLOURS[index % COLOURS.len()].stroke_width([2, 4, 1][index / COLOURS.len() % 3])
}

/// Omits each point that is within about a pixel of the previous one, to keep the file small.
fn visible_points(distribution: &Distribution) -> Vec<(f64, f64)> {
    let mut points: Vec<_> = distribution.corners().map(|(nines, value)| (nines, height(value))).collect();
    let end = points.pop();
    points.dedup_by(|next, kept| next.0 - kept.0 < 0.005 && next.1 - kept.1 < 0.005);
    points.extend(end);
    points
}

fn percentile_label(nines: usize) -> String {
    match nines {
        0 => "0%".to_owned(),
        1 => "90%".to_owned(),
        2 => "99%".to_owned(),
        3..=8 => format!("99.{}%", "9".repeat(nines - 2)),
        _ => format!("{nines} nines"),
    }
}

/// XML has no way to write most control characters.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

/// Shortens a name from the front, because the tag is at the end.
fn shortened(name: &str) -> String {
    match name.chars().count().saturating_sub(NAME_CHARS) {
        0 => name.to_owned(),
        excess => ['…'].into_iter().chain(name.chars().skip(excess + 1)).collect(),
    }
}
