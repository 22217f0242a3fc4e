//! The project's own commands: `cargo xtask …`.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Parser;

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
    /// Serves the shared todo board, to open in two browser tabs.
    #[command(disable_help_flag = true)]
    Demo {
        /// Passed on to the backend. Try `--help`.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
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
        Task::Demo { arguments } => {
            npm_script(DEMO_PACKAGE, "build")?;
            run(cargo().args(["run", "--locked", "--package", "board", "--"]).args(arguments))
        }
        Task::Bench { arguments } => bench(&arguments),
    }
}

fn lint() -> Result<()> {
    run(cargo().args(["fmt", "--all", "--check"]))?;
    let everything = ["--workspace", "--all-targets", "--all-features", "--locked"];
    run(cargo().arg("clippy").args(everything).args(["--", "--deny", "warnings"]))?;
    run(cargo()
        .args(["doc", "--workspace", "--no-deps", "--locked"])
        .env("RUSTDOCFLAGS", "--deny warnings"))?;
    for package in NPM_PACKAGES {
        npm_script(package, "build")?;
        npm_script(package, "lint")?;
    }
    Ok(())
}

fn bench(arguments: &[String]) -> Result<()> {
    [BENCH_PACKAGE, TEST_PACKAGE]
        .into_iter()
        .try_for_each(|package| npm_script(package, "build"))?;
    let package =
        ["--release", "--locked", "-p", "pleach-bench", "-p", "pleach-cli", "--features", "peers"];
    run(cargo().arg("build").args(package))?;
    let mut bench = Command::new(target().join("release/bench"));
    bench.current_dir(root());
    // The same default as in `.ci/run`.
    let corpus = root().join("../shared/corpus");
    if std::env::var_os("PLEACH_CORPUS").is_none() && corpus.exists() {
        bench.env("PLEACH_CORPUS", corpus);
    }
    run(bench.args(arguments))
}

fn target() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Runs a package's script, after installing its dependencies if they are out of date.
fn npm_script(package: &str, script: &str) -> Result<()> {
    let modified = |path: &str| {
        root().join(package).join(path).metadata().and_then(|file| file.modified()).ok()
    };
    if modified("node_modules/.package-lock.json") < modified("package-lock.json") {
        run(npm(package).args(["ci", "--no-audit", "--no-fund"]))
            .context("this needs Node 20 or later, with npm")?;
    }
    run(npm(package).args(["run", "--silent", script]))
}

fn cargo() -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(root());
    // These describe this program, and some build scripts would run again for seeing them change.
    for (name, _) in std::env::vars_os().filter(|(name, _)| {
        ["CARGO_PKG_", "CARGO_MANIFEST_"]
            .iter()
            .any(|prefix| name.to_string_lossy().starts_with(prefix))
    }) {
        command.env_remove(name);
    }
    command
}

fn npm(package: &str) -> Command {
    let mut command = Command::new(if cfg!(windows) { "npm.cmd" } else { "npm" });
    command.current_dir(root().join(package));
    command
}

fn run(command: &mut Command) -> Result<()> {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let line = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
    eprintln!("$ {line}");
    let status = command.status().with_context(|| format!("cannot start `{line}`"))?;
    ensure!(status.success(), "`{line}` failed: {status}");
    Ok(())
}
