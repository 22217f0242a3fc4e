//! Keeps the presence of a room's members, and passes it to the other members and to other servers.

use pleach_protocol::EngineKind;
use pleach_protocol::presence::{PresenceEntry, PresenceTable, presence_parts};
use pleach_storage::__sharing::PresenceEntry as StoredEntry;
use tokio::time::Instant;

use super::member::{MemberId, presence_frames};
use super::{Member, MemberProtocol, Members};
use crate::{DocumentId, Storage};

/// The source of entries from other servers. No member has this id.
const OTHER_SERVERS: MemberId = 0;

pub(super) struct RoomPresence {
    id: DocumentId,
    engine: EngineKind,
    /// The storage, if other servers share it.
    shared_storage: Option<Storage>,
    table: PresenceTable,
    /// The times in the table count from here.
    created_at: Instant,
    unrelayed: Vec<Unrelayed>,
}

/// Consecutive entries from one source that the other members have yet to be sent.
struct Unrelayed {
    source: MemberId,
    entries: Vec<PresenceEntry>,
}

impl RoomPresence {
    pub fn new(id: DocumentId, engine: EngineKind, shared_storage: Option<Storage>) -> Self {
        Self {
            id,
            engine,
            shared_storage,
            table: PresenceTable::default(),
            created_at: Instant::now(),
            unrelayed: Vec::new(),
        }
    }

    pub fn receive(&mut self, member: &Member, mut entries: Vec<PresenceEntry>) {
        match member.protocol {
            MemberProtocol::Yjs => self.correct_outdated_clocks(member, &entries),
            // Loro's clocks are timestamps, so a client that returns has a later one already.
            MemberProtocol::Loro(_) => {}
        }
        // There is no need to remember that someone has left who was never known.
        entries.retain(|entry| entry.state.is_some() || self.table.get(&entry.key).is_some());
        self.table.retain_within_quota(&mut entries, member.id);
        let changed = self.table.merge(entries, member.id, self.created_at.elapsed());
        self.publish(changed, member.id);
    }

    /// A y-websocket 3.1 client reconnects with the clock at which it was marked as gone, and so would
    /// be ignored. When it is sent that entry, it announces itself with a later clock.
    fn correct_outdated_clocks(&self, member: &Member, entries: &[PresenceEntry]) {
        let mut marked_gone = Vec::new();
        for entry in entries.iter().filter(|entry| entry.state.is_some()) {
            if let Some(known) = self.table.get(&entry.key)
                && known.state.is_none()
                && known.clock == entry.clock
            {
                marked_gone.push(known.clone());
            }
        }
        self.send(std::iter::once(member), &marked_gone);
    }

    pub fn note_disconnected(&mut self, member: MemberId) {
        if self.engine.capabilities().presence_ends_with_connection {
            let left = self.table.mark_left(member, self.created_at.elapsed());
            self.publish(left, member);
        }
    }

    pub fn expire(&mut self) {
        self.table.expire(self.created_at.elapsed());
    }

    /// Passes `entries` to other servers now, and to members at the next [`RoomPresence::relay`].
    fn publish(&mut self, entries: Vec<PresenceEntry>, source: MemberId) {
        if let Some(storage) = &self.shared_storage
            && !entries.is_empty()
        {
            let stored: Vec<_> = entries.iter().cloned().map(to_stored).collect();
            storage.__share_presence(&self.id, &stored);
        }
        self.queue(entries, source);
    }

    fn queue(&mut self, entries: Vec<PresenceEntry>, source: MemberId) {
        if entries.is_empty() {
            return;
        }
        match self.unrelayed.last_mut() {
            Some(last) if last.source == source => last.entries.extend(entries),
            _ => self.unrelayed.push(Unrelayed { source, entries }),
        }
    }

    /// A failure to read is ignored, because clients renew their entries.
    pub async fn read_from_other_servers(&mut self) {
        let Some(storage) = &self.shared_storage else { return };
        let stored = storage.__presence(&self.id).await.unwrap_or_default();
        let entries = stored.into_iter().map(from_stored).collect();
        let changed = self.table.merge(entries, OTHER_SERVERS, self.created_at.elapsed());
        self.queue(changed, OTHER_SERVERS);
    }

    /// Sends each entry that has changed since the last call to everyone but its source.
    pub fn relay(&mut self, members: &Members) {
        let unrelayed = std::mem::take(&mut self.unrelayed);
        if members.is_empty() {
            return;
        }
        for Unrelayed { source, entries } in unrelayed {
            let members = members.values().map(|member| &**member);
            let others = members.filter(|member| member.wants_presence() && member.id != source);
            self.send(others, &entries);
        }
    }

    /// Tells `member` of everyone who is present.
    pub fn send_all_to(&self, member: &Member) {
        if member.outbox.is_closed() {
            return;
        }
        let present: Vec<_> = self.table.present().cloned().collect();
        self.send(std::iter::once(member), &present);
    }

    fn send<'a>(
        &self,
        members: impl Iterator<Item = &'a Member> + Clone,
        entries: &[PresenceEntry],
    ) {
        for part in presence_parts(entries) {
            let frames = presence_frames(self.engine, self.id.name(), part);
            for member in members.clone() {
                member.outbox.send_presence(frames.clone());
            }
        }
    }
}

// The storage and the protocols do not depend on each other, so each has its own type for an entry.
fn to_stored(PresenceEntry { key, clock, state }: PresenceEntry) -> StoredEntry {
    StoredEntry { key, clock, state }
}

fn from_stored(StoredEntry { key, clock, state }: StoredEntry) -> PresenceEntry {
    PresenceEntry { key, clock, state }
}
