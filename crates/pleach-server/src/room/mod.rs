//! The task that owns one document.
//!
//! An update is applied to the copy in memory first, which shows whether it is sound. Then a batch of
//! them is stored, and only then are they relayed and acknowledged. Whatever shows the document to
//! anyone stores the batch before it does, and if storing fails the copy is thrown away.

mod content;
mod gaps;
mod loaded;
mod member;
mod presence;
mod updates;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use pleach::{Patch, Snapshot};
use pleach_protocol::presence::{PresenceEntry, PresenceTable};
use pleach_storage::__sharing::{News, Watch};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::time::Instant;

use self::loaded::Loaded;
pub(crate) use self::member::Member;
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::shared::Shared;

const MOST_AT_ONCE: usize = 4096;
const TICK: Duration = Duration::from_secs(5);

pub(crate) type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

pub(crate) enum Command {
    /// The permit is held until the request has been answered.
    From(Arc<Member>, Request, OwnedSemaphorePermit),
    Leave(u64),
    Read(Reply<Snapshot>),
    Patch {
        patches: Vec<Patch>,
        subject: Option<Arc<str>>,
        reply: Reply<()>,
    },
    Delete(Reply<()>),
}

pub(crate) enum Request {
    /// In Loro's protocol it comes with a version.
    Join(Option<Bytes>),
    CatchUp(Bytes),
    /// With the frame that says that these, and all before them, are on disk.
    Updates(Vec<Bytes>, Option<Bytes>),
    Presence(Vec<PresenceEntry>),
    AskPresence,
}

pub(crate) struct Room {
    shared: Arc<Shared>,
    id: DocumentId,
    /// Members are let in only while this is there.
    loaded: Option<Loaded>,
    members: HashMap<u64, Arc<Member>>,
    presence: PresenceTable,
    /// Presence that has yet to be relayed, with the member that it came from.
    unsent_presence: Vec<(PresenceEntry, u64)>,
    receipts: Vec<(Arc<Member>, Bytes)>,
    permits: Vec<OwnedSemaphorePermit>,
    /// Set if other servers share the storage.
    watch: Option<Arc<Watch>>,
    last_commit: Option<Instant>,
    last_used: Instant,
    /// The times in the presence table count from here.
    created_at: Instant,
}

