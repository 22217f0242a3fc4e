//! Counts the bytes that a store keeps. It is a program of its own, because the counting allocator
//! would slow the others.

use anyhow::Result;
use clap::Parser;
use pleach::Store;
use pleach_bench::todos::TodoList;
use pleach_bench::{Job, Work, serve};
use serde_json::{Value as Json, json};

struct Memory {
    size: usize,
    store: Option<Store<TodoList>>,
}

impl Work for Memory {
    fn round(&mut self) -> Result<f64> {
        self.store = None;
        let counted =
            allocation_counter::measure(|| self.store = Store::new(TodoList::of(self.size)).ok());
        Ok(counted.bytes_current as f64 / self.size as f64)
    }

    fn result(&mut self) -> Result<Json> {
        let letters = |store: &Store<TodoList>| {
            store.read(|list| list.todos().iter().map(|todo| todo.text().len()).sum::<usize>())
        };
        Ok(json!({ "letters": self.store.as_ref().map(letters) }))
    }
}

fn main() -> Result<()> {
    serve(Box::new(Memory { size: Job::parse().size, store: None }))
}
