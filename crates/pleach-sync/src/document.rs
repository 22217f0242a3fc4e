//! A document of either engine, with no store.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use loro::{ExportMode, ID, LoroDoc, VersionVector};
use pleach::{Engine, Error, ErrorKind, Model, Result, Runtime, Store};
use pleach_yjs::__raw::{Intake, integrate};
use yrs::updates::encoder::Encode;
use yrs::{Doc, Options, ReadTxn, Transact};

const MAX_NESTING: usize = 4 * pleach::MAX_DEPTH;

/// The part of a document that a store shows. A `&str` converts to [`Part::Root`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// The root of this name. The default is the one called `root`.
    Root(String),
    /// All of it. Each field of the model is the root of that name, or with [`pleach::Json`] as the
    /// model, every root that has content is a member.
    Document,
}

impl Default for Part {
    fn default() -> Self {
        "root".into()
    }
}

impl From<&str> for Part {
    fn from(name: &str) -> Self {
        Self::Root(name.into())
    }
}

impl From<String> for Part {
    fn from(name: String) -> Self {
        Self::Root(name)
    }
}

#[allow(missing_docs)]
pub enum Document {
    Yjs(Doc, Box<Intake>),
    /// With how deep its containers may nest.
    Loro(LoroDoc, usize),
}

/// Why an update was not taken.
#[allow(missing_docs)]
pub struct Rejection {
    pub error: Error,
    /// The document may have some of it, and must be thrown away.
    pub tainted: bool,
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        rejection.error
    }
}

fn invalid(what: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Loro {what}: {cause}"))
}

fn guarded<R, E: std::fmt::Display>(what: &str, run: impl FnOnce() -> Result<R, E>) -> Result<R> {
    let result = catch_unwind(AssertUnwindSafe(run))
        .map_err(|_| invalid(what, "reading it caused a panic"))?;
    result.map_err(|error| invalid(what, error))
}

#[allow(missing_docs)]
impl Document {
    pub fn new(engine: Engine, keeps_history: bool) -> Self {
        if engine == Engine::Loro {
            return Self::Loro(LoroDoc::new(), MAX_NESTING);
        }
        // Tidying marks would be a write by one who only receives.
        let options =
            Options { skip_gc: keeps_history, cleanup_formatting: false, ..Options::default() };
        Self::Yjs(Doc::with_options(options), Box::default())
    }

    pub fn load(engine: Engine, keeps_history: bool, updates: &[Bytes]) -> Result<Self> {
        let mut document = Self::new(engine, keeps_history);
        updates.iter().try_for_each(|update| document.apply(update).map(drop))?;
        Ok(document)
    }

    pub fn limit_nesting(&mut self, levels: usize) {
        match self {
            Self::Yjs(_, intake) => intake.limit_nesting(levels),
            Self::Loro(_, limit) => *limit = levels.min(MAX_NESTING),
        }
    }

    pub fn bind<T: Model + Default>(&self, runtime: &Runtime, part: &Part) -> Result<Store<T>> {
        match (self, part) {
            (Self::Yjs(doc, _), Part::Root(name)) => {
                pleach_yjs::bind_in(runtime, doc, name.as_str())
            }
            (Self::Yjs(doc, _), Part::Document) => {
                pleach_yjs::bind_in(runtime, doc, pleach_yjs::Target::Document)
            }
            (Self::Loro(doc, _), Part::Root(name)) => {
                pleach_loro::bind_in(runtime, doc, name.as_str())
            }
            (Self::Loro(doc, _), Part::Document) => {
                pleach_loro::bind_in(runtime, doc, pleach_loro::Target::Document)
            }
        }
    }

    pub fn attach<T: Model + Default>(&self, store: &Store<T>, root: &str) -> Result<()> {
        match self {
            Self::Yjs(doc, _) => pleach_yjs::attach(store, doc, root),
            Self::Loro(doc, _) => pleach_loro::attach(store, doc, root),
        }
    }

    /// Says whether the update may have had anything new.
    pub fn apply(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        let changed = self.apply_any(update)?;
        if matches!(self, Self::Loro(doc, _) if doc.is_shallow()) {
            let error = Error::new(
                ErrorKind::Unsupported,
                "a shallow snapshot has no history to sync with",
            );
            return Err(Rejection { error, tainted: true });
        }
        Ok(changed)
    }

