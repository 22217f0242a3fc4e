//! The task that keeps a peer connected to all the others that it knows.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use futures_util::StreamExt;
use iroh::endpoint::Connection;
use iroh::{Endpoint, Watcher};
use parking_lot::Mutex;
use pleach_sync::__shared::ClientState;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use crate::Reach;
use crate::address_book::{AddressBook, Contact, PeerId};
use crate::endpoint::ALPN;
use crate::handshake::Run;
use crate::membership::Membership;

const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
const LOOK_AROUND: Duration = Duration::from_secs(1);
const BAN: Duration = Duration::from_mins(10);
/// How many connections there may be, counting those of strangers who have yet to prove anything.
const MAX_CONNECTIONS: usize = 512;

pub(crate) type Filter = Box<dyn Fn(PeerId) -> bool + Send + Sync>;

pub(crate) struct Mesh {
    pub client_state: Arc<ClientState>,
    pub endpoint: Endpoint,
    pub id: PeerId,
    pub secret: [u8; 32],
    pub run: Run,
    pub reach: Reach,
    pub filter: Filter,
    pub longest_wait: Duration,
    /// It has our own entry too.
    pub book: watch::Sender<AddressBook>,
    pub links: Mutex<HashMap<PeerId, Active>>,
    pub banned: Mutex<HashMap<PeerId, Instant>>,
    pub stop: CancellationToken,
}

/// When to dial one peer next.
struct Attempts {
    /// `None` while it is being dialled.
    due: Option<Instant>,
    delays: ExponentialBackoff,
    /// Of the entry that was dialled last. A newer one is worth trying at once.
    stamp: u64,
}

pub(crate) struct Active {
    pub connection: Connection,
    pub run: Run,
    /// Of two that dial each other at once, both keep the one from the lower id.
    pub is_preferred: bool,
}

/// What the mesh should make of a connection that has ended.
pub(crate) enum Outcome {
    NeverLinked,
    Linked,
    Misbehaved,
}

impl Mesh {
    pub fn admits(&self, peer: PeerId) -> bool {
        let is_banned = self.banned.lock().get(&peer).is_some_and(|since| since.elapsed() < BAN);
        !is_banned && (self.filter)(peer)
    }

    pub fn learn(&self, contacts: impl IntoIterator<Item = Contact>) {
        self.book.send_if_modified(|book| book.merge(contacts, self.id));
    }

    pub fn note_own_address(&self) {
        let known = self.book.borrow().get(self.id).cloned();
        let contact =
            Contact::new(&self.endpoint.addr(), known.as_ref().map_or(0, |known| known.stamp));
        self.learn([contact]);
    }

    /// Ends when the client goes offline, or the swarm is closed.
    pub fn until_done(&self) -> impl Future<Output = ()> + Send + use<> {
        let offline = self.client_state.until_offline();
        let stop = self.stop.clone();
        async move { stop.run_until_cancelled(offline).await.unwrap_or_default() }
    }

    pub async fn run(self: Arc<Self>, membership: Membership) {
        let connect = async {
            while self.stop.run_until_cancelled(self.wait_offline()).await.is_some() {
                self.client_state.set_looking_for_peers(true);
                self.stay_connected().await;
                self.client_state.set_looking_for_peers(false);
            }
        };
        let background = async {
            let follow_own_address =
                self.endpoint.watch_addr().stream().for_each(async |_| self.note_own_address());
            tokio::select! {
                () = follow_own_address => {}
                () = self.remember(membership.clone()) => {}
                () = self.client_state.closed() => {}
            }
            self.stop.cancel();
        };
        tokio::join!(connect, self.stop.run_until_cancelled(background));
        let _ = self.save(&membership).await;
        self.endpoint.close().await;
    }

