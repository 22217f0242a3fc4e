//! The project's own commands: `cargo xtask …`.

mod commands;
mod package;
mod protocol_dependencies;
mod structure;

use std::process::Command;

use anyhow::{Result, ensure};
use clap::Parser;
use commands::{cargo, npm_script, root, run, target};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Runs every test. It needs Node 20 or later, and installs the npm packages itself.
    ///
    /// Tests that need PostgreSQL start a throwaway cluster. Those that lack it, or Chromium, say
    /// that they were skipped.
    Test {
        /// Passed on to `cargo test`, such as a filter.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Checks formatting, lints and docs, with warnings as errors.
    Lint,
    /// Checks the core's layers, the size of its types and its matches on kinds. `lint` does too.
    Structure,
    /// Serves the shared todo board, to open in two browser tabs.
    #[command(disable_help_flag = true)]
    Demo {
        /// Passed on to the backend. Try `--help`.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Runs fuzz targets, one after another. It needs `cargo install cargo-fuzz`.
    Fuzz {
        /// Only these, in place of all.
        targets: Vec<String>,
        /// How long to run each.
        #[arg(long, default_value_t = 600)]
        seconds: u32,
    },
    /// Checks that the crates work as dependencies and that the command installs, both from their
    /// packages and from a git URL. It uses what has been committed.
    Package,
    /// Measures Pleach beside its baselines, and writes `target/bench.json`.
    #[command(disable_help_flag = true)]
    Bench {
        /// Passed on to the benchmark. Try `--help`.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
}

const TEST_PACKAGE: &str = "tests/js";
const BENCH_PACKAGE: &str = "benches/js";
const DEMO_PACKAGE: &str = "examples/board/web";
const NPM_PACKAGES: [&str; 3] = [TEST_PACKAGE, BENCH_PACKAGE, DEMO_PACKAGE];

fn main() -> Result<()> {
    match Task::parse() {
        Task::Test { arguments } => {
            NPM_PACKAGES.into_iter().try_for_each(|package| npm_script(package, "build"))?;
            run(cargo().args(["test", "--workspace", "--locked", "--no-fail-fast"]).args(arguments))
        }
        Task::Lint => lint(),
        Task::Structure => structure::check(),
        Task::Fuzz { targets, seconds } => fuzz(targets, seconds),
        Task::Package => package::check(),
        Task::Demo { arguments } => {
            npm_script(DEMO_PACKAGE, "build")?;
            run(cargo().args(["run", "--locked", "--package", "board", "--"]).args(arguments))
        }
        Task::Bench { arguments } => bench(&arguments),
    }
}

fn lint() -> Result<()> {
    run(cargo().args(["fmt", "--all", "--check"]))?;
    structure::check()?;
    let everything = ["--workspace", "--all-targets", "--all-features", "--locked"];
    run(cargo().arg("clippy").args(everything).args(["--", "--deny", "warnings"]))?;
    run(cargo()
        .args(["doc", "--workspace", "--no-deps", "--locked"])
        .env("RUSTDOCFLAGS", "--deny warnings"))?;
    check_small_client_is_refused()?;
    protocol_dependencies::check()?;
    for package in NPM_PACKAGES {
        npm_script(package, "build")?;
        npm_script(package, "lint")?;
    }
    Ok(())
}

fn check_small_client_is_refused() -> Result<()> {
    let check = ["check", "--locked", "--package", "pleach-yjs", "--features", "yrs/small-client"];
    let output = cargo().args(check).output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(
        !output.status.success() && said.contains("`small-client` feature must be off"),
        "a build with yrs's small-client was not refused as it should be:\n{said}"
    );
    Ok(())
}

fn bench(arguments: &[String]) -> Result<()> {
    [BENCH_PACKAGE, TEST_PACKAGE]
        .into_iter()
        .try_for_each(|package| npm_script(package, "build"))?;
    let package =
        ["--release", "--locked", "-p", "pleach-bench", "-p", "pleach-cli", "--features", "peers"];
    run(cargo().arg("build").args(package))?;
    run(Command::new(target().join("release/bench")).current_dir(root()).args(arguments))
}

fn fuzz(mut targets: Vec<String>, seconds: u32) -> Result<()> {
    if targets.is_empty() {
        let seeds = root().join("fuzz/seeds").read_dir()?;
        targets = seeds
            .map(|folder| Ok(folder?.file_name().to_string_lossy().into()))
            .collect::<Result<_>>()?;
    }
    for target in targets {
        let [corpus, seeds] = ["corpus", "seeds"].map(|folder| format!("fuzz/{folder}/{target}"));
        std::fs::create_dir_all(root().join(&corpus))?;
        // With no sanitizer it runs on stable Rust.
        let build = ["fuzz", "run", "--release", "--sanitizer=none", "--codegen-units=16"];
        let limits = ["-timeout=20", "-max_len=4096", &format!("-max_total_time={seconds}")];
        run(cargo().args(build).args([target, corpus, seeds]).arg("--").args(limits))?;
    }
    Ok(())
}
