//! One connection to one peer: it is authenticated, and then carries the document and the address book.

use std::time::Duration;

use iroh::endpoint::Connection;
use pleach_protocol::wire::Malformed;
use pleach_sync::__shared::{LinkEnd, Socket, link_to_peer};
use tokio::time::timeout;

use crate::address_book::{Contact, PeerId};
use crate::handshake::{RunId, authenticate};
use crate::mesh::{Mesh, Outcome, PeerLink, close_connection};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ADDRESS_BOOK_BYTES: usize = 128 * 1024;

impl Mesh {
    pub async fn run_connection(&self, connection: Connection, dialled: bool) -> Outcome {
        let peer = PeerId::of(connection.remote_id());
        let offline = self.until_offline();
        let Some(socket) = self.open_link(peer, &connection, dialled).await else {
            close_connection(&connection, "not wanted");
            return Outcome::NeverLinked;
        };
        let end = tokio::select! {
            end = link_to_peer(&self.client, socket, dialled, offline) => end,
            Some(()) = self.send_contacts(&connection) => LinkEnd::Stopped,
            Some(malformed) = self.receive_contacts(&connection) => malformed.into(),
        };
        self.links.lock().retain(|_, link| link.connection.stable_id() != connection.stable_id());
        close_connection(&connection, "");
        if let LinkEnd::InvalidData(error) = end {
            tracing::warn!(%peer, %error, "dropped a peer");
            return Outcome::SentInvalidData;
        }
        Outcome::Linked
    }

    /// Returns the socket if the peer is admitted, has the secret, and has no better connection to us.
    async fn open_link(
        &self,
        peer: PeerId,
        connection: &Connection,
        dialled: bool,
    ) -> Option<Socket> {
        if !self.admits(peer) {
            return None;
        }
        let handshake = authenticate(connection, &self.secret, self.run_id, dialled);
        let Ok(Ok(authenticated)) = timeout(HANDSHAKE_TIMEOUT, handshake).await else {
            return None;
        };
        // The filter is asked again, because the other side decides how long the handshake takes.
        if !self.admits(peer) || !self.register(peer, connection, authenticated.their_run, dialled)
        {
            return None;
        }
        Some(authenticated.socket)
    }

    /// Returns whether `connection` is now the link to `peer`.
    fn register(
        &self,
        peer: PeerId,
        connection: &Connection,
        their_run: RunId,
        dialled: bool,
    ) -> bool {
        let mut links = self.links.lock();
        let is_preferred = dialled == (self.id < peer);
        if !is_preferred
            && let Some(old) = links.get(&peer)
            && old.is_preferred
            && old.their_run == their_run
            && old.connection.close_reason().is_none()
        {
            return false;
        }
        let link = PeerLink { connection: connection.clone(), their_run, is_preferred };
        if let Some(old) = links.insert(peer, link) {
            close_connection(&old.connection, "replaced");
        }
        true
    }

    /// Sends the address book now, and whenever it changes. It returns `None` once the connection has
    /// failed, and leaves the link to report why.
    async fn send_contacts(&self, connection: &Connection) -> Option<()> {
        let mut book = self.book.subscribe();
        loop {
            let contacts = postcard::to_allocvec(&book.borrow_and_update().contacts()).ok()?;
            let mut stream = connection.open_uni().await.ok()?;
            stream.write_all(&contacts).await.ok()?;
            stream.finish().ok()?;
            book.changed().await.ok()?;
        }
    }

    /// Adds the peer's contacts to the address book. It returns `None` once a stream has failed.
    async fn receive_contacts(&self, connection: &Connection) -> Option<Malformed> {
        loop {
            let mut stream = connection.accept_uni().await.ok()?;
            let bytes = stream.read_to_end(MAX_ADDRESS_BOOK_BYTES).await.ok()?;
            let contacts: Vec<Contact> = match postcard::from_bytes(&bytes) {
                Ok(contacts) => contacts,
                Err(error) => return Some(error.into()),
            };
            self.add_contacts(contacts.into_iter().filter(|contact| contact.id != self.id));
        }
    }
}
