//! Runs the binary on real recordings, and on small ones made here.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

struct Outcome {
    succeeded: bool,
    stdout: String,
    stderr: String,
}

fn replay(trace: &Path, engine: &str) -> Outcome {
    let output = Command::new(env!("CARGO_BIN_EXE_replay"))
        .arg(trace)
        .args(["--engine", engine])
        .output()
        .unwrap();
    Outcome {
        succeeded: output.status.success(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[track_caller]
fn check(trace: &Value, printed: &str, failure: Option<&str>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    serde_json::to_writer(flate2::write::GzEncoder::new(&file, flate2::Compression::fast()), trace)
        .unwrap();
    for engine in ["yjs", "loro"] {
        let Outcome { succeeded, stdout, stderr } = replay(file.path(), engine);
        assert_eq!((succeeded, &*stdout), (failure.is_none(), printed), "{engine}: {stderr}");
        assert!(stderr.contains(failure.unwrap_or("transactions by")), "{stderr}");
    }
}

fn check_recordings(engine: &str) {
    let Some(corpus) = pleach_harness::corpus() else { return };
    for name in ["sveltecomponent", "friendsforever", "seph-blog1"] {
        let path = corpus.join(format!("traces/{name}.json.gz"));
        let unzipped = flate2::read::GzDecoder::new(std::fs::File::open(&path).unwrap());
        let trace: Value = serde_json::from_reader(std::io::BufReader::new(unzipped)).unwrap();
        let Outcome { succeeded, stdout, stderr } = replay(&path, engine);
        assert!(succeeded && stdout == trace["endContent"], "{name}: {stderr}");
    }
}

#[test]
fn recordings_on_yjs() {
    check_recordings("yjs");
}

#[test]
fn recordings_on_loro() {
    check_recordings("loro");
}

#[test]
fn positions_count_code_points_from_the_starting_text() {
    let txns = json!([{ "patches": [[2, 1, "é", "a timestamp"], [0, 0, ">"]] }, { "patches": [] }]);
    check(
        &json!({ "startContent": "😀😀x!", "endContent": ">😀😀é!", "txns": txns }),
        ">😀😀é!",
        None,
    );
}

#[test]
fn each_transaction_sees_exactly_its_ancestors() {
    let txns = json!([
        { "agent": 0, "parents": [], "patches": [[0, 0, "ac"]] },
        { "agent": 1, "parents": [0], "patches": [[0, 0, "111"]] },
        { "agent": 2, "parents": [0], "patches": [[1, 0, "b"]] },
        { "agent": 1, "parents": [2], "patches": [[3, 0, "d"]] },
        { "agent": 0, "parents": [1, 3], "patches": [[1, 2, ""]] },
    ]);
    check(
        &json!({ "kind": "concurrent", "numAgents": 3, "endContent": "1abcd", "txns": txns }),
        "1abcd",
        None,
    );
}

#[test]
fn failures_still_print_the_text_and_name_the_cause() {
    let typed = json!({ "patches": [[0, 0, "hi"]] });
    check(
        &json!({ "endContent": "ho", "txns": [typed] }),
        "hi",
        Some("not the trace's endContent"),
    );
    check(
        &json!({ "endContent": "hi", "txns": [typed, { "patches": [[9, 0, "x"]] }] }),
        "hi",
        Some("transaction 1 cannot be played"),
    );
    check(
        &json!({ "endContent": "", "txns": [{ "parents": [0], "patches": [] }] }),
        "",
        Some("a parent that does not come before it"),
    );
    check(&json!({ "txns": [] }), "", Some("missing field `endContent`"));
}
