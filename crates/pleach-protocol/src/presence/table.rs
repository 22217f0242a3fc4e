//! The latest presence entry of each participant.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{PRESENCE_LIFETIME, PresenceEntry};

/// A server holds this many entries for one connection. The limit is high because loro-adaptors 0.6
/// sends everyone's entries when it joins.
const ENTRIES_PER_CONNECTION: usize = 4096;
const BYTES_PER_CONNECTION: usize = 4 << 20;

/// The latest entry of each participant. One who has left is remembered until the entry expires,
/// because clients echo each other's old entries.
///
/// Each `now` is the time since a fixed moment of the caller's choice, on a clock that never goes back.
#[derive(Default)]
pub struct PresenceTable(BTreeMap<String, Row>);

struct Row {
    entry: PresenceEntry,
    updated_at: Duration,
    /// The connection that the entry came through.
    connection: u64,
}

/// How much of the table one connection has filled.
#[derive(Default)]
struct Usage {
    entries: usize,
    bytes: usize,
}

impl PresenceTable {
    /// Adds the entries that are newer than the table's, and returns them, one for each participant.
    pub fn merge(
        &mut self,
        entries: Vec<PresenceEntry>,
        connection: u64,
        now: Duration,
    ) -> Vec<PresenceEntry> {
        let mut added = Vec::new();
        for entry in entries {
            if self.get(&entry.key).is_none_or(|known| entry.supersedes(known)) {
                let row = Row { entry: entry.clone(), updated_at: now, connection };
                self.0.insert(entry.key.clone(), row);
                added.push(entry);
            }
        }
        // A later entry in the same message may have replaced an earlier one.
        added.retain(|entry| self.get(&entry.key) == Some(entry));
        added
    }

    pub fn get(&self, key: &str) -> Option<&PresenceEntry> {
        self.0.get(key).map(|row| &row.entry)
    }

    /// The entries of those who have not left.
    pub fn present(&self) -> impl Iterator<Item = &PresenceEntry> {
        self.0.values().map(|row| &row.entry).filter(|entry| entry.state.is_some())
    }

    /// Removes from `entries` those that would take a connection past its quota of a server's memory.
    pub fn retain_within_quota(&self, entries: &mut Vec<PresenceEntry>, connection: u64) {
        // Most messages only echo or renew entries, so the usage is counted only when it is needed.
        let mut usage = None;
        entries.retain(|entry| {
            let known = self.0.get(&entry.key);
            if known.is_some_and(|row| !entry.supersedes(&row.entry)) {
                return true;
            }
            let replaced = known.filter(|row| row.connection == connection);
            let more_entries = usize::from(replaced.is_none());
            let replaced_bytes = replaced.map_or(0, |row| row.entry.size());
            let more_bytes = entry.size().saturating_sub(replaced_bytes);
            if more_entries + more_bytes == 0 {
                return true;
            }
            let usage = usage.get_or_insert_with(|| self.usage_of(connection));
            let fits = usage.entries + more_entries <= ENTRIES_PER_CONNECTION
                && usage.bytes + more_bytes <= BYTES_PER_CONNECTION;
            if fits {
                usage.entries += more_entries;
                usage.bytes += more_bytes;
            }
            fits
        });
    }

    fn usage_of(&self, connection: u64) -> Usage {
        let mut usage = Usage::default();
        for row in self.0.values().filter(|row| row.connection == connection) {
            usage.entries += 1;
            usage.bytes += row.entry.size();
        }
        usage
    }

    /// Marks everyone who came through a connection as having left, and returns their new entries.
    pub fn mark_left(&mut self, connection: u64, now: Duration) -> Vec<PresenceEntry> {
        let mut left = Vec::new();
        for row in self.0.values_mut() {
            if row.connection == connection && row.entry.state.is_some() {
                row.entry.state = None;
                row.updated_at = now;
                left.push(row.entry.clone());
            }
        }
        left
    }

    /// Forgets everyone who came through a connection, so that the same entries count as new again.
    pub fn forget(&mut self, connection: u64) {
        self.0.retain(|_, row| row.connection != connection);
    }

    /// Removes the entries that have not been renewed within [`PRESENCE_LIFETIME`].
    pub fn expire(&mut self, now: Duration) {
        self.0.retain(|_, row| now.saturating_sub(row.updated_at) < PRESENCE_LIFETIME);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(key: &str, clock: u64) -> PresenceEntry {
        PresenceEntry { key: key.into(), clock, state: Some("{}".into()) }
    }

    #[test]
    fn an_entry_expires_unless_it_is_renewed() {
        let mut table = PresenceTable::default();
        table.merge(vec![entry("renewed", 1), entry("echoed", 1)], 1, Duration::ZERO);
        table.merge(vec![entry("renewed", 2), entry("echoed", 1)], 1, PRESENCE_LIFETIME / 2);

        table.expire(PRESENCE_LIFETIME - Duration::from_millis(1));
        assert_eq!(table.present().count(), 2);
        table.expire(PRESENCE_LIFETIME);
        assert_eq!(Vec::from_iter(table.present()), [&entry("renewed", 2)]);
    }
}
