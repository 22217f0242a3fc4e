//! The server's side of y-websocket.

use bytes::Bytes;
use pleach_sync::__shared::yjs::Message;

use super::Connection;
use super::seat::Seat;
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::room::Request;

pub(super) struct Handler {
    pub seat: Seat,
}

impl Handler {
    pub async fn join(connection: &mut Connection, document: DocumentId) -> Result<Self, Refusal> {
        let grant = connection.admit(&document, None).await?;
        // The request's headers hold on to the whole buffer that they were read into.
        if let super::Caller::Outsider(credentials) = &mut connection.caller {
            credentials.headers = Default::default();
        }
        let seat = Seat::new(connection, document, grant, None);
        seat.request(connection, 0, Request::Join(None)).await?;
        Ok(Self { seat })
    }

    pub async fn receive(&self, connection: &Connection, frame: Bytes) -> Result<(), Refusal> {
        let request = match Message::decode(&frame)? {
            Message::Version(version) => Request::CatchUp(version),
            Message::CatchUp(update) | Message::Update(update) => {
                Request::Updates(vec![update], None)
            }
            Message::Presence(entries) => Request::Presence(entries),
            Message::AskPresence => Request::AskPresence,
            Message::Receipt(_) => Request::Updates(Vec::new(), Some(frame.clone())),
            Message::Denied(_) | Message::Other => return Ok(()),
        };
        self.seat.request(connection, frame.len(), request).await
    }
}

/// The client does not count pings as signs of life.
pub(super) fn keep_alive(connection: &Connection) {
    connection.outbox.send([Message::Presence(Vec::new()).encode()]);
}
