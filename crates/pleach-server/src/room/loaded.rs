//! A document in memory, with its log and the updates that are in the one but not yet the other.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use pleach_storage::Log;
use tokio::time::Instant;

use super::content::{Content, Rejected};
use crate::DocumentId;
use crate::metrics::Counted;
use crate::refusal::Refusal;
use crate::shared::Shared;

/// Up to this many bytes, work is done on the room's own task, which is quicker than changing threads.
const SMALL: u64 = 64 * 1024;

/// So many steps of replay take about as long as compacting one byte does, several times over.
const REPLAY_STEPS_PER_BYTE: u64 = 8;
const FEW_REPLAY_STEPS: u64 = 1_000_000;

/// An `Err` from any method means that this must be dropped.
pub(super) struct Loaded {
    shared: Arc<Shared>,
    id: DocumentId,
    pub log: Log,
    content: Arc<Mutex<Content>>,
    /// Each with the member that sent it, or zero.
    pub unstored: Vec<(Bytes, u64)>,
    unstored_bytes: u64,
    /// There may be deletions in the log, so a compaction may make room.
    may_have_shrunk: bool,
    /// The extra work that loading the updates since the last compaction would take.
    replay_steps: u64,
    _counted: Counted,
}

fn unreadable(id: &DocumentId, cause: impl std::fmt::Display) -> Refusal {
    tracing::error!(document = ?id.name(), %cause, "a stored document cannot be used");
    Refusal::Unreadable
}

fn failed() -> Refusal {
    Refusal::Unavailable("the server failed on this document".into())
}

/// `size` is how many bytes `work` goes through.
async fn run<R: Send + 'static>(
    size: u64,
    work: impl FnOnce() -> R + Send + 'static,
) -> Result<R, Refusal> {
    let result = match size {
        ..SMALL => catch_unwind(AssertUnwindSafe(work)).ok(),
        _ => tokio::task::spawn_blocking(work).await.ok(),
    };
    result.ok_or_else(failed)
}

impl Loaded {
    pub async fn load(shared: &Arc<Shared>, id: &DocumentId) -> Result<Self, Refusal> {
        let mut log = shared.storage.log(id);
        let updates =
            log.__load(shared.keeps_history).await.map_err(|error| shared.storage_failed(error))?;
        let keeps_history = log.__keeps_history();
        let owner = shared.clone();
        let name = id.clone();
        let content =
            run(log.size(), move || Content::load(&owner, &name, keeps_history, &updates))
                .await?
                .map_err(|error| unreadable(id, error))?;
        tracing::debug!(document = ?id.name(), bytes = log.size(), "loaded");
        Ok(Self {
            content: Arc::new(Mutex::new(content)),
            _counted: Counted::new(&shared.metrics.documents),
            shared: shared.clone(),
            id: id.clone(),
            log,
            unstored: Vec::new(),
            unstored_bytes: 0,
            may_have_shrunk: true,
            replay_steps: 0,
        })
    }

