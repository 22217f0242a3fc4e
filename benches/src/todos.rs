//! The usual model, and the order in which its todos are visited. `js/src/todos.ts` has the same.

#![allow(missing_docs)]

use pleach::prelude::*;

#[derive(Model)]
pub struct Todo {
    #[model(id)]
    pub id: Id,
    pub text: String,
    pub done: bool,
}

#[derive(Model, Default)]
pub struct TodoList {
    pub todos: MovableList<Todo>,
}

/// An id that is as long as a generated one.
pub fn id(number: usize) -> String {
    format!("{:021}", number as u64 * 2_654_435_761 % (1 << 32))
}

pub fn text(number: usize) -> String {
    format!("buy milk for day number {number}")
}

impl Todo {
    pub fn numbered(number: usize) -> Self {
        Self { id: id(number).into(), text: text(number), done: false }
    }
}

impl TodoList {
    pub fn of(size: usize) -> Self {
        Self { todos: (0..size).map(Todo::numbered).collect() }
    }
}

/// Some todos that are scattered over the list, and that operations visit in turn.
pub struct Sample {
    /// The index of each in the list.
    pub indexes: Vec<usize>,
    visits: usize,
}

impl Sample {
    /// Picks `len` of `size` todos. The first is in the middle of the list.
    pub fn new(size: usize, len: usize) -> Self {
        let indexes = (0..len).map(|position| (size / 2 + position * 7919) % size).collect();
        Self { indexes, visits: 0 }
    }

    /// The next `count` positions in `indexes`, starting over at its end.
    pub fn next(&mut self, count: usize) -> Vec<usize> {
        let first = self.visits;
        self.visits += count;
        (first..self.visits).map(|visit| visit % self.indexes.len()).collect()
    }
}

/// A number that differs when other todos are done.
pub fn checksum(done: impl IntoIterator<Item = bool>) -> usize {
    (1..).zip(done).filter_map(|(number, done)| done.then_some(number)).sum()
}

pub fn checksum_of(store: &Store<TodoList>) -> usize {
    store.read(|list| checksum(list.todos().iter().map(|todo| todo.done())))
}
