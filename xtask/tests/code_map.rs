//! The code map in `docs/architecture.md` names files that exist, and leaves none out.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

/// A file or folder that the map names.
struct Mention {
    path: PathBuf,
    /// It is in a table of files, and so accounts for all that is inside it.
    is_described: bool,
}

/// Each path is relative to the folder that the heading above it names.
fn mentions() -> Vec<Mention> {
    let map = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let mut base = root().to_path_buf();
    let mut is_table_of_files = false;
    let mut mentions = Vec::new();
    for line in map.lines() {
        let mut code_spans = line.split('`').skip(1).step_by(2);
        if line.starts_with('#') {
            base = root().join(code_spans.next().unwrap_or_default());
        }
        is_table_of_files =
            line.starts_with("| File |") || (is_table_of_files && line.starts_with('|'));
        for path in code_spans.filter(|span| span.ends_with(".rs") || span.ends_with('/')) {
            mentions.push(Mention { path: base.join(path), is_described: is_table_of_files });
        }
    }
    mentions
}

fn add_sources(folder: &Path, sources: &mut BTreeSet<PathBuf>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            add_sources(&path, sources);
        } else {
            sources.insert(path);
        }
    }
}

#[test]
fn every_path_in_the_map_exists() {
    let mut missing: Vec<_> = mentions().into_iter().map(|mention| mention.path).collect();
    assert!(missing.len() > 200, "only {} paths were found", missing.len());
    missing.retain(|path| !path.exists());
    assert_eq!(missing, Vec::<PathBuf>::new());
}

#[test]
fn every_source_file_is_in_the_map() {
    let mut sources = BTreeSet::new();
    for package in fs::read_dir(root().join("crates")).unwrap() {
        add_sources(&package.unwrap().path().join("src"), &mut sources);
    }
    // These mostly declare modules.
    sources.retain(|source| !source.ends_with("lib.rs") && !source.ends_with("mod.rs"));
    for mention in mentions().iter().filter(|mention| mention.is_described) {
        sources.retain(|source| !source.starts_with(&mention.path));
    }
    assert_eq!(sources, BTreeSet::new());
}
