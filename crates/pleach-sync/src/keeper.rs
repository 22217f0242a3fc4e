//! The task that puts a client's updates on disk, and only then passes on those of others.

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
use crate::hub::{Hub, LOG, LinkId, Relay};
use crate::own_changes::{Authorship, OwnChanges};
use crate::status::Progress;

const RETRY_AFTER: Duration = Duration::from_secs(1);

struct Change {
    bytes: Bytes,
    number: u64,
    /// `None` if it was made here.
    source: Option<LinkId>,
    replaces: bool,
    /// As of this change.
    authorship: Authorship,
}

/// The log, with what the storage notes beside it.
pub(crate) struct Disk {
    log: Log,
    recorded: Option<OwnChanges>,
    /// As of the latest change in the log.
    authorship: Authorship,
}

/// The task runs until the client is closed and all that came before is stored. The subscription
/// must outlast that, since a store that nobody listens to does not count its updates.
pub(crate) fn start(hub: &Arc<Hub>, disk: Option<Disk>) -> Result<(Subscription, JoinHandle<()>)> {
    if let Some(disk) = &disk {
        *hub.authorship.lock() = disk.authorship;
    }
    let (sender, changes) = mpsc::unbounded_channel();
    let shared = hub.clone();
    let subscription = hub.replica.on_update(move |update| {
        let trace = update.__trace();
        let authorship = {
            let mut authorship = shared.authorship.lock();
            authorship.note(&update);
            *authorship
        };
        let bytes = Bytes::from(update.into_bytes());
        // Our own edits do not wait for our disk, so that they are safe elsewhere if it fails.
        if trace.is_own && !trace.replaces {
            shared.relay(0, Relay::Update(bytes.clone(), Some(trace.number)));
        }
        let _ = sender.send(Change {
            bytes,
            number: trace.number,
            source: (!trace.is_own).then_some(trace.source),
            replaces: trace.replaces,
            authorship,
        });
    })?;
    Ok((subscription, tokio::spawn(keep(hub.clone(), disk, changes))))
}

async fn keep(hub: Arc<Hub>, mut disk: Option<Disk>, mut changes: mpsc::UnboundedReceiver<Change>) {
    let mut waiting = Vec::new();
    let mut progress = hub.progress.subscribe();
    let mut unimported = VecDeque::new();
    loop {
        if waiting.is_empty() {
            let has_work = |progress: &Progress| {
                progress.closed || disk.as_ref().is_some_and(|disk| disk.has_note_due(progress))
            };
            tokio::select! {
                biased;
                _ = changes.recv_many(&mut waiting, usize::MAX) => {}
                () = async { drop(progress.wait_for(has_work).await) } => {}
            }
        }
        let is_last_round = changes.is_closed() || hub.progress.borrow().closed;
        waiting.extend(std::iter::from_fn(|| changes.try_recv().ok()));
        let stored = match &mut disk {
            Some(disk) => disk.store(&hub, &mut waiting).await,
            None => Ok(()),
        };
        if let Err(error) = stored {
            tracing::error!(%error, "updates could not be stored");
            hub.report(|progress| progress.storage_error = Some(error));
            if is_last_round {
                return;
            }
            tokio::time::sleep(RETRY_AFTER).await;
            continue;
        }
        let latest = waiting.last().map(|change| change.number);
        for change in waiting.drain(..).filter(|change| !change.replaces) {
            if let Some(source) = change.source {
                hub.relay(source, Relay::Update(change.bytes, None));
            }
        }
        hub.report(|progress| {
            (progress.stored, progress.storage_error) =
                (progress.stored.and(latest).or(progress.stored), None)
        });
        if let Some(disk) = disk.as_mut().filter(|_| latest.is_some())
            && let Err(error) = tidy(&hub, &mut disk.log, &mut unimported).await
        {
            tracing::warn!(%error, "the log could not be tidied");
        }
        if is_last_round {
            return;
        }
    }
}

impl Disk {
    /// `log` has been read.
    pub async fn new(log: Log) -> Result<Self> {
        let recorded = OwnChanges::read(&log).await?;
        // Anything may be in a document that has no record.
        let unrecorded = if log.exists() { OwnChanges::Edits } else { OwnChanges::Nothing };
        Ok(Self { log, recorded, authorship: Authorship::new(recorded.unwrap_or(unrecorded)) })
    }

    /// Whether the other side's confirmation has given the storage something to note.
    fn has_note_due(&self, progress: &Progress) -> bool {
        let has_first_synced = progress.saved.is_some() && !self.log.__has_synced();
        let own_changes = self.authorship.own_changes(progress);
        let has_fewer_own = self.recorded.is_some_and(|recorded| own_changes < recorded);
        self.log.exists() && (has_first_synced || has_fewer_own)
    }

    async fn store(&mut self, hub: &Hub, waiting: &mut Vec<Change>) -> Result<()> {
        let own_changes = |authorship: Authorship| authorship.own_changes(&hub.progress.borrow());
        // The record rises before the log does and falls after it, so a crash never hides an edit.
        let highest = waiting.iter().map(|change| own_changes(change.authorship)).max();
        if let Some(highest) =
            highest.filter(|_| self.recorded.is_some() && highest > self.recorded)
        {
            self.record(highest).await?;
        }
        if let Some(index) = waiting.iter().rposition(|change| change.replaces) {
            waiting.drain(..index);
            self.log.compact(waiting[0].bytes.clone(), Vec::new()).await?;
            hub.is_moving.store(false, Ordering::SeqCst);
        }
        let is_new = |change: &&Change| !change.replaces && change.source != Some(LOG);
        let new = waiting.iter().filter(is_new).map(|change| change.bytes.clone());
        self.log.append(new.collect()).await?;
        if let Some(last) = waiting.last() {
            self.authorship = last.authorship;
        }
        if self.recorded.is_some() || !waiting.is_empty() {
            self.record(own_changes(self.authorship)).await?;
        }
        if hub.has_synced.load(Ordering::SeqCst) {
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
}

/// The log counts what it has read as known, so it must not be compacted until that is imported.
async fn tidy(hub: &Arc<Hub>, log: &mut Log, unimported: &mut VecDeque<Bytes>) -> Result<()> {
    if log.is_behind() {
        unimported.extend(log.read().await?);
    }
    while let Some(update) = unimported.front() {
        hub.import(update.clone(), LOG).await?;
        unimported.pop_front();
    }
    if log.wants_compaction() || has_only_a_long_loro_history(hub, log) {
        let snapshot = hub
            .blocking(|hub| {
                Ok((!hub.replica.is_missing_updates()?)
                    .then(|| hub.replica.export())
                    .transpose()?)
            })
            .await?;
        // The next updates may be of the document that the store has just left.
        if let Some(snapshot) = snapshot.filter(|_| !hub.is_moving.load(Ordering::SeqCst)) {
            log.__compact_sparing_history(snapshot.into(), Vec::new()).await?;
        }
    }
    Ok(())
}

/// A first download is one row, which a log does not think worth compacting. But Loro takes far longer
/// to load a long history than a snapshot.
fn has_only_a_long_loro_history(hub: &Hub, log: &Log) -> bool {
    const LONG: u64 = 128 * 1024;
    hub.document.engine() == pleach::Engine::Loro
        && log.size() > LONG
        && log.uncompacted_size() == log.size()
}
