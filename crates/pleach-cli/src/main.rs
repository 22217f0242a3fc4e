//! The `pleach` command.

mod copy;
mod database;
mod documents;
mod files;
mod inspect;
mod load;
mod output;
mod serve;
mod token;
mod watch;

use std::any::Any;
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
    Copy(copy::Copy),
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
        // An engine may panic on bad bytes. That is reported below as an error, so the hook is silent.
        std::panic::set_hook(Box::new(|_| {}));
    }
    let error = match std::panic::catch_unwind(|| run(command)) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(error)) => error,
        Err(payload) => anyhow::anyhow!("the engine failed: {}", panic_message(&*payload)),
    };
    if output::is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    output::print_notice(format_args!("error: {}", describe(&error)));
    ExitCode::FAILURE
}

fn panic_message(payload: &(dyn Any + Send)) -> &str {
    if let Some(message) = payload.downcast_ref::<String>() {
        return message;
    }
    payload.downcast_ref::<&str>().copied().unwrap_or("no message")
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
        Command::Serve(serve) => block_on(serve.run()),
        Command::Token(token) => token.run(),
        Command::Copy(copy) => block_on(copy.run()),
        Command::Import(import) => import.run(),
        Command::Export(export) => export.run(),
        Command::Patch(patch) => patch.run(),
        Command::Merge(merge) => merge.run(),
        Command::Diff(diff) => diff.run(),
        Command::Inspect(inspect) => inspect.run(),
        Command::Watch(watch) => block_on(watch.run()),
    }
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(work)
}
