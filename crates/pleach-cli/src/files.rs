//! Reading and writing the files that are named in arguments, where `-` is stdin or stdout.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use pleach::__private::parse_json;
use pleach::Json;
use pleach_protocol::MAX_MESSAGE_BYTES;

use crate::output::{end_progress, progress};

/// The name by which messages call an input file.
pub fn name(path: &Path) -> String {
    if path == "-" { "stdin".into() } else { path.display().to_string() }
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_within_limit(path).with_context(|| name(path))
}

fn read_within_limit(path: &Path) -> Result<Vec<u8>> {
    static HAS_READ_STDIN: AtomicBool = AtomicBool::new(false);
    let source: Box<dyn Read> = if path == "-" {
        ensure!(!HAS_READ_STDIN.swap(true, Ordering::Relaxed), "it can be read only once");
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        ensure!(file.metadata()?.len() <= MAX_MESSAGE_BYTES as u64, too_large());
        progress(format_args!("reading {}", name(path)));
        Box::new(file)
    };
    let mut bytes = Vec::new();
    source.take(MAX_MESSAGE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_MESSAGE_BYTES, too_large());
    Ok(bytes)
}

fn too_large() -> String {
    format!("it is over the limit of {} MiB", MAX_MESSAGE_BYTES >> 20)
}

pub fn read_json(path: &Path) -> Result<Json> {
    parse_json(&read(path)?).with_context(|| name(path))
}

/// Replaces the file whole or not at all.
pub fn write_document(path: &Path, bytes: &[u8]) -> Result<()> {
    end_progress();
    if path == "-" {
        ensure!(
            !io::stdout().is_terminal(),
            "a document is binary, so it is not written to a terminal"
        );
        io::stdout().write_all(bytes)?;
        io::stdout().flush()?;
        return Ok(());
    }
    pleach_storage::__replace_file(path, bytes, false)
        .with_context(|| format!("cannot write {}", path.display()))
}
