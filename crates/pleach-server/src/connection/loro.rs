//! The server's side of the Loro protocol, in which one socket has many rooms.

use std::collections::HashMap;

use bytes::Bytes;
use pleach::Engine;
use pleach_protocol::wire::loro::{
    self as wire, BatchId, CrdtType, DOCUMENT, Fragments, JoinErrorCode, Message, PRESENCE,
    PresenceFragments, UpdateStatusCode,
};
use tokio::time::Instant;

use super::Connection;
use super::seat::Seat;
use crate::DocumentId;
use crate::refusal::Refusal;
use crate::room::Request;

/// How long a socket that has shown no token may stay.
const BEATS_TO_JOIN: u32 = 6;

pub(super) struct Handler {
    /// By name, and whether it is the room for presence.
    seats: HashMap<(String, bool), Seat>,
    fragments: Fragments,
    presence_fragments: PresenceFragments,
    /// The soonest of the seats'.
    pub expiry: Option<Instant>,
    beats_unjoined: Option<u32>,
}

impl Handler {
    pub fn new(connection: &Connection) -> Self {
        let beats_unjoined = connection.shared.check.as_ref().map(|_| 0);
        Self {
            seats: HashMap::new(),
            fragments: Fragments::new(connection.shared.limits.message_bytes),
            presence_fragments: PresenceFragments::default(),
            expiry: None,
            beats_unjoined,
        }
    }

    pub fn beat(&mut self, _: &Connection) -> Result<(), Refusal> {
        self.beats_unjoined = self.beats_unjoined.map(|beats| beats + 1);
        match self.beats_unjoined {
            Some(BEATS_TO_JOIN..) => Err(Refusal::Unavailable("no room was joined".into())),
            _ => Ok(()),
        }
    }

    pub async fn receive(&mut self, connection: &Connection, frame: &[u8]) -> Result<(), Refusal> {
        let limit = connection.shared.limits.message_bytes;
        let message = match wire::decode(frame) {
            Err(_) if wire::is_presence(frame) => return Ok(()),
            decoded => decoded?,
        };
        match message {
            Message::JoinRequest { crdt, room_id, auth, version } => {
                return self.join(connection, crdt, room_id, auth, version).await;
            }
            Message::DocUpdate { crdt, room_id, updates, batch_id } => {
                if crdt != PRESENCE && updates.iter().any(|update| update.len() > limit) {
                    return Err(Refusal::message_too_large(limit));
                }
                return self
                    .take(
                        connection,
                        crdt,
                        room_id,
                        batch_id,
                        updates.into_iter().map(Bytes::from).collect(),
                    )
                    .await;
            }
            Message::DocUpdateFragmentHeader {
                crdt: PRESENCE,
                room_id,
                batch_id,
                fragment_count,
                total_size_bytes,
            } => {
                let status = if self.seat(PRESENCE, &room_id).is_none() {
                    UpdateStatusCode::PermissionDenied
                } else if self.presence_fragments.open(batch_id, fragment_count, total_size_bytes) {
                    return Ok(());
                } else {
                    UpdateStatusCode::PayloadTooLarge
                };
                connection.outbox.send([ack(PRESENCE, room_id, batch_id, status)?]);
            }
            Message::DocUpdateFragment { crdt: PRESENCE, room_id, batch_id, index, fragment } => {
                if let Some(update) = self.presence_fragments.add(batch_id, index, &fragment) {
                    return self.take(connection, PRESENCE, room_id, batch_id, vec![update]).await;
                }
            }
            Message::DocUpdateFragmentHeader {
                crdt,
                room_id,
                batch_id,
                fragment_count,
                total_size_bytes,
            } => {
                if self.seat(crdt, &room_id).is_none() {
                    return Err(Refusal::Forbidden("the room has not been joined".into()));
                }
                if !self.fragments.open(batch_id, fragment_count, total_size_bytes) {
                    connection.outbox.send([ack(
                        crdt,
                        room_id,
                        batch_id,
                        UpdateStatusCode::PayloadTooLarge,
                    )?]);
                    return Err(Refusal::message_too_large(limit));
                }
            }
            Message::DocUpdateFragment { crdt, room_id, batch_id, index, fragment } => {
                if let Some(update) = self.fragments.add(batch_id, index, &fragment)? {
                    return self.take(connection, crdt, room_id, batch_id, vec![update]).await;
                }
            }
            Message::Leave { crdt: crdt @ (DOCUMENT | PRESENCE), room_id } => {
                self.seats.remove(&(room_id, crdt == PRESENCE));
                self.note_expiry();
            }
            // It gave up on the fragments of an update, and would go on without it.
            Message::Ack {
                crdt: DOCUMENT,
                room_id,
                status: UpdateStatusCode::FragmentTimeout,
                ..
            } => self.start_over_without_fragments(connection, room_id),
            _ => {}
        }
        Ok(())
    }

