//! Describing a document file.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use pleach::Json;
use pleach_protocol::document::Document;
use pleach_yjs::yrs::{ReadTxn, Transact};

use crate::load::Loaded;
use crate::output::{counted, print_line};

/// Describes a document: its engine, its authors and its roots.
#[derive(Args)]
#[command(after_help = "Example:
  pleach inspect todos.ydoc")]
pub struct Inspect {
    /// The document.
    #[arg(value_name = "DOC")]
    file: PathBuf,
}

impl Inspect {
    pub fn run(self) -> Result<()> {
        let loaded = Loaded::read_one(&self.file)?;
        let counts: Vec<u64> = match &loaded.document {
            Document::Yjs(yjs) => {
                let doc = &yjs.doc;
                doc.transact().state_vector().iter().map(|(_, clock)| (*clock).into()).collect()
            }
            Document::Loro(loro) => {
                let doc = &loro.doc;
                doc.oplog_vv().values().map(|count| count.unsigned_abs().into()).collect()
            }
        };
        let store = loaded.store(None)?;
        let complete =
            if loaded.document.is_missing_updates() { "no, updates are missing" } else { "yes" };
        let mut lines = vec![
            format!("engine      {}", loaded.engine),
            format!("format      {}", loaded.format),
            format!("size        {} bytes", loaded.bytes),
            format!("authors     {}", counts.len()),
            format!("operations  {}", counts.iter().sum::<u64>()),
            format!("complete    {complete}"),
        ];
        if let Json::Object(roots) = store.to_json() {
            for (name, root) in &roots {
                lines.push(format!("root        {name:?}: {}", describe(root)));
            }
        }
        for problem in store.problems().iter() {
            lines.push(format!("unreadable  {problem}"));
        }
        print_line(lines.join("\n"))
    }
}

fn describe(root: &Json) -> String {
    match root {
        Json::Object(members) => format!("map of {}", counted(members.len() as u64, "key")),
        Json::Array(items) => format!("list of {}", counted(items.len() as u64, "item")),
        Json::String(text) => {
            format!("text of {}", counted(text.chars().count() as u64, "character"))
        }
        total => format!("counter at {total}"),
    }
}
