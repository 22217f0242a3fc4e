//! Describing a document file.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use pleach::Json;
use pleach_sync::__shared::Document;
use pleach_yjs::yrs::{ReadTxn, Transact};

use crate::files::print_line;
use crate::load::Loaded;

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
        let mut lines = vec![
            format!("engine      {}", loaded.engine),
            format!("format      {}", loaded.format),
            format!("size        {} bytes", loaded.bytes),
            format!("authors     {}", counts.len()),
            format!("operations  {}", counts.iter().sum::<u64>()),
            format!(
                "complete    {}",
                if loaded.document.is_missing_updates() {
                    "no, updates are missing"
                } else {
                    "yes"
                }
            ),
        ];
        let json = store.to_json();
        lines.extend(
            json.as_object()
                .into_iter()
                .flatten()
                .map(|(name, root)| format!("root        {name:?}: {}", describe(root))),
        );
        lines.extend(store.problems().iter().map(|problem| format!("unreadable  {problem}")));
        print_line(lines.join("\n"))
    }
}

fn describe(root: &Json) -> String {
    let (kind, count, unit) = match root {
        Json::Object(members) => ("map", members.len(), "key"),
        Json::Array(items) => ("list", items.len(), "item"),
        Json::String(text) => ("text", text.chars().count(), "character"),
        total => return format!("counter at {total}"),
    };
    format!("{kind} of {count} {unit}{}", if count == 1 { "" } else { "s" })
}