impl Room {
    pub fn new(shared: Arc<Shared>, id: DocumentId) -> Self {
        Self {
            watch: shared.storage.__watch(&id),
            shared,
            id,
            loaded: None,
            members: HashMap::new(),
            presence: PresenceTable::default(),
            unsent_presence: Vec::new(),
            receipts: Vec::new(),
            permits: Vec::new(),
            last_commit: None,
            last_used: Instant::now(),
            created_at: Instant::now(),
        }
    }

    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let watch = self.watch.clone();
        let stopping = self.shared.stopping.child_token();
        let mut tick =
            tokio::time::interval(TICK.min(self.shared.limits.idle).max(Duration::from_millis(10)));
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_stopping = stopping.is_cancelled();
            let outcome = tokio::select! {
                Some(first) = commands.recv() => Box::pin(self.handle_batch(first, &mut commands)).await,
                Some(news) = async { Some(watch.as_ref()?.next().await) } => Box::pin(self.hear(news)).await,
                _ = tick.tick() => {
                    self.presence.expire(self.created_at.elapsed());
                    Box::pin(self.ask_for_missing_history()).await
                }
                () = stopping.cancelled(), if !is_stopping => Ok(()),
                // The last socket lets go of the room just after it says that it is leaving.
                () = tokio::time::sleep(Duration::from_millis(10)), if is_stopping => Ok(()),
            };
            if let Err(refusal) = outcome {
                self.collapse(&refusal);
            }
            let is_idle = self.loaded.is_none()
                || is_stopping
                || self.last_used.elapsed() >= self.shared.limits.idle;
            if self.members.is_empty() && is_idle && self.retire(&commands) {
                return;
            }
        }
    }

    async fn handle_batch(
        &mut self,
        first: Command,
        commands: &mut mpsc::UnboundedReceiver<Command>,
    ) -> Result<(), Refusal> {
        if matches!(&first, Command::From(_, Request::Updates(updates, _), _) if !updates.is_empty())
        {
            self.await_next_commit().await?;
        }
        self.handle(first).await?;
        for _ in 0..MOST_AT_ONCE {
            let Ok(command) = commands.try_recv() else { break };
            self.handle(command).await?;
        }
        self.last_used = Instant::now();
        self.commit().await?;
        self.send_presence();
        if let Some(loaded) = &mut self.loaded
            && loaded.wants_compaction()
        {
            // Nothing is lost if it fails, and the next append will meet the same fault.
            if loaded.compact().await.is_err() {
                loaded.ensure_sound()?;
            }
        }
        Ok(())
    }

    /// Other servers' updates are passed on meanwhile, which is safe while none of ours is unstored.
    async fn await_next_commit(&mut self) -> Result<(), Refusal> {
        let interval = self.shared.limits.commit_interval;
        let due = self.last_commit.and_then(|last| last.checked_add(interval));
        let watch = self.watch.clone();
        while let Some(due) = due.filter(|due| *due > Instant::now()) {
            tokio::select! {
                () = tokio::time::sleep_until(due) => {}
                Some(news) = async { Some(watch.as_ref()?.next().await) } => self.hear(news).await?,
            }
        }
        Ok(())
    }

    /// An `Err` means that the copy in memory can no longer be trusted.
    async fn handle(&mut self, command: Command) -> Result<(), Refusal> {
        match command {
            Command::From(member, request, permit) => {
                let is_joining = matches!(request, Request::Join(_));
                let handled = self.answer(&member, request).await;
                self.permits.push(permit);
                handled.inspect_err(|refusal| match is_joining {
                    true => member.keep_out(refusal),
                    false => member.turn_away(refusal, None),
                })
            }
            Command::Leave(member) => {
                self.remove(member);
                Ok(())
            }
            Command::Read(reply) => answer_with(reply, Box::pin(self.read()).await),
            Command::Patch { patches, subject, reply } => {
                answer_with(reply, Box::pin(self.patch(patches, subject)).await)
            }
            Command::Delete(reply) => {
                let deleted = self
                    .shared
                    .storage
                    .delete(&self.id)
                    .await
                    .map_err(|error| self.shared.storage_failed(error));
                if matches!(deleted, Ok(true)) {
                    self.collapse(&Refusal::Deleted);
                }
                let _ = reply.send(
                    deleted
                        .and_then(|deleted| if deleted { Ok(()) } else { Err(Refusal::NotFound) }),
                );
                Ok(())
            }
        }
    }

    async fn answer(&mut self, member: &Arc<Member>, request: Request) -> Result<(), Refusal> {
        match request {
            Request::Join(version) => return Box::pin(self.join(member, version)).await,
            // It has been turned away, and this was on its way already.
            _ if !self.members.contains_key(&member.id) => {}
            Request::CatchUp(version) => return Box::pin(self.catch_up(member, version)).await,
            Request::Updates(updates, receipt) => {
                return self.take_updates(member, updates, receipt).await;
            }
            Request::Presence(entries) => self.take_presence(member, entries),
            Request::AskPresence => self.show_everyone(member),
        }
        Ok(())
    }

    async fn join(&mut self, member: &Arc<Member>, version: Option<Bytes>) -> Result<(), Refusal> {
        let gaps = member.gaps.clone();
        let theirs = version.clone().unwrap_or_default();
        let greet = move |content: &mut content::Content| {
            gaps.lock().note_join(&content.document, &theirs);
            content.document.version_for_join()
        };
        let ours = self.current().await?.with(0, greet).await?;
        self.members.insert(member.id, member.clone());
        if let Err(refusal) = member.welcome(if member.wants_updates() { ours } else { Vec::new() })
        {
            self.turn_away(member, &refusal, None);
            return Ok(());
        }
        if member.wants_presence() {
            self.read_presence().await;
            self.send_presence();
            self.show_everyone(member);
        }
        match version.filter(|_| member.wants_updates()) {
            Some(version) => self.catch_up(member, version).await,
            None => Ok(()),
        }
    }

    async fn catch_up(&mut self, member: &Member, version: Bytes) -> Result<(), Refusal> {
        // Thousands of these can wait from one who has been dropped for asking too often.
        if member.outbox.is_closed() {
            return Ok(());
        }
        self.commit().await?;
        // Loro's client sends no bytes when it has nothing.
        let is_loro = member.loro.is_some();
        let is_on_slow_link = member.is_on_slow_link;
        let export = move |content: &mut content::Content| {
            let since = Some(&version[..]).filter(|version| !is_loro || !version.is_empty());
            if is_on_slow_link {
                content.document.catch_up_in_parts(since)
            } else {
                content.document.catch_up(since)
            }
        };
        match self.loaded()?.with_whole(export).await? {
            Ok(updates) => member.catch_up(updates),
            Err(error) => {
                self.turn_away(member, &Refusal::Malformed(error.to_string()), None);
                self.loaded()?.ensure_sound()?;
            }
        }
        Ok(())
    }

    async fn read(&mut self) -> Result<Result<Snapshot, Refusal>, Refusal> {
        let loaded = self.current().await?;
        if loaded.log.exists() {
            loaded.with_whole(content::Content::snapshot).await
        } else {
            Ok(Err(Refusal::NotFound))
        }
    }

    /// The document with just what is stored, by this server or any other.
    async fn current(&mut self) -> Result<&mut Loaded, Refusal> {
        if self.loaded.is_some() {
            self.commit().await?;
            if self.watch.is_some() {
                match self.read_others().await {
                    // Whoever asks now wants the document of this name as it is now.
                    Err(Refusal::Deleted) => self.collapse(&Refusal::Deleted),
                    other => other?,
                }
            }
        }
        if self.loaded.is_none() {
            self.loaded = Some(Loaded::load(&self.shared, &self.id).await?);
        }
        self.loaded()
    }

    fn loaded(&mut self) -> Result<&mut Loaded, Refusal> {
        self.loaded
            .as_mut()
            .ok_or_else(|| Refusal::Unavailable("the document is unavailable".into()))
    }

    async fn hear(&mut self, news: News) -> Result<(), Refusal> {
        if news.updates && self.loaded.is_some() {
            self.read_others().await?;
        }
        if news.presence && !self.members.is_empty() {
            self.read_presence().await;
            self.send_presence();
        }
        Ok(())
    }

    fn turn_away(&mut self, member: &Member, refusal: &Refusal, receipt: Option<&Bytes>) {
        self.shared.note(refusal, Some(&self.id));
        member.turn_away(refusal, receipt);
        self.remove(member.id);
    }

    /// Drops the copy in memory, and everyone with it. They still have what was not acknowledged.
    fn collapse(&mut self, refusal: &Refusal) {
        self.loaded = None;
        self.receipts.clear();
        for member in std::mem::take(&mut self.members).into_values() {
            self.turn_away(&member, refusal, None);
        }
        self.send_presence();
        self.permits.clear();
    }

    /// Senders are handed out under the same lock, so none can appear meanwhile.
    fn retire(&self, commands: &mpsc::UnboundedReceiver<Command>) -> bool {
        let mut rooms = self.shared.rooms.lock();
        let is_unused = commands.sender_strong_count() <= 1 && commands.is_empty();
        if is_unused {
            rooms.remove(&self.id);
        }
        is_unused
    }
}

/// Passes a fault of the room's on to the one who asked, too.
fn answer_with<T>(
    reply: Reply<T>,
    outcome: Result<Result<T, Refusal>, Refusal>,
) -> Result<(), Refusal> {
    let fault = outcome.as_ref().map(drop).map_err(Refusal::clone);
    let _ = reply.send(outcome.flatten());
    fault
}

/// If its task is dropped or panics, its members must not wait for it.
impl Drop for Room {
    fn drop(&mut self) {
        let gone = Refusal::Unavailable("the document is unavailable".into());
        self.members.values().for_each(|member| member.turn_away(&gone, None));
    }
}
