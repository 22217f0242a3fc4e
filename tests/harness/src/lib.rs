//! Starts the real programs that the tests and benchmarks run against, all on loopback. Whatever
//! goes wrong is a panic.

mod cluster;
mod process;

use std::io::Write;
use std::net::TcpListener;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

pub use cluster::Cluster;
pub use process::{Process, Served};

/// How long anything may take before it counts as stuck.
pub const STUCK_TIMEOUT: Duration = Duration::from_secs(90);

/// Says that the running test is skipped, which in CI fails it.
pub fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "no test may be skipped in CI, but {reason}");
    say_skipped(reason);
}

/// The folder of outside test data. `None` after saying that the test is skipped, which in CI fails
/// it unless `.ci/run` has found that there is no such folder.
pub fn corpus() -> Option<PathBuf> {
    if let Some(folder) = std::env::var_os("PLEACH_CORPUS") {
        return Some(folder.into());
    }
    if std::env::var_os("PLEACH_WITHOUT_CORPUS").is_some() {
        say_skipped("there is no corpus");
    } else {
        skip("PLEACH_CORPUS is not set");
    }
    None
}

fn say_skipped(reason: &str) {
    // This writes straight to the stream, since the test harness captures `eprintln!`.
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
        assert!(start.elapsed() < STUCK_TIMEOUT, "{:.2000}", differs());
        std::thread::sleep(Duration::from_millis(10).max(start.elapsed() / 20));
    }
}

/// A free TCP port, for a program that cannot pick its own or has to come back on the same one. It is
/// below those that the system hands out, so no other test is given it meanwhile.
pub fn free_port() -> u16 {
    const PORTS: Range<u16> = 12_000..32_000;
    static TRIED: AtomicUsize = AtomicUsize::new(0);
    // Each process starts at another port, so that test programs that run together rarely collide.
    let start = std::process::id() as usize * 101;
    for _ in PORTS {
        let offset = (start + TRIED.fetch_add(1, Ordering::Relaxed)) % PORTS.len();
        let port = PORTS.start + offset as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
    panic!("no port is free")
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
