//! Carries out the HTTP requests that read, patch and delete a room's document.

use std::sync::Arc;

use pleach::{Patch, Snapshot};

use super::command::RequestError;
use super::content::{Content, Rejected};
use super::loaded::{Update, total_size};
use super::{Reply, Room, RoomFailure};
use crate::refusal::Refusal;

impl Room {
    pub(super) async fn read(&mut self) -> Result<Snapshot, RequestError> {
        let loaded = self.up_to_date().await?;
        if !loaded.exists() {
            return Err(RequestError::Refused(Refusal::NotFound));
        }
        loaded.with_whole(Content::snapshot).await?.map_err(RequestError::Refused)
    }

    pub(super) async fn patch(
        &mut self,
        patches: Vec<Patch>,
        subject: Option<Arc<str>>,
    ) -> Result<(), RequestError> {
        self.up_to_date().await?;
        self.make_space_for(0).await?;
        // A short patch can copy any amount, so its cost is not known in advance.
        let apply = move |content: &mut Content| content.patch(&patches, subject.as_deref());
        let updates = match self.loaded()?.with(u64::MAX, apply).await? {
            Ok(updates) => updates,
            Err(rejected) => return Err(self.roll_back(rejected).await),
        };
        let size = total_size(&updates);
        let loaded = self.loaded()?;
        let fits = size == 0 || loaded.allow_as_deletion(&updates) || loaded.has_space_for(size);
        if !fits {
            return Err(self.roll_back(Rejected::tainted(self.document_too_large())).await);
        }
        if !updates.is_empty() {
            let author = self.loaded()?.with(0, |content| content.document.author()).await?;
            self.server.authors.remember(&self.id, author);
        }
        let loaded = self.loaded()?;
        for bytes in updates {
            loaded.add_unstored(Update { bytes, sender: None });
        }
        Ok(self.commit().await?)
    }

    pub(super) async fn delete(&mut self) -> Result<(), RequestError> {
        let deleted = self.server.storage.delete(&self.id).await;
        let has_existed =
            deleted.map_err(|error| RequestError::Refused(self.server.storage_failed(error)))?;
        if !has_existed {
            return Err(RequestError::Refused(Refusal::NotFound));
        }
        self.unload_and_evict_all(&Refusal::Deleted);
        Ok(())
    }
}

/// Answers a request. If the room has failed, both the requester and the caller are told.
pub(super) fn send_reply<T>(
    reply: Reply<T>,
    outcome: Result<T, RequestError>,
) -> Result<(), RoomFailure> {
    match outcome {
        Ok(value) => {
            let _ = reply.send(Ok(value));
            Ok(())
        }
        Err(RequestError::Refused(refusal)) => {
            let _ = reply.send(Err(refusal));
            Ok(())
        }
        Err(RequestError::RoomFailed(failure)) => {
            let _ = reply.send(Err(failure.0.clone()));
            Err(failure)
        }
    }
}
