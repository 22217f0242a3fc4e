//! Toggles a todo through the Rust libraries that write a whole struct into a document.

use anyhow::{Result, bail};
use clap::Parser;
use pleach_bench::todos::{self, Sample, checksum};
use pleach_bench::{Job, Work, serve, timed};
use serde_json::{Value as Json, json};

/// A list of todos and its document.
trait Mirror {
    fn toggle(&mut self, index: usize) -> Result<Vec<u8>>;
    /// The checksum of the todos as they read back from the document.
    fn checksum(&self) -> Result<usize>;
}

mod on_loro {
    use loro::{ExportMode, LoroDoc};
    use lorosurgeon::{DocSync, Hydrate, Reconcile};

    use super::*;

    #[derive(Hydrate, Reconcile)]
    struct Todo {
        #[key]
        id: String,
        text: String,
        done: bool,
    }

    #[derive(Hydrate, Reconcile)]
    #[loro(root = "list")]
    struct TodoList {
        #[loro(movable)]
        todos: Vec<Todo>,
    }

    pub fn mirror(size: usize) -> Result<impl Mirror> {
        let todo = |n| Todo { id: todos::id(n), text: todos::text(n), done: false };
        let list = TodoList { todos: (0..size).map(todo).collect() };
        let doc = LoroDoc::new();
        list.to_doc(&doc)?;
        doc.commit();
        Ok((list, doc))
    }

    impl Mirror for (TodoList, LoroDoc) {
        fn toggle(&mut self, index: usize) -> Result<Vec<u8>> {
            let (list, doc) = self;
            let before = doc.oplog_vv();
            list.todos[index].done ^= true;
            list.to_doc(doc)?;
            Ok(doc.export(ExportMode::updates(&before))?)
        }

        fn checksum(&self) -> Result<usize> {
            Ok(checksum(TodoList::from_doc(&self.1)?.todos.iter().map(|todo| todo.done)))
        }
    }
}

mod on_automerge {
    use automerge::AutoCommit;
    use autosurgeon::{Hydrate, Reconcile, hydrate, reconcile};

    use super::*;

    #[derive(Hydrate, Reconcile)]
    struct Todo {
        #[key]
        id: String,
        text: String,
        done: bool,
    }

    #[derive(Hydrate, Reconcile)]
    struct TodoList {
        todos: Vec<Todo>,
    }

    pub fn mirror(size: usize) -> Result<impl Mirror> {
        let todo = |n| Todo { id: todos::id(n), text: todos::text(n), done: false };
        let list = TodoList { todos: (0..size).map(todo).collect() };
        let mut doc = AutoCommit::new();
        reconcile(&mut doc, &list)?;
        doc.save_incremental();
        Ok((list, doc))
    }

    impl Mirror for (TodoList, AutoCommit) {
        fn toggle(&mut self, index: usize) -> Result<Vec<u8>> {
            let (list, doc) = self;
            list.todos[index].done ^= true;
            reconcile(doc, &*list)?;
            Ok(doc.save_incremental())
        }

        fn checksum(&self) -> Result<usize> {
            Ok(checksum(hydrate::<_, TodoList>(&self.1)?.todos.iter().map(|todo| todo.done)))
        }
    }
}

struct Toggle {
    mirror: Box<dyn Mirror>,
    sample: Sample,
    operations: usize,
}

impl Work for Toggle {
    fn round(&mut self) -> Result<f64> {
        timed(self.sample.next(self.operations), |position| {
            self.mirror.toggle(self.sample.indexes[position])?;
            Ok(())
        })
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "done": self.mirror.checksum()? }))
    }
}

fn main() -> Result<()> {
    let Job { work, size, sample_len, operations, .. } = Job::parse();
    let mirror: Box<dyn Mirror> = match work.as_str() {
        "lorosurgeon" => Box::new(on_loro::mirror(size)?),
        "autosurgeon" => Box::new(on_automerge::mirror(size)?),
        other => bail!("no work is called {other:?}"),
    };
    serve(Box::new(Toggle { mirror, sample: Sample::new(size, sample_len), operations }))
}
