//! The figures as Markdown tables and as JSON.

use serde_json::{Value as Json, json};

#[derive(Clone)]
pub struct Figure {
    pub name: String,
    pub size: Option<Size>,
    pub unit: Unit,
    pub ours: f64,
    pub baseline: Option<Baseline>,
    pub target: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Size {
    pub todos: usize,
    /// Whether this is the row's usual size, and not one that `--sizes` asked for.
    pub is_usual: bool,
}

#[derive(Clone, Copy)]
pub struct Baseline {
    pub name: &'static str,
    pub amount: f64,
}

#[derive(Clone, Copy)]
pub enum Unit {
    Nanoseconds,
    Bytes,
    PerSecond,
}

impl Figure {
    pub fn alone(name: String, unit: Unit, ours: f64) -> Self {
        Self { name, size: None, unit, ours, baseline: None, target: None }
    }

    pub fn against(self, name: &'static str, baseline: f64) -> Self {
        Self { baseline: Some(Baseline { name, amount: baseline }), ..self }
    }

    pub fn ratio(&self) -> Option<f64> {
        self.baseline.map(|baseline| self.ours / baseline.amount)
    }

    pub fn is_usual(&self) -> bool {
        self.size.is_none_or(|size| size.is_usual)
    }
}

/// The `graph` row: the geometric mean of the five shapes, if they were all measured.
pub fn graph_mean(figures: &[Figure]) -> Option<Figure> {
    let shapes: Vec<_> =
        figures.iter().filter(|figure| figure.name.starts_with("graph-")).collect();
    let shapes: [&Figure; 5] = shapes.try_into().ok()?;
    let mean = |side: fn(&Figure) -> Option<f64>| {
        Some(shapes.map(side).into_iter().product::<Option<f64>>()?.powf(0.2))
    };
    let ours = Figure {
        name: "graph".into(),
        ours: mean(|shape| Some(shape.ours))?,
        target: Some(1.0),
        ..shapes[0].clone()
    };
    let baseline = mean(|shape| Some(shape.baseline?.amount))?;
    Some(ours.against(shapes[0].baseline?.name, baseline))
}

pub fn table(figures: &[Figure]) -> String {
    let line = |figure: &Figure| {
        let amount = |amount: f64| match figure.unit {
            Unit::Nanoseconds => duration(amount),
            Unit::Bytes if amount < 1e6 => format!("{amount:.0} B"),
            Unit::Bytes => format!("{} MB", digits(amount / 1e6)),
            Unit::PerSecond => format!("{amount:.0}/s"),
        };
        let verdict = |target| {
            format!("{target}{}", if figure.ratio() > Some(target) { ", missed" } else { "" })
        };
        let cells = [
            Some(figure.name.clone()),
            figure.size.map(|size| size.todos.to_string()),
            Some(amount(figure.ours)),
            figure.baseline.map(|baseline| amount(baseline.amount)),
            figure.baseline.map(|baseline| baseline.name.into()),
            figure.ratio().map(digits),
            figure.target.map(verdict),
        ];
        cells.map(Option::unwrap_or_default).into()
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
    let mut members = serde_json::Map::new();
    for figure in figures {
        let key = match figure.size {
            Some(size) if !size.is_usual => format!("{}@{}", figure.name, size.todos),
            _ => figure.name.clone(),
        };
        let baseline = figure.baseline.map(|baseline| baseline.amount);
        members.insert(key, json!({ "ours": figure.ours, "baseline": baseline }));
    }
    Json::Object(members)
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

/// Formats `number` with three significant digits.
pub fn digits(number: f64) -> String {
    let decimals = (2.0 - number.log10().floor()).clamp(0.0, 12.0) as usize;
    format!("{number:.decimals$}")
}
