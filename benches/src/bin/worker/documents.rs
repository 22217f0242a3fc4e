//! The rows that have a document. Their loops and their results are the same for every side.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use pleach_bench::todos::Tour;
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
        tour: &Tour,
        author: u64,
        sent: Sink,
    ) -> Result<Box<dyn Editor>>;
    /// Every changed `done` goes to `seen`.
    fn receiver(&self, document: &[u8], tour: &Tour, seen: Tally) -> Result<Box<dyn Receiver>>;
    /// Loads the document and reads all of it. What it returns says what was read.
    fn open(&self, document: &[u8]) -> Result<Box<dyn FnOnce() -> Contents>>;
    fn typist(&self, sent: Sink) -> Result<Box<dyn Typist>>;
    fn appender(&self, _document: &[u8], _size: usize, _sent: Sink) -> Result<Box<dyn Appender>> {
        bail!("this side does not append")
    }
}

pub trait Editor {
    fn toggle(&mut self, stop: usize) -> Result<()>;
    fn checksum(&self) -> Result<usize>;
}

pub trait Receiver {
    fn import(&mut self, update: &[u8]) -> Result<()>;
    fn checksum(&self) -> Result<usize>;
}

pub trait Typist {
    fn type_in(&mut self, keystrokes: &[Keystroke]) -> Result<()>;
    fn text(&self) -> String;
}

pub trait Appender {
    fn append(&mut self, number: usize) -> Result<()>;
    fn ids(&self) -> Vec<String>;
}

/// How many todos there are, the bytes of their ids and texts, and how many are done.
pub type Contents = [usize; 3];

pub type Sink = Box<dyn Fn(&[u8]) + Send + Sync>;

/// A sum that callbacks add to. Only one thread does.
#[derive(Clone, Default)]
pub struct Tally(Arc<AtomicU64>);

impl Tally {
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// Sums the updates' hashes, so two sides agree only if they send the same bytes.
    fn hashing(&self) -> Sink {
        let tally = self.clone();
        Box::new(move |update| tally.add(xxh3_64(update)))
    }
}

pub fn work(name: &str, job: &Job, engine: Engine, side: Box<dyn Side>) -> Result<Box<dyn Work>> {
    let input = job.input.as_ref().context("it needs a file to read")?;
    let operations = job.operations;
    let tally = Tally::default();
    if name == "text" {
        let trace = without_idle_keystrokes(Trace::read(input)?);
        let typist = side.typist(tally.hashing())?;
        return Ok(Box::new(Typing { typist, trace, done: 0, operations, sent: tally }));
    }
    let document = std::fs::read(input)?;
    let tour = Tour::new(job.size, job.stops);
    Ok(match name {
        "edit" => {
            let editor = side.editor(&document, &tour, MEASURED, tally.hashing())?;
            Box::new(Editing { editor, tour, operations, sent: tally })
        }
        "remote" => {
            let (sender, updates) = std::sync::mpsc::channel();
            let sent: Sink = Box::new(move |update| drop(sender.send(update.to_vec())));
            let peer = match engine {
                Engine::Yjs => BareYjs.editor(&document, &tour, REMOTE, sent)?,
                Engine::Loro => BareLoro.editor(&document, &tour, REMOTE, sent)?,
            };
            let receiver = side.receiver(&document, &tour, tally.clone())?;
            Box::new(Receiving { receiver, peer, updates, tour, operations, seen: tally })
        }
        "open" => Box::new(Opening { side, document, contents: Contents::default() }),
        "append" => {
            let counter = tally.clone();
            let appender = side.appender(&document, job.size, Box::new(move |_| counter.add(1)))?;
            Box::new(Appending { appender, next: job.size, operations, sent: tally })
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
    tour: Tour,
    operations: usize,
    sent: Tally,
}

impl Work for Editing {
    fn round(&mut self) -> Result<f64> {
        timed(self.tour.next(self.operations), |stop| self.editor.toggle(stop))
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "done": self.editor.checksum()?, "updates": self.sent.get() }))
    }
}

struct Receiving {
    receiver: Box<dyn Receiver>,
    peer: Box<dyn Editor>,
    updates: std::sync::mpsc::Receiver<Vec<u8>>,
    tour: Tour,
    operations: usize,
    seen: Tally,
}

impl Work for Receiving {
    fn round(&mut self) -> Result<f64> {
        self.tour.next(self.operations).into_iter().try_for_each(|stop| self.peer.toggle(stop))?;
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
        Ok(json!({ "contents": self.contents }))
    }
}

struct Typing {
    typist: Box<dyn Typist>,
    trace: Trace,
    done: usize,
    operations: usize,
    sent: Tally,
}

impl Work for Typing {
    fn round(&mut self) -> Result<f64> {
        let next: Vec<_> = self.trace.txns.iter().skip(self.done).take(self.operations).collect();
        self.done += next.len();
        timed(next, |transaction| self.typist.type_in(&transaction.patches))
    }

    fn result(&mut self) -> Result<Json> {
        let text = self.typist.text();
        let finished = self.done == self.trace.txns.len();
        ensure!(!finished || text == self.trace.end_content, "the text is not the trace's");
        Ok(json!({ "text": xxh3_64(text.as_bytes()), "updates": self.sent.get() }))
    }
}

struct Appending {
    appender: Box<dyn Appender>,
    next: usize,
    operations: usize,
    sent: Tally,
}

impl Work for Appending {
    fn round(&mut self) -> Result<f64> {
        self.next += self.operations;
        timed((self.next - self.operations..self.next).collect(), |n| self.appender.append(n))
    }

    fn result(&mut self) -> Result<Json> {
        let ids = xxh3_64(self.appender.ids().concat().as_bytes());
        Ok(json!({ "ids": ids, "updates": self.sent.get() }))
    }
}
