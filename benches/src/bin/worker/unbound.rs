//! Pleach's side of the rows that have no document.

use anyhow::Result;
use pleach::prelude::*;
use pleach::{Computed, Subscription};
use pleach_bench::todos::{Todo, TodoList, Tour, checksum_of};
use pleach_bench::{Job, Work, timed};

use crate::documents::Tally;
use crate::ours::{handles, toggle};

struct Todos {
    store: Store<TodoList>,
    handles: Vec<Handle<Todo>>,
    tour: Tour,
    operations: usize,
}

impl Todos {
    fn new(job: &Job) -> Result<Self> {
        let store = Store::new(TodoList::of(job.size))?;
        let tour = Tour::new(job.size, job.stops);
        Ok(Self { handles: handles(&store, &tour)?, store, tour, operations: job.operations })
    }
}

pub struct Edit {
    todos: Todos,
    path_bytes: Tally,
    _listener: Subscription,
}

impl Edit {
    pub fn new(job: &Job) -> Result<Self> {
        let todos = Todos::new(job)?;
        let path_bytes = Tally::default();
        let tally = path_bytes.clone();
        let _listener = todos.store.on_patches(move |set| {
            set.patches().iter().for_each(|patch| tally.add(patch.path().as_str().len() as u64))
        });
        Ok(Self { todos, path_bytes, _listener })
    }
}

impl Work for Edit {
    fn round(&mut self) -> Result<f64> {
        let Todos { handles, tour, operations, .. } = &mut self.todos;
        timed(tour.next(*operations), |stop| toggle(&handles[stop]))
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "done": checksum_of(&self.todos.store), "paths": self.path_bytes.get() }))
    }
}

pub struct Derived {
    todos: Todos,
    open: Computed<usize>,
    last: usize,
}

impl Derived {
    pub fn new(job: &Job) -> Result<Self> {
        let todos = Todos::new(job)?;
        let open = todos.store.read(|list| list.todos().live()).filter(|todo| !todo.done()).count();
        Ok(Self { last: open.get(), todos, open })
    }
}

impl Work for Derived {
    fn round(&mut self) -> Result<f64> {
        let Todos { handles, tour, operations, .. } = &mut self.todos;
        timed(tour.next(*operations), |stop| {
            toggle(&handles[stop])?;
            self.last = self.open.get();
            Ok(())
        })
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "done": checksum_of(&self.todos.store), "open": self.last }))
    }
}
