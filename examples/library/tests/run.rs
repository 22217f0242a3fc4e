//! Runs the example twice, as it says to.

#[test]
fn it_searches_borrows_and_remembers() {
    let folder = tempfile::tempdir().unwrap();
    for remembered in ["{}", "{0}"] {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_library"))
            .arg(folder.path().join("saved"))
            .output()
            .unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(
            output.status.success()
                && printed.starts_with(&format!("On loan from last time: {remembered}\n")),
            "{printed}"
        );
        assert_eq!(
            printed.lines().filter_map(|line| line.strip_prefix("  ")).collect::<Vec<_>>(),
            [
                "GET /search for \"hedge\"",
                "GET /books for 0,1",
                "[\"Hedges of Flanders\", \"Hedge Laying\"]",
                "{0, 1}",
                "refused: http status: 409",
                "{0}",
                "worked: false, on loan: {0}",
            ]
        );
    }
}
