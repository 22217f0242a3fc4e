//! Two tabs of a real Chromium on the board. Their side is `web/src/two-tabs.test.ts`.

use std::process::Command;

use pleach_harness::{Served, node, skip};

#[test]
fn two_tabs_share_the_board_through_an_outage() {
    let folders: Vec<_> = std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect();
    let names = ["chromium", "chromium-browser", "google-chrome"];
    let mut candidates = folders.iter().flat_map(|folder| names.map(|name| folder.join(name)));
    let Some(chromium) = candidates.find(|path| path.exists()) else {
        return skip("Chromium is not on the PATH");
    };
    let Some(mut tabs) = node("examples/board/web/dist/two-tabs.test.js") else { return };

    let data = tempfile::tempdir().unwrap();
    let mut board = Command::new(env!("CARGO_BIN_EXE_board"));
    let served = Served::start(board.args(["--listen", "127.0.0.1:0", "--data"]).arg(data.path()));
    let output =
        tabs.arg(chromium).arg(&served.address).arg(env!("CARGO_TARGET_TMPDIR")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
