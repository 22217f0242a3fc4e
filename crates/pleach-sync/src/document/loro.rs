//! A Loro document with no store.

use bytes::Bytes;
use loro::{ExportMode, IdSpan, LoroDoc, VersionVector};
use pleach::{Model, Result, Runtime, Store};
use pleach_loro::__raw::{HeldDoc, MAX_NESTING, Rules, screen, shallow};

use super::Rejection;
use super::loro_checks::{
    check_lengths, check_nesting, check_waiting, ensure_readable, guarded, whole_history,
    without_state,
};
use crate::part::Part;

#[allow(missing_docs)]
pub struct LoroDocument {
    pub doc: HeldDoc,
    /// How deep its containers may nest.
    nesting_limit: usize,
}

impl LoroDocument {
    pub(super) fn new() -> Self {
        Self { doc: LoroDoc::new().into(), nesting_limit: MAX_NESTING }
    }

    pub(super) fn allow_any_nesting(&mut self) {
        self.nesting_limit = usize::MAX;
    }

    pub(super) fn limit_nesting(&mut self, levels: usize) {
        self.nesting_limit = levels.min(MAX_NESTING);
    }

    pub(super) fn bind<T: Model + Default>(
        &self,
        runtime: &Runtime,
        part: &Part,
    ) -> Result<Store<T>> {
        match part {
            Part::Root(name) => pleach_loro::bind_in(runtime, &self.doc, name.as_str()),
            Part::Document => {
                pleach_loro::bind_in(runtime, &self.doc, pleach_loro::Target::Document)
            }
        }
    }

    pub(super) fn admit(&mut self, update: Bytes) -> Result<Option<Bytes>, Rejection> {
        let update = without_state(update).map_err(Rejection::clean)?;
        Ok(self.take(&update, true)?.then_some(update))
    }

    pub(super) fn apply(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        let changed = self.take(update, false)?;
        if self.doc.is_shallow() {
            return Err(Rejection::tainted(shallow()));
        }
        Ok(changed)
    }

    pub(super) fn apply_file(&mut self, file: &[u8]) -> Result<bool, Rejection> {
        let history = whole_history(file).map_err(Rejection::clean)?;
        self.take(history.as_deref().unwrap_or(file), false)
    }

    fn take(&mut self, update: &[u8], is_suspect: bool) -> Result<bool, Rejection> {
        let doc = &self.doc;
        let limit = self.nesting_limit;
        let rules =
            Rules { max_nesting: MAX_NESTING.min(limit), allows_unknown_types: !is_suspect };
        screen(update, rules).map_err(Rejection::clean)?;
        let status = guarded("update", || doc.import(update)).map_err(Rejection::tainted)?;
        for (peer, (start, end)) in status.success.iter() {
            let span = IdSpan::new(*peer, *start, *end);
            if is_suspect {
                check_lengths(doc, span).map_err(Rejection::tainted)?;
            }
            if limit < usize::MAX {
                check_nesting(doc, span, limit).map_err(Rejection::tainted)?;
            }
        }
        if is_suspect && status.pending.is_some() {
            check_waiting(update).map_err(Rejection::tainted)?;
        }
        Ok(!status.success.is_empty() || status.pending.is_some())
    }

    pub(super) fn contains(&self, update: &[u8]) -> Result<bool> {
        let update = without_state(Bytes::copy_from_slice(update))?;
        screen(&update, Rules::default())?;
        let meta = guarded("update", || LoroDoc::decode_import_blob_meta(&update, true))?;
        Ok(self.doc.oplog_vv().includes_vv(&meta.partial_end_vv))
    }

    pub(super) fn version(&self) -> Vec<u8> {
        self.doc.oplog_vv().encode()
    }

    pub(super) fn export(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        let since =
            since.map(|bytes| guarded("version", || VersionVector::decode(bytes))).transpose()?;
        let mode = since
            .filter(|since| !since.is_empty())
            .map_or(ExportMode::Snapshot, ExportMode::updates_owned);
        let applied = guarded("version", || self.doc.export(mode))?;
        let waiting = guarded("document", || self.doc.export_pending_updates())?;
        Ok([applied].into_iter().chain(waiting).map(Bytes::from).collect())
    }

    pub(super) fn catch_up(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        self.export(since)
    }

    /// The snapshot is read back first, since one of a document that has taken nonsense may not be
    /// readable.
    pub(super) fn compacted(&self) -> Result<Vec<Bytes>> {
        let parts = self.export(None)?;
        ensure_readable(&parts)?;
        Ok(parts)
    }

    pub(super) fn is_missing_updates(&self) -> bool {
        !matches!(self.doc.export_pending_updates(), Ok(None))
    }
}