    /// One catch-up makes good all the updates that time out in a room, so the later ones are ignored.
    fn start_over_without_fragments(&mut self, connection: &Connection, name: String) {
        if let Some(seat) = self.seats.get_mut(&(name, false))
            && std::mem::take(&mut seat.may_get_fragments)
        {
            connection.slow_link.note_timeout(seat.member.document.name());
            seat.member.ask_to_rejoin("an update did not arrive in time");
        }
    }

    fn seat(&self, crdt: CrdtType, name: &str) -> Option<&Seat> {
        self.seats
            .get(&(name.to_owned(), crdt == PRESENCE))
            .filter(|_| matches!(crdt, DOCUMENT | PRESENCE))
    }

    async fn join(
        &mut self,
        connection: &Connection,
        crdt: CrdtType,
        name: String,
        auth: Vec<u8>,
        version: Vec<u8>,
    ) -> Result<(), Refusal> {
        match self.admit(connection, crdt, &name, auth).await {
            Ok(seat) => {
                // The old seat leaves first, since a client joins again to catch up.
                let key = (name, crdt == PRESENCE);
                self.seats.remove(&key);
                seat.request(connection, version.len(), Request::Join(Some(version.into())))
                    .await?;
                self.seats.insert(key, seat);
                self.beats_unjoined = None;
                self.note_expiry();
            }
            Err(refusal) if refusal.is_final() => {
                connection.shared.note(&refusal, None);
                let is_auth = matches!(refusal, Refusal::Unauthorized(_) | Refusal::Forbidden(_));
                let code =
                    if is_auth { JoinErrorCode::AuthFailed } else { JoinErrorCode::AppError };
                let message = refusal.to_string().chars().take(1000).collect();
                let error = Message::JoinError {
                    crdt,
                    room_id: name,
                    code,
                    message,
                    receiver_version: None,
                    app_code: None,
                };
                connection.outbox.send([wire::encode(&error)?]);
            }
            // The client does not ask again after an error, but does after a close.
            Err(refusal) => return Err(refusal),
        }
        Ok(())
    }

    async fn admit(
        &self,
        connection: &Connection,
        crdt: CrdtType,
        name: &str,
        auth: Vec<u8>,
    ) -> Result<Seat, Refusal> {
        if !matches!(crdt, DOCUMENT | PRESENCE) {
            return Err(Refusal::Malformed("this server has only %LOR and %EPH rooms".into()));
        }
        let document = DocumentId::new(Engine::Loro, name)?;
        let limit = connection.shared.limits.documents_per_connection;
        let is_open = [DOCUMENT, PRESENCE].into_iter().any(|crdt| self.seat(crdt, name).is_some());
        if !is_open && self.document_count() >= limit {
            return Err(Refusal::TooLarge(format!("a socket is limited to {limit} documents")));
        }
        let token =
            Some(String::from_utf8_lossy(&auth).into_owned()).filter(|token| !token.is_empty());
        let grant = connection.admit(&document, token).await?;
        Ok(Seat::new(connection, document, grant, Some(crdt), self.seat(crdt, name)))
    }

    fn document_count(&self) -> usize {
        self.seats.keys().map(|(name, _)| name).collect::<std::collections::HashSet<_>>().len()
    }

    async fn take(
        &self,
        connection: &Connection,
        crdt: CrdtType,
        name: String,
        batch: BatchId,
        mut updates: Vec<Bytes>,
    ) -> Result<(), Refusal> {
        let Some(seat) = self.seat(crdt, &name) else {
            connection.outbox.send([ack(crdt, name, batch, UpdateStatusCode::PermissionDenied)?]);
            return Ok(());
        };
        updates.retain(|update| !update.is_empty());
        let bytes = updates.iter().map(Bytes::len).sum();
        if crdt == DOCUMENT {
            let receipt = ack(crdt, name, batch, UpdateStatusCode::Ok)?;
            return seat.request(connection, bytes, Request::Updates(updates, Some(receipt))).await;
        }
        let mut entries = Vec::new();
        let mut status = UpdateStatusCode::Ok;
        for update in updates {
            match wire::decode_presence(&update) {
                Ok(sound) => entries.extend(sound),
                Err(_) => status = UpdateStatusCode::InvalidUpdate,
            }
        }
        connection.outbox.send([ack(crdt, name, batch, status)?]);
        seat.request(connection, bytes, Request::Presence(entries)).await
    }

    fn note_expiry(&mut self) {
        self.expiry = self.seats.values().filter_map(|seat| seat.expiry).min();
    }
}

fn ack(
    crdt: CrdtType,
    room_id: String,
    ref_id: BatchId,
    status: UpdateStatusCode,
) -> Result<Bytes, Refusal> {
    Ok(wire::encode(&Message::Ack { crdt, room_id, ref_id, status })?)
}
