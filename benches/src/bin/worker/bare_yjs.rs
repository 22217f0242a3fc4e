//! Hand-written code on yrs alone.

use anyhow::{Context, Result};
use pleach_bench::todos::{self, Sample, checksum};
use replay::Keystroke;
use yrs::types::{EntryChange, Event, ToJson};
use yrs::updates::decoder::Decode;
use yrs::{
    Any, Array, ArrayRef, DeepObservable, Doc, GetString, Map, MapPrelim, MapRef, Out, ReadTxn,
    Text, TextRef, Transact, Update,
};

use crate::documents::{Appender, Contents, Editor, Receiver, Side, Sink, TextEditor, Total};
use crate::engine::{MEASURED, ROOT, yjs_doc};

pub struct BareYjs;

struct Bare<T> {
    doc: Doc,
    containers: T,
    sent: Sink,
}

fn todos_of(doc: &Doc) -> Result<MapRef> {
    let root = doc.get_or_insert_map(ROOT);
    root.get(&doc.transact(), "todos").and_then(|todos| todos.cast().ok()).context("no todos")
}

fn todo(todos: &MapRef, txn: &impl ReadTxn, number: usize) -> Result<MapRef> {
    todos.get(txn, &todos::id(number)).and_then(|todo| todo.cast().ok()).context("no such todo")
}

fn is_done(todo: &MapRef, txn: &impl ReadTxn) -> bool {
    todo.get(txn, "done") == Some(Out::Any(Any::Bool(true)))
}

fn checksum_of(doc: &Doc) -> Result<usize> {
    let todos = todos_of(doc)?;
    let txn = doc.transact();
    let done = (0..todos.len(&txn) as usize).map(|n| Ok(is_done(&todo(&todos, &txn, n)?, &txn)));
    Ok(checksum(done.collect::<Result<Vec<_>>>()?))
}

fn prelim(number: usize) -> MapPrelim {
    let id = todos::id(number);
    let text = todos::text(number);
    MapPrelim::from([("id", Any::from(id)), ("text", text.into()), ("done", false.into())])
}

fn member<'a>(map: &'a Any, key: &str) -> &'a Any {
    match map {
        Any::Map(members) => members.get(key).unwrap_or(&Any::Null),
        _ => &Any::Null,
    }
}

impl Side for BareYjs {
    fn editor(
        &self,
        document: &[u8],
        sample: &Sample,
        author: u64,
        sent: Sink,
    ) -> Result<Box<dyn Editor>> {
        let doc = yjs_doc(document, author)?;
        let todos = todos_of(&doc)?;
        let containers: Vec<_> = sample
            .indexes
            .iter()
            .map(|&n| todo(&todos, &doc.transact(), n))
            .collect::<Result<_>>()?;
        Ok(Box::new(Bare { doc, containers, sent }))
    }

    fn receiver(&self, document: &[u8], _: &Sample, seen: Total) -> Result<Box<dyn Receiver>> {
        let doc = yjs_doc(document, MEASURED)?;
        doc.get_or_insert_map(ROOT).observe_deep("bench", move |txn, events| {
            for event in events.iter() {
                let Event::Map(event) = event else { continue };
                for change in event.keys(txn).values() {
                    seen.add(
                        matches!(change, EntryChange::Updated(_, Out::Any(Any::Bool(true)))).into(),
                    );
                }
            }
        });
        Ok(Box::new(doc))
    }

    fn open(&self, document: &[u8]) -> Result<Box<dyn FnOnce() -> Contents>> {
        let doc = yjs_doc(document, MEASURED)?;
        let json = doc.get_or_insert_map(ROOT).to_json(&doc.transact());
        Ok(Box::new(move || {
            drop(doc);
            let mut contents = Contents::default();
            let Any::Map(todos) = member(&json, "todos") else { return contents };
            for todo in todos.values() {
                let len = |key| member(todo, key).to_string().len();
                contents
                    .add_todo(len("id") + len("text"), *member(todo, "done") == Any::Bool(true));
            }
            contents
        }))
    }

    fn text_editor(&self, sent: Sink) -> Result<Box<dyn TextEditor>> {
        let doc = yjs_doc(&[], MEASURED)?;
        Ok(Box::new(Bare { containers: doc.get_or_insert_text(ROOT), doc, sent }))
    }

    fn appender(&self, _: &[u8], size: usize, sent: Sink) -> Result<Box<dyn Appender>> {
        let doc = yjs_doc(&[], MEASURED)?;
        let array = doc.get_or_insert_array(ROOT);
        let mut txn = doc.transact_mut();
        for number in (0..size).rev() {
            array.push_front(&mut txn, prelim(number));
        }
        drop(txn);
        Ok(Box::new(Bare { containers: array, doc, sent }))
    }
}

impl Editor for Bare<Vec<MapRef>> {
    fn toggle(&mut self, position: usize) -> Result<()> {
        let todo = &self.containers[position];
        let mut txn = self.doc.transact_mut();
        let done = is_done(todo, &txn);
        todo.insert(&mut txn, "done", !done);
        (self.sent)(&txn.encode_update_v1());
        Ok(())
    }

    fn checksum(&self) -> Result<usize> {
        checksum_of(&self.doc)
    }
}

impl Receiver for Doc {
    fn import(&mut self, update: &[u8]) -> Result<()> {
        Ok(self.transact_mut().apply_update(Update::decode_v1(update)?)?)
    }

    fn checksum(&self) -> Result<usize> {
        checksum_of(self)
    }
}

impl TextEditor for Bare<TextRef> {
    fn type_in(&mut self, keystrokes: &[Keystroke]) -> Result<()> {
        let text = &self.containers;
        let mut txn = self.doc.transact_mut();
        for Keystroke { position, deleted, inserted } in keystrokes {
            if *deleted > 0 {
                text.remove_range(&mut txn, *position as u32, *deleted as u32);
            }
            text.insert(&mut txn, *position as u32, inserted);
        }
        (self.sent)(&txn.encode_update_v1());
        Ok(())
    }

    fn text(&self) -> String {
        self.containers.get_string(&self.doc.transact())
    }
}

impl Appender for Bare<ArrayRef> {
    fn append(&mut self, number: usize) -> Result<()> {
        let mut txn = self.doc.transact_mut();
        self.containers.push_back(&mut txn, prelim(number));
        (self.sent)(&txn.encode_update_v1());
        Ok(())
    }

    fn ids(&self) -> Vec<String> {
        let txn = self.doc.transact();
        self.containers
            .iter(&txn)
            .map(|todo| member(&todo.to_json(&txn), "id").to_string())
            .collect()
    }
}
