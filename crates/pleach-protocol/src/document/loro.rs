//! A Loro document with no store.

use bytes::Bytes;
use loro::{ExportMode, IdSpan, ImportStatus, LoroDoc, VersionRange, VersionVector};
use pleach::{Model, Result, Runtime, Store};
use pleach_loro::__raw::{
    GuardedDoc, MAX_NESTING, Rules, Summary, history_of, shallow_snapshot_error, validate,
    validate_stored, whole_history_of,
};

use super::loro_checks::{
    check_lengths, check_nesting, check_waiting, ensure_readable, read_metadata,
};
use super::loro_parts::export_in_parts;
use super::{Author, Imported, Rejection, Scope, Source};
use crate::loro_guard::guarded;
use crate::wire::loro::{MAX_VERSION_BYTES, encode_version_within};

/// An update of this size goes in one frame. loro-websocket 0.6 waits for a frame however long it
/// takes, but gives the fragments of a larger update only 10 seconds.
const PART_BYTES: usize = 239 * 1024;
/// The time that Loro 1.17 takes to import a history is quadratic in the number of its authors, and in
/// the depth of its trees. Past these limits a new client is sent a snapshot instead.
const MANY_AUTHORS: usize = 2000;
const MANY_TREE_OPERATIONS: usize = 10_000;

pub struct LoroDocument {
    pub doc: GuardedDoc,
    /// How deep its containers may nest.
    nesting_limit: usize,
    replay_steps: u64,
    /// The operations of the last update that are waiting for earlier ones.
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
        // This fails only for an id that no document can have had. The random id then stays.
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
        scope: Scope<'_>,
    ) -> Result<Store<T>> {
        let target = match scope {
            Scope::Root(name) => pleach_loro::Target::RootOfAnyType(name.to_owned()),
            Scope::Document => pleach_loro::Target::Document,
        };
        pleach_loro::bind_in(runtime, &self.doc, target)
    }

    pub(super) fn import(&mut self, update: &[u8], source: Source) -> Result<Imported, Rejection> {
        let history = extract_history(update, source).map_err(Rejection::clean)?;
        let update = history.as_deref().unwrap_or(update);
        let summary = self.check_before_import(update, source).map_err(Rejection::clean)?;
        let import = || self.import_and_check(update, &summary, source);
        let status = guarded("update", || self.doc.with_stack_for(&summary, import))
            .map_err(Rejection::tainted)?;
        if !summary.is_snapshot {
            let steps = status.success.iter().count() as u64 * self.doc.oplog_vv().len() as u64;
            self.replay_steps = self.replay_steps.saturating_add(steps);
        }
        let may_be_new = !status.success.is_empty() || status.pending.is_some();
        self.left_waiting = status.pending;
        if source == Source::Log && self.doc.is_shallow() {
            return Err(Rejection::tainted(shallow_snapshot_error()));
        }
        Ok(Imported { may_be_new, rewritten: history })
    }

    fn check_before_import(&self, update: &[u8], source: Source) -> Result<Summary> {
        let rules = Rules {
            max_nesting: MAX_NESTING.min(self.nesting_limit),
            allows_unknown_types: source != Source::Network,
        };
        let summary = guarded("update", || match source {
            Source::Network | Source::File => validate(update, rules),
            Source::Log => validate_stored(update, rules),
        })?;
        Ok(summary)
    }

    fn import_and_check(
        &self,
        update: &[u8],
        summary: &Summary,
        source: Source,
    ) -> Result<ImportStatus> {
        let status = guarded("update", || self.doc.import_validated(update, summary, ""))?;
        self.check_applied(&status.success, source)?;
        if source == Source::Network && status.pending.is_some() {
            check_waiting(update, summary)?;
        }
        Ok(status)
    }

    pub(super) fn left_waiting(&self) -> Option<&VersionRange> {
        self.left_waiting.as_ref()
    }

    fn check_applied(&self, applied: &VersionRange, source: Source) -> Result<()> {
        if source != Source::Network && self.nesting_limit == usize::MAX {
            return Ok(());
        }
        let mut all_changes = Vec::new();
        for (author, (start, end)) in applied.iter() {
            let span = IdSpan::new(*author, *start, *end);
            let changes = self.doc.export_json_in_id_span(span);
            if source == Source::Network {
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
        let metadata = read_metadata(update)?;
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

    /// The result is in parts, unless it is for a client that has nothing and would take far longer
    /// to import the history than a snapshot.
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
        let parts = self.export_applied_in_parts(&decode_version(since)?)?;
        self.followed_by_waiting(parts)
    }

    fn export_applied(&self, since: &VersionVector) -> Result<Bytes> {
        let mode = if since.is_empty() { ExportMode::Snapshot } else { ExportMode::updates(since) };
        let update = guarded("version", || self.doc.with_stack(|| self.doc.export(mode)))?;
        Ok(update.into())
    }

    fn export_applied_in_parts(&self, since: &VersionVector) -> Result<Vec<Bytes>> {
        let parts = guarded("version", || {
            let ours = self.doc.oplog_vv();
            self.doc.with_stack(|| export_in_parts(&self.doc, ours.sub_iter(since), PART_BYTES))
        })?;
        Ok(parts)
    }

    fn followed_by_waiting(&self, mut updates: Vec<Bytes>) -> Result<Vec<Bytes>> {
        let waiting = guarded("document", || self.doc.export_pending_updates())?;
        updates.extend(waiting.map(Bytes::from));
        Ok(updates)
    }

    /// The snapshot is read back first, because Loro 1.17 may be unable to read the snapshot of a
    /// document that has imported a bad update.
    pub(super) fn compacted(&self) -> Result<Vec<Bytes>> {
        let parts = self.export(None)?;
        ensure_readable(&parts)?;
        Ok(parts)
    }

    pub(super) fn is_missing_updates(&self) -> bool {
        !matches!(self.doc.export_pending_updates(), Ok(None))
    }
}

/// Returns the history to import in place of a snapshot, or `None` to import the bytes as they are.
/// A snapshot also holds the document's state, which is safe to decode only if we wrote it.
fn extract_history(update: &[u8], source: Source) -> Result<Option<Vec<u8>>> {
    let history = guarded("snapshot", || match source {
        Source::Network => history_of(update),
        Source::File => whole_history_of(update),
        Source::Log => Ok(None),
    })?;
    Ok(history)
}

fn decode_version(version: Option<&[u8]>) -> Result<VersionVector> {
    let Some(version) = version else { return Ok(VersionVector::new()) };
    let mut version = guarded("version", || VersionVector::decode(version))?;
    version.retain(|_, count| *count > 0);
    Ok(version)
}

fn count_tree_operations(updates: &[Bytes]) -> usize {
    let summaries = updates.iter().filter_map(|update| validate(update, Rules::default()).ok());
    summaries.map(|summary| summary.tree_operations).sum()
}
