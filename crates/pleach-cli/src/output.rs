//! Printing to stdout and stderr, and the progress spinner.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use pleach::__private::printable;
use pleach::Json;

/// The spinner is drawn only on a terminal, and only once the work has taken a while.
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

/// Removes the spinner, so that it does not mix with what is printed next.
pub fn end_progress() {
    PROGRESS.finish_and_clear();
}

/// Writes one line to stderr. Control characters are escaped, since the line may hold text from a
/// file or a peer.
pub fn print_notice(line: impl Display) {
    end_progress();
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

pub fn print_line(line: impl Display) -> Result<()> {
    end_progress();
    Ok(writeln!(io::stdout(), "{line}")?)
}

/// Prints JSON with all control characters escaped. JSON allows some as they are, and a terminal
/// would obey them.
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

/// Puts a count before a noun, which is in the plural unless the count is one.
pub fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{plural}")
}

/// Whether the error only says that stdout was closed, as it is when the output goes to `head`.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().count() == 1
        && error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
