//! Runs the example as the README says to.

use std::process::Command;

#[test]
fn both_peers_end_with_every_edit_on_either_engine() {
    let list =
        "  [ ] post parcel\n  [x] buy milk\n  [ ] water plants\n  [ ] fix bike\n  [ ] book train\n";
    for engine in ["yjs", "loro"] {
        let output =
            Command::new(env!("CARGO_BIN_EXE_todos")).args(["--engine", engine]).output().unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(
            output.status.success()
                && printed.ends_with(&format!("On the laptop:\n{list}On the phone:\n{list}")),
            "{printed}"
        );
        let counts: Vec<_> =
            printed.lines().filter_map(|line| line.trim().strip_suffix(" left")).collect();
        assert_eq!(
            counts,
            ["laptop: 3", "phone: 3", "laptop: 2", "phone: 5", "phone: 4", "laptop: 4"]
        );
    }
}
