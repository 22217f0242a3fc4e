//! A document of either engine, with no store.

mod loro_checks;

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use loro::{ExportMode, IdSpan, LoroDoc, VersionVector};
use pleach::{Engine, Error, ErrorKind, Model, Result, Runtime, Store};
use pleach_loro::__raw::{HeldDoc, MAX_NESTING, Rules, screen, shallow};
use pleach_yjs::__raw::{Intake, integrate};
use yrs::updates::encoder::Encode;
use yrs::{Doc, Options, ReadTxn, Transact};

use self::loro_checks::{
    check_lengths, check_nesting, check_waiting, ensure_readable, guarded, whole_history,
    without_state,
};
use crate::part::Part;

#[allow(missing_docs)]
pub enum Document {
    Yjs(Doc, Box<Intake>),
    /// With how deep its containers may nest.
    Loro(HeldDoc, usize),
}

/// Why an update was not taken.
#[allow(missing_docs)]
pub struct Rejection {
    pub error: Error,
    /// The document may have some of it, and must be thrown away.
    pub tainted: bool,
}

impl Rejection {
    fn clean(error: Error) -> Self {
        Self { error, tainted: false }
    }

    fn tainted(error: Error) -> Self {
        Self { error, tainted: true }
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        rejection.error
    }
}

#[allow(missing_docs)]
impl Document {
    pub fn new(engine: Engine, keeps_history: bool) -> Self {
        if engine == Engine::Loro {
            return Self::Loro(LoroDoc::new().into(), MAX_NESTING);
        }
        // Tidying marks would be a write by one who only receives.
        let options =
            Options { skip_gc: keeps_history, cleanup_formatting: false, ..Options::default() };
        Self::Yjs(Doc::with_options(options), Box::default())
    }

    pub fn load(engine: Engine, keeps_history: bool, updates: &[Bytes]) -> Result<Self> {
        Self::new(engine, keeps_history).with_updates(updates)
    }

    /// For a client's own log. A live Loro document takes any nesting from its server, and what it
    /// has taken must load again.
    pub(crate) fn reload(engine: Engine, keeps_history: bool, updates: &[Bytes]) -> Result<Self> {
        let mut document = Self::new(engine, keeps_history);
        if let Self::Loro(_, limit) = &mut document {
            *limit = usize::MAX;
        }
        document.with_updates(updates)
    }

    fn with_updates(mut self, updates: &[Bytes]) -> Result<Self> {
        updates.iter().try_for_each(|update| self.apply(update).map(drop))?;
        Ok(self)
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

    /// For an update from outside. Gives what to store and pass on, if it may have had anything new.
    pub fn admit(&mut self, update: Bytes) -> Result<Option<Bytes>, Rejection> {
        let update = match self {
            Self::Loro(..) => without_state(update).map_err(Rejection::clean)?,
            Self::Yjs(..) => update,
        };
        Ok(self.take(&update, true)?.then_some(update))
    }

    /// For an update that has been admitted before. Says whether it may have had anything new.
    pub fn apply(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        let changed = self.take(update, false)?;
        if matches!(self, Self::Loro(doc, _) if doc.is_shallow()) {
            return Err(Rejection::tainted(shallow()));
        }
        Ok(changed)
    }

    /// For a user's file. Of a Loro snapshot it takes the history alone, unless it is shallow.
    pub fn apply_file(&mut self, file: &[u8]) -> Result<bool, Rejection> {
        let history = match self {
            Self::Loro(..) => whole_history(file).map_err(Rejection::clean)?,
            Self::Yjs(..) => None,
        };
        self.take(history.as_deref().unwrap_or(file), false)
    }

    fn take(&mut self, update: &[u8], is_suspect: bool) -> Result<bool, Rejection> {
        let (clean, tainted) = (Rejection::clean, Rejection::tainted);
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
                let rules = Rules {
                    max_nesting: MAX_NESTING.min(*limit),
                    allows_unknown_types: !is_suspect,
                };
                screen(update, rules).map_err(clean)?;
                let status = guarded("update", || doc.import(update)).map_err(tainted)?;
                for (peer, (start, end)) in status.success.iter() {
                    let span = IdSpan::new(*peer, *start, *end);
                    if is_suspect {
                        check_lengths(doc, span).map_err(tainted)?;
                    }
                    if *limit < usize::MAX {
                        check_nesting(doc, span, *limit).map_err(tainted)?;
                    }
                }
                if is_suspect && status.pending.is_some() {
                    check_waiting(update).map_err(tainted)?;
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
                let update = without_state(Bytes::copy_from_slice(update))?;
                screen(&update, Rules::default())?;
                let meta = guarded("update", || LoroDoc::decode_import_blob_meta(&update, true))?;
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

    /// All of it, to take the place of a log. A Loro snapshot is read back first, since one of a
    /// document that has taken nonsense may not be readable.
    pub fn compacted(&self) -> Result<Vec<Bytes>> {
        let parts = self.export(None)?;
        if let Self::Loro(..) = self {
            ensure_readable(&parts)?;
        }
        Ok(parts)
    }

    /// Whether a panic inside the engine has left it of no use.
    pub fn is_poisoned(&self) -> bool {
        matches!(self, Self::Loro(doc, _) if doc.is_poisoned())
    }

    pub fn is_missing_updates(&self) -> bool {
        match self {
            Self::Yjs(doc, intake) => intake.is_missing_updates(&doc.transact()),
            Self::Loro(doc, _) => !matches!(doc.export_pending_updates(), Ok(None)),
        }
    }
}
