//! Starting and stopping a peer.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pleach_sync::__shared::ClientState;
use pleach_sync::{Client, Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::membership::{Membership, random};
use crate::mesh::{Filter, Mesh};
use crate::ticket::Contents;
use crate::{PeerId, Reach, Ticket, endpoint};

/// Ourselves, and one more in case we have gone.
const PEERS_IN_A_TICKET: usize = 2;

/// One client's place among the peers that share its document. Each connects to all the others that
/// it can, and relays for the rest.
///
/// It stops when it is dropped or closed, or its client is. [`Client::set_online`] takes it offline
/// and back.
pub struct Swarm {
    pub(crate) mesh: Arc<Mesh>,
    task: JoinHandle<()>,
    stop: DropGuard,
}

/// The options of a [`Swarm`], from [`Swarm::builder`].
#[must_use = "a builder does nothing until it is started"]
pub struct SwarmBuilder {
    client_state: Arc<ClientState>,
    ticket: Option<Ticket>,
    reach: Reach,
    port: Option<u16>,
    filter: Filter,
    longest_wait: Duration,
}

impl Swarm {
    /// Starts to share `client`'s document. With no ticket to [join](SwarmBuilder::join), it goes back
    /// to the swarm that its storage remembers, or else founds a new one.
    pub fn builder<T>(client: &Client<T>) -> SwarmBuilder {
        let client_state = client.__state().clone();
        let longest_wait = Duration::from_secs(30);
        SwarmBuilder {
            client_state,
            ticket: None,
            reach: Reach::default(),
            port: None,
            filter: Box::new(|_| true),
            longest_wait,
        }
    }

    /// A ticket for others to join with. Any peer can give one.
    pub fn ticket(&self) -> Ticket {
        let book = self.mesh.book.borrow().clone();
        let linked = self.peers();
        let peers = [self.id()]
            .into_iter()
            .chain(linked)
            .filter_map(|id| book.get(id).cloned())
            .take(PEERS_IN_A_TICKET)
            .collect();
        Ticket(Contents {
            engine: self.mesh.client_state.document().engine().to_string(),
            name: self.mesh.client_state.document().name().into(),
            secret: self.mesh.secret,
            peers,
        })
    }

    /// This peer's id.
    pub fn id(&self) -> PeerId {
        self.mesh.id
    }

    /// The peers that it is connected to now, in order. For who is here by any way, and to follow
    /// that, use [`Client::presence`].
    pub fn peers(&self) -> Vec<PeerId> {
        let mut peers: Vec<_> = self.mesh.links.lock().keys().copied().collect();
        peers.sort_unstable();
        peers
    }

    /// Says goodbye to the peers, and frees the port. The client goes on.
    pub async fn close(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

impl SwarmBuilder {
    /// Joins the swarm of `ticket`, in place of any that the storage remembers. What the client has is
    /// merged with what the swarm has.
    pub fn join(mut self, ticket: Ticket) -> Self {
        self.ticket = Some(ticket);
        self
    }

    /// How far to reach. By default no packet leaves this machine.
    pub fn reach(mut self, reach: Reach) -> Self {
        self.reach = reach;
        self
    }

    /// The UDP port to listen on. By default it is the one from last time if that is free, or any.
    pub fn port(mut self, port: u16) -> Self {
        self.port = Some(port);
        self
    }

    /// Connects only with the peers that `admit` says yes to, and drops any within a second of its
    /// saying no. They still need the ticket, and their changes can still come through others.
    pub fn admit(mut self, admit: impl Fn(PeerId) -> bool + Send + Sync + 'static) -> Self {
        self.filter = Box::new(admit);
        self
    }

    /// The longest wait between attempts to reach one peer: 30 seconds by default.
    pub fn max_backoff(mut self, longest: Duration) -> Self {
        self.longest_wait = longest;
        self
    }

    /// Starts to listen and to dial. It does not wait for any peer.
    ///
    /// The swarm's secret and this peer's key are kept in the client's storage, unencrypted.
    ///
    /// # Errors
    ///
    /// If the ticket is for another document or has no address within reach, the port cannot be had,
    /// or the storage fails.
    pub async fn start(self) -> Result<Swarm> {
        let Self { client_state, ticket, reach, port, filter, longest_wait } = self;
        let mut membership = Membership::load(&client_state).await?;
        if let Some(ticket) = ticket {
            check(&ticket, &client_state, reach)?;
            if std::mem::replace(&mut membership.secret, ticket.0.secret) != ticket.0.secret {
                membership.peers.clear();
            }
            membership.peers.extend(ticket.0.peers);
        }
        let endpoint =
            endpoint::open(reach, &membership.key, port.unwrap_or(membership.port), port.is_some())
                .await?;
        membership.port = endpoint
            .bound_sockets()
            .iter()
            .find(|address| address.is_ipv4())
            .map_or(0, |address| address.port());
        let stop = CancellationToken::new();
        let mesh = Arc::new(Mesh {
            id: PeerId::of(endpoint.id()),
            secret: membership.secret,
            run: random()?,
            book: watch::Sender::default(),
            links: Default::default(),
            banned: Default::default(),
            stop: stop.clone(),
            client_state,
            endpoint,
            reach,
            filter,
            longest_wait,
        });
        mesh.learn(membership.peers.clone());
        mesh.note_own_address();
        // Before a ticket can be given out, which a restart must honour.
        if let Err(error) = mesh.save(&membership).await {
            mesh.endpoint.close().await;
            return Err(error);
        }
        Ok(Swarm {
            task: tokio::spawn(mesh.clone().run(membership)),
            mesh,
            stop: stop.drop_guard(),
        })
    }
}

fn check(ticket: &Ticket, client_state: &ClientState, reach: Reach) -> Result<()> {
    let theirs = ticket.engine();
    let ours = client_state.document().engine();
    if theirs != ours {
        return Err(Error::new(
            ErrorKind::Invalid,
            format!("the ticket is for a {theirs} document, and this one is {ours}"),
        ));
    }
    // Two documents that have been merged cannot be parted again.
    let theirs = ticket.name();
    let ours = client_state.document().name();
    if theirs != ours {
        let cause = format!("the ticket is for the document {theirs:?}, and this one is {ours:?}");
        return Err(Error::new(ErrorKind::Invalid, cause));
    }
    match ticket.0.peers.iter().any(|peer| peer.address(reach).is_some()) {
        true => Ok(()),
        false => Err(Error::new(
            ErrorKind::Invalid,
            format!("the ticket has no address within the reach {reach:?}"),
        )),
    }
}

impl fmt::Debug for Swarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Swarm").field("id", &self.id()).finish_non_exhaustive()
    }
}

impl fmt::Debug for SwarmBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SwarmBuilder").field("reach", &self.reach).finish_non_exhaustive()
    }
}
