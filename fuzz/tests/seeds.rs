//! Runs each target on its seeds, among which is every input that once made it fail.

use std::path::Path;
use std::process::Command;

#[test]
fn every_seed_passes() {
    let targets = [
        env!("CARGO_BIN_EXE_yjs_update"),
        env!("CARGO_BIN_EXE_loro_update"),
        env!("CARGO_BIN_EXE_yjs_frame"),
        env!("CARGO_BIN_EXE_loro_frame"),
        env!("CARGO_BIN_EXE_patches"),
        env!("CARGO_BIN_EXE_operations"),
        env!("CARGO_BIN_EXE_snapshots"),
        env!("CARGO_BIN_EXE_actions"),
        env!("CARGO_BIN_EXE_peers"),
    ];
    for target in targets.map(Path::new) {
        let folder =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(target.file_stem().unwrap());
        let seeds: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        let mut command = Command::new(target);
        command
            .args(["-rss_limit_mb=2000", "-timeout=60"])
            .args(&seeds)
            .current_dir(env!("CARGO_TARGET_TMPDIR"));
        let output = command.output().unwrap();
        let printed = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success() && printed.matches("Executed ").count() == seeds.len(),
            "{printed}"
        );
    }
}
