//! Measures Pleach beside its baselines, and reports the ratios.

mod chart;
mod load;
mod measure;
mod report;
mod rows;
mod servers;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;
use measure::Bench;
use servers::Servers;

/// Measures Pleach and each baseline in turns, and fails if their results differ.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Options {
    /// Only the rows whose names start with one of these.
    rows: Vec<String>,
    /// Also measure at these numbers of todos, and show how the costs grow.
    #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1000..))]
    sizes: Vec<u32>,
    /// A few rounds on small lists, to check the benchmark itself. The figures mean little.
    #[arg(long)]
    quick: bool,
    /// The folder with `traces/seph-blog1.json.gz`. Without it the text rows are left out.
    #[arg(long, env = "PLEACH_CORPUS")]
    corpus: Option<PathBuf>,
    /// Where to write `bench.json` and `bench.svg`.
    #[arg(long, default_value = "target")]
    out: PathBuf,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let wanted = |name: &str| {
        options.rows.is_empty() || options.rows.iter().any(|start| name.starts_with(start))
    };
    let sizes: Vec<_> = options.sizes.iter().map(|&size| size as usize).collect();
    let rows: Vec<_> = rows::all().into_iter().filter(|row| wanted(&row.name)).collect();
    let growing: Vec<_> =
        rows::growing().filter(|name| wanted(name) && !sizes.is_empty()).collect();
    let served: Vec<_> = Servers::ROWS.into_iter().filter(|name| wanted(name)).collect();
    ensure!(
        rows.len() + growing.len() + served.len() > 0,
        "no row's name starts with {:?}",
        options.rows
    );

    let bench = Bench::new(
        options.corpus.map(|corpus| corpus.join("traces/seph-blog1.json.gz")),
        options.quick,
    )?;
    let mut figures = Vec::new();
    for row in &rows {
        let others = sizes.iter().filter(|&&size| row.scales_to(size));
        for &size in std::iter::once(&row.size).chain(others) {
            figures.extend(bench.compare(row, size)?);
        }
    }
    figures.extend(report::graph_mean(&figures));
    let tokio = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for row in served {
        figures.extend(tokio.block_on(Servers { quick: options.quick }.measure(row))?);
    }
    print!("{}", report::table(&figures));

    if !growing.is_empty() {
        let mut costs = Vec::new();
        for name in &growing {
            let at_each_size = sizes.iter().map(|&size| bench.alone(name, size));
            costs.push(at_each_size.collect::<Result<_>>()?);
        }
        print!("\n{}", report::growth_table(&growing, &sizes, &costs));
    }
    std::fs::create_dir_all(&options.out)?;
    std::fs::write(options.out.join("bench.json"), format!("{:#}\n", report::json(&figures)))?;
    chart::draw(&figures, &options.out.join("bench.svg"))
}
