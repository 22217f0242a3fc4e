//! The commands that make, read and change document files.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use pleach::{Engine, Json, Store};
use pleach_protocol::document::Document;

use crate::files::{self, name};
use crate::load::Loaded;
use crate::output::{print_json, progress};

/// Makes a document from JSON.
#[derive(Args)]
#[command(after_help = "Examples:
  pleach import todos.json --engine yjs -o todos.ydoc
  echo '[1, 2]' | pleach import - --engine loro --root numbers -o numbers.loro")]
pub struct Import {
    /// A JSON object or array, in UTF-8 or UTF-16.
    #[arg(value_name = "FILE.json")]
    file: PathBuf,
    /// Which kind of document to make.
    #[arg(long, value_name = "yjs|loro")]
    engine: Engine,
    /// The name of its root.
    #[arg(long, value_name = "NAME", default_value = "root")]
    root: String,
    /// Where to write it.
    #[arg(short, long, value_name = "DOC")]
    output: PathBuf,
}

impl Import {
    pub fn run(self) -> Result<()> {
        let json = files::read_json(&self.file)?;
        progress("building the document");
        let document = Document::new(self.engine.try_into()?, false);
        let build = || {
            ensure!(
                json.is_object() || json.is_array(),
                "the root of a document must be an object or an array"
            );
            Ok(document.attach(&Store::<Json>::from_json(&json)?, &self.root)?)
        };
        build().with_context(|| name(&self.file))?;
        Loaded { engine: self.engine, document, format: "", bytes: 0 }.write(&self.output)
    }
}

/// Prints a document as JSON. Several files are merged first.
#[derive(Args)]
#[command(after_help = "Examples:
  pleach export todos.ydoc
  pleach export base.loro update-1.loro update-2.loro --root todos")]
pub struct Export {
    /// Snapshots or updates of one document, in any order.
    #[arg(value_name = "DOC", required = true)]
    files: Vec<PathBuf>,
    /// Only this root, in place of an object of them all.
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let loaded = Loaded::read(&self.files)?;
        let json = loaded.to_json(self.root.as_deref())?;
        print_json(&json, true)
    }
}

/// Applies a JSON Patch (RFC 6902) as the smallest edits, so that the result merges with other copies.
#[derive(Args)]
#[command(after_help = r#"Examples:
  pleach patch todos.ydoc changes.json --root root -o todos.ydoc
  echo '[{"op": "add", "path": "/root/-", "value": 3}]' | pleach patch in.loro - -o out.loro"#)]
pub struct Patch {
    /// The document.
    #[arg(value_name = "DOC")]
    file: PathBuf,
    /// The patch. All of it is applied, or none.
    #[arg(value_name = "PATCH.json")]
    patch: PathBuf,
    /// The root that the paths start at. Without it, each path starts with a root's name.
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
    /// Where to write the result. It may be DOC.
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

impl Patch {
    pub fn run(self) -> Result<()> {
        let loaded = Loaded::read_one(&self.file)?;
        let json = files::read_json(&self.patch)?;
        let patches = pleach::Patch::from_json_patch(&json).with_context(|| name(&self.patch))?;
        let store = loaded.store(self.root.as_deref())?;
        progress("patching");
        store.apply_patches(&patches).with_context(|| name(&self.patch))?;
        loaded.write(&self.output)?;
        loaded.warn_if_incomplete();
        Ok(())
    }
}

/// Merges copies and updates of one document into one file.
#[derive(Args)]
#[command(after_help = "Example:
  pleach merge laptop.ydoc phone.ydoc -o both.ydoc")]
pub struct Merge {
    /// Snapshots or updates, in any order.
    #[arg(value_name = "DOC", required = true)]
    files: Vec<PathBuf>,
    /// Where to write the result.
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

impl Merge {
    pub fn run(self) -> Result<()> {
        let loaded = Loaded::read(&self.files)?;
        loaded.write(&self.output)?;
        loaded.warn_if_incomplete();
        Ok(())
    }
}

/// Prints the JSON Patch that turns one document's JSON into another's.
#[derive(Args)]
#[command(after_help = "Example:
  pleach diff monday.ydoc friday.ydoc > week.json")]
pub struct Diff {
    /// The document before.
    a: PathBuf,
    /// The document after. It may be of the other engine.
    b: PathBuf,
    /// Only this root, in place of an object of them all.
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
}

impl Diff {
    pub fn run(self) -> Result<()> {
        let read = |path| Loaded::read_one(path)?.to_json(self.root.as_deref());
        let store = Store::<Json>::from_json(&read(&self.a)?)?;
        let after = read(&self.b)?;
        let (sender, sets) = std::sync::mpsc::channel();
        progress("comparing");
        let _listener = store.on_patches(move |set| sender.send(set));
        store.apply_json(&after)?;
        let patches: Vec<_> = sets.try_iter().flat_map(|set| set.patches().to_vec()).collect();
        print_json(&pleach::Patch::to_json_patch(&patches), true)
    }
}
