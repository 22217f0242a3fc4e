//! The rows that have a document. Their loops and their results are the same for every side.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use pleach_bench::todos::Sample;
use pleach_bench::{Job, Work, timed};
use replay::{Keystroke, Trace};
use serde_json::{Value as Json, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::engine::{Engine, MEASURED, REMOTE};
use crate::{BareLoro, BareYjs};

/// Pleach, or hand-written code on an engine.
pub trait Side {
    /// Every update goes to `sent`.
    fn editor(
        &self,
        document: &[u8],
        sample: &Sample,
        author: u64,
        sent: Sink,
    ) -> Result<Box<dyn Editor>>;
    /// Every changed `done` goes to `seen`.
    fn receiver(&self, document: &[u8], sample: &Sample, seen: Total) -> Result<Box<dyn Receiver>>;
    /// Loads the document and reads all of it. The closure that it returns runs after the timing,
    /// and says what was read.
    fn open(&self, document: &[u8]) -> Result<Box<dyn FnOnce() -> Contents>>;
    fn text_editor(&self, sent: Sink) -> Result<Box<dyn TextEditor>>;
    fn appender(&self, _document: &[u8], _size: usize, _sent: Sink) -> Result<Box<dyn Appender>> {
        bail!("this side does not append")
    }
}

pub trait Editor {
    fn toggle(&mut self, position: usize) -> Result<()>;
    fn checksum(&self) -> Result<usize>;
}

pub trait Receiver {
    fn import(&mut self, update: &[u8]) -> Result<()>;
    fn checksum(&self) -> Result<usize>;
}

pub trait TextEditor {
    fn type_in(&mut self, keystrokes: &[Keystroke]) -> Result<()>;
    fn text(&self) -> String;
}

pub trait Appender {
    fn append(&mut self, number: usize) -> Result<()>;
    fn ids(&self) -> Vec<String>;
}

/// What a side found in the document that it opened.
#[derive(Default)]
pub struct Contents {
    todos: usize,
    /// The bytes of their ids and texts.
    bytes: usize,
    done: usize,
}

impl Contents {
    #[inline]
    pub fn add_todo(&mut self, bytes: usize, is_done: bool) {
        self.todos += 1;
        self.bytes += bytes;
        self.done += usize::from(is_done);
    }
}

pub type Sink = Box<dyn Fn(&[u8]) + Send + Sync>;

/// A sum that callbacks add to. They all run on one thread, so adding needs no atomic operation.
#[derive(Clone, Default)]
pub struct Total(Arc<AtomicU64>);

impl Total {
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// Sums the updates' hashes, so two sides agree only if they send the same bytes.
    fn hashing(&self) -> Sink {
        let total = self.clone();
        Box::new(move |update| total.add(xxh3_64(update)))
    }
}

pub fn work(name: &str, job: &Job, engine: Engine, side: Box<dyn Side>) -> Result<Box<dyn Work>> {
    let input = job.input.as_ref().context("it needs a file to read")?;
    let operations = job.operations;
    let total = Total::default();
    if name == "text" {
        let trace = without_idle_keystrokes(Trace::read(input)?);
        let text_editor = side.text_editor(total.hashing())?;
        return Ok(Box::new(Typing { text_editor, trace, done: 0, operations, sent: total }));
    }
    let document = std::fs::read(input)?;
    let sample = Sample::new(job.size, job.sample_len);
    Ok(match name {
        "edit" => {
            let editor = side.editor(&document, &sample, MEASURED, total.hashing())?;
            Box::new(Editing { editor, sample, operations, sent: total })
        }
        "remote" => {
            let (sender, updates) = std::sync::mpsc::channel();
            let sent: Sink = Box::new(move |update| drop(sender.send(update.to_vec())));
            let peer = match engine {
                Engine::Yjs => BareYjs.editor(&document, &sample, REMOTE, sent)?,
                Engine::Loro => BareLoro.editor(&document, &sample, REMOTE, sent)?,
            };
            let receiver = side.receiver(&document, &sample, total.clone())?;
            Box::new(Receiving { receiver, peer, updates, sample, operations, seen: total })
        }
        "open" => Box::new(Opening { side, document, contents: Contents::default() }),
        "append" => {
            let counter = total.clone();
            let appender = side.appender(&document, job.size, Box::new(move |_| counter.add(1)))?;
            Box::new(Appending { appender, next: job.size, operations, sent: total })
        }
        other => bail!("no work is called {other:?}"),
    })
}

/// Drops the few keystrokes that replace text with itself, for which Pleach sends nothing.
fn without_idle_keystrokes(mut trace: Trace) -> Trace {
    let mut text = Vec::new();
    for transaction in &mut trace.txns {
        transaction.patches.retain(|Keystroke { position, deleted, inserted }| {
            let removed = text.splice(*position..position + deleted, inserted.chars());
            !removed.eq(inserted.chars())
        });
    }
    trace.txns.retain(|transaction| !transaction.patches.is_empty());
    trace
}

struct Editing {
    editor: Box<dyn Editor>,
    sample: Sample,
    operations: usize,
    sent: Total,
}

impl Work for Editing {
    fn round(&mut self) -> Result<f64> {
        timed(self.sample.next(self.operations), |position| self.editor.toggle(position))
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "done": self.editor.checksum()?, "updates": self.sent.get() }))
    }
}

