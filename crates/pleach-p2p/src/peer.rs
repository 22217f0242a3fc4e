//! One connection to one peer.

use std::sync::Arc;
use std::time::Duration;

use iroh::endpoint::Connection;
use pleach_protocol::wire::Malformed;
use pleach_sync::__shared::{LinkEnd, link_to_peer};
use tokio::time::timeout;

use crate::address_book::{Contact, PeerId};
use crate::handshake::{Run, shake_hands};
use crate::mesh::{Active, Mesh, Outcome};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_CONTACT_BYTES: usize = 128 * 1024;

impl Mesh {
    pub async fn converse(self: &Arc<Self>, connection: Connection, dialled: bool) -> Outcome {
        let peer = PeerId::of(connection.remote_id());
        let leave = self.until_done();
        let shaking =
            timeout(HANDSHAKE_TIMEOUT, shake_hands(&connection, &self.secret, self.run, dialled));
        let shaken = if self.admits(peer) { shaking.await.ok().and_then(Result::ok) } else { None };
        // Asked again, since the other side decides how long the handshake takes.
        let Some((socket, _)) = shaken.filter(|(_, run)| {
            self.admits(peer) && self.register(peer, &connection, *run, dialled)
        }) else {
            connection.close(0_u8.into(), b"not wanted");
            return Outcome::NeverLinked;
        };
        let ended = tokio::select! {
            ended = link_to_peer(&self.client_state, socket, dialled, leave) => ended,
            Some(()) = self.tell_of_peers(&connection) => LinkEnd::Stopped,
            Some(fault) = self.hear_of_peers(&connection) => fault.into(),
        };
        self.links
            .lock()
            .retain(|_, active| active.connection.stable_id() != connection.stable_id());
        connection.close(0_u8.into(), b"");
        match ended {
            LinkEnd::InvalidData(error) => {
                tracing::warn!(%peer, %error, "dropped a peer");
                Outcome::Misbehaved
            }
            _ => Outcome::Linked,
        }
    }

    /// Says whether this is now the connection to `peer`.
    fn register(&self, peer: PeerId, connection: &Connection, run: Run, dialled: bool) -> bool {
        let mut links = self.links.lock();
        let is_preferred = dialled == (self.id < peer);
        if links.get(&peer).is_some_and(|old| {
            old.run == run
                && old.is_preferred
                && !is_preferred
                && old.connection.close_reason().is_none()
        }) {
            return false;
        }
        if let Some(old) =
            links.insert(peer, Active { connection: connection.clone(), run, is_preferred })
        {
            old.connection.close(0_u8.into(), b"replaced");
        }
        true
    }

    /// Sends the address book now, and whenever it changes. It ends only with the connection.
    async fn tell_of_peers(&self, connection: &Connection) -> Option<()> {
        let mut book = self.book.subscribe();
        loop {
            let contacts = postcard::to_allocvec(&book.borrow_and_update().contacts()).ok()?;
            let mut stream = connection.open_uni().await.ok()?;
            stream.write_all(&contacts).await.ok()?;
            stream.finish().ok()?;
            book.changed().await.ok()?;
        }
    }

    async fn hear_of_peers(&self, connection: &Connection) -> Option<Malformed> {
        loop {
            let bytes =
                connection.accept_uni().await.ok()?.read_to_end(MAX_CONTACT_BYTES).await.ok()?;
            match postcard::from_bytes::<Vec<Contact>>(&bytes) {
                Ok(contacts) => {
                    self.learn(contacts.into_iter().filter(|contact| contact.id != self.id))
                }
                Err(error) => return Some(error.into()),
            }
        }
    }
}
