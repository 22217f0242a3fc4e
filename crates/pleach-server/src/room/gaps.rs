//! Answers a client whose updates build on history that the server lacks.

use bytes::Bytes;
use pleach_protocol::document::Gap;

use super::content::Content;
use super::{Member, Room, RoomFailure};
use crate::refusal::Refusal;

const MISSING_HISTORY: &str = "the update builds on history that the server lacks";

impl Room {
    /// A reader's update is refused anyway, so it is not looked at.
    pub(super) async fn find_gap(
        &mut self,
        member: &Member,
        update: &Bytes,
    ) -> Result<Option<Gap>, RoomFailure> {
        if !member.can_write || !member.gaps.lock().awaits_upload() {
            return Ok(None);
        }
        let size = update.len() as u64;
        let gaps = member.gaps.clone();
        let update = update.clone();
        self.loaded()?.with(size, move |content| gaps.lock().find(&content.document, &update)).await
    }

    /// The update is dropped, and is never acknowledged as stored.
    pub(super) async fn answer_gap(
        &mut self,
        member: &Member,
        gap: Gap,
        receipt: Option<&Bytes>,
    ) -> Result<(), RoomFailure> {
        // The member's earlier updates were valid, and it should hear that they are stored.
        self.commit().await?;
        match gap {
            Gap::Suspected => member.ask_to_rejoin(MISSING_HISTORY),
            Gap::Confirmed => {
                let reason = format!(
                    "{MISSING_HISTORY}; a document that was opened from a shallow snapshot can sync \
                     only once a peer with the whole history has"
                );
                self.evict(member, &Refusal::Conflict(reason), receipt);
            }
        }
        Ok(())
    }

    /// While it is joined, loro-adaptors 0.6 sends only its own edits, and not what it has imported. So
    /// a member whose update still waits is asked to join again, and then uploads the rest.
    pub(super) async fn ask_for_missing_history(&self) -> Result<(), RoomFailure> {
        let Some(loaded) = &self.loaded else { return Ok(()) };
        for member in self.members.values().filter(|member| member.gaps.lock().may_be_waiting()) {
            let gaps = member.gaps.clone();
            let is_waiting =
                move |content: &mut Content| gaps.lock().take_still_waiting(&content.document);
            if loaded.with(0, is_waiting).await? {
                member.ask_to_rejoin(MISSING_HISTORY);
            }
        }
        Ok(())
    }
}
