//! A document in memory, with its log and the updates that it has applied but not yet stored. It knows
//! nothing of members or protocols.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use pleach_protocol::EngineKind;
use pleach_storage::Log;
use tokio::time::Instant;

use super::RoomFailure;
use super::content::{Content, Rejected};
use super::member::MemberId;
use crate::DocumentId;
use crate::metrics::{GaugeGuard, count_while_held};
use crate::refusal::Refusal;
use crate::state::ServerState;

/// Work on fewer bytes is done on the room's own task, which is quicker than changing threads.
const MAX_INLINE_BYTES: u64 = 64 * 1024;

/// A log is compacted once replaying it takes this many steps for each of its bytes. By then a load
/// costs several times as much as the compaction does.
const MAX_REPLAY_STEPS_PER_BYTE: u64 = 8;
/// This many steps of replay are too quick to be worth a compaction.
const MIN_REPLAY_STEPS: u64 = 1_000_000;

pub(super) struct Loaded {
    server: Arc<ServerState>,
    id: DocumentId,
    engine: EngineKind,
    log: Log,
    content: Arc<Mutex<Content>>,
    unstored: Vec<Update>,
    unstored_bytes: u64,
    /// There may be deletions in the log, so a compaction may free space.
    may_have_shrunk: bool,
    /// The extra work that loading the updates since the last compaction would take.
    replay_steps: u64,
    _in_metrics: GaugeGuard,
}

pub(super) struct Update {
    pub bytes: Bytes,
    /// It is `None` for an update from an HTTP request or from another server.
    pub sender: Option<MemberId>,
}

impl Loaded {
    pub async fn load(
        server: &Arc<ServerState>,
        id: &DocumentId,
        engine: EngineKind,
    ) -> Result<Self, RoomFailure> {
        let mut log = server.storage.log(id);
        let updates =
            log.__load(server.keeps_history).await.map_err(|error| server.storage_failed(error))?;
        let keeps_history = log.__keeps_history();
        let load = {
            let server = server.clone();
            let id = id.clone();
            move || Content::load(&server, &id, engine, keeps_history, &updates)
        };
        let content = run(log.size(), load).await?.map_err(|error| unreadable(id, error))?;
        tracing::debug!(document = ?id.name(), bytes = log.size(), "loaded");
        Ok(Self {
            server: server.clone(),
            id: id.clone(),
            engine,
            log,
            content: Arc::new(Mutex::new(content)),
            unstored: Vec::new(),
            unstored_bytes: 0,
            may_have_shrunk: true,
            replay_steps: 0,
            _in_metrics: count_while_held(&server.metrics.documents),
        })
    }

    /// Whether anything has been stored under this name.
    pub fn exists(&self) -> bool {
        self.log.exists()
    }

    pub fn into_log(self) -> Log {
        self.log
    }

