//! Plays a keystroke recording through bound stores.

mod author;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use author::Author;
use clap::{Parser, ValueEnum};
use pleach::Update;
use pleach::prelude::*;
use pleach_loro::loro::LoroDoc;
use pleach_yjs::yrs::Doc;
use replay::Trace;

/// Plays a keystroke recording through bound stores: one for each author, and one that only
/// receives. Prints the receiver's text, and fails if that is not the trace's `endContent`.
#[derive(Parser)]
struct Options {
    /// A trace in the format of github.com/josephg/editing-traces, gzipped or not.
    trace: PathBuf,
    /// The kind of document that each store is bound to.
    #[arg(long, value_enum)]
    engine: Engine,
}

#[derive(Clone, Copy, ValueEnum)]
enum Engine {
    Yjs,
    Loro,
}

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("replay: {}", describe(&error));
            ExitCode::FAILURE
        }
    }
}

/// The error and its causes as one line, with control characters escaped.
fn describe(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1) {
        let message = cause.to_string();
        // An error from an engine's binding already ends with the message of its cause.
        if !line.ends_with(&message) {
            line = format!("{line}: {message}");
        }
    }
    let escape =
        |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.to_string() };
    line.chars().map(escape).collect()
}

fn run(options: &Options) -> Result<()> {
    let trace = Trace::read(&options.trace)
        .with_context(|| format!("cannot read {}", options.trace.display()))?;
    let receiver = open(options.engine, &trace, u32::MAX, 0)?;
    let played = play(options.engine, &trace, &receiver);

    let text = receiver.get().to_string();
    print_text(&text).context("cannot print the text")?;
    played?;
    ensure!(text == trace.end_content, "the text is not the trace's endContent");
    Ok(())
}

fn print_text(text: &str) -> std::io::Result<()> {
    let mut stdout = std::io::stdout();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()
}

/// Ties between insertions at one place go to the lower id, so ids follow the agents' order.
fn open(engine: Engine, trace: &Trace, agent: u32, serial: usize) -> Result<Store<Text>> {
    ensure!(serial < 1 << 20, "the trace has too many branches");
    let id = (u64::from(agent) << 20) + serial as u64;
    let store: Store<Text> = match engine {
        Engine::Yjs => pleach_yjs::bind(&Doc::with_client_id(id), "text")?,
        Engine::Loro => {
            let doc = LoroDoc::new();
            doc.set_peer_id(id)?;
            pleach_loro::bind(&doc, "text")?
        }
    };
    store.seed("start", || trace.start_content.as_str().into())?;
    Ok(store)
}

fn play(engine: Engine, trace: &Trace, receiver: &Store<Text>) -> Result<()> {
    let (sender, lengths) = mpsc::channel();
    let _live =
        receiver.computed(|text| text.len::<Chars>().0).watch(move |length| sender.send(length));
    let mut length = lengths.recv()?;
    let mut changes = 0;

    let mut authors = BTreeMap::<u32, Author>::new();
    let mut stores = 0;
    let mut updates: Vec<Option<Update>> = Vec::with_capacity(trace.txns.len());
    let mut editing = Duration::ZERO;
    let mut receiving = Duration::ZERO;
    let mut reported = Instant::now();
    for (index, transaction) in trace.txns.iter().enumerate() {
        let started = Instant::now();
        let current = authors
            .remove(&transaction.agent)
            .and_then(|author| Some((author.lacks(trace, index)?, author)));
        let (lacking, mut author) = match current {
            Some(current) => current,
            None => {
                stores += 1;
                let author = Author::new(open(engine, trace, transaction.agent, stores)?, trace)?;
                (author.lacks(trace, index).unwrap_or_default(), author)
            }
        };
        for ancestor in lacking {
            author.receive(ancestor, updates[ancestor].as_ref())?;
        }
        let update = author
            .play(trace, index)
            .with_context(|| format!("transaction {index} cannot be played"))?;
        authors.insert(transaction.agent, author);
        editing += started.elapsed();

        let started = Instant::now();
        if let Some(update) = &update {
            receiver.replica().import(update.bytes())?;
        }
        for new_length in lengths.try_iter() {
            length = new_length;
            changes += 1;
        }
        receiving += started.elapsed();
        updates.push(update);

        if reported.elapsed() > Duration::from_secs(1) {
            eprintln!("{index} of {} transactions, {length} characters", trace.txns.len());
            reported = Instant::now();
        }
    }
    eprintln!(
        "{} transactions by {} authors: {editing:.2?} editing, {receiving:.2?} receiving",
        trace.txns.len(),
        authors.len()
    );
    eprintln!("the receiver's live length changed {changes} times, and ended at {length}");
    Ok(())
}
