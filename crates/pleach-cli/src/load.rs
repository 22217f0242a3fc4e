//! Reading document files of either engine.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use pleach::{Engine, Json, Runtime, Store};
use pleach_loro::__raw::is_shallow;
use pleach_protocol::document::Document;
use pleach_sync::Part;
use pleach_yjs::__raw::to_version_one;

use crate::files::{self, name};
use crate::output::{print_notice, progress};

/// One or more files, merged.
pub struct Loaded {
    pub engine: Engine,
    pub document: Document,
    /// The format of the first file.
    pub format: &'static str,
    pub bytes: usize,
}

impl Loaded {
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut contents = Vec::new();
        for path in paths {
            contents.push((path.as_path(), files::read(path)?));
        }
        let loaded = Self::merge(&contents)?;
        if !loaded.document.is_missing_updates() {
            return Ok(loaded);
        }
        // Loro takes the state of a shallow snapshot only into a document that has nothing yet.
        match contents.iter().position(|(_, bytes)| is_shallow(bytes)) {
            None | Some(0) => Ok(loaded),
            Some(index) => {
                let shallow = contents.remove(index);
                contents.insert(0, shallow);
                Self::merge(&contents)
            }
        }
    }

    fn merge(contents: &[(&Path, Vec<u8>)]) -> Result<Self> {
        let mut loaded: Option<Self> = None;
        for (path, bytes) in contents {
            progress(format_args!("applying {}", name(path)));
            let engine = detect_engine(bytes);
            let kind = engine.try_into()?;
            // Deleted content is kept, as a named version may need it.
            let loaded = loaded.get_or_insert_with(|| Self {
                engine,
                document: Document::new(kind, true),
                format: "",
                bytes: 0,
            });
            let format = loaded.add(engine, bytes).with_context(|| name(path))?;
            if loaded.bytes == 0 {
                loaded.format = format;
            }
            loaded.bytes += bytes.len();
        }
        loaded.context("no document was given")
    }

    pub fn read_one(path: &Path) -> Result<Self> {
        Self::read(&[path.into()])
    }

    /// Applies a file, and returns the name of its format.
    fn add(&mut self, engine: Engine, bytes: &[u8]) -> Result<&'static str> {
        ensure!(!bytes.is_empty(), "it is empty");
        let file_type = FileType::of(engine)?;
        if engine != self.engine {
            bail!(
                "it is {}, and the first file is a {} document",
                file_type.description,
                self.engine
            );
        }
        let rejection = match self.document.apply_file(bytes) {
            Ok(_) => return Ok(file_type.format),
            Err(rejection) => rejection,
        };
        // A Yjs update in version 2 of the encoding starts with a zero.
        if engine == Engine::Yjs && !rejection.tainted && bytes[0] == 0 {
            self.document.apply(&to_version_one(bytes)?).map_err(pleach::Error::from)?;
            return Ok("update, version 2");
        }
        ensure!(
            pleach::__private::parse_json(bytes).is_err(),
            "it is JSON; `pleach import` makes a document of that"
        );
        Err(rejection.error.into())
    }

    pub fn warn_if_incomplete(&self) {
        if self.document.is_missing_updates() {
            print_notice(
                "warning: updates are missing, so changes that build on them are not shown",
            );
        }
    }

    /// Binds a store to one root, or to an object of them all.
    pub fn store(&self, root: Option<&str>) -> Result<Store<Json>> {
        progress("reading the roots");
        let runtime = Runtime::new();
        runtime.set_scheduler(drop);
        let store: Store<Json> =
            self.document.bind(&runtime, &root.map_or(Part::Document, Part::from))?;
        if let Some(problem) = store.problems().iter().find(|problem| problem.path().is_root()) {
            bail!("{problem}");
        }
        // An empty root leaves no trace, so a name is only known to be wrong if there are others.
        if let Some(root) = root
            && is_empty(&store.to_json())
        {
            let all = self.document.bind::<Json>(&runtime, &Part::Document)?.to_json();
            let names: Vec<_> =
                all.as_object().into_iter().flat_map(|roots| roots.keys()).collect();
            ensure!(
                names.is_empty() || names.iter().any(|name| *name == root),
                "the root {root:?} has nothing; those with content are {names:?}"
            );
        }
        Ok(store)
    }

    /// Gives the document as JSON, and prints a warning for each thing that this leaves out.
    pub fn to_json(&self, root: Option<&str>) -> Result<Json> {
        let store = self.store(root)?;
        let json = store.to_json();
        self.warn_if_incomplete();
        for problem in store.problems().iter() {
            print_notice(format_args!("warning: left out {problem}"));
        }
        Ok(json)
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        progress("encoding");
        let parts = self.document.export(None)?;
        ensure!(
            parts.len() == 1,
            "updates are missing, and a Loro file cannot hold the changes that wait for them"
        );
        files::write_document(path, &parts[0])
    }
}

/// Loro's files start with magic bytes. Yjs's have none, so a file with no known magic is tried as
/// one of them.
fn detect_engine(bytes: &[u8]) -> Engine {
    if bytes.starts_with(b"loro") { Engine::Loro } else { Engine::Yjs }
}

/// How messages speak of one engine's files.
struct FileType {
    /// What [`detect_engine`] has shown such a file to be.
    description: &'static str,
    /// The name of the engine's usual format.
    format: &'static str,
}

impl FileType {
    fn of(engine: Engine) -> Result<Self> {
        match engine {
            Engine::Loro => {
                Ok(Self { description: "a loro document", format: "snapshot or updates" })
            }
            Engine::Yjs => {
                Ok(Self { description: "not a loro document", format: "update, version 1" })
            }
            other => bail!("this `pleach` cannot read {other} documents"),
        }
    }
}

fn is_empty(json: &Json) -> bool {
    json.as_object().is_some_and(|members| members.is_empty())
}
