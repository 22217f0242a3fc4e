//! Checks the structure of the core crate. The tables here are the rules' settings.
//!
//! - [`layers`]: a file names only items of its own layer and earlier ones.
//! - [`types`]: no type grows too large, or gains internal methods from a later layer.
//! - [`kinds`]: a `match` on a field kind lists every kind.

mod kinds;
mod layers;
mod names;
#[cfg(test)]
mod tests;
mod types;
mod walk;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use names::Names;
use proc_macro2::Span;

use crate::commands::root;

const CORE: &str = "crates/pleach/src";

/// The top-level modules, earliest first.
const LAYERS: &Order = &[
    &["value"],
    &["document"],
    &["schema"],
    &["tree"],
    &["session"],
    &["model"],
    &["store"],
    &["live"],
    &["undo"],
    &["toolkit"],
    &["reflect"],
    &["api"],
];

/// The modules of `tree`, earliest first.
const TREE_LAYERS: &Order = &[
    &["arena"],
    &["mapping"],
    &["checks"],
    &["observe"],
    // Each kind has a part in all of these, and they reach the kinds through exhaustive matches.
    &["change", "transaction", "node_tree", "read", "apply", "build", "receive", "edit", "kinds"],
    &["computed_subtree", "union", "verify"],
];

/// Each module whose children are in layers, with their order. Its own file counts as the last.
const LAYERED_MODULES: &[(&[&str], &Order)] = &[(&[], LAYERS), (&["tree"], TREE_LAYERS)];

/// In each pair, the first module must not name the second, although they share a layer.
const FORBIDDEN: &[(&str, &str)] = &[
    ("read", "apply"),
    ("read", "build"),
    ("read", "receive"),
    ("read", "edit"),
    ("apply", "build"),
    ("apply", "receive"),
    ("apply", "edit"),
    ("build", "receive"),
    ("build", "edit"),
    ("receive", "edit"),
];

/// A file, and the item of a later layer that it may name.
const EXCEPTIONS: &[(&str, &str)] = &[("schema/callbacks.rs", "AnyView")];

/// The modules in `lib.rs` that only re-export, and so need no layer.
const FACADES: &[&str] = &["prelude", "__private", "__binding"];

/// The enums that have a variant for each field kind, with the layer that defines each.
const KIND_ENUMS: &[(&str, &str)] = &[
    ("document", "Content"),
    ("document", "Diff"),
    ("document", "Kind"),
    ("schema", "Form"),
    ("tree", "Body"),
    ("tree", "Change"),
];

const MAX_FIELDS: usize = 12;
const MAX_IMPL_FILES: usize = 5;

/// Layers, earliest first. Modules in one layer may name each other.
type Order = [&'static [&'static str]];

/// Prints each violation in the core crate, and fails if there is one.
pub fn check() -> Result<()> {
    let mut files = Vec::new();
    read_folder(&root().join(CORE), "", &mut files)?;
    let names = Names::collect(&files);
    for (layer, name) in KIND_ENUMS {
        // Otherwise a rename would switch the rule off unnoticed.
        ensure!(names.has_enum(layer, name), "KIND_ENUMS lists `{name}`, which `{layer}` lacks");
    }
    let violations = find_violations(&files, &names);
    for Violation { file, line, reason } in &violations {
        eprintln!("{CORE}/{file}:{line}: {reason}");
    }
    ensure!(violations.is_empty(), "violations of the core's structure: {}", violations.len());
    Ok(())
}

fn find_violations(files: &[SourceFile], names: &Names) -> BTreeSet<Violation> {
    let mut findings = Findings::default();
    for file in files {
        walk::check_file(file, names, &mut findings);
    }
    findings.impl_files.check(&mut findings.violations);
    findings.violations
}

fn read_folder(folder: &Path, prefix: &str, files: &mut Vec<SourceFile>) -> Result<()> {
    let entries = folder.read_dir().with_context(|| format!("cannot list {}", folder.display()))?;
    for entry in entries {
        let entry = entry?;
        let path = format!("{prefix}{}", entry.file_name().to_string_lossy());
        if entry.file_type()?.is_dir() {
            read_folder(&entry.path(), &format!("{path}/"), files)?;
        } else if path.ends_with(".rs") {
            let text =
                fs::read_to_string(entry.path()).with_context(|| format!("cannot read {path}"))?;
            files.push(SourceFile::parse(&path, &text)?);
        }
    }
    Ok(())
}

struct SourceFile {
    /// The path from the crate's `src`, with forward slashes.
    path: String,
    syntax: syn::File,
}

impl SourceFile {
    fn parse(path: &str, text: &str) -> Result<Self> {
        let syntax = syn::parse_file(text)
            .map_err(|error| anyhow!("{CORE}/{path}:{}: {error}", error.span().start().line))?;
        Ok(Self { path: path.to_owned(), syntax })
    }

    /// The path of the module that this file is, from the crate's root.
    fn module(&self) -> Vec<String> {
        if self.path == "lib.rs" {
            return Vec::new();
        }
        let path = self.path.trim_end_matches(".rs").trim_end_matches("/mod");
        path.split('/').map(str::to_owned).collect()
    }
}

/// What the rules have found in the files so far.
#[derive(Default)]
struct Findings {
    violations: BTreeSet<Violation>,
    impl_files: types::ImplFiles,
}

impl Findings {
    fn report(&mut self, file: &str, span: Span, reason: String) {
        self.violations.insert(Violation {
            file: file.to_owned(),
            line: span.start().line,
            reason,
        });
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Violation {
    file: String,
    line: usize,
    reason: String,
}
