//! The `pleach` command.

mod database;
mod documents;
mod files;
mod inspect;
mod load;
mod serve;
mod token;
mod watch;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

/// A sync server, and tools for Yjs and Loro documents.
///
/// A document's engine is recognised from its bytes. For any file, `-` is stdin or stdout.
#[derive(Parser)]
#[command(
    name = "pleach",
    version,
    after_help = "Examples:
  pleach serve
  pleach import todos.json --engine yjs -o todos.ydoc
  pleach export todos.ydoc
  pleach watch ws://127.0.0.1:1234/yjs/todos

`pleach COMMAND --help` has more."
)]
enum Command {
    Serve(serve::Serve),
    Token(token::Token),
    Copy(database::Copy),
    Import(documents::Import),
    Export(documents::Export),
    Patch(documents::Patch),
    Merge(documents::Merge),
    Diff(documents::Diff),
    Inspect(inspect::Inspect),
    Watch(watch::Watch),
}

fn main() -> ExitCode {
    let command = Command::parse();
    if !matches!(command, Command::Serve(_)) {
        // An engine's panic over bad bytes is caught, and reported as the error that it is.
        std::panic::set_hook(Box::new(|_| {}));
    }
    let result = std::panic::catch_unwind(|| run(command)).unwrap_or_else(|panic| {
        let message = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(anyhow::anyhow!("the engine failed: {}", message.unwrap_or("no message")))
    });
    match result {
        Err(error) if !files::is_closed_pipe(&error) => {
            files::tell(format_args!("error: {}", describe(&error)));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Joins the messages of an error and its causes, and names each cause once.
fn describe(error: &anyhow::Error) -> String {
    let mut messages = Vec::new();
    for cause in error.chain() {
        messages.push(cause.to_string());
        // The message of a storage error already has those of its sources.
        if cause.is::<pleach_storage::Error>() {
            break;
        }
    }
    messages.join(": ")
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Serve(serve) => on_tokio(serve.run()),
        Command::Token(token) => token.run(),
        Command::Copy(copy) => on_tokio(copy.run()),
        Command::Import(import) => import.run(),
        Command::Export(export) => export.run(),
        Command::Patch(patch) => patch.run(),
        Command::Merge(merge) => merge.run(),
        Command::Diff(diff) => diff.run(),
        Command::Inspect(inspect) => inspect.run(),
        Command::Watch(watch) => on_tokio(watch.run()),
    }
}

fn on_tokio(work: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(work)
}