struct Receiving {
    receiver: Box<dyn Receiver>,
    peer: Box<dyn Editor>,
    updates: std::sync::mpsc::Receiver<Vec<u8>>,
    sample: Sample,
    operations: usize,
    seen: Total,
}

impl Work for Receiving {
    fn round(&mut self) -> Result<f64> {
        for position in self.sample.next(self.operations) {
            self.peer.toggle(position)?;
        }
        let updates: Vec<_> = self.updates.try_iter().collect();
        timed(updates.iter().collect(), |update| self.receiver.import(update))
    }

    fn result(&mut self) -> Result<Json> {
        let done = self.receiver.checksum()?;
        ensure!(done == self.peer.checksum()?, "the receiver differs from the sender");
        Ok(json!({ "done": done, "seen": self.seen.get() }))
    }
}

struct Opening {
    side: Box<dyn Side>,
    document: Vec<u8>,
    contents: Contents,
}

impl Work for Opening {
    fn round(&mut self) -> Result<f64> {
        let start = Instant::now();
        let opened = self.side.open(&self.document)?;
        let took = start.elapsed();
        self.contents = opened();
        Ok(took.as_nanos() as f64)
    }

    fn result(&mut self) -> Result<Json> {
        let Contents { todos, bytes, done } = self.contents;
        Ok(json!({ "contents": [todos, bytes, done] }))
    }
}

struct Typing {
    text_editor: Box<dyn TextEditor>,
    trace: Trace,
    done: usize,
    operations: usize,
    sent: Total,
}

impl Work for Typing {
    fn round(&mut self) -> Result<f64> {
        let next: Vec<_> = self.trace.txns.iter().skip(self.done).take(self.operations).collect();
        self.done += next.len();
        timed(next, |transaction| self.text_editor.type_in(&transaction.patches))
    }

    fn result(&mut self) -> Result<Json> {
        let text = self.text_editor.text();
        let finished = self.done == self.trace.txns.len();
        ensure!(!finished || text == self.trace.end_content, "the text is not the trace's");
        Ok(json!({ "text": xxh3_64(text.as_bytes()), "updates": self.sent.get() }))
    }
}

struct Appending {
    appender: Box<dyn Appender>,
    next: usize,
    operations: usize,
    sent: Total,
}

impl Work for Appending {
    fn round(&mut self) -> Result<f64> {
        let first = self.next;
        self.next += self.operations;
        timed((first..self.next).collect(), |n| self.appender.append(n))
    }

    fn result(&mut self) -> Result<Json> {
        let ids = xxh3_64(self.appender.ids().concat().as_bytes());
        Ok(json!({ "ids": ids, "updates": self.sent.get() }))
    }
}
