//! A Loro document with no store.

use bytes::Bytes;
use loro::{ExportMode, IdSpan, LoroDoc, VersionRange, VersionVector};
use pleach::{Model, Result, Runtime, Store};
use pleach_loro::__raw::{HeldDoc, MAX_NESTING, Rules, screen, screen_stored, shallow};

use super::loro_checks::{
    catching, check_lengths, check_nesting, check_waiting, ensure_readable, guarded, read_metadata,
    whole_history, without_state,
};
use super::loro_parts::export_in_parts;
use super::{Author, Rejection};
use crate::part::Part;
use crate::wire::loro::{MAX_VERSION_BYTES, encode_version_within};

/// An update of this size goes in one frame. Loro's client waits for a frame however long it takes,
/// but gives the fragments of a larger update only 10 seconds.
const PART_BYTES: usize = 239 * 1024;
/// Importing a history takes time in the square of its authors, and of the depth of its trees.
const MANY_AUTHORS: usize = 2000;
const MANY_TREE_OPERATIONS: usize = 10_000;

/// Where an update comes from, which decides how far it is trusted.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    Outside,
    File,
    Log,
}

#[allow(missing_docs)]
pub struct LoroDocument {
    pub doc: HeldDoc,
    /// How deep its containers may nest.
    nesting_limit: usize,
    replay_steps: u64,
    /// What had to wait of the last update.
    left_waiting: Option<VersionRange>,
}

impl LoroDocument {
    pub(super) fn new() -> Self {
        Self {
            doc: LoroDoc::new().into(),
            nesting_limit: MAX_NESTING,
            replay_steps: 0,
            left_waiting: None,
        }
    }

    pub(super) fn written_by(author: u64) -> Self {
        let document = Self::new();
        // It fails only for an id that no document has had, and then the new one stays.
        let _ = document.doc.set_peer_id(author);
        document
    }

    pub(super) fn author(&self) -> Author {
        let id = self.doc.peer_id();
        let operations = self.doc.oplog_vv().get(&id).copied().unwrap_or(0);
        Author { id, operations: operations.unsigned_abs().into() }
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
        let target = match part {
            // One update from a peer must not lock a client out of its own storage.
            Part::Root(name) => pleach_loro::Target::RootOfAnyType(name.to_string()),
            Part::Document => pleach_loro::Target::Document,
        };
        pleach_loro::bind_in(runtime, &self.doc, target)
    }

    pub(super) fn admit(&mut self, update: Bytes) -> Result<Option<Bytes>, Rejection> {
        let update = without_state(update).map_err(Rejection::clean)?;
        Ok(self.take(&update, Source::Outside)?.then_some(update))
    }

    pub(super) fn apply(&mut self, update: &[u8]) -> Result<bool, Rejection> {
        let changed = self.take(update, Source::Log)?;
        if self.doc.is_shallow() {
            return Err(Rejection::tainted(shallow()));
        }
        Ok(changed)
    }

    pub(super) fn apply_file(&mut self, file: &[u8]) -> Result<bool, Rejection> {
        let history = whole_history(file).map_err(Rejection::clean)?;
        self.take(history.as_deref().unwrap_or(file), Source::File)
    }

    fn take(&mut self, update: &[u8], source: Source) -> Result<bool, Rejection> {
        let rules = Rules {
            max_nesting: MAX_NESTING.min(self.nesting_limit),
            allows_unknown_types: source != Source::Outside,
        };
        let screen = if source == Source::Log { screen_stored } else { screen };
        let summary = catching("update", || screen(update, rules)).map_err(Rejection::clean)?;
        let import = || {
            let status = guarded("update", || self.doc.import_screened(update, &summary, ""))?;
            self.check_applied(&status.success, source)?;
            if source == Source::Outside && status.pending.is_some() {
                check_waiting(update, &summary)?;
            }
            Ok(status)
        };
        let status = catching("update", || self.doc.with_stack_for(&summary, import))
            .map_err(Rejection::tainted)?;
        if !summary.is_snapshot {
            let steps = status.success.iter().count() as u64 * self.doc.oplog_vv().len() as u64;
            self.replay_steps = self.replay_steps.saturating_add(steps);
        }
        self.left_waiting = status.pending;
        Ok(!status.success.is_empty() || self.left_waiting.is_some())
    }

