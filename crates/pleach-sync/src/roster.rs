//! Who is present, by the latest entry of each.

#![allow(missing_docs)]

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_storage::__sharing::PresenceEntry;
use tokio::time::Instant;

/// As in both protocols' JavaScript clients.
pub const PRESENCE_LIFETIME: Duration = Duration::from_secs(30);

/// One who has left is remembered for a while, since clients echo each other's old entries.
#[derive(Default)]
pub struct Roster(BTreeMap<String, Seat>);

struct Seat {
    entry: PresenceEntry,
    heard: Instant,
    /// The connection that it came through.
    via: u64,
}

impl Roster {
    /// Returns the entries that were news, one for each participant.
    pub fn merge(&mut self, mut entries: Vec<PresenceEntry>, via: u64) -> Vec<PresenceEntry> {
        entries.retain(|entry| {
            let is_news = self.0.get(&entry.key).is_none_or(|seat| entry.supersedes(&seat.entry));
            if is_news {
                self.0.insert(
                    entry.key.clone(),
                    Seat { entry: entry.clone(), heard: Instant::now(), via },
                );
            }
            is_news
        });
        entries.retain(|entry| self.get(&entry.key) == Some(entry));
        entries
    }

    pub fn get(&self, key: &str) -> Option<&PresenceEntry> {
        self.0.get(key).map(|seat| &seat.entry)
    }

    pub fn present(&self) -> impl Iterator<Item = &PresenceEntry> {
        self.0.values().map(|seat| &seat.entry).filter(|entry| entry.state.is_some())
    }

    /// How many entries one connection has brought.
    pub fn count_via(&self, via: u64) -> usize {
        self.0.values().filter(|seat| seat.via == via).count()
    }

    /// Says that all who came through a connection have left, and returns their entries.
    pub fn dismiss(&mut self, via: u64) -> Vec<PresenceEntry> {
        let seats =
            self.0.values_mut().filter(|seat| seat.via == via && seat.entry.state.is_some());
        let leave = |seat: &mut Seat| {
            (seat.entry.state, seat.heard) = (None, Instant::now());
            seat.entry.clone()
        };
        seats.map(leave).collect()
    }

    /// Forgets all who came through a connection, so that the same entries count again.
    pub fn forget(&mut self, via: u64) {
        self.0.retain(|_, seat| seat.via != via);
    }

    pub fn expire(&mut self) {
        self.0.retain(|_, seat| seat.heard.elapsed() < PRESENCE_LIFETIME);
    }
}