    /// Like [`Document::apply`], and it takes a shallow snapshot too.
    pub fn apply_any(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        let [clean, tainted] =
            [false, true].map(|tainted| move |error| Rejection { error, tainted });
        match self {
            Self::Yjs(doc, intake) => {
                let mut txn = doc.transact_mut();
                let update = intake.check(&txn, update).map_err(clean)?;
                let is_empty = update.is_empty();
                integrate(&mut txn, update).map_err(tainted)?;
                let changed = txn.has_changes() || (!is_empty && txn.has_missing_updates());
                catch_unwind(AssertUnwindSafe(|| drop(txn))).map_err(|_| {
                    tainted(Error::new(ErrorKind::InvalidBytes, "yrs could not use the update"))
                })?;
                Ok(changed)
            }
            Self::Loro(doc, limit) => {
                let status = guarded("update", || doc.import(update)).map_err(tainted)?;
                for (peer, (start, end)) in status.success.iter() {
                    check_nesting(doc, ID::new(*peer, *start), end - start, *limit)
                        .map_err(tainted)?;
                }
                Ok(!status.success.is_empty() || status.pending.is_some())
            }
        }
    }

    /// Whether applying the update would change nothing.
    pub fn contains(&self, update: &[u8]) -> Result<bool> {
        match self {
            Self::Yjs(doc, _) => {
                let update = Intake::default().check(&Doc::new().transact(), update)?;
                let (txn, deleted) = (doc.transact(), update.delete_set());
                let known = txn.state_vector();
                let added = update.insertions(true);
                Ok(added.iter().all(|(author, clocks)| {
                    clocks.iter().all(|range| range.end <= known.get(author))
                }) && (deleted.is_empty()
                    || deleted
                        .diff(&txn.snapshot().delete_set)
                        .iter()
                        .all(|(_, clocks)| clocks.is_empty())))
            }
            Self::Loro(doc, _) => {
                let meta = guarded("update", || LoroDoc::decode_import_blob_meta(update, true))?;
                Ok(doc.oplog_vv().includes_vv(&meta.partial_end_vv))
            }
        }
    }

    pub fn version(&self) -> Vec<u8> {
        match self {
            Self::Yjs(doc, _) => doc.transact().state_vector().encode_v1(),
            Self::Loro(doc, _) => doc.oplog_vv().encode(),
        }
    }

    /// What a peer at `since` lacks, or everything. The first update has all that can be applied,
    /// and any other what is waiting for updates that have not arrived.
    pub fn export(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        let doc = match self {
            Self::Yjs(doc, intake) => {
                return Ok(vec![intake.export(&doc.transact(), since)?.into()]);
            }
            Self::Loro(doc, _) => doc,
        };
        let since =
            since.map(|bytes| guarded("version", || VersionVector::decode(bytes))).transpose()?;
        let mode = since
            .filter(|since| !since.is_empty())
            .map_or(ExportMode::Snapshot, ExportMode::updates_owned);
        let (applied, waiting) = (
            guarded("version", || doc.export(mode))?,
            guarded("document", || doc.export_pending_updates())?,
        );
        Ok([applied].into_iter().chain(waiting).map(Bytes::from).collect())
    }

    pub fn is_missing_updates(&self) -> bool {
        match self {
            Self::Yjs(doc, intake) => intake.is_missing_updates(&doc.transact()),
            Self::Loro(doc, _) => !matches!(doc.export_pending_updates(), Ok(None)),
        }
    }
}

fn check_nesting(doc: &LoroDoc, first: ID, len: i32, limit: usize) -> Result<()> {
    let is_too_deep =
        |container| doc.get_path_to_container(container).is_some_and(|path| path.len() > limit);
    match doc.get_changed_containers_in(first, len as usize).iter().any(is_too_deep) {
        true => Err(Error::new(
            ErrorKind::TooDeep,
            format!("the update nests containers more than {limit} levels deep"),
        )),
        false => Ok(()),
    }
}
