//! Hand-written code on loro alone.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use loro::{
    Container, LoroDoc, LoroMap, LoroMovableList, LoroText, LoroValue, Subscription,
    ValueOrContainer,
};
use pleach_bench::todos::{Sample, checksum};
use replay::Keystroke;

use crate::documents::{Contents, Editor, Receiver, Side, Sink, TextEditor, Total};
use crate::engine::{MEASURED, ROOT, loro_doc};

pub struct BareLoro;

struct Bare<T> {
    doc: LoroDoc,
    containers: T,
    _subscription: Subscription,
}

impl<T> Bare<T> {
    fn sending(doc: LoroDoc, containers: T, sent: Sink) -> Box<Self> {
        let _subscription = doc.subscribe_local_update(Box::new(move |update| {
            sent(update);
            true
        }));
        Box::new(Self { doc, containers, _subscription })
    }
}

fn todos_of(doc: &LoroDoc) -> Result<LoroMovableList> {
    match doc.get_map(ROOT).get("todos") {
        Some(ValueOrContainer::Container(Container::MovableList(todos))) => Ok(todos),
        _ => bail!("no todos"),
    }
}

fn todo(todos: &LoroMovableList, index: usize) -> Result<LoroMap> {
    todos
        .get(index)
        .and_then(|todo| todo.into_container().ok()?.into_map().ok())
        .context("no such todo")
}

fn is_true(value: Option<&ValueOrContainer>) -> bool {
    matches!(value, Some(ValueOrContainer::Value(LoroValue::Bool(true))))
}

fn checksum_of(doc: &LoroDoc) -> Result<usize> {
    let todos = todos_of(doc)?;
    let done = (0..todos.len()).map(|n| Ok(is_true(todo(&todos, n)?.get("done").as_ref())));
    Ok(checksum(done.collect::<Result<Vec<_>>>()?))
}

impl Side for BareLoro {
    fn editor(
        &self,
        document: &[u8],
        sample: &Sample,
        author: u64,
        sent: Sink,
    ) -> Result<Box<dyn Editor>> {
        let doc = loro_doc(document, author)?;
        let todos = todos_of(&doc)?;
        let containers: Vec<_> =
            sample.indexes.iter().map(|&n| todo(&todos, n)).collect::<Result<_>>()?;
        Ok(Bare::sending(doc, containers, sent))
    }

    fn receiver(&self, document: &[u8], _: &Sample, seen: Total) -> Result<Box<dyn Receiver>> {
        let doc = loro_doc(document, MEASURED)?;
        let _subscription = doc.subscribe_root(Arc::new(move |event| {
            for delta in event.events.iter().filter_map(|change| change.diff.as_map()) {
                for value in delta.updated.values() {
                    seen.add(is_true(value.as_ref()).into());
                }
            }
        }));
        Ok(Box::new(Bare { doc, containers: (), _subscription }))
    }

    fn open(&self, document: &[u8]) -> Result<Box<dyn FnOnce() -> Contents>> {
        let doc = loro_doc(document, MEASURED)?;
        let json = doc.get_deep_value();
        Ok(Box::new(move || {
            drop(doc);
            let mut contents = Contents::default();
            let Some(todos) = json[ROOT]["todos"].as_list() else { return contents };
            for todo in todos.iter() {
                let len = |key: &str| todo[key].as_string().map_or(0, |text| text.len());
                contents.add_todo(len("id") + len("text"), todo["done"] == LoroValue::Bool(true));
            }
            contents
        }))
    }

    fn text_editor(&self, sent: Sink) -> Result<Box<dyn TextEditor>> {
        let doc = loro_doc(&[], MEASURED)?;
        let text = doc.get_text(ROOT);
        Ok(Bare::sending(doc, text, sent))
    }
}

impl Editor for Bare<Vec<LoroMap>> {
    fn toggle(&mut self, position: usize) -> Result<()> {
        let todo = &self.containers[position];
        todo.insert("done", !is_true(todo.get("done").as_ref()))?;
        self.doc.commit();
        Ok(())
    }

    fn checksum(&self) -> Result<usize> {
        checksum_of(&self.doc)
    }
}

impl Receiver for Bare<()> {
    fn import(&mut self, update: &[u8]) -> Result<()> {
        self.doc.import(update)?;
        Ok(())
    }

    fn checksum(&self) -> Result<usize> {
        checksum_of(&self.doc)
    }
}

impl TextEditor for Bare<LoroText> {
    fn type_in(&mut self, keystrokes: &[Keystroke]) -> Result<()> {
        for Keystroke { position, deleted, inserted } in keystrokes {
            self.containers.delete(*position, *deleted)?;
            self.containers.insert(*position, inserted)?;
        }
        self.doc.commit();
        Ok(())
    }

    fn text(&self) -> String {
        self.containers.to_string()
    }
}
