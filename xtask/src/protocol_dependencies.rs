//! Checks that `pleach-protocol` can run in a browser: it must not depend on a runtime, sockets or storage.

use anyhow::{Result, ensure};

use crate::commands::cargo;

const PACKAGE: &str = "pleach-protocol";
const FORBIDDEN: [&str; 5] = ["tokio", "mio", "socket2", "pleach-storage", "rusqlite"];

pub fn check() -> Result<()> {
    let output = cargo()
        .args(["tree", "--locked", "--package", PACKAGE, "--all-features"])
        .args(["--edges", "normal", "--prefix", "none"])
        .output()?;
    ensure!(
        output.status.success(),
        "`cargo tree` failed:\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let tree = String::from_utf8(output.stdout)?;
    // Each line starts with the name of a package.
    let names: Vec<_> = tree.lines().filter_map(|line| line.split_whitespace().next()).collect();
    ensure!(names.first() == Some(&PACKAGE), "`cargo tree` printed something unexpected:\n{tree}");
    for forbidden in FORBIDDEN {
        ensure!(
            !names.contains(&forbidden),
            "{PACKAGE} must not depend on {forbidden}; \
             `cargo tree --package {PACKAGE} --invert {forbidden}` shows how it does"
        );
    }
    Ok(())
}
