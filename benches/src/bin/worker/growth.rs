//! Operations whose cost must not grow faster than log n. They have no baseline.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use pleach::prelude::*;
use pleach_bench::todos::{self, Sample, Todo, TodoList, checksum_of};
use pleach_bench::{Job, Work, timed};

use crate::engine::Engine;
use crate::ours::{handles, toggle};

pub struct Growth {
    operation: String,
    store: Store<TodoList>,
    todos: Vec<Handle<Todo>>,
    sample: Sample,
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
        let sample = Sample::new(job.size, job.sample_len);
        let Job { size, operations, .. } = job;
        let todos = handles(&store, &sample)?;
        Ok(Self {
            operation: operation.into(),
            store,
            todos,
            sample,
            size: *size,
            operations: *operations,
        })
    }
}

/// Each round leaves the list as it found it.
impl Work for Growth {
    fn round(&mut self) -> Result<f64> {
        let positions = self.sample.next(self.operations);
        let Self { store, todos, sample, size, .. } = &*self;
        let middle = size / 2;
        match self.operation.as_str() {
            "insert" => {
                let new: Vec<_> = (*size..size + positions.len()).map(Todo::numbered).collect();
                let took =
                    timed(new, |todo| Ok(store.edit(|list| list.todos().insert(middle, todo))?));
                store.edit(|list| {
                    for _ in &positions {
                        list.todos().remove(middle)?;
                    }
                    Ok::<_, pleach::Error>(())
                })?;
                took
            }
            "move" => {
                let there = positions.iter().map(|&position| {
                    (sample.indexes[position], (sample.indexes[position] + middle) % size)
                });
                let back = there.clone().rev().map(|(from, to)| (to, from));
                timed(there.chain(back).collect(), |(from, to)| {
                    Ok(store.edit(|list| list.todos().move_item(from, to))?)
                })
            }
            "path" => timed(positions, |position| {
                black_box(todos[position].path())?;
                Ok(())
            }),
            "index" => timed(positions, |position| {
                black_box(todos[position].index())?;
                Ok(())
            }),
            "find" => {
                let ids = positions
                    .iter()
                    .map(|&position| Id::from(todos::id(sample.indexes[position])))
                    .collect();
                timed(ids, |id| {
                    store.find::<Todo>(id).context("a todo is missing")?;
                    Ok(())
                })
            }
            "snapshot" => {
                let mut kept = store.snapshot();
                timed(positions.repeat(2), |position| {
                    toggle(&todos[position])?;
                    kept = store.snapshot();
                    Ok(())
                })
            }
            "sorted-view" => {
                let all = store.read(|list| list.todos().live());
                let sorted = all.sort_by_key(|todo| todo.done());
                let _listener = sorted.on_changes(|changes| _ = black_box(changes.len()));
                timed(positions.repeat(2), |position| toggle(&todos[position]))
            }
            "undo" => {
                let undo = store.undo_manager().start()?;
                let mut took = 0;
                for &position in &positions {
                    toggle(&todos[position])?;
                    let start = Instant::now();
                    undo.undo()?;
                    took += start.elapsed().as_nanos();
                }
                Ok(took as f64 / positions.len() as f64)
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
