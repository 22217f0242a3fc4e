//! Runs the benchmark briefly, which checks that both sides of every row come to the same result.

use std::process::Command;

use serde_json::Value as Json;

#[test]
fn every_row_agrees_with_its_baseline() {
    let out = tempfile::tempdir().unwrap();
    let has_corpus = pleach_harness::corpus().is_some();
    let mut bench = Command::new(env!("CARGO_BIN_EXE_bench"));
    let output =
        bench.args(["--quick", "--sizes", "1100", "--out"]).arg(out.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let figures: Json =
        std::fs::read_to_string(out.path().join("bench.json")).unwrap().parse().unwrap();
    let rows = "edit-yjs edit-loro remote-yjs remote-loro open-yjs open-loro text-yjs text-loro \
                append-yjs edit-unbound memory derived graph loro-mirror edit-yjs@1100 \
                fan-out fan-out-memory connections";
    for row in rows.split_whitespace().filter(|row| has_corpus || !row.starts_with("text")) {
        for side in ["ours", "baseline"] {
            assert!(figures[row][side].is_number(), "{row} has no figure for {side}");
        }
    }
    assert!(String::from_utf8_lossy(&output.stdout).contains("growth/undo/loro"));
}
