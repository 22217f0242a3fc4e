//! Starts the real programs that the tests and benchmarks run against, all on loopback. Whatever
//! goes wrong is a panic.

mod cluster;
mod process;

use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

pub use cluster::Cluster;
pub use process::{Process, Served};

/// How long anything may take before it counts as stuck.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Says that the running test is skipped, which in CI fails it.
pub fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "no test may be skipped in CI, but {reason}");
    // Straight to the stream, past the harness's capture.
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    std::io::stderr().write_all(format!("SKIPPED {test}: {reason}\n").as_bytes()).unwrap();
}

/// Blocks until `found` gives what is `wanted`.
#[track_caller]
pub fn eventually<T: PartialEq<W> + std::fmt::Debug, W: std::fmt::Debug>(
    mut found: impl FnMut() -> T,
    wanted: W,
) {
    let start = Instant::now();
    loop {
        let found = found();
        if found == wanted {
            return;
        }
        let differs = || format!("{found:?} never became {wanted:?}");
        assert!(start.elapsed() < PATIENCE, "{:.2000}", differs());
        std::thread::sleep(Duration::from_millis(10).max(start.elapsed() / 20));
    }
}

/// A TCP port that is free now, for a program that cannot pick its own.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Node, running a script given from the top of the repository. `None` after saying that the test
/// is skipped.
pub fn node(script: &str) -> Option<Command> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(script);
    if !path.exists() {
        skip(&format!("{script} has not been built; run `cargo xtask test`"));
        return None;
    }
    let mut node = Command::new("node");
    node.arg(path);
    Some(node)
}
