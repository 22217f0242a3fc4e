//! The peers that are known, and where they were last heard to be.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::SystemTime;

use iroh::{EndpointAddr, EndpointId};
use serde::{Deserialize, Serialize};

use crate::Reach;

/// Every peer dials every other, which is only sensible for so many.
const MAX_PEERS: usize = 64;
const MAX_ADDRESSES: usize = 16;
/// So that a swarm with a full book of live peers is not for ever renewing them.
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

/// Part of tickets, of the protocol and of what is stored, in postcard.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub id: PeerId,
    /// When the peer said so, in milliseconds by its own clock.
    pub stamp: u64,
    pub addresses: Vec<SocketAddr>,
    pub relay: Option<String>,
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

impl Contact {
    pub fn new(address: &EndpointAddr, after: u64) -> Self {
        Self {
            id: PeerId::of(address.id),
            stamp: now().max(after.saturating_add(1)),
            addresses: address.ip_addrs().copied().take(MAX_ADDRESSES).collect(),
            relay: address.relay_urls().next().map(ToString::to_string),
        }
    }

    /// `None` if there is no way to it within `reach`, whatever a ticket or a peer has said.
    pub fn address(&self, reach: Reach) -> Option<EndpointAddr> {
        let address = EndpointAddr::new(EndpointId::from_bytes(&self.id.0).ok()?);
        let allowed = self
            .addresses
            .iter()
            .filter(|address| reach != Reach::ThisMachine || address.ip().is_loopback());
        let address = allowed.fold(address, |address, ip| address.with_ip_addr(*ip));
        match (reach, self.relay.as_ref().and_then(|relay| relay.parse().ok())) {
            (Reach::Internet, Some(relay)) => Some(address.with_relay_url(relay)),
            (Reach::Internet, None) => Some(address),
            _ => (!address.is_empty()).then_some(address),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct AddressBook(BTreeMap<PeerId, Contact>);

impl AddressBook {
    /// Says whether anything was news. When it is full, the stalest entry goes, but never `own`.
    pub fn merge(&mut self, contacts: impl IntoIterator<Item = Contact>, own: PeerId) -> bool {
        let before = self.0.clone();
        for mut contact in contacts {
            contact.addresses.truncate(MAX_ADDRESSES);
            contact.relay.take_if(|relay| relay.len() > 256);
            if self.0.get(&contact.id).is_none_or(|known| known.stamp < contact.stamp) {
                self.0.insert(contact.id, contact);
            }
            let stalest = || {
                self.0
                    .values()
                    .filter(|contact| contact.id != own)
                    .min_by_key(|contact| contact.stamp)
                    .map(|contact| contact.id)
            };
            if let Some(id) = (self.0.len() > MAX_PEERS).then(stalest).flatten() {
                self.0.remove(&id);
            }
        }
        self.0 != before
    }

    /// Whether a peer that is still here should renew its entry, before those that have come and gone
    /// since push it out.
    pub fn is_going_stale(&self, own: PeerId) -> bool {
        self.get(own).is_some_and(|own| {
            now().saturating_sub(own.stamp) > MILLIS_BETWEEN_RENEWALS
                && self.0.values().filter(|other| other.stamp > own.stamp).count() >= MAX_PEERS / 2
        })
    }

    pub fn get(&self, id: PeerId) -> Option<&Contact> {
        self.0.get(&id)
    }

    pub fn contacts(&self) -> Vec<Contact> {
        self.0.values().cloned().collect()
    }
}
