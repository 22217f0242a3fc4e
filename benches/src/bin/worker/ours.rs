//! Pleach's side of the rows that have a document.

use std::hint::black_box;

use anyhow::Result;
use pleach::prelude::*;
use pleach::{Replica, Subscription};
use pleach_bench::todos::{Sample, Todo, TodoList, checksum_of};
use replay::Keystroke;

use crate::documents::{Appender, Contents, Editor, Receiver, Side, Sink, TextEditor, Total};
use crate::engine::Engine;

pub struct Ours(pub Engine);

struct Bound<T> {
    store: Store<T>,
    replica: Replica,
    todos: Vec<Handle<Todo>>,
    subscriptions: Vec<Subscription>,
}

impl<T: Model + Default> Bound<T> {
    fn new(engine: Engine, document: &[u8], sent: Option<Sink>) -> Result<Self> {
        let store = engine.bind(document)?;
        let replica = store.replica();
        let mut subscriptions = Vec::new();
        if let Some(sent) = sent {
            subscriptions.push(replica.on_update(move |update| sent(update.bytes()))?);
        }
        Ok(Self { store, replica, todos: Vec::new(), subscriptions })
    }
}

impl Bound<TodoList> {
    /// Gives each todo of the sample a watcher of its own.
    fn watching(mut self, sample: &Sample, seen: &Total) -> Result<Box<Self>> {
        self.todos = handles(&self.store, sample)?;
        self.subscriptions.extend(self.todos.iter().map(|todo| {
            let seen = seen.clone();
            todo.watch(|todo| todo.done(), move |done| seen.add((done == Some(true)).into()))
        }));
        Ok(Box::new(self))
    }
}

pub fn handles(store: &Store<TodoList>, sample: &Sample) -> pleach::Result<Vec<Handle<Todo>>> {
    store.read(|list| {
        sample.indexes.iter().map(|&index| Ok(list.todos().try_get(index)?.handle())).collect()
    })
}

pub fn toggle(todo: &Handle<Todo>) -> Result<()> {
    Ok(todo.edit(|todo| todo.set_done(!todo.done()))?)
}

impl Side for Ours {
    fn editor(
        &self,
        document: &[u8],
        sample: &Sample,
        _: u64,
        sent: Sink,
    ) -> Result<Box<dyn Editor>> {
        Ok(Bound::new(self.0, document, Some(sent))?.watching(sample, &Total::default())?)
    }

    fn receiver(&self, document: &[u8], sample: &Sample, seen: Total) -> Result<Box<dyn Receiver>> {
        Ok(Bound::new(self.0, document, None)?.watching(sample, &seen)?)
    }

    fn open(&self, document: &[u8]) -> Result<Box<dyn FnOnce() -> Contents>> {
        let store: Store<TodoList> = self.0.bind(document)?;
        let contents = store.read(|list| {
            let mut contents = Contents::default();
            for todo in list.todos().iter() {
                contents.add_todo(todo.id().as_str().len() + todo.text().len(), todo.done());
            }
            contents
        });
        Ok(Box::new(move || {
            drop(store);
            contents
        }))
    }

    fn text_editor(&self, sent: Sink) -> Result<Box<dyn TextEditor>> {
        let mut bound = Bound::<Text>::new(self.0, &[], Some(sent))?;
        let watcher = bound.store.watch(|text| text.len::<Chars>(), |len| _ = black_box(len));
        bound.subscriptions.push(watcher);
        Ok(Box::new(bound))
    }

    fn appender(&self, document: &[u8], _: usize, sent: Sink) -> Result<Box<dyn Appender>> {
        let mut bound = Bound::<TodoList>::new(self.0, document, Some(sent))?;
        let watcher = bound.store.watch(|list| list.todos().len(), |len| _ = black_box(len));
        bound.subscriptions.push(watcher);
        Ok(Box::new(bound))
    }
}

impl Editor for Bound<TodoList> {
    fn toggle(&mut self, position: usize) -> Result<()> {
        toggle(&self.todos[position])
    }

    fn checksum(&self) -> Result<usize> {
        Ok(checksum_of(&self.store))
    }
}

impl Receiver for Bound<TodoList> {
    fn import(&mut self, update: &[u8]) -> Result<()> {
        Ok(self.replica.import(update)?)
    }

    fn checksum(&self) -> Result<usize> {
        Ok(checksum_of(&self.store))
    }
}

impl TextEditor for Bound<Text> {
    fn type_in(&mut self, keystrokes: &[Keystroke]) -> Result<()> {
        self.store.edit(|text| {
            for Keystroke { position, deleted, inserted } in keystrokes {
                text.splice(Chars(*position)..Chars(position + deleted), inserted)?;
            }
            Ok::<_, pleach::Error>(())
        })?;
        Ok(())
    }

    fn text(&self) -> String {
        self.store.get().to_string()
    }
}

impl Appender for Bound<TodoList> {
    fn append(&mut self, number: usize) -> Result<()> {
        Ok(self.store.edit(|list| list.todos().push(Todo::numbered(number)))?)
    }

    fn ids(&self) -> Vec<String> {
        self.store.read(|list| list.todos().iter().map(|todo| todo.id().to_string()).collect())
    }
}
