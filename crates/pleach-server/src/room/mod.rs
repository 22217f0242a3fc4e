//! The task that owns one document. It knows nothing of sockets or tokens.
//!
//! An update is applied to the copy in memory first, which shows whether it is valid. Then a batch of
//! updates is stored, and only then are they relayed and acknowledged. Anything that shows the
//! document to anyone stores the batch first. If storing fails, the copy is thrown away.
//!
//! The futures of rare steps are boxed, so that each of thousands of idle rooms stays small.

mod command;
mod content;
mod gaps;
mod http;
mod joins;
mod loaded;
mod member;
mod presence;
mod updates;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use pleach_protocol::EngineKind;
use pleach_storage::__sharing::{ChangeWatch, RemoteChanges};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;

use self::command::RoomFailure;
pub(crate) use self::command::{Command, Reply, Request};
use self::loaded::Loaded;
use self::member::MemberId;
pub(crate) use self::member::{Member, MemberProtocol};
use self::presence::RoomPresence;
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::state::ServerState;

const MAX_COMMANDS_PER_BATCH: usize = 4096;
/// How often a room expires presence, looks for missing history, and checks whether it is idle.
const MAINTENANCE_INTERVAL: Duration = Duration::from_secs(5);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

type Members = HashMap<MemberId, Arc<Member>>;

pub(crate) struct Room {
    server: Arc<ServerState>,
    id: DocumentId,
    engine: EngineKind,
    /// The room has members only while the document is loaded.
    loaded: Option<Loaded>,
    members: Members,
    presence: RoomPresence,
    /// The receipts to send at the next commit.
    receipts: Vec<Receipt>,
    /// The permits of the requests since the last commit.
    permits: Vec<OwnedSemaphorePermit>,
    /// It is set if other servers share the storage.
    watch: Option<Arc<ChangeWatch>>,
    last_commit: Option<Instant>,
    last_used: Instant,
}

struct Receipt {
    member: Arc<Member>,
    frame: Bytes,
}

impl Room {
    pub fn new(server: Arc<ServerState>, id: DocumentId, engine: EngineKind) -> Self {
        let watch = server.storage.__watch(&id);
        let shared_storage = watch.is_some().then(|| server.storage.clone());
        Self {
            presence: RoomPresence::new(id.clone(), engine, shared_storage),
            server,
            id,
            engine,
            loaded: None,
            members: Members::new(),
            receipts: Vec::new(),
            permits: Vec::new(),
            watch,
            last_commit: None,
            last_used: Instant::now(),
        }
    }

