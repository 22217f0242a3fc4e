//! Pleach's side of the rows that have no document.

use anyhow::Result;
use pleach::prelude::*;
use pleach::{Computed, Subscription};
use pleach_bench::todos::{Sample, Todo, TodoList, checksum_of};
use pleach_bench::{Job, Work, timed};

use crate::documents::Total;
use crate::ours::{handles, toggle};

struct Todos {
    store: Store<TodoList>,
    handles: Vec<Handle<Todo>>,
    sample: Sample,
    operations: usize,
}

impl Todos {
    fn new(job: &Job) -> Result<Self> {
        let store = Store::new(TodoList::of(job.size))?;
        let sample = Sample::new(job.size, job.sample_len);
        Ok(Self { handles: handles(&store, &sample)?, store, sample, operations: job.operations })
    }
}

pub struct Edit {
    todos: Todos,
    path_bytes: Total,
    _listener: Subscription,
}

impl Edit {
    pub fn new(job: &Job) -> Result<Self> {
        let todos = Todos::new(job)?;
        let path_bytes = Total::default();
        let total = path_bytes.clone();
        let _listener = todos.store.on_patches(move |set| {
            for patch in set.patches() {
                total.add(patch.path().as_str().len() as u64);
            }
        });
        Ok(Self { todos, path_bytes, _listener })
    }
}

impl Work for Edit {
    fn round(&mut self) -> Result<f64> {
        let Todos { handles, sample, operations, .. } = &mut self.todos;
        timed(sample.next(*operations), |position| toggle(&handles[position]))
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
        let Todos { handles, sample, operations, .. } = &mut self.todos;
        timed(sample.next(*operations), |position| {
            toggle(&handles[position])?;
            self.last = self.open.get();
            Ok(())
        })
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "done": checksum_of(&self.todos.store), "open": self.last }))
    }
}
