//! Applies members' updates, stores them, and relays them.

use std::sync::Arc;

use bytes::Bytes;
use tokio::time::Instant;

use super::command::RequestError;
use super::content::{Content, Rejected, Sender};
use super::loaded::{Loaded, Update};
use super::member::{MemberId, update_frames};
use super::{Member, Receipt, Room, RoomFailure};
use crate::refusal::Refusal;

/// A batch is stored early once it is this large.
const MAX_BATCH_BYTES: u64 = 8 << 20;

/// The frames for consecutive updates from one sender.
struct EncodedRun {
    sender: Option<MemberId>,
    frames: Vec<Bytes>,
}

impl Room {
    pub(super) async fn receive_updates(
        &mut self,
        member: &Arc<Member>,
        updates: Vec<Bytes>,
        receipt: Option<Bytes>,
    ) -> Result<(), RoomFailure> {
        for update in updates {
            if let Some(gap) = self.find_gap(member, &update).await? {
                return Box::pin(self.answer_gap(member, gap, receipt.as_ref())).await;
            }
            match self.apply_update(member, update).await {
                Ok(()) => {}
                Err(RequestError::RoomFailed(failure)) => return Err(failure),
                Err(RequestError::Refused(Refusal::ReadOnly)) => {
                    self.server.record_refusal(&Refusal::ReadOnly, Some(&self.id));
                    member.send_read_only(receipt.as_ref());
                    return Ok(());
                }
                Err(RequestError::Refused(refusal)) => {
                    // The member's earlier updates were valid, and it should hear that they are stored.
                    Box::pin(self.commit()).await?;
                    self.evict(member, &refusal, receipt.as_ref());
                    return Ok(());
                }
            }
        }
        if let Some(frame) = receipt
            && member.may_get_receipts()
        {
            self.receipts.push(Receipt { member: member.clone(), frame });
        }
        Ok(())
    }

    async fn apply_update(
        &mut self,
        member: &Arc<Member>,
        update: Bytes,
    ) -> Result<(), RequestError> {
        if !member.can_write {
            return self.refuse_unless_known(update, Refusal::ReadOnly).await;
        }
        let size = update.len() as u64;
        let fits = self.loaded()?.allow_as_deletion(std::slice::from_ref(&update))
            || self.make_space_for(size).await?;
        if !fits {
            return self.refuse_unless_known(update, self.document_too_large()).await;
        }
        let from = member.clone();
        let admit = move |content: &mut Content| {
            let sender = if from.is_backend {
                Sender::Trusted
            } else {
                Sender::Client { subject: from.subject.as_deref() }
            };
            content.admit(update, sender, &mut from.gaps.lock())
        };
        // A panic here is blamed on the update, so the other members are not evicted for it.
        let admitted = self.loaded()?.with(size, admit).await.unwrap_or_else(|_| {
            Err(Rejected::tainted(Refusal::Malformed("the server failed on this update".into())))
        });
        match admitted {
            Ok(Some(bytes)) => {
                self.loaded()?.add_unstored(Update { bytes, sender: Some(member.id) })
            }
            Ok(None) => {}
            Err(rejected) => return Err(Box::pin(self.roll_back(rejected)).await),
        }
        Ok(())
    }

    /// Every client sends what it has when it connects. If that is nothing new, it is not refused.
    async fn refuse_unless_known(
        &mut self,
        update: Bytes,
        refusal: Refusal,
    ) -> Result<(), RequestError> {
        let contains = move |content: &mut Content| content.document.contains(&update);
        match self.loaded()?.with_whole(contains).await? {
            Ok(true) => Ok(()),
            Ok(false) => Err(RequestError::Refused(refusal)),
            Err(error) => Err(RequestError::Refused(Refusal::Malformed(error.to_string()))),
        }
    }

    pub(super) fn document_too_large(&self) -> Refusal {
        let limit = self.server.limits.document_bytes;
        Refusal::TooLarge(format!("a document is limited to {limit} bytes"))
    }

    /// Commits or compacts if that is due, and returns whether `size` more bytes fit in the document.
    pub(super) async fn make_space_for(&mut self, size: u64) -> Result<bool, RoomFailure> {
        if self.loaded()?.is_near_limit(size) {
            Box::pin(self.commit()).await?;
            Box::pin(self.loaded()?.compact()).await?;
        } else if self.loaded()?.unstored_bytes() > MAX_BATCH_BYTES {
            Box::pin(self.commit()).await?;
        }
        Ok(self.loaded()?.has_space_for(size))
    }

    /// Undoes whatever a rejected update has left in the document, and returns the error to report.
    pub(super) async fn roll_back(&mut self, rejected: Rejected) -> RequestError {
        if rejected.tainted
            && let Err(failure) = self.reload().await
        {
            return failure.into();
        }
        RequestError::Refused(rejected.refusal)
    }

    /// Neither engine can take an update back, so the document is loaded again without it.
    async fn reload(&mut self) -> Result<(), RoomFailure> {
        self.store().await?;
        let old_log = self.loaded.take().map(Loaded::into_log);
        self.load().await?;
        // The load may include other servers' updates that the members have not been sent.
        if self.watch.is_some()
            && let Some(mut log) = old_log
        {
            let missed = log.read().await.map_err(|error| self.server.storage_failed(error))?;
            self.relay_to_all(missed);
        }
        Ok(())
    }

    /// Stores the batch, and relays and acknowledges it.
    pub(super) async fn commit(&mut self) -> Result<(), RoomFailure> {
        self.store().await?;
        if self.loaded.as_ref().is_some_and(Loaded::is_behind) {
            self.relay_other_servers_updates().await?;
        }
        Ok(())
    }

    async fn store(&mut self) -> Result<(), RoomFailure> {
        if let Some(loaded) = &mut self.loaded
            && loaded.has_unstored()
        {
            self.last_commit = Some(Instant::now());
            let stored = loaded.store().await?;
            self.relay(&stored);
        }
        for Receipt { member, frame } in self.receipts.drain(..) {
            member.outbox.send([frame]);
        }
        self.permits.clear();
        Ok(())
    }

    pub(super) async fn relay_other_servers_updates(&mut self) -> Result<(), RoomFailure> {
        let updates = self.loaded()?.read_from_other_servers().await?;
        self.relay_to_all(updates);
        Ok(())
    }

    fn relay_to_all(&self, updates: Vec<Bytes>) {
        let updates: Vec<_> =
            updates.into_iter().map(|bytes| Update { bytes, sender: None }).collect();
        self.relay(&updates);
    }

    /// Each update is encoded once, and goes to everyone but its sender.
    fn relay(&self, updates: &[Update]) {
        if self.members.is_empty() {
            return;
        }
        let mut runs = Vec::new();
        for run in updates.chunk_by(|a, b| a.sender == b.sender) {
            let bytes: Vec<_> = run.iter().map(|update| update.bytes.clone()).collect();
            let frames = update_frames(self.engine, self.id.name(), &bytes);
            runs.push(EncodedRun { sender: run[0].sender, frames });
        }
        for member in self.members.values().filter(|member| member.wants_updates()) {
            let from_others = runs.iter().filter(|run| run.sender != Some(member.id));
            member.outbox.send(from_others.flat_map(|run| &run.frames).cloned());
        }
    }
}
