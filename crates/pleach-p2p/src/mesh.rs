//! The task that keeps a peer connected to all the others that it knows.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use iroh::endpoint::{Connection, Incoming};
use iroh::{Endpoint, EndpointAddr, Watcher};
use parking_lot::Mutex;
use pleach_sync::__shared::ClientState;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use crate::Reach;
use crate::address_book::{AddressBook, Contact, PeerId};
use crate::dial_schedule::DialSchedule;
use crate::endpoint::ALPN;
use crate::handshake::RunId;
use crate::membership::Membership;

const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
/// The user's filter can change its answer at any time, so it is asked again this often.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);
/// How long the links get to close by themselves when the mesh goes offline.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a peer that has sent invalid data is refused.
const BAN_DURATION: Duration = Duration::from_mins(10);
/// How many connections there may be, counting those that have not been authenticated yet.
const MAX_CONNECTIONS: usize = 512;

pub(crate) type Filter = Box<dyn Fn(PeerId) -> bool + Send + Sync>;

pub(crate) struct Mesh {
    pub client: Arc<ClientState>,
    pub endpoint: Endpoint,
    pub id: PeerId,
    pub secret: [u8; 32],
    pub run_id: RunId,
    pub reach: Reach,
    pub filter: Filter,
    pub max_backoff: Duration,
    /// The book has our own entry too.
    pub book: watch::Sender<AddressBook>,
    pub links: Mutex<HashMap<PeerId, PeerLink>>,
    /// When each ban began.
    pub banned: Mutex<HashMap<PeerId, Instant>>,
    pub stop: CancellationToken,
}

/// The one connection in use to a peer.
pub(crate) struct PeerLink {
    pub connection: Connection,
    pub their_run: RunId,
    /// If two peers dial each other at once, both keep the connection that the lower id dialled.
    pub is_preferred: bool,
}

/// How far a connection got before it ended.
#[derive(PartialEq)]
pub(crate) enum Outcome {
    NeverLinked,
    Linked,
    SentInvalidData,
}

struct EndedConnection {
    peer: PeerId,
    dialled: bool,
    outcome: Outcome,
}

/// A task gives `None` if its connection ended before the peer was known.
type Connections = JoinSet<Option<EndedConnection>>;

pub(crate) fn close_connection(connection: &Connection, reason: &str) {
    connection.close(0_u8.into(), reason.as_bytes());
}

impl Mesh {
    pub fn admits(&self, peer: PeerId) -> bool {
        let is_banned =
            self.banned.lock().get(&peer).is_some_and(|since| since.elapsed() < BAN_DURATION);
        !is_banned && (self.filter)(peer)
    }

    pub fn add_contacts(&self, contacts: impl IntoIterator<Item = Contact>) {
        self.book.send_if_modified(|book| book.merge(contacts, self.id));
    }

    pub fn update_own_contact(&self) {
        let previous = self.book.borrow().get(self.id).map_or(0, |own| own.timestamp);
        self.add_contacts([Contact::new(&self.endpoint.addr(), previous)]);
    }

    /// Ends when the client goes offline, or the swarm is closed.
    pub fn until_offline(&self) -> impl Future<Output = ()> + Send + use<> {
        let offline = self.client.until_offline();
        let stop = self.stop.clone();
        async move {
            stop.run_until_cancelled(offline).await;
        }
    }

    /// Runs until the swarm or its client is closed.
    pub async fn run(self: Arc<Self>, membership: Membership) {
        let connect = async {
            while self.stop.run_until_cancelled(self.refuse_until_online()).await.is_some() {
                self.client.set_looking_for_peers(true);
                self.stay_connected().await;
                self.client.set_looking_for_peers(false);
            }
        };
        let background = async {
            tokio::select! {
                () = self.follow_own_address() => {}
                () = self.save_on_each_change(&membership) => {}
                () = self.client.closed() => {}
            }
            self.stop.cancel();
        };
        tokio::join!(connect, self.stop.run_until_cancelled(background));
        let _ = self.save(&membership).await;
        self.endpoint.close().await;
    }

