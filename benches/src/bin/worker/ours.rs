//! Pleach's side of the rows that have a document.

use std::hint::black_box;

use anyhow::Result;
use pleach::prelude::*;
use pleach::{Replica, Subscription};
use pleach_bench::todos::{Todo, TodoList, Tour, checksum_of};
use replay::Keystroke;

use crate::documents::{Appender, Contents, Editor, Receiver, Side, Sink, Tally, Typist};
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
        let updates = sent.map(|sent| replica.on_update(move |update| sent(update.bytes())));
        let subscriptions = updates.transpose()?.into_iter().collect();
        Ok(Self { store, replica, todos: Vec::new(), subscriptions })
    }
}

impl Bound<TodoList> {
    /// Gives each todo of the tour a watcher of its own.
    fn watching(mut self, tour: &Tour, seen: &Tally) -> Result<Box<Self>> {
        self.todos = handles(&self.store, tour)?;
        self.subscriptions.extend(self.todos.iter().map(|todo| {
            let seen = seen.clone();
            todo.watch(|todo| todo.done(), move |done| seen.add((done == Some(true)).into()))
        }));
        Ok(Box::new(self))
    }
}

pub fn handles(store: &Store<TodoList>, tour: &Tour) -> pleach::Result<Vec<Handle<Todo>>> {
    store.read(|list| {
        tour.stops.iter().map(|&index| Ok(list.todos().try_get(index)?.handle())).collect()
    })
}

pub fn toggle(todo: &Handle<Todo>) -> Result<()> {
    Ok(todo.edit(|todo| todo.set_done(!todo.done()))?)
}

impl Side for Ours {
    fn editor(&self, document: &[u8], tour: &Tour, _: u64, sent: Sink) -> Result<Box<dyn Editor>> {
        Ok(Bound::new(self.0, document, Some(sent))?.watching(tour, &Tally::default())?)
    }

    fn receiver(&self, document: &[u8], tour: &Tour, seen: Tally) -> Result<Box<dyn Receiver>> {
        Ok(Bound::new(self.0, document, None)?.watching(tour, &seen)?)
    }

    fn open(&self, document: &[u8]) -> Result<Box<dyn FnOnce() -> Contents>> {
        let store: Store<TodoList> = self.0.bind(document)?;
        let contents = store.read(|list| {
            list.todos().iter().fold([0; 3], |[todos, bytes, done], todo| {
                let len = todo.id().as_str().len() + todo.text().len();
                [todos + 1, bytes + len, done + usize::from(todo.done())]
            })
        });
        Ok(Box::new(move || {
            drop(store);
            contents
        }))
    }

    fn typist(&self, sent: Sink) -> Result<Box<dyn Typist>> {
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
    fn toggle(&mut self, stop: usize) -> Result<()> {
        toggle(&self.todos[stop])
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

impl Typist for Bound<Text> {
    fn type_in(&mut self, keystrokes: &[Keystroke]) -> Result<()> {
        Ok(self.store.edit(|text| {
            keystrokes.iter().try_for_each(|Keystroke { position, deleted, inserted }| {
                text.splice(Chars(*position)..Chars(position + deleted), inserted)
            })
        })?)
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
