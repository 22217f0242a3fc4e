//! Passing on who is in a room.

use pleach_protocol::presence::{PresenceEntry, presence_parts};
use pleach_storage::__sharing::PresenceEntry as StoredEntry;

use super::member::presence_frames;
use super::{Member, Room};

/// Stands for other servers, as no member does.
const ELSEWHERE: u64 = 0;

impl Room {
    pub(super) fn take_presence(&mut self, member: &Member, mut entries: Vec<PresenceEntry>) {
        // A Yjs client that hears that it has left announces itself with a later clock.
        let has_returned = |entry: &&PresenceEntry| member.loro.is_none() && entry.state.is_some();
        let thought_gone = entries.iter().filter(has_returned).filter_map(|entry| {
            self.presence
                .get(&entry.key)
                .filter(|known| known.state.is_none() && known.clock == entry.clock)
                .cloned()
        });
        let thought_gone: Vec<_> = thought_gone.collect();
        self.send_presence_to([member].into_iter(), &thought_gone);
        entries.retain(|entry| entry.state.is_some() || self.presence.get(&entry.key).is_some());
        self.presence.retain_within_quota(&mut entries, member.id);
        let news = self.presence.merge(entries, member.id, self.created_at.elapsed());
        self.share(news, member.id);
    }

    /// Loro's entries are not tied to a connection, so they are left to expire.
    pub(super) fn remove(&mut self, member: u64) {
        self.members.remove(&member);
        if self.id.engine() == pleach::Engine::Yjs {
            let gone = self.presence.mark_left(member, self.created_at.elapsed());
            self.share(gone, member);
        }
    }

    fn share(&mut self, entries: Vec<PresenceEntry>, member: u64) {
        if !entries.is_empty() {
            if self.watch.is_some() {
                let stored: Vec<_> = entries.iter().cloned().map(to_stored).collect();
                self.shared.storage.__share_presence(&self.id, &stored);
            }
            self.unsent_presence.extend(entries.into_iter().map(|entry| (entry, member)));
        }
    }

    /// A failure is let pass, since entries are renewed.
    pub(super) async fn read_presence(&mut self) {
        let entries = self.shared.storage.__presence(&self.id).await.unwrap_or_default();
        let entries = entries.into_iter().map(from_stored).collect();
        self.unsent_presence.extend(
            self.presence
                .merge(entries, ELSEWHERE, self.created_at.elapsed())
                .into_iter()
                .map(|entry| (entry, ELSEWHERE)),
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
        let present: Vec<_> = self.presence.present().cloned().collect();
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

fn to_stored(PresenceEntry { key, clock, state }: PresenceEntry) -> StoredEntry {
    StoredEntry { key, clock, state }
}

fn from_stored(StoredEntry { key, clock, state }: StoredEntry) -> PresenceEntry {
    PresenceEntry { key, clock, state }
}
