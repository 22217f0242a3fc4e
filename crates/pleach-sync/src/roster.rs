//! Who is present, by the latest entry of each.

#![allow(missing_docs)]

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_storage::__sharing::PresenceEntry;
use tokio::time::Instant;

use crate::wire::size_of_entry;

/// As in both protocols' JavaScript clients.
pub const PRESENCE_LIFETIME: Duration = Duration::from_secs(30);
/// What a server holds for one connection. Loro's clients send everyone's entries when they join.
const ENTRIES_PER_CONNECTION: usize = 4096;
const BYTES_PER_CONNECTION: usize = 4 << 20;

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

    /// Leaves out the entries that would take a connection past its share of a server's memory.
    pub fn retain_within_share(&self, entries: &mut Vec<PresenceEntry>, via: u64) {
        // Most messages only echo or renew entries, so what is held is counted on first need.
        let mut held = None;
        entries.retain(|entry| {
            let known = self.0.get(&entry.key);
            if known.is_some_and(|seat| !entry.supersedes(&seat.entry)) {
                return true;
            }
            let replaced = known.filter(|seat| seat.via == via);
            let more_entries = usize::from(replaced.is_none());
            let replaced_bytes = replaced.map_or(0, |seat| size_of_entry(&seat.entry));
            let more_bytes = size_of_entry(entry).saturating_sub(replaced_bytes);
            if more_entries + more_bytes == 0 {
                return true;
            }
            let (count, bytes) = held.get_or_insert_with(|| self.held_for(via));
            let fits = *count + more_entries <= ENTRIES_PER_CONNECTION
                && *bytes + more_bytes <= BYTES_PER_CONNECTION;
            if fits {
                *count += more_entries;
                *bytes += more_bytes;
            }
            fits
        });
    }

    /// How many entries one connection has brought, and their bytes.
    fn held_for(&self, via: u64) -> (usize, usize) {
        let seats = self.0.values().filter(|seat| seat.via == via);
        (seats.clone().count(), seats.map(|seat| size_of_entry(&seat.entry)).sum())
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
