//! A client's own presence and that of others, and the timer that renews and expires entries.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use parking_lot::Mutex;
use pleach::{Runtime, Signal};
use pleach_protocol::presence::{PRESENCE_LIFETIME, PresenceEntry, PresenceTable};
use tokio::time::Instant;

use super::{LinkId, Links, Relay};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// All the states here are JSON.
pub(crate) struct PresenceState {
    entries: Mutex<Entries>,
    /// The states of the others by key, which wakes computed values and effects.
    signal: Signal<Arc<BTreeMap<String, Bytes>>>,
    runtime: Runtime,
    links: Arc<Links>,
    /// The times in the table count from here.
    created_at: Instant,
}

struct Entries {
    own: PresenceEntry,
    own_sent_at: Instant,
    others: PresenceTable,
}

impl PresenceState {
    pub fn new(runtime: &Runtime, links: Arc<Links>) -> Self {
        // y-websocket's keys are numbers that JavaScript must hold exactly.
        let key = fastrand::u64(1..1 << 53).to_string();
        let entries = Entries {
            own: PresenceEntry { key, clock: 0, state: None },
            own_sent_at: Instant::now(),
            others: PresenceTable::default(),
        };
        Self {
            entries: Mutex::new(entries),
            signal: runtime.signal(Arc::default()),
            runtime: runtime.clone(),
            links,
            created_at: Instant::now(),
        }
    }

    pub fn own_key(&self) -> String {
        self.entries.lock().own.key.clone()
    }

    /// Sets our state and sends it. `None` tells the others that we have left.
    pub fn set_own(&self, state: Option<Bytes>) {
        self.send_own(&mut self.entries.lock(), state);
    }

    /// Sends our state again with a new clock, if we have one.
    pub fn renew_own(&self) {
        let mut entries = self.entries.lock();
        let state = entries.own.state.clone();
        self.send_own(&mut entries, state);
    }

    fn send_own(&self, entries: &mut Entries, state: Option<Bytes>) {
        if state.is_none() && entries.own.state.is_none() {
            return;
        }
        // Loro's clocks are milliseconds since 1970, and Yjs accepts any clock that rises.
        let millis = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64);
        entries.own.clock = millis.max(entries.own.clock + 1);
        entries.own.state = state;
        entries.own_sent_at = Instant::now();
        self.links.send_to_all(Relay::OwnPresence(Arc::new(entries.own.clone())));
    }

    /// An entry that says that we have left, if we have a state. We keep the state for the next link.
    pub fn leaving_entry(&self) -> Option<PresenceEntry> {
        let own = &mut self.entries.lock().own;
        own.clock += 1;
        own.state.is_some().then(|| PresenceEntry { state: None, ..own.clone() })
    }

    pub fn others(&self) -> Vec<PresenceEntry> {
        self.entries.lock().others.present().cloned().collect()
    }

    /// The states of the others by key. A computed value or an effect that calls this follows them.
    pub fn tracked_others(&self) -> Arc<BTreeMap<String, Bytes>> {
        self.signal.get()
    }

    pub fn receive(&self, mut received: Vec<PresenceEntry>, link: LinkId) {
        let mut entries = self.entries.lock();
        let own = &entries.own;
        let says_we_left = received
            .iter()
            .any(|entry| entry.key == own.key && entry.clock == own.clock && entry.supersedes(own));
        received.retain(|entry| entry.key != own.key);
        let changed = entries.others.merge(received, link, self.created_at.elapsed());
        drop(entries);
        if says_we_left {
            self.renew_own();
        }
        self.publish_changes(changed, link);
    }

    /// Removes everyone who came through a link that has ended. The other links are told, so anyone
    /// who can still be reached by another route hears of it and renews their entry.
    pub fn remove_link(&self, link: LinkId) {
        let mut entries = self.entries.lock();
        let left = entries.others.mark_left(link, self.created_at.elapsed());
        entries.others.forget(link);
        drop(entries);
        self.publish_changes(left, link);
    }

    fn publish_changes(&self, changed: Vec<PresenceEntry>, source: LinkId) {
        if !changed.is_empty() {
            self.links.send_to_others(source, Relay::OthersPresence(changed.into()));
            self.update_signal();
        }
    }

    fn update_signal(&self) {
        // The entries are read under the store's lock, so that two updates cannot overtake each other.
        self.runtime.run_reporting(|| {
            self.signal.update(|states| {
                let others = self.others().into_iter();
                *states =
                    Arc::new(others.filter_map(|entry| Some((entry.key, entry.state?))).collect());
            })
        });
    }

    /// Renews our entry before it expires, and expires those of others. It never returns.
    pub async fn renew_and_expire(&self) {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let is_renewal_due = {
                let mut entries = self.entries.lock();
                entries.others.expire(self.created_at.elapsed());
                entries.own_sent_at.elapsed() >= PRESENCE_LIFETIME / 2
            };
            if is_renewal_due {
                self.renew_own();
            }
            self.update_signal();
        }
    }
}
