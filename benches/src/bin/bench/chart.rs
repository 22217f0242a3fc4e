//! The ratios as a bar chart.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::report::{Figure, digits};

const MET: RGBColor = RGBColor(0x3b, 0x82, 0x5f);
const MISSED: RGBColor = RGBColor(0xd0, 0x7a, 0x2e);

struct Bar {
    label: String,
    ratio: f64,
    target: f64,
}

impl Bar {
    /// Returns `None` for a figure that has no baseline or no target.
    fn of(figure: &Figure) -> Option<Self> {
        let label = format!("{}, against {}", figure.name, figure.baseline?.name);
        Some(Self { label, ratio: figure.ratio()?, target: figure.target? })
    }
}

/// Draws each row that has a target, with a bar that starts at 1: the baseline.
pub fn draw(figures: &[Figure], path: &Path) -> Result<()> {
    let bars: Vec<_> =
        figures.iter().rev().filter(|figure| figure.is_usual()).filter_map(Bar::of).collect();
    let area = SVGBackend::new(path, (900, 100 + 28 * bars.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let least = bars.iter().map(|bar| bar.ratio).fold(0.001, f64::min) / 4.0;
    let most = bars.iter().map(|bar| bar.ratio).fold(2.0, f64::max) * 4.0;
    let mut chart = ChartBuilder::on(&area)
        .margin(14)
        .x_label_area_size(46)
        .y_label_area_size(340)
        .build_cartesian_2d((least..most).log_scale(), -0.6..bars.len() as f64 - 0.4)?;
    let font = TextStyle::from(("sans-serif", 16));
    chart
        .configure_mesh()
        .disable_y_mesh()
        .y_labels(0)
        .light_line_style(TRANSPARENT)
        .x_label_formatter(&|ratio| format!("{}", *ratio as f32))
        .label_style(font.clone())
        .x_desc("Pleach ÷ baseline. Less is better, and the black mark is the target.")
        .draw()?;
    for (line, Bar { label, ratio, target }) in bars.into_iter().enumerate() {
        let y = line as f64;
        let colour = if ratio <= target { MET } else { MISSED };
        chart.draw_series([Rectangle::new([(1.0, y - 0.3), (ratio, y + 0.3)], colour.filled())])?;
        chart.draw_series([PathElement::new(
            [(target, y - 0.4), (target, y + 0.4)],
            BLACK.stroke_width(2),
        )])?;
        let anchored = |side| font.pos(Pos::new(side, VPos::Center));
        chart.draw_series([Text::new(
            digits(ratio),
            (ratio.max(1.3) * 1.2, y),
            anchored(HPos::Left),
        )])?;
        let (left, middle) = chart.backend_coord(&(least, y));
        area.draw_text(&label, &anchored(HPos::Right), (left - 8, middle))?;
    }
    Ok(area.present()?)
}
