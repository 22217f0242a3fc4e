//! The task that puts a client's updates on disk, and only then passes on those of others.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use pleach::{Origin, Subscription};
use pleach_storage::Log;
use tokio::sync::mpsc;

use crate::Result;
use crate::hub::{Hub, LinkId, Relay};

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// The source of updates that were read from the log, where another process put them.
const LOG: LinkId = LinkId::MAX;

struct Change {
    bytes: Bytes,
    number: u64,
    /// `None` if it was made here.
    source: Option<LinkId>,
    replaces: bool,
}

/// It runs until the subscription is dropped and all is stored.
pub(crate) fn start(hub: &Arc<Hub>, log: Option<Log>) -> Result<Subscription> {
    let ((sender, changes), shared) = (mpsc::unbounded_channel(), hub.clone());
    let subscription = hub.replica.on_update(move |update| {
        let (trace, is_local) = (update.__trace(), update.origin() == Origin::Local);
        let bytes = Bytes::from(update.into_bytes());
        // Our own edits do not wait for our disk, so that they are safe elsewhere if it fails.
        if is_local && !trace.replaces {
            shared.relay(0, Relay::Update(bytes.clone(), Some(trace.number)));
        }
        let _ = sender.send(Change {
            bytes,
            number: trace.number,
            source: (!is_local).then_some(trace.source),
            replaces: trace.replaces,
        });
    })?;
    tokio::spawn(keep(hub.clone(), log, changes));
    Ok(subscription)
}

async fn keep(hub: Arc<Hub>, mut log: Option<Log>, mut changes: mpsc::UnboundedReceiver<Change>) {
    let (mut waiting, mut progress) = (Vec::new(), hub.progress.subscribe());
    let mut unimported = VecDeque::new();
    loop {
        if waiting.is_empty() {
            let must_note = |log: &Log| log.exists() && !log.__has_synced();
            let wants_note = log.as_ref().is_some_and(must_note);
            tokio::select! {
                biased;
                count = changes.recv_many(&mut waiting, usize::MAX) => if count == 0 { return },
                () = async { drop(progress.wait_for(|progress| progress.saved.is_some()).await) }, if wants_note => {}
            }
        }
        waiting.extend(std::iter::from_fn(|| changes.try_recv().ok()));
        let stored = match &mut log {
            Some(log) => store(&hub, log, &mut waiting).await,
            None => Ok(()),
        };
        if let Err(error) = stored {
            tracing::error!(%error, "updates could not be stored");
            hub.report(|progress| progress.storage_error = Some(error));
            if changes.is_closed() {
                return;
            }
            tokio::time::sleep(RETRY_AFTER).await;
            continue;
        }
        let latest = waiting.last().map(|change| change.number);
        for change in waiting.drain(..) {
            change
                .source
                .into_iter()
                .for_each(|source| hub.relay(source, Relay::Update(change.bytes.clone(), None)));
        }
        hub.report(|progress| {
            (progress.stored, progress.storage_error) =
                (progress.stored.and(latest).or(progress.stored), None)
        });
        if let Some(log) = &mut log
            && let Err(error) = tidy(&hub, log, &mut unimported).await
        {
            tracing::warn!(%error, "the log could not be tidied");
        }
    }
}

async fn store(hub: &Hub, log: &mut Log, waiting: &mut Vec<Change>) -> Result<()> {
    if let Some(index) = waiting.iter().rposition(|change| change.replaces) {
        waiting.drain(..index);
        log.compact(waiting[0].bytes.clone(), Vec::new()).await?;
        hub.is_moving.store(false, Ordering::SeqCst);
    }
    let is_new = |change: &&Change| !change.replaces && change.source != Some(LOG);
    log.append(waiting.iter().filter(is_new).map(|change| change.bytes.clone()).collect()).await?;
    if hub.has_synced.load(Ordering::SeqCst) {
        log.__note_synced().await?;
    }
    Ok(())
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
    if log.wants_compaction() {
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
