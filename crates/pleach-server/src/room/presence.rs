//! Passing on who is in a room.

use pleach_storage::__sharing::PresenceEntry;
use pleach_sync::__shared::presence_parts;

use super::member::presence_frames;
use super::{Member, Room};

/// Stands for other servers, as no member does.
const ELSEWHERE: u64 = 0;

impl Room {
    pub(super) fn take_presence(&mut self, member: &Member, mut entries: Vec<PresenceEntry>) {
        // A Yjs client that hears that it has left announces itself with a later clock.
        let has_returned = |entry: &&PresenceEntry| member.loro.is_none() && entry.state.is_some();
        let thought_gone = entries.iter().filter(has_returned).filter_map(|entry| {
            self.roster
                .get(&entry.key)
                .filter(|known| known.state.is_none() && known.clock == entry.clock)
                .cloned()
        });
        let thought_gone: Vec<_> = thought_gone.collect();
        self.send_presence_to([member].into_iter(), &thought_gone);
        entries.retain(|entry| entry.state.is_some() || self.roster.get(&entry.key).is_some());
        self.roster.retain_within_share(&mut entries, member.id);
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
            let entries: Vec<_> = run.iter().map(|(entry, _)| entry.clone()).collect();
            let members = self.members.values().map(|member| &**member);
            let others = members.filter(|member| member.wants_presence() && member.id != run[0].1);
            self.send_presence_to(others, &entries);
        }
    }

    pub(super) fn show_everyone(&self, member: &Member) {
        if member.outbox.is_closed() {
            return;
        }
        let present: Vec<_> = self.roster.present().cloned().collect();
        self.send_presence_to([member].into_iter(), &present);
    }

    fn send_presence_to<'a>(
        &self,
        members: impl Iterator<Item = &'a Member> + Clone,
        entries: &[PresenceEntry],
    ) {
        for part in presence_parts(entries) {
            let frames = presence_frames(&self.id, part);
            for member in members.clone() {
                member.outbox.send_presence(frames.clone());
            }
        }
    }
}
