//! Reading and writing files, the standard streams and the terminal.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use pleach::__private::{parse_json, printable};
use pleach::Json;
use pleach_sync::__shared::MAX_MESSAGE_BYTES;

/// It is drawn only on a terminal, and only once the work has taken a while.
static PROGRESS: LazyLock<ProgressBar> = LazyLock::new(|| {
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = ProgressBar::hidden().with_style(style);
    let shown = bar.clone();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(500));
        if !shown.is_finished() {
            shown.set_draw_target(ProgressDrawTarget::stderr());
            shown.enable_steady_tick(Duration::from_millis(100));
        }
    });
    bar
});

pub fn progress(step: impl Display) {
    PROGRESS.set_message(printable(&step.to_string()));
}

/// Writes one line to stderr. It may hold text from a file or a peer.
pub fn tell(line: impl Display) {
    PROGRESS.finish_and_clear();
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

pub fn name(path: &Path) -> String {
    if path == "-" { "stdin".into() } else { path.display().to_string() }
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    static HAS_READ_STDIN: AtomicBool = AtomicBool::new(false);
    let read = || {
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
    };
    read().with_context(|| name(path))
}

fn too_large() -> String {
    format!("it is over the limit of {} MiB", MAX_MESSAGE_BYTES >> 20)
}

pub fn read_json(path: &Path) -> Result<Json> {
    parse_json(&read(path)?).with_context(|| name(path))
}

/// Replaces the file whole or not at all.
pub fn write_document(path: &Path, bytes: &[u8]) -> Result<()> {
    PROGRESS.finish_and_clear();
    if path == "-" {
        ensure!(
            !io::stdout().is_terminal(),
            "a document is binary, so it is not written to a terminal"
        );
        return Ok(io::stdout().write_all(bytes).and_then(|()| io::stdout().flush())?);
    }
    pleach_storage::__replace_file(path, bytes, false)
        .with_context(|| format!("cannot write {}", path.display()))
}

pub fn print_line(line: impl Display) -> Result<()> {
    PROGRESS.finish_and_clear();
    Ok(writeln!(io::stdout(), "{line}")?)
}

/// JSON allows some control characters unescaped, and a terminal would obey them.
pub fn print_json(json: &Json, pretty: bool) -> Result<()> {
    let text = if pretty { format!("{json:#}") } else { json.to_string() };
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\u{7f}'..='\u{9f}' => safe.push_str(&format!("\\u{:04x}", u32::from(character))),
            _ => safe.push(character),
        }
    }
    print_line(safe)
}

/// As when the output goes to `head`.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().count() == 1
        && error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
