//! When to dial each known peer next. It knows nothing of connections.

use std::collections::HashMap;
use std::time::Duration;

use pleach_sync::__shared::Backoff;
use tokio::time::Instant;

use crate::address_book::{Contact, PeerId};

pub(crate) struct DialSchedule {
    peers: HashMap<PeerId, Entry>,
    max_backoff: Duration,
}

struct Entry {
    /// It is `None` from when the peer is dialled until that connection ends.
    due: Option<Instant>,
    backoff: Backoff,
    /// The timestamp of the contact that was dialled last. A newer contact is worth trying at once.
    dialled_timestamp: u64,
}

impl DialSchedule {
    pub fn new(max_backoff: Duration) -> Self {
        Self { peers: HashMap::new(), max_backoff }
    }

    /// Forgets the peers that are neither among `contacts` nor being dialled.
    pub fn retain(&mut self, contacts: &[Contact]) {
        self.peers.retain(|peer, entry| {
            entry.due.is_none() || contacts.iter().any(|contact| contact.id == *peer)
        });
    }

    /// Whether to dial `contact` now. A peer that is new to the schedule is added, and is due.
    pub fn is_due(&mut self, contact: &Contact) -> bool {
        let entry = self.peers.entry(contact.id).or_insert_with(|| Entry {
            due: Some(Instant::now()),
            backoff: Backoff::new(self.max_backoff),
            dialled_timestamp: 0,
        });
        let Some(due) = entry.due else { return false };
        due <= Instant::now() || contact.timestamp > entry.dialled_timestamp
    }

    pub fn note_dialled(&mut self, contact: &Contact) {
        if let Some(entry) = self.peers.get_mut(&contact.id) {
            entry.due = None;
            entry.dialled_timestamp = contact.timestamp;
        }
    }

    /// A connection that we dialled has ended, or could not be made.
    pub fn note_outgoing_ended(&mut self, peer: PeerId, was_linked: bool) {
        let Some(entry) = self.peers.get_mut(&peer) else { return };
        if was_linked {
            entry.backoff.reset();
        }
        entry.schedule_next();
    }

    /// A link that the peer dialled has ended. It shows that the peer was up, so the backoff is reset.
    pub fn note_incoming_link_ended(&mut self, peer: PeerId) {
        let Some(entry) = self.peers.get_mut(&peer) else { return };
        entry.backoff.reset();
        if entry.due.is_some() {
            entry.schedule_next();
        }
    }

    /// The soonest time in the future at which a peer becomes due.
    pub fn next_due(&self) -> Option<Instant> {
        let now = Instant::now();
        self.peers.values().filter_map(|entry| entry.due).filter(|due| *due > now).min()
    }
}

impl Entry {
    fn schedule_next(&mut self) {
        let delay = self.backoff.next_delay();
        self.due = Some(Instant::now() + delay);
    }
}