    async fn refuse_until_online(&self) {
        let refuse = async {
            while let Some(incoming) = self.endpoint.accept().await {
                incoming.refuse();
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            () = self.client.until_online() => {}
            () = refuse => {}
        }
    }

    async fn follow_own_address(&self) {
        let mut addresses = self.endpoint.watch_addr().stream();
        while addresses.next().await.is_some() {
            self.update_own_contact();
        }
    }

    async fn save_on_each_change(&self, membership: &Membership) {
        let mut book = self.book.subscribe();
        while book.changed().await.is_ok() {
            if let Err(error) = self.save(membership).await {
                tracing::error!(%error, "the known peers could not be stored");
            }
        }
    }

    /// Stores `membership` with the peers that are known now.
    pub async fn save(&self, membership: &Membership) -> pleach_sync::Result<()> {
        let peers = self.book.borrow().contacts();
        Membership { peers, ..membership.clone() }.save(&self.client).await
    }

    /// Dials and accepts peers until the client goes offline.
    async fn stay_connected(self: &Arc<Self>) {
        let mut offline = std::pin::pin!(self.until_offline());
        let mut book = self.book.subscribe();
        let mut connections = Connections::new();
        let mut schedule = DialSchedule::new(self.max_backoff);
        loop {
            if self.book.borrow().needs_renewal(self.id) {
                self.update_own_contact();
            }
            self.close_links_not_admitted();
            self.dial_due_peers(&mut schedule, &mut connections);
            let recheck = Instant::now() + RECHECK_INTERVAL;
            let wake_at = schedule.next_due().map_or(recheck, |due| due.min(recheck));
            tokio::select! {
                () = &mut offline => break,
                Some(incoming) = self.endpoint.accept() => {
                    if connections.len() < MAX_CONNECTIONS {
                        connections.spawn(self.clone().accept(incoming));
                    } else {
                        incoming.refuse();
                    }
                }
                Some(Ok(Some(ended))) = connections.join_next() => self.note_ended(ended, &mut schedule),
                _ = book.changed() => {}
                () = tokio::time::sleep_until(wake_at) => {}
            }
        }
        self.close_all(connections).await;
    }

    /// Links get time to close by themselves. Connections that are still being made are cut short.
    async fn close_all(&self, mut connections: Connections) {
        let links_closed = async {
            while !self.links.lock().is_empty() && connections.join_next().await.is_some() {}
        };
        let _ = timeout(CLOSE_TIMEOUT, links_closed).await;
        connections.shutdown().await;
        for (_, link) in self.links.lock().drain() {
            close_connection(&link.connection, "");
        }
    }

    fn close_links_not_admitted(&self) {
        // The links are copied, so that the user's filter does not run under their lock.
        let links: Vec<_> =
            self.links.lock().iter().map(|(peer, link)| (*peer, link.connection.clone())).collect();
        for (peer, connection) in links {
            if !self.admits(peer) {
                close_connection(&connection, "not wanted");
            }
        }
    }

    fn dial_due_peers(
        self: &Arc<Self>,
        schedule: &mut DialSchedule,
        connections: &mut Connections,
    ) {
        let contacts = self.book.borrow().contacts();
        schedule.retain(&contacts);
        for contact in contacts {
            if contact.id == self.id || self.links.lock().contains_key(&contact.id) {
                continue;
            }
            if schedule.is_due(&contact)
                && let Some(address) = contact.address(self.reach)
                && self.admits(contact.id)
            {
                schedule.note_dialled(&contact);
                connections.spawn(self.clone().dial(contact.id, address));
            }
        }
    }

    async fn dial(self: Arc<Self>, peer: PeerId, address: EndpointAddr) -> Option<EndedConnection> {
        let outcome = match timeout(DIAL_TIMEOUT, self.endpoint.connect(address, ALPN)).await {
            Ok(Ok(connection)) => self.run_connection(connection, true).await,
            Ok(Err(_)) | Err(_) => Outcome::NeverLinked,
        };
        Some(EndedConnection { peer, dialled: true, outcome })
    }

    async fn accept(self: Arc<Self>, incoming: Incoming) -> Option<EndedConnection> {
        let Ok(Ok(connection)) = timeout(DIAL_TIMEOUT, incoming).await else { return None };
        let peer = PeerId::of(connection.remote_id());
        let outcome = self.run_connection(connection, false).await;
        Some(EndedConnection { peer, dialled: false, outcome })
    }

    fn note_ended(&self, ended: EndedConnection, schedule: &mut DialSchedule) {
        let EndedConnection { peer, dialled, outcome } = ended;
        if outcome == Outcome::SentInvalidData {
            let mut banned = self.banned.lock();
            banned.retain(|_, since| since.elapsed() < BAN_DURATION);
            banned.insert(peer, Instant::now());
        }
        let was_linked = outcome == Outcome::Linked;
        if dialled {
            schedule.note_outgoing_ended(peer, was_linked);
        } else if was_linked {
            schedule.note_incoming_link_ended(peer);
        }
    }
}
