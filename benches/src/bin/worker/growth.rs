//! Operations whose cost must not grow faster than log n. They have no baseline.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use pleach::prelude::*;
use pleach_bench::todos::{self, Todo, TodoList, Tour, checksum_of};
use pleach_bench::{Job, Work, timed};

use crate::engine::Engine;
use crate::ours::{handles, toggle};

pub struct Growth {
    operation: String,
    store: Store<TodoList>,
    todos: Vec<Handle<Todo>>,
    tour: Tour,
    size: usize,
    operations: usize,
}

impl Growth {
    pub fn new(operation: &str, engine: &str, job: &Job) -> Result<Self> {
        let store = match engine {
            "unbound" => Store::new(TodoList::of(job.size))?,
            bound => {
                let document = std::fs::read(job.input.as_ref().context("it needs a document")?)?;
                bound.parse::<Engine>()?.bind(&document)?
            }
        };
        let tour = Tour::new(job.size, job.stops);
        let Job { size, operations, .. } = job;
        let todos = handles(&store, &tour)?;
        Ok(Self {
            operation: operation.into(),
            store,
            todos,
            tour,
            size: *size,
            operations: *operations,
        })
    }
}

/// Each round leaves the list as it found it.
impl Work for Growth {
    fn round(&mut self) -> Result<f64> {
        let stops = self.tour.next(self.operations);
        let Self { store, todos, tour, size, .. } = &*self;
        let middle = size / 2;
        match self.operation.as_str() {
            "insert" => {
                let new: Vec<_> = (*size..size + stops.len()).map(Todo::numbered).collect();
                let took =
                    timed(new, |todo| Ok(store.edit(|list| list.todos().insert(middle, todo))?));
                store.edit(|list| stops.iter().try_for_each(|_| list.todos().remove(middle)))?;
                took
            }
            "move" => {
                let there = stops
                    .iter()
                    .map(|&stop| (tour.stops[stop], (tour.stops[stop] + middle) % size));
                let back = there.clone().rev().map(|(from, to)| (to, from));
                timed(there.chain(back).collect(), |(from, to)| {
                    Ok(store.edit(|list| list.todos().move_item(from, to))?)
                })
            }
            "path" => timed(stops, |stop| Ok(black_box(todos[stop].path()).map(drop)?)),
            "index" => timed(stops, |stop| Ok(black_box(todos[stop].index()).map(drop)?)),
            "find" => {
                let ids = stops.iter().map(|&stop| Id::from(todos::id(tour.stops[stop]))).collect();
                timed(ids, |id| store.find::<Todo>(id).map(drop).context("a todo is missing"))
            }
            "snapshot" => {
                let mut kept = store.snapshot();
                timed(stops.repeat(2), |stop| {
                    toggle(&todos[stop])?;
                    kept = store.snapshot();
                    Ok(())
                })
            }
            "sorted-view" => {
                let all = store.read(|list| list.todos().live());
                let sorted = all.sort_by_key(|todo| todo.done());
                let _listener = sorted.on_changes(|changes| _ = black_box(changes.len()));
                timed(stops.repeat(2), |stop| toggle(&todos[stop]))
            }
            "undo" => {
                let undo = store.undo_manager().start()?;
                let mut took = 0;
                for &stop in &stops {
                    toggle(&todos[stop])?;
                    let start = Instant::now();
                    undo.undo()?;
                    took += start.elapsed().as_nanos();
                }
                Ok(took as f64 / stops.len() as f64)
            }
            other => bail!("no operation is called {other:?}"),
        }
    }

    fn result(&mut self) -> Result<Json> {
        let in_order = self.store.read(|list| {
            list.todos()
                .iter()
                .map(|todo| todo.id())
                .eq((0..self.size).map(|n| Id::from(todos::id(n))))
        });
        ensure!(in_order && checksum_of(&self.store) == 0, "the list is not as it began");
        Ok(Json::Null)
    }
}
