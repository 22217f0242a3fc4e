//! The peers that are known, and where they were last heard to be.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::SystemTime;

use iroh::{EndpointAddr, EndpointId};
use serde::{Deserialize, Serialize};

use crate::Reach;

/// Every peer dials every other, so a swarm cannot usefully be larger than this.
const MAX_PEERS: usize = 64;
const MAX_ADDRESSES: usize = 16;
const MAX_RELAY_URL_LEN: usize = 256;
/// Without this pause, the peers of a full swarm would never stop renewing their entries.
const MILLIS_BETWEEN_RENEWALS: u64 = 60_000;

/// A peer's public key. It stays the same across restarts if its client has storage.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PeerId(pub(crate) [u8; 32]);

impl PeerId {
    pub(crate) fn of(id: EndpointId) -> Self {
        Self(*id.as_bytes())
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&data_encoding::HEXLOWER.encode(&self.0))
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PeerId({self:.10})")
    }
}

/// Where a peer can be reached. Its postcard encoding is a part of tickets, of the protocol and of what
/// is stored, so its fields must not change.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub id: PeerId,
    /// When the peer made this contact, in milliseconds by its own clock.
    pub timestamp: u64,
    pub addresses: Vec<SocketAddr>,
    pub relay: Option<String>,
}

fn now_in_millis() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

impl Contact {
    /// The timestamp is later than `previous`, even if the clock has gone back.
    pub fn new(address: &EndpointAddr, previous: u64) -> Self {
        Self {
            id: PeerId::of(address.id),
            timestamp: now_in_millis().max(previous.saturating_add(1)),
            addresses: address.ip_addrs().copied().take(MAX_ADDRESSES).collect(),
            relay: address.relay_urls().next().map(ToString::to_string),
        }
    }

    /// Returns `None` if there is no way to the peer within `reach`, whatever the contact says.
    pub fn address(&self, reach: Reach) -> Option<EndpointAddr> {
        let mut address = EndpointAddr::new(EndpointId::from_bytes(&self.id.0).ok()?);
        for socket in &self.addresses {
            if reach != Reach::ThisMachine || socket.ip().is_loopback() {
                address = address.with_ip_addr(*socket);
            }
        }
        match reach {
            Reach::ThisMachine | Reach::Direct if address.is_empty() => None,
            Reach::ThisMachine | Reach::Direct => Some(address),
            // The discovery service can find a peer by its id alone.
            Reach::Internet => match self.relay.as_ref().and_then(|relay| relay.parse().ok()) {
                Some(relay) => Some(address.with_relay_url(relay)),
                None => Some(address),
            },
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct AddressBook(BTreeMap<PeerId, Contact>);

impl AddressBook {
    /// Returns whether the book changed. When it is full, the oldest entry but `own` is removed.
    pub fn merge(&mut self, contacts: impl IntoIterator<Item = Contact>, own: PeerId) -> bool {
        let before = self.0.clone();
        for mut contact in contacts {
            contact.addresses.truncate(MAX_ADDRESSES);
            if contact.relay.as_ref().is_some_and(|relay| relay.len() > MAX_RELAY_URL_LEN) {
                contact.relay = None;
            }
            if self.0.get(&contact.id).is_none_or(|known| known.timestamp < contact.timestamp) {
                self.0.insert(contact.id, contact);
            }
            if self.0.len() > MAX_PEERS {
                self.remove_oldest_except(own);
            }
        }
        self.0 != before
    }

    fn remove_oldest_except(&mut self, own: PeerId) {
        let others = self.0.values().filter(|contact| contact.id != own);
        if let Some(oldest) = others.min_by_key(|contact| contact.timestamp) {
            let id = oldest.id;
            self.0.remove(&id);
        }
    }

    /// Whether a peer that is still here should renew its entry, before those that have come and gone
    /// since push it out.
    pub fn needs_renewal(&self, own: PeerId) -> bool {
        let Some(own) = self.get(own) else { return false };
        let age = now_in_millis().saturating_sub(own.timestamp);
        let newer = self.0.values().filter(|other| other.timestamp > own.timestamp).count();
        age > MILLIS_BETWEEN_RENEWALS && newer >= MAX_PEERS / 2
    }

    pub fn get(&self, id: PeerId) -> Option<&Contact> {
        self.0.get(&id)
    }

    pub fn contacts(&self) -> Vec<Contact> {
        self.0.values().cloned().collect()
    }
}
