//! Lets a member into a room, and sends it what it lacks.

use std::sync::Arc;

use bytes::Bytes;

use super::content::Content;
use super::{Member, MemberProtocol, Room, RoomFailure};
use crate::refusal::Refusal;

impl Room {
    pub(super) async fn join(
        &mut self,
        member: &Arc<Member>,
        their_version: Option<Bytes>,
    ) -> Result<(), RoomFailure> {
        let gaps = member.gaps.clone();
        let claimed = their_version.clone().unwrap_or_default();
        let note_join = move |content: &mut Content| {
            gaps.lock().note_join(&content.document, &claimed);
            content.document.version_for_join()
        };
        let our_version = self.up_to_date().await?.with(0, note_join).await?;
        self.members.insert(member.id, member.clone());
        if let Err(refusal) = member.send_join_response(our_version) {
            self.evict(member, &refusal, None);
            return Ok(());
        }
        if member.wants_presence() {
            self.presence.read_from_other_servers().await;
            self.presence.relay(&self.members);
            self.presence.send_all_to(member);
        }
        if member.wants_updates()
            && let Some(version) = their_version
        {
            self.catch_up(member, version).await?;
        }
        Ok(())
    }

    pub(super) async fn catch_up(
        &mut self,
        member: &Member,
        version: Bytes,
    ) -> Result<(), RoomFailure> {
        // Thousands of these requests can be waiting from a client that was dropped for sending them.
        if member.outbox.is_closed() {
            return Ok(());
        }
        self.commit().await?;
        let since = match member.protocol {
            // loro-websocket 0.6 sends no bytes as its version when it has nothing.
            MemberProtocol::Loro(_) if version.is_empty() => None,
            MemberProtocol::Loro(_) | MemberProtocol::Yjs => Some(version),
        };
        let is_on_slow_link = member.is_on_slow_link;
        let export = move |content: &mut Content| {
            if is_on_slow_link {
                content.document.catch_up_in_parts(since.as_deref())
            } else {
                content.document.catch_up(since.as_deref())
            }
        };
        match self.loaded()?.with_whole(export).await? {
            Ok(updates) => member.send_catch_up(updates),
            Err(error) => {
                self.evict(member, &Refusal::Malformed(error.to_string()), None);
                self.loaded()?.check_not_poisoned()?;
            }
        }
        Ok(())
    }
}