    pub(super) fn left_waiting(&self) -> Option<&VersionRange> {
        self.left_waiting.as_ref()
    }

    fn check_applied(&self, applied: &VersionRange, source: Source) -> Result<()> {
        if source != Source::Outside && self.nesting_limit == usize::MAX {
            return Ok(());
        }
        let mut all_changes = Vec::new();
        for (author, (start, end)) in applied.iter() {
            let span = IdSpan::new(*author, *start, *end);
            let changes = self.doc.export_json_in_id_span(span);
            if source == Source::Outside {
                check_lengths(&changes, span)?;
            }
            all_changes.extend(changes);
        }
        check_nesting(&self.doc, all_changes, self.nesting_limit)
    }

    /// Loro 1.17 takes a step for each of the document's authors on each change that it imports.
    pub(super) fn take_replay_steps(&mut self) -> u64 {
        std::mem::take(&mut self.replay_steps)
    }

    pub(super) fn contains(&self, update: &[u8]) -> Result<bool> {
        let metadata = read_metadata(Bytes::copy_from_slice(update))?;
        Ok(self.doc.oplog_vv().includes_vv(&metadata.partial_end_vv))
    }

    pub(super) fn version(&self) -> Vec<u8> {
        self.doc.oplog_vv().encode()
    }

    /// As much of the version as fits in a frame.
    pub(super) fn version_for_join(&self) -> Vec<u8> {
        encode_version_within(&self.doc.oplog_vv(), &self.doc.oplog_frontiers(), MAX_VERSION_BYTES)
    }

    pub(super) fn export(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        let applied = self.export_applied(&decode_version(since)?)?;
        self.followed_by_waiting(vec![applied])
    }

    /// It is in parts, unless it is for a newcomer who would take far longer over the history than
    /// over a snapshot.
    pub(super) fn catch_up(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        let since = decode_version(since)?;
        let whole = self.export_applied(&since)?;
        if whole.len() <= PART_BYTES {
            return self.followed_by_waiting(vec![whole]);
        }
        if since.is_empty() && self.doc.oplog_vv().len() > MANY_AUTHORS {
            return self.followed_by_waiting(vec![whole]);
        }
        let parts = self.export_applied_in_parts(&since)?;
        if since.is_empty() && count_tree_operations(&parts) > MANY_TREE_OPERATIONS {
            return self.followed_by_waiting(vec![whole]);
        }
        self.followed_by_waiting(parts)
    }

    pub(super) fn catch_up_in_parts(&self, since: Option<&[u8]>) -> Result<Vec<Bytes>> {
        self.followed_by_waiting(self.export_applied_in_parts(&decode_version(since)?)?)
    }

    fn export_applied(&self, since: &VersionVector) -> Result<Bytes> {
        let mode = if since.is_empty() { ExportMode::Snapshot } else { ExportMode::updates(since) };
        guarded("version", || self.doc.with_stack(|| self.doc.export(mode))).map(Bytes::from)
    }

    fn export_applied_in_parts(&self, since: &VersionVector) -> Result<Vec<Bytes>> {
        guarded("version", || {
            let ours = self.doc.oplog_vv();
            self.doc.with_stack(|| export_in_parts(&self.doc, ours.sub_iter(since), PART_BYTES))
        })
    }

    fn followed_by_waiting(&self, mut updates: Vec<Bytes>) -> Result<Vec<Bytes>> {
        let waiting = guarded("document", || self.doc.export_pending_updates())?;
        updates.extend(waiting.map(Bytes::from));
        Ok(updates)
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

fn decode_version(version: Option<&[u8]>) -> Result<VersionVector> {
    let Some(version) = version else { return Ok(VersionVector::new()) };
    let mut version = guarded("version", || VersionVector::decode(version))?;
    version.retain(|_, count| *count > 0);
    Ok(version)
}

fn count_tree_operations(updates: &[Bytes]) -> usize {
    let summaries = updates.iter().filter_map(|update| screen(update, Rules::default()).ok());
    summaries.map(|summary| summary.tree_operations).sum()
}