    /// Runs work that goes through `size` bytes. It fails if the work panics.
    pub async fn with<R: Send + 'static>(
        &self,
        size: u64,
        work: impl FnOnce(&mut Content) -> R + Send + 'static,
    ) -> Result<R, RoomFailure> {
        let content = self.content.clone();
        run(size, move || work(&mut content.lock())).await
    }

    /// Runs work that may go through all of the document.
    pub async fn with_whole<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Content) -> R + Send + 'static,
    ) -> Result<R, RoomFailure> {
        self.with(self.size(), work).await
    }

    /// Call this after work has returned an error, in case the cause was a panic inside the engine.
    pub fn check_not_poisoned(&self) -> Result<(), RoomFailure> {
        if self.content.lock().document.is_poisoned() {
            return Err(engine_failed());
        }
        Ok(())
    }

    /// The bytes of all the updates, stored or not.
    fn size(&self) -> u64 {
        self.log.size() + self.unstored_bytes
    }

    /// Whether `more` bytes are within the limit, counting only the compacted part of the log.
    pub fn has_space_for(&self, more: u64) -> bool {
        self.log.size() - self.log.uncompacted_size() + more <= self.server.limits.document_bytes
    }

    /// Whether only a compaction can tell if there is space for `more` bytes.
    pub fn is_near_limit(&self, more: u64) -> bool {
        let limit = self.server.limits.document_bytes;
        let added = self.log.uncompacted_size() + self.unstored_bytes;
        // Without this margin, a document near the limit would be compacted for every update.
        let margin = if self.may_have_shrunk { 0 } else { limit / 32 };
        self.size() + more > limit && added > margin
    }

    /// Whether `updates` may go past the limit because they only free space. Deletions take space in
    /// the log too, so they may exceed the limit only by an eighth.
    pub fn allow_as_deletion(&mut self, updates: &[Bytes]) -> bool {
        let limit = self.server.limits.document_bytes;
        let is_allowed = updates.iter().all(|update| self.engine.only_frees_space(update))
            && self.size() + total_size(updates) <= limit.saturating_add(limit / 8);
        if is_allowed {
            self.may_have_shrunk = true;
        }
        is_allowed
    }

    /// Adds an update that the content has applied to the next batch.
    pub fn add_unstored(&mut self, update: Update) {
        self.unstored_bytes += update.bytes.len() as u64;
        self.unstored.push(update);
    }

    pub fn has_unstored(&self) -> bool {
        !self.unstored.is_empty()
    }

    pub fn unstored_bytes(&self) -> u64 {
        self.unstored_bytes
    }

    /// Appends the batch to the log, and returns it.
    pub async fn store(&mut self) -> Result<Vec<Update>, RoomFailure> {
        let start = Instant::now();
        let updates = self.unstored.iter().map(|update| update.bytes.clone()).collect();
        self.log.append(updates).await.map_err(|error| self.server.storage_failed(error))?;
        let metrics = &self.server.metrics;
        metrics.commit_seconds.observe(start.elapsed().as_secs_f64());
        metrics.updates.inc_by(self.unstored.len() as u64);
        metrics.update_bytes.inc_by(self.unstored_bytes);
        self.unstored_bytes = 0;
        Ok(std::mem::take(&mut self.unstored))
    }

    /// Whether [`Self::read_from_other_servers`] is known to have work to do.
    pub fn is_behind(&self) -> bool {
        self.log.is_behind() || self.log.__owner_lacks_history()
    }

    /// Applies what other servers have stored, and returns what was new.
    pub async fn read_from_other_servers(&mut self) -> Result<Vec<Bytes>, RoomFailure> {
        let updates = self.read_log().await?;
        if self.log.__owner_lacks_history() && !self.has_unstored() {
            return Box::pin(self.reload_with_history(updates)).await;
        }
        let size = total_size(&updates);
        let apply = move |content: &mut Content| -> Result<Vec<Bytes>, Rejected> {
            let mut new = Vec::new();
            for update in updates {
                new.extend(content.apply_stored(update)?);
            }
            Ok(new)
        };
        self.with(size, apply).await?.map_err(|rejected| unreadable(&self.id, rejected.refusal))
    }

    async fn read_log(&mut self) -> Result<Vec<Bytes>, RoomFailure> {
        Ok(self.log.read().await.map_err(|error| self.server.storage_failed(error))?)
    }

    /// Loads the document again, because another process has marked it as keeping its history and this
    /// copy has been collecting garbage. Returns `unrelayed`, with whatever else the members now lack.
    async fn reload_with_history(
        &mut self,
        mut unrelayed: Vec<Bytes>,
    ) -> Result<Vec<Bytes>, RoomFailure> {
        let reloaded = Self::load(&self.server, &self.id, self.engine).await?;
        unrelayed.extend(self.read_log().await?);
        *self = reloaded;
        Ok(unrelayed)
    }

    /// Compacts a log that is long, or that has so many authors that it is slow to load.
    pub async fn compact_if_due(&mut self) -> Result<(), RoomFailure> {
        self.replay_steps += self.content.lock().document.take_replay_steps();
        let max_steps = MIN_REPLAY_STEPS.max(MAX_REPLAY_STEPS_PER_BYTE * self.log.size());
        if self.replay_steps <= max_steps && !self.log.wants_compaction() {
            return Ok(());
        }
        self.replay_steps = 0;
        // Nothing is lost if the storage fails here, and the next append will meet the same fault.
        if self.compact().await.is_err() {
            self.check_not_poisoned()?;
        }
        Ok(())
    }

    /// Every update in the content must have been stored. If this fails, the log is unchanged.
    pub async fn compact(&mut self) -> Result<(), RoomFailure> {
        let exported = self.with_whole(|content| content.document.compacted()).await?;
        let mut waiting = exported.map_err(|error| unreadable(&self.id, error))?;
        let snapshot = waiting.remove(0);
        self.log
            .__compact_sparing_history(snapshot, waiting)
            .await
            .map_err(|error| self.server.storage_failed(error))?;
        self.may_have_shrunk = false;
        self.server.metrics.compactions.inc();
        Ok(())
    }
}

pub(super) fn total_size(updates: &[Bytes]) -> u64 {
    updates.iter().map(|update| update.len() as u64).sum()
}

/// Runs work that goes through `size` bytes, and turns a panic into a failure.
async fn run<R: Send + 'static>(
    size: u64,
    work: impl FnOnce() -> R + Send + 'static,
) -> Result<R, RoomFailure> {
    if size < MAX_INLINE_BYTES {
        return catch_unwind(AssertUnwindSafe(work)).map_err(|_| engine_failed());
    }
    tokio::task::spawn_blocking(work).await.map_err(|_| engine_failed())
}

fn unreadable(id: &DocumentId, cause: impl std::fmt::Display) -> RoomFailure {
    tracing::error!(document = ?id.name(), %cause, "a stored document cannot be used");
    RoomFailure(Refusal::Unreadable)
}

fn engine_failed() -> RoomFailure {
    RoomFailure(Refusal::Unavailable("the server failed on this document".into()))
}