    async fn wait_offline(&self) {
        let refuse = async {
            while let Some(incoming) = self.endpoint.accept().await {
                incoming.refuse();
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            () = self.client_state.until_online() => {}
            () = refuse => {}
        }
    }

    async fn remember(&self, membership: Membership) {
        let mut book = self.book.subscribe();
        while book.changed().await.is_ok() {
            if let Err(error) = self.save(&membership).await {
                tracing::error!(%error, "the known peers could not be stored");
            }
        }
    }

    pub async fn save(&self, membership: &Membership) -> pleach_sync::Result<()> {
        let peers = self.book.borrow().contacts();
        Membership { peers, ..membership.clone() }.save(&self.client_state).await
    }

    async fn stay_connected(self: &Arc<Self>) {
        let mut done = std::pin::pin!(self.until_done());
        let mut book = self.book.subscribe();
        let mut connections = JoinSet::new();
        let mut attempts = HashMap::<PeerId, Attempts>::new();
        loop {
            if self.book.borrow().is_going_stale(self.id) {
                self.note_own_address();
            }
            self.drop_unwanted();
            self.dial_due(&mut attempts, &mut connections);
            let next = attempts
                .values()
                .filter_map(|attempts| attempts.due)
                .filter(|due| *due > Instant::now())
                .min();
            tokio::select! {
                () = &mut done => break,
                Some(incoming) = self.endpoint.accept() => match connections.len() {
                    MAX_CONNECTIONS.. => incoming.refuse(),
                    _ => drop(connections.spawn(self.clone().answer(incoming))),
                },
                Some(Ok(Some((peer, dialled, outcome)))) = connections.join_next() => self.note_outcome(peer, dialled, outcome, &mut attempts),
                _ = book.changed() => {}
                () = tokio::time::sleep_until(next.into_iter().fold(Instant::now() + LOOK_AROUND, Instant::min)) => {}
            }
        }
        // Links say goodbye by themselves, and what is still dialling is cut short.
        let linked = async {
            while !self.links.lock().is_empty() && connections.join_next().await.is_some() {}
        };
        let _ = timeout(Duration::from_secs(3), linked).await;
        connections.shutdown().await;
        self.links.lock().drain().for_each(|(_, active)| active.connection.close(0_u8.into(), b""));
    }

    fn drop_unwanted(&self) {
        let links: Vec<_> = self
            .links
            .lock()
            .iter()
            .map(|(peer, active)| (*peer, active.connection.clone()))
            .collect();
        links
            .iter()
            .filter(|(peer, _)| !self.admits(*peer))
            .for_each(|(_, connection)| connection.close(0_u8.into(), b"not wanted"));
    }

    fn delays(&self) -> ExponentialBackoff {
        let longest = self.longest_wait / 2;
        ExponentialBuilder::new()
            .with_min_delay(Duration::from_millis(100).min(longest))
            .with_max_delay(longest)
            .with_jitter()
            .without_max_times()
            .build()
    }

    fn dial_due(
        self: &Arc<Self>,
        attempts: &mut HashMap<PeerId, Attempts>,
        connections: &mut JoinSet<Option<(PeerId, bool, Outcome)>>,
    ) {
        let contacts = self.book.borrow().contacts();
        attempts.retain(|peer, attempts| {
            attempts.due.is_none() || contacts.iter().any(|contact| contact.id == *peer)
        });
        for contact in contacts
            .into_iter()
            .filter(|contact| contact.id != self.id && !self.links.lock().contains_key(&contact.id))
        {
            let attempts = attempts.entry(contact.id).or_insert_with(|| Attempts {
                due: Some(Instant::now()),
                delays: self.delays(),
                stamp: 0,
            });
            let is_due = attempts
                .due
                .is_some_and(|due| due <= Instant::now() || contact.stamp > attempts.stamp);
            let Some(address) =
                contact.address(self.reach).filter(|_| is_due && self.admits(contact.id))
            else {
                continue;
            };
            (attempts.due, attempts.stamp) = (None, contact.stamp);
            let mesh = self.clone();
            connections.spawn(async move {
                let outcome =
                    match timeout(DIAL_TIMEOUT, mesh.endpoint.connect(address, ALPN)).await {
                        Ok(Ok(connection)) => mesh.converse(connection, true).await,
                        _ => Outcome::NeverLinked,
                    };
                Some((contact.id, true, outcome))
            });
        }
    }

    async fn answer(
        self: Arc<Self>,
        incoming: iroh::endpoint::Incoming,
    ) -> Option<(PeerId, bool, Outcome)> {
        let connection = timeout(DIAL_TIMEOUT, incoming).await.ok()?.ok()?;
        Some((PeerId::of(connection.remote_id()), false, self.converse(connection, false).await))
    }

    fn note_outcome(
        &self,
        peer: PeerId,
        dialled: bool,
        outcome: Outcome,
        attempts: &mut HashMap<PeerId, Attempts>,
    ) {
        if matches!(outcome, Outcome::Misbehaved) {
            let mut banned = self.banned.lock();
            banned.retain(|_, since| since.elapsed() < BAN);
            banned.insert(peer, Instant::now());
        }
        let Some(attempts) = attempts.get_mut(&peer) else { return };
        if matches!(outcome, Outcome::Linked) {
            attempts.delays = self.delays();
        }
        if dialled || (attempts.due.is_some() && matches!(outcome, Outcome::Linked)) {
            attempts.due =
                Some(Instant::now() + attempts.delays.next().unwrap_or(self.longest_wait));
        }
    }
}
