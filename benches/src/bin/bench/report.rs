//! The figures as Markdown tables and as JSON.

use serde_json::{Value as Json, json};

use crate::rows::{Input, Program, Row};

pub struct Figure {
    pub row: Row,
    pub size: usize,
    /// Nanoseconds for each operation, or bytes for each todo.
    pub ours: f64,
    pub baseline: f64,
}

impl Figure {
    pub fn ratio(&self) -> f64 {
        self.ours / self.baseline
    }

    pub fn is_usual(&self) -> bool {
        self.size == self.row.size
    }
}

/// The `graph` row: the geometric mean of the five shapes, if they were all measured.
pub fn graph_mean(figures: &[Figure]) -> Option<Figure> {
    let shapes: Vec<_> =
        figures.iter().filter(|figure| figure.row.name.starts_with("graph-")).collect();
    let shapes: [&Figure; 5] = shapes.try_into().ok()?;
    let mean = |side: fn(&Figure) -> f64| shapes.map(side).iter().product::<f64>().powf(0.2);
    let mut row = shapes[0].row.clone();
    (row.name, row.target) = ("graph".into(), Some(1.0));
    Some(Figure {
        size: row.size,
        row,
        ours: mean(|shape| shape.ours),
        baseline: mean(|shape| shape.baseline),
    })
}

pub fn table(figures: &[Figure]) -> String {
    let line = |figure: &Figure| {
        let Figure { row, size, ours, baseline } = figure;
        let amount = |amount: f64| match row.ours.program {
            Program::MemoryWorker => format!("{amount:.0} B"),
            _ => duration(amount),
        };
        let target = match row.target {
            Some(target) if figure.ratio() > target => format!("{target}, missed"),
            Some(target) => target.to_string(),
            None => String::new(),
        };
        let size = if row.input == Input::Trace { String::new() } else { size.to_string() };
        vec![
            row.name.clone(),
            size,
            amount(*ours),
            amount(*baseline),
            row.against.into(),
            digits(figure.ratio()),
            target,
        ]
    };
    let heads = ["Row", "Size", "Ours", "Baseline", "Against", "Ratio", "Target"];
    markdown(heads.map(String::from).into(), figures.iter().map(line))
}

pub fn growth_table(names: &[String], sizes: &[usize], costs: &[Vec<f64>]) -> String {
    let heads = std::iter::once("Operation".into()).chain(sizes.iter().map(usize::to_string));
    let line = |(name, costs): (&String, &Vec<f64>)| {
        std::iter::once(name.clone()).chain(costs.iter().copied().map(duration)).collect()
    };
    markdown(heads.collect(), names.iter().zip(costs).map(line))
}

/// A row at another size than its usual one is named `row@size`.
pub fn json(figures: &[Figure]) -> Json {
    let member = |figure: &Figure| {
        let Figure { row: Row { name, .. }, size, ours, baseline } = figure;
        let key = if figure.is_usual() { name.clone() } else { format!("{name}@{size}") };
        (key, json!({ "ours": ours, "baseline": baseline }))
    };
    Json::Object(figures.iter().map(member).collect())
}

fn markdown(heads: Vec<String>, lines: impl Iterator<Item = Vec<String>>) -> String {
    let rule = vec!["---".to_owned(); heads.len()];
    let lines: Vec<_> = [heads, rule].into_iter().chain(lines).collect();
    let width =
        |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    let cell = |(column, cell): (usize, &String)| format!("| {cell:0$} ", width(column));
    lines.iter().map(|line| line.iter().enumerate().map(cell).collect::<String>() + "|\n").collect()
}

fn duration(nanoseconds: f64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let (scale, unit) =
        units.into_iter().find(|(scale, _)| nanoseconds >= *scale).unwrap_or((1.0, "ns"));
    format!("{} {unit}", digits(nanoseconds / scale))
}

/// Three significant digits.
pub fn digits(number: f64) -> String {
    format!("{number:.0$}", (2.0 - number.log10().floor()).clamp(0.0, 12.0) as usize)
}