    /// Runs until the room is idle and nobody else holds a sender of `commands`.
    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let watch = self.watch.clone();
        let stopping = self.server.stopping.child_token();
        let period = self.server.limits.idle.clamp(SHORTEST_INTERVAL, MAINTENANCE_INTERVAL);
        let mut maintenance = tokio::time::interval(period);
        maintenance.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_stopping = stopping.is_cancelled();
            let outcome = tokio::select! {
                Some(first) = commands.recv() => {
                    Box::pin(self.handle_batch(first, &mut commands)).await
                }
                changes = next_changes(watch.as_deref()) => Box::pin(self.handle_changes(changes)).await,
                _ = maintenance.tick() => {
                    self.presence.expire();
                    Box::pin(self.ask_for_missing_history()).await
                }
                () = stopping.cancelled(), if !is_stopping => Ok(()),
                // The last socket drops its sender just after it says that it is leaving.
                () = tokio::time::sleep(SHORTEST_INTERVAL), if is_stopping => Ok(()),
            };
            if let Err(RoomFailure(refusal)) = outcome {
                self.unload_and_evict_all(&refusal);
            }
            let is_idle = self.loaded.is_none()
                || is_stopping
                || self.last_used.elapsed() >= self.server.limits.idle;
            if self.members.is_empty() && is_idle && self.unregister_if_unused(&commands) {
                return;
            }
        }
    }

    /// Handles `first` and the commands that are waiting behind it, and commits them together.
    async fn handle_batch(
        &mut self,
        first: Command,
        commands: &mut mpsc::UnboundedReceiver<Command>,
    ) -> Result<(), RoomFailure> {
        if first.has_updates() {
            self.wait_for_commit_interval().await?;
        }
        self.handle_command(first).await?;
        for _ in 0..MAX_COMMANDS_PER_BATCH {
            let Ok(command) = commands.try_recv() else { break };
            self.handle_command(command).await?;
        }
        self.last_used = Instant::now();
        self.commit().await?;
        self.presence.relay(&self.members);
        if let Some(loaded) = &mut self.loaded {
            loaded.compact_if_due().await?;
        }
        Ok(())
    }

    /// Other servers' updates are relayed meanwhile, which is safe while all of ours are stored.
    async fn wait_for_commit_interval(&mut self) -> Result<(), RoomFailure> {
        let interval = self.server.limits.commit_interval;
        let Some(due) = self.last_commit.and_then(|last| last.checked_add(interval)) else {
            return Ok(());
        };
        let watch = self.watch.clone();
        while Instant::now() < due {
            tokio::select! {
                () = tokio::time::sleep_until(due) => {}
                changes = next_changes(watch.as_deref()) => self.handle_changes(changes).await?,
            }
        }
        Ok(())
    }

    async fn handle_command(&mut self, command: Command) -> Result<(), RoomFailure> {
        match command {
            Command::Request { member, request, permit } => {
                let is_joining = matches!(request, Request::Join { .. });
                let handled = self.handle_request(&member, request).await;
                self.permits.push(permit);
                match &handled {
                    Ok(()) => {}
                    Err(RoomFailure(refusal)) if is_joining => member.send_join_refusal(refusal),
                    Err(RoomFailure(refusal)) => member.send_eviction(refusal, None),
                }
                handled
            }
            Command::Leave(member) => {
                self.remove_member(member);
                Ok(())
            }
            Command::Read(reply) => http::send_reply(reply, Box::pin(self.read()).await),
            Command::Patch { patches, subject, reply } => {
                http::send_reply(reply, Box::pin(self.patch(patches, subject)).await)
            }
            Command::Delete(reply) => http::send_reply(reply, self.delete().await),
        }
    }

    async fn handle_request(
        &mut self,
        member: &Arc<Member>,
        request: Request,
    ) -> Result<(), RoomFailure> {
        match request {
            Request::Join { version } => Box::pin(self.join(member, version)).await?,
            // The member has been evicted, and this request was on its way already.
            _ if !self.members.contains_key(&member.id) => {}
            Request::CatchUp(version) => Box::pin(self.catch_up(member, version)).await?,
            Request::Updates { updates, receipt } => {
                self.receive_updates(member, updates, receipt).await?;
            }
            Request::Presence(entries) => self.presence.receive(member, entries),
            Request::AskPresence => self.presence.send_all_to(member),
        }
        Ok(())
    }

    /// Reads what another server on the same storage may have changed.
    async fn handle_changes(&mut self, changes: RemoteChanges) -> Result<(), RoomFailure> {
        if changes.updates && self.loaded.is_some() {
            self.relay_other_servers_updates().await?;
        }
        if changes.presence && !self.members.is_empty() {
            self.presence.read_from_other_servers().await;
            self.presence.relay(&self.members);
        }
        Ok(())
    }

    /// The document with exactly what is stored, by this server or any other. It is loaded if need be.
    async fn up_to_date(&mut self) -> Result<&mut Loaded, RoomFailure> {
        if self.loaded.is_some() {
            self.commit().await?;
            if self.watch.is_some() {
                match self.relay_other_servers_updates().await {
                    // The caller wants whatever has this name now, so a deletion is no failure.
                    Err(RoomFailure(Refusal::Deleted)) => {
                        self.unload_and_evict_all(&Refusal::Deleted);
                    }
                    other => other?,
                }
            }
        }
        if self.loaded.is_none() {
            self.load().await?;
        }
        self.loaded()
    }

    async fn load(&mut self) -> Result<(), RoomFailure> {
        self.loaded = Some(Loaded::load(&self.server, &self.id, self.engine).await?);
        Ok(())
    }

    fn loaded(&mut self) -> Result<&mut Loaded, RoomFailure> {
        self.loaded.as_mut().ok_or_else(|| Refusal::document_unavailable().into())
    }

    fn remove_member(&mut self, member: MemberId) {
        self.members.remove(&member);
        self.presence.note_disconnected(member);
    }

    /// `receipt` is the one that came with the refused update, if an update is the cause.
    fn evict(&mut self, member: &Member, refusal: &Refusal, receipt: Option<&Bytes>) {
        self.server.record_refusal(refusal, Some(&self.id));
        member.send_eviction(refusal, receipt);
        self.remove_member(member.id);
    }

    /// Nothing is lost by this, because the members still have all that was not acknowledged.
    fn unload_and_evict_all(&mut self, refusal: &Refusal) {
        self.loaded = None;
        self.receipts.clear();
        for member in std::mem::take(&mut self.members).into_values() {
            self.evict(&member, refusal, None);
        }
        self.presence.relay(&self.members);
        self.permits.clear();
    }

    /// Removes the room from the server's list, and returns true, if that list has its only sender.
    /// Senders are handed out under the same lock, so none can appear meanwhile.
    fn unregister_if_unused(&self, commands: &mpsc::UnboundedReceiver<Command>) -> bool {
        let mut rooms = self.server.rooms.lock();
        let is_unused = commands.sender_strong_count() <= 1 && commands.is_empty();
        if is_unused {
            rooms.remove(&self.id);
        }
        is_unused
    }
}

/// With no other servers, this never returns.
async fn next_changes(watch: Option<&ChangeWatch>) -> RemoteChanges {
    match watch {
        Some(watch) => watch.next().await,
        None => std::future::pending().await,
    }
}

/// If the room's task is dropped or panics, its members must not wait for it.
impl Drop for Room {
    fn drop(&mut self) {
        let refusal = Refusal::document_unavailable();
        for member in self.members.values() {
            member.send_eviction(&refusal, None);
        }
    }
}
