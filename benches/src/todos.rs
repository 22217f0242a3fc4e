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

/// As long as a generated id.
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

/// Goes round and round some todos that are scattered over the list.
pub struct Tour {
    /// The index of each todo on the way.
    pub stops: Vec<usize>,
    visits: usize,
}

impl Tour {
    /// The first stop is in the middle.
    pub fn new(size: usize, stops: usize) -> Self {
        Self { stops: (0..stops).map(|stop| (size / 2 + stop * 7919) % size).collect(), visits: 0 }
    }

    /// The next `count` positions in `stops`.
    pub fn next(&mut self, count: usize) -> Vec<usize> {
        self.visits += count;
        (self.visits - count..self.visits).map(|visit| visit % self.stops.len()).collect()
    }
}

/// Stands for which todos are done.
pub fn checksum(done: impl IntoIterator<Item = bool>) -> usize {
    (1..).zip(done).filter_map(|(number, done)| done.then_some(number)).sum()
}

pub fn checksum_of(store: &Store<TodoList>) -> usize {
    store.read(|list| checksum(list.todos().iter().map(|todo| todo.done())))
}
