//! The task that writes a client's updates to its log. Updates from others are relayed only after that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use pleach::Subscription;
use pleach_storage::Log;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::Result;
use crate::import::{Source, import};
use crate::own_changes::{Authorship, OwnChanges};
use crate::state::{ClientState, LinkId, Relay};
use crate::status::Progress;

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// From this size, a history is compacted at once for an engine that is slow to load one.
const LONG_HISTORY_BYTES: u64 = 128 * 1024;

pub(crate) struct LogWriter {
    /// It must outlast the task, because a store that nobody listens to does not count its updates.
    pub subscription: Subscription,
    /// It runs until the client is closed and all the updates before that are stored.
    pub task: JoinHandle<()>,
}

/// One of the store's updates.
struct Change {
    bytes: Bytes,
    number: u64,
    /// The tag that it was imported with, or `None` if it was made here.
    source: Option<LinkId>,
    /// It is a whole new document, in place of everything before it.
    replaces_document: bool,
    /// The authorship as of this change.
    authorship: Authorship,
}

impl LogWriter {
    /// With no `log`, the task only relays updates.
    pub fn start(state: &Arc<ClientState>, log: Option<ClientLog>) -> Result<Self> {
        if let Some(log) = &log {
            *state.authorship.lock() = log.authorship;
        }
        let (sender, changes) = mpsc::unbounded_channel();
        let shared = state.clone();
        let subscription = state.replica.on_update(move |update| {
            let trace = update.__trace();
            let authorship = {
                let mut authorship = shared.authorship.lock();
                authorship.note(&update);
                *authorship
            };
            let bytes = Bytes::from(update.into_bytes());
            // Our own edits do not wait for our disk, so that they are safe elsewhere if it fails.
            if trace.is_own && !trace.replaces {
                let relay = Relay::OwnUpdate { bytes: bytes.clone(), number: trace.number };
                shared.links.send_to_all(relay);
            }
            let _ = sender.send(Change {
                bytes,
                number: trace.number,
                source: (!trace.is_own).then_some(trace.source),
                replaces_document: trace.replaces,
                authorship,
            });
        })?;
        Ok(Self { subscription, task: tokio::spawn(run(state.clone(), log, changes)) })
    }
}

async fn run(
    state: Arc<ClientState>,
    mut log: Option<ClientLog>,
    mut changes: mpsc::UnboundedReceiver<Change>,
) {
    let mut batch = Vec::new();
    let mut progress = state.status.watch_progress();
    loop {
        if batch.is_empty() {
            let has_work = |progress: &Progress| {
                progress.closed || log.as_ref().is_some_and(|log| log.is_metadata_stale(progress))
            };
            tokio::select! {
                biased;
                _ = changes.recv_many(&mut batch, usize::MAX) => {}
                // The result holds a lock, so it is dropped before the task can wait again.
                () = async { drop(progress.wait_for(has_work).await) } => {}
            }
        }
        let is_last_round = changes.is_closed() || state.status.progress().closed;
        while let Ok(change) = changes.try_recv() {
            batch.push(change);
        }
        if let Some(log) = &mut log
            && let Err(error) = log.store(&state, &mut batch).await
        {
            tracing::error!(%error, "updates could not be stored");
            state.status.report(|progress| progress.storage_error = Some(error));
            if is_last_round {
                return;
            }
            tokio::time::sleep(RETRY_AFTER).await;
            continue;
        }
        let had_changes = !batch.is_empty();
        relay_and_report(&state, &mut batch);
        if had_changes
            && let Some(log) = &mut log
            && let Err(error) = log.read_and_compact(&state).await
        {
            tracing::warn!(%error, "the log could not be tidied");
        }
        if is_last_round {
            return;
        }
    }
}

/// Empties a batch that has been stored.
fn relay_and_report(state: &ClientState, batch: &mut Vec<Change>) {
    let latest = batch.last().map(|change| change.number);
    for change in batch.drain(..) {
        if let Some(source) = change.source
            && !change.replaces_document
        {
            state.links.send_to_others(source, Relay::OthersUpdate(change.bytes));
        }
    }
    state.status.report(|progress| {
        let has_storage = progress.stored.is_some();
        if has_storage && latest.is_some() {
            progress.stored = latest;
        }
        progress.storage_error = None;
    });
}