    /// For work that goes through `size` bytes.
    pub async fn with<R: Send + 'static>(
        &self,
        size: u64,
        work: impl FnOnce(&mut Content) -> R + Send + 'static,
    ) -> Result<R, Refusal> {
        let content = self.content.clone();
        run(size, move || work(&mut content.lock())).await
    }

    /// After work that has failed, in case it did so by a panic inside the engine.
    pub fn ensure_sound(&self) -> Result<(), Refusal> {
        match self.content.lock().document.is_poisoned() {
            true => Err(failed()),
            false => Ok(()),
        }
    }

    /// For work that may go through all of the document.
    pub async fn with_whole<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Content) -> R + Send + 'static,
    ) -> Result<R, Refusal> {
        self.with(self.log.size() + self.unstored_bytes, work).await
    }

    /// Whether `more` bytes would still be within the limit, were the log compacted.
    pub fn has_room_for(&self, more: u64) -> bool {
        self.log.size() - self.log.uncompacted_size() + more <= self.shared.limits.document_bytes
    }

    /// Whether only a compaction can tell if there is room for `more`.
    pub fn is_near_limit(&self, more: u64) -> bool {
        let limit = self.shared.limits.document_bytes;
        let added = self.log.uncompacted_size() + self.unstored_bytes;
        self.log.size() + self.unstored_bytes + more > limit
            && added > if self.may_have_shrunk { 0 } else { limit / 32 }
    }

    /// A full document takes deletions, since on Yjs they make it smaller. They take room too, so
    /// there is an end to that.
    pub fn takes_as_deletion(&mut self, updates: &[Bytes]) -> bool {
        let limit = self.shared.limits.document_bytes;
        let size: u64 = updates.iter().map(|update| update.len() as u64).sum();
        // An update starts with the number of authors whose insertions it has.
        let takes = self.id.engine() == pleach::Engine::Yjs
            && updates.iter().all(|update| update.first() == Some(&0))
            && self.log.size() + self.unstored_bytes + size <= limit.saturating_add(limit / 8);
        self.may_have_shrunk |= takes;
        takes
    }

    pub fn accept(&mut self, update: Bytes, member: u64) {
        self.unstored_bytes += update.len() as u64;
        self.unstored.push((update, member));
    }

    pub fn unstored_bytes(&self) -> u64 {
        self.unstored_bytes
    }

    /// Returns what it has put on disk.
    pub async fn store(&mut self) -> Result<Vec<(Bytes, u64)>, Refusal> {
        if !self.unstored.is_empty() {
            let start = Instant::now();
            let metrics = &self.shared.metrics;
            let updates = self.unstored.iter().map(|(update, _)| update.clone()).collect();
            self.log.append(updates).await.map_err(|error| self.shared.storage_failed(error))?;
            metrics.commit_seconds.observe(start.elapsed().as_secs_f64());
            metrics.updates.inc_by(self.unstored.len() as u64);
            metrics.update_bytes.inc_by(std::mem::take(&mut self.unstored_bytes));
        }
        Ok(std::mem::take(&mut self.unstored))
    }

    /// Whether [`Self::read_others`] is known to have work to do.
    pub fn is_behind(&self) -> bool {
        self.log.is_behind() || self.log.__owner_lacks_history()
    }

    /// Takes in what other servers have stored, and returns what was new.
    pub async fn read_others(&mut self) -> Result<Vec<Bytes>, Refusal> {
        let updates = self.log.read().await.map_err(|error| self.shared.storage_failed(error))?;
        if self.log.__owner_lacks_history() && self.unstored.is_empty() {
            return Box::pin(self.reload_with_history(updates)).await;
        }
        let size = updates.iter().map(|update| update.len() as u64).sum();
        let apply = move |content: &mut Content| {
            let news = updates.into_iter().map(|update| content.take_stored(update));
            news.collect::<Result<Vec<_>, Rejected>>().map(|news| news.concat())
        };
        self.with(size, apply).await?.map_err(|rejected| unreadable(&self.id, rejected.refusal))
    }

    /// For when another process has marked the document as keeping its history, which this copy has
    /// been collecting. It returns `unrelayed`, with whatever else the new copy has and members lack.
    async fn reload_with_history(
        &mut self,
        mut unrelayed: Vec<Bytes>,
    ) -> Result<Vec<Bytes>, Refusal> {
        let reloaded = Self::load(&self.shared, &self.id).await?;
        unrelayed.extend(self.log.read().await.map_err(|error| self.shared.storage_failed(error))?);
        *self = reloaded;
        Ok(unrelayed)
    }

    /// A short log is worth it too, if it has so many authors that it is slow to load.
    pub fn wants_compaction(&mut self) -> bool {
        self.replay_steps += self.content.lock().document.take_replay_steps();
        let bearable = FEW_REPLAY_STEPS.max(REPLAY_STEPS_PER_BYTE * self.log.size());
        if self.replay_steps <= bearable && !self.log.wants_compaction() {
            return false;
        }
        self.replay_steps = 0;
        true
    }

    /// All that the content has must be stored. If it fails, the log is as it was.
    pub async fn compact(&mut self) -> Result<(), Refusal> {
        let mut parts = self
            .with_whole(|content| content.document.compacted())
            .await?
            .map_err(|error| unreadable(&self.id, error))?;
        let waiting = parts.split_off(1);
        self.log
            .__compact_sparing_history(parts.swap_remove(0), waiting)
            .await
            .map_err(|error| self.shared.storage_failed(error))?;
        self.may_have_shrunk = false;
        self.shared.metrics.compactions.inc();
        Ok(())
    }
}
