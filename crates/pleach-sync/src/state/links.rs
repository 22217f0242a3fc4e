//! The list of a client's open links, through which updates and presence reach each of them.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use pleach_protocol::presence::PresenceEntry;
use tokio::sync::mpsc;

/// Links are numbered from one.
pub(crate) type LinkId = u64;

/// Something for a link to send.
#[derive(Clone)]
pub(crate) enum Relay {
    OwnUpdate { bytes: Bytes, number: u64 },
    OthersUpdate(Bytes),
    OwnPresence(Arc<PresenceEntry>),
    OthersPresence(Arc<[PresenceEntry]>),
}

#[derive(Default)]
pub(crate) struct Links {
    senders: Mutex<HashMap<LinkId, mpsc::UnboundedSender<Relay>>>,
    last_id: AtomicU64,
}

impl Links {
    pub fn add(&self, sender: mpsc::UnboundedSender<Relay>) -> LinkId {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        self.senders.lock().insert(id, sender);
        id
    }

    pub fn remove(&self, id: LinkId) {
        self.senders.lock().remove(&id);
    }

    pub fn clear(&self) {
        self.senders.lock().clear();
    }

    pub fn send_to_all(&self, relay: Relay) {
        for link in self.senders.lock().values() {
            let _ = link.send(relay.clone());
        }
    }

    /// Sends to every link but the one that `relay` came from.
    pub fn send_to_others(&self, source: LinkId, relay: Relay) {
        for (id, link) in self.senders.lock().iter() {
            if *id != source {
                let _ = link.send(relay.clone());
            }
        }
    }
}
