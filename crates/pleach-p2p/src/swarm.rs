//! The public handle of a peer, and its options.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pleach_sync::__shared::ClientState;
use pleach_sync::{Client, Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::endpoint::Port;
use crate::membership::{Membership, random};
use crate::mesh::{Filter, Mesh};
use crate::{PeerId, Reach, Ticket, endpoint};

/// A ticket names this peer, and one more in case this one has gone.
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
    client: Arc<ClientState>,
    ticket: Option<Ticket>,
    reach: Reach,
    port: Option<u16>,
    filter: Filter,
    max_backoff: Duration,
}

impl Swarm {
    /// Starts to share `client`'s document. With no ticket to [join](SwarmBuilder::join), it goes back
    /// to the swarm that its storage remembers, or else founds a new one.
    pub fn builder<T>(client: &Client<T>) -> SwarmBuilder {
        SwarmBuilder {
            client: client.__state().clone(),
            ticket: None,
            reach: Reach::default(),
            port: None,
            filter: Box::new(|_| true),
            max_backoff: Duration::from_secs(30),
        }
    }

    /// A ticket for others to join with. Any peer can give one.
    pub fn ticket(&self) -> Ticket {
        let book = self.mesh.book.borrow().clone();
        let mut ids = vec![self.id()];
        ids.extend(self.peers());
        let contacts = ids.into_iter().filter_map(|id| book.get(id).cloned());
        let document = self.mesh.client.document();
        Ticket {
            engine: document.engine(),
            name: document.name().into(),
            secret: self.mesh.secret,
            peers: contacts.take(PEERS_IN_A_TICKET).collect(),
        }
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
        self.max_backoff = longest;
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
        let Self { client, ticket, reach, port, filter, max_backoff } = self;
        let mut membership = Membership::load(&client).await?;
        if let Some(ticket) = ticket {
            check_ticket(&ticket, &client, reach)?;
            if membership.secret != ticket.secret {
                membership.secret = ticket.secret;
                membership.peers.clear();
            }
            membership.peers.extend(ticket.peers);
        }
        let port = match port {
            Some(port) => Port::Required(port),
            None => Port::Preferred(membership.port),
        };
        let endpoint = endpoint::open(reach, &membership.key, port).await?;
        let bound = endpoint.bound_sockets().into_iter().find(|address| address.is_ipv4());
        membership.port = bound.map_or(0, |address| address.port());
        let stop = CancellationToken::new();
        let mesh = Arc::new(Mesh {
            id: PeerId::of(endpoint.id()),
            secret: membership.secret,
            run_id: random()?,
            book: watch::Sender::default(),
            links: Default::default(),
            banned: Default::default(),
            stop: stop.clone(),
            client,
            endpoint,
            reach,
            filter,
            max_backoff,
        });
        mesh.add_contacts(membership.peers.clone());
        mesh.update_own_contact();
        // The secret is stored before a ticket can be given out, so that tickets outlast a restart.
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

fn check_ticket(ticket: &Ticket, client: &ClientState, reach: Reach) -> Result<()> {
    let theirs = ticket.engine();
    let ours = client.document().engine();
    if theirs != ours {
        return Err(Error::new(
            ErrorKind::Invalid,
            format!("the ticket is for a {theirs} document, and this one is {ours}"),
        ));
    }
    // Two documents that have been merged cannot be parted again.
    let theirs = ticket.name();
    let ours = client.document().name();
    if theirs != ours {
        let cause = format!("the ticket is for the document {theirs:?}, and this one is {ours:?}");
        return Err(Error::new(ErrorKind::Invalid, cause));
    }
    if !ticket.peers.iter().any(|peer| peer.address(reach).is_some()) {
        let cause = format!("the ticket has no address within the reach {reach:?}");
        return Err(Error::new(ErrorKind::Invalid, cause));
    }
    Ok(())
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