/// A client's log, with the metadata that the storage keeps beside it.
pub(crate) struct ClientLog {
    log: Log,
    /// What the storage has recorded of our own changes, if anything.
    recorded: Option<OwnChanges>,
    /// The authorship as of the latest change in the log.
    authorship: Authorship,
    /// Updates that another process has stored, and that have been read but not yet imported.
    unimported: VecDeque<Bytes>,
}

impl ClientLog {
    /// `log` must have been loaded.
    pub async fn new(log: Log) -> Result<Self> {
        let recorded = OwnChanges::read(&log).await?;
        // A stored document with no record may have any changes in it.
        let unrecorded = if log.exists() { OwnChanges::Edits } else { OwnChanges::Nothing };
        let authorship = Authorship::new(recorded.unwrap_or(unrecorded));
        Ok(Self { log, recorded, authorship, unimported: VecDeque::new() })
    }

    /// Whether a confirmation from the other side has put the stored metadata out of date.
    fn is_metadata_stale(&self, progress: &Progress) -> bool {
        let has_first_synced = progress.saved.is_some() && !self.log.__has_synced();
        let own_changes = self.authorship.own_changes(progress);
        let has_fewer_own = self.recorded.is_some_and(|recorded| own_changes < recorded);
        self.log.exists() && (has_first_synced || has_fewer_own)
    }

    /// Stores `batch`, and removes from it the changes to a document that has since been replaced.
    async fn store(&mut self, state: &ClientState, batch: &mut Vec<Change>) -> Result<()> {
        let own_changes = |authorship: Authorship| authorship.own_changes(&state.status.progress());
        // The record is raised before the log is written and lowered after it, so that a crash never
        // hides an edit.
        let highest = batch.iter().map(|change| own_changes(change.authorship)).max();
        if let Some(highest) = highest
            && self.recorded.is_some_and(|recorded| highest > recorded)
        {
            self.record(highest).await?;
        }
        if let Some(index) = batch.iter().rposition(|change| change.replaces_document) {
            batch.drain(..index);
            self.log.compact(batch[0].bytes.clone(), Vec::new()).await?;
            state.is_replacing_document.store(false, Ordering::SeqCst);
        }
        let is_new = |change: &&Change| {
            !change.replaces_document && change.source != Some(Source::Log.tag())
        };
        let new = batch.iter().filter(is_new).map(|change| change.bytes.clone());
        self.log.append(new.collect()).await?;
        if let Some(last) = batch.last() {
            self.authorship = last.authorship;
        }
        if self.recorded.is_some() || !batch.is_empty() {
            self.record(own_changes(self.authorship)).await?;
        }
        if state.has_synced.load(Ordering::SeqCst) {
            self.log.__note_synced().await?;
        }
        Ok(())
    }

    async fn record(&mut self, own_changes: OwnChanges) -> Result<()> {
        if self.log.exists() && self.recorded != Some(own_changes) {
            own_changes.write(&self.log, self.recorded).await?;
            self.recorded = Some(own_changes);
        }
        Ok(())
    }

    /// Imports what other processes have stored, and then compacts the log if that is due. The log
    /// counts what it has read as known, so a compaction before the import would lose those updates.
    async fn read_and_compact(&mut self, state: &Arc<ClientState>) -> Result<()> {
        if self.log.is_behind() {
            self.unimported.extend(self.log.read().await?);
        }
        while let Some(update) = self.unimported.front() {
            import(state, update.clone(), Source::Log).await?;
            self.unimported.pop_front();
        }
        if !self.log.wants_compaction() && !self.is_slow_to_load(state) {
            return Ok(());
        }
        let Some(snapshot) = state.blocking(export_if_complete).await? else { return Ok(()) };
        // While the document is being replaced, the next updates may be those of the old document.
        if !state.is_replacing_document.load(Ordering::SeqCst) {
            self.log.__compact_sparing_history(snapshot.into(), Vec::new()).await?;
        }
        Ok(())
    }

    /// A first download is one row, which the log does not count as worth compacting. But an engine
    /// may take far longer to load a long history than a snapshot.
    fn is_slow_to_load(&self, state: &ClientState) -> bool {
        !state.engine.capabilities().loads_history_quickly
            && self.log.size() > LONG_HISTORY_BYTES
            && self.log.uncompacted_size() == self.log.size()
    }
}

/// Returns `None` while some update waits for an earlier one, because an export could leave it out.
fn export_if_complete(state: &ClientState) -> Result<Option<Vec<u8>>> {
    if state.replica.is_missing_updates()? {
        return Ok(None);
    }
    Ok(Some(state.replica.export()?))
}
