//! Taking updates in, storing them, and passing them on.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use pleach::Patch;
use tokio::time::Instant;

use super::content::{Content, Rejected};
use super::loaded::Loaded;
use super::member::update_frames;
use super::{Member, Room};
use crate::refusal::Refusal;

/// A batch is stored early once it is this large.
const BATCH_BYTES: u64 = 8 << 20;

impl Room {
    pub(super) async fn take_updates(
        &mut self,
        member: &Arc<Member>,
        updates: Vec<Bytes>,
        receipt: Option<Bytes>,
    ) -> Result<(), Refusal> {
        for update in updates {
            if let Some(gap) = self.find_gap(member, &update).await? {
                return Box::pin(self.answer_gap(member, gap, receipt.as_ref())).await;
            }
            match self.take_update(member, update).await? {
                Ok(()) => {}
                Err(Refusal::ReadOnly) => {
                    self.shared.note(&Refusal::ReadOnly, Some(&self.id));
                    member.deny(receipt.as_ref());
                    return Ok(());
                }
                Err(refusal) => {
                    // Its earlier updates were sound, and it should hear that they are safe.
                    Box::pin(self.commit()).await?;
                    self.turn_away(member, &refusal, receipt.as_ref());
                    return Ok(());
                }
            }
        }
        let is_denied = member.loro.is_none() && member.is_denied.load(Ordering::Relaxed);
        self.receipts
            .extend(receipt.filter(|_| !is_denied).map(|receipt| (member.clone(), receipt)));
        Ok(())
    }

    async fn take_update(
        &mut self,
        member: &Arc<Member>,
        update: Bytes,
    ) -> Result<Result<(), Refusal>, Refusal> {
        let size = update.len() as u64;
        let is_wanted = member.can_write
            && (self.loaded()?.takes_as_deletion(std::slice::from_ref(&update))
                || self.make_room_for(size).await?);
        if !is_wanted {
            // Every client sends what it has on connecting, which is often nothing new.
            let known = self
                .loaded()?
                .with_whole(move |content| content.document.contains(&update))
                .await?;
            return Ok(match known {
                Ok(true) => Ok(()),
                Ok(false) if member.can_write => Err(self.too_large()),
                Ok(false) => Err(Refusal::ReadOnly),
                Err(error) => Err(Refusal::Malformed(error.to_string())),
            });
        }
        let sender = member.clone();
        let apply = move |content: &mut Content| {
            let subject = (!sender.is_backend).then_some(sender.subject.as_deref());
            content.admit(update, subject, &mut sender.gaps.lock())
        };
        match self.loaded()?.with(size, apply).await {
            Ok(Ok(Some(update))) => self.loaded()?.accept(update, member.id),
            Ok(Ok(None)) => {}
            Ok(Err(rejected)) => return Box::pin(self.recover_from(rejected)).await.map(Err),
            Err(_) => {
                let refusal = Refusal::Malformed("the server failed on this update".into());
                return Box::pin(self.recover_from(Rejected { refusal, tainted: true }))
                    .await
                    .map(Err);
            }
        }
        Ok(Ok(()))
    }

    pub(super) async fn patch(
        &mut self,
        patches: Vec<Patch>,
        subject: Option<Arc<str>>,
    ) -> Result<Result<(), Refusal>, Refusal> {
        self.current().await?;
        self.make_room_for(0).await?;
        let patched = self
            .loaded()?
            .with(u64::MAX, move |content| content.patch(&patches, subject.as_deref()))
            .await?;
        let size = patched.iter().flatten().map(|update| update.len() as u64).sum();
        let fits = size == 0
            || self.loaded()?.takes_as_deletion(patched.as_deref().unwrap_or_default())
            || self.loaded()?.has_room_for(size);
        match patched.and_then(|updates| {
            if fits {
                Ok(updates)
            } else {
                Err(Rejected { refusal: self.too_large(), tainted: true })
            }
        }) {
            Ok(updates) => {
                if !updates.is_empty() {
                    let author =
                        self.loaded()?.with(0, |content| content.document.author()).await?;
                    self.shared.authors.remember(&self.id, author);
                }
                let loaded = self.loaded()?;
                updates.into_iter().for_each(|update| loaded.accept(update, 0));
                self.commit().await.map(Ok)
            }
            Err(rejected) => self.recover_from(rejected).await.map(Err),
        }
    }

    fn too_large(&self) -> Refusal {
        Refusal::TooLarge(format!(
            "a document is limited to {} bytes",
            self.shared.limits.document_bytes
        ))
    }

    async fn make_room_for(&mut self, size: u64) -> Result<bool, Refusal> {
        if self.loaded()?.is_near_limit(size) {
            Box::pin(self.commit()).await?;
            Box::pin(self.loaded()?.compact()).await?;
        } else if self.loaded()?.unstored_bytes() > BATCH_BYTES {
            Box::pin(self.commit()).await?;
        }
        Ok(self.loaded()?.has_room_for(size))
    }

    /// Neither engine can take an update back, so the document is loaded again without it.
    async fn recover_from(
        &mut self,
        Rejected { refusal, tainted }: Rejected,
    ) -> Result<Refusal, Refusal> {
        if tainted {
            self.store().await?;
            let mut stale = self.loaded.take().map(|loaded| loaded.log);
            self.loaded = Some(Loaded::load(&self.shared, &self.id).await?);
            // Members have yet to be sent whatever other servers stored that the load took in.
            if let Some(log) = stale.as_mut().filter(|_| self.watch.is_some()) {
                let missed = log.read().await.map_err(|error| self.shared.storage_failed(error))?;
                self.relay(&missed.into_iter().map(|update| (update, 0)).collect::<Vec<_>>());
            }
        }
        Ok(refusal)
    }

    pub(super) async fn commit(&mut self) -> Result<(), Refusal> {
        self.store().await?;
        match self.loaded.as_ref().is_some_and(Loaded::is_behind) {
            true => self.read_others().await,
            false => Ok(()),
        }
    }

    async fn store(&mut self) -> Result<(), Refusal> {
        if let Some(loaded) = self.loaded.as_mut().filter(|loaded| !loaded.unstored.is_empty()) {
            self.last_commit = Some(Instant::now());
            let stored = loaded.store().await?;
            self.relay(&stored);
        }
        self.receipts.drain(..).for_each(|(member, receipt)| member.outbox.send([receipt]));
        self.permits.clear();
        Ok(())
    }

    pub(super) async fn read_others(&mut self) -> Result<(), Refusal> {
        let updates = self.loaded()?.read_others().await?;
        self.relay(&updates.into_iter().map(|update| (update, 0)).collect::<Vec<_>>());
        Ok(())
    }

    /// Each update is encoded once, and goes to everyone but its sender.
    fn relay(&self, updates: &[(Bytes, u64)]) {
        if self.members.is_empty() {
            return;
        }
        let encode = |run: &[(Bytes, u64)]| {
            let updates: Vec<_> = run.iter().map(|(update, _)| update.clone()).collect();
            (run[0].1, update_frames(&self.id, &updates))
        };
        let runs: Vec<_> = updates.chunk_by(|a, b| a.1 == b.1).map(encode).collect();
        for member in self.members.values().filter(|member| member.wants_updates()) {
            member.outbox.send(
                runs.iter()
                    .filter(|(sender, _)| *sender != member.id)
                    .flat_map(|(_, frames)| frames)
                    .cloned(),
            );
        }
    }
}
