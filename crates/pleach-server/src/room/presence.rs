//! Passing on who is in a room.

use pleach_storage::__sharing::PresenceEntry;

use super::member::presence_frames;
use super::{Member, Room};
use crate::refusal::Refusal;

/// How many participants one socket may speak for.
const MAX_ENTRIES: usize = 256;
/// Stands for other servers, as no member does.
const ELSEWHERE: u64 = 0;

impl Room {
    pub(super) fn take_presence(&mut self, member: &Member, entries: Vec<PresenceEntry>) {
        // A Yjs client that hears that it has left announces itself with a later clock.
        let has_returned = |entry: &&PresenceEntry| member.loro.is_none() && entry.state.is_some();
        let thought_gone = entries.iter().filter(has_returned).filter_map(|entry| {
            self.roster
                .get(&entry.key)
                .filter(|known| known.state.is_none() && known.clock == entry.clock)
                .cloned()
        });
        let thought_gone: Vec<_> = thought_gone.collect();
        if !thought_gone.is_empty() {
            member.outbox.send(presence_frames(&self.id, &thought_gone));
        }
        let unknown = entries
            .iter()
            .filter(|entry| entry.state.is_some() && self.roster.get(&entry.key).is_none())
            .count();
        if unknown > 0 && unknown + self.roster.count_via(member.id) > MAX_ENTRIES {
            let refusal = Refusal::Malformed(format!(
                "a socket is limited to {MAX_ENTRIES} entries of presence"
            ));
            return self.turn_away(member, &refusal, None);
        }
        let entries = entries
            .into_iter()
            .filter(|entry| entry.state.is_some() || self.roster.get(&entry.key).is_some())
            .collect();
        let news = self.roster.merge(entries, member.id);
        self.share(news, member.id);
    }

    /// Loro's entries are not tied to a connection, so they are left to expire.
    pub(super) fn remove(&mut self, member: u64) {
        self.members.remove(&member);
        if self.id.engine() == pleach::Engine::Yjs {
            let gone = self.roster.dismiss(member);
            self.share(gone, member);
        }
    }

    fn share(&mut self, entries: Vec<PresenceEntry>, member: u64) {
        if !entries.is_empty() {
            self.shared.storage.__share_presence(&self.id, &entries);
            self.unsent_presence.extend(entries.into_iter().map(|entry| (entry, member)));
        }
    }

    /// A failure is let pass, since entries are renewed.
    pub(super) async fn read_presence(&mut self) {
        let entries = self.shared.storage.__presence(&self.id).await.unwrap_or_default();
        self.unsent_presence.extend(
            self.roster.merge(entries, ELSEWHERE).into_iter().map(|entry| (entry, ELSEWHERE)),
        );
    }

    pub(super) fn send_presence(&mut self) {
        let unsent = std::mem::take(&mut self.unsent_presence);
        for run in unsent.chunk_by(|a, b| a.1 == b.1).filter(|_| !self.members.is_empty()) {
            let frames = presence_frames(
                &self.id,
                &run.iter().map(|(entry, _)| entry.clone()).collect::<Vec<_>>(),
            );
            let others = self
                .members
                .values()
                .filter(|member| member.wants_presence() && member.id != run[0].1);
            others.for_each(|member| member.outbox.send(frames.iter().cloned()));
        }
    }

    pub(super) fn show_everyone(&self, member: &Member) {
        if member.outbox.is_closed() {
            return;
        }
        let present: Vec<_> = self.roster.present().cloned().collect();
        if !present.is_empty() {
            member.outbox.send(presence_frames(&self.id, &present));
        }
    }
}
