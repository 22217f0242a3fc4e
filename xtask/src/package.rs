//! Using the crates as a user would: from a new project outside the checkout.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::commands::{cargo, root, run, target};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Their programs are what the new project runs.
const PAGES: [&str; 5] =
    ["README.md", "docs/sync.md", "docs/peers.md", "docs/server.md", "docs/async.md"];

pub fn check() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let [clone, unpacked] = ["clone", "unpacked"].map(|name| scratch.path().join(name));
    run(Command::new("git").args(["clone", "--quiet"]).arg(root()).arg(&clone))?;
    let names = clone
        .join("crates")
        .read_dir()?
        .map(|folder| Ok(folder?.file_name().to_string_lossy().into_owned()));
    let names = names.collect::<Result<Vec<_>>>()?;

    run(outside(&clone)
        .args(["package", "--no-verify", "--locked"])
        .args(names.iter().flat_map(|name| ["--package", name])))?;
    fs::create_dir(&unpacked)?;
    let mut patches = String::from("[patch.crates-io]\n");
    for name in &names {
        let package = target().join(format!("outside/package/{name}-{VERSION}.crate"));
        run(Command::new("tar").arg("xzf").arg(package).current_dir(&unpacked))?;
        patches +=
            &format!("{name} = {{ path = {:?} }}\n", unpacked.join(format!("{name}-{VERSION}")));
    }
    // The packages ask the registry for each other.
    fs::create_dir(unpacked.join(".cargo"))?;
    fs::write(unpacked.join(".cargo/config.toml"), patches)?;
    run_programs(&unpacked.join("app"), &clone, &names, &format!("{VERSION:?}"))?;
    install(&unpacked, &["--path", &format!("pleach-cli-{VERSION}")])?;

    let url = format!("file://{}", clone.display());
    run_programs(&scratch.path().join("app"), &clone, &names, &format!("{{ git = {url:?} }}"))?;
    install(scratch.path(), &["--git", &url, "pleach-cli"])
}

fn outside(folder: &Path) -> Command {
    let mut cargo = cargo();
    cargo
        .current_dir(folder)
        .env("CARGO_TARGET_DIR", target().join("outside"))
        .env("CARGO_PROFILE_DEV_DEBUG", "false");
    cargo
}

fn run_programs(app: &Path, clone: &Path, names: &[String], source: &str) -> Result<()> {
    fs::create_dir_all(app.join("src/bin"))?;
    let ours = names
        .iter()
        .filter(|name| *name != "pleach-cli")
        .map(|name| format!("{name} = {source}\n"));
    let others = r#"
futures-util = "0.3"
serde = { version = "1", features = ["derive"] }
tempfile = "3"
tokio = { version = "1", features = ["macros", "rt-multi-thread"] }"#;
    fs::write(
        app.join("Cargo.toml"),
        format!(
            "[package]\nname = \"app\"\nedition = \"2024\"\n[dependencies]\n{}{others}",
            String::from_iter(ours)
        ),
    )?;

    let pages = PAGES
        .iter()
        .map(|page| fs::read_to_string(clone.join(page)))
        .collect::<Result<String, _>>()?;
    let programs: Vec<_> =
        pages.split("```rust\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    ensure!(programs.len() >= PAGES.len(), "a page has no program");
    for (number, program) in programs.into_iter().enumerate() {
        fs::write(app.join(format!("src/bin/program{number}.rs")), program)?;
        run(outside(app).args(["run", "--quiet", "--bin", &format!("program{number}")]))?;
    }
    Ok(())
}

fn install(folder: &Path, source: &[&str]) -> Result<()> {
    run(outside(folder).args(["install", "--quiet", "--debug", "--root", "."]).args(source))?;
    let printed = Command::new(folder.join("bin/pleach")).arg("--version").output()?.stdout;
    ensure!(
        printed == format!("pleach {VERSION}\n").as_bytes(),
        "the installed command does not run"
    );
    Ok(())
}
